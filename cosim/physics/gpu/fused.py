"""The GPU's `Fused` interface, which reads, converts and adds in one launch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cosim.integers import ceil_div
from cosim.physics.backend import Backend, Conversion, ReadNoise, ReadOperands
from cosim.physics.gpu.kernels import GROUP
from cosim.physics.threads import spans
from cosim.physics.types import Array
from cosim.physics.window import Window

_POINT = Window.square(1)


class GpuFused:
    max_terms = 2
    squares = None

    def __init__(self, backend: Backend, launch: Callable[..., None], normal: Array) -> None:
        self._backend, self._launch, self._normal = backend, launch, normal
        self._constants: dict[tuple[str, bytes], Array] = {}

    def levels(
        self, values: Array, scales: Array, steps: int, by_bits: bool = False
    ) -> tuple[Array, Array]:
        samples, lines = values.shape
        levels, moments = self._backend.empty(values.shape), self._backend.empty((4, lines))
        self._launch("quantise", levels.size, values, scales, lines, steps, levels)
        self._launch("level_moments", lines, levels, samples, steps, by_bits, moments)
        return levels, moments

    def read(
        self, product: ReadOperands, step: float, top: int, scales: Array
    ) -> tuple[Array, Conversion]:
        backend, xp, samples = self._backend, self._backend.xp, len(scales)
        (lines, _, outputs), window = product.coefficients.shape, product.window or _POINT
        slides, folds = window != _POINT, window != _POINT and product.transposed
        positions = product.levels.size // samples // lines
        if slides and not folds:
            positions = int(np.prod(window.positions(*product.shape[:2])))
        out = backend.empty((samples, *(product.shape if folds else (positions * outputs,))))
        tally, factors = xp.zeros(3, np.uint64), xp.ones_like(scales) if folds else scales
        coding = product.passes, product.digits, self._constant(product.worth)
        bands = len(product.starts), self._constant(product.edges)
        cells = product.coefficients, *product.coefficients.shape, *bands
        converter = 1 / step if step else 0, top, *self._optional(product.trims)
        settings = positions, *coding, *cells, *self._noise(product.noise), *converter
        at_once = max(backend.chunk_values // (positions * max(lines, outputs)), 1)
        for start, stop in spans(samples, at_once):
            levels, vectors = product.levels[start:stop], (stop - start) * positions
            if slides and not folds:
                levels = backend.unfold(levels.reshape(-1, *product.shape), window)
            sums = backend.empty((vectors, outputs)) if folds else out[start:stop]
            threads, drive = (
                ceil_div(vectors, GROUP) * outputs,
                (levels, vectors, start * positions),
            )
            self._launch("fused_read", threads, *drive, *settings, factors, sums, tally)
            if folds:
                backend.fold(sums, window, out[start:stop])
        if folds:
            out *= scales[:, None, None, None]
        is_counted = step or product.wants_peak
        conversion = backend.later(_conversion, tally) if is_counted else Conversion(0, 0, 0.0)
        return out.reshape(samples, -1), conversion

    def _constant(self, values: Array) -> Array:
        """Return a small array of the host's on the device. Every read of a layer has the same."""
        if (key := (values.dtype.str, values.tobytes())) not in self._constants:
            self._constants[key] = self._backend.to_device(values)
        return self._constants[key]

    def _optional(self, values: Array) -> tuple[bool, Array]:
        """A kernel takes no null pointer, so an array that it will not read stands in."""
        return (False, self._normal) if values is None else (True, values)

    def _noise(self, given: ReadNoise | None) -> tuple[Any, ...]:
        noise = given or ReadNoise()
        of_lines = *noise.variances, *noise.line_key, *self._optional(noise.cells)
        between = noise.limit, *self._optional(noise.gains)
        of_converters = *self._optional(noise.offsets), noise.spread, *noise.key
        return given is not None, self._normal, *of_lines, *between, *of_converters

    def gradient(self, inputs: Array, errors: Array, window: Window | None, out: Array) -> Array:
        backend, matrix = self._backend, inputs.reshape(len(inputs), -1)
        if window is None:
            backend.matmul(matrix.T, errors, out)
        else:
            out[...] = 0
            patch_values = errors.size // len(inputs) // out.shape[1] * len(out)
            for start, stop in spans(len(inputs), max(backend.chunk_values // patch_values, 1)):
                patches = backend.unfold(inputs[start:stop], window)
                out += backend.matmul(patches.T, errors[start:stop].reshape(len(patches), -1))
        return (matrix != 0).sum(axis=0, dtype=np.float32)


def _conversion(tally: Array) -> Conversion:
    clipped, zeroed, peak = tally.tolist()
    return Conversion(clipped, zeroed, float(np.uint32(peak).view(np.float32)))
