"""A bank of DACs, one for each line of a tile. It drives rows forward and columns backward."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from cosim.hardware.array.lines import ReadTiming
from cosim.hardware.block import CostOnly, Ports, Problems, Published
from cosim.hardware.context import Footprint, PowerGate
from cosim.hardware.interface import DriveParams, Schedule
from cosim.hardware.job import Datapath
from cosim.hardware.read import periphery
from cosim.hardware.read.input_range import (
    INPUT_RANGE_SETTINGS,
    FixedInputRange,
    InputRange,
    ScaledErrors,
)
from cosim.hardware.read.line_drivers import DERIVED, DriverCircuit, DriverSettings
from cosim.hardware.read.window import DrivenWidth
from cosim.hardware.roles import LineDriver
from cosim.hardware.signals import Drive, LineVoltages, RowVoltages, Selection, Vectors, Voltages
from cosim.integers import ceil_div
from cosim.kernel.ports import In, LayerBinding, Out
from cosim.kernel.split import Split
from cosim.kernel.time import to_ps
from cosim.kernel.transaction import Cost
from cosim.physics.backend import Array, Backend
from cosim.physics.device import Device, Floats


class DacSettings(DriverSettings):
    skip_zeros: CostOnly[bool] = True
    """Whether a line at zero takes no conversion energy."""
    phases: Annotated[int, Field(ge=1, le=20)] | None = None
    """The groups in which a bit-serial drive's bits are summed as charge, and converted once."""
    sign_phases: Literal[1, 2, 4] | None = None
    """1 drives both signs at once, 2 in turn, and 4 takes a pair's two cells in turn as well."""

    @property
    def is_free(self) -> bool:
        return super().is_free and not self.driver_energy

    @property
    def longest_s(self) -> float:
        return 0.0 if self.bits == "ideal" else float(2**self.bits - 1) * self.time_step

    @property
    def slice_weights(self) -> Floats:
        """What each pass of one sign is worth, the lowest bit first."""
        if self.drive != "bit-serial" or self.bits == "ideal":
            return np.ones(1)
        return np.asarray(2.0 ** np.arange(self.bits) / (2**self.bits - 1))

    def schedule(self, signed: bool, resamples: bool = True) -> Schedule:
        """Return a schedule with its arrays on the host. The higher bits have the longer phases.

        A front end weighs a phase's bits by sampling each twice as often as the one below, if it
        `resamples`, and otherwise by halving its charge before each.
        """
        worth, slices = self.slice_weights, len(self.slice_weights)
        mixing: Array
        if self.phases is None:
            mixing, weights, cycles, dropped = np.eye(slices), worth, slices, (0,) * slices
        else:
            ends = [ceil_div(slices * phase, self.phases) for phase in range(self.phases + 1)]
            above = slices - 1 - np.arange(slices)
            mixing = np.array([worth * ((a <= above) & (above < b)) for a, b in pairwise(ends)])
            weights, dropped = np.ones(self.phases), tuple(ends[:-1])
            cycles = sum(2 ** (b - a) - 1 for a, b in pairwise(ends)) if resamples else slices
        is_bipolar = self.sign_phases == 1
        signs = self.sign_phases or 1 + signed
        if signed and signs == 1:
            mixing = np.hstack([mixing, -mixing])
        elif signed:
            mixing, weights = np.kron(np.eye(2), mixing), np.concatenate([weights, -weights])
            dropped *= 2
        if self.phases is None and not (signed and signs == 1):
            return Schedule(slices * signs, cycles * signs, dropped, is_bipolar=is_bipolar)
        return Schedule(slices * signs, cycles * signs, dropped, mixing, weights, is_bipolar)


