"""Kernels on the update path."""

from typing import Any

import numpy as np

from cosim.physics.backend import Array
from cosim.physics.cpu.hashing import U32, draw
from cosim.physics.cpu.jit import inline, kernel
from cosim.physics.cpu.simd import prefer_wide_loops

F32, U64 = np.float32, np.uint64

_BLOCK = 256


@kernel
def momentum(words: Array, gradient: Array, keep: float, gain: float, top: int) -> None:
    prefer_wide_loops()
    decay, scale, limit = F32(keep), F32(gain), F32(top)
    for i in range(len(words)):
        word = np.trunc(decay * words[i]) + np.rint(scale * gradient[i])
        words[i] = min(max(word, -limit), limit)


@inline
def _fires(value: Any, cell: Any, scale: Any, shift: Any, key0: Any, key1: Any) -> bool:
    """Random numbers of at most 24 bits are exact in float32."""
    number = F32(np.int32(U32(draw(cell, key0, key1) >> U32(shift))))
    return bool(number + F32(1) <= abs(value * scale))


@kernel
def bernoulli(values: Array, gain: float, bits: int, key0: int, key1: int, cells: Array) -> int:
    """Write the cells that fire into `cells`, and return how many there are."""
    prefer_wide_loops()
    scale, shift = F32(gain * (1 << bits)), U32(32 - bits)
    first, second = U32(key0), U32(key1)
    fired = np.zeros(_BLOCK, np.int32)
    found = 0
    for start in range(0, len(values), _BLOCK):
        length, base, hits = U64(min(_BLOCK, len(values) - start)), U64(start), np.int32(0)
        for i in range(length):
            fired[i] = _fires(
                values[base + i], U32(U32(base) + U32(i)), scale, shift, first, second
            )
            hits = np.int32(hits + fired[i])
        place = U64(0)
        while hits:
            if fired[place]:
                cells[found] = base + place
                found, hits = found + 1, np.int32(hits - 1)
            place += U64(1)
    return found


@kernel
def overflow(words: Array, up: int, down: int, cells: Array, counts: Array) -> int:
    prefer_wide_loops()
    high, low = F32(up), F32(-down)
    found = 0
    for start in range(0, len(words), _BLOCK):
        block, beyond = words[start : start + _BLOCK], np.int32(0)
        for i in range(len(block)):
            beyond = np.int32(beyond + np.int32((block[i] >= high) | (block[i] <= low)))
        for i in range(len(block) if beyond else 0):
            if block[i] >= high or block[i] <= low:
                cells[found], counts[found] = start + i, 1 if block[i] > 0 else -1
                block[i] -= high if block[i] > 0 else low
                found += 1
    return found
