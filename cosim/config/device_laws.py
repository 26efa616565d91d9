"""The settings of a device part under each law."""

import math
from abc import abstractmethod
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cosim.config.quantities import Number, Seconds, Volts, in_units
from cosim.config.settings import Settings
from cosim.physics.device import Device, Pulse, Waveform
from cosim.physics.filament import PARAMETERS, Filament
from cosim.physics.ohmic import SOFT_BEND, Exponential, Tabulated, bend_of


def _not_zero(voltage_v: float) -> float:
    if abs(voltage_v) < 1e-3:
        raise ValueError("is under 1 mV. Give the voltage of the pulse.")
    return voltage_v


Share = Annotated[Number, Field(ge=0, le=1)]
UpVoltage = Annotated[Volts, Field(lt=0)]
DownVoltage = Annotated[Volts, Field(gt=0)]
Amplitude = Annotated[Volts, AfterValidator(_not_zero)]
Width = Annotated[Seconds, Field(gt=0)]
Siemens = Annotated[float, Field(ge=1e-15, le=1), in_units("S", "10 uS")]
Step = Annotated[Number, Field(ge=1e-9, lt=0.5)]
Pulses = Annotated[Number, Field(ge=1, le=1e9)]
Label = Annotated[Number, Field(ge=-9, le=9)]
Curve = Annotated[tuple[Share, ...], Field(min_length=1, max_length=10_000)]


class LawSettings(Settings):
    range_advice: ClassVar[str]

    read_voltage: Annotated[Volts, Field(gt=0)]
    potentiation_voltage: Amplitude
    potentiation_width: Width
    depression_voltage: Amplitude
    depression_width: Width
    initial_spread: Share = 0.0

    @abstractmethod
    def device(self, d2d: float, p2p: float) -> Device:
        """The device, with these multiples of the part's variation."""

    def _common(self) -> dict[str, Any]:
        up = Pulse(-abs(self.potentiation_voltage), self.potentiation_width)
        down = Pulse(abs(self.depression_voltage), self.depression_width)
        return {
            "read_voltage_v": self.read_voltage,
            "waveform": Waveform(up, down),
            "p2p_lasts": False,
            "initial_state": 0.5,
            "initial_spread": self.initial_spread,
        }


class Varied(Settings):
    """A device parameter, and its standard deviations as shares of its mean."""

    mean: Annotated[Number, Field(gt=0)]
    d2d: Share = 0.0
    p2p: Share = 0.0


class FilamentSettings(LawSettings):
    range_advice = "Raise gamma or lower alpha."

    law: Literal["filament"]
    potentiation_voltage: UpVoltage
    depression_voltage: DownVoltage
    k: Varied
    mu1: Varied
    mu2: Varied
    gamma: Varied
    delta: Varied
    alpha: Varied
    beta: Varied

    def device(self, d2d: float, p2p: float) -> Device:
        parameters: list[Varied] = [getattr(self, name) for name in PARAMETERS]
        return Filament(
            means=tuple(parameter.mean for parameter in parameters),
            d2d_spreads=tuple(parameter.d2d * d2d for parameter in parameters),
            p2p_spreads=tuple(parameter.p2p * p2p for parameter in parameters),
            **self._common(),
        )


class CellSpreads(Settings):
    min_conductance: Share = 0.0
    max_conductance: Share = 0.0
    step: Share = 0.0
    asymmetry: Share = 0.0


class BentCellSpreads(CellSpreads):
    nonlinearity: Share = 0.0


class PulseSpreads(Settings):
    step: Annotated[Number, Field(ge=0, le=1000)] = 0.0
    range: Share = 0.0


