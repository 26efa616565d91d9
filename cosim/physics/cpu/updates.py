"""Kernels on the update path: gradients, momentum, rounding, and the planning of writes."""

import math
from typing import Any

import numpy as np

from cosim.physics.cpu.hashing import U32, draw
from cosim.physics.cpu.simd import LANES, load, multiply_add, prefer_wide_loops, splat, store
from cosim.physics.jit import ceil_div, inline, kernel
from cosim.physics.tiling import Tiling
from cosim.physics.types import Array, Cells, Counts, Floats

F32, U64 = np.float32, np.uint64

_BLOCK = 256


@kernel
def momentum(words: Array, gradient: Array, keep: float, gain: float, top: int) -> None:
    prefer_wide_loops()
    decay, scale, limit = F32(keep), F32(gain), F32(top)
    for i in range(len(words)):
        word = np.trunc(decay * words[i]) + np.rint(scale * gradient[i])
        words[i] = min(max(word, -limit), limit)


@inline
def _fires(value: Any, cell: Any, scale: Any, shift: Any, key0: Any, key1: Any) -> bool:
    """Return whether a cell fires. Random numbers of at most 24 bits are exact in float32."""
    number = F32(np.int32(U32(draw(cell, key0, key1) >> U32(shift))))
    return bool(number + F32(1) <= abs(value * scale))


@kernel
def bernoulli(values: Array, gain: float, bits: int, key0: int, key1: int, cells: Array) -> int:
    """Write the cells that fire into `cells`, and return how many there are."""
    prefer_wide_loops()
    scale, shift = F32(gain * (1 << bits)), U32(32 - bits)
    first, second = U32(key0), U32(key1)
    fired = np.zeros(_BLOCK, np.int32)
    found = 0
    for start in range(0, len(values), _BLOCK):
        length, base, hits = U64(min(_BLOCK, len(values) - start)), U64(start), np.int32(0)
        for i in range(length):
            fired[i] = _fires(
                values[base + i], U32(U32(base) + U32(i)), scale, shift, first, second
            )
            hits = np.int32(hits + fired[i])
        place = U64(0)
        while hits:
            if fired[place]:
                cells[found] = base + place
                found, hits = found + 1, np.int32(hits - 1)
            place += U64(1)
    return found


@kernel
def overflow(words: Array, up: int, down: int, cells: Array, counts: Array) -> int:
    prefer_wide_loops()
    high, low = F32(up), F32(-down)
    found = 0
    for start in range(0, len(words), _BLOCK):
        block, beyond = words[start : start + _BLOCK], np.int32(0)
        for i in range(len(block)):
            beyond = np.int32(beyond + np.int32((block[i] >= high) | (block[i] <= low)))
        for i in range(len(block) if beyond else 0):
            if block[i] >= high or block[i] <= low:
                cells[found], counts[found] = start + i, 1 if block[i] > 0 else -1
                block[i] -= high if block[i] > 0 else low
                found += 1
    return found


@kernel
def outer_products(
    sparse: Array,
    source: Array,
    stride: int,
    bases: Array,
    taps: Array,
    lines: tuple[int, int],
    out: Array,
) -> None:
    """Set out[i, piece] = sum of sparse[s, v, i] * source[s * stride + bases[v] + taps[piece]].

    Only the entries of `sparse` that are not zero are visited, and only the rows `lines` are set.
    Each term fills a register. The length of `taps` is a multiple of four.
    """
    zero = splat(0.0)
    offsets, factors = np.empty_like(bases), np.empty(len(bases), np.float32)
    for block in range(sparse.shape[0]):
        for line in range(*lines):
            count = U64(0)
            for vector in range(sparse.shape[1]):
                factor = sparse[block, vector, U64(line)]
                offsets[count], factors[count] = bases[vector], factor
                count += U64(factor != 0)
            for piece in range(0, len(taps), 4):
                to, start = (line * len(taps) + piece) * LANES, block * stride
                t0, t1 = start + taps[piece], start + taps[piece + 1]
                t2, t3 = start + taps[piece + 2], start + taps[piece + 3]
                a = b = c = d = zero
                if block:
                    a, b = load(out, to), load(out, to + LANES)
                    c, d = load(out, to + 2 * LANES), load(out, to + 3 * LANES)
                for entry in range(count):
                    x, at = splat(factors[entry]), offsets[entry]
                    a = multiply_add(x, load(source, at + t0), a)
                    b = multiply_add(x, load(source, at + t1), b)
                    c = multiply_add(x, load(source, at + t2), c)
                    d = multiply_add(x, load(source, at + t3), d)
                store(out, to, a)
                store(out, to + LANES, b)
                store(out, to + 2 * LANES, c)
                store(out, to + 3 * LANES, d)


@kernel
def count_nonzero(values: Array, counts: Array) -> None:
    prefer_wide_loops()
    for sample in range(values.shape[0]):
        for i in range(values.shape[1]):
            counts[i] += np.float32(values[sample, i] != 0)


class HostPlanning:
    """The methods of `Backend` on sparse lists of cells. Every back end runs them on the host."""

    def tile_rows(self, tiling: Tiling, cells: Cells) -> tuple[Cells, Cells, Cells]:
        rows, grid_cols, tiles = _tile_rows(cells, tiling.cols, tiling.tile_rows, tiling.tile_cols)
        return rows, grid_cols, tiles

    def write_plan(self, tiling: Tiling, cells: Cells, counts: Counts) -> Floats:
        plan = np.zeros((5, tiling.tiles))
        sizes = tiling.tile_rows, tiling.tile_cols, tiling.write_cols or tiling.tile_cols
        _write_plan(cells, counts, tiling.cols, *sizes, plan)
        return plan


@inline
def end_of_run(cell: int, cols: int, tile_cols: int, run: int) -> int:
    """Return the first cell after the `run` of a tile's columns that holds `cell`."""
    col = cell % cols
    left = col - col % tile_cols
    return cell - col + min(cols, left + min(((col - left) // run + 1) * run, tile_cols))


@kernel
def _tile_rows(cells: Array, cols: int, tile_rows: int, tile_cols: int) -> Array:
    across = ceil_div(cols, tile_cols)
    found = np.empty((3, min(len(cells), (cells[-1] // cols + 1) * across)), np.int64)
    count = end = 0
    for cell in cells:
        if cell >= end:
            row, grid_col = cell // cols, cell % cols // tile_cols
            end = end_of_run(cell, cols, tile_cols, tile_cols)
            found[0, count], found[1, count] = row, grid_col
            found[2, count] = row // tile_rows * across + grid_col
            count += 1
    return found[:, :count]


@kernel
def _write_plan(
    cells: Array, counts: Array, cols: int, tile_rows: int, tile_cols: int, run: int, plan: Array
) -> None:
    across = ceil_div(cols, tile_cols)
    index = 0
    while index < len(cells):
        row, grid_col = cells[index] // cols, cells[index] % cols // tile_cols
        end = end_of_run(cells[index], cols, tile_cols, run)
        tile = row // tile_rows * across + grid_col
        up = down = 0.0
        while index < len(cells) and cells[index] < end:
            count = counts[index]
            up, down = max(up, count), max(down, -count)
            plan[3 if count > 0 else 4, tile] += math.ceil(abs(count))
            index += 1
        plan[0, tile] += up
        plan[1, tile] += down
        plan[2, tile] += math.ceil(up) + math.ceil(down)
