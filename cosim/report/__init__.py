"""Shows designs and results to people."""
