"""What senses a tile's lines: an amplifier that holds them, a sampler, or a precharge."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from cosim.circuits import noise, sensing
from cosim.circuits.amplifier import (
    ASSUMED_AMPLIFIER,
    CAPACITOR_F_PER_M2,
    Amplifier,
    HeldLine,
    tolerated_loss,
)
from cosim.circuits.drivers import CircuitCost, switch
from cosim.circuits.lines import charging_j
from cosim.config.quantities import Joules, Seconds, SquareMetres, Watts, in_units, si
from cosim.hardware.array.lines import LineSignal, NoiseAmperes, ReadTiming
from cosim.hardware.block import Block, BlockSettings, CostOnly, Ports, Problems, Published, Scope
from cosim.hardware.context import Footprint
from cosim.hardware.interface import FrontEndParams, SenseCircuit
from cosim.hardware.job import Datapath, Flaw
from cosim.hardware.read import periphery
from cosim.hardware.read.periphery import SeriesOhms
from cosim.hardware.signals import Currents, LineCurrents
from cosim.kernel.ports import In, LayerBinding, Out
from cosim.kernel.time import to_ps
from cosim.kernel.transaction import Cost
from cosim.physics.device import Device

_AMPLIFIED = ("tia", "integrator", "clamp", "conveyor")
"""The circuits in which an amplifier holds the line."""
_INTEGRATING = ("integrator", "conveyor")


class FrontEndSettings(BlockSettings):
    """The figures are those of one circuit."""

    per: Scope = "tile"
    """There is always one bank for each tile."""
    circuit: SenseCircuit = "tia"
    """What senses a line. With `clamp`, `conveyor` and `precharge`, inputs are on word lines."""
    multiplexed: CostOnly[bool] = False
    """Whether each ADC has one circuit, behind its multiplexer, so that each turn takes a read."""
    stages: Literal[1, 2] = 2
    """Whether the amplifier is a differential pair alone, or a regulated cascode."""
    power: CostOnly[Watts] = 0.0
    """The power that the circuit draws while its tile is busy. It is the amplifier's bias."""
    input_resistance: SeriesOhms = 0.0
    """What finite gain and incomplete settling put in series with the line of each plane."""
    full_scale: Annotated[float, Field(ge=0, le=100), in_units("A", "50 uA")] = 0.0
    """The current at which the circuit clips, or 0 if it never does."""
    read_energy: CostOnly[Joules] = 0.0
    """The energy of each read."""
    cycle_time: CostOnly[Seconds] = 0.0
    """The time of each sample."""
    cycle_energy: CostOnly[Joules] = 0.0
    """The energy of each sample."""
    reset_time: CostOnly[Seconds] = 0.0
    """The time of the reset after each conversion."""
    reset_energy: CostOnly[Joules] = 0.0
    """The energy of that reset."""
    noise: NoiseAmperes = 0.0
    """The standard deviation of the current that the circuit adds to a read."""
    area: CostOnly[SquareMetres] = 0.0
    """The circuit's area."""
    leakage: CostOnly[Watts] = 0.0
    """The circuit's leakage."""


