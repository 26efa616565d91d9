"""What a technology puts between a DAC and its line: an amplifier for a voltage, or a switch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from cosim.circuits import converters, drivers
from cosim.circuits.amplifier import ASSUMED_AMPLIFIER, Amplifier, HeldLine, tolerated_loss
from cosim.circuits.drivers import CircuitCost
from cosim.config.quantities import Farads, Joules, Seconds, SquareMetres, Volts, Watts, si
from cosim.hardware.array.lines import LineSignal
from cosim.hardware.block import CostOnly, Problems
from cosim.hardware.context import Context
from cosim.hardware.job import Datapath
from cosim.hardware.read import periphery
from cosim.hardware.read.input_range import InputRangeSettings
from cosim.hardware.read.periphery import SeriesOhms

DERIVED: dict[str, str | None] = {
    "supply": drivers.ASSUMED_DROPOUT,
    **dict.fromkeys(("driver_power", "output_resistance", "driver_noise"), ASSUMED_AMPLIFIER),
    **dict.fromkeys(("line_capacitance", "driver_energy", "driver_area", "driver_leakage")),
    **dict.fromkeys(("conversion_time", "conversion_energy", "area", "leakage")),
}


class DriverSettings(InputRangeSettings):
    drive: Literal["amplitude", "bit-serial", "pulse-width"] = "amplitude"
    """Whether a value is a voltage, its bits in turn, or a share of the read at full voltage."""
    time_step: Seconds = 0.0
    """The time of one step of a pulse-width drive. A read lasts at least 2^bits - 1 of them."""
    voltage: Annotated[Volts, Field(gt=0)] = 0.1
    """The full scale."""
    supply: Annotated[Volts, Field(ge=0)] = 0.0
    """The rail that gives the array's charge, or 0 for drivers that lose nothing."""
    line_capacitance: CostOnly[Farads] = 0.0
    """The capacitance that each swing of a line charges."""
    driver_energy: CostOnly[Joules] = 0.0
    """The energy of a line's driver in each conversion."""
    driver_power: CostOnly[Watts] = 0.0
    """The power of a line's driver while the cells conduct. It is the amplifier's bias."""
    driver_stages: Literal[1, 2] = 2
    """Whether that amplifier is a differential pair alone, or a pair and a source follower."""
    output_resistance: SeriesOhms = 0.0
    """What finite gain and incomplete settling put in series with the line of each plane."""
    driver_noise: Annotated[Volts, Field(ge=0, le=10)] = 0.0
    """The standard deviation of a line's voltage, over a read."""
    driver_area: CostOnly[SquareMetres] = 0.0
    """The area of a line's driver."""
    driver_leakage: CostOnly[Watts] = 0.0
    """The leakage of a line's driver."""


