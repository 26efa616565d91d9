"""Checkpoints, from which a run that was stopped goes on to exactly the same result."""
