"""The hash behind every random draw that a kernel makes."""

from typing import Any

import numpy as np

from cosim.physics.jit import inline

U32 = np.uint32

MIXING = (16, 0x85EBCA6B), (13, 0xC2B2AE35)
"""The shifts and multipliers of the MurmurHash3 finaliser."""


@inline
def mix(word: Any) -> Any:
    """Scramble a word by a 32-bit bijection in which every input bit reaches every output bit.

    Each cast keeps Numba from widening.
    """
    word = U32(U32(word ^ (word >> U32(MIXING[0][0]))) * U32(MIXING[0][1]))
    word = U32(U32(word ^ (word >> U32(MIXING[1][0]))) * U32(MIXING[1][1]))
    return U32(word ^ (word >> U32(16)))


@inline
def draw(counter: Any, key0: Any, key1: Any) -> Any:
    """Return 32 random bits for one counter of one stream."""
    return mix(U32(mix(U32(U32(counter) + U32(key0))) ^ U32(key1)))


@inline
def mix_at(word: Any, place: Any) -> Any:
    """Scramble a word with its place in an array, so that a sum of such is a fingerprint."""
    return mix(U32(word + U32(U32(place) * U32(0x9E3779B9))))
