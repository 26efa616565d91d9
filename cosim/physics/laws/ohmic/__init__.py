"""The base of the ohmic laws, whose cells follow a response curve as they are pulsed.

A sweep is the train of pulses that takes a cell across its range. A response gives `progress`, the
share of the range covered so far, against `position`, the share of the sweep's pulses given.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from cosim.config.device import Share, Siemens
from cosim.config.quantities import Number
from cosim.config.settings import Settings
from cosim.physics.device import EDGE, LARGEST_EXPONENT, Device, Waveform
from cosim.physics.device_settings import DeviceSettings
from cosim.physics.law import Cell, defines
from cosim.physics.types import Array, Floats

LOW, HIGH, GAIN, RATE, BEND = 0, 1, 2, 3, 5
"""Indices into `means`: both conductances, a factor on both rates, the rates in sweeps for each
pulse, and the bends. Rates and bends come up first, and then down.
"""

LEAST_BEND = 1e-9
PURE_EXPONENTIAL = 18.0
"""From here on, sinh(x) is exp(x) / 2 to the last digit."""

Pulses = Annotated[Number, Field(ge=1, le=1e9)]


class CellSpreads(Settings):
    """Device-to-device variation, as relative standard deviations."""

    min_conductance: Share = 0.0
    """The spread of the least conductance."""
    max_conductance: Share = 0.0
    """The spread of the greatest conductance."""
    step: Share = 0.0
    """The spread of the speed of both directions together."""
    asymmetry: Share = 0.0
    """The spread of the speed of each direction on its own."""


class PulseSpreads(Settings):
    """Pulse-to-pulse variation, as standard deviations."""

    step: Annotated[Number, Field(ge=0, le=1000)] = 0.0
    """The noise on each step, as a share of that step."""
    range: Share = 0.0
    """The noise that each pulse adds to the state, as a share of the range."""


class OhmicSettings(DeviceSettings):
    range_advice = "Put max_conductance above min_conductance."
    signed = False

    min_conductance: Siemens
    """The conductance at state 0."""
    max_conductance: Siemens
    """The conductance at state 1."""
    voltage_sensitivity: Annotated[Number, Field(ge=0.01, le=100)] = 20.0
    """S in the speed of switching, sinh(S V / V0), where V0 is the part's own pulse voltage."""
    d2d: CellSpreads = Field(default_factory=CellSpreads)
    """The variation between cells."""
    p2p: PulseSpreads = Field(default_factory=PulseSpreads)
    """The variation between pulses."""

    @abstractmethod
    def response(self) -> tuple[float, float, float, float]:
        """Return the rates up and down, in sweeps for each pulse, and then the two bends."""


