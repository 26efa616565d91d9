"""Kernels that group a rising list of cells by tile row. They run on the host on any back end."""

import math

import numpy as np

from cosim.physics.backend import Array, Cells, Counts
from cosim.physics.cpu.jit import kernel
from cosim.physics.device import Floats
from cosim.physics.tiling import Tiling


class HostPlanning:
    """The part of the `Backend` interface that works on sparse lists alone."""

    def tile_rows(self, tiling: Tiling, cells: Cells) -> tuple[Cells, Cells, Cells]:
        rows, stacks, tiles = _tile_rows(cells, tiling.cols, tiling.tile_rows, tiling.tile_cols)
        return rows, stacks, tiles

    def write_plan(self, tiling: Tiling, cells: Cells, counts: Counts) -> Floats:
        plan = np.zeros((5, tiling.tiles))
        _write_plan(cells, counts, tiling.cols, tiling.tile_rows, tiling.tile_cols, plan)
        return plan


@kernel
def _tile_rows(cells: Array, cols: int, tile_rows: int, tile_cols: int) -> Array:
    across = -(-cols // tile_cols)
    found = np.empty((3, min(len(cells), (cells[-1] // cols + 1) * across)), np.int64)
    count = end = 0
    for cell in cells:
        if cell >= end:
            row, stack = cell // cols, cell % cols // tile_cols
            end = row * cols + min(cols, (stack + 1) * tile_cols)
            found[0, count], found[1, count] = row, stack
            found[2, count] = row // tile_rows * across + stack
            count += 1
    return found[:, :count]


@kernel
def _write_plan(
    cells: Array, counts: Array, cols: int, tile_rows: int, tile_cols: int, plan: Array
) -> None:
    across = -(-cols // tile_cols)
    index = 0
    while index < len(cells):
        row, stack = cells[index] // cols, cells[index] % cols // tile_cols
        end = row * cols + min(cols, (stack + 1) * tile_cols)
        tile = row // tile_rows * across + stack
        up = down = 0.0
        while index < len(cells) and cells[index] < end:
            count = counts[index]
            up, down = max(up, count), max(down, -count)
            plan[3 if count > 0 else 4, tile] += math.ceil(abs(count))
            index += 1
        plan[0, tile] += up
        plan[1, tile] += down
        plan[2, tile] += math.ceil(up) + math.ceil(down)
