"""Writes a trained model's weights into cells, by rounds of reads and pulses.

The procedure knows only the mean device and what comes back through the ADC. So it makes up for
whatever a row read sees, such as wires, switches and transistors, and for nothing else.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cosim.config.layers import USUAL_TOLERANCE
from cosim.hardware.write.procedures import Procedure, RowRead, Write
from cosim.physics.device import Device, Waveform
from cosim.physics.effects.pair import Response
from cosim.physics.slicing import Slicing
from cosim.physics.types import Array, Cells, Counts, Floats

F32 = np.float32

_FINEST = 0.002
"""No tolerance is chosen below this, which is half a step of a weight of nine bits."""
_SAMPLE = 2048
"""So many cells are read twice, to measure the noise of a read."""
_MISS_READS = 16
"""A slice's miss is the mean of at most so many times `most_reads` reads."""
_ERASE_ROUNDS = 8
_ERASE_SWEEPS = 3
"""A cell is erased to where so many sweeps take the mean device. Some laws never reach the end."""
_LEAST_GAIN, _MOST_GAIN = 1 / 16, 128
"""The limits of the factor by which a cell's pulses outlast those that the mean device needs."""
_STRAGGLERS = 0.05
_WIDENING = 1.1
"""Noisy steps may take long to hit a target. So the last cells, or all in the second half of the
rounds, are let go within a distance that grows by this factor in each of 100 rounds.
"""
_LEVELS = 256
"""The mean device's pace is tabulated at so many levels."""


@dataclass(frozen=True)
class PulsePlanner:
    """Finds the pulses that would move the mean device by so much, as the generator can make them.

    A count's whole part is that many pulses of the full width, and its fraction is a shorter one.
    """

    response: Response
    waveform: Waveform
    shortest_s: float
    """Every width is a multiple of this, or is the full width."""

    @cached_property
    def _shortest(self) -> Floats:
        """The least count up, and the least count down."""
        widths_s = np.array([self.waveform.up.width_s, self.waveform.down.width_s])
        return np.asarray(np.minimum(self.shortest_s / widths_s, 1))

    @cached_property
    def _steps(self) -> Floats:
        """How far a full pulse up, and one down, move the level in mid-range."""
        return np.asarray(np.maximum(self.response.nominal_steps(self.waveform), 1e-4) / 2)

    @property
    def sweep(self) -> int:
        """Return how many pulses would cross the range, at the slower pace in mid-range."""
        return math.ceil(1 / float(self._steps.min()))

    @property
    def finest(self) -> float:
        """Return how far the shortest pulse moves the level, in the finer direction."""
        return float((self._steps * self._shortest).min())

    @cached_property
    def _paces(self) -> Counts:
        """The pulses for each unit of level, at each level: all those up, then all those down."""
        edges = np.linspace(0, 1, _LEVELS + 1)
        up = self.response.pulses_to(edges[:-1], edges[1:], self.waveform)
        down = self.response.pulses_to(edges[1:], edges[:-1], self.waveform)
        paces = np.abs([up, down]) * _LEVELS
        paces[:, [0, -1]] = paces[:, [1, -2]]  # `pulses_to` stops short of the ends.
        return np.asarray(paces.ravel(), F32)

    def counts(self, levels: Array, moves: Array, gains: Array) -> Counts:
        """Return the signed counts that move cells from `levels` by `moves`, times `gains`."""
        down = (moves < 0).astype(np.intp)
        halfway = ((levels + moves / 2) * _LEVELS).clip(0, _LEVELS - 1).astype(np.intp)
        counts = np.abs(moves) * gains * self._paces.take(halfway + down * _LEVELS)
        whole, shortest = np.floor(counts), self._shortest.astype(F32).take(down)
        counts = whole + np.minimum(np.rint((counts - whole) / shortest) * shortest, 1)
        return np.asarray(np.copysign(counts.clip(shortest, self.sweep), moves), F32)


@dataclass
class _Unfinished:
    """What is remembered of each cell that has yet to read within tolerance."""

    cells: Cells
    targets: Array
    mean: Array
    """The mean of the reads since the cell's last pulse."""
    reads: Array
    nearest: Array
    """The least error that the cell has had."""
    before: Array
    """The error before its last pulse, or 0."""
    gains: Array
    sides: Array
    """The sign of the cell of a one-sided pair that is being tuned. It is 0 until one is chosen."""
    has_swapped: Array
    """Whether the pair's other cell has been tried already."""

    @classmethod
    def of(cls, cells: Cells, targets: Array) -> "_Unfinished":
        mean, reads, nearest, before, gains, sides = (
            np.full(len(cells), first, F32) for first in (0, 0, np.inf, 0, 1, 0)
        )
        unswapped = np.zeros(len(cells), bool)
        return cls(cells, targets, mean, reads, nearest, before, gains, sides, unswapped)

    def keep(self, wanted: Array) -> None:
        places = np.flatnonzero(wanted)
        if len(places) < len(wanted):
            for name, values in vars(self).items():
                setattr(self, name, values.take(places))

    def adapt(self, pulsed: Array, errors: Array) -> None:
        """Double the pulses of cells that moved too little, and halve those that strayed.

        Drops on the lines, and variation, can make a cell far slower than the mean device.
        """
        left = errors / np.where(self.before, self.before, np.inf)
        self.gains *= F32(1) + (pulsed & (left > 0.6) & (left < 1.25))
        self.gains /= F32(1) + (pulsed & (np.abs(left - 0.5) > 1.1) & (self.gains > _LEAST_GAIN))


