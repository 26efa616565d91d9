"""The fast form of IR drop: the matrix that a tile's terminals see, from its cells' own.

Current reaches column j from row i directly, through cell (i, j), or by way of other rows and
columns. The direct part is exact: it is the cell's conductance, times what one row ladder and one
column ladder let through. The rest is driven by the currents that row i leaks into all columns,
and has crossed two more wires, which smooth it. It is solved on a few modes of each wire
(Galerkin), with every cell's conductance. What the other modes add is taken from an array of equal
cells, which has a closed form. Nothing is expanded in powers of the resistance.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.physics.backend import Backend
from cosim.physics.threads import serial_blas
from cosim.physics.types import Array
from cosim.physics.wires import uniform
from cosim.physics.wires.resistances import Line

MOST_MODES = 16


@dataclass(frozen=True)
class TileTransfer:
    """How the wires of some tiles act on each cell. Each array is (tiles, rows, cols)."""

    reached: Array
    """The share of a row's drive that reaches each cell."""
    collected: Array
    """The share of each cell's current that reaches the end of its column."""
    indirect: Array
    """The term added to conductance * reached * collected, in the conductances' unit."""


class _Modes:
    def __init__(
        self, backend: Backend, line: Line, nodes: int, cell: float, reverse: bool
    ) -> None:
        span = uniform.span(cell * line.segment, nodes)
        self.count = min(nodes, MOST_MODES, 1 + math.ceil(span))
        shapes = uniform.shapes(line, nodes, self.count)[:: -1 if reverse else 1].astype(np.float32)
        self.shapes = backend.to_device(shapes)
        self.products = backend.to_device((shapes[:, :, None] * shapes[:, None]).reshape(nodes, -1))
        self.impedances = uniform.impedances(line, nodes, self.count)


@dataclass(frozen=True)
class FastForm:
    """The solver for tiles of one shape. Resistances are in the inverse of the cells' unit."""

    backend: Backend
    rows: int
    cols: int
    row: Line
    column: Line
    typical: float
    """A typical conductance, which sets the number of modes."""

    @cached_property
    def modes(self) -> tuple[_Modes, _Modes]:
        return (
            _Modes(self.backend, self.column, self.rows, self.typical, reverse=True),
            _Modes(self.backend, self.row, self.cols, self.typical, reverse=False),
        )

    @cached_property
    def pairs(self) -> tuple[Array, Array, Array, Array]:
        """Return the pairs of a column mode and a row mode that are kept, and their impedances.

        A pair of two rough modes carries next to nothing.
        """
        down, along = self.modes
        orders = np.add.outer(np.arange(down.count), np.arange(along.count))
        first, second = np.nonzero(orders < max(down.count, along.count))
        col, row = down.impedances[first], along.impedances[second]
        move = self.backend.to_device
        return move(first), move(second), move(col), move(row)

    def transfer(self, conductance: Array) -> TileTransfer:
        """Solve tiles of (tiles, rows, cols) float32 conductances."""
        transfer, leaked, picked = self._on_modes(conductance)
        rest, indirect = self.remainder * picked, transfer.indirect
        rest *= leaked
        indirect += rest
        return transfer

    @cached_property
    @serial_blas
    def remainder(self) -> Array:
        """Return what the modes miss with equal cells, over the smoothest driving currents."""
        backend, shape = self.backend, (1, self.rows, self.cols)
        conductance = backend.xp.full(shape, self.typical, np.float32)
        found, leaked, picked = self._on_modes(conductance)
        voltages = uniform.cell_voltages(
            np.array([self.typical]), self.row, self.column, *shape[1:]
        )
        missed = (backend.to_device(voltages) - found.reached * found.collected) * self.typical
        return ((missed - found.indirect) / (leaked * picked)).astype(np.float32)

    def _on_modes(self, conductance: Array) -> tuple[TileTransfer, Array, Array]:
        """Return the transfer, and the smoothest mode of the rows' leaks and columns' pickup."""
        (down, along), (first, second, _, _) = self.modes, self.pairs
        lines = self.row.ladder, self.column.ladder
        reached, collected = self.backend.ladders(conductance, lines)
        leaked = (conductance * reached) @ along.shapes
        picked = down.shapes.T @ (conductance * collected)
        sources = down.shapes[:, first] * leaked[:, :, second]
        sinks = picked[:, first] * along.shapes.T[second]
        indirect = sources @ self._coupling(conductance) @ sinks
        return TileTransfer(reached, collected, indirect), leaked[:, :, :1], picked[:, :1]

    def _coupling(self, conductance: Array) -> Array:
        """Return the voltage in each row mode, for a current in each column mode."""
        xp, (down, along), (first, second, col, row) = self.backend.xp, self.modes, self.pairs
        cells = down.products.T @ conductance @ along.products
        where = first[:, None] * down.count + first, second[:, None] * along.count + second
        cells = cells[:, where[0], where[1]].astype(np.float64)
        through = xp.linalg.solve(xp.eye(len(col)) + cells * (col + row), cells)
        return (col[:, None] * through * row).astype(np.float32)
