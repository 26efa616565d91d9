"""How a layer's input becomes the vectors that its weight matrix reads."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cosim.integers import ceil_div
from cosim.physics.backend import Array, Backend, ReadOperands
from cosim.physics.window import Window

Shape = tuple[int, ...]
"""One sample's shape: (features,) or (height, width, channels)."""

_FEW_COLUMNS = 64


@dataclass(frozen=True)
class Geometry:
    """A dense layer reads one vector a sample; a convolution reads one for each position.

    The weights are (rows, cols). A convolution's rows run over (window row, window column,
    channel). Its channels and columns may be cut into equal `groups`, each of which reads only its
    own channels.
    """

    input_shape: Shape
    cols: int
    window: Window | None = None
    groups: int = 1

    @cached_property
    def lines(self) -> int:
        """The length of a vector: the inputs of all groups, group after group."""
        if self.window is None:
            return math.prod(self.input_shape)
        return self.window.area * self.input_shape[2]

    @cached_property
    def rows(self) -> int:
        """The inputs of one group."""
        return self.lines // self.groups

    @property
    def fusable(self) -> bool:
        """Whether the fused kernels can read this layer without unfolding it."""
        return self.groups == 1

    @cached_property
    def output_shape(self) -> Shape:
        if self.window is None:
            return (self.cols,)
        return (*self.window.positions(*self.input_shape[:2]), self.cols)

    @cached_property
    def positions(self) -> int:
        return math.prod(self.output_shape[:-1])

    @staticmethod
    def of_vectors(rows: int, cols: int, groups: int) -> "Geometry":
        """Return the geometry of (rows, cols) weights whose samples are single vectors."""
        if groups == 1:
            return Geometry((rows,), cols)
        return Geometry((1, 1, rows * groups), cols, Window((1, 1)), groups)

    @property
    def vectorwise(self) -> "Geometry":
        """The geometry of the same weights when each sample is a single vector."""
        return self.of_vectors(self.rows, self.cols, self.groups)

    def in_sequence(self, length: int) -> "Geometry":
        """Return the geometry of the same weights when a sample has a row of so many vectors."""
        return Geometry((1, length, self.lines), self.cols, Window((1, 1)), self.groups)

    def vectors(self, backend: Backend, inputs: Array) -> Array:
        """Return (samples * positions, lines * k) vectors, from inputs with k numbers a value."""
        if self.window is None:
            return inputs.reshape(len(inputs), -1)
        if self.window == Window((1, 1)):
            return inputs.reshape(len(inputs) * self.positions, -1)
        images = inputs.reshape(len(inputs), *self.input_shape[:2], -1)
        return _swapped(backend, backend.unfold(images, self.window), self.window.area, self.groups)

    def summed_vectors(self, backend: Backend, inputs: Array) -> Array:
        """Return the (samples, lines) sums of each sample's `vectors`, without making them."""
        if self.window is None:
            return inputs
        (height, width, channels), samples = self.input_shape, len(inputs)
        down, across = map(backend.to_device, _visits(self.window, height, width))
        sums = across @ (down @ inputs.reshape(samples, height, -1)).reshape(-1, width, channels)
        return _swapped(backend, sums.reshape(samples, -1), self.window.area, self.groups)

    def scatter(self, backend: Backend, vectors: Array) -> Array:
        """Return the transpose of `vectors`, as (samples, *input_shape)."""
        if self.window is None:
            return vectors.reshape(-1, *self.input_shape)
        patches = _swapped(backend, vectors.reshape(-1, self.lines), self.groups, self.window.area)
        images = backend.xp.empty((len(patches) // self.positions, *self.input_shape), np.float32)
        backend.fold(patches, self.window, images)
        return images

    def multiply(self, backend: Backend, vectors: Array, matrix: Array, transposed: bool) -> Array:
        """Multiply (n, lines) vectors by the weights, or (n, cols) vectors by their transpose."""
        if self.groups == 1:
            return backend.matmul(vectors, matrix.T if transposed else matrix)
        blocks = self._by_group(matrix)
        blocks = blocks.swapaxes(1, 2) if transposed else blocks
        products = backend.matmul(self._by_group(vectors), blocks)
        return backend.xp.ascontiguousarray(products.swapaxes(0, 1)).reshape(len(vectors), -1)

    def outputs(self, backend: Backend, inputs: Array, matrix: Array) -> Array:
        """Return the (samples, outputs) products of a batch. Few columns would starve BLAS."""
        xp, samples = backend.xp, len(inputs)
        if backend.fused and self.window and self.fusable and self.cols <= _FEW_COLUMNS:
            values = xp.ascontiguousarray(inputs, np.float32).reshape(samples, -1)
            passes = 1 + bool(backend.extremes(values)[1])
            cells = xp.ascontiguousarray(matrix)[:, None], (0,), self.input_shape, self.window
            product = ReadOperands(values, passes, 1.0, *cells, False, False)
            return backend.fused.read(product, 0.0, 0, xp.ones(samples, np.float32))[0]
        sums = [
            self.multiply(backend, self.vectors(backend, inputs[chunk]), matrix, False)
            for chunk in chunks(backend, samples, self.positions * self.lines)
        ]
        return xp.concatenate(sums).reshape(samples, -1)

    def gradient(self, backend: Backend, inputs: Array, errors: Array, out: Array) -> Array:
        """Set the (rows, cols) array `out` to the outer products, summed over all vectors.

        Returns, for each input value, the number of samples in which it is not zero.
        """
        if backend.fused is not None and self.fusable:
            inputs = inputs.reshape(-1, *self.input_shape)
            return backend.fused.gradient(inputs, errors, self.window, out)
        if self.window is None and self.groups == 1:
            backend.matmul(self.vectors(backend, inputs).T, errors, out)
        else:
            out[...] = 0
            for chunk in chunks(backend, len(inputs), self.positions * self.lines):
                vectors = self.vectors(backend, inputs[chunk])
                out += self._outer(backend, vectors, errors[chunk].reshape(-1, self.cols))
        return (inputs != 0).sum(axis=0, dtype=np.float32)

    def _outer(self, backend: Backend, vectors: Array, errors: Array) -> Array:
        if self.groups == 1:
            return backend.matmul(vectors.T, errors)
        blocks = backend.matmul(self._by_group(vectors).swapaxes(1, 2), self._by_group(errors))
        return blocks.swapaxes(0, 1).reshape(self.rows, self.cols)

    def _by_group(self, matrix: Array) -> Array:
        """Return a view of (n, groups * m) values as (groups, n, m)."""
        return matrix.reshape(len(matrix), self.groups, -1).swapaxes(0, 1)


def _swapped(backend: Backend, vectors: Array, outer: int, inner: int) -> Array:
    """Return vectors that ran over (outer, inner, rest), made to run over (inner, outer, rest)."""
    if 1 in (outer, inner):
        return vectors
    order = backend.xp.arange(vectors.shape[1]).reshape(outer, inner, -1).swapaxes(0, 1)
    return vectors.take(order.ravel(), axis=1)  # Far faster than copying a view with short runs.


def chunks(backend: Backend, samples: int, values_per_sample: int) -> Iterator[slice]:
    """Return even slices of a batch, each small enough to stay in the back end's cache."""
    pieces = ceil_div(samples * values_per_sample, backend.chunk_values)
    length = ceil_div(samples, pieces)
    return (slice(start, start + length) for start in range(0, samples, length))


_visits = lru_cache(256)(Window.visits)
