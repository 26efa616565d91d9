"""Normal draws on any back end, each a function of a key and its own place in the stream."""

import numpy as np

from cosim.physics.backend import Array, Backend
from cosim.physics.random import Key, normal_quantiles


class Normals:
    def __init__(self, backend: Backend) -> None:
        self._xp = backend.xp
        self._quantiles = backend.to_device(normal_quantiles())

    def draw(self, key: Key, start: int, count: int) -> Array:
        """Draws `start` to `start + count` of a stream, by the hash that the kernels use."""
        words = self._xp.arange(count, dtype=np.uint32)
        words += np.uint32((start + key[0]) % (1 << 32))
        _mix(words)
        words ^= np.uint32(key[1])
        _mix(words)
        return self._quantiles.take(words >> np.uint32(16))


def _mix(words: Array) -> None:
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        words ^= words >> np.uint32(shift)
        words *= np.uint32(factor)
    words ^= words >> np.uint32(16)
