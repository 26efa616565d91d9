"""Waveforms, timelines and pulse lists for a window of steps, and the netlist as a graph."""
