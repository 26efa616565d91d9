"""A layer's planes as a read finds them, at one time.

Everything here follows from the planes' state and the time, and is worked out when first needed.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from cosim.integers import ceil_div
from cosim.physics.array import CellArray
from cosim.physics.backend import Array, Cells
from cosim.physics.device import Floats
from cosim.physics.effects.plane import Plane
from cosim.physics.later import now

_LARGE = 1 << 18

DriveSquares = Callable[[Array], tuple[Array, Array]]
"""Given `Wires.modes`, it sums the squares of a read's drive: by line, and by (band, mode)."""


class PlaneView:
    """Coefficients are (rows, terms, cols), in weights, with the offset left in."""

    def __init__(
        self, plane: Plane, time_s: float, with_errors: bool = True, with_noise: bool = True
    ) -> None:
        self.plane, self._when = plane, (time_s, with_errors, with_noise)
        self._sums: dict[bool, Floats] = {}

    @cached_property
    def cells(self) -> Array:
        plane = self.plane
        cells = plane.array.own.copy()
        cells[:, 0] += np.float32(plane.array.device.weight_offset)
        if plane.faults is not None and plane.faults.factors is not None:
            cells *= plane.faults.factors[:, None]
        if plane.drift is not None:
            cells *= plane.drift.factors(*self._when)[:, None]
        return cells

    @cached_property
    def noise(self) -> Array:
        """The (rows, cols) standard deviations of a read, as shares of the cells' conductances."""
        plane, xp = self.plane, self.plane.array.backend.xp
        shares = xp.full(1, plane.effects.read_noise, np.float32)
        if plane.drift is not None and plane.array.device.has_read_noise:
            shares = xp.sqrt(shares**2 + plane.drift.read_variances(self._when[0], self.cells))
        return xp.broadcast_to(shares, plane.array.state.shape)

    def line_sums(self, transposed: bool) -> Floats:
        """Return the sums of a product's coefficients along each line of each tile."""
        if transposed not in self._sums:
            self._sums[transposed] = _line_sums(self.plane.array, self.all_rows[0], transposed)
        return self._sums[transposed]

    def release(self, is_learning: bool) -> None:
        """Drop what is as large as the plane. It is worked out again if it is needed."""
        for name in ("cells", "noise", "one_row", *(() if is_learning else ("all_rows",))):
            vars(self).pop(name, None)
        if self.plane.drift is not None and not is_learning:
            self.plane.drift.release()

    def weights(self) -> Floats:
        """Return each cell's own weight at the read voltage, on the host."""
        array = self.plane.array
        cells = array.backend.to_host(self.cells).transpose(0, 2, 1)
        return np.asarray(cells @ array.read_powers() - array.device.weight_offset)

    @cached_property
    def all_rows(self) -> tuple[Array, Array]:
        """The coefficients of a product, and if there is noise, each cell's own part in them."""
        wires = self.plane.wires
        if wires is None:
            return self.cells, self.cells[:, 0]
        direct = self.cells[:, 0].copy() if self.plane.fluctuates else None
        return wires.all_rows_on(self.cells, direct), direct

    @cached_property
    def means(self) -> Floats:
        """The mean conductance in each tile, as a grid."""
        array, tiling = self.plane.array, self.plane.array.tiling

        def by_tile(sums: Floats) -> Floats:
            starts = np.arange(0, len(sums), tiling.tile_rows)
            totals = np.add.reduceat(sums[:, 0].astype(np.float64), starts)
            cells = np.multiply(tiling.used_rows, tiling.used_cols)
            return np.asarray(totals / cells.reshape(totals.shape))

        means: Floats = array.backend.later(by_tile, _line_sums(array, self.cells, False))
        return means

    def offset(self, one_row: bool) -> Array:
        """Return the (rows, terms, cols) coefficients that the offset mapping subtracts."""
        plane, array = self.plane, self.plane.array
        if plane.wires is not None and plane.effects.wired_reference:
            return plane.wires.reference(array.reference, one_row and not plane.effects.half_select)
        offset = array.backend.to_device(array.reference.astype(np.float32))
        return array.backend.xp.broadcast_to(offset[:, None], array.own.shape)

    def row_offsets(self, cells: Cells) -> Floats | float:
        """Return what the offset mapping subtracts from row reads of some cells."""
        array = self.plane.array
        if self.plane.wires is not None and self.plane.effects.wired_reference:
            return array.at_read_voltage(self.offset(one_row=True), cells)
        return float(array.reference.astype(np.float32) @ array.read_powers())

    @cached_property
    def one_row(self) -> tuple[Array, Array]:
        """What `all_rows` is for a row read. A passive array cannot switch its other rows off."""
        wires = self.plane.wires
        if wires is None or self.plane.effects.half_select:
            return self.all_rows
        seen = wires.one_row_on(self.cells)
        return seen, seen[:, 0]


