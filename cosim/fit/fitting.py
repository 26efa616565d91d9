"""One fit: the law that explains the ramps best, its noise and its error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from cosim.fit.conditions import Conditions
from cosim.fit.noise import Noise, fit_noise
from cosim.fit.ramps import Ramp
from cosim.fit.response import LAWS, Response, fit_response
from cosim.physics.device import Floats

_CLOSE = 0.001
"""A law within this share of the range of the readings is not passed over for a larger one."""
_COVERED = 0.9
"""Soft bounds are not chosen if they lie far outside what was measured."""


@dataclass(frozen=True)
class Fit:
    paths: Sequence[Path]
    conditions: Conditions
    ramps: Sequence[Ramp]
    response: Response
    noise: Noise
    errors: dict[str, float]
    """For each law tried: the RMS of readings less fit, as a share of the chosen law's range."""

    @property
    def error(self) -> float:
        return self.errors[self.response.law]

    @property
    def range_s(self) -> tuple[float, float]:
        return self.conditions.range_s or (self.response.low, self.response.high)

    def siemens(self, states: Floats) -> Floats:
        low, high = self.range_s
        return low + (high - low) * states

    @cached_property
    def read_noise(self) -> float:
        """As a share of conductance, which is how a tile takes it. The RMS of the two agrees."""
        states = np.concatenate([self.response.measured(ramp) for ramp in self.ramps])
        low, high = self.range_s
        return self.noise.read * (high - low) / _rms(self.siemens(states))

    def side(self, up: bool) -> Iterator[tuple[Ramp, Floats]]:
        """The ramps of one direction, each with its fitted states."""
        for ramp, start in zip(self.ramps, self.response.starts, strict=True):
            if ramp.up == up:
                yield ramp, self.response.states(start, ramp.pulses, up)


def fit_ramps(
    paths: Sequence[Path], conditions: Conditions, ramps: Sequence[Ramp], law: str | None
) -> Fit:
    """Without a `law`, Schwarz's criterion picks one, so that a table does not trace the noise."""
    positive = conditions.range_s is None
    responses = [fit_response(name, ramps, positive) for name in ([law] if law else LAWS)]
    errors = {response.law: _error(response, ramps) for response in responses}
    responses = [r for r in responses if law or r.covered >= _COVERED]
    close = [r for r in responses if errors[r.law] < _CLOSE * (r.high - r.low)]
    if close or law:
        best = (close or responses)[0]
    else:
        readings = sum(len(ramp.pulses) for ramp in ramps)
        best = min(
            responses,
            key=lambda r: (
                fit_noise(r, ramps, positive, final=False).deviance
                + 2 * (readings - len(ramps)) * np.log(r.high - r.low)  # Into the readings' unit.
            ),
        )
    errors = {name: error / (best.high - best.low) for name, error in errors.items()}
    return Fit(paths, conditions, ramps, best, fit_noise(best, ramps, positive, final=True), errors)


def _error(response: Response, ramps: Sequence[Ramp]) -> float:
    misses = [
        response.measured(ramp) - response.states(start, ramp.pulses, ramp.up)
        for ramp, start in zip(ramps, response.starts, strict=True)
    ]
    return _rms(np.concatenate(misses)) * (response.high - response.low)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
