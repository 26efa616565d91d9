"""The CPU's `Fused` interface, which cuts reads into blocks that stay in cache, on all threads."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.physics import threads
from cosim.physics.backend import Conversion, ReadNoise, ReadOperands
from cosim.physics.cpu import drives as drive_kernels
from cosim.physics.cpu import fused_reads, updates
from cosim.physics.cpu.fused_reads import (
    GROUP,
    PAIR,
    STRIP,
    Drives,
    KernelNoise,
    ReadBlock,
    Workspace,
)
from cosim.physics.cpu.simd import LANES
from cosim.physics.threads import matmul
from cosim.physics.types import Array, Floats
from cosim.physics.window import Pair, Window

F32, U32, U64 = np.float32, np.uint32, np.uint64

_SPARSE_BELOW = 0.3
"""Below this share of values that are not zero, it pays to visit those alone."""

_POINT = Window.square(1)
_ABSENT = {axes: np.empty((0,) * axes, F32) for axes in (1, 2, 3)}
"""What a kernel is given in place of None, by the number of its axes."""

_BLOCK_VALUES = 1 << 16
_BLOCK_VECTORS = 256
"""A block's sums stay in cache, but it has enough vectors to be worth packing a panel for."""

_PANEL_VALUES = 1 << 14
"""A larger panel spills from the L1 cache, which slows a read by lists."""

_LISTED_BELOW = 0.55, 0.35
"""Below this share of driven lines, it pays to list them. The second holds if the panel spills."""


def aligned(shape: tuple[int, ...], fill: bool = False) -> Array:
    """Return a float32 array that starts on a cache line. A register may overhang its end."""
    size = math.prod(shape)
    spare = (np.zeros if fill else np.empty)(size + 16 + LANES, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size].reshape(shape)


class Scratch(threading.local):
    """Each thread's own flat arrays, which grow to the most that has been asked of them."""

    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}

    def __call__(self, name: str, size: int, kind: Any = np.float32) -> Array:
        found = self._arrays.get(name)
        if found is None or len(found) < size:
            words = size * np.dtype(kind).itemsize // 4
            found = self._arrays[name] = aligned((words,), fill=True).view(kind)
        return found


_scratch = Scratch()


