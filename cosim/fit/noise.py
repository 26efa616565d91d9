"""Tells read noise from pulse-to-pulse variation, by whether a deviation lasts.

What a pulse adds stays in the state, and later pulses carry it along. What a read adds is gone at
the next read, or fades if the noise is slow. A Kalman filter gives the likelihood of each mix.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import optimize

from cosim.fit.ramps import LEAST_READINGS, Ramp
from cosim.fit.response import Response
from cosim.physics.cpu.jit import kernel
from cosim.physics.device import Floats

_FLOOR = 1e-5
"""The least standard deviation that is told from none, as a share of the range."""
_CHI2_95 = 3.84


@dataclass(frozen=True)
class Noise:
    """Standard deviations. Those of reads are shares of the range."""

    pulse: float
    pulse_interval: tuple[float, float]
    """The 95% interval of `pulse`, from the profile of the likelihood."""
    of_step: bool
    """Whether `pulse` is a share of the step, and not of the range."""
    fast_read: float
    slow_read: float
    slow_pulses: float
    """The pulses over which slow read noise fades to 1/e."""
    deviance: float
    """-2 log likelihood, less a constant, with Schwarz's penalty for each number fitted."""

    @property
    def read(self) -> float:
        return math.hypot(self.fast_read, self.slow_read)


def carried(response: Response, states: Floats, pulses: Floats, up: bool) -> tuple[Floats, ...]:
    """For each gap between readings: the share of a deviation that outlasts it, and the variance
    that it adds for a unit of noise in the range, and in the step."""
    gaps, nudge = np.diff(pulses), 1e-4
    below, above = np.maximum(states[:-1] - nudge, 0), np.minimum(states[:-1] + nudge, 1)
    kept = (response.states(above, gaps, up) - response.states(below, gaps, up)) / (above - below)
    return kept, gaps, np.diff(states) ** 2 / gaps


@kernel
def _deviance(
    errors: Floats,
    gaps: Floats,
    kept: Floats,
    added: Floats,
    fast: Floats,
    slow: float,
    fading: float,
) -> float:
    """The filter's two states are the cell's deviation and the slow noise. A gap of 0 restarts."""
    total = cell = drift = p_cell = p_both = p_drift = 0.0
    for i in range(len(errors)):
        if gaps[i] == 0:
            cell, drift, p_cell, p_both, p_drift = 0.0, 0.0, 1.0, 0.0, slow
        else:
            left = fading if gaps[i] == 1 else fading ** gaps[i]
            cell, drift, p_both = cell * kept[i], drift * left, p_both * kept[i] * left
            p_cell = p_cell * kept[i] ** 2 + added[i]
            p_drift = p_drift * left**2 + slow * (1 - left**2)
        to_cell, to_drift = p_cell + p_both, p_drift + p_both
        variance, surprise = to_cell + to_drift + fast[i], errors[i] - cell - drift
        total += math.log(variance) + surprise**2 / variance
        cell, drift = cell + to_cell * surprise / variance, drift + to_drift * surprise / variance
        p_cell -= to_cell**2 / variance
        p_both -= to_cell * to_drift / variance
        p_drift -= to_drift**2 / variance
    return total


def fit_noise(response: Response, ramps: Sequence[Ramp], positive: bool, final: bool) -> Noise:
    """`positive` lets read noise grow with conductance. Only a `final` fit finds the interval."""
    noise = _fit(response, ramps, positive, margin=-1.0, profile=False)
    if not final:
        return noise
    margin = 0.0 if noise.of_step else 3 * noise.pulse  # The end of the range clips the noise.
    return _fit(response, ramps, positive, margin, profile=True)


def _fit(
    response: Response, ramps: Sequence[Ramp], positive: bool, margin: float, profile: bool
) -> Noise:
    series = []
    for ramp, start in zip(ramps, response.starts, strict=True):
        states = response.states(start, ramp.pulses, ramp.up)
        clear = max(LEAST_READINGS, int(((1 - states if ramp.up else states) >= margin).sum()))
        between = (np.append(0.0, x) for x in carried(response, states, ramp.pulses, ramp.up))
        series.append(np.array([response.measured(ramp) - states, states, *between])[:, :clear])
    errors, states, kept, gaps, squares = np.ascontiguousarray(np.hstack(series))
    levels = (response.low + (response.high - response.low) * states) ** 2
    shapes = [np.ones(len(errors)), levels / levels.mean()][: 1 + positive]
    typical = math.sqrt(max(squares.mean(), 1e-24))
    penalty, longest = math.log(len(errors)), max(ramp.pulses[-1] for ramp in ramps)

    def model(of_step: bool, shape: Floats) -> Callable[[Floats], float]:
        """Takes the logs of the pulse and fast noise, then of any slow noise and its time."""
        added = squares / typical**2 if of_step else gaps

        def deviance(x: Floats) -> float:
            pulse, fast, slow, time = np.exp([*x, -np.inf, 0.0][:4])
            variances = added * pulse**2, shape * fast**2, slow**2
            return _deviance(errors, gaps, kept, *variances, math.exp(-1 / time))

        return deviance

    sizes = (math.log(_FLOOR), 0.0)
    times = (0.0, math.log(max(longest / 20, 2)))
    guess = math.log(max(float(np.diff(errors)[gaps[1:] > 0].std()) / 2, 2 * _FLOOR))
    fits = []
    for of_step, shape in product((False, True), shapes):
        deviance = model(of_step, shape)
        plain, x = _least(deviance, [guess, guess], [sizes] * 2)
        fits.append((plain, of_step, x, deviance))
        first = [guess - 2, guess, guess, times[1] / 2]
        slowed, x = _least(deviance, first, [sizes, sizes, sizes, times])
        fits.append((slowed + 2 * penalty, of_step, x, deviance))
    best, of_step, x, deviance = min(fits, key=lambda fit: fit[0])
    logs = [x[0], x[0]]
    if profile:
        bounds = [sizes, sizes, times][: len(x) - 1]

        def excess(pulse: float) -> float:
            rest = _least(lambda y: deviance(np.array([pulse, *y])), x[1:], bounds)[0]
            return rest - deviance(x) - _CHI2_95

        logs = [optimize.brentq(excess, x[0], e, xtol=0.01) if excess(e) > 0 else e for e in sizes]
    sizes_found = np.exp([*logs, *x, -np.inf, -np.inf])
    sizes_found[sizes_found < 2 * _FLOOR] = 0
    sizes_found[:3] /= typical if of_step else 1
    least, most, pulse, fast, slow, time = map(float, sizes_found[:6])
    return Noise(pulse, (least, most), of_step, fast, slow, time, best + penalty * response.freedom)


def _least(
    function: Callable[[Floats], float],
    first: Sequence[float] | Floats,
    bounds: Sequence[tuple[float, float]],
) -> tuple[float, Floats]:
    """The simplex method, which the flat tails of a log scale do not mislead."""
    start = np.clip(first, *np.transpose(bounds))
    simplex = np.vstack([start, start + 0.5 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.02}
    found = optimize.minimize(function, start, method="Nelder-Mead", bounds=bounds, options=options)
    return float(found.fun), found.x
