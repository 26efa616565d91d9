"""`Wires.all_rows_on` and `one_row_on` as one CPU kernel, which takes a tile at a time.

A tile's result depends on its own cells alone, so one that has not changed is not solved again.
"""

from typing import Any, NamedTuple

import numpy as np

from cosim.physics import threads
from cosim.physics.cpu.hashing import U32, mix_at
from cosim.physics.cpu.ladders import attenuate
from cosim.physics.cpu.simd import LANES, load, multiply_add, prefer_wide_loops, splat, store
from cosim.physics.jit import ceil_div, inline, kernel
from cosim.physics.tiling import Region
from cosim.physics.types import Array
from cosim.physics.wires.fast import FastForm

F32, U64 = np.float32, np.uint64

_RUN = 4 * LANES
_TASK_CELLS = 1 << 16


class Solution(NamedTuple):
    """What the terminals see of a layer's (rows, terms, cols) coefficients."""

    seen: Array
    direct: Array
    """The (rows, cols) part that passes through each cell itself. It is empty if not wanted."""


NO_SOLUTION = Solution(np.empty((0, 0, 0), F32), np.empty((0, 0), F32))


class _Tables(NamedTuple):
    """The arrays of a `FastForm`, laid out for the kernel."""

    lines: Array
    """The `Line.unit` and `Line.lead` of the rows, and then of the columns."""
    down: Array
    """The (modes, rows) shapes of a column's modes. `along` holds those of a row's."""
    along: Array
    down_products: Array
    along_products: Array
    """The (cols, modes * modes) products of a row's modes, padded to whole runs."""
    first: Array
    second: Array
    col: Array
    row: Array
    remainder: Array


