"""Turns the voltages of a product into the line currents of a layer's tiles."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cosim.hardware.array.lines import LineNoise
from cosim.hardware.job import Flaw
from cosim.hardware.signals import LineCurrents, LineVoltages
from cosim.network.geometry import chunks
from cosim.physics.array import CellArray
from cosim.physics.backend import Array, Backend, ReadOperands
from cosim.physics.device import Floats
from cosim.physics.effects.snapshot import Snapshot

_WIDTH_SLICES = 8
"""Pulses of unequal width load the wires as so many slices do, with each line on or off."""


@dataclass(slots=True)
class ProductRead:
    """One product of one layer. Its energy is known at once, and its currents on demand."""

    signal: LineVoltages
    array: CellArray
    snapshot: Snapshot
    noise: LineNoise | None
    duration_s: float
    unit_a: float
    reference_j: float
    leaves_offset: bool
    coefficients: Array = field(init=False)
    """The (lines, terms, outputs) coefficients of the cells, in the direction of the read."""
    band: int = field(init=False)
    """How many lines add into one partial sum, at most."""
    starts: Sequence[int] = field(init=False)
    """The first line of each band. Where a band is short, its tile has no more lines."""
    _energy_j: list[float] = field(init=False)

    def __post_init__(self) -> None:
        job, source, patches = self.signal.job, self.snapshot, self.signal.job.tiling.patches
        self.coefficients = source.transposed if job.transposed else source.forward
        self.band, self.starts = patches.band_rows, patches.band_starts
        if job.transposed:
            self.band = patches.tile_cols
            self.starts = range(0, patches.cols // job.tiling.groups, self.band)
        if Flaw.COST in job.muted:
            self._energy_j = []
            return
        self._energy_j = job.backend.later(self._joules, *self._powers_w())
        self.snapshot.release(is_learning=job.params is not None)

    @property
    def cell_variances(self) -> Array:
        """The (lines, outputs) variances of the cells' read noise, at full drive."""
        own, job = self.snapshot.variances, self.signal.job
        return job.backend.xp.ascontiguousarray(own.T if job.transposed else own)

    def operands(self) -> ReadOperands | None:
        """Return the read as a fused kernel takes it, without its noise, or None if none can."""
        signal, coefficients = self.signal, self.coefficients
        job, drive, geometry = signal.job, signal.drive, signal.job.geometry
        if signal.levels is None or not geometry.fusable:
            return None
        if drive.terms > 1 and (drive.bits or drive.by_width):  # A line is at full scale, or off.
            coefficients = coefficients.sum(axis=1, keepdims=True)
        lines = len(coefficients) * job.tiling.grid[not job.transposed]
        reads = signal.vectors * drive.passes * lines
        density = job.backend.later(lambda driven: sum(driven) / reads, drive.driven)
        cells = coefficients, self.starts, geometry.input_shape, geometry.window, job.transposed
        return ReadOperands(
            signal.levels, drive.passes, density, *cells, job.calibrating, digits=drive.bits
        )

    def currents(self, samples: slice | None) -> LineCurrents:
        """Return the currents of some samples. Given None, the signal holds no values."""
        signal = self.signal
        weights, offsets = (None, None) if samples is None else self._values(samples)
        figures = self.unit_a, self._energy_j, self.reference_j
        first, drive = 0 if samples is None else samples.start, signal.drive
        if (summed := drive.schedule.weights) is not None:
            weights, offsets = self._mixed(weights), self._mixed(offsets)
            drive = replace(drive, passes=len(summed), pass_weights=summed)
        return LineCurrents(signal.job, signal.vectors, weights, *figures, drive, offsets, first)

    def _mixed(self, values: Array) -> Array:
        """Sum the reads of the passes into one for each conversion."""
        if values is None:
            return None
        drive, (bands, _, lines) = self.signal.drive, values.shape
        by_pass = values.reshape(-1, drive.passes, self.signal.job.geometry.positions * lines)
        return (drive.schedule.mixing @ by_pass).reshape(bands, -1, lines)

    def _values(self, samples: slice) -> tuple[Array, Array]:
        job, array, powers = self.signal.job, self.array, self._powers(samples)
        weights, offsets = self._banded(powers, self.coefficients), None
        levels = powers[:, :: array.terms]
        if self.leaves_offset:
            offsets = self._totals(levels) * np.float32(array.device.weight_offset)
        if job.tiling.slicing.bias:
            bias = self._bias(levels)
            weights -= bias
            offsets = bias if offsets is None else offsets + bias
        if self.noise is not None:
            bands, vectors, outputs = weights.shape
            before = samples.start * self.signal.drive.passes * job.geometry.positions
            key = self.noise.key(self.signal)
            draws = self.noise.normals.draw(key, before * bands * outputs, weights.size)
            spreads = job.backend.xp.sqrt(self._variances(self.noise, levels))
            weights += draws.reshape(vectors, bands, outputs).swapaxes(0, 1) * spreads
        return weights, offsets

    def _bias(self, levels: Array) -> Array:
        """Return the part of the currents that comes from the `Slicing.bias` of the last slices."""
        job, slicing = self.signal.job, self.signal.job.tiling.slicing
        by_column = job.backend.xp.zeros(job.tiling.cols, np.float32)
        slicing.of(by_column, slicing.count - 1)[...] = slicing.bias
        if job.transposed:
            return self._totals(levels * by_column)
        return self._totals(levels) * by_column

    def _variances(self, noise: LineNoise, levels: Array) -> Array:
        circuits, thermal, shot = noise.of_pass(self.signal)
        variances: Array = np.float32(circuits)
        if thermal or shot:
            each = abs(levels) * np.float32(shot) + np.float32(thermal)
            variances = variances + self._totals(each)
        if noise.fluctuates:
            variances = variances + self._banded(levels * levels, self.cell_variances[:, None])
        return variances

    def _totals(self, by_line: Array) -> Array:
        """Sum (vectors, lines) values over each band. The result broadcasts against currents."""
        job, (lines, _, outputs) = self.signal.job, self.coefficients.shape
        shape = lines, 1, outputs if job.tiling.groups > 1 else 1
        return self._banded(by_line, job.backend.xp.ones(shape, np.float32))

    def _powers(self, samples: slice) -> Array:
        """Return the (vectors, lines * terms) powers of the drive."""
        job, powers = self.signal.job, self.signal.powers(samples)
        if job.transposed:
            return powers.reshape(-1, job.tiling.cols * self.array.terms)
        return job.geometry.vectors(job.backend, powers.reshape(-1, *powers.shape[2:]))

    def _banded(self, powers: Array, coefficients: Array) -> Array:
        """Return a `Backend.banded_product` in which each group meets only its own lines."""
        job, groups = self.signal.job, self.signal.job.tiling.groups
        if groups == 1 and self.starts[-1] == (len(self.starts) - 1) * self.band:
            return job.backend.banded_product(powers, coefficients, self.band)
        lines, terms, outputs = coefficients.shape
        if job.transposed:
            blocks = coefficients.reshape(groups, -1, outputs)
        else:
            blocks = coefficients.reshape(lines * terms, groups, -1).swapaxes(0, 1)
        vectors = powers.reshape(len(powers), groups, -1).swapaxes(0, 1)
        shape = len(self.starts), len(powers), groups, blocks.shape[2]
        partials = job.backend.xp.empty(shape, np.float32)
        edges = [*(start * terms for start in self.starts), blocks.shape[1]]
        for partial_sums, own in zip(partials, map(slice, edges, edges[1:]), strict=True):
            partial_sums[...] = (vectors[:, :, own] @ blocks[:, own]).swapaxes(0, 1)
        return partials.reshape(*shape[:2], -1)

    def _powers_w(self) -> list[Floats]:
        """Return the power of each patch under each group's inputs, summed over the vectors."""
        job, rows = self.signal.job, self.array.tiling.rows
        if job.transposed or job.tiling.groups == 1:
            return [self._power_of(slice(None))]
        return [self._power_of(slice(n * rows, (n + 1) * rows)) for n in range(job.tiling.groups)]

    def _joules(self, *powers_w: Floats) -> list[float]:
        tiling, power_w = self.signal.job.tiling, powers_w[0]
        if powers_w[1:]:
            shape = self.array.tiling.grid[0], tiling.groups, -1
            own = [power.reshape(shape)[:, group] for group, power in enumerate(powers_w)]
            power_w = np.stack(own, axis=1).ravel()
        return [*(tiling.by_tile(power_w) * self.duration_s).tolist()]

    def _power_of(self, lines: slice) -> Floats:
        """Return the power that each patch would take if these inputs drove the array."""
        job = self.signal.job
        moments = job.backend.xp.ascontiguousarray(self.signal.drive.moments[:, lines])
        return self.snapshot.read_power_w(moments, partial(self._squares, lines), job.transposed)

    def _squares(self, lines: slice, modes: Array) -> tuple[Array, Array]:
        """Sum the squares of the drive on each of some lines, and in the `modes` of each band."""
        job, drive, backend = self.signal.job, self.signal.drive, self.signal.job.backend
        by_line, slices = drive.moments[1], _WIDTH_SLICES if drive.by_width else 0
        product, fused = self.operands(), backend.fused
        if product is None or fused is None or fused.squares is None:
            return drive_squares(backend, self._levels(lines), modes, self.starts, slices)
        if slices:
            product = product._replace(passes=drive.passes * slices, digits=slices, is_unary=True)
            on = backend.xp.rint(abs(product.levels) * np.float32(slices)).sum(0, keepdims=True)
            by_line = drive.by_line(job, on)[0]
        by_mode = fused.squares(product._replace(coefficients=modes, density=1.0))
        return by_line.astype(np.float64) / (slices or 1), by_mode / (slices or 1)

    def _levels(self, lines: slice) -> Iterator[Array]:
        """Yield the whole batch's (vectors, lines) drive, a slice at a time."""
        job, geometry = self.signal.job, self.signal.job.geometry
        size = geometry.positions * (job.tiling.cols if job.transposed else geometry.lines)
        for samples in chunks(job.backend, job.samples, self.signal.drive.passes * size):
            yield self._powers(samples)[:, :: self.array.terms][:, lines]


def drive_squares(
    backend: Backend, drives: Iterable[Array], modes: Array, starts: Sequence[int], slices: int = 0
) -> tuple[Array, Array]:
    """Sum the squares of (vectors, lines) drives by line, and in the `modes` of each band.

    With `slices`, a drive is the share of the read for which its line is at full scale.
    """
    xp, bands = backend.xp, list(map(slice, starts, [*starts[1:], None]))
    by_line, by_mode = xp.zeros(len(modes)), xp.zeros((len(bands), modes.shape[2]))
    for drive in drives:
        widths = xp.rint(drive * np.float32(slices)) if slices else None
        for number in range(slices or 1):
            own = drive if widths is None else (widths > number).astype(np.float32)
            by_line += (own * own).sum(axis=0)
            for total, band in zip(by_mode, bands, strict=True):
                total += (backend.matmul(own[:, band], modes[band, 0]) ** 2).sum(axis=0)
    return by_line / (slices or 1), by_mode / (slices or 1)
