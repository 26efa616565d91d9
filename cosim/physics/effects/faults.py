"""Cells that no pulse moves, being stuck from the start or worn out, and an array's lifetime."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cosim.physics.array import CellArray
from cosim.physics.backend import Array, Cells, Counts
from cosim.physics.device import Floats, Waveform
from cosim.physics.effects.choices import Effects
from cosim.physics.random import generator

END_OF_LIFE = 0.01
"""The share of cells whose wearing out ends an array's life."""


class Faults:
    """Each cell answers a limited number of pulses. A stuck cell's limit is zero."""

    def __init__(self, array: CellArray, effects: Effects, seed: int, stream: int) -> None:
        self.array = array
        count = array.tiling.cells
        self.limits = np.full(count, np.inf)
        if effects.endurance is not None:
            normal = generator(seed, "endurance", stream).standard_normal(count)
            self.limits = np.ceil(effects.endurance * np.exp(effects.endurance_spread * normal))
        draws = generator(seed, "stuck", stream).random(count)
        on = draws >= 1 - effects.stuck_on
        self.stuck = np.flatnonzero(on | (draws < effects.stuck_off))
        self.limits[self.stuck] = 0
        array.set_states(self.stuck, on[self.stuck].astype(np.float64))
        self.factors: Array = None
        """The (rows, cols) factors on the conductances that a read finds, unless all are 1."""
        if effects.stuck_off_siemens is not None:
            share = effects.stuck_off_siemens / array.device.conductance_range_s[0]
            factors = np.where(draws < effects.stuck_off, share, 1).astype(np.float32)
            self.factors = array.backend.to_device(factors.reshape(array.state.shape))

    def alive(self, cells: Cells) -> NDArray[np.bool_]:
        return np.asarray(self._left(cells) > 0)

    def pulse(
        self, cells: Cells, counts: Counts, waveform: Waveform, shares: Floats | None
    ) -> Floats:
        """Pulse as `CellArray.pulse` does. Pulses beyond a cell's limit take only energy."""
        array = self.array
        answered = np.copysign(np.minimum(np.abs(counts), self._left(cells)), counts)
        answered = answered.astype(np.float32)
        energy_j = np.asarray(array.pulse(cells, answered, waveform, shares))
        wasted = np.flatnonzero(answered != counts)
        if len(wasted):
            dead, rest = cells[wasted], (counts - answered)[wasted]
            states = array.gather(array.state, dead)
            energy_j += array.pulse(
                dead, rest, waveform, None if shares is None else shares[wasted]
            )
            array.set_states(dead, states)
        return energy_j

    def _left(self, cells: Cells) -> Floats:
        used = self.array.gather(self.array.pulse_counts, cells)
        return np.asarray(np.maximum(self.limits[cells] - used, 0))


class Wear:
    """Projects how long an array would last, if training went on as it has.

    Each cell goes on at its own mean rate, which leaves out the pulses of initialisation.
    """

    def __init__(self, planes: Sequence[Faults]) -> None:
        self._planes = planes
        self._limits = np.concatenate([plane.limits for plane in planes])
        self._began_s = np.full(1, -1.0)
        self._initial = np.zeros(len(self._limits), np.uint32)

    def state_dict(self) -> dict[str, Array]:
        return {"training_began_s": self._began_s, "initial_pulses": self._initial}

    def train_from(self, time_s: float) -> None:
        """Note that training is under way. Only the first call counts."""
        if self._began_s[0] < 0:
            self._began_s[0], self._initial[:] = time_s, self._used()

    def findings(self, elapsed_s: float) -> dict[str, float]:
        """Times count from the start of training. One that would never come is left out."""
        sound = self._limits > 0
        if not sound.any():
            return {}
        limits, initial, used = self._limits[sound], self._initial[sound], self._used()[sound]
        found = {"worn_out_share": float(np.mean(used >= limits)), "most_pulses": float(used.max())}
        if self._began_s[0] < 0:
            return found
        left, spent = np.maximum(limits - initial, 0), used - initial
        runs = np.divide(left, spent, out=np.where(left, np.inf, 0), where=spent > 0)
        times_s = runs * (elapsed_s - self._began_s[0])
        lifetime_s = np.quantile(times_s, END_OF_LIFE, method="inverted_cdf")
        times = {"first_failure_s": times_s.min(), "lifetime_s": lifetime_s}
        return found | {name: float(value) for name, value in times.items() if np.isfinite(value)}

    def _used(self) -> Floats:
        counts = [plane.array.backend.to_host(plane.array.pulse_counts) for plane in self._planes]
        return np.concatenate(counts, axis=None, dtype=np.float64)
