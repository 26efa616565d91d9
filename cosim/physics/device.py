"""What the rest of the simulator needs to know of a memristor."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

EDGE = 1e-3
"""How near to 0 or 1 a state may be aimed. Some laws never reach the ends."""


@dataclass(frozen=True)
class Pulse:
    """A rectangular programming pulse."""

    voltage_v: float
    width_s: float


@dataclass(frozen=True)
class Waveform:
    """The pulses that raise and lower a cell's conductance."""

    up: Pulse
    down: Pulse


@dataclass(frozen=True)
class Device(ABC):
    """A kind of cell, whose state runs from 0 (least conductance) to 1 (most).

    The methods describe the mean device, which is all that a controller can know. The cells of an
    array differ from it by the spreads, which are standard deviations relative to each parameter.
    """

    read_voltage_v: float
    waveform: Waveform
    means: tuple[float, ...]
    d2d_spreads: tuple[float, ...]
    p2p_spreads: tuple[float, ...]
    p2p_lasts: bool
    """Whether the parameters drawn for a pulse also hold for reads, until the next pulse."""
    initial_state: float
    initial_spread: float

    @abstractmethod
    def current_a(self, state: Floats | float, voltage_v: Floats | float) -> Floats:
        """The current through the mean device."""

    @abstractmethod
    def pulsed(self, state: Floats | float, pulses: Floats | float, waveform: Waveform) -> Floats:
        """The mean device's state after so many pulses: up if positive, down if negative."""

    @abstractmethod
    def pulses_to(self, state: Floats, target: Floats, waveform: Waveform) -> Floats:
        """The signed, fractional pulse count that takes the mean device to `target`."""

    @abstractmethod
    def curvature_per_v(self) -> float:
        """A bound on how fast the I-V curve bends: the inverse of its shortest voltage scale."""

    @cached_property
    def constants(self) -> Floats:
        """What the cell kernel needs of an ohmic law, up and down. Empty for the filament."""
        return np.empty((0, 0))

    @cached_property
    def curves(self) -> Floats:
        """(2, points): the responses up and down of a table. Empty for other laws."""
        return np.empty((0, 0))

    @cached_property
    def conductance_range_s(self) -> tuple[float, float]:
        """The mean device's least and greatest conductance at the read voltage (Eq. 5)."""
        low, high = self.current_a(np.array([0.0, 1.0]), self.read_voltage_v) / self.read_voltage_v
        return float(low), float(high)

    @cached_property
    def weight_per_siemens(self) -> float:
        """`a` of Eq. 5: weight = a * conductance - b."""
        low, high = self.conductance_range_s
        return 2 / (high - low)

    @cached_property
    def weight_offset(self) -> float:
        """`b` of Eq. 5, divided by the range so that the two ends map to -1 and +1."""
        low, high = self.conductance_range_s
        return (high + low) / (high - low)

    def nominal_steps(self, waveform: Waveform) -> tuple[float, float]:
        """How far one pulse up, and one down, moves a weight of zero. Both are positive."""
        up, down = self.pulsed(0.5, np.array([1.0, -1.0]), waveform)
        return float(2 * up - 1), float(1 - 2 * down)
