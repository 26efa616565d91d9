"""Kernels that find the voltages along each wire of some tiles."""

from typing import Any

import numpy as np

from cosim.physics.backend import Ladders
from cosim.physics.cpu.simd import prefer_wide_loops
from cosim.physics.jit import kernel
from cosim.physics.types import Array

LEAST_VOLTAGE = 1e-9
"""Voltages stop falling here. Their products would be denormal floats, which are slow."""

_PADDING = 16
"""This keeps the lines of a transposed tile from falling into the same few cache sets."""


def both_ways(conductance: Array, lines: Ladders) -> tuple[Array, Array]:
    """Do as `Backend.ladders` does, in the precision of `conductance`."""
    number = conductance.dtype.type
    found = np.empty((2, *conductance.shape), number)
    _both_ways(np.ascontiguousarray(conductance), np.array(lines, number), number(1), found)
    return found[0], found[1]


@kernel
def _both_ways(conductance: Array, lines: Array, one: float, out: Array) -> None:
    """`one` has the arrays' type, so that float32 is not widened."""
    along, down = lines[0, 0], lines[1, 0]
    tiles, rows, cols = conductance.shape
    turned = np.empty((cols, rows + _PADDING), conductance.dtype)
    for tile in range(tiles):
        cells, on_rows, on_columns = conductance[tile], out[0, tile], out[1, tile]
        for row in range(rows):
            for col in range(cols):
                on_columns[row, col] = cells[row, col] * down
            for col in range(cols):
                turned[col, row] = cells[row, col] * along
        attenuate(turned, rows, 0, 1, lines[0, 1], one)
        attenuate(on_columns, cols, rows - 1, -1, lines[1, 1], one)
        for row in range(rows):
            for col in range(cols):
                on_rows[row, col] = turned[col, row]


@kernel
def attenuate(lines: Array, wires: int, first: int, step: int, lead: Any, one: Any) -> None:
    """Replace (nodes, wires) loads by voltages. Terminals lie `lead` segments before `first`."""
    prefer_wide_loops()
    carried = np.zeros(wires, lines.dtype)
    least = lines.dtype.type(LEAST_VOLTAGE)
    for node in range(len(lines) - 1, -1, -1):
        at, gap = np.uint64(first + node * step), one if node else lead
        for wire in range(wires):
            beyond = lines[at, wire] + carried[wire]
            passed = one / (one + gap * beyond)
            lines[at, wire], carried[wire] = passed, beyond * passed
    carried[:] = one
    for node in range(len(lines)):
        at = np.uint64(first + node * step)
        for wire in range(wires):
            lines[at, wire] = carried[wire] = max(carried[wire] * lines[at, wire], least)
