"""Counter-based random numbers.

A draw is a pure function of (seed, purpose, layer, step, cell). Tiling, event order, thread count
and back end therefore cannot change it, and no generator state has to be stored.
"""

from collections.abc import Sequence
from functools import cache
from hashlib import blake2b
from statistics import NormalDist
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim.physics.types import Array

Key: TypeAlias = tuple[int, int]
"""Two 32-bit words that select one stream."""

QUANTILES = 1 << 16

CENTRED = 2 / QUANTILES, 1 / QUANTILES - 1
LOGARITHM = 0.15798297, -1.0497392, 3.0433281, -129.2262962
QUANTILE = 1.8193721e-06, 9.0348364e-05, 0.0016253926, 0.0087546693, -0.22678005, 1.2352378
"""These polynomials give x in (-1, 1) from an entry's number, log2(1 - x^2) from its mantissa, and
the quantile over x from that logarithm. The last two were fitted together.
"""


def stream_key(seed: int, purpose: str, layer: int, step: int = 0) -> Key:
    digest = blake2b(f"{seed}/{purpose}/{layer}/{step}".encode(), digest_size=8).digest()
    return int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:], "little")


def generator(seed: int, purpose: str, layer: int = 0, step: int = 0) -> np.random.Generator:
    """Return a NumPy generator on the same keys, for draws that are made on the host."""
    return np.random.Generator(np.random.Philox(key=list(stream_key(seed, purpose, layer, step))))


def draws(counters: Array, key0: Array, key1: Array) -> Array:
    """Return 32 random bits for each uint32 counter, on any back end, by the kernels' hash."""
    words = counters + key0
    _mix(words)
    words ^= key1
    _mix(words)
    return words


def mixed(words: Array) -> Array:
    """Scramble uint32 words by a bijection in which every input bit reaches every output bit."""
    words = words.copy()
    _mix(words)
    return words


def _mix(words: Array) -> None:
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        words ^= words >> np.uint32(shift)
        words *= np.uint32(factor)
    words ^= words >> np.uint32(16)


@cache
def normal_quantiles() -> NDArray[np.float32]:
    """Return a table of equally likely standard normal values, out to 4.3 sigma.

    Sixteen random bits index one. Unlike a logarithm and a cosine, a table gives the same bits on
    every back end.
    """
    inverse = NormalDist().inv_cdf
    lower = np.array([inverse((i + 0.5) / QUANTILES) for i in range(QUANTILES // 2)], np.float32)
    return np.concatenate([lower, -lower[::-1]])


@cache
def noise_quantiles() -> NDArray[np.float32]:
    """Return the table for the noise of reads, which is `normal_quantiles` to within 0.0005.

    Its entries are polynomials, rounded step by step as a processor's vector unit rounds them.
    """

    def polynomial(factors: Sequence[float], x: Array) -> Array:
        total = np.float32(factors[0])
        for factor in factors[1:]:
            total = (total * x.astype(np.float64) + np.float32(factor)).astype(np.float32)
        return total

    x = polynomial(CENTRED, np.arange(QUANTILES))
    halves, exponents = np.frexp((1 - x.astype(np.float64) ** 2).astype(np.float32))
    logarithms = (exponents + 126).astype(np.float32) + polynomial(LOGARITHM, 2 * halves)
    return np.asarray(x * polynomial(QUANTILE, logarithms), np.float32)
