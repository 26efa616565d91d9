"""How the copies of a layer divide a read: by the output's rows, or if it has one, by samples."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from cosim.network.geometry import Geometry
from cosim.physics.backend import Array


def height_of(geometry: Geometry) -> int:
    """Return the rows of the output that can be made apart. A row of nothing but padding cannot."""
    window = geometry.window
    if window is None or max(window.padding[0]) >= window.span[0]:
        return 1
    return geometry.output_shape[0]


def rows_read(geometry: Geometry, first: int, stop: int) -> tuple[int, int]:
    """Return the input's rows that some of the output's are made from, with any padding."""
    window = geometry.window
    assert window is not None
    stride, top = window.stride[0], window.padding[0][0]
    return first * stride - top, (stop - 1) * stride - top + window.span[0]


@dataclass(frozen=True)
class Shard:
    """Some `rows` of an output that has `height`, for some `samples` of a `batch`.

    A piece is one row of one sample. They are made row by row, and sample by sample.
    """

    samples: tuple[int, ...]
    batch: int
    rows: range
    height: int

    @classmethod
    def whole(cls, batch: int, height: int = 1) -> Self:
        return cls(tuple(range(batch)), batch, range(height), height)

    def dealt(self, copies: int) -> list[Self]:
        """Divide the shard among `copies` replicas, and return the parts that are not empty."""
        if self.height == 1:
            turns = range(min(copies, self.batch))
            return [replace(self, samples=self.samples[n::copies]) for n in turns]
        edges = sorted({n * self.height // copies for n in range(copies + 1)})
        return [replace(self, rows=range(*ends)) for ends in pairwise(edges)]

    @property
    def pieces(self) -> int:
        return len(self.samples) * len(self.rows)

    def pieces_to(self, samples: Array, stops: Array) -> Array:
        """Return how many pieces it takes to finish its part of a sample's rows before a stop.

        Samples and stops are numbers or NumPy arrays, and are paired.
        """
        own, rows = np.array(self.samples), len(self.rows)
        earlier = own.searchsorted(samples)
        is_own = own.searchsorted(samples, "right") - earlier
        return earlier * rows + is_own * np.minimum(np.maximum(stops - self.rows.start, 0), rows)

    def first(self) -> Self:
        """Return this shard of a batch that has only one sample."""
        return replace(self, samples=(0,), batch=1)

    def twice(self) -> Self:
        """Return this shard with a second batch behind the first."""
        again = (sample + self.batch for sample in self.samples)
        return replace(self, samples=(*self.samples, *again), batch=2 * self.batch)

    def share_of(self, count: int) -> int:
        return count * self.pieces // (self.batch * self.height)

    def index(self, array: Array) -> tuple[slice, slice]:
        """Return its index into a (samples, values) array that is spread evenly over the rows."""
        step = self.samples[1] - self.samples[0] if self.samples[1:] else 1
        first, stop = (array.shape[1] * n // self.height for n in (self.rows[0], self.rows.stop))
        return slice(self.samples[0], self.samples[-1] + 1, step), slice(first, stop)

    def band(self, geometry: Geometry) -> tuple[Geometry, slice]:
        """Return a layer that makes only these rows, and its part of a sample's input values."""
        if self.height == 1:
            return geometry, slice(None)
        window, (height, width, channels) = geometry.window, geometry.input_shape
        assert window is not None
        top, bottom = rows_read(geometry, self.rows.start, self.rows.stop)
        first, stop = max(top, 0), min(bottom, height)
        window = replace(window, padding=((first - top, bottom - stop), window.padding[1]))
        band = replace(geometry, input_shape=(stop - first, width, channels), window=window)
        return band, slice(first * width * channels, stop * width * channels)
