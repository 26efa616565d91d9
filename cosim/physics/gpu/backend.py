"""Binds the CUDA kernels to the `Backend` interface, whose docstrings say what each does."""

from dataclasses import astuple
from functools import partial
from itertools import product
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from cosim.physics import generic_cells
from cosim.physics.backend import BandedProducts, CellStore, Ladders, SlotWrite
from cosim.physics.cpu.updates import HostPlanning
from cosim.physics.device import Waveform
from cosim.physics.gpu.fused import GpuFused
from cosim.physics.gpu.kernels import MAX_PARAMETERS, Kernels
from cosim.physics.later import Gathering, now
from cosim.physics.laws.compiled import compiled_form
from cosim.physics.random import Key, noise_quantiles, normal_quantiles
from cosim.physics.types import Array, Cells, Counts, Floats
from cosim.physics.window import Window

F32, U32 = np.float32, np.uint32

_USUAL_PICKS = 256
"""So much of a list comes back with its length. A longer one takes a second copy."""
_SORTED_ON_HOST = 20_000
"""The host sorts a list up to this length sooner than the card starts to."""


class GpuBackend(BandedProducts, HostPlanning, Gathering):
    name = "gpu"
    chunk_values = 1 << 26

    def __init__(self, cupy: Any) -> None:
        self.xp = cupy
        self._launch = Kernels(cupy).launch
        self.normal = self.to_device(normal_quantiles())
        self.fused = GpuFused(self, self._launch, self.to_device(noise_quantiles()))
        self._nothing = cupy.zeros(1, np.float64)
        self._laws: WeakKeyDictionary[CellStore, tuple[Any, ...]] = WeakKeyDictionary()
        self._frames: dict[tuple[int, ...], Array] = {}

    @property
    def card(self) -> str:
        """The names and versions of the card and of its software."""
        runtime = self.xp.cuda.runtime
        name = runtime.getDeviceProperties(runtime.getDevice())["name"].decode()
        ours, drivers = (
            f"{number // 1000}.{number % 1000 // 10}"
            for number in (runtime.runtimeGetVersion(), runtime.driverGetVersion())
        )
        return f"{name}, CuPy {self.xp.__version__}, CUDA {ours}, a driver for CUDA {drivers}"

    def to_device(self, values: NDArray[Any]) -> Array:
        return self.xp.asarray(np.ascontiguousarray(values))

    def to_host(self, values: Array) -> NDArray[Any]:
        host: NDArray[Any] = self.xp.asnumpy(values)
        return host

    def refresh(self, array: CellStore) -> None:
        if compiled_form(array.device) is None:
            generic_cells.refresh(self, array)
            return
        xp, count = self.xp, array.tiling.cells
        cells, counts = xp.arange(count, dtype=np.int64), xp.zeros(count, np.float32)
        self._program(array, cells, counts, array.device.waveform, None)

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
        listed = self.to_device(cells.astype(np.int64)), self.to_device(counts.astype(np.float32))
        on_device = None if shares is None else self.to_device(shares.astype(np.float64))
        by_tile = partial(generic_cells.energy_by_tile, array.tiling, cells, by_cell=by_cell)
        energy_j: Floats = self.later(by_tile, self._program(array, *listed, waveform, on_device))
        return energy_j

    def pulse_slots(self, array: CellStore, write: SlotWrite) -> tuple[Floats, Floats]:
        xp, tiling, (up, down) = self.xp, array.tiling, astuple(write.waveform)
        joules = xp.zeros((2, tiling.cells))
        if count := len(write.cells):
            listed = write.cells, write.signs, write.heights, write.widths
            cells, signs, heights, widths = (self.to_device(own) for own in listed)
            shares, means, counts = xp.ones(count), xp.empty(count), self.empty((count,))
            siemens = (
                xp.zeros_like(joules) if write.siemens is None else self.to_device(write.siemens)
            )
            if write.siemens is not None:
                firsts = xp.cumsum(sizes := heights * widths) - sizes
                slots = len(firsts), firsts, heights, widths, cells, signs, siemens
                shape = tiling.rows, tiling.cols, tiling.tile_rows, tiling.tile_cols
                scratch = means, xp.empty(count)
                self._launch("slot_shares", *slots, *shape, *write.ohms, *scratch, shares)
            order = xp.argsort(cells, kind="stable")
            cells, is_edge = cells[order], xp.ones(count + 1, bool)
            is_edge[1:-1] = cells[1:] != cells[:-1]
            starts = xp.flatnonzero(is_edge)
            cells, lost = cells[starts[:-1]], xp.empty(len(starts) - 1)
            pulses = starts, order, cells, signs, shares, siemens, tiling.cells, *up, *down
            self._launch("runs", len(cells), *pulses, counts, means, lost)
            joules[0][cells] = self._program(array, cells, counts, write.waveform, means, starts)
            joules[1][cells] = lost
        by_tile = np.empty((2, *tiling.grid))
        for region, side in product(tiling.regions, range(2)):
            sums = region.take(joules[side].reshape(tiling.rows, tiling.cols)).sum(axis=(1, 2))
            own = by_tile[side, region.grid_rows, region.grid_cols]
            own[...] = self.to_host(sums).reshape(own.shape)
        return by_tile[0].ravel(), by_tile[1].ravel()

    def _program(
        self,
        array: CellStore,
        cells: Array,
        counts: Array,
        waveform: Waveform,
        shares: Array,
        starts: Array = None,
    ) -> Array:
        tiling, up, down = array.tiling, waveform.up, waveform.down
        joules = self.xp.empty(len(cells), np.float64)
        *law, bend = self._law(array)
        self._launch(
            "program",
            *(len(cells), cells, counts),
            *((False, cells) if starts is None else (True, starts)),
            *((False, self._nothing) if shares is None else (True, shares)),
            *(up.voltage_v, up.width_s, down.voltage_v, down.width_s),
            *(*array.keys.tolist(), *law, bend),
            *(tiling.rows, tiling.cols, array.state, array.pulse_counts),
            *(array.own, array.forward, array.transposed, joules),
        )
        for sums, values, band in (
            (array.row_sums, array.transposed, tiling.tile_cols),
            (array.col_sums, array.forward, tiling.tile_rows),
        ):
            self._launch("line_sums", sums.size, values, *values.shape, band, bend, sums)
        return joules

    def _law(self, array: CellStore) -> tuple[Any, ...]:
        """Return the arguments of `program` that describe the device. They are sent only once."""
        if array not in self._laws:
            device, varied = array.device, array.parameters.shape[1]
            assert varied <= MAX_PARAMETERS

            def table(values: Floats) -> tuple[int, Array]:
                empty = not values.size
                return (0, self._nothing) if empty else (values.shape[1], self.to_device(values))

            self._laws[array] = (
                *(device.p2p_lasts, *table(array.parameters)),
                self.normal,
                *(compiled_form(device), *table(device.constants), *table(device.curves)),
                *(array.terms, self.to_device(array.node_voltages_v)),
                *(self.to_device(array.fit_per_a), device.weight_offset),
                self.to_device(array.bend),
            )
        return self._laws[array]

    def read_energy(self, array: CellStore, moments: Array, transposed: bool) -> Floats:
        tiling, order = array.tiling, -1 if transposed else 1
        (lines, band), (others, width) = (
            (tiling.rows, tiling.tile_rows),
            (tiling.cols, tiling.tile_cols),
        )[::order]
        sums = array.col_sums if transposed else array.row_sums
        power = self.xp.empty(tiling.grid[::order], np.float64)
        sizes = lines, array.terms, band, others, width
        offset = array.device.weight_offset
        self._launch("line_power", power.size, sums, moments, *sizes, offset, power)
        unit_w, order_of = array.unit_current_a * array.drive_voltage_v, "F" if transposed else "C"
        power_w: Floats = self.later(lambda own: own.ravel(order_of) * unit_w, power)
        return power_w

    def empty(self, shape: tuple[int, ...]) -> Array:
        return self.xp.empty(shape, F32)

    def _bits(self, values: Array) -> Array:
        return self.xp.ascontiguousarray(values).view(U32)

    def round_words(self, values: Array, mantissa_bits: int) -> Array:
        out = self.empty(values.shape)
        self._launch("round_words", out.size, self._bits(values), 23 - mantissa_bits, out.view(U32))
        return out

    def extremes(self, values: Array) -> tuple[Array, bool]:
        peaks, negative = self.xp.zeros(len(values), U32), self.xp.zeros(1, U32)
        self._launch("extremes", values.size, self._bits(values), values.shape[1], peaks, negative)
        return peaks.view(F32), self.later(lambda flags: bool(flags[0]), negative)

    def drive(
        self, values: Array, scales: Array, levels: int, slices: int, signed: bool, terms: int
    ) -> tuple[Array, Array]:
        (samples, lines), passes = values.shape, slices * (2 if signed else 1)
        powers = self.empty((samples, passes, lines, terms))
        moments, reads = self.empty((terms + 1, lines)), samples * passes
        sizes = levels, slices, passes, lines, terms
        self._launch("drive", reads * lines, values, scales, *sizes, powers)
        self._launch("drive_moments", moments.size, powers, reads, lines, terms, moments)
        return powers, moments

    def convert(self, values: Array, step: float, lowest: int, highest: int) -> tuple[int, int]:
        counts = self.xp.zeros(2, np.uint64)
        self._launch("convert", values.size, 1 / step, lowest, highest, values, counts)
        clipped, zeroed = self.to_host(counts).tolist()
        return clipped, zeroed

    def accumulate(self, partials: Array, weights: Array, scales: Array, out: Array) -> None:
        groups, _, passes, lines = partials.shape
        self._launch("accumulate", out.size, partials, weights, scales, groups, passes, lines, out)

    def ladders(self, conductance: Array, lines: Ladders) -> tuple[Array, Array]:
        tiles, rows, cols = conductance.shape
        found = self.empty(conductance.shape), self.empty(conductance.shape)
        wires = rows, cols, *lines[0], *lines[1]
        self._launch("ladders", tiles * (rows + cols), conductance, *wires, *found)
        return found

    def _frame(self, images: Array, window: Window) -> tuple[Array, int, int]:
        """Return a `Frame` of windows.cu on the GPU, and the window's positions down and across."""
        down, across = window.positions(*images.shape[1:3])
        (top, _), (left, _) = window.padding
        steps = (*window.stride, *window.dilation)
        frame = (*images.shape[1:], *window.size, *steps, top, left, down, across)
        if frame not in self._frames:
            self._frames[frame] = self.to_device(np.array(frame, np.int64))
        return self._frames[frame], down, across

    def unfold(self, images: Array, window: Window) -> Array:
        frame, down, across = self._frame(images, window)
        patches = self.empty((len(images) * down * across, window.area * images.shape[3]))
        self._launch("unfold", patches.size, frame, images, patches)
        return patches

    def fold(self, patches: Array, window: Window, out: Array) -> None:
        self._launch("fold", out.size, self._frame(out, window)[0], patches, out)

    def max_pool(self, images: Array, window: Window) -> tuple[Array, Array]:
        frame, down, across = self._frame(images, window)
        out = self.empty((len(images), down, across, images.shape[3]))
        places = self.xp.empty(out.shape, np.int16)
        self._launch("max_pool", out.size, frame, images, -np.inf, out, places)
        return out, places

    def max_unpool(self, errors: Array, places: Array, window: Window, out: Array) -> None:
        self._launch("max_unpool", out.size, self._frame(out, window)[0], errors, places, out)

    def momentum(self, words: Array, gradient: Array, keep: float, gain: float, top: int) -> None:
        self._launch("momentum", words.size, gradient, keep, gain, top, words)

    def bernoulli(self, values: Array, gain: float, bits: int, key: Key) -> tuple[Cells, Counts]:
        return self._picked("bernoulli", values.size, values, gain * (1 << bits), 32 - bits, *key)

    def overflow(self, words: Array, up: int, down: int) -> tuple[Cells, Counts]:
        return self._picked("overflow", words.size, up, -down, words)

    def _picked(self, kernel: str, count: int, *arguments: Any) -> tuple[Cells, Counts]:
        length, listed = self.xp.zeros(1, np.uint64), self.xp.empty(count, np.int64)
        self._launch(kernel, count, *arguments, length, listed)
        found, codes = now(
            self.later(lambda n, own: (int(n[0]), own), length, listed[:_USUAL_PICKS])
        )
        if found > _SORTED_ON_HOST:
            codes = self.to_host(self.xp.sort(listed[:found]))
        else:
            codes = np.sort(codes[:found] if found <= len(codes) else self.to_host(listed[:found]))
        return codes >> 1, (2 * (codes & 1) - 1).astype(F32)
