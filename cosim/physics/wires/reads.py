"""A whole layer's reads through resistive wires.

Conductances are (rows, terms, cols) coefficients in weights, with the offset of Eq. 5 left in. A
tile that is partly used is solved at its used size: its cells are those nearest the terminals.
"""

from collections.abc import Iterable

import numpy as np

from cosim.physics.backend import Array, Backend
from cosim.physics.device import Device, Floats
from cosim.physics.tiling import Region, Tiling
from cosim.physics.wires import ladders, uniform
from cosim.physics.wires.fast import FastForm


class Wires:
    """The cells' linear terms load the wires. Their higher terms take the direct path alone."""

    def __init__(self, backend: Backend, device: Device, tiling: Tiling, ohms: float) -> None:
        self.backend = backend
        self.tiling = tiling
        self.segment = ohms / device.weight_per_siemens
        self._forms = [
            (region, FastForm(backend, *region.shape, self.segment, device.weight_offset))
            for region in tiling.regions
        ]

    def all_rows_on(self, conductance: Array) -> tuple[Array, Array]:
        """The coefficients that the terminals see, and each cell's direct part in them."""
        seen = self.backend.empty(conductance.shape)
        direct = self.backend.xp.empty_like(conductance[:, 0])
        for region, form in self._forms:
            linear = self._linear(region, conductance)
            transfer = form.transfer(linear)
            passed = transfer.reached * transfer.collected
            straight = linear * passed
            region.put(direct, straight)
            region.put(seen[:, 0], straight + transfer.indirect)
            for term in range(1, conductance.shape[1]):
                passed = self.backend.xp.where(passed > 1e-9, passed * transfer.reached, 0)
                region.put(seen[:, term], region.take(conductance[:, term]) * passed)
        return seen, direct

    def one_row_on(self, conductance: Array) -> Array:
        """The coefficients of each row of a 1T1R array, while the other rows' cells are off."""
        xp, seen = self.backend.xp, self.backend.empty(conductance.shape)
        for region, _ in self._forms:
            load = self._linear(region, conductance) * np.float32(self.segment)
            kept = 1 / (1 + load * xp.arange(region.height, 0, -1, dtype=np.float32)[:, None])
            across = ladders.along_rows(self.backend, load * kept) * kept
            for term in range(conductance.shape[1]):
                scaled = region.take(conductance[:, term]) * across ** (term + 1)
                region.put(seen[:, term], scaled)
        return seen

    def between_lines(
        self, conductance: Array, drives: Iterable[Array], transposed: bool
    ) -> Floats:
        """By tile: the power of currents from one driven line into another, summed over `drives`.

        Those are (vectors, lines) arrays. Each tile is taken to have equal cells, at their mean.
        """
        backend, regions = self.backend, self.tiling.regions
        lines = [(r.cols, r.width) if transposed else (r.rows, r.height) for r in regions]
        shapes = [uniform.shapes(n, n)[:: 1 if transposed else -1] for _, n in lines]
        bases = [backend.to_device(each.astype(np.float32)) for each in shapes]
        squares: list[Array] = [0.0] * len(regions)
        for drive in drives:
            for index, (where, count) in enumerate(lines):
                by_line = drive[:, where].reshape(-1, count)
                both = backend.xp.stack([by_line, by_line @ bases[index]])
                squares[index] += (both * both).reshape(2, len(drive), -1, count).sum(axis=1)
        power = np.zeros(self.tiling.grid)
        for region, shape, sums in zip(regions, shapes, squares, strict=True):
            by_line, by_mode = np.expand_dims(backend.to_host(sums), 1 if transposed else 2)
            modes, lines_alike = self._admittances(region, conductance, shape, transposed)
            power[region.bands, region.stacks] = (modes * by_mode - lines_alike * by_line).sum(2)
        return np.maximum(power.ravel(), 0)

    def into_other_rows(self, conductance: Array) -> Floats:
        """(rows, tiles across): the conductance from a row's driver to the other rows' drivers."""
        out = np.empty((self.tiling.rows, self.tiling.grid[1]))
        for region in self.tiling.regions:
            shapes = uniform.shapes(region.height, region.height)[::-1]
            modes, lines_alike = self._admittances(region, conductance, shapes, False)
            leaks = (modes @ (shapes**2).T - lines_alike).swapaxes(1, 2)
            out[region.rows, region.stacks] = leaks.reshape(-1, leaks.shape[2])
        return np.maximum(out, 0)

    def _admittances(
        self, region: Region, conductance: Array, shapes: Floats, transposed: bool
    ) -> tuple[Floats, Floats]:
        """(bands, stacks, lines): to a drive of each shape, and of each line to an even drive."""
        means = self.backend.to_host(region.view(conductance[:, 0]).mean(axis=(2, 3)))
        load = np.maximum(means.ravel().astype(np.float64), 0) * self.segment
        modes = uniform.admittances(load, *region.shape[:: -1 if transposed else 1]) / self.segment
        modes = modes.reshape(*means.shape, -1)
        return modes, (modes * shapes.sum(axis=0)) @ shapes.T

    def _linear(self, region: Region, conductance: Array) -> Array:
        return self.backend.xp.maximum(region.take(conductance[:, 0]), np.float32(0))
