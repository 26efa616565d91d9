"""A whole layer's reads through resistive wires.

Conductances are (rows, terms, cols) coefficients in weights, with the offset of Eq. 5 left in. A
tile that is partly used is solved at its used size: its cells are those nearest the terminals. Rows
that are read at once are solved as an array of their own, whose columns run on past the rows that
are off.
"""

from bisect import bisect_left
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cosim.physics.backend import Backend
from cosim.physics.device import Device
from cosim.physics.tiling import Region, Tiling
from cosim.physics.types import Array, Floats
from cosim.physics.wires import uniform
from cosim.physics.wires.compiled import NO_SOLUTION, CompiledForm, Solution
from cosim.physics.wires.fast import MOST_MODES, FastForm
from cosim.physics.wires.resistances import Line, Resistances


class Wires:
    """A layer's wires. Cells' linear terms load them. Higher terms take only the direct path."""

    def __init__(self, backend: Backend, device: Device, tiling: Tiling, ohms: Resistances) -> None:
        self.backend = backend
        self.tiling = tiling
        self._has_kernel = backend.fused is not None and backend.xp is np
        self._device, self._ohms = device, ohms
        self.resistances = ohms.over(device.weight_per_siemens)
        self._references: dict[bool, list[Array]] = {}
        self._solved: dict[bool, Solution] = {}
        self._admitted: dict[tuple[int, int, bool], tuple[Floats, tuple[Floats, Floats]]] = {}
        self._modes: dict[bool, Array] = {}
        self._forms: dict[tuple[int, int, int], FastForm] = {}
        self._compiled_forms: dict[bool, list[CompiledForm]] = {}

    def _regions(self, one_row: bool) -> tuple[Region, ...]:
        return self.tiling.regions if one_row else self.tiling.band_regions

    def _form(self, region: Region) -> FastForm:
        if (key := (*region.shape, region.below)) not in self._forms:
            lines = self.resistances.above(region.below).lines()
            typical = self._gated(self._device.weight_offset)
            self._forms[key] = FastForm(self.backend, *region.shape, *lines, typical)
        return self._forms[key]

    def all_rows_on(self, conductance: Array, direct: Array = None) -> Array:
        """Return the coefficients that the terminals see. Set `direct` to each cell's part."""
        if self._has_kernel:
            return self._compiled(False, conductance, direct)
        xp, seen = self.backend.xp, self.backend.empty(conductance.shape)
        conductance, own_share = self._behind_transistors(conductance)
        for region in self.tiling.band_regions:
            linear = self._linear(region, conductance)
            transfer, shape = self._form(region).transfer(linear), region.view(seen[:, 0]).shape
            passed = transfer.reached * transfer.collected
            linear *= passed
            if direct is not None:
                region.put(direct, linear)
            indirect = transfer.indirect.reshape(shape)
            xp.add(linear.reshape(shape), indirect, out=region.view(seen[:, 0]))
            for term in range(1, conductance.shape[1]):
                if term > 1:  # Further powers could be denormal.
                    xp.maximum(passed, np.float32(1e-18), out=passed)
                passed *= transfer.reached
                own = region.view(conductance[:, term])
                xp.multiply(own, passed.reshape(shape), out=region.view(seen[:, term]))
        if direct is not None and self.resistances.access:
            direct *= own_share
        return seen

    def reference(self, cell: Floats, one_row: bool) -> Array:
        """Return the (rows, terms, cols) that a reference line subtracts, given a `cell`'s terms.

        That line's fixed mid-range cells see the wires as the tile's mean line would. Each output
        takes a copy of its current, scaled by design so that an even drive on zeros gives zero.
        """
        regions, shape = self.tiling.regions, (self.tiling.rows, len(cell), self.tiling.cols)
        if one_row not in self._references:
            self._references[one_row] = [
                self._tile_reference(region, cell, one_row) for region in regions
            ]
        seen = self.backend.empty(shape)
        for region, tile in zip(regions, self._references[one_row], strict=True):
            for term in range(len(cell)):
                region.view(seen[:, term])[...] = tile[:, term]
        return seen

    def _tile_reference(self, region: Region, cell: Floats, one_row: bool) -> Array:
        tiling = replace(Tiling(*region.shape * 2), rows_at_once=self.tiling.rows_at_once)
        alone = Wires(self.backend, self._device, tiling, self._ohms)
        alone._forms = self._forms
        even = self.backend.empty((region.height, len(cell), region.width))
        even[...] = self.backend.to_device(cell.astype(np.float32))[:, None]
        seen = (alone.one_row_on(even) if one_row else alone.all_rows_on(even)).astype(np.float64)
        for band in alone._regions(one_row):
            own = seen[band.rows]
            rows, cols = own.sum(axis=2, keepdims=True), own.sum(axis=0, keepdims=True)
            total = rows.sum(axis=0, keepdims=True)
            own[...] = rows * cols / (total + (total == 0))
        return seen.astype(np.float32)

    def one_row_on(self, conductance: Array) -> Array:
        """Return the coefficients of each row of a 1T1R array, while all other rows are off."""
        if self._has_kernel:
            return self._compiled(True, conductance, None)
        xp, seen = self.backend.xp, self.backend.empty(conductance.shape)
        conductance, _ = self._behind_transistors(conductance)
        row, column = self.resistances.lines()
        for region in self.tiling.regions:
            linear = self._linear(region, conductance)
            below = xp.arange(region.height, 0, -1, dtype=np.float32) + np.float32(column.lead)
            kept = 1 / (1 + linear * np.float32(column.unit) * below[:, None])
            load, along = linear * np.float32(row.unit) * kept, Line(1.0, row.lead)
            across = self.backend.ladders(load, (along.ladder, Line().ladder))[0] * kept
            for term in range(conductance.shape[1]):
                scaled = region.take(conductance[:, term]) * across ** (term + 1)
                region.put(seen[:, term], scaled)
        return seen

    def _compiled(self, one_row: bool, conductance: Array, direct: Array) -> Array:
        """Solve with the CPU kernel. It may keep its results, so the caller must not change them.

        The arrays of the first call are not kept, since in inference there is no second call.
        """
        seen = self.backend.empty(conductance.shape)
        now = Solution(seen, NO_SOLUTION.direct if direct is None else direct)
        if one_row not in self._compiled_forms:
            self._compiled_forms[one_row] = [
                CompiledForm(region, self._form(region), self.resistances.access)
                for region in self._regions(one_row)
            ]
        before = self._solved.pop(one_row, None)  # It would not fit the forms after an interrupt.
        for form in self._compiled_forms[one_row]:
            form.solve(one_row, conductance, before or NO_SOLUTION, now)
        self._solved[one_row] = NO_SOLUTION if before is None else now
        if not one_row:  # Rounds of row reads follow each other, and then may never come again.
            self._solved.pop(True, None)
        return seen

    def modes(self, transposed: bool) -> Array:
        """Return the (lines, 1, modes) shapes of the smoothest drives of each band."""
        if transposed not in self._modes:
            shapes = np.zeros((self.tiling.cols if transposed else self.tiling.rows, 1, MOST_MODES))
            for region in self.tiling.band_regions:
                where = region.cols if transposed else region.rows
                lines = region.width if transposed else region.height
                own = _shapes(self.resistances.above(region.below), lines, transposed)
                own = own[:, :MOST_MODES]
                shapes[where, 0].reshape(-1, lines, MOST_MODES)[..., : own.shape[1]] = own
            self._modes[transposed] = self.backend.to_device(shapes.astype(np.float32))
        return self._modes[transposed]

    def between_lines(
        self, means: Floats, by_line: Floats, by_mode: Floats, transposed: bool
    ) -> Floats:
        """Return each tile's power in currents that flow from one driven line into another.

        The drive is given by its sums of squares: on each line, and in the `modes` of each band.
        The rougher modes hardly differ, and share the rest. Each tile's cells are all taken at its
        `means`.
        """
        tiling, power = self.tiling, np.zeros(self.tiling.grid)
        for region in tiling.band_regions:
            where = region.cols if transposed else region.rows
            lines, shape = (region.width, (1, -1)) if transposed else (region.height, (-1, 1))
            first = region.grid_cols.start
            first = first if transposed else bisect_left(tiling.band_starts, where.start)
            in_lines = by_line[where].reshape(*shape, lines)
            in_modes = by_mode[first : first + in_lines.size // lines, :lines]
            in_modes, smooth = in_modes.reshape(*shape, in_modes.shape[1]), in_modes.shape[1]
            modes, lines_alike = self._admittances(region, means, transposed)
            rough = modes[..., min(smooth, lines - 1) :].mean(axis=2, keepdims=True)
            own = ((modes[..., :smooth] - rough) * in_modes).sum(axis=2)
            own += ((rough - lines_alike) * in_lines).sum(axis=2)
            power[region.grid_rows, region.grid_cols] += own
        return np.maximum(power.ravel(), 0)

    def into_other_rows(self, means: Floats) -> Floats:
        """Return the (rows, tiles across) conductance from each row's driver to the other rows'."""
        out = np.empty((self.tiling.rows, self.tiling.grid[1]))
        for region in self.tiling.regions:
            modes, lines_alike = self._admittances(region, means, False)
            leaks = (
                modes @ (_shapes(self.resistances, region.height, False) ** 2).T - lines_alike
            ).swapaxes(1, 2)
            out[region.rows, region.grid_cols] = leaks.reshape(-1, leaks.shape[2])
        return np.maximum(out, 0)

    def _admittances(
        self, region: Region, means: Floats, transposed: bool
    ) -> tuple[Floats, Floats]:
        """Return the admittance to a drive in each mode, and that of each line to an even drive.

        Both are (tiles down, tiles across, lines).
        """
        key = region.rows.start, region.cols.start, transposed
        if key not in self._admitted or not np.array_equal(self._admitted[key][0], means):
            own = self._gated(np.maximum(means[region.grid_rows, region.grid_cols], 0))
            self._admitted[key] = means.copy(), self._admitted_by(own, region, transposed)
        return self._admitted[key][1]

    def _admitted_by(
        self, means: Floats, region: Region, transposed: bool
    ) -> tuple[Floats, Floats]:
        lines, length = region.shape[:: -1 if transposed else 1]
        resistances = self.resistances.above(region.below)
        modes = uniform.admittances(means.ravel(), *resistances.lines(transposed), lines, length)
        shapes = _shapes(resistances, lines, transposed)
        lines_alike = (modes * shapes.sum(axis=0)) @ shapes.T
        return modes.reshape(*means.shape, -1), lines_alike.reshape(*means.shape, -1)

    def _gated(self, cells: Array) -> Array:
        return cells / (1 + cells * self.resistances.access)

    def _behind_transistors(self, conductance: Array) -> tuple[Array, Array]:
        """Return the coefficients of cell plus transistor, and the cell's share of the voltage."""
        if not self.resistances.access:
            return conductance, None
        share = 1 / (1 + self.backend.xp.maximum(conductance[:, 0], 0) * self.resistances.access)
        gated = self.backend.empty(conductance.shape)
        for term in range(conductance.shape[1]):
            gated[:, term] = conductance[:, term] * (share ** (term + 2) if term else share)
        return gated, share

    def _linear(self, region: Region, conductance: Array) -> Array:
        xp, cells = self.backend.xp, region.view(conductance[:, 0])
        linear = xp.maximum(cells, np.float32(0), out=xp.empty(cells.shape, np.float32))
        return linear.reshape(-1, *region.shape)


@lru_cache(maxsize=16)
def _shapes(resistances: Resistances, lines: int, transposed: bool) -> Floats:
    """Return the modes of the wires that cross the driven lines. Columns end after the last row."""
    crossing = resistances.lines(transposed)[1]
    return np.ascontiguousarray(uniform.shapes(crossing, lines, lines)[:: 1 if transposed else -1])
