"""Turns a drive into the line currents of a layer's tiles."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cosim.hardware.signals import Drive
from cosim.network.geometry import Geometry, chunks
from cosim.physics.array import CellArray
from cosim.physics.backend import Array
from cosim.physics.effects.noise import Normals
from cosim.physics.random import Key, stream_key

if TYPE_CHECKING:  # It loads the compiler, which checking a design does not need.
    from cosim.physics.effects.snapshot import Snapshot


@dataclass(slots=True)
class Product:
    """One read of a layer, with the (lines, terms, outputs) `coefficients` of its direction."""

    array: CellArray
    geometry: Geometry
    drive: Drive
    coefficients: Array

    def read(self, samples: slice, with_offsets: bool) -> tuple[Array, Array]:
        """As `LineCurrents.read`."""
        array, transposed, powers = self.array, self.drive.job.transposed, self.powers(samples)
        band = array.tiling.tile_cols if transposed else array.tiling.tile_rows
        offsets = array.offsets(powers, transposed) if with_offsets else None
        return array.backend.banded_product(powers, self.coefficients, band), offsets

    def powers(self, samples: slice) -> Array:
        """(vectors, lines * terms) powers of the drive."""
        powers = self.drive.powers[samples]
        if self.drive.job.transposed:
            return powers.reshape(-1, self.geometry.cols * self.array.terms)
        return self.geometry.vectors(self.array.backend, powers.reshape(-1, *powers.shape[2:]))

    def levels(self) -> Iterator[Array]:
        """The whole batch's (vectors, lines) drive, a slice at a time."""
        size = self.drive.passes * self.geometry.positions * len(self.coefficients)
        for samples in chunks(self.array.backend, self.drive.job.samples, size):
            yield self.powers(samples)[:, :: self.array.terms]


@dataclass(slots=True)
class NoisyProduct:
    """A product whose cells each fluctuate, anew for every vector and pass."""

    product: Product
    snapshot: Snapshot
    normals: Normals
    key: Key

    def read(self, samples: slice, with_offsets: bool) -> tuple[Array, Array]:
        product, drive = self.product, self.product.drive
        values, offsets = product.read(samples, with_offsets)
        levels = product.powers(samples)[:, :: product.array.terms]
        groups, vectors, outputs = values.shape
        before = (samples.start or 0) * drive.passes * product.geometry.positions
        draws = self.normals.draw(self.key, before * groups * outputs, values.size)
        draws = draws.reshape(vectors, groups, outputs).swapaxes(0, 1)
        values += draws * self.snapshot.noise_spreads(levels, drive.job.transposed)
        return values, offsets


def noise_key(product: Product, seed: int) -> Key:
    """Evaluation has no step and may keep no count, so its batches are told apart by content."""
    drive, job = product.drive, product.drive.job
    purpose = f"read noise/{job.task.value}/{job.calibrating}"
    if job.lesson is not None:
        return stream_key(seed, purpose, job.layer, job.lesson.step)
    first = product.array.backend.to_host(drive.powers[0, :, :, 0])
    content = zlib.crc32(np.rint(first * 255).tobytes(), int(sum(drive.driven)) % (1 << 32))
    return stream_key(seed, f"{purpose}/inference", job.layer, content)