class CompiledForm:
    def __init__(self, region: Region, form: FastForm, access: float) -> None:
        (down, along), self._region, self._access = form.modes, region, F32(access)
        lines = np.array([[line.unit, line.lead] for line in (form.row, form.column)], F32)
        turned = down.shapes.T.copy(), along.shapes.T.copy(), down.products.T.copy()
        products = np.pad(along.products, ((0, 0), (0, -(along.count**2) % _RUN)))
        self._tables = _Tables(lines, *turned, products, *form.pairs, form.remainder[0])
        grid = (own.stop - own.start for own in (region.grid_rows, region.grid_cols))
        self._marks = np.zeros((*grid,), U64)
        """A fingerprint of each tile's cells, as they were last solved."""

    def solve(self, one_row: bool, cells: Array, before: Solution, now: Solution) -> None:
        """Fill the region's part of `now`. `before` is that of the last call, if it was kept."""
        region, (down, across) = self._region, self._marks.shape
        known = cells, self._tables, self._access, one_row, self._marks.reshape(-1), before, now
        corner = region.rows.start, region.cols.start
        tasks = threads.spans(down * across, _TASK_CELLS // (region.height * region.width))
        threads.each(lambda some: _solve(some, corner, across, *known), tasks)


@kernel
def _solve(
    tiles: tuple[int, int],
    corner: tuple[int, int],
    across: int,
    cells: Array,
    tables: _Tables,
    access: Any,
    one_row: bool,
    marks: Array,
    before: Solution,
    now: Solution,
) -> None:
    prefer_wide_loops()
    (height, width), one = tables.remainder.shape, F32(1)
    (row_unit, row_lead), (column_unit, column_lead) = tables.lines[0], tables.lines[1]
    flat, upright = (height, _pitch(width)), (width, _pitch(height))
    linear, share, reached = np.zeros(flat, F32), np.zeros(flat, F32), np.zeros(flat, F32)
    passed, indirect = np.zeros(flat, F32), np.zeros(flat, F32)
    loads, turned = np.zeros(upright, F32), np.zeros(upright, F32)
    words = cells.view(U32)
    for tile in range(*tiles):
        top, left = corner[0] + tile // across * height, U64(corner[1] + tile % across * width)
        mark, marks[tile] = marks[tile], _mark(words, top, height, left, U64(width))
        if mark == marks[tile] and _carried_over(before, now, top, height, left, U64(width)):
            continue
        for i in range(height):
            below = column_unit * (F32(height - i) + column_lead)
            for j in range(U64(width)):
                own = max(cells[top + i, 0, left + j], F32(0))
                share[i, j] = one / (one + own * access)
                linear[i, j] = own * share[i, j]
            for j in range(width if one_row else 0):
                passed[i, j] = one / (one + linear[i, j] * below)
                linear[i, j] *= passed[i, j]
            for j in range(0 if one_row else width):
                passed[i, j] = linear[i, j] * column_unit
        for j in range(width):
            for i in range(height):
                loads[j, i] = linear[i, j]
            for i in range(height):
                turned[j, i] = loads[j, i] * row_unit
        attenuate(turned, height, 0, 1, one + row_lead, one)
        for i in range(height):
            for j in range(width):
                reached[i, j] = turned[j, i]
        if not one_row:
            attenuate(passed, width, height - 1, -1, one + column_lead, one)
            _indirect(tables, linear, loads, turned, passed, indirect)
        for i in range(height):
            for j in range(width):
                passed[i, j] *= reached[i, j]
            for j in range(U64(width if one_row else 0)):
                gated = cells[top + i, 0, left + j] * share[i, j]
                now.seen[top + i, 0, left + j] = gated * passed[i, j]
            for j in range(U64(0 if one_row else width)):
                now.seen[top + i, 0, left + j] = linear[i, j] * passed[i, j] + indirect[i, j]
            for j in range(U64(width if now.direct.size else 0)):
                now.direct[top + i, left + j] = linear[i, j] * passed[i, j] * share[i, j]
        for term in range(1, cells.shape[1]):
            for i in range(height):
                if term == 1:
                    for j in range(width):
                        reached[i, j] = (passed[i, j] if one_row else reached[i, j]) * share[i, j]
                        passed[i, j] *= share[i, j] * share[i, j]
                for j in range(U64(width)):  # Further powers could be denormal.
                    passed[i, j] = max(passed[i, j], F32(1e-18)) * reached[i, j]
                    own = cells[top + i, term, left + j]
                    now.seen[top + i, term, left + j] = own * passed[i, j]


@inline
def _pitch(count: int) -> int:
    """Return room for whole runs and one more register, which spreads a column over cache sets."""
    return ceil_div(count, _RUN) * _RUN + LANES


@inline
def _mark(words: Array, top: int, height: int, left: Any, width: Any) -> Any:
    """Return 64 bits that change with a tile's cells. To keep the cells would take their room."""
    total, terms = U64(0), words.shape[1]
    for i in range(top, top + height):
        for term in range(terms):
            first = U64((i * terms + term) * words.shape[2])
            for j in range(left, left + width):
                mixed = U64(mix_at(words[i, term, j], first + j))
                total += mixed * mixed
    return total


@inline
def _carried_over(
    before: Solution, now: Solution, top: int, height: int, left: Any, width: Any
) -> bool:
    """Copy a tile's last solution, and return whether there was one."""
    if before.seen.shape != now.seen.shape or before.direct.shape != now.direct.shape:
        return False
    for i in range(top, top + height):
        for term in range(now.seen.shape[1]):
            for j in range(left, left + width):
                now.seen[i, term, j] = before.seen[i, term, j]
        for j in range(left, left + width if now.direct.size else left):
            now.direct[i, j] = before.direct[i, j]
    return True


@kernel
def _indirect(
    tables: _Tables, linear: Array, loads: Array, turned: Array, collected: Array, out: Array
) -> None:
    """Do as `FastForm.transfer`. `loads` and `turned` are `linear` and `reached`, transposed."""
    prefer_wide_loops()
    (height, width), first, second = tables.remainder.shape, tables.first, tables.second
    for j in range(width):
        for i in range(height):
            turned[j, i] *= loads[j, i]
    leaked = _product(tables.along, turned, width)
    for i in range(height):
        for j in range(width):
            out[i, j] = linear[i, j] * collected[i, j]
    picked = _product(tables.down, out, height)
    cells = _product(_product(tables.down_products, linear, height), tables.along_products, width)
    sources, sinks = np.empty((height, len(first)), F32), np.zeros((len(first), out.shape[1]), F32)
    for pair in range(len(first)):
        down, along = U64(first[pair]), U64(second[pair])
        for i in range(height):
            sources[i, pair] = tables.down[down, i] * leaked[along, i]
        for j in range(width):
            sinks[pair, j] = picked[down, j] * tables.along[along, j]
    found = _product(sources, _product(_coupling(tables, cells), sinks, len(first)), len(first))
    for i in range(height):
        smoothest = leaked[0, i]
        for j in range(width):
            out[i, j] = found[i, j] + tables.remainder[i, j] * picked[0, j] * smoothest


@kernel
def _coupling(tables: _Tables, cells: Array) -> Array:
    """Do as `FastForm._coupling`. The matrix is a scaled positive definite one, and needs no
    pivots.
    """
    prefer_wide_loops()
    first, second, count = tables.first, tables.second, len(tables.first)
    system = np.empty((count, 2 * count))
    for i in range(count):
        for j in range(count):
            down = first[i] * len(tables.down) + first[j]
            system[i, count + j] = cells[down, second[i] * len(tables.along) + second[j]]
            system[i, j] = (i == j) + system[i, count + j] * (tables.col[j] + tables.row[j])
    pivot = np.empty(2 * count)
    for k in range(count):
        for j in range(2 * count):
            pivot[j] = system[k, j] / system[k, k]
        for i in range(count):
            factor = system[i, k] - (i == k)
            for j in range(U64(k), U64(2 * count)):
                system[i, j] -= factor * pivot[j]
    coupling = np.empty((count, count), F32)
    for i in range(count):
        for j in range(count):
            coupling[i, j] = tables.col[i] * system[i, count + j] * tables.row[j]
    return coupling


@kernel
def _product(left: Array, right: Array, inner: int) -> Array:
    """Multiply the first `inner` columns of `left` by `right`, in whole runs of its columns."""
    pitch = right.shape[1]
    out = np.empty((len(left), pitch), F32)
    for i in range(len(left)):
        for j in range(0, pitch - _RUN + 1, _RUN):
            a = b = c = d = splat(0.0)
            for k in range(inner):
                x, at = splat(left[i, k]), k * pitch + j
                a = multiply_add(x, load(right, at), a)
                b = multiply_add(x, load(right, at + LANES), b)
                c = multiply_add(x, load(right, at + 2 * LANES), c)
                d = multiply_add(x, load(right, at + 3 * LANES), d)
            for index, total in enumerate((a, b, c, d)):
                store(out, i * pitch + j + index * LANES, total)
    return out