class Snapshot:
    def __init__(
        self, planes: Sequence[Plane], time_s: float, with_errors: bool, with_noise: bool = True
    ) -> None:
        self.when = time_s, with_errors
        self.views = [PlaneView(plane, time_s, with_errors, with_noise) for plane in planes]
        self._array = planes[0].array
        self._backend = self._array.backend
        self._fluctuates = planes[0].fluctuates

    @cached_property
    def forward(self) -> Array:
        """The coefficients of a forward read, as in `CellArray.forward`."""
        xp, seen = self._backend.xp, [view.all_rows[0] for view in self.views]
        out = self._backend.empty(seen[0].shape)
        if len(seen) == 2:
            xp.subtract(seen[0], seen[1], out=out)
            out *= np.float32(0.5)
        else:
            xp.subtract(seen[0], self.views[0].offset(one_row=False), out=out)
        return out

    @cached_property
    def transposed(self) -> Array:
        """By reciprocity the wires act alike in both directions."""
        out = self._backend.empty(self.forward.shape[::-1])
        out[...] = self.forward.transpose(2, 1, 0)
        return out

    @cached_property
    def variances(self) -> Array:
        """The (rows, cols) variances of the cells' read noise, at full drive."""
        share = np.float32(1 / len(self.views))
        return sum((view.all_rows[1] * (view.noise * share)) ** 2 for view in self.views)

    def release(self, is_learning: bool) -> None:
        """Keep only what another read like those so far would need, or a backward one.

        In learning, a write will soon end the snapshot. So a large one drops its transpose too.
        """
        if is_learning and self._array.tiling.cells > _LARGE:
            vars(self).pop("transposed", None)
        if self._fluctuates:
            _ = self.variances
        for view in self.views:
            view.release(is_learning)

    def read_power_w(self, moments: Array, drive: DriveSquares, transposed: bool) -> Floats:
        """Return all the power that each tile's drivers deliver, to cells and wires alike."""
        array, tiling, later = self._array, self._array.tiling, self._backend.later
        size = tiling.tile_cols if transposed else tiling.tile_rows
        unit_w = array.unit_current_a * array.drive_voltage_v

        def into_cells(moments: Floats, sums: Floats) -> Floats:
            by_line = np.einsum("lt,lts->ls", moments[1:].T.astype(np.float64), sums)
            by_tile = np.add.reduceat(by_line, np.arange(0, len(by_line), size))
            return np.ravel(by_tile.T if transposed else by_tile)

        parts = [later(into_cells, moments, view.line_sums(transposed)) for view in self.views]
        if (wires := self.views[0].plane.wires) is not None:
            squares = *drive(wires.modes(transposed)), transposed
            parts += (later(wires.between_lines, view.means, *squares) for view in self.views)
        power_w: Floats = later(lambda *own: sum(own) * unit_w, *parts)
        return power_w

    def weights(self, cells: Cells, plane: int | None = None) -> tuple[Floats, Floats | float]:
        """Return what row reads find for some cells, and the standard deviation of its noise."""
        array, views = self._array, self.views if plane is None else [self.views[plane]]
        found = [array.at_read_voltage(view.one_row[0], cells) for view in views]
        spreads: Floats | float = 0.0
        if self._fluctuates:
            places = [*map(self._backend.to_device, np.divmod(cells, array.tiling.cols))]
            own = [view.one_row[1][*places] * view.noise[*places] for view in views]
            sizes = np.linalg.norm([*map(self._backend.to_host, own)], axis=0)
            spreads = (sizes / len(self.views)).astype(np.float64)
        if plane is not None:
            return found[0] / 2, spreads
        if len(found) == 2:
            return (found[0] - found[1]) / 2, spreads
        return found[0] - self.views[0].row_offsets(cells), spreads

    def row_power_w(self, rows: Cells, tile_cols: Cells) -> Floats:
        """Return the power in some rows of tiles, each driven alone at the read voltage."""
        array, device = self._array, self._array.device
        total = np.zeros(len(rows))
        for view in self.views:
            sums = _line_sums(array, view.one_row[0], transposed=False)
            total += sums[rows, :, tile_cols] @ array.read_powers()
            if view.plane.wires is not None and view.plane.effects.half_select:
                total += view.plane.wires.into_other_rows(now(view.means))[rows, tile_cols]
        return total / device.weight_per_siemens * device.read_voltage_v**2


class IdealSnapshot(Snapshot):
    """A plane with no effect on. Its cells' own coefficients are read, and none is copied."""

    def __init__(self, plane: Plane) -> None:
        super().__init__([plane], 0.0, with_errors=False)
        self.forward = plane.array.forward

    @cached_property
    def transposed(self) -> Array:
        return self._array.transposed

    def read_power_w(self, moments: Array, drive: DriveSquares, transposed: bool) -> Floats:
        return self._backend.read_energy(self._array, moments, transposed)

    def weights(self, cells: Cells, plane: int | None = None) -> tuple[Floats, Floats | float]:
        return self._array.read_cells(cells), 0.0

    def row_power_w(self, rows: Cells, tile_cols: Cells) -> Floats:
        return self._array.row_power_w(rows, tile_cols)


def _line_sums(array: CellArray, coefficients: Array, transposed: bool) -> Floats:
    """Return the (lines, terms, tiles along a line) sums of coefficients, on the host."""
    backend, tiling = array.backend, array.tiling
    rows, terms, cols = coefficients.shape
    lines, size = (rows, tiling.tile_rows) if transposed else (cols, tiling.tile_cols)
    tile_of_line = backend.xp.arange(lines)[:, None] // size
    members = (tile_of_line == backend.xp.arange(ceil_div(lines, size))).astype(np.float32)
    if transposed:
        sums = (members.T @ coefficients.reshape(rows, -1)).reshape(-1, terms, cols)
    else:
        sums = (coefficients.reshape(-1, cols) @ members).reshape(rows, terms, -1)
    found: Floats = backend.later(np.transpose if transposed else np.asarray, sums)
    return found