class OhmicSettings(LawSettings):
    range_advice = "Put max_conductance above min_conductance."

    min_conductance: Siemens
    max_conductance: Siemens
    voltage_sensitivity: Annotated[Number, Field(ge=0.01, le=100)] = 20.0
    initial_spread: Share = 0.025
    d2d: CellSpreads = Field(default_factory=CellSpreads)
    p2p: PulseSpreads = Field(default_factory=PulseSpreads)

    @abstractmethod
    def _response(self) -> tuple[float, float, float, float]:
        """The rates up and down, in sweeps a pulse, and then the bends."""

    def device(self, d2d: float, p2p: float) -> Device:
        return Exponential(**self._ohmic(d2d, p2p))

    def _ohmic(self, d2d: float, p2p: float) -> dict[str, Any]:
        cell = self.d2d
        bend = cell.nonlinearity if isinstance(cell, BentCellSpreads) else 0.0
        ends = (cell.min_conductance, cell.max_conductance)
        spreads = (*ends, cell.step, cell.asymmetry, cell.asymmetry, bend, bend)
        return {
            **self._common(),
            "means": (self.min_conductance, self.max_conductance, 1.0, *self._response()),
            "d2d_spreads": tuple(spread * d2d for spread in spreads),
            "p2p_spreads": (0.0,) * len(spreads),
            "voltage_sensitivity": self.voltage_sensitivity,
            "step_noise": self.p2p.step * p2p,
            "range_noise": self.p2p.range * p2p,
        }


class ConstantStepSettings(OhmicSettings):
    law: Literal["constant-step"]
    potentiation_step: Step
    depression_step: Step

    def _response(self) -> tuple[float, float, float, float]:
        return self.potentiation_step, self.depression_step, 0.0, 0.0


class SoftBoundsSettings(OhmicSettings):
    """The steps are those at mid-range."""

    law: Literal["soft-bounds"]
    potentiation_step: Step
    depression_step: Step

    def _response(self) -> tuple[float, float, float, float]:
        steps = (self.potentiation_step, self.depression_step)
        up, down = (-math.log1p(-2 * step) / SOFT_BEND for step in steps)
        return up, down, SOFT_BEND, SOFT_BEND


class ExponentialSettings(OhmicSettings):
    """The labels have NeuroSim's signs: a cell that saturates has one above 0 up, below 0 down."""

    law: Literal["exponential"]
    potentiation_pulses: Pulses
    depression_pulses: Pulses
    potentiation_nonlinearity: Label
    depression_nonlinearity: Label
    d2d: BentCellSpreads = Field(default_factory=BentCellSpreads)

    def _response(self) -> tuple[float, float, float, float]:
        bends = bend_of(self.potentiation_nonlinearity), bend_of(-self.depression_nonlinearity)
        return 1 / self.potentiation_pulses, 1 / self.depression_pulses, *bends


class TableSettings(OhmicSettings):
    """The states at evenly spaced pulse counts, from none to a full sweep's."""

    law: Literal["table"]
    potentiation_pulses: Pulses
    depression_pulses: Pulses
    potentiation_states: Curve
    depression_states: Curve

    @model_validator(mode="after")
    def _sweeps_the_range(self) -> Self:
        ways = (
            "potentiation_states must rise from 0 to 1",
            "depression_states must fall from 1 to 0",
        )
        for way, curve in zip(ways, self._progress(), strict=True):
            if (curve[0], curve[-1]) != (0, 1) or any(b <= a for a, b in pairwise(curve)):
                raise ValueError(f"{way}, at every point. `cosim fit` makes such a table.")
        if len(self.potentiation_states) != len(self.depression_states):
            raise ValueError("the two lists of states differ in length. Give as many in each.")
        return self

    def _progress(self) -> tuple[tuple[float, ...], ...]:
        return self.potentiation_states, tuple(1 - state for state in self.depression_states)

    def _response(self) -> tuple[float, float, float, float]:
        return 1 / self.potentiation_pulses, 1 / self.depression_pulses, 0.0, 0.0

    def device(self, d2d: float, p2p: float) -> Device:
        return Tabulated(responses=self._progress(), **self._ohmic(d2d, p2p))


LAWS: dict[str, type[LawSettings]] = {
    "filament": FilamentSettings,
    "constant-step": ConstantStepSettings,
    "soft-bounds": SoftBoundsSettings,
    "exponential": ExponentialSettings,
    "table": TableSettings,
}
