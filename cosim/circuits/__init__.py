"""Circuits as plain formulas, in SI units. They know no blocks, settings or events.

docs/models/circuits.md lists the sources that the docstrings name.
"""
