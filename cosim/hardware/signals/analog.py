"""The voltages and currents of a product."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cosim.hardware.interface import Schedule
from cosim.hardware.job import Datapath, Job
from cosim.hardware.signals.base import PRODUCTS, ContractError, Derived
from cosim.physics.backend import Array

_LOWEST, _HIGHEST = -0.25, 1.25
"""The shares of full scale between which the cells' I-V polynomials hold."""


@dataclass(slots=True, eq=False)
class Voltages(Derived):
    """The voltages that a DAC puts on the tiles' lines, as (samples, passes, inputs), in volts."""

    datapaths = (*PRODUCTS, Datapath.VERIFY)
    is_analog = True
    full_scale_v: float

    def _shares(self, values: Array, shape: tuple[int, ...]) -> Array:
        shares = self._shaped(values, shape, np.float64) / self.full_scale_v
        if shares.min() < _LOWEST or shares.max() > _HIGHEST:
            low, high = (share * self.full_scale_v for share in (_LOWEST, _HIGHEST))
            raise ContractError(
                f"voltages outside {low:g} to {high:g} V, where the cells' I-V curves are not "
                "modelled. Clip them, or raise the DAC's voltage."
            )
        return shares


@dataclass(slots=True, eq=False)
class Currents(Derived):
    """The tiles' currents into their ADCs. `values` are (bands, reads, lines), in amperes.

    A band is the rows that a row of tiles reads at once, or in a transposed read one column of
    tiles. An analog reference has been subtracted already.
    """

    datapaths = (*PRODUCTS, Datapath.VERIFY)
    is_analog = True
    weights: Array
    """The currents less their offset, in units of `unit_a`."""
    unit_a: float
    """The current of a weight of 1, driven at full scale."""
    energy_j: list[float]
    """The energy that the read spent in each tile."""
    reference_j: float
    """The energy that a reference cell takes from one read at full scale."""


@dataclass(frozen=True, slots=True)
class Drive:
    """How a batch is driven: each vector in `passes`, one for each bit slice and sign."""

    scales: Array
    """The value that full scale stands for in each sample."""
    pass_weights: Array
    passes: int
    terms: int
    """How many powers of the voltage the cells' I-V polynomials need."""
    by_width: bool
    """Whether a value is the share of the time for which full scale is applied."""
    longest_s: float
    """The least time for which a tile must be read, so that the widest pulse fits."""
    schedule: Schedule
    step: float = 0.0
    """The share of full scale that all inputs of a conversion are multiples of, if there is one."""
    bits: int = 0
    """The bits of a bit-serial drive's values, each of which takes a pass. Otherwise 0."""
    moments: Array = None
    """The (terms + 1, lines) moments of the drive, as `Backend.drive` gives them."""
    driven: Any = None
    """How many times a line was driven, in each tile."""
    squares: Any = None
    """The sum of the squared drive, in each tile."""
    sums: Any = None
    """The sum of the drive, in each tile. It is found only where drivers are costed."""

    def measured(self, job: Job, moments: Array, totals: Array = None) -> Self:
        """Return the drive with each tile's activity, from each input's moments and totals."""
        count, xp = len(moments), job.backend.xp
        found = self.by_line(job, moments if totals is None else xp.vstack([moments, totals]))
        wanted = found[:2] if totals is None else xp.vstack([found[:2], found[-1]])
        tiling, later = job.tiling, job.backend.later
        sums = later(lambda own: tiling.by_tile(tiling.over_patches(own, job.transposed)), wanted)
        by_tile = (later(lambda own, n=n: own[n].tolist(), sums) for n in range(len(wanted)))
        driven, squares, sizes = [*by_tile, None][:3]
        return replace(self, moments=found[:count], driven=driven, squares=squares, sums=sizes)

    @staticmethod
    def by_line(job: Job, by_input: Array) -> Array:
        """Turn rows of a sum for each input of a sample into rows of a sum for each line."""
        backend, geometry = job.backend, job.geometry
        if not job.transposed:
            return geometry.summed_vectors(backend, by_input)
        if geometry.window is None:
            return by_input
        ones = backend.xp.ones(geometry.positions, np.float32)
        return ones @ by_input.reshape(len(by_input), geometry.positions, -1)


@dataclass(slots=True, eq=False)
class LineVoltages(Voltages):
    """The voltages of a product. Under pulse-width drive, `values` are means over the read."""

    drive: Drive
    levels: Array = None
    """The (samples, inputs) signed shares of full scale, where nothing more is needed."""
    staged: Array = None
    """The whole of `powers`, where `levels` is None."""

    def powers(self, samples: slice = slice(None)) -> Array:
        """Return (samples, passes, inputs, terms) powers of the voltage over its full scale."""
        if self.levels is None:
            return self.staged[samples]
        levels, drive, backend = self.levels[samples], self.drive, self.job.backend
        ones = backend.xp.ones(len(levels), np.float32)
        steps, slices, terms = 2**drive.bits - 1, drive.bits or 1, drive.terms
        coding = steps, slices, drive.passes > slices
        if drive.by_width:  # The voltage is full for a share x of the time, so each power is x.
            return backend.xp.repeat(backend.drive(levels, ones, *coding, 1)[0], terms, axis=3)
        return backend.drive(levels, ones, *coding, terms)[0]

    def _derive(self) -> Array:
        return self.powers()[..., 0].astype(np.float64) * self.full_scale_v

    def _adopt(self, values: Array) -> dict[str, Any]:
        job, drive, xp = self.job, self.drive, self.job.backend.xp
        inputs = self.staged.shape[2] if self.levels is None else self.levels.shape[1]
        powers = [self._shares(values, (job.samples, drive.passes, inputs)).astype(np.float32)]
        for _ in range(drive.terms):
            powers.append(powers[0] if drive.by_width else powers[-1] * powers[0])
        moments = [each.sum((0, 1), dtype=np.float32) for each in (powers[0] != 0, *powers[1:])]
        return {
            "drive": drive.measured(job, xp.stack(moments), abs(powers[0]).sum((0, 1))),
            "levels": None,
            "staged": xp.stack(powers[:-1], axis=3),
        }


@dataclass(slots=True, eq=False)
class LineCurrents(Currents):
    """The currents of a product. The reads run over (sample, pass, position)."""

    drive: Drive
    offsets: Array = None
    """The offsets that the digital side has yet to subtract, in units of `unit_a`."""
    first: int = 0
    """The sample that `weights` begin with, where built-in blocks work a slice at a time."""

    @property
    def least_sum(self) -> float:
        """What ideal sums are multiples of, in `unit_a`, if cells have levels. Otherwise 0."""
        return self.drive.step * self.job.tiling.slicing.least_sum

    def _derive(self) -> Array:
        weights = self.weights.astype(np.float64)
        return (weights if self.offsets is None else weights + self.offsets) * self.unit_a

    def _adopt(self, values: Array) -> dict[str, Any]:
        weights = self._shaped(values, self.weights.shape, np.float64) / self.unit_a
        if self.offsets is not None:
            weights -= self.offsets
        return {"weights": weights.astype(np.float32)}
