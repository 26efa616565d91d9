"""A bank of ADCs, each multiplexed over several columns, or over rows in a transposed read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from cosim.config.quantities import Number
from cosim.hardware.array.lines import scan_turns
from cosim.hardware.block import Block, Ports, Problems, Published
from cosim.hardware.context import Context, Footprint, PowerGate
from cosim.hardware.interface import AdcParams, OffsetParams
from cosim.hardware.job import Datapath, Flaw, Job
from cosim.hardware.layout import RowGroups
from cosim.hardware.read.adc_circuits import DERIVED, AdcCircuit, AdcCircuitSettings
from cosim.hardware.read.converter import Codebook
from cosim.hardware.read.margins import Margins
from cosim.hardware.read.output_range import RANGE_SETTINGS, OutputRange
from cosim.hardware.signals import CellCurrents, Codes, Currents, LineCurrents, Message, Readings
from cosim.hardware.signals.base import FULL_WORD_BITS
from cosim.integers import ceil_div
from cosim.kernel.ports import In, LayerBinding, Out
from cosim.kernel.time import to_ps
from cosim.kernel.transaction import Cost
from cosim.physics.backend import Array, Backend, Cells, Conversion, ReadNoise
from cosim.physics.device import Device, Floats
from cosim.physics.effects.noise import Normals
from cosim.physics.later import now
from cosim.physics.random import Key, generator, stream_key


class AdcSettings(AdcCircuitSettings):
    offset_subtraction: Literal["analog", "digital"] = "analog"
    """Whether a reference column takes the offset off, or the accumulator does."""
    cell_range: Annotated[Number, Field(gt=0, le=1000)] = 2.0
    """The range, in weights, when single cells are read."""
    rereads: Annotated[int, Field(ge=0, le=16)] = 0
    """Bound management: how often a sample that clips is read again, with its inputs halved."""

    @property
    def spread(self) -> float:
        return float(np.hypot(self.noise, self.offset))

    def problems(self) -> Problems:
        yield from super().problems()
        for name in ("cell_range", "noise", "offset", "rereads"):
            if self.bits == "ideal" and self.changed(name):
                yield name, "has no effect on an ideal ADC. Remove it, or set bits."
        if self.rereads and self.bits == 1:
            yield "rereads", "needs an ADC that can tell when it clips. Give it more bits."


class AdcErrors:
    """An ADC's noise and offsets, as shares of its span. A converter has one offset."""

    def __init__(self, settings: AdcSettings, context: Context, backend: Backend) -> None:
        self._settings = settings
        self._context = context
        self._normals = Normals(backend)
        self._offsets = {
            layer: [self._draw_offsets(layer, transposed) for transposed in (False, True)]
            for layer in context.served
        }
        self._on_device = {
            layer: [
                backend.to_device(table[:, None].astype(np.float32))
                for table in (forward[context.tilings[layer].band_homes], transposed)
            ]
            for layer, (forward, transposed) in self._offsets.items()
        }
        self.row_reads = np.zeros(len(context.tilings), np.int64)
        """How many sets of each layer's rows have been read. The count numbers their noise."""

    def _draw_offsets(self, layer: int, transposed: bool) -> Floats:
        """Return the offset of each output, as (tiles along the driven lines, outputs)."""
        settings, tiling = self._settings, self._context.tilings[layer]
        count = settings.converters(tiling.tile_cols)
        owner = 0 if settings.per == "chip" else layer
        copies = np.arange(tiling.tiles) // (
            settings.shared_by if settings.per == "tile" else tiling.tiles
        )
        random = generator(self._context.seed, "adc offset", owner)
        drawn = settings.offset * random.standard_normal((copies[-1] + 1, count))
        patches = tiling.patches
        numbers = np.arange(patches.tiles).reshape(patches.grid)
        if transposed:
            bands, lines = np.divmod(np.arange(tiling.rows), tiling.tile_rows)
            by_group = numbers[bands].reshape(tiling.rows, tiling.groups, -1)
            patch, lines = by_group.T.reshape(by_group.shape[2], -1), np.tile(lines, tiling.groups)
            each = ceil_div(tiling.tile_rows, count)
        else:
            stacks, lines = np.divmod(np.arange(tiling.cols), patches.tile_cols)
            patch, each = numbers[:, stacks], settings.columns_per_adc
        places = tiling.places(cols=not transposed)[patch] + lines
        return np.asarray(drawn[copies[tiling.homes[patch]], places // each])

    def add_to_lines(self, signal: LineCurrents, span: float) -> None:
        job, settings, values = signal.job, self._settings, signal.weights
        if settings.offset:
            values += self._offsets_in(job, span)
        if settings.noise:
            groups, vectors, outputs = values.shape
            before = signal.first * signal.drive.passes * job.geometry.positions
            draws = self._normals.draw(self._key(signal), before * groups * outputs, values.size)
            draws *= np.float32(settings.noise * span)
            values += draws.reshape(vectors, groups, outputs).swapaxes(0, 1)

    def added_to(self, noise: ReadNoise, signal: LineCurrents, span: float) -> ReadNoise:
        """Return `noise` with these errors, for a fused kernel to add."""
        offsets, spread = self._offsets_in(signal.job, span)[:, 0], self._settings.noise * span
        return noise._replace(offsets=offsets, spread=spread, key=self._key(signal))

    def _offsets_in(self, job: Job, span: float) -> Array:
        return self._on_device[job.layer][job.transposed] * np.float32(span)

    def of_cells(self, job: Job, cells: Cells) -> Floats:
        """Return the errors of one set of row reads."""
        tiling, seed = self._context.tilings[job.layer], self._context.seed
        rows, cols = np.divmod(cells, tiling.cols)
        random = generator(seed, "adc row noise", job.layer, int(self.row_reads[job.layer]))
        self.row_reads[job.layer] += 1
        noise = self._settings.noise * random.standard_normal(len(cells))
        return np.asarray(self._offsets[job.layer][0][rows // tiling.tile_rows, cols] + noise)

    def _key(self, signal: LineCurrents) -> Key:
        job = signal.job
        return stream_key(self._context.seed, f"adc noise/{job.label}", job.layer, job.step)


class Adc(Block[AdcSettings]):
    """Currents and ranges are in weights: 1 is a weight of 1 driven at full scale."""

    kind = "adc"
    ports: ClassVar[Ports] = {"in": In(Currents), "out": Out(Codes), "readings": Out(Readings)}
    settings_type = AdcSettings
    scales_as = "converter"
    counts_as = "converters"
    derives: ClassVar[Mapping[str, str | None]] = DERIVED

    @classmethod
    def publishes(
        cls, settings: AdcSettings, device: Device, datapaths: frozenset[Datapath]
    ) -> Published:
        yield OffsetParams(settings.offset_subtraction)
        bits = None if settings.bits == "ideal" else settings.bits
        times_s = tuple(settings.conversion(dropped)[0] for dropped in range(bits or 1))
        for datapath in datapaths:
            yield AdcParams(
                bits,
                settings.range,
                settings.columns_per_adc,
                times_s,
                datapath=datapath,
                cell_range=settings.cell_range,
                counts=settings.counts,
                rereads=settings.rereads,
            )

    @cached_property
    def circuit(self) -> AdcCircuit:
        return AdcCircuit(self.name, self.settings, self.context)

    def derived_figures(self) -> Mapping[str, float]:
        return self.circuit.derived()

    def cost_only(self) -> set[str]:
        """Each converter has an offset of its own, so their number then matters."""
        counts = {"per", "shared_by", "columns_per_adc"} if self.settings.offset else set()
        return super().cost_only() - counts

    @property
    def _margins(self) -> Margins:
        return Margins(self.name, self.settings, self.context, getattr(self, "range", None))

    def exceeded_limits(self) -> Iterator[str]:
        yield from self.circuit.limits()
        yield from self._margins.limits()

    def warnings(self) -> Iterator[str]:
        yield from self.circuit.warnings()
        if self.context.technology is not None:
            yield from self._margins.notes()

    def problems(self) -> Problems:
        settings, cols = self.settings, self.context.interface.array.cols
        yield from settings.problems()
        yield from self.circuit.problems()
        if self.context.datapaths == {Datapath.VERIFY}:
            for name in (*RANGE_SETTINGS, "rereads"):
                if settings.changed(name):
                    yield name, "applies only to products, and this ADC reads none. Use cell_range."
        elif Datapath.VERIFY not in self.context.datapaths and settings.changed("cell_range"):
            yield "cell_range", "applies only to verify reads, and this ADC makes none. Remove it."
        if settings.rereads and self.context.chip_map.pipeline:
            yield "rereads", "would stop the pipeline. Remove it, or set mapping.pipeline to false."
        if settings.changed("columns_per_adc") and settings.columns_per_adc > cols:
            advice = "To share ADCs between tiles, set shared_by."
            yield "columns_per_adc", f"is more than the tile's {cols} columns. {advice}"

    def start(self, backend: Backend) -> None:
        super().start(backend)
        self.range = OutputRange(self.settings, self.context, backend, self._offset)
        flawed = self.settings.noise or self.settings.offset
        self.errors = AdcErrors(self.settings, self.context, backend) if flawed else None

    def state(self) -> dict[str, Array]:
        counts = {} if self.errors is None else {"row_reads": self.errors.row_reads}
        return {**self.range.state(), **counts}

    def ranges(self) -> list[Array]:
        return list(self.range.state().values())

    def wants_calibration(self, job: Job) -> bool:
        return self.range.wants_calibration(job)

    def transform(self, port: str, signal: LineCurrents | CellCurrents, /) -> tuple[str, Message]:
        job = signal.job
        if isinstance(signal, CellCurrents):
            found = self._convert_cells(signal), signal.selection, self._word_bits
            return "readings", Readings(job, signal.vectors, *found, tile_mask=signal.tile_mask)
        values, offsets, book = signal.weights, signal.offsets, self.codebook(signal)
        if job.calibrating:
            self.range.observe(signal, values if offsets is None else values + offsets)
        elif book is not None:
            if (ranges := self.range.ratios(job)) is not None:
                values /= ranges
                offsets = None if offsets is None else offsets / ranges
            if self.errors is not None and Flaw.ADC_NOISE not in job.muted:
                self.errors.add_to_lines(signal, book.span)
            self._convert(signal, offsets, book)
            if ranges is not None:
                values *= ranges
        return "out", self._codes(signal, book, values)

    def codebook(self, signal: LineCurrents) -> Codebook | None:
        """Return the codes of a read, or None if nothing is rounded."""
        if signal.job.calibrating or self.settings.bits == "ideal":
            return None
        book = Codebook.spanning(self.range.top(signal), self.settings.bits, not self._digital)
        book = book.counted(self.circuit.cycles)
        unit, is_given = signal.least_sum, not isinstance(self.settings.range, str)
        if not unit or is_given or self._digital or book.origin:
            return book
        # Cells with levels give only some sums, and the thresholds lie between those.
        return replace(book, step=unit * max(round(book.step / unit), 1))

    def only_rounds(self, job: Job, book: Codebook | None) -> bool:
        """Return whether the ADC does no more in this read than a fused kernel can."""
        if job.clipped is not None or Flaw.ROUNDING in job.muted or not self.range.is_plain(job):
            return False
        return not (self._digital or (book and book.origin))

    def fused(self, signal: LineCurrents, book: Codebook | None, found: Conversion) -> Codes:
        """Stand in for `transform` once a fused kernel has converted. The codes hold no values."""
        job, codes = signal.job, self._codes(signal, book, None)
        if job.calibrating:
            self.range.observe_peak(job, now(found).peak)
        elif book is not None:
            job.counters.adc_samples += signal.vectors * codes.words(range(job.tiling.tiles))
            self.backend.later(job.counters.add_conversion, found)
        return codes

    def _codes(self, signal: LineCurrents, book: Codebook | None, values: Array) -> Codes:
        form = 1.0 if book is None else book.step, self._word_bits, self._digital
        rest = signal.first, signal.offsets
        return Codes(signal.job, signal.vectors, values, signal.drive, *form, *rest)

    @cached_property
    def _word_bits(self) -> int:
        return FULL_WORD_BITS if self.settings.bits == "ideal" else self.settings.bits

    @cached_property
    def _digital(self) -> bool:
        return self.settings.offset_subtraction == "digital"

    @cached_property
    def _offset(self) -> float:
        """The part of each cell's current that is still there at conversion, in weights."""
        return self.context.device.weight_offset if self._digital else 0.0

    def _convert(self, signal: LineCurrents, offsets: Array, book: Codebook) -> None:
        job, values, shift = signal.job, signal.weights, offsets
        if book.origin:
            shift = np.float32(-book.origin) + (np.float32(0) if offsets is None else offsets)
        if shift is not None:
            values += shift
        clipped = zeroed = 0
        if Flaw.ROUNDING not in job.muted:
            clipped, zeroed = self.backend.convert(values, book.step, book.lowest, book.highest)
        else:
            values /= np.float32(book.step)
            if Flaw.CLIPPING not in job.muted:
                values.clip(book.lowest, book.highest, out=values)
        if job.clipped is not None:
            at_end = (abs(values) >= book.highest).any(axis=(0, 2))
            at_end = at_end.reshape(-1, signal.drive.passes * job.geometry.positions).any(axis=1)
            job.clipped[signal.first : signal.first + len(at_end)] |= at_end
        if shift is not None:
            values -= shift / np.float32(book.step)
        job.counters.adc_samples += values.size
        job.counters.adc_clipped += clipped
        job.counters.adc_zeroed += 0 if book.origin else zeroed

    def _convert_cells(self, signal: CellCurrents) -> Array:
        settings, offset, weights = self.settings, self._offset, signal.weights
        if settings.bits == "ideal":
            return weights
        book = Codebook.spanning(settings.cell_range + offset, settings.bits, signed=not offset)
        book = book.counted(self.circuit.cycles)
        if self.errors is not None:
            weights = weights + book.span * self.errors.of_cells(signal.job, signal.selection.cells)
        codes = np.rint((weights + offset - book.origin) / book.step)
        return codes.clip(book.lowest, book.highest) * book.step + book.origin - offset

    @cached_property
    def _sweeps(self) -> dict[tuple[int, bool, bool, tuple[int, ...]], list[tuple[int, float]]]:
        return {}

    def _sweep(self, signal: LineCurrents | CellCurrents) -> list[tuple[int, float]]:
        """Return the time and energy of each tile's conversions, for one vector."""
        job, is_row = signal.job, isinstance(signal, CellCurrents)
        dropped = signal.drive.schedule.dropped if isinstance(signal, LineCurrents) else (0,)
        if (key := (job.layer, job.transposed, is_row, dropped)) not in self._sweeps:
            times_s, energies_j = zip(*map(self.settings.conversion, dropped), strict=True)
            time_ps, energy_j = sum(map(to_ps, times_s)), sum(energies_j)
            array, each = self.context.interface.array, self.settings.columns_per_adc
            rows = (RowGroups.of((1, cols)) for cols in job.tiling.used_cols)
            self._sweeps[key] = [
                (
                    scan_turns(array, each, groups, job.transposed) * time_ps,
                    groups.sensed(job.transposed) * energy_j,
                )
                for groups in (rows if is_row else job.tiling.row_groups)
            ]
        return self._sweeps[key]

    def cost(
        self, binding: LayerBinding, signal: LineCurrents | CellCurrents, result: Message, /
    ) -> Cost:
        sweeps = self._sweep(signal)
        reference_j = 0.0 if self._offset else signal.reference_j
        service_ps, energy_j = 0, 0.0
        for tile in binding.tiles:
            sweep_ps, sweep_j = sweeps[tile]
            if isinstance(signal, LineCurrents):
                service_ps += sweep_ps
                energy_j += signal.vectors * sweep_j + signal.drive.squares[tile] * reference_j
            elif rows := signal.selection.rows_by_tile[tile]:
                service_ps += sweep_ps
                energy_j += rows * (sweep_j + reference_j)
        return Cost(service_ps, energy_j)

    @property
    def power_gate(self) -> PowerGate | None:
        return self.context.power_gate("logic", to_ps(self.settings.conversion_time))

    def footprint(self, bindings: Sequence[LayerBinding]) -> Footprint:
        settings, size = self.settings, self.settings.factors()[2] * self.circuit.copies
        selectors = settings.converters(self.context.interface.array.cols)
        area_m2 = size * settings.area + selectors * settings.multiplexer_area
        return Footprint(area_m2, size * settings.leakage)
