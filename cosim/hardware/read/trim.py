"""A digital gain and offset for each output, or each tile's column, which calibration sets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from cosim.config.quantities import Joules, SquareMetres, Watts
from cosim.hardware.block import CostOnly, Ports, Problems
from cosim.hardware.context import Footprint
from cosim.hardware.job import Flaw, Job
from cosim.hardware.logic import Logic, LogicSettings
from cosim.hardware.read.input_range import NEEDS_TRAINED_MODEL, trains_from_scratch
from cosim.hardware.signals import Codes, Sums
from cosim.kernel.ports import In, LayerBinding, Out
from cosim.kernel.time import Phase
from cosim.kernel.transaction import Cost
from cosim.physics.backend import Array, Backend
from cosim.physics.device import Floats

_WORD_BITS, _MANTISSA_BITS = 16, 10
"""A factor is a 16-bit float."""
_TINY = np.float32(1e-34)
"""A sample of zeros may have a vanishing scale. An offset over this is still a float."""


class TrimSettings(LogicSettings):
    corrects: bool = True
    """Whether calibration sets the factors. If not, the block changes no value, at full cost."""
    read_energy_per_bit: CostOnly[Joules]
    """The energy of fetching one bit of a factor."""
    area_per_bit: CostOnly[SquareMetres]
    """The area of one stored bit of a factor."""
    leakage_per_bit: CostOnly[Watts]
    """The leakage of one stored bit."""


class Trim(Logic[TrimSettings]):
    """Multiplies each output's sum by a gain of its own, and adds an offset.

    A product that is read from the columns has one gain for the layer. Errors pass unchanged.
    """

    kind = "trim"
    ports: ClassVar[Ports] = {"in": In(Sums), "out": Out(Sums)}
    settings_type = TrimSettings
    scopes = ("tile", "cluster", "layer", "chip")

    def problems(self) -> Problems:
        if self.settings.corrects and trains_from_scratch(self.context):
            yield "corrects", f"{NEEDS_TRAINED_MODEL} Set it to false, or remove the block."

    def uncosted_work(self) -> Iterator[str]:
        yield from super().uncosted_work()
        if self.settings.corrects:
            yield f"A host finds the factors of {self.name}. Only the chip's reads are charged."

    def part_rows(self, layer: int) -> int:
        """Return how many of a layer's rows share an output's gain."""
        return self.context.tilings[layer].rows

    def start(self, backend: Backend) -> None:
        super().start(backend)
        self.gains: dict[int, Array] = {}
        """Each layer's (parts, outputs) gains. A part is a run of `part_rows` rows."""
        self.offsets: dict[int, Array] = {}
        for layer in self.context.served:
            geometry = self.context.layers[layer].geometry
            parts = len(range(0, geometry.rows, self.part_rows(layer)))
            self.gains[layer] = backend.xp.ones((parts, geometry.cols), np.float32)
            self.offsets[layer] = backend.xp.zeros(geometry.cols, np.float32)
        self.transposed_gains = np.ones(len(self.context.layers), np.float32)
        self.rested_s = np.zeros(len(self.context.layers))
        """How long each layer's cells had rested when they were trimmed."""

    def state(self) -> dict[str, Array]:
        return {
            **{f"{layer}.gains": gains for layer, gains in self.gains.items()},
            **{f"{layer}.offsets": offsets for layer, offsets in self.offsets.items()},
            "transposed_gains": self.transposed_gains,
            "rested_s": self.rested_s,
        }

    def store(self, layer: int, gains: Floats, offsets: Floats) -> None:
        """Round a layer's factors to their words, and keep them."""
        for live, values in ((self.gains[layer], gains), (self.offsets[layer], offsets)):
            exact = self.backend.to_device(np.ascontiguousarray(values, np.float32))
            live[...] = self.backend.round_words(exact, _MANTISSA_BITS)

    def applies_to(self, job: Job) -> bool:
        """A probe measures the array as it is."""
        is_bare = job.is_probe or job.phase is Phase.BACKWARD or Flaw.TRIM in job.muted
        return self.settings.corrects and not is_bare

    def transform(self, port: str, signal: Sums, /) -> tuple[str, Sums]:
        if not self.applies_to(job := signal.job):
            return "out", signal
        if job.transposed:
            gains = self.transposed_gains[job.layer]
            values = signal.values * gains
        else:
            gains = self.gains[job.layer][0]
            values = self.shifted(job, signal.values.reshape(-1, len(gains)) * gains)
        parts = signal.parts and partial(self._trimmed_parts, signal, gains)
        return "out", replace(signal, values=values.reshape(signal.values.shape), parts=parts)

    def shifted(self, job: Job, sums: Array) -> Array:
        """Add the offsets to forward sums, in place. Drift compensation scales them too."""
        offsets = self.offsets[job.layer]
        by_output = sums.reshape(-1, len(offsets))
        by_output += offsets * np.float32(job.gain or 1)
        return sums

    def _trimmed_parts(self, signal: Sums, gains: Array) -> Array:
        """The first group that holds an output adds its offset."""
        assert signal.parts is not None and signal.partial is not None
        job, parts = signal.job, signal.parts() * gains
        if not job.transposed:
            held = signal.partial.held(len(gains))
            firsts = self.backend.to_device((held & (held.cumsum(0) == 1))[:, None])
            parts += firsts * self.shifted(job, self.backend.xp.zeros_like(gains))
        return parts

    def cost(self, binding: LayerBinding, signal: Codes | Sums, result: Codes | Sums, /) -> Cost:
        settings, words = self.settings, signal.words(binding.tiles)
        each_j = settings.operation_energy + 2 * _WORD_BITS * settings.read_energy_per_bit
        return Cost(self.service_ps(words, 1), words * signal.vectors * each_j)

    def _factors(self, binding: LayerBinding) -> int:
        return 2 * self.context.tilings[binding.layer].lines(binding.tiles, True)

    def footprint(self, bindings: Sequence[LayerBinding]) -> Footprint:
        settings, lanes = self.settings, super().footprint(bindings)
        bits = _WORD_BITS * sum(map(self._factors, bindings))
        return Footprint(
            lanes.area_m2 + bits * settings.area_per_bit,
            lanes.leakage_w + bits * settings.leakage_per_bit,
        )


