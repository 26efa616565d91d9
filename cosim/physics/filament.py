"""The filament device of Wang, Wu, Zhang, Tian and Shi (Eqs. 1 and 2).

    d(omega)/dt = (1 - omega)^2 k (exp(-mu1 V) - exp(mu2 V))    for V < 0
    d(omega)/dt =      omega ^2 k (exp(-mu1 V) - exp(mu2 V))    for V > 0
    I = omega gamma sinh(delta V) + (1 - omega) alpha (1 - exp(-beta V))

The paper prints exp(-mu2 V), with which a depression pulse would do nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from cosim.physics.device import EDGE, Device, Floats, Pulse, Waveform

PARAMETERS = ("k", "mu1", "mu2", "gamma", "delta", "alpha", "beta")


@dataclass(frozen=True)
class Filament(Device):
    """`means` and the spreads are in the order of `PARAMETERS`."""

    def current_a(self, state: Floats | float, voltage_v: Floats | float) -> Floats:
        gamma, delta, alpha, beta = self.means[3:]
        tunnel = gamma * np.sinh(delta * np.asarray(voltage_v))
        schottky = -alpha * np.expm1(-beta * np.asarray(voltage_v))
        return np.asarray(state * tunnel + (1 - state) * schottky, np.float64)

    def strength(self, pulse: Pulse) -> float:
        """c in the closed form of Eq. 1: the distance u to the far end becomes u / (1 + c u)."""
        k, mu1, mu2 = self.means[:3]
        rate = k * (math.exp(-mu1 * pulse.voltage_v) - math.exp(mu2 * pulse.voltage_v))
        return abs(rate) * pulse.width_s

    def pulsed(self, state: Floats | float, pulses: Floats | float, waveform: Waveform) -> Floats:
        up = np.asarray(pulses) > 0
        distance = np.where(up, 1 - np.asarray(state), state)
        strength = np.where(up, self.strength(waveform.up), self.strength(waveform.down))
        distance = distance / (1 + strength * np.abs(pulses) * distance)
        return np.asarray(np.where(up, 1 - distance, distance), np.float64)

    def pulses_to(self, state: Floats, target: Floats, waveform: Waveform) -> Floats:
        """Eq. 11, before its floor."""
        start = np.clip(state, EDGE, 1 - EDGE)
        end = np.clip(start + (target - state), EDGE, 1 - EDGE)
        up = (1 / (1 - end) - 1 / (1 - start)) / self.strength(waveform.up)
        down = (1 / start - 1 / end) / self.strength(waveform.down)
        return np.where(end > start, up, down)

    def curvature_per_v(self) -> float:
        return max(self.means[i] * (1 + 3 * self.d2d_spreads[i]) for i in (4, 6))
