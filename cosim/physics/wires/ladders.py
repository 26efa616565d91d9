"""Single wires with their cells, solved exactly on the host: each is a ladder of resistors."""

import numpy as np

from cosim.physics.jit import kernel
from cosim.physics.types import Array


@kernel
def impedance(load: Array, lead: float) -> Array:
    """Return the resistance to ground at each node, in segments, without the node's own cell.

    The loads are (tiles, nodes, wires), with each wire's terminal of `lead` segments before node 0.
    """
    out = np.empty(load.shape)
    tiles, nodes, wires = load.shape
    for tile in range(tiles):
        far, near = np.zeros(wires), np.full(wires, 1 / (1 + lead))
        for node in range(nodes - 1, -1, -1):
            for wire in range(wires):
                out[tile, node, wire] = far[wire]
                far[wire] = 1 - 1 / (1 + far[wire] + load[tile, node, wire])
        for node in range(nodes):
            for wire in range(wires):
                out[tile, node, wire] = 1 / (out[tile, node, wire] + near[wire])
                near[wire] = 1 - 1 / (1 + near[wire] + load[tile, node, wire])
    return out


@kernel
def listed(wires: Array, places: Array, load: Array, far_ends: Array, lead: float) -> Array:
    """Return the voltage across each of some loads, on wires driven at 1 through `lead` segments.

    A wire's loads follow each other in the list, in the order of their `places` on it. Each leads
    to the voltage in `far_ends`.
    """
    count = len(load)
    gaps, beyond, fed = np.empty(count), load.copy(), load * far_ends
    for i in range(count - 1, -1, -1):
        first = i == 0 or wires[i] != wires[i - 1]
        gaps[i] = places[i] + 1 + lead if first else places[i] - places[i - 1]
        if not first:
            passed = 1 / (1 + gaps[i] * beyond[i])
            beyond[i - 1] += beyond[i] * passed
            fed[i - 1] += fed[i] * passed
    out, voltage = np.empty(count), 1.0
    for i in range(count):
        if i and wires[i] != wires[i - 1]:
            voltage = 1.0
        voltage = (voltage + gaps[i] * fed[i]) / (1 + gaps[i] * beyond[i])
        out[i] = voltage - far_ends[i]
    return out
