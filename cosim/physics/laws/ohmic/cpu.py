"""The ohmic laws for one cell, in Numba. `own` holds its values of `Ohmic.parameters`."""

import math
from typing import Any, TypeAlias

import numpy as np

from cosim.physics.device import LARGEST_EXPONENT
from cosim.physics.jit import inline
from cosim.physics.laws.ohmic import BEND, GAIN, HIGH, LEAST_BEND, LOW, PURE_EXPONENTIAL, RATE
from cosim.physics.types import Array

U64 = np.uint64

Dose: TypeAlias = tuple[float, float, float, float]
"""A pulse as a count of the device's own, how far it advances by its middle and by its end, and
the lead of a bent response. There, the advances are factors on the progress plus that lead.
"""


@inline
def ohmic_current(state: float, own: Array, voltage: float) -> float:
    conductance: float = own[LOW] + (own[HIGH] - own[LOW]) * state
    return conductance * voltage


@inline
def _expm1(x: float) -> float:
    """Do as `math.expm1`, to within a few last digits, and several times as fast."""
    if abs(x) >= 1 / 16:
        return math.exp(x) - 1.0
    square = x * x
    low = 1 / 2 + x * (1 / 6) + square * (1 / 24 + x * (1 / 120))
    high = 1 / 720 + x * (1 / 5040) + square * (1 / 40320 + x * (1 / 362880))
    return x + square * (low + square * square * high)


@inline
def ohmic_dose(
    own: Array, side: Any, voltage: float, width: float, constants: Array, leads: Array
) -> Dose:
    """Return what a pulse does to a cell in any state, so that a train works it out only once.

    Each row of `constants` is the device's own volts and seconds, its sensitivity to voltage, and
    its noise as shares of a step and of the range. `leads` keeps each side's last bend and lead.
    """
    dose, full = width / constants[side, 1], constants[side, 2]
    if voltage != constants[side, 0]:
        drive = full * abs(voltage / constants[side, 0])
        dose *= math.exp(min(drive - full, LARGEST_EXPONENT))
        if min(drive, full) < PURE_EXPONENTIAL:
            dose *= _expm1(-2.0 * drive) / _expm1(-2.0 * full)
    advance, bend = dose * own[GAIN] * own[U64(RATE) + side], own[U64(BEND) + side]
    half, whole = min(advance / 2.0, 1.0), min(advance, 1.0)
    if abs(bend) < LEAST_BEND:
        return dose, half, whole, 0.0
    bend = max(-LARGEST_EXPONENT, min(bend, LARGEST_EXPONENT))
    if leads[side + side] != bend:
        leads[side + side], leads[side + side + U64(1)] = bend, 1.0 / _expm1(-bend)
    middle = _expm1(-bend * half)
    end = middle * (middle + 2.0) if advance <= 1.0 else _expm1(-bend)
    return dose, middle, end, leads[side + side + U64(1)]


@inline
def _on_table(progress: float, advance: float, curves: Array, side: Any) -> float:
    last = curves.shape[1] - 1
    low, high = 0, last
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if curves[side, middle] <= progress else (low, middle)
    at = low + (progress - curves[side, low]) / (curves[side, high] - curves[side, low])
    at = min(at + advance * last, last)
    low = min(int(at), last - 1)
    reached: float = curves[side, low] + (at - low) * (curves[side, low + 1] - curves[side, low])
    return reached


@inline
def ohmic_pulse(
    state: float,
    own: Array,
    side: Any,
    voltage: float,
    width: float,
    given: Dose,
    constants: Array,
    table: bool,
    curves: Array,
    z: float,
) -> tuple[float, float]:
    """Return the state after a pulse with the normal draw `z`, and V I dt by Simpson's rule."""
    dose, half, whole, lead = given
    origin, sign = float(side), 1.0 - 2.0 * side  # A branch on the side would be mispredicted.
    start = origin + sign * state
    if table:
        middle, end = _on_table(start, half, curves, side), _on_table(start, whole, curves, side)
    else:
        pace = start + lead if lead else 1.0
        middle, end = min(start + pace * half, 1.0), min(start + pace * whole, 1.0)
    mean = (start + 4.0 * middle + end) * (1 / 6)
    energy = voltage * width * ohmic_current(origin + sign * mean, own, voltage)
    spread = math.sqrt((constants[side, 3] * (end - start)) ** 2 + constants[side, 4] ** 2 * dose)
    step = end - start + spread * z
    return max(0.0, min(state + sign * step, 1.0)), energy