class Dac(LineDriver[DacSettings]):
    """`bits` are those of the magnitude. By default, negative values take a second read."""

    kind = "dac"
    ports: ClassVar[Ports] = {
        "in": In(Vectors),
        "select": In(Selection),
        "out": Out(Voltages, drives=True),
    }
    settings_type = DacSettings
    scales_as = "converter"
    counts_as = "converters"
    derives: ClassVar[Mapping[str, str | None]] = DERIVED

    @classmethod
    def publishes(
        cls, settings: DacSettings, device: Device, datapaths: frozenset[Datapath]
    ) -> Published:
        if datapaths != {Datapath.VERIFY}:
            errors = settings.output_resistance, settings.driver_noise
            levels = settings.voltage, settings.supply, settings.longest_s
            yield DriveParams(*levels, *errors, sums_bits=settings.phases is not None)
            if settings.range != "sample":
                yield FixedInputRange()
            if Datapath.BACKWARD in datapaths:
                yield ScaledErrors()
            if settings.bits != "ideal" and Datapath.FORWARD in datapaths:
                yield DrivenWidth(settings.bits)

    def schedule(self, is_signed: bool) -> Schedule:
        circuit = self.context.interface.sensing[Datapath.FORWARD].circuit
        return self.settings.schedule(is_signed, resamples=circuit == "voltage")

    @cached_property
    def driver(self) -> DriverCircuit:
        return DriverCircuit(self.name, self.settings, self.context)

    def derived_figures(self) -> Mapping[str, float]:
        return self.driver.derived()

    def cost_only(self) -> set[str]:
        """The bias of an amplifier sets its errors."""
        return super().cost_only() - ({"driver_power"} if self.driver.has_amplifier else set())

    def exceeded_limits(self) -> Iterator[str]:
        return self.driver.limits()

    def warnings(self) -> Iterator[str]:
        if self.settings.drive == "amplitude":
            yield from self.settings.warnings(self.name)

    def uncosted_work(self) -> Iterator[str]:
        yield from super().uncosted_work()
        if self.context.datapaths != {Datapath.VERIFY}:
            yield from self.settings.uncosted_scaling(self.name, self.context)

    def problems(self) -> Problems:
        settings, device = self.settings, self.context.device
        yield from settings.problems()
        yield from self.driver.problems()
        if self.context.datapaths == {Datapath.VERIFY}:
            timing = "drive", "time_step", "phases", "sign_phases"
            for name in (*timing, "voltage", *INPUT_RANGE_SETTINGS, "skip_zeros"):
                if settings.changed(name):
                    yield name, "applies only to products, and this DAC drives none. Remove it."
            return
        if settings.drive != "amplitude" and settings.bits == "ideal":
            yield "drive", "needs a number of bits to send. Set bits too."
        if settings.drive != "pulse-width" and settings.time_step:
            yield "time_step", "applies only with drive: pulse-width. Set it to 0."
        yield from self._phase_problems()
        yield from settings.range_problems(self.context)
        if 0 < settings.supply < settings.voltage:
            yield "supply", f"is below the voltage of {settings.voltage:g} V. Raise it."
        if settings.is_free and not (settings.skip_zeros or self.context.technology):
            yield "skip_zeros", "has no effect on a part that costs nothing. Remove it."
        limit_v = min(abs(device.waveform.up.voltage_v), abs(device.waveform.down.voltage_v)) / 2
        if not device.read_voltage_v <= settings.voltage <= limit_v:
            message = (
                f"should lie between the device's read voltage, {device.read_voltage_v:g} V, and "
                f"half its programming voltage, {limit_v:g} V: read disturbance is not modelled."
            )
            yield "voltage", message
        elif self.terms is None:
            yield "voltage", "spans too curved a part of the device's I-V curve. Lower it."

    def _phase_problems(self) -> Problems:
        settings, interface = self.settings, self.context.interface
        sensings = [
            interface.sensing[datapath] for datapath in self.context.datapaths - {Datapath.VERIFY}
        ]
        sums_reads = all(sensing.sums_reads for sensing in sensings)
        needs_charge = (
            "needs a front_end that sums reads: an integrator, or voltage sensing. An oscillator "
            "ADC does so too."
        )
        sampled = [own.circuit for own in sensings if own.circuit and not own.integrates]
        if settings.drive == "pulse-width" and sampled:
            fix = "Give the front_end the part integrator"
            if sampled[0] in ("tia", "clamp"):
                fix += ", or the ADC the part oscillator"
            why = f"unless the front_end is an integrator, since a {sampled[0]} takes no mean"
            yield "drive", f"cannot be pulse-width {why}. {fix}."
        if settings.phases is not None:
            if settings.drive != "bit-serial":
                yield "phases", "applies only with drive: bit-serial. Remove it."
            elif settings.phases > len(settings.slice_weights):
                yield "phases", f"is more than the {settings.bits} bits. Lower it."
            elif not sums_reads:
                yield "phases", f"{needs_charge} Add one, or remove it."
        if settings.sign_phases == 1 and (self.terms != 1 or not interface.analog_offset):
            needs = "a linear I-V curve, and the ADC's offset_subtraction: analog"
            yield "sign_phases", f"cannot be 1 without {needs}. Set it to 2."
        if settings.sign_phases == 4 and not (interface.array.planes == 2 and sums_reads):
            yield "sign_phases", f"of 4 {needs_charge} It also needs the differential mapping."

    @cached_property
    def terms(self) -> int | None:
        """How many powers of the voltage the cells' I-V polynomials need."""
        return self.context.device.read_terms(self.settings.voltage)

    @cached_property
    def _size(self) -> float:
        settings = self.settings
        if settings.drive == "pulse-width" and settings.bits != "ideal":
            return settings.bits / settings.rated_bits  # A latch and a comparator for each bit.
        return settings.size_factor(1 if settings.drive == "bit-serial" else settings.bits)

    def start(self, backend: Backend) -> None:
        super().start(backend)
        settings = self.settings
        self.range = InputRange(settings, self.context, backend)
        bits = 0 if settings.bits == "ideal" else settings.bits
        self._levels, self._reach = 2**bits - 1, self.driver.reach
        weights = settings.slice_weights
        self._slices = len(weights)
        is_bit = settings.drive == "bit-serial" and settings.phases is None
        self._step = 1.0 if is_bit else self._levels and 1 / self._levels
        self._bits = bits if settings.drive == "bit-serial" else 0
        self._is_switched = bool(self._bits) or settings.drive == "pulse-width"
        fused, terms = backend.fused, 1 if self._is_switched else self.terms or 0
        self._fused = fused if fused and terms <= fused.max_terms else None
        self._pass_weights = [
            self._moved(own) for own in (weights, np.concatenate([weights, -weights]))
        ]
        self._schedules = [
            replace(own, mixing=self._moved(own.mixing), weights=self._moved(own.weights))
            for own in map(self.schedule, (False, True))
        ]

    def state(self) -> dict[str, Array]:
        return self.range.state()

    def _moved(self, values: Array) -> Array:
        return None if values is None else self.backend.to_device(values.astype(np.float32))

    def transform(self, port: str, signal: Vectors | Selection, /) -> tuple[str, Voltages]:
        job = signal.job
        if isinstance(signal, Selection):
            volts = self.context.device.read_voltage_v
            return "out", RowVoltages(
                job, signal.vectors, volts, signal, tile_mask=signal.tile_mask
            )
        values = signal.stored.reshape(job.samples, -1)
        if job.transposed:  # A row sums all slices, so each column's drive is shifted instead.
            values = job.tiling.slicing.spread(values)
        values, scales, negative = self.range.fitted(job, values)
        if job.backoff != 1:
            scales = scales * np.float32(job.backoff)
        if self._reach < 1:
            top = scales[:, None] * np.float32(self._reach)
            values = self.backend.xp.clip(values, -top, top)
        signed = negative or (self.settings.sign_phases or 0) > 1
        assert self.terms is not None
        levels: Array = None
        staged: Array = None
        if self._fused is not None:
            levels, sums = self._fused.levels(values, scales, self._levels, bool(self._bits))
            moments, totals = sums[: self.terms + 1], sums[3]
            if self._is_switched:
                moments = self.backend.xp.stack(
                    [sums[3 if self._bits else 0], *[totals] * self.terms]
                )
        else:
            staged, moments = self._staged(values, scales, signed)
            totals = staged[..., 0].sum((0, 1))
        weights, by_width = self._pass_weights[signed], self.settings.drive == "pulse-width"
        pulses = by_width, self.settings.longest_s, self._schedules[signed], self._step
        drive = Drive(scales, weights, len(weights), self.terms, *pulses, self._bits)
        totals = totals if self.settings.supply or self.context.technology else None
        drive, volts = drive.measured(job, moments, totals), self.settings.voltage
        return "out", LineVoltages(job, signal.vectors, volts, drive, levels, staged)

    def _staged(self, values: Array, scales: Array, signed: bool) -> tuple[Array, Array]:
        assert self.terms is not None
        backend, terms = self.backend, self.terms
        if self.settings.drive != "pulse-width":
            return backend.drive(values, scales, self._levels, self._slices, signed, terms)
        # The voltage is full for a share x of the time, so the mean of each power of it is x.
        xp = backend.xp
        widths, moments = backend.drive(values, scales, self._levels, 1, signed, 1)
        sums = widths.reshape(-1, values.shape[1]).sum(axis=0)
        return xp.repeat(widths, terms, axis=3), xp.stack([moments[0], *[sums] * terms])

    @cached_property
    def _conversion(self) -> tuple[int, float]:
        settings = self.settings
        energy_j = settings.conversion_energy * self._size + settings.driver_energy
        return to_ps(settings.conversion_time), energy_j

    @cached_property
    def _is_shared(self) -> bool:
        return self.settings.per != "tile" or self.settings.shared_by > 1

    @cached_property
    def _is_multiplexed(self) -> bool:
        return any(own.front_end.is_multiplexed for own in self.context.interface.sensing.values())

    def _held_ps(self, timing: ReadTiming) -> int:
        """Return how long after its conversions a shared bank must go on driving the same tile."""
        reads, each_ps = timing.schedule.reads, to_ps(timing.read_s)
        needed_s = timing.busy_s if timing.turns > 1 else timing.driven_s
        longer_ps = to_ps(max(needed_s - reads * timing.read_s, 0.0))
        return reads * max(each_ps - self._conversion[0], 0) + longer_ps

    def cost(self, binding: LayerBinding, signal: Vectors | Selection, result: Voltages, /) -> Cost:
        settings, (time_ps, each_j) = self.settings, self._conversion
        service_ps, held_ps, drawn_ps, converters_j, drivers_j = 0, 0, 0, 0.0, 0.0
        for tile in binding.tiles:
            if isinstance(result, LineVoltages):
                drive, job = result.drive, signal.job
                groups = job.tiling.row_groups[tile]
                reads, lines = drive.schedule.reads * groups.reads, groups.driven(job.transposed)
                again = max(drive.schedule.reads / drive.passes, 1)
                if job.transposed:  # Columns are driven again for each group of rows.
                    again *= lines / job.tiling.used_cols[tile]
                conversions = swings = drive.driven[tile] * again
                if drive.sums is not None and not drive.by_width:
                    swings = drive.sums[tile] * again
                if not settings.skip_zeros:
                    conversions = signal.vectors * drive.schedule.reads * lines
            elif isinstance(signal, Selection) and signal.rows_by_tile[tile]:
                reads, conversions = 1, signal.rows_by_tile[tile]
                swings = conversions
            else:
                continue
            service_ps += reads * time_ps
            volts = result.full_scale_v
            if self._is_multiplexed:
                drives = ReadTiming.of(self.context, result, tile).drives
                conversions, swings = conversions * drives, swings * drives
            converters_j += conversions * each_j
            drivers_j += swings * settings.line_capacitance * volts * (settings.supply or volts)
            if self._is_shared or settings.driver_power:
                timing = ReadTiming.of(self.context, result, tile)
                drivers_j += (
                    settings.driver_power * timing.inputs * timing.vectors * timing.driven_s
                )
                held_ps = self._held_ps(timing) if self._is_shared else 0
                service_ps += held_ps
                drawn_ps = to_ps(timing.driven_s)
        split: Split = {"converters": converters_j, "drivers": drivers_j}
        energy_j = converters_j + drivers_j
        return Cost(service_ps, energy_j, early_ps=held_ps, split=split, drawn_ps=drawn_ps)

    @property
    def power_gate(self) -> PowerGate | None:
        return self.context.power_gate("logic", to_ps(self.settings.conversion_time))

    def footprint(self, bindings: Sequence[LayerBinding]) -> Footprint:
        settings, lines = self.settings, periphery.driven_lines(self.context)
        size = lines * self._size
        converters = Footprint(size * settings.area, size * settings.leakage)
        drivers = Footprint(lines * settings.driver_area, lines * settings.driver_leakage)
        return Footprint.of({"converters": converters, "drivers": drivers})
