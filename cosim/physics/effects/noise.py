"""Normal draws on any back end, each a function of a key and its own place in the stream."""

import numpy as np

from cosim.physics.backend import Array, Backend
from cosim.physics.random import Key, draws, noise_quantiles


class Normals:
    def __init__(self, backend: Backend) -> None:
        self._xp = backend.xp
        self._quantiles = backend.to_device(noise_quantiles())

    def draw(self, key: Key, start: int, count: int) -> Array:
        """Return `count` draws of a stream from `start` on, by the hash that the kernels use."""
        words = self._xp.arange(count, dtype=np.uint32)
        first = np.uint32((start + key[0]) % (1 << 32))
        return self._quantiles.take(draws(words, first, np.uint32(key[1])) >> np.uint32(16))