@dataclass(frozen=True)
class DriverCircuit:
    """The driver of one line of the bank `name`. A pair of cells has one for each plane."""

    name: str
    settings: DriverSettings
    context: Context

    @property
    def _line(self) -> LineSignal:
        """The sensed line, whose read the driver must keep up with."""
        return LineSignal.first_of(self.context)

    @property
    def has_amplifier(self) -> bool:
        return self.settings.drive == "amplitude" and self.context.technology is not None

    @property
    def _rail_v(self) -> float:
        technology = self.context.array.technology
        least_v = technology.amplifier_v if self.has_amplifier else technology.supply_v
        return drivers.rail_v(self.settings.voltage, least_v)

    @cached_property
    def _held(self) -> HeldLine:
        """The amplifier on its line. Unless its power is given, it has the least that will do."""
        settings, context, line = self.settings, self.context, self._line
        power_w = 0.0 if "driver_power" in context.derived else settings.driver_power
        bias_a = power_w / context.interface.array.planes / (settings.supply or self._rail_v)
        amplifier = Amplifier(context.array.technology, bias_a, settings.driver_stages)
        driven = periphery.driven_line(context)
        held = HeldLine(amplifier, driven.cell_siemens, driven.farads, drives=True)
        if bias_a:
            return held
        bits = line.sensing.resolution
        most_a = 2 * held.siemens * settings.voltage  # Every cell may have twice the mean.
        return held.sized(tolerated_loss(bits), bits, line.pulse_s, most_a)

    @property
    def reach(self) -> float:
        """The share of full scale at which the amplifier's current runs out, or else 1."""
        if not self.has_amplifier:
            return 1.0
        held = self._held
        full_a = held.gain * held.siemens * self.settings.voltage
        return min(held.amplifier.most_driven_a / full_a, 1.0)

    def derived(self) -> dict[str, float]:
        """A voltage needs an amplifier, and a pulse a switch. A word line has its own buffer."""
        settings, array, line = self.settings, self.context.array, self._line
        technology, planes = array.technology, self.context.interface.array.planes
        driven, driver, figures = periphery.driven_line(self.context), CircuitCost(), {}
        if self.has_amplifier:
            held, driver = self._held, CircuitCost(area_m2=self._held.area_m2)
            figures = {
                "driver_power": planes * held.amplifier.bias_a * (settings.supply or self._rail_v),
                "output_resistance": held.series_ohms(line.pulse_s),
                "driver_noise": math.sqrt(held.variance(line.mean_s)),
            }
        elif not line.sensing.feeds_cells:
            family = technology.transistor(settings.voltage)
            driver = drivers.switch(family, family.width_m(driven.terminal_ohms))
        word = converters.latched_bit(technology, 1 if settings.bits == "ideal" else settings.bits)
        return dict.fromkeys(DERIVED, 0.0) | {
            "supply": self._rail_v,
            "line_capacitance": 0.0 if line.sensing.feeds_cells else planes * driven.charged_f,
            "driver_energy": planes * driver.energy_j,
            "driver_area": planes * driver.area_m2,
            "driver_leakage": planes * driver.leakage_w,
            "conversion_time": word.time_s,
            "conversion_energy": word.energy_j,
            "area": word.area_m2,
            "leakage": word.leakage_w,
            **figures,
        }

    def problems(self) -> Problems:
        settings = self.settings
        if settings.changed("driver_stages") and not self.has_amplifier:
            yield "driver_stages", "applies only to drive: amplitude, with a technology. Remove it."
        if "conversion_energy" in self.context.derived and settings.drive != "bit-serial":
            fix = "Use the part capacitive-8bit or pulse-width-8bit."
            yield "drive", f"must be bit-serial for a part whose figures are derived. {fix}"
        line = self._line
        if line.sensing.feeds_cells and line.datapath is not Datapath.VERIFY:
            why = f"since the front_end, a {line.sensing.circuit}, takes inputs on the word lines"
            if settings.drive == "amplitude":
                fix = "Use the part switch, or a front_end of the part tia."
                yield "drive", f"cannot be amplitude, {why}. {fix}"

    def limits(self) -> Iterator[str]:
        settings, key, line = self.settings, f"hardware.{self.name}", self._line
        technology = self.context.array.technology
        if self.has_amplifier:
            bits, power_w = line.sensing.resolution, settings.driver_power
            yield from periphery.amplifier_limits(
                key, "driver_power", power_w, self._held, bits, line.pulse_s
            )
            errors = "output_resistance", "driver_noise"
            yield from periphery.error_limits(key, settings, self.derived(), errors)
        yield from periphery.error_limits(key, settings, self.derived(), ["line_capacitance"])
        allows = f"and {technology.node_nm:.0f} nm allows no less than"
        least_s = converters.least_conversion_s(technology)
        if settings.conversion_energy and settings.conversion_time < least_s:
            yield (
                f"{key}.conversion_time is {si(settings.conversion_time, 's')}, {allows} "
                f"{si(1.005 * least_s, 's')}. Raise it."
            )
        if settings.drive == "pulse-width" and settings.bits != "ideal":
            step_s = line.pulse_s / (2**settings.bits - 1)
            if step_s < (least_s := converters.least_step_s(technology)):
                yield (
                    f"The pulses of {self.name} have steps of {si(step_s, 's')}, {allows} "
                    f"{si(1.005 * least_s, 's')}. Raise {key}.time_step, or lower its bits."
                )
        if settings.supply < settings.voltage + drivers.DROPOUT_V * self.has_amplifier - 1e-9:
            least_v = settings.voltage + drivers.DROPOUT_V * self.has_amplifier
            yield (
                f"{key}.supply is {si(settings.supply, 'V')}, and its drivers need "
                f"{si(least_v, 'V')}. Raise it, or remove it."
            )