@dataclass(frozen=True)
class Patches:
    """Where a window's patches lie in one padded image, which holds each row `copies` times."""

    shape: tuple[int, ...]
    window: Window
    copies: int = 1

    @cached_property
    def inner(self) -> tuple[int, int]:
        """Return the image's height, and the number of values in one of its rows."""
        return self.shape[0], self.shape[1] * self.shape[2]

    @cached_property
    def margins(self) -> tuple[int, int]:
        """Return the rows of padding above the image, and the values of padding to its left."""
        return self.window.padding[0][0], self.window.padding[1][0] * self.shape[2]

    @cached_property
    def outer(self) -> tuple[int, int]:
        """Return the same as `inner`, with the padding."""
        height, width = self.window.padded(*self.shape[:2])
        return height, width * self.shape[2]

    @cached_property
    def pitch(self) -> int:
        """Return the distance from one row to the next, in values."""
        return self.outer[1] * self.copies

    @cached_property
    def run(self) -> int:
        """Return how many of a patch's values lie side by side."""
        return (self.window.size[1] if self.window.dilation[1] == 1 else 1) * self.shape[2]

    @cached_property
    def corners(self) -> NDArray[np.int64]:
        """Return the index at which each patch starts."""
        return self._grid(self.window.positions(*self.shape[:2]), self.window.stride)

    @cached_property
    def taps(self) -> NDArray[np.int64]:
        """Return the offset of each of a patch's values from its start."""
        pixels = self._grid(self.window.size, self.window.dilation)
        return np.asarray((pixels[:, None] + np.arange(self.shape[2])).ravel(), np.int64)

    def _grid(self, counts: tuple[int, int], steps: tuple[int, int]) -> NDArray[np.int64]:
        down, across = np.arange(counts[0]) * steps[0], np.arange(counts[1]) * steps[1]
        return np.asarray((down[:, None] * self.pitch + across * self.shape[2]).ravel(), np.int64)

    def rows(self, first: int, stop: int) -> tuple[int, int]:
        """Return the span of padded rows that hold some patches. Both count through a batch."""
        (down, across), stride = self._positions, self.window.stride[0]
        top, bottom = (divmod(patch // across, down) for patch in (first, stop - 1))
        start, last = (image * self.outer[0] + row * stride for image, row in (top, bottom))
        return start, last + self.window.span[0]

    @cached_property
    def _positions(self) -> tuple[int, int]:
        return self.window.positions(*self.shape[:2])

    @cached_property
    def pieces(self) -> NDArray[np.int64]:
        """Return a patch cut into registers, as (length, tap) pairs, padded to fours."""
        found: list[tuple[Any, ...]] = [
            (min(LANES, start + self.run - first), self.taps[first])
            for start in range(0, len(self.taps), self.run)
            for first in range(start, start + self.run, LANES)
        ]
        return np.array(found + [(0, 0)] * (-len(found) % 4), np.int64)


class CpuFused:
    max_terms = 2

    def __init__(self, fold: Callable[[Array, Window, Array], None]) -> None:
        self._fold = fold
        self._gradients: dict[tuple[object, ...], _ConvGradient] = {}

    def levels(
        self, values: Array, scales: Array, steps: int, by_bits: bool = False
    ) -> tuple[Array, Array]:
        levels, moments = np.empty_like(values), np.empty((4, values.shape[1]), F32)
        rounding = values, scales, steps, by_bits
        threads.each(
            lambda inputs: drive_kernels.quantise(*rounding, inputs, levels, moments),
            threads.shares(values.shape[1], 8 * values.size, 16),
        )
        return levels, moments

    def read(
        self, product: ReadOperands, step: float, top: int, scales: Array
    ) -> tuple[Array, Conversion]:
        is_linear = product.coefficients.shape[1] == 1 and product.noise is None
        if (
            is_linear
            and product.trims is None
            and not (step or product.wants_peak or product.window)
        ):
            # With ohmic cells and no rounding, the tiles and signs add up to one plain product.
            sums = matmul(product.levels, product.coefficients[:, 0])
            return sums * scales[:, None], Conversion(0, 0, 0.0)
        return _BlockedRead(product).run(step, top, scales, self._fold)

    def squares(self, product: ReadOperands) -> Floats:
        return _BlockedRead(product).squares()

    def gradient(self, inputs: Array, errors: Array, window: Window | None, out: Array) -> Array:
        samples, cols = len(inputs), out.shape[1]
        matrix = inputs.reshape(samples, -1)
        counts = np.zeros(matrix.shape[1], F32)
        updates.count_nonzero(matrix, counts)
        if window is not None:
            key = inputs.shape[1:], window, cols
            if key not in self._gradients:
                self._gradients[key] = _ConvGradient(Patches(inputs.shape[1:], window), cols)
            self._gradients[key].find(matrix, errors, out)
        elif cols % (4 * LANES) or counts.sum() > _SPARSE_BELOW * matrix.size:
            matmul(matrix.T, errors, out)
        else:
            source = aligned((samples * cols,))
            source[:] = errors.reshape(-1)
            bases, taps = np.arange(0, samples * cols, cols), np.arange(0, cols, LANES)
            _outer_products(matrix[None], source, 0, bases, taps, out)
        return counts


class _ConvGradient:
    """A convolution's gradient. It skips zeros, as most errors after a pool or a ReLU are."""

    def __init__(self, patches: Patches, cols: int) -> None:
        self.patches = patches
        self.taps = np.ascontiguousarray(patches.pieces[:, 1])
        self.sums = aligned((cols, len(self.taps) * LANES))
        self.lanes = np.flatnonzero(np.arange(LANES) < patches.pieces[:, :1])
        self.images = aligned((0, *patches.outer))

    def find(self, inputs: Array, errors: Array, out: Array) -> None:
        patches, samples = self.patches, len(inputs)
        if len(self.images) < samples:
            self.images = aligned((samples, *patches.outer), fill=True)
        (top, left), (rows, values) = patches.margins, patches.inner
        inside = self.images[:samples, top : top + rows, left : left + values]
        inside[...] = inputs.reshape(inside.shape)
        _outer_products(
            errors.reshape(samples, -1, len(self.sums)),
            self.images.reshape(-1),
            math.prod(patches.outer),
            patches.corners,
            self.taps,
            self.sums,
        )
        out[...] = self.sums[:, self.lanes].T


def _outer_products(
    sparse: Array, source: Array, stride: int, bases: Array, taps: Array, out: Array
) -> None:
    threads.each(
        lambda lines: updates.outer_products(sparse, source, stride, bases, taps, lines, out),
        threads.shares(len(out), sparse.size * (4 + len(taps) // 2)),
    )


class _BlockedRead:
    """One layer's read of one batch."""

    def __init__(self, product: ReadOperands) -> None:
        self._product = product
        self._noise = _QUIET if product.noise is None else _noise(product.noise, is_on=True)
        self._edges, self._worth = product.edges, product.worth
        lines, self._terms, self._outputs = product.coefficients.shape
        window, self._band = product.window or _POINT, int(np.diff(self._edges).max())
        self._folds = product.transposed and window != _POINT
        shape: tuple[int, ...]
        spills = self._band * self._terms * STRIP > _PANEL_VALUES
        fluctuates, samples = self._noise.cells.size > 0, len(product.levels)
        if product.transposed or window == _POINT:
            self._images = product.levels.reshape(-1, 1, lines)
            is_sparse = product.density < _LISTED_BELOW[spills] and self._outputs > PAIR
            self._listed = is_sparse and not (product.digits or fluctuates)
            shape, window = (1, 1, lines), _POINT
        else:
            self._images = product.levels.reshape(samples, product.shape[0], -1)
            self._listed, shape = False, product.shape
        self._strip = STRIP // 2 if self._listed and spills else STRIP
        self._powers = 2 if fluctuates and not product.digits else self._terms
        self._patches, *self._places = _layout(
            shape, window, product.passes, self._terms, self._powers
        )
        self._vectors = len(self._images) * len(self._patches.corners)
        self._positions = self._vectors // samples
        values = max(min(self._outputs, STRIP), lines // window.area * self._patches.copies)
        self._most = max(_BLOCK_VALUES // values, _BLOCK_VECTORS // max(product.digits, 1))

    def run(
        self, step: float, top: int, scales: Array, fold: Callable[[Array, Window, Array], None]
    ) -> tuple[Array, Conversion]:
        product, positions, found = self._product, self._positions, []
        trims = _ABSENT[2] if product.trims is None else product.trims
        converter = product.coefficients, self._noise, F32(1 / step if step else 0), F32(top), trims

        def read(vectors: Pair, outputs: Pair, scales: Array, out: Array) -> None:
            block, drives, space = self._prepared(vectors, outputs)
            found.append(fused_reads.read(block, drives, *converter, scales, space, out))

        if not self._folds:
            out = np.empty((self._vectors, self._outputs), F32)
            threads.each(lambda spans: read(*spans, scales, out[slice(*spans[0])]), self._blocks())
        else:
            out = np.empty((len(scales), *product.shape), F32)

            def read_and_fold(vectors: Pair) -> None:
                first, size = vectors[0], (vectors[1] - vectors[0]) * self._outputs
                patches = _scratch("patches", size)[:size].reshape(-1, self._outputs)
                for start, stop in threads.spans(len(patches), self._most):
                    some = first + start, first + stop
                    read(some, (0, self._outputs), ones, patches[start:stop])
                samples = slice(first // positions, vectors[1] // positions)
                fold(patches, product.window or _POINT, out[samples])
                out[samples] *= scales[samples, None, None, None]

            ones = np.ones_like(scales)
            threads.each(read_and_fold, threads.spans(self._vectors, self._most, positions))
        clipped, zeroed, peaks = zip(*found, strict=True)
        conversion = Conversion(sum(clipped), sum(zeroed), max(peaks))
        return out.reshape(len(scales), -1), conversion

    def squares(self) -> Floats:
        spans = threads.spans(self._vectors, self._most)
        out = np.zeros((len(spans), len(self._edges) - 1, self._outputs))

        def add(number: int) -> None:
            block, drives, space = self._prepared(spans[number], (0, self._outputs))
            fused_reads.squares(block, drives, self._product.coefficients, space, out[number])

        threads.each(add, range(len(spans)))
        return np.asarray(out.sum(axis=0))

    def _blocks(self) -> list[tuple[Pair, Pair]]:
        """Return spans of vectors and of outputs. Outputs are split only if vectors are few."""
        product, rows = self._product, threads.spans(self._vectors, self._most)
        work = max(self._vectors * product.passes, 4 * GROUP) * product.coefficients.size
        outputs = threads.shares(self._outputs, work // LANES // len(rows), STRIP, len(rows))
        return [(vectors, some) for vectors in rows for some in outputs]

    def _prepared(self, vectors: Pair, outputs: Pair) -> tuple[ReadBlock, Drives, Workspace]:
        band, count = self._band, vectors[1] - vectors[0]
        reads = count * self._product.passes
        lists = reads * (len(self._edges) - 1)
        space = Workspace(
            _scratch("panel", band * self._terms * STRIP),
            _scratch("partials", GROUP * STRIP),
            _scratch("sums", count * min(STRIP, self._outputs + LANES)),
            _scratch("outputs", 4 * STRIP),
            _scratch("cell panel", band * STRIP),
            _scratch("cell sums", GROUP * STRIP),
            _scratch("variances", lists + GROUP),
            _scratch("counters", reads, U64),
            _scratch("draws", 2 * GROUP * STRIP),
            _scratch("bits", 2 * GROUP * STRIP, U32),
        )
        layout = self._positions, self._worth, self._edges, band, self._strip
        drives = self._drives(vectors, _scratch("starts", lists + 1, U64))
        return ReadBlock(vectors, outputs, *layout), drives, space

    def _drives(self, vectors: Pair, starts: Array) -> Drives:
        product, patches = self._product, self._patches
        if self._listed:
            levels = self._images[slice(*vectors), 0]
            size = levels.size + LANES
            values, places = _scratch("values", size), _scratch("places", size)
            bands = self._edges, _panel_rows(self._band, self._terms)
            drive_kernels.list_driven(levels, product.passes, *bands, values, starts, places)
            return Drives(True, values, starts, places.view(U32), places.view(U32))
        first, stop = patches.rows(*vectors)
        values = _scratch("values", (stop - first) * patches.pitch)
        layout = patches.margins, patches.outer, patches.corners, (first, stop), vectors
        coding = product.passes, product.digits, product.is_unary
        drive_kernels.spread(self._images, *layout, coding, self._powers, values, starts)
        return Drives(False, values, starts, *self._places)


@lru_cache(maxsize=256)
def _layout(
    shape: tuple[int, ...], window: Window, passes: int, terms: int, powers: int
) -> tuple[Patches, Array, Array]:
    """Return the patches, and the offsets from a read's start of each line's terms and square."""
    patches = Patches(shape, window, passes * powers)
    places = (patches.taps[:, None] + np.arange(powers) * patches.outer[1]).astype(U32)
    return patches, places[:, :terms].flatten(), places[:, -1].copy()


@lru_cache(maxsize=64)
def _panel_rows(band: int, terms: int) -> Array:
    return (np.arange(band, dtype=U32) * U32(terms * PAIR)).view(F32)


def _noise(noise: ReadNoise, is_on: bool) -> KernelNoise:
    fixed, each, driven = map(F32, noise.variances)
    return KernelNoise(
        is_on,
        (fixed, each, driven),
        noise.line_key,
        _ABSENT[2] if noise.offsets is None else noise.offsets,
        F32(noise.spread),
        noise.key,
        _ABSENT[3] if noise.cells is None else noise.cells.reshape(len(noise.cells), 1, -1),
        F32(noise.limit),
        _ABSENT[1] if noise.gains is None else noise.gains,
    )


_QUIET = _noise(ReadNoise(), is_on=False)