class ColumnTrim(Trim):
    """Trims the ADCs' codes before they are added, so that each tile's column has its own gain.

    The slices of a weight share a gain, and so do the groups of rows in which a tile is read.
    """

    kind = "column_trim"
    ports: ClassVar[Ports] = {"in": In(Codes), "out": Out(Codes)}

    def part_rows(self, layer: int) -> int:
        return self.context.tilings[layer].tile_rows

    def band_gains(self, job: Job) -> Array:
        """Return the gain of each conversion of a read, as (bands, lines)."""
        tiling, xp = job.tiling, self.backend.xp
        if job.transposed:
            shape = tiling.bands(True), job.geometry.lines
            return xp.full(shape, self.transposed_gains[job.layer], np.float32)
        homes = self.backend.to_device(tiling.band_homes)
        return self.gains[job.layer][homes].repeat(tiling.slicing.count, axis=1)

    def transform(self, port: str, signal: Codes, /) -> tuple[str, Codes]:  # type: ignore[override]
        if not self.applies_to(job := signal.job):
            return "out", self.widened(signal)
        values, drive = signal.values * self.band_gains(job)[:, None], signal.drive
        if not job.transposed:  # The offset joins the first slice's codes, in the first pass.
            first = values[0].reshape(-1, drive.passes, job.geometry.positions, values.shape[2])
            scales = drive.scales[signal.first : signal.first + len(first)]
            step = np.float32(signal.step * job.tiling.slicing.worth[0])
            worth = self.backend.xp.maximum(scales * drive.pass_weights[0] * step, _TINY)
            codes = self.offsets[job.layer] / worth[:, None, None]
            job.tiling.slicing.of(first[:, 0], 0)[...] += codes
        return "out", self.widened(replace(signal, values=values))

    @staticmethod
    def widened(codes: Codes) -> Codes:
        """Return codes in the words that leave the multipliers."""
        return replace(codes, word_bits=max(codes.word_bits, _WORD_BITS))

    def _factors(self, binding: LayerBinding) -> int:
        tiling = self.context.tilings[binding.layer]
        gains = sum(tiling.lines((tile,), True) for tile in binding.tiles)
        return gains + tiling.lines(binding.tiles, True)
