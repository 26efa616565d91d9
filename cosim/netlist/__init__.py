"""From a scenario and its netlist to a checked design and a graph of its blocks."""
