"""Labelled samples in memory, split for training, validation and test."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Batch = tuple[NDArray[np.float32], NDArray[np.int64]]


@dataclass(frozen=True)
class Samples:
    """Features are kept as they were stored, bytes for images, and scaled a batch at a time."""

    features: NDArray[Any]
    labels: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, part: slice) -> "Samples":
        return Samples(self.features[part], self.labels[part])

    def batch(self, indices: NDArray[np.int64] | slice) -> Batch:
        """(samples, *shape) features, with unsigned bytes scaled to [0, 1], and their labels."""
        features = self.features[indices].astype(np.float32, order="C")
        if self.features.dtype == np.uint8:
            features *= np.float32(1 / 255)
        return features, self.labels[indices]

    def batches(self, size: int) -> Iterator[Batch]:
        return (self.batch(slice(start, start + size)) for start in range(0, len(self), size))


@dataclass(frozen=True)
class Dataset:
    train: Samples
    test: Samples
    classes: int
    validation: Samples | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """(features,) or (height, width, channels)."""
        return tuple(self.train.features.shape[1:])
