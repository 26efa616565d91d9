"""Conductance that falls as a power of the time since a cell's last pulse."""

import numpy as np

from cosim.physics.array import CellArray
from cosim.physics.backend import Array, Cells
from cosim.physics.effects.choices import Effects
from cosim.physics.random import generator


class Drift:
    """G = G0 (1 + age / drift_time)^-exponent. The state, which pulses act on, does not drift."""

    def __init__(
        self, array: CellArray, effects: Effects, stuck: Cells, seed: int, stream: int
    ) -> None:
        self.backend = backend = array.backend
        shape = array.state.shape
        normal = generator(seed, "drift", stream).standard_normal(shape)
        exponents = effects.drift_exponent * np.maximum(1 + effects.drift_spread * normal, 0)
        exponents.reshape(-1)[stuck] = 0
        self._slopes = backend.to_device(-exponents.astype(np.float32))
        self._time_s = effects.drift_time_s
        self.written_s: Array = backend.xp.zeros(shape, np.float64)

    def restart(self, cells: Cells, time_s: float) -> None:
        self.written_s.reshape(-1)[self.backend.to_device(cells)] = time_s

    def factors(self, time_s: float) -> Array:
        """(rows, cols): what is left of each cell's conductance."""
        xp = self.backend.xp
        ages = ((time_s - self.written_s) / self._time_s).astype(np.float32)
        return xp.exp(self._slopes * xp.log1p(xp.maximum(ages, np.float32(0))))
