"""The events of `cosim.kernel` in compiled form, for graphs that have very many."""
