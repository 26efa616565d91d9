"""Training: the controller's program, the float reference, and the loop over epochs."""
