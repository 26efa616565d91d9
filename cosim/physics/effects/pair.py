"""What a controller can expect of a weight's cells: of one mean device, or of a pair of them."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cosim.physics.device import Device, Floats, Waveform


@dataclass(frozen=True)
class Pair:
    """The methods of `Device`, for a state of (weight + 1) / 2.

    A read gives only the difference, so the cells are taken to lie evenly about the middle.
    """

    device: Device

    def pulsed(self, state: Floats | float, pulses: Floats | float, waveform: Waveform) -> Floats:
        negative = self.device.pulsed(1 - state, -pulses, waveform)
        return (self.device.pulsed(state, pulses, waveform) + 1 - negative) / 2

    def pulses_to(self, state: Floats, target: Floats, waveform: Waveform) -> Floats:
        """Each cell is taken to move at the mean pace at which it would get there alone."""
        positive = self.device.pulses_to(state, target, waveform)
        negative = -self.device.pulses_to(1 - state, 1 - target, waveform)
        total = positive + negative
        return np.asarray(2 * positive * negative / np.where(total, total, 1))

    def nominal_steps(self, waveform: Waveform) -> tuple[float, float]:
        step = sum(self.device.nominal_steps(waveform)) / 2
        return step, step


Response: TypeAlias = Device | Pair