@dataclass(frozen=True)
class Ohmic(Device):
    """Conductance is linear in the state. P2P variation is noise on the state, not on `means`."""

    parameters = ("low", "high", "gain", "rate_up", "rate_down", "bend_up", "bend_down")
    mean_only = (*Device.mean_only, "progress", "position", "rate")

    voltage_sensitivity: float
    """S in the speed of switching, sinh(S V / the device's own V)."""
    step_noise: float
    """The standard deviation of a step, as a share of it."""
    range_noise: float
    """A further standard deviation for each of the device's own pulses, as a share of the range."""

    @classmethod
    def _fields(cls, settings: Any, d2d: float, p2p: float) -> dict[str, Any]:
        fields, cell = super()._fields(settings, d2d, p2p), settings.d2d
        bend = getattr(cell, "nonlinearity", 0.0)
        ends = (cell.min_conductance, cell.max_conductance)
        spreads = (*ends, cell.step, cell.asymmetry, cell.asymmetry, bend, bend)
        means = (settings.min_conductance, settings.max_conductance, 1.0, *settings.response())
        noise_is_ours = cls.pulse_noise is Ohmic.pulse_noise
        return fields | {
            "means": means + fields["means"],
            "d2d_spreads": tuple(spread * d2d for spread in spreads) + fields["d2d_spreads"],
            "p2p_spreads": (0.0,) * len(spreads) + fields["p2p_spreads"],
            "voltage_sensitivity": settings.voltage_sensitivity,
            "step_noise": settings.p2p.step * (p2p if noise_is_ours else 1.0),
            "range_noise": settings.p2p.range * (p2p if noise_is_ours else 1.0),
            "noise_scale": 1.0 if noise_is_ours else p2p,
        }

    @abstractmethod
    def along(self, xp: Any, cell: Cell, progress: Array, advance: Array, up: Array) -> Array:
        """Return each cell's progress after its position grows by `advance`, which is at most 1."""

    def current(self, xp: Any, cell: Cell, state: Array, voltage_v: Array) -> Array:
        return (cell.low + (cell.high - cell.low) * state) * voltage_v

    def dose(self, xp: Any, voltage_v: Array, width_s: Array) -> Array:
        """Return how many of the device's own pulses a pulse counts as."""
        up, own, full = voltage_v < 0, self.waveform, self.voltage_sensitivity
        drive = full * voltage_v / xp.where(up, own.up.voltage_v, own.down.voltage_v)
        speed = xp.exp(xp.minimum(drive - full, LARGEST_EXPONENT))
        speed *= xp.expm1(-2 * drive) / math.expm1(-2 * full)
        return speed * width_s / xp.where(up, own.up.width_s, own.down.width_s)

    def pulse(
        self, xp: Any, cell: Cell, state: Array, voltage_v: Array, width_s: Array
    ) -> tuple[Array, Array]:
        """Move each cell along its response, and find the energy by Simpson's rule."""
        if defines(type(self), "state_rate"):
            return super().pulse(xp, cell, state, voltage_v, width_s)
        up = voltage_v < 0
        rate = cell.gain * xp.where(up, cell.rate_up, cell.rate_down)
        advance, start = self.dose(xp, voltage_v, width_s) * rate, xp.where(up, state, 1 - state)
        reached = (
            self.along(xp, cell, start, xp.minimum(share * advance, 1.0), up) for share in (0.5, 1)
        )
        middle, end = (state + xp.where(up, to - start, start - to) for to in reached)
        first, second, last = (self.current(xp, cell, at, voltage_v) for at in (state, middle, end))
        return end, voltage_v * width_s * (first + 4 * second + last) / 6

    def pulse_noise(
        self, xp: Any, cell: Cell, state: Array, voltage_v: Array, width_s: Array, step: Array
    ) -> Array:
        of_range = self.range_noise**2 * self.dose(xp, voltage_v, width_s)
        return xp.sqrt((self.step_noise * step) ** 2 + of_range)

    @abstractmethod
    def progress(self, position: Floats, side: int) -> Floats:
        """Return the mean response up (side 0) or down (side 1), at positions from 0 to 1."""

    @abstractmethod
    def position(self, progress: Floats, side: int) -> Floats:
        """Return the position at which the mean device has made this progress."""

    @cached_property
    def constants(self) -> Floats:
        noise = (self.voltage_sensitivity, self.step_noise, self.range_noise)
        pulses = (self.waveform.up, self.waveform.down)
        return np.array([(pulse.voltage_v, pulse.width_s, *noise) for pulse in pulses])

    def current_a(self, state: Floats | float, voltage_v: Floats | float) -> Floats:
        low, high = self.means[LOW], self.means[HIGH]
        return np.asarray((low + (high - low) * state) * voltage_v, np.float64)

    def read_terms(self, voltage_v: float) -> int | None:
        return 1

    def rate(self, waveform: Waveform, side: int) -> float:
        """Return how far one pulse advances the position."""
        pulse, own = ((each.up, each.down)[side] for each in (waveform, self.waveform))
        full = self.voltage_sensitivity
        drive = full * abs(pulse.voltage_v / own.voltage_v)
        speed = math.exp(min(drive - full, LARGEST_EXPONENT))
        speed *= math.expm1(-2 * drive) / math.expm1(-2 * full)
        return self.means[RATE + side] * speed * pulse.width_s / own.width_s

    def pulsed(self, state: Floats | float, pulses: Floats | float, waveform: Waveform) -> Floats:
        def moved(start: Floats, side: int) -> Floats:
            position = self.position(start, side) + np.abs(pulses) * self.rate(waveform, side)
            return self.progress(np.minimum(position, 1), side)

        state = np.asarray(state, np.float64)
        return np.where(np.asarray(pulses) > 0, moved(state, 0), 1 - moved(1 - state, 1))

    def pulses_to(self, state: Floats, target: Floats, waveform: Waveform) -> Floats:
        start = np.clip(state, EDGE, 1 - EDGE)
        end = np.clip(start + (target - state), EDGE, 1 - EDGE)
        up = (self.position(end, 0) - self.position(start, 0)) / self.rate(waveform, 0)
        down = (self.position(1 - start, 1) - self.position(1 - end, 1)) / self.rate(waveform, 1)
        return np.where(end > start, up, down)
