"""The discrete-event kernel, on SimPy. It knows nothing of memristors."""
