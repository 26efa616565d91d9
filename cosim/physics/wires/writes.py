"""The share of a pulse's voltage that reaches each cell. These functions run on the host.

Pulse trains write many rows at once. Any other write takes a row at a time, and pulses the listed
cells in one run of `Tiling.write_cols` at once, in one polarity.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cosim.physics import slot_kernels
from cosim.physics.cpu.ladders import both_ways
from cosim.physics.device import Waveform
from cosim.physics.pulse_trains import Slots
from cosim.physics.tiling import Tiling
from cosim.physics.types import Cells, Counts, Floats
from cosim.physics.wires import ladders, uniform
from cosim.physics.wires.resistances import Line, Resistances


def gated_write(
    tiling: Tiling,
    cells: Cells,
    counts: Counts,
    siemens: Floats,
    waveform: Waveform,
    ohms: Resistances,
) -> tuple[Floats, Floats]:
    """Return each written cell's share in a 1T1R array, and the joules that each tile's wires take.

    Only the cells that are written at once conduct.
    """
    shares, lost_j = np.empty(len(cells)), np.zeros(tiling.tiles)
    sizes = (tiling.rows, tiling.cols), (tiling.tile_rows, tiling.tile_cols)
    squares = np.array([own.voltage_v**2 * own.width_s for own in (waveform.up, waveform.down)])
    layout = *sizes, tiling.write_cols or tiling.tile_cols, ohms.figures
    ladders.gated(cells, counts, siemens, *layout, squares, shares, lost_j)
    return shares, lost_j


def slot_shares(
    tiling: Tiling, pulses: Slots, siemens: Floats, half_a: Floats | None, ohms: Resistances
) -> Floats:
    """Return the share of each pulse of some trains. `siemens` is (polarity, cells).

    In a passive array, `half_a` holds each cell's current when it is half selected, for one volt
    of the pulse. Those cells load the selected lines, and are taken to get their nominal voltage.
    """
    (row, column), idle = ohms.lines(), np.empty((0, 0, 0))
    if half_a is not None:
        idle = np.stack([half_a, np.empty_like(half_a)])
        for currents, drops in zip(*idle.reshape(2, 2, tiling.rows, tiling.cols), strict=True):
            for region in tiling.regions:
                own = region.take(currents)
                upward = _drops(own[:, ::-1].swapaxes(1, 2), column).swapaxes(1, 2)[:, ::-1]
                region.put(drops, _drops(own, row) + upward)
    sizes = (tiling.rows, tiling.cols), (tiling.tile_rows, tiling.tile_cols)
    listed = pulses.cells, pulses.signs, pulses.heights, pulses.widths
    return np.asarray(slot_kernels.shares(*listed, siemens, idle, *sizes, ohms.figures))


def _drops(currents: Floats, line: Line) -> Floats:
    """Return the drop at each cell of lines that run along the last axis, from their terminals."""
    beyond = np.cumsum(currents[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray(line.terminal * beyond[..., :1] + line.segment * np.cumsum(beyond, axis=-1))


@dataclass(frozen=True)
class PassiveShares:
    """Each cell's share of the voltage, as (rows, cols). A negative one has the opposite sign."""

    on_row: Floats | float
    """The share while the cell's row is written, whether or not the cell is."""
    on_column: Floats | float
    """The share while another cell of its column is written."""
    elsewhere: Floats | float
    """The share while neither its row nor its column is selected."""


def passive_shares(
    tiling: Tiling,
    written: NDArray[np.bool_],
    full: Floats,
    half: Floats,
    bias: float,
    ohms: Resistances,
) -> PassiveShares:
    """Return the shares in a passive array, where half selection gives `bias` on ideal wires.

    `full` and `half` are the cells' siemens at the whole and at that share of the voltage. The
    lines' voltages are the sum of an even drive on all rows, and of a step on the selected lines.
    The step is solved for the written row with every column, while the other rows stay put.
    """
    step, (row, column) = 1 - bias, ohms.lines()
    on_row, on_column, elsewhere = np.empty((3, *written.shape))
    for region in tiling.regions:
        idle, chosen = region.take(half), region.take(written)
        even = uniform.cell_voltages(idle.mean(axis=(1, 2)), row, column, *region.shape)
        even *= 1 - 2 * step
        upward = np.ascontiguousarray(idle[:, ::-1] * column.unit)
        behind = ladders.impedance(upward, column.lead)[:, ::-1] * column.unit
        pulled = step * both_ways(idle, (row.ladder, column.ladder))[1]
        load = np.where(chosen, region.take(full), idle)
        kept = 1 / (1 + load * behind)
        far_ends = np.where(chosen, -pulled * (1 + idle * behind) / step, 0)
        wires, places = np.divmod(np.arange(load.size), region.width)
        on_wire = (load * kept * row.unit).ravel()
        across = ladders.listed(wires, places, on_wire, far_ends.ravel(), row.lead)
        region.put(on_row, even + step * kept * across.reshape(load.shape))
        region.put(on_column, even + pulled)
        region.put(elsewhere, even)
    return PassiveShares(on_row, on_column, elsewhere)
