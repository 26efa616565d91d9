"""Ohmic cells that follow a pulse response: an exponential one, or a table.

A response gives `progress`, the share of the range covered since the end that its pulses leave,
against `position`, the share of a full sweep's pulses. A constant step is the exponential response
with no bend, and soft bounds are the one with so much bend that it never arrives.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.physics.device import EDGE, Device, Floats, Waveform

LOW, HIGH, GAIN, RATE, BEND = 0, 1, 2, 3, 5
"""Places in `means`: both conductances, a factor on both rates, then the rates (sweeps a pulse) and
the bends, each up and then down."""

SOFT_BEND = 40.0
"""A bend at which 1 - exp(-bend) is 1 in float64."""

LEAST_BEND = 1e-9
LARGEST_EXPONENT = 200.0

_GAP_PER_LABEL = 0.07 * math.sqrt(2)


def exponential(position: Floats | float, bend: float) -> Floats:
    """(1 - exp(-bend position)) / (1 - exp(-bend)). NeuroSim's A is the pulse count over `bend`."""
    if abs(bend) < LEAST_BEND:
        return np.asarray(position, np.float64)
    return np.asarray(np.expm1(-bend * np.asarray(position)) / math.expm1(-bend), np.float64)


def label_of(bend: float) -> float:
    """NeuroSim's nonlinearity label: the curve's distance from the diagonal, in units of 0.07."""
    size = abs(bend)
    if size < 1e-4:
        return bend / 8 / _GAP_PER_LABEL
    farthest = math.log(size / -math.expm1(-size)) / size
    return math.copysign(float(exponential(farthest, size)) - farthest, bend) / _GAP_PER_LABEL


def bend_of(label: float) -> float:
    """The inverse of `label_of`, by bisection."""
    low, high = 0.0, LARGEST_EXPONENT if label else 0.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if label_of(middle) < abs(label) else (low, middle)
    return math.copysign(high, label)


@dataclass(frozen=True)
class Ohmic(Device):
    """Conductance is linear in the state. P2P variation is noise on the state, not on `means`."""

    voltage_sensitivity: float
    """S in the speed of switching, sinh(S V / the device's own V)."""
    step_noise: float
    """The standard deviation of a step, as a share of it."""
    range_noise: float
    """A further standard deviation for each of the device's own pulses, as a share of the range."""

    @abstractmethod
    def progress(self, position: Floats, side: int) -> Floats:
        """The response up (side 0) or down (side 1), for positions from 0 to 1."""

    @abstractmethod
    def position(self, progress: Floats, side: int) -> Floats:
        """The inverse of `progress`."""

    @cached_property
    def constants(self) -> Floats:
        noise = (self.voltage_sensitivity, self.step_noise, self.range_noise)
        pulses = (self.waveform.up, self.waveform.down)
        return np.array([(pulse.voltage_v, pulse.width_s, *noise) for pulse in pulses])

    def current_a(self, state: Floats | float, voltage_v: Floats | float) -> Floats:
        low, high = self.means[LOW], self.means[HIGH]
        return np.asarray((low + (high - low) * state) * voltage_v, np.float64)

    def curvature_per_v(self) -> float:
        return 0.0

    def rate(self, waveform: Waveform, side: int) -> float:
        """How far one pulse advances the position."""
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


@dataclass(frozen=True)
class Exponential(Ohmic):
    def progress(self, position: Floats, side: int) -> Floats:
        return exponential(position, self.means[BEND + side])

    def position(self, progress: Floats, side: int) -> Floats:
        bend = self.means[BEND + side]
        if abs(bend) < LEAST_BEND:
            return progress
        with np.errstate(divide="ignore"):
            return np.minimum(-np.log1p(progress * math.expm1(-bend)) / bend, 1.0)


@dataclass(frozen=True)
class Tabulated(Ohmic):
    responses: tuple[tuple[float, ...], ...]
    """The progress up, and down, at as many evenly spaced positions. Each rises from 0 to 1."""

    @cached_property
    def curves(self) -> Floats:
        return np.array(self.responses)

    def progress(self, position: Floats, side: int) -> Floats:
        curve = self.curves[side]
        return np.asarray(np.interp(position, np.linspace(0, 1, len(curve)), curve))

    def position(self, progress: Floats, side: int) -> Floats:
        curve = self.curves[side]
        return np.asarray(np.interp(progress, curve, np.linspace(0, 1, len(curve))))
