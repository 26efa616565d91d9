"""Binds the Numba kernels to the `Backend` interface, whose docstrings say what each does."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.physics import generic_cells, threads
from cosim.physics.backend import BandedProducts, CellStore, Fused, Ladders
from cosim.physics.cpu import cells as cell_kernels
from cosim.physics.cpu import converters, ladders, updates, windows
from cosim.physics.cpu.fused import CpuFused, aligned
from cosim.physics.cpu.updates import HostPlanning
from cosim.physics.device import Waveform
from cosim.physics.laws.compiled import compiled_form
from cosim.physics.random import Key, normal_quantiles
from cosim.physics.types import Array, Cells, Counts, Floats
from cosim.physics.window import Window

_TASK_CELLS = 1 << 12
_NONE = np.empty(0)

_LARGE_BLOCK_BYTES = 31 << 20


class CpuBackend(BandedProducts, HostPlanning):
    name = "cpu"
    chunk_values = 1 << 18
    xp: Any = np
    pulse_slots = None
    is_gathering = False

    def __init__(self) -> None:
        self.normal = normal_quantiles()
        # Freeing one large block makes glibc keep freed memory. It would otherwise hand a batch's
        # arrays back to the system after each step, and fault them in again at the next.
        np.empty(_LARGE_BLOCK_BYTES, np.uint8)

    def to_device(self, values: NDArray[Any]) -> Array:
        return np.ascontiguousarray(values)

    def to_host(self, values: Array) -> NDArray[Any]:
        return np.asarray(values)

    def later(self, find: Callable[..., Any], *figures: Any) -> Any:
        return find(*figures)

    def gathering(self) -> AbstractContextManager[None]:
        return nullcontext()

    def refresh(self, array: CellStore) -> None:
        if compiled_form(array.device) is None:
            generic_cells.refresh(self, array)
            return
        array.own[:] = array.row_sums[:] = array.col_sums[:] = 0
        tiling, joules = array.tiling, np.zeros(array.tiling.tiles)

        def renew(span: tuple[int, int]) -> None:
            cells, counts = np.arange(*span), np.zeros(span[1] - span[0], np.float32)
            self._program(array, cells, counts, array.device.waveform, _NONE, _NONE, joules)

        threads.each(
            renew, threads.spans(tiling.cells, _TASK_CELLS, tiling.tile_rows * tiling.cols)
        )

    def pulse(
        self,
        array: CellStore,
        cells: Cells,
        counts: Counts,
        waveform: Waveform,
        shares: Floats | None = None,
        by_cell: Floats | None = None,
    ) -> Floats:
        if compiled_form(array.device) is None:
            return generic_cells.pulse(self, array, cells, counts, waveform, shares, by_cell)
        energy_j, band = np.zeros(array.tiling.tiles), array.tiling.tile_rows * array.tiling.cols

        def program(some: slice) -> None:
            reaching, own_j = (
                _NONE if given is None else given[some] for given in (shares, by_cell)
            )
            self._program(array, cells[some], counts[some], waveform, reaching, own_j, energy_j)

        if len(cells) <= _TASK_CELLS:
            program(slice(None))
        else:  # Each row of tiles has sums of its own, which one thread must add to in order.
            cuts = np.unique(np.searchsorted(cells, cells[::_TASK_CELLS] // band * band)).tolist()
            threads.each(program, list(starmap(slice, pairwise([*cuts, len(cells)]))))
        return energy_j

    def _program(
        self,
        array: CellStore,
        cells: Cells,
        counts: Counts,
        waveform: Waveform,
        shares: Floats,
        by_cell: Floats,
        energy_j: Floats,
    ) -> None:
        up, down, device = waveform.up, waveform.down, array.device
        described = device.constants, device.curves, array.parameters, array.keys, self.normal
        pulses = np.array([[up.voltage_v, up.width_s], [down.voltage_v, down.width_s]])
        turned = array.transposed if array.is_turned else np.empty((0, 0, 0), np.float32)
        cell_kernels.program(
            cell_kernels.Law(compiled_form(device) or 0, *described, device.p2p_lasts),
            cell_kernels.Write(cells, counts, shares, pulses, by_cell),
            array.state.reshape(-1),
            array.pulse_counts.reshape(-1),
            cell_kernels.Coefficients(
                *(array.node_voltages_v, array.fit_per_a, device.weight_offset, array.bend),
                *(array.own, array.forward, turned, array.row_sums, array.col_sums),
            ),
            (array.tiling.tile_rows, array.tiling.tile_cols),
            energy_j,
        )

    def live_parameters(self, array: CellStore) -> Floats:
        """Return the (rows, cols, parameters) of each cell's latest pulse, or else its own."""
        live: Floats = cell_kernels.live_parameters(
            array.pulse_counts, array.parameters, array.keys, self.normal
        )
        return live.reshape(*array.state.shape, -1)

    def read_energy(self, array: CellStore, moments: Array, transposed: bool) -> Floats:
        tiling, offset = array.tiling, array.device.weight_offset
        if transposed:
            heights = np.array(tiling.used_rows[:: tiling.grid[1]])
            sums = array.col_sums
            power = cell_kernels.line_power(sums, moments, tiling.tile_cols, heights, offset).T
        else:
            widths = np.array(tiling.used_cols[: tiling.grid[1]])
            sums = array.row_sums
            power = cell_kernels.line_power(sums, moments, tiling.tile_rows, widths, offset)
        power_w: Floats = power.ravel() * (array.unit_current_a * array.drive_voltage_v)
        return power_w

    @cached_property
    def fused(self) -> Fused | None:
        return CpuFused(self.fold)

    def empty(self, shape: tuple[int, ...]) -> Array:
        return aligned(shape)

    def matmul(self, left: Array, right: Array, out: Array = None) -> Array:
        return threads.matmul(left, right, out)

    def round_words(self, values: Array, mantissa_bits: int) -> Array:
        out = np.empty(values.shape, np.float32)
        bits, rounded = (own.reshape(-1).view(np.uint32) for own in (values, out))

        def round_some(some: slice) -> None:
            converters.round_words(bits[some], 23 - mantissa_bits, rounded[some])

        threads.in_slices(round_some, len(bits), 4 * len(bits), 16)
        return out

    def extremes(self, values: Array) -> tuple[Array, bool]:
        bits, peaks, signs = values.view(np.uint32), np.empty(len(values), np.uint32), []

        def find(some: slice) -> None:
            signs.append(converters.extremes(bits[some], peaks[some]))

        threads.in_slices(find, len(bits), 4 * bits.size)
        return peaks.view(np.float32), any(signs)

    def drive(
        self, values: Array, scales: Array, levels: int, slices: int, signed: bool, terms: int
    ) -> tuple[Array, Array]:
        samples, lines = values.shape
        powers = np.empty((samples, slices * (2 if signed else 1), lines, terms), np.float32)
        moments = np.zeros((terms + 1, lines), np.float32)
        converters.drive(values, scales, levels, slices, powers, moments)
        return powers, moments

    def convert(self, values: Array, step: float, lowest: int, highest: int) -> tuple[int, int]:
        return converters.convert(values.reshape(-1), step, lowest, highest)

    def accumulate(self, partials: Array, weights: Array, scales: Array, out: Array) -> None:
        converters.accumulate(partials, weights, scales, out)

    def ladders(self, conductance: Array, lines: Ladders) -> tuple[Array, Array]:
        return ladders.both_ways(conductance, lines)

    def unfold(self, images: Array, window: Window) -> Array:
        samples, height, width, channels = images.shape
        shape = (samples, *window.positions(height, width))
        patches = np.empty((*shape, window.area * channels), np.float32)
        windows.unfold(
            _padded(images, window, 0.0), window.size, window.stride, window.dilation, patches
        )
        return patches.reshape(-1, patches.shape[3])

    def fold(self, patches: Array, window: Window, out: Array) -> None:
        samples, height, width, _ = out.shape
        patches = patches.reshape(samples, *window.positions(height, width), -1)
        canvas = _canvas(out, window)
        windows.fold(patches, window.size, window.stride, window.dilation, canvas)
        _crop(canvas, window, out)

    def max_pool(self, images: Array, window: Window) -> tuple[Array, Array]:
        samples, height, width, channels = images.shape
        shape = (samples, *window.positions(height, width), channels)
        out, places = np.empty(shape, np.float32), np.zeros(shape, np.int16)

        def pool(some: slice) -> None:
            padded = _padded(images[some], window, -np.inf)
            windows.max_pool(padded, window.size, window.stride, out[some], places[some])

        threads.in_slices(pool, samples, 3 * images.size)
        return out, places

    def max_unpool(self, errors: Array, places: Array, window: Window, out: Array) -> None:
        def unpool(some: slice) -> None:
            images = out[some]
            canvas = _canvas(images, window)
            windows.max_unpool(errors[some], places[some], window.size, window.stride, canvas)
            _crop(canvas, window, images)

        threads.in_slices(unpool, len(out), 3 * out.size)

    def momentum(self, words: Array, gradient: Array, keep: float, gain: float, top: int) -> None:
        updates.momentum(words.reshape(-1), gradient.reshape(-1), keep, gain, top)

    def bernoulli(self, values: Array, gain: float, bits: int, key: Key) -> tuple[Cells, Counts]:
        flat = values.reshape(-1)
        cells = np.empty(len(flat), np.int64)
        cells = cells[: updates.bernoulli(flat, gain, bits, *key, cells)].copy()
        counts = np.sign(flat[cells])
        return cells, (counts if gain > 0 else -counts)

    def overflow(self, words: Array, up: int, down: int) -> tuple[Cells, Counts]:
        cells, counts = np.empty(words.size, np.int64), np.empty(words.size, np.float32)
        found = updates.overflow(words.reshape(-1), up, down, cells, counts)
        return cells[:found].copy(), counts[:found].copy()


def _padded(images: Array, window: Window, fill: float) -> Array:
    samples, height, width, channels = images.shape
    sides = window.padded(height, width)
    if sides == (height, width):
        return np.ascontiguousarray(images)
    padded = np.full((samples, *sides, channels), fill, np.float32)
    _inside(padded, window, images)[...] = images
    return padded


def _inside(padded: Array, window: Window, images: Array) -> Array:
    (top, _), (left, _) = window.padding
    return padded[:, top : top + images.shape[1], left : left + images.shape[2]]


def _canvas(out: Array, window: Window) -> Array:
    """Return zeroed images to add into: `out` itself, or a padded copy."""
    out[:] = 0
    return _padded(out, window, 0.0)


def _crop(canvas: Array, window: Window, out: Array) -> None:
    if canvas is not out:
        out[:] = _inside(canvas, window, out)
