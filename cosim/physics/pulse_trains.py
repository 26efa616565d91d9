"""Stochastic pulse trains on rows and columns, whose coincidences form an outer product.

Lines fire on the back end. Their pulses are paired on the host.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Final, NamedTuple, Self

import numpy as np

from cosim.physics.backend import Array, Backend, Cells, Counts
from cosim.physics.random import Key
from cosim.physics.tiling import Tiling
from cosim.physics.types import Floats

Runs = tuple[Cells, Counts, Floats | None]
"""Some cells, with their signed counts of pulses and their shares of the voltage."""


class Firings(NamedTuple):
    """The pulses on one side of an array, in order of time and then of line."""

    ticks: Cells
    """The place in the trains, counted over all vectors."""
    lines: Cells
    signs: Counts


def peaks_of(backend: Backend, inputs: Array, errors: Array) -> Floats:
    """Return the (2, vectors) sizes of each vector's greatest input and error."""
    peaks = [backend.to_host(backend.xp.abs(own).max(axis=1)) for own in (inputs, errors)]
    return np.array(peaks, np.float64)


def fire(
    backend: Backend,
    sides: tuple[Array, Array],
    peaks: Floats,
    gain: float,
    longest: int,
    bits: int,
    keys: tuple[Key, Key],
) -> tuple[Firings, Firings, int]:
    """Return the pulses of the rows and of the columns, and the trains' total length.

    `sides` are the inputs and the errors. Coincidences add up to gain * inputs.T @ errors on
    average. A vector's trains are just long enough for its greatest product, and its greatest input
    and error fire equally often. Where that needs over `longest` ticks, its update is scaled down.
    """
    most = np.nan_to_num(abs(gain) * peaks[0] * peaks[1])
    lengths = np.ceil(most).clip(0, longest).astype(np.int64)
    vectors = np.repeat(np.arange(len(lengths)), lengths)
    chance = np.sqrt(np.minimum(most[vectors] / lengths[vectors], 1))

    def side(values: Array, peak: Array, sign: float, key: Key) -> Firings:
        if not len(vectors):
            return Firings(vectors, vectors, np.zeros(0, np.float32))
        scales = backend.to_device((chance / peak[vectors]).astype(np.float32))
        chances = values[backend.to_device(vectors)] * scales[:, None]
        places, signs = backend.bernoulli(chances, sign, bits, key)
        return Firings(*np.divmod(places, values.shape[1]), signs)

    rows, cols = map(side, sides, peaks, (1.0, float(np.sign(gain))), keys)
    return rows, cols, len(vectors)


@dataclass(frozen=True)
class Slots:
    """Pulses in order of time. A slot pulses all cells where some rows and columns of a tile cross.

    It has one polarity, and lists its cells row by row.
    """

    cells: Cells
    signs: Counts
    heights: Cells
    """How many rows each slot selects."""
    widths: Cells

    @classmethod
    def of(cls, rows: Firings, cols: Firings, tiling: Tiling, groups: int, most_rows: int) -> Self:
        """Pair the lines that fire in the same tick.

        A slot takes the rows of one sign in a run of `most_rows`, and the columns of one sign in a
        run of the tiling's `write_cols`. The `groups` of a layer take their slots apart.
        """
        from cosim.physics.slot_kernels import crossings  # It loads the compiler.

        row_runs = _runs(tiling.rows, tiling.tile_rows, most_rows)
        col_runs = _runs(tiling.cols, tiling.tile_cols, tiling.write_cols or tiling.tile_cols)
        across = _Bundles.of(rows, np.tile(row_runs, groups), tiling.rows, groups)
        down = _Bundles.of(cols, col_runs, tiling.cols // groups, groups)
        firsts, stops = (np.searchsorted(down.turns, across.turns, end) for end in _ENDS)
        row = np.repeat(np.arange(len(firsts)), stops - firsts)
        col = np.arange(len(row)) + (stops - np.cumsum(stops - firsts))[row]
        heights, widths = across.sizes[row], down.sizes[col]
        starts = across.lines % tiling.rows * tiling.cols
        cells = crossings(starts, across.starts[row], heights, down.lines, down.starts[col], widths)
        signs = np.repeat(across.signs[row] * down.signs[col], heights * widths)
        return cls(cells, signs, heights, widths)

    @classmethod
    def everywhere(cls, tiling: Tiling, groups: int, most_rows: int) -> Self:
        """Return one pulse up for every cell."""
        rows, cols = (
            Firings(np.zeros(count, np.int64), np.arange(count), np.ones(count, np.float32))
            for count in (tiling.rows * groups, tiling.cols)
        )
        return cls.of(rows, cols, tiling, groups, most_rows)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*(vars(own).values() for own in parts), strict=True)))

    def inverted(self) -> Self:
        return replace(self, signs=-self.signs)

    def counts(self, tiling: Tiling) -> Cells:
        """Return (4, tiles): the slots up and down, and the rows and columns that they select."""
        firsts = np.cumsum(sizes := self.heights * self.widths) - sizes
        tiles, is_up = tiling.tile_of(self.cells[firsts]), self.signs[firsts] > 0
        amounts = is_up, ~is_up, self.heights, self.widths
        return np.array([np.bincount(tiles, own, tiling.tiles) for own in amounts], np.int64)

    def in_runs(self, cell_count: int, shares: Floats | None = None) -> Runs:
        """Regroup the pulses by cell, and keep each cell's order.

        A cell's step depends on its state, so its ups and downs must not be netted. Pulses that
        follow each other in one direction get the mean of their `shares` of the voltage.
        """
        from cosim.physics.slot_kernels import runs

        given = np.empty(0) if shares is None else shares
        cells, counts, means = runs(self.cells, self.signs, given, cell_count)
        return cells, counts, None if shares is None else means

    def in_rounds(self, cell_count: int, shares: Floats | None = None) -> Iterator[Runs]:
        """Regroup `in_runs` into writes that name a cell once."""
        cells, counts, means = self.in_runs(cell_count, shares)
        due = np.flatnonzero(np.diff(cells, prepend=-1))
        is_followed = np.append(cells[1:] == cells[:-1], False)
        while len(due):
            yield cells[due], counts[due], None if means is None else means[due]
            due = due[is_followed[due]] + 1


_ENDS: Final = "left", "right"


class _Bundles(NamedTuple):
    """The lines of one side that are selected together."""

    lines: Cells
    starts: Cells
    sizes: Cells
    signs: Counts
    turns: Cells
    """A rising number for each tick and group. Bundles of the two sides meet if it is the same."""

    @classmethod
    def of(cls, fired: Firings, runs: Cells, per_group: int, groups: int) -> Self:
        turns = fired.ticks * groups + fired.lines // per_group
        keys = (turns * (runs.max() + 1) + runs[fired.lines]) * 2 + (fired.signs < 0)
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        firsts, sizes = order[starts], np.diff(starts, append=len(order))
        return cls(fired.lines[order], starts, sizes, fired.signs[firsts], turns[firsts])


def _runs(lines: int, tile: int, most: int) -> Cells:
    """Number each line's run of `most` neighbours. No run spans two tiles."""
    return np.asarray(np.cumsum(np.arange(lines) % tile % most == 0))