@dataclass
class WriteVerify:
    """Programs one layer. Weights, errors and tolerances are in the weights that a read gives."""

    device: Device
    response: Response
    waveform: Waveform
    one_sided: bool
    shortest_s: float | None
    """The shortest pulse, or None if a round gives each cell one pulse of the full width."""
    most_reads: int
    """The most reads that are averaged before a cell is let go."""
    read_step: float
    """The ADC's step in a row read."""
    read_range: float
    tolerance: float | None
    """How near a cell must read, or None for as near as the device and the reads allow."""
    rounds: int
    report: Callable[[float], None] = lambda share: None
    """It is told after each round what share of the layer's cells is finished."""
    _noise: float = field(default=0.0, init=False)
    _reads: int = field(default=1, init=False)
    _within: float = field(default=USUAL_TOLERANCE, init=False)

    def program(self, weights: Floats, slicing: Slicing) -> Procedure:
        """Write all cells, a slice at a time. Return how many did not read within tolerance."""
        count, missed = len(weights) * slicing.count, 0
        if self.shortest_s is not None:
            yield from self._measure_noise(np.arange(min(count, _SAMPLE)))
        self._choose_tolerance()
        # All slices are erased first, since a cell's neighbours load its row as it is read.
        for plane in (0, 1) if self.one_sided else ():
            yield from self._erase(np.arange(count), plane)
        digits = slicing.digits(weights) if slicing.levels else None
        for number, worth in enumerate(slicing.worth):
            cells = np.arange(number, count, slicing.count)
            targets = slicing.target(weights, number) if digits is None else digits[cells]
            todo = _Unfinished.of(cells, targets.astype(F32))
            missed += yield from self._tune(todo, number, slicing.count)
            if number + 1 < slicing.count and digits is None:
                reads = self._reads_of_miss(slicing.worth[-1] / worth)
                for _ in range(reads):
                    weights = weights - worth / reads * (yield RowRead(cells, settled=True))
        return missed

    def _reads_of_miss(self, last_worth: float) -> int:
        """Return how many reads find a slice's miss as finely as the last slice can mend it.

        With no more reads than verified the slice, the next one would store only their noise.
        """
        aim = last_worth * max(self._within, self._least_error)
        return min(max(round((self._noise / aim) ** 2), 1), _MISS_READS * self.most_reads)

    @property
    def _least_error(self) -> float:
        """The least spread of the part's first programming error, in the weights of a pair."""
        errors = self.device.settings.programming_error
        return float(min(errors[0].spread)) * self.device.weight_per_siemens / 2 if errors else 0.0

    def _measure_noise(self, cells: Cells) -> Procedure:
        differences = (yield RowRead(cells)) - (yield RowRead(cells))
        self._noise = math.sqrt(np.mean(differences**2) / 2)

    def _choose_tolerance(self) -> None:
        """Aim no finer than the reads can tell, the pulses can move, or the cells will stay."""
        limits = [USUAL_TOLERANCE]
        if self.shortest_s is not None:
            is_dithered = self._noise > self.read_step / 3  # Only then does a mean resolve more.
            limits = [
                _FINEST,
                self._noise / math.sqrt(self.most_reads),
                0.501 * self.read_step / (self.most_reads if is_dithered else 1),
                self._spacing / 8 or self._per_level * self._planner.finest / 2,
                self._least_error / 4,
            ]
        self._within = self.tolerance or max(limits)
        self._reads = min(max(round((self._noise / self._within) ** 2), 1), self.most_reads)

    @property
    def _per_level(self) -> int:
        """How far the weight moves while the cell that is tuned crosses its range."""
        return 1 if self.one_sided else 2

    @property
    def _spacing(self) -> float:
        """The distance between the weights that cells of a few levels can hold, or else 0."""
        levels = self.device.settings.levels
        return self._per_level / (levels - 1) if levels else 0.0

    @cached_property
    def _planner(self) -> PulsePlanner:
        """A cell of a few levels switches abruptly, so its pulses are never shortened."""
        shortest_s = math.inf if self._spacing or self.shortest_s is None else self.shortest_s
        response = self.device if self.one_sided else self.response
        return PulsePlanner(response, self.waveform, shortest_s)

    @cached_property
    def _erased(self) -> float:
        pulses = -_ERASE_SWEEPS * self._planner.sweep
        return float(self.device.pulsed(1.0, pulses, self.waveform))

    def _erase(self, cells: Cells, plane: int) -> Procedure:
        """Take one cell of each pair to its least conductance, reading it alone."""
        least = (self.device.weight_offset - 1) / 2
        top = self._erased + min(max(self._within, self._noise), 0.25)
        # The pulses are meant to overshoot, since the end of the range stops them.
        gains, before = (
            np.full(len(cells), 1 if self._spacing else 1.25, F32),
            np.full(1, np.inf, F32),
        )
        for _ in range(_ERASE_ROUNDS):
            found = yield RowRead(cells, plane=plane)
            levels = np.where(found < 0.999 * self.read_range, found - least, 1).astype(F32)
            gains[levels > 0.4 * before] *= 2
            above = np.flatnonzero(levels > top)
            if not len(above):
                return
            cells, before, gains = cells[above], levels[above], gains[above]
            yield Write(cells, self._planner.counts(before, self._erased - before, gains), plane)

    def _tune(self, todo: _Unfinished, number: int, slices: int) -> Procedure:
        """Read and pulse until each cell reads within tolerance. Return how many never did.

        A cell with coarse steps can circle its target for ever. So in the last quarter of the
        rounds it is let go once it is as near as it has ever been, give or take the tolerance.
        """
        missed, count, within = 0, len(todo.cells), self._within
        passes, enough = max(within, self._spacing / 2), within
        for left in range(self.rounds, -1, -1):
            is_late = 2 * left < self.rounds
            is_late |= self.tolerance is None and len(todo.cells) < _STRAGGLERS * count
            if is_late and self.shortest_s is not None and not self._spacing:
                enough *= _WIDENING ** min(100 / self.rounds, 2)
            todo.reads += 1
            todo.mean += ((yield RowRead(todo.cells)) - todo.mean) / todo.reads
            errors = todo.targets - todo.mean
            distances = np.abs(errors)
            # Until all of its reads are in, a cell has the benefit of their noise.
            doubt = F32(self._noise) * (1 / np.sqrt(todo.reads) - F32(self._reads**-0.5))
            off = distances > within + doubt
            let_go = off & ((distances <= enough) | self._is_hopeless(todo, errors, left))
            missed += int(np.count_nonzero(let_go & (distances > passes)))
            off &= ~let_go
            np.minimum(todo.nearest, distances, out=todo.nearest)
            if self.shortest_s is not None or self.one_sided:
                todo.adapt(off, errors)
            places = np.flatnonzero(off)
            todo.before[places] = errors[places]
            going = off | (~let_go & (todo.reads < self._reads))
            todo.reads *= ~off
            writes = list(self._writes(todo, places))
            todo.keep(going)
            self.report((number + 1 - len(todo.cells) / count) / slices)
            if not len(todo.cells):
                break
            yield from writes
        return missed

    def _is_hopeless(self, todo: _Unfinished, errors: Array, left: int) -> Array:
        """Return the cells that further pulses would bring no nearer."""
        distances = np.abs(errors)
        hopeless = np.full(len(errors), not left)
        if 4 * left <= self.rounds:
            hopeless |= distances <= todo.nearest + self._within
        if self.shortest_s is not None:
            hopeless |= (todo.gains > _MOST_GAIN) & (todo.has_swapped | (not self.one_sided))
        if self._spacing:  # The resistances keep a cell that is fully on from reading so.
            is_still = np.abs(errors - todo.before) <= self._within
            hopeless |= is_still & (distances < self._spacing / 2) & (todo.before != 0)
        return hopeless

    def _writes(self, todo: _Unfinished, places: Cells) -> Iterator[Write]:
        """Yield the pulses for some of the unfinished cells, whose errors are in `before`."""
        if not len(places):
            return
        cells, errors, found = todo.cells[places], todo.before[places], todo.mean[places]
        if not self.one_sided:
            yield Write(cells, self._counts((found + 1) / 2, errors / 2, todo.gains[places]))
            return
        # The cell that must rise is tuned. If it stops answering, its partner is tried.
        sides, swaps = todo.sides[places], todo.gains[places] > _MOST_GAIN
        sides = todo.sides[places] = np.where(
            sides, np.where(swaps, -sides, sides), np.sign(errors)
        )
        todo.has_swapped[places[swaps]], todo.gains[places[swaps]] = True, 1
        levels = np.maximum(sides * found, 0) + F32(self._erased)
        counts = self._counts(levels, sides * errors, todo.gains[places])
        for plane, chosen in enumerate((sides > 0, sides < 0)):
            if chosen.any():
                yield Write(cells[chosen], counts[chosen], plane)

    def _counts(self, levels: Array, moves: Array, gains: Array) -> Counts:
        if self.shortest_s is None:
            return np.asarray(np.sign(moves), F32)
        return self._planner.counts(levels, moves, gains)
