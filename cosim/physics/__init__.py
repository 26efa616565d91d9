"""Device laws and array arithmetic. This package knows nothing of time or SimPy."""
