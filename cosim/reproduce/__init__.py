"""The tables and figures of the SSM paper, drawn from shipped scenarios."""
