"""Single wires with their cells, solved exactly on the host: each is a ladder of resistors."""

import numpy as np

from cosim.physics.cpu.updates import end_of_run
from cosim.physics.jit import ceil_div, kernel
from cosim.physics.types import Array

U64 = np.uint64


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


@kernel
def gated(
    cells: Array,
    counts: Array,
    siemens: Array,
    shape: tuple[int, int],
    tile: tuple[int, int],
    run: int,
    ohms: tuple[float, float, float, float, float],
    squares: Array,
    shares: Array,
    lost_j: Array,
) -> None:
    """Do as `writes.gated_write`. `squares` are the V^2 t of a full pulse up, and of one down.

    The cells of each sign in a run of columns are one ladder, with a column in series with each.
    """
    (rows, cols), across, stop = shape, ceil_div(shape[1], tile[1]), U64(0)
    passed, beyond, along = np.empty(len(cells)), np.empty(2), np.empty(2)
    while stop < len(cells):
        first, (row, col) = stop, divmod(cells[stop], cols)
        left, end = col - col % tile[1], end_of_run(cells[stop], cols, tile[1], run)
        while stop < len(cells) and cells[stop] < end:
            stop += U64(1)
        below = min((row // tile[0] + 1) * tile[0], rows) - row
        behind, origin = ohms[4] + ohms[2] + ohms[3] * below, row * cols + left - 1
        beyond[:], along[:] = 0.0, 0.0
        for back in range(stop - first):
            i = stop - U64(1) - back
            side, here = U64(counts[i] < 0), ohms[0] + ohms[1] * (cells[i] - origin)
            shares[i] = 1 / (1 + siemens[i] * behind)
            onward = 1 / (1 + (along[side] - here) * beyond[side])
            beyond[side], along[side] = siemens[i] * shares[i] + beyond[side] * onward, here
            passed[i] = onward
        for sign in range(2):  # From here on, these are the voltages at each sign's next cell.
            beyond[sign] = 1 / (1 + along[sign] * beyond[sign])
        joules = 0.0
        for ahead in range(stop - first):
            i = first + U64(ahead)
            side = U64(counts[i] < 0)
            shares[i] *= beyond[side]
            beyond[side] *= passed[i]
            joules += siemens[i] * abs(counts[i]) * squares[side] * shares[i] * (1 - shares[i])
        lost_j[row // tile[0] * across + col // tile[1]] += joules
