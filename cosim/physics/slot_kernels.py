"""Compiled loops over the slots of pulse trains, in which many rows are written at once.

They run on the host. `Slots` describes their arguments.
"""

import numpy as np

from cosim.physics.jit import inline, kernel
from cosim.physics.types import Array

U64 = np.uint64

ITERATIONS = 3
"""Where all cells of a slot lose the same share, one iteration is exact."""


@kernel
def crossings(
    rows: Array, row_starts: Array, heights: Array, cols: Array, col_starts: Array, widths: Array
) -> Array:
    """Return each slot's cells. `rows` holds the number of the first cell in each row."""
    cells, place = np.empty((heights * widths).sum(), np.int64), 0
    for slot in range(len(heights)):
        for row in range(row_starts[slot], row_starts[slot] + heights[slot]):
            for col in range(col_starts[slot], col_starts[slot] + widths[slot]):
                cells[place], place = rows[row] + cols[col], place + 1
    return cells


@kernel
def runs(cells: Array, signs: Array, shares: Array, cell_count: int) -> tuple[Array, Array, Array]:
    """Return the cell, count and mean share of each run, in order of cells and then of time.

    `shares` may be empty. A run is some pulses of one cell that follow each other in one direction.
    """
    places, size = np.zeros(cell_count + 1, np.uint32), len(cells)
    for cell in cells:
        places[U64(cell + 1)] += 1
    for cell in range(U64(cell_count)):
        places[cell + U64(1)] += places[cell]
    keys, ordered = np.empty(size, np.int64), np.empty(len(shares))
    for pulse in range(size):
        cell = U64(cells[pulse])
        keys[places[cell]] = 2 * cells[pulse] + (signs[pulse] < 0)
        if len(shares):
            ordered[places[cell]] = shares[pulse]
        places[cell] += 1
    ends, count = np.empty(size + 1, np.int64), U64(0)
    for pulse in range(size):  # A branch here would be mispredicted.
        ends[count] = pulse
        count += U64(pulse == 0 or keys[pulse] != keys[pulse - 1])
    ends[count] = size
    listed, counts = np.empty(count, np.int64), np.empty(count, np.float32)
    means = np.empty(np.int64(count) if len(shares) else 0)
    for run in range(len(listed)):
        key, length = keys[U64(ends[run])], ends[run + 1] - ends[run]
        listed[run], counts[run] = key >> 1, length * (1 - 2 * (key & 1))
    for run in range(len(means)):
        means[run] = ordered[ends[run] : ends[run + 1]].mean()
    return listed, counts, means


@kernel
def exposures(
    cells: Array,
    signs: Array,
    heights: Array,
    widths: Array,
    shape: tuple[int, int],
    tile: tuple[int, int],
) -> Array:
    """Return (polarity, place, rows, cols): for how many slots each cell is in each place.

    The polarities are up and down. The places are: written, half selected, and on no selected line.
    """
    rows, cols = shape
    down, across = -(-rows // tile[0]), -(-cols // tile[1])
    found, totals = np.zeros((2, 3, rows, cols)), np.zeros((2, down, across))
    of_rows, of_cols, first = np.zeros((2, rows, across)), np.zeros((2, down, cols)), 0
    for slot in range(len(heights)):
        side, size = int(signs[first] < 0), heights[slot] * widths[slot]
        band, stack = cells[first] // cols // tile[0], cells[first] % cols // tile[1]
        totals[side, band, stack] += 1
        for place in range(size):
            row, col = divmod(cells[first + place], cols)
            found[side, 0, row, col] += 1
            of_rows[side, row, stack] += place % widths[slot] == 0
            of_cols[side, band, col] += place < widths[slot]
        first += size
    for side, row, col in np.ndindex(2, rows, cols):
        band, stack, own = row // tile[0], col // tile[1], found[side, 0, row, col]
        half = of_rows[side, row, stack] + of_cols[side, band, col] - 2 * own
        found[side, 1, row, col] = half
        found[side, 2, row, col] = totals[side, band, stack] - half - own
    return found


@kernel
def shares(
    cells: Array,
    signs: Array,
    heights: Array,
    widths: Array,
    siemens: Array,
    idle: Array,
    shape: tuple[int, int],
    tile: tuple[int, int],
    ohms: tuple[float, float, float, float, float],
) -> Array:
    """Return the share of the voltage that each pulse brings to its cell.

    `siemens` is (polarity, cells). `ohms` holds the terminal and the segment of a row, those of a
    column, and a cell's transistor. `idle` is empty, or for a passive array (2, polarity, cells):
    a cell's current when it is half selected, and the drop at it when all of its lines' cells are.
    Both are for one volt.
    """
    rows, cols = shape
    found, first = np.ones(len(cells)), 0
    largest = (heights * widths).max() if len(heights) else 0
    currents, drops = np.empty(largest), np.empty(largest)
    along, up = np.empty(tile[1]), np.empty(tile[0])
    for slot in range(len(heights)):
        side, height, width = int(signs[first] < 0), heights[slot], widths[slot]
        top, left = divmod(cells[first], cols)
        end, start = min((top // tile[0] + 1) * tile[0], rows), left - left % tile[1]
        for col in range(width):
            along[col] = ohms[0] + ohms[1] * (cells[first + col] - top * cols - start + 1)
        for row in range(height):  # A column is sensed at its bottom, so its rows are reversed.
            up[height - 1 - row] = ohms[2] + ohms[3] * (end - cells[first + row * width] // cols)
        for _ in range(ITERATIONS if height * width > 1 or idle.size else 1):
            for place in range(height * width):
                cell = cells[first + place]
                currents[place] = siemens[side, cell] * found[first + place]
                drops[place] = currents[place] * ohms[4]
                if idle.size:
                    currents[place] -= idle[0, side, cell]
                    drops[place] += idle[1, side, cell]
            for row in range(height):
                _add_drops(currents, drops, along, row * width, 1, width)
            for col in range(width):
                _add_drops(currents, drops, up, (height - 1) * width + col, -width, height)
            for place in range(height * width):
                found[first + place] /= found[first + place] + max(drops[place], 0.0)
        first += height * width
    return found


@inline
def _add_drops(
    currents: Array, drops: Array, ohms: Array, first: int, stride: int, count: int
) -> None:
    """Add one line's drop at each of its cells. `ohms` lead from the terminal to each in turn."""
    beyond = drop = passed = 0.0
    for number in range(count):
        beyond += currents[first + number * stride]
    for number in range(count):
        place = first + number * stride
        drop += beyond * (ohms[number] - passed)
        drops[place] += drop
        beyond, passed = beyond - currents[place], ohms[number]
