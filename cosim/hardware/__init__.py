"""The blocks of a chip, one a file: what each does to a signal, and what that costs."""