class FrontEnd(Block[FrontEndSettings]):
    """A front end clips. The tile adds its `noise`, and solves the array with its resistance."""

    kind = "front_end"
    ports: ClassVar[Ports] = {"in": In(Currents), "out": Out(Currents)}
    settings_type = FrontEndSettings
    scopes = ("tile",)
    scales_as = "converter"
    counts_as = "sensing"
    derives: ClassVar[Mapping[str, str | None]] = {
        **dict.fromkeys(("power", "cycle_time", "noise", "input_resistance"), ASSUMED_AMPLIFIER),
        **dict.fromkeys(("read_energy", "cycle_energy", "reset_time", "reset_energy", "leakage")),
        "full_scale": periphery.ASSUMED_RANGE,
        "area": sensing.ASSUMED_CAPACITOR,
    }

    @classmethod
    def publishes(
        cls, settings: FrontEndSettings, device: Device, datapaths: frozenset[Datapath]
    ) -> Published:
        times_s = settings.cycle_time, settings.reset_time
        errors = settings.noise, settings.input_resistance, settings.full_scale
        for datapath in datapaths:
            yield FrontEndParams(
                settings.circuit, *times_s, *errors, settings.multiplexed, datapath=datapath
            )

    def cost_only(self) -> set[str]:
        """Under a technology, the bias sets the amplifier's errors."""
        return super().cost_only() - ({"power"} if self.context.technology else set())

    @cached_property
    def _line(self) -> LineSignal:
        return periphery.sizing_line(self.context)

    def _given(self, name: str) -> float:
        """Return a figure that the part or the user has set, or 0 if it is left to derive."""
        return 0.0 if name in self.context.derived else float(getattr(self.settings, name))

    @cached_property
    def _range_a(self) -> float:
        """The current for which the feedback resistor, or the capacitor, fills the swing."""
        return self._given("full_scale") or periphery.widest_range_a(self._line)

    @cached_property
    def _held(self) -> HeldLine:
        """The amplifier on its line. Unless its power is given, it has the least that will do."""
        line, settings, technology = self._line, self.settings, self.context.array.technology
        siemens, farads = periphery.load_of(line)
        carried_a = siemens * line.voltage_v / 2 if line.sensing.feeds_cells else 0.0
        bias_a = self._given("power") / technology.amplifier_v
        held = HeldLine(Amplifier(technology, bias_a, settings.stages, carried_a), siemens, farads)
        if bias_a:
            return held
        bits = line.sensing.resolution
        return held.sized(tolerated_loss(bits), bits, line.pulse_s, self._range_a)

    def derived_figures(self) -> Mapping[str, float]:
        by_circuit = {"voltage": self._sampler, "precharge": self._precharge}
        figures = by_circuit.get(self.settings.circuit, self._amplifier)()
        return dict.fromkeys(self.derives, 0.0) | figures

    def _amplifier(self) -> dict[str, float]:
        """An integrator waits for its last charge. The others are read when the pulse ends."""
        technology, line, held = self.context.array.technology, self._line, self._held
        bits, waited_s, store = line.sensing.resolution, line.pulse_s, CircuitCost()
        variance_a2, figures = held.variance(line.mean_s), {}
        if self.settings.circuit in _INTEGRATING:
            store, stored_a2 = self._capacitor()
            variance_a2 += stored_a2
            figures = {"cycle_time": held.settling_s(bits)}
            waited_s += self._given("cycle_time") or figures["cycle_time"]
            if self.context.interface.drive.sums_bits:  # A twin takes half the charge each cycle.
                figures["cycle_time"] += store.time_s
                figures["cycle_energy"] = store.energy_j
                store += CircuitCost(area_m2=store.area_m2, leakage_w=store.leakage_w)
        else:
            variance_a2 += sensing.feedback_noise_a2(technology, line.full_scale_a, line.mean_s)
        if line.sensing.feeds_cells and self.settings.multiplexed:
            figures["read_energy"] = charging_j(held.farads, line.voltage_v, technology.supply_v)
        return figures | {
            "power": held.amplifier.bias_a * technology.amplifier_v,
            "input_resistance": held.series_ohms(waited_s) * self.context.interface.array.planes,
            "full_scale": min(self._range_a, held.amplifier.most_sensed_a),
            "reset_time": store.time_s,
            "reset_energy": store.energy_j,
            "noise": math.sqrt(variance_a2),
            "area": held.area_m2 + store.area_m2,
            "leakage": store.leakage_w,
        }

    def _capacitor(self) -> tuple[CircuitCost, float]:
        """Return the cost of what gathers a read's charge, and its noise as a line's current.

        An integrator takes all of the charge. A conveyor's mirror passes only what its capacitor
        holds, and its ratio magnifies the noise of both.
        """
        technology, line = self.context.array.technology, self._line
        bits, used_a = line.sensing.resolution, min(line.full_scale_a, self._range_a)
        whole_f, built_f = (
            sensing.integrating_f(technology, own_a, line.pulse_s)
            for own_a in (used_a, self._range_a)
        )
        ratio, variance_a2 = 1.0, 0.0
        if self.settings.circuit == "conveyor":
            ratio = max(whole_f / sensing.mirrored_f(technology, bits), 1.0)
            variance_a2 = ratio * noise.shot_a2(used_a, line.pulse_s)
        store = sensing.capacitor(technology, whole_f / ratio, bits, line.pulse_s / 4)
        store += CircuitCost(area_m2=(built_f - whole_f) / ratio / CAPACITOR_F_PER_M2)
        variance_a2 += ratio * sensing.reset_noise_a2(technology, whole_f, line.pulse_s)
        return store, variance_a2

    def _sampler(self) -> dict[str, float]:
        """A pair moves each sample's charge to a second capacitor. It does not load the line."""
        technology, line = self.context.array.technology, self._line
        bits, amplifier = line.sensing.resolution, Amplifier.holding(technology, 0.0)
        if power_w := self._given("power"):
            amplifier = Amplifier(technology, power_w / technology.amplifier_v)
        farads = sensing.holding_f(technology, line.full_scale_a / line.siemens, bits)
        store, line_f = sensing.capacitor(technology, farads, bits), periphery.load_of(line)[1]
        volts2 = sum(noise.sampled_v2(own, technology.temperature_k) for own in (farads, line_f))
        return {
            "power": amplifier.bias_a * technology.amplifier_v,
            "cycle_time": store.time_s + amplifier.settling_s(2 * farads, bits),
            "cycle_energy": store.energy_j,
            "reset_time": store.time_s,
            "reset_energy": store.energy_j,
            "noise": math.sqrt(volts2) * line.siemens,
            "area": amplifier.area_m2 + 2 * store.area_m2,
            "leakage": 2 * store.leakage_w,
        }

    def _precharge(self) -> dict[str, float]:
        """The line is charged while it settles, and the tile books what its cells then take.

        The rest of the line's charge is lost after the read. An added capacitor keeps its own.
        """
        technology, line = self.context.array.technology, self._line
        fall, family = periphery.discharge(line), technology.transistor(line.voltage_v)
        time_constant_s = line.pulse_s / ((line.sensing.resolution + 1) * math.log(2))
        own = switch(family, family.width_m(time_constant_s / fall.farads))
        lost_j = charging_j(fall.line_f, line.voltage_v * fall.left**0.5, technology.supply_v)
        noise_v = math.sqrt(noise.sampled_v2(fall.farads, technology.temperature_k)) * fall.left
        return {
            "read_energy": lost_j + own.energy_j,
            "noise": noise_v / fall.ohms,
            "area": own.area_m2 + (fall.farads - fall.line_f) / CAPACITOR_F_PER_M2,
            "leakage": own.leakage_w,
        }

    def problems(self) -> Problems:
        settings, interface = self.settings, self.context.interface
        circuit, has_technology = settings.circuit, self.context.technology is not None
        if settings.changed("stages") and not (has_technology and circuit in _AMPLIFIED[:2]):
            yield "stages", "applies only to a tia or an integrator, with a technology. Remove it."
        if has_technology and circuit == "precharge" and self._given("power"):
            yield "power", "applies only to an amplifier, and a precharge has none. Remove it."
        if self._line.sensing.feeds_cells and interface.array.access_drop is None:
            needs = "since the cells have no word lines to take the inputs"
            yield "circuit", f"cannot be {circuit}, {needs}. Use the part tia, or a 1t1r tile."

    def exceeded_limits(self) -> Iterator[str]:
        key, settings, line = f"hardware.{self.name}", self.settings, self._line
        if settings.circuit in _AMPLIFIED and (settings.power or not settings.read_energy):
            pulse_s = line.pulse_s if settings.circuit not in _INTEGRATING else math.inf
            bits = line.sensing.resolution
            yield from periphery.amplifier_limits(
                key, "power", settings.power, self._held, bits, pulse_s
            )
        if self._given("full_scale") > self._limit_a * 1.001:
            yield (
                f"{key}.full_scale is {si(settings.full_scale, 'A')}, and the limit is the "
                f"{si(self._limit_a, 'A')} that its bias carries. Raise {key}.power, or remove it."
            )
        if self.derived_figures()["full_scale"] and not settings.full_scale:
            yield f"{key}.full_scale is 0, and every amplifier clips somewhere. Remove it."
        least = self.derived_figures()
        yield from periphery.error_limits(key, settings, least, ("noise", "input_resistance"))
        if line.sensing.feeds_cells and self.context.reads_backward:
            yield (
                f"{self.name} takes its inputs on the word lines, so the array cannot be read "
                f"backward. Set {key}.part to tia, or do not train this chip."
            )

    def uncosted_work(self) -> Iterator[str]:
        own = self.settings
        if not (own.power or own.read_energy or own.cycle_energy or own.reset_energy):
            yield f"The work of {self.name} takes no energy, as its power is 0."

    @cached_property
    def _limit_a(self) -> float:
        """The current at which the swing, or the amplifier's output stage, runs out."""
        limit_a = self.settings.full_scale or math.inf
        if self.context.technology is None or self.settings.circuit not in _AMPLIFIED:
            return limit_a
        return min(limit_a, self._held.amplifier.most_sensed_a)

    def limit(self, signal: LineCurrents) -> float:
        """Return the size, in weights, beyond which currents are clipped."""
        return math.inf if Flaw.SATURATION in signal.job.muted else self._limit_a / signal.unit_a

    def transform(self, port: str, signal: Currents, /) -> tuple[str, Currents]:
        if not isinstance(signal, LineCurrents) or math.isinf(self._limit_a):
            return "out", signal
        top, offsets = np.float32(self.limit(signal)), signal.offsets
        lowest, highest = (-top, top) if offsets is None else (-top - offsets, top - offsets)
        return "out", replace(signal, weights=self.backend.xp.clip(signal.weights, lowest, highest))

    def cost(self, binding: LayerBinding, signal: Currents, result: Currents, /) -> Cost:
        settings, timing = self.settings, ReadTiming.of(self.context, signal, binding.tiles[0])
        schedule = timing.schedule
        line_j = (
            settings.power * timing.busy_s / timing.turns
            + settings.read_energy * schedule.reads
            + settings.cycle_energy * schedule.cycles
            + settings.reset_energy * len(schedule.dropped)
        )
        energy_j = line_j * timing.outputs * timing.vectors
        return Cost(to_ps(timing.front_s), energy_j, drawn_ps=to_ps(timing.busy_s))

    def footprint(self, bindings: Sequence[LayerBinding]) -> Footprint:
        lines = periphery.sensed_lines(self.context)
        return Footprint(lines * self.settings.area, lines * self.settings.leakage)
