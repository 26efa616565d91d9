"""Nodal analysis of a crossbar: the reference for the fast form."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.errors import InputError
from cosim.physics.device import Floats

_VECTORS_AT_ONCE = 32


def solve_array(conductance: ArrayLike, voltages: ArrayLike, wire_resistance: float) -> Floats:
    """The column currents, in amperes, of a crossbar of linear cells with resistive wires.

    `conductance` is (rows, cols) in siemens, and `voltages` is (batch, rows) or (rows,) in volts.
    The result is (batch, cols) or (cols,). Rows are driven before column 0, and columns are
    grounded after the last row. A segment of `wire_resistance` ohms lies before each cell on a row,
    and after each cell on a column.
    """
    cells, drive, segment = _checked(conductance, voltages, wire_resistance)
    if segment == 0:
        return drive @ cells
    rows, cols = cells.shape
    load = sparse.diags(cells.ravel() * segment)
    row_wires = sparse.kron(sparse.identity(rows), _wire(cols, open_end=-1))
    col_wires = sparse.kron(_wire(rows, open_end=0), sparse.identity(cols))
    nodal = sparse.bmat([[row_wires + load, -load], [-load, col_wires + load]], format="csc")
    factors = splu(nodal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def currents(vectors: Floats) -> Floats:
        out = np.empty((len(vectors), cols))
        for start in range(0, len(vectors), _VECTORS_AT_ONCE):
            some = vectors[start : start + _VECTORS_AT_ONCE]
            sources = np.zeros((2 * cells.size, len(some)), order="F")
            sources[: cells.size : cols] = some.T
            out[start : start + len(some)] = factors.solve(sources)[-cols:].T / segment
        return out

    if drive.ndim == 1:
        return np.asarray(currents(drive[None])[0])
    return currents(drive) if len(drive) <= rows else drive @ currents(np.eye(rows))


def _wire(nodes: int, open_end: int) -> Any:
    """The nodal matrix of a line of unit segments, held at one end."""
    diagonal = np.full(nodes, 2.0)
    diagonal[open_end] = 1.0
    return sparse.diags(diagonal) - sparse.eye(nodes, k=1) - sparse.eye(nodes, k=-1)


def _checked(
    conductance: ArrayLike, voltages: ArrayLike, wire_resistance: float
) -> tuple[Floats, Floats, float]:
    cells = _numbers("conductance", conductance, "siemens")
    drive = _numbers("voltages", voltages, "volts")
    segment = _numbers("wire_resistance", wire_resistance, "ohms")
    if cells.ndim != 2 or not cells.size:
        raise InputError(f"conductance has shape {cells.shape}. Give (rows, cols), neither empty.")
    if cells.min() < 0:
        raise InputError(f"conductance holds {cells.min():g}. Give siemens, zero or more.")
    if drive.ndim not in (1, 2) or drive.shape[-1] != len(cells):
        raise InputError(
            f"voltages has shape {drive.shape}, but conductance has {len(cells)} rows. "
            f"Give (batch, {len(cells)})."
        )
    if segment.ndim or segment < 0:
        raise InputError("wire_resistance should be one number of ohms, zero or more.")
    return cells, drive, float(segment)


def _numbers(name: str, values: ArrayLike, unit: str) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length. Give an array of {unit}.") from None
    if array.dtype.kind not in "fiu" and not (array.dtype.kind == "b" and array.ndim):
        raise InputError(f"{name} should hold real numbers, in {unit}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not finite. Give numbers of {unit}.")
    return array.astype(np.float64)
