"""Kernels that round a fused read's inputs, and lay them out as its `Drives`."""

from typing import Any

import numpy as np

from cosim.physics.cpu import simd
from cosim.physics.cpu.converters import NEGLIGIBLE
from cosim.physics.cpu.simd import LANES, load, multiply, splat
from cosim.physics.jit import inline, kernel
from cosim.physics.types import Array
from cosim.physics.window import Pair

F32, I32, U64 = np.float32, np.int32, np.uint64

_RUN = 1024
"""So many inputs are taken through all samples at a time, so that their sums stay in cache."""


@kernel
def quantise(
    values: Array,
    scales: Array,
    steps: int,
    by_bits: bool,
    inputs: Pair,
    levels: Array,
    moments: Array,
) -> None:
    """Do as `Fused.levels`, for a span of the inputs."""
    simd.prefer_wide_loops()
    top, step, sums = F32(steps), F32(1.0 / max(steps, 1)), np.empty((4, _RUN), F32)
    for start in range(inputs[0], inputs[1], _RUN):
        first, length = U64(start), U64(min(_RUN, inputs[1] - start))
        sums[:] = 0
        for sample in range(values.shape[0]):
            gain = F32(1) / scales[sample]
            for i in range(length):
                level = values[sample, first + i] * gain
                if steps:
                    level = np.rint(level * top) * step
                level = level if abs(level) > NEGLIGIBLE else F32(0)
                levels[sample, first + i] = level
                sums[0, i] += F32(level != 0)
                sums[1, i] += level * level
                sums[2, i] += level * level * abs(level)
                sums[3, i] += _set_bits(I32(np.rint(abs(level) * top))) if by_bits else abs(level)
        for moment in range(4):
            for i in range(length):
                moments[moment, first + i] = sums[moment, i]


@inline
def _set_bits(word: Any) -> Any:
    word = I32(word - ((word >> 1) & 0x55555555))
    word = I32((word & 0x33333333) + ((word >> 2) & 0x33333333))
    word = I32((word + (word >> 4)) & 0x0F0F0F0F)
    return F32(I32((word + (word >> 8) + (word >> 16)) & 0xFF))


@kernel
def spread(
    images: Array,
    margins: Pair,
    outer: Pair,
    corners: Array,
    rows: Pair,
    vectors: Pair,
    coding: tuple[int, int, bool],
    terms: int,
    planes: Array,
    starts: Array,
) -> None:
    """Lay out padded `rows` of (samples, height, n) levels as (rows, passes, terms, outer[1]).

    `starts` is set to where the patch of each read of `vectors` begins in them. `coding` is the
    `passes`, `digits` and `is_unary` of `ReadOperands`.
    """
    simd.prefer_wide_loops()
    (height, width), length, source = outer, U64(images.shape[2]), images.reshape(-1)
    passes, digits, is_unary = coding
    pitch, top = passes * terms * width, F32(digits if is_unary else (1 << digits) - 1)
    if outer != images.shape[1:]:
        planes[: (rows[1] - rows[0]) * pitch] = 0
    for row in range(*rows):
        sample, line = row // height, row % height - margins[0]
        for phase in range(passes if 0 <= line < images.shape[1] else 0):
            sign, digit = F32(1 - 2 * (phase >= max(digits, 1))), I32(phase % max(digits, 1))
            at = U64(sample * images.shape[1] + line) * length
            to = U64((row - rows[0]) * pitch + phase * terms * width + margins[1])
            for i in range(U64(0) if digits else length):
                planes[to + i] = max(sign * source[at + i], F32(0))
            for i in range(length if digits else U64(0)):
                size = I32(np.rint(max(sign * source[at + i], F32(0)) * top))
                planes[to + i] = F32(size > digit) if is_unary else F32(I32((size >> digit) & 1))
            for i in range(length if terms == 2 else U64(0)):
                x = max(sign * source[at + i], F32(0))
                planes[to + U64(width) + i] = x * x
    sample, position = divmod(vectors[0], len(corners))
    for vector in range(vectors[1] - vectors[0]):
        corner = (sample * height - rows[0]) * pitch + corners[position]
        for phase in range(passes):
            starts[vector * passes + phase] = corner + phase * terms * width
        sample, position = (
            (sample, position + 1) if position + 1 < len(corners) else (sample + 1, 0)
        )


@kernel
def list_driven(
    levels: Array,
    passes: int,
    edges: Array,
    rows: Array,
    drives: Array,
    starts: Array,
    places: Array,
) -> None:
    """List the driven lines of each band, for each read of (vectors, lines) levels.

    `drives` holds their x, and `places` their entries in `rows`. Those are uint32, seen as floats
    so that they can ride in a register.
    """
    count = lists = 0
    for number in range(len(edges) - 1):
        first, lines = edges[number], edges[number + 1] - edges[number]
        whole = lines - lines % LANES if simd.COMPRESSES else 0
        for vector in range(levels.shape[0]):
            at = vector * levels.shape[1] + first
            for phase in range(passes):
                sign, starts[lists] = F32(1 - 2 * phase), count
                for i in range(0, whole, LANES):
                    x = multiply(splat(sign), load(levels, at + i))
                    count = simd.keep_positive(x, load(rows, i), drives, places, count)
                end = U64(count)
                for j in range(U64(whole), U64(lines)):
                    drive = sign * levels[vector, U64(first) + j]
                    places[end], drives[end] = rows[j], drive
                    end += U64(drive > 0)
                count, lists = np.int64(end), lists + 1  # type: ignore[assignment]
    starts[lists] = count
