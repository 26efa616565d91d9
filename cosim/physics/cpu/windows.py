"""Kernels that slide a window over (samples, height, width, channels) images.

Offsets are unsigned, which spares the inner loops Numba's check for negative indices.
"""

import numpy as np

from cosim.physics.backend import Array
from cosim.physics.cpu.jit import kernel

U64 = np.uint64


@kernel
def unfold(images: Array, size: int, stride: int, patches: Array) -> None:
    """`images` are already padded; `patches` is (samples, down, across, size * size * channels)."""
    _, height, width, channels = images.shape
    source, target = images.reshape(-1), patches.reshape(-1)
    run, to = U64(size * channels), U64(0)
    for sample in range(patches.shape[0]):
        for y in range(patches.shape[1]):
            for x in range(patches.shape[2]):
                for dy in range(size):
                    at = U64(((sample * height + y * stride + dy) * width + x * stride) * channels)
                    for i in range(run):
                        target[to + i] = source[at + i]
                    to += run


@kernel
def fold(patches: Array, size: int, stride: int, images: Array) -> None:
    """Add `patches` into padded `images`."""
    _, height, width, channels = images.shape
    source, target = patches.reshape(-1), images.reshape(-1)
    run, at = U64(size * channels), U64(0)
    for sample in range(patches.shape[0]):
        for y in range(patches.shape[1]):
            for x in range(patches.shape[2]):
                for dy in range(size):
                    to = U64(((sample * height + y * stride + dy) * width + x * stride) * channels)
                    for i in range(run):
                        target[to + i] += source[at + i]
                    at += run


@kernel
def max_pool(images: Array, size: int, stride: int, out: Array, places: Array) -> None:
    _, height, width, channels = images.shape
    source, best, where = images.reshape(-1), out.reshape(-1), places.reshape(-1)
    run, to = U64(channels), U64(0)
    best[:] = -np.inf
    for sample in range(out.shape[0]):
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                for dy in range(size):
                    for dx in range(size):
                        row = sample * height + y * stride + dy
                        at = U64((row * width + x * stride + dx) * channels)
                        place = np.int16(dy * size + dx)
                        for i in range(run):
                            value, held, index = source[at + i], best[to + i], where[to + i]
                            best[to + i] = value if value > held else held
                            where[to + i] = place if value > held else index
                to += run


@kernel
def max_unpool(errors: Array, places: Array, size: int, stride: int, images: Array) -> None:
    """Add `errors` into padded `images`."""
    _, height, width, channels = images.shape
    source, where, target = errors.reshape(-1), places.reshape(-1), images.reshape(-1)
    offsets = np.array([(p // size * width + p % size) * channels for p in range(size * size)], U64)
    run, at = U64(channels), U64(0)
    for sample in range(errors.shape[0]):
        for y in range(errors.shape[1]):
            for x in range(errors.shape[2]):
                to = U64(((sample * height + y * stride) * width + x * stride) * channels)
                for i in range(run):
                    target[to + i + offsets[U64(where[at + i])]] += source[at + i]
                at += run
