"""How a layer's input becomes the vectors that its weight matrix reads."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.physics.backend import Array, Backend, Window

Shape = tuple[int, ...]
"""One sample's shape: (features,) or (height, width, channels)."""


@dataclass(frozen=True)
class Geometry:
    """A dense layer reads one vector a sample; a convolution reads one for each position.

    A convolution's rows run over (window row, window column, channel).
    """

    input_shape: Shape
    cols: int
    window: Window | None = None

    @cached_property
    def rows(self) -> int:
        if self.window is None:
            return math.prod(self.input_shape)
        return self.window.size**2 * self.input_shape[2]

    @cached_property
    def output_shape(self) -> Shape:
        if self.window is None:
            return (self.cols,)
        return (*map(self.window.positions, self.input_shape[:2]), self.cols)

    @cached_property
    def positions(self) -> int:
        return math.prod(self.output_shape[:-1])

    def vectors(self, backend: Backend, inputs: Array) -> Array:
        """(samples * positions, rows * k) vectors, from inputs with k numbers for each value."""
        if self.window is None:
            return inputs.reshape(len(inputs), -1)
        return backend.unfold(inputs.reshape(len(inputs), *self.input_shape[:2], -1), self.window)

    def scatter(self, backend: Backend, vectors: Array) -> Array:
        """The transpose of `vectors`, as (samples, *input_shape)."""
        if self.window is None:
            return vectors.reshape(-1, *self.input_shape)
        samples = vectors.size // (self.positions * self.rows)
        images = backend.xp.empty((samples, *self.input_shape), np.float32)
        backend.fold(vectors, self.window, images)
        return images

    def gradient(self, backend: Backend, inputs: Array, errors: Array, out: Array) -> Array:
        """Set the (rows, cols) array `out` to the outer products, summed over all vectors.

        Returns, for each input value, the number of samples in which it is not zero.
        """
        if backend.fused is not None:
            inputs = inputs.reshape(-1, *self.input_shape)
            return backend.fused.gradient(inputs, errors, self.window, out)
        if self.window is None:
            backend.xp.matmul(self.vectors(backend, inputs).T, errors, out=out)
        else:
            out[...] = 0
            for chunk in chunks(backend, len(inputs), self.positions * self.rows):
                vectors = self.vectors(backend, inputs[chunk])
                out += vectors.T @ errors[chunk].reshape(-1, self.cols)
        return (inputs != 0).sum(axis=0, dtype=np.float32)


def chunks(backend: Backend, samples: int, values_per_sample: int) -> Iterator[slice]:
    """Even slices of a batch, each small enough to stay in the back end's cache."""
    pieces = -(-samples * values_per_sample // backend.chunk_values)
    length = -(-samples // pieces)
    return (slice(start, start + length) for start in range(0, samples, length))
