"""Kernels on cells: variation, pulses and read coefficients."""

from typing import Any, NamedTuple

import numpy as np

from cosim.physics.cpu.hashing import U32, draw, mix
from cosim.physics.cpu.simd import prefer_wide_loops
from cosim.physics.device import SMALLEST_FACTOR
from cosim.physics.jit import bare, ceil_div, inline, kernel
from cosim.physics.laws.compiled import FILAMENT, TABLE
from cosim.physics.laws.filament.cpu import filament_current, filament_pulse
from cosim.physics.laws.ohmic.cpu import ohmic_current, ohmic_dose, ohmic_pulse
from cosim.physics.types import Array

U64 = np.uint64

_BLOCK = 256


@inline
def _fresh(
    cell: Any, ordinal: Any, own: Array, parameters: Array, keys: Array, normal: Array, out: Array
) -> None:
    """Set `out` to the parameters that a cell has for its `ordinal`th pulse (P2P).

    Each hash gives two normal draws.
    """
    word, salt, bits = draw(cell, keys[2], keys[3]), mix(U32(ordinal)), U32(0)
    for i in range(len(own)):
        bits = draw(i, word, salt) if i % 2 == 0 else U32(bits >> U32(16))
        out[i] = own[i] * max(1.0 + parameters[2, i] * normal[bits & U32(0xFFFF)], SMALLEST_FACTOR)


@inline
def _noise(cell: Any, ordinal: Any, keys: Array, normal: Array) -> float:
    """Return one standard normal draw for a cell's `ordinal`th pulse (P2P)."""
    z: float = normal[draw(0, draw(cell, keys[2], keys[3]), mix(U32(ordinal))) & U32(0xFFFF)]
    return z


@inline
def _coefficients(omega: float, live: Array, nodes: Array, fit: Array, out: Array) -> None:
    for term in range(len(nodes)):
        out[term] = 0.0
    for node in range(len(nodes)):
        current = filament_current(omega, live, nodes[node])
        for term in range(len(nodes)):
            out[term] += fit[term, node] * current


@kernel
def live_parameters(pulse_counts: Array, parameters: Array, keys: Array, normal: Array) -> Array:
    """Return the (cells, parameters) of each cell's latest pulse, or its own if it has had none."""
    ordinals = pulse_counts.ravel()
    out = np.empty((len(ordinals), parameters.shape[1]))
    _draw_cells(np.arange(len(ordinals)), parameters, keys, normal, out)
    for cell in np.flatnonzero(ordinals):
        _fresh(cell, ordinals[cell], out[cell], parameters, keys, normal, out[cell])
    return out


class Law(NamedTuple):
    """A device as the kernels take it. `form` is its `compiled_form`."""

    form: int
    constants: Array
    curves: Array
    parameters: Array
    keys: Array
    normal: Array
    p2p_lasts: bool


class Write(NamedTuple):
    """`counts` pulses for each cell, or none. A cell may be listed several times in a row."""

    cells: Array
    counts: Array
    shares: Array
    """It is empty if all of the voltage reaches each cell."""
    pulses: Array
    """This is [[up volts, up seconds], [down volts, down seconds]]."""
    by_cell: Array
    """Each cell's joules are added to this, unless it is empty."""


class Coefficients(NamedTuple):
    """The fields of a `CellStore` that follow from its states. `transposed` may be empty."""

    nodes: Array
    fit: Array
    offset: float
    bend: Array
    own: Array
    forward: Array
    transposed: Array
    row_sums: Array
    col_sums: Array


@kernel
def program(
    law: Law,
    write: Write,
    state: Array,
    pulse_counts: Array,
    store: Coefficients,
    tile: tuple[int, int],
    energy: Array,
) -> None:
    """Pulse some cells of the flat `state`, renew their coefficients, and add to tiles' `energy`.

    Each stage takes a block of cells. Short loops let the processor work on several at once.
    """
    values, omegas = np.empty((_BLOCK, law.parameters.shape[1])), np.empty(_BLOCK)
    spent, doses, leads = np.zeros(_BLOCK), np.empty((_BLOCK, 4)), np.zeros(4)
    live, terms = np.empty(values.shape[1]), np.empty(len(store.nodes))
    for first in range(0, len(write.cells), _BLOCK):
        some = slice(first, first + _BLOCK)
        cells, counts, shares = write.cells[some], write.counts[some], write.shares[some]
        block = Write(cells, counts, shares, write.pulses, write.by_cell[some])
        if not first or law.form == FILAMENT or law.parameters[1].any():
            _draw_cells(cells, law.parameters, law.keys, law.normal, values)
        if law.form == FILAMENT:
            _pulse_filaments(law, block, values, state, pulse_counts, omegas, spent, live)
        else:
            _dose(law, block, values, doses, leads)
            _pulse_ohmic(law, block, values, doses, leads, state, pulse_counts, omegas, spent)
        for i in range(len(block.by_cell)):
            block.by_cell[i] += spent[i]
        _renew(law.form != FILAMENT, cells, values, omegas, spent, store, tile, energy, terms)


@kernel
def _draw_cells(cells: Array, parameters: Array, keys: Array, normal: Array, out: Array) -> None:
    """Set each row of `out` to a cell's own parameters (D2D). Each hash gives two normal draws."""
    prefer_wide_loops()
    means, spreads, key0, key1 = parameters[0], parameters[1], keys[0], keys[1]
    words, bits = np.empty(len(cells), U32), np.empty(len(cells), U32)
    for i in range(len(cells)):
        words[i] = draw(cells[i], key0, key1)
    hashed = -1
    for number in range(len(means)):
        mean, spread, column = means[number], spreads[number], U64(number)
        if not spread:
            out[:, number] = mean
            continue
        if hashed != number // 2:
            hashed = number // 2
            for i in range(len(cells)):
                bits[i] = draw(2 * hashed, words[i], cells[i])
        shift = U32(16 * (number % 2))
        for i in range(len(cells)):
            z = normal[U64(bits[i] >> shift) & U64(0xFFFF)]
            out[i, column] = mean * max(1.0 + spread * z, SMALLEST_FACTOR)


@inline
def _pulse_of(write: Write, i: int) -> tuple[Any, float, float, float]:
    """Return an entry's side, which is 0 for up, with its count, its volts and the full width."""
    side = U64(write.counts[i] <= 0)
    voltage = write.pulses[side, 0] * (write.shares[i] if len(write.shares) else 1.0)
    return side, abs(np.float64(write.counts[i])), voltage, write.pulses[side, 1]


@bare
def _dose(law: Law, write: Write, own: Array, doses: Array, leads: Array) -> None:
    """Find what each entry's first pulse does."""
    for i in range(len(write.cells)):
        side, count, voltage, width = _pulse_of(write, i)
        if count:
            dose = ohmic_dose(own[i], side, voltage, width * min(count, 1.0), law.constants, leads)
            doses[i, 0], doses[i, 1], doses[i, 2], doses[i, 3] = dose


@bare
def _pulse_ohmic(
    law: Law,
    write: Write,
    own: Array,
    doses: Array,
    leads: Array,
    state: Array,
    pulse_counts: Array,
    omegas: Array,
    spent: Array,
) -> None:
    table = law.form == TABLE
    for i in range(len(write.cells)):
        cell, (side, left, voltage, width) = U64(write.cells[i]), _pulse_of(write, i)
        omega, ordinal, total = state[cell], np.int64(pulse_counts[cell]), 0.0
        dose, duration = (doses[i, 0], doses[i, 1], doses[i, 2], doses[i, 3]), width * min(left, 1)
        while left > 0:
            ordinal, left = ordinal + 1, left - 1.0
            z = _noise(cell, ordinal, law.keys, law.normal)
            omega, joules = ohmic_pulse(
                omega, own[i], side, voltage, duration, dose, law.constants, table, law.curves, z
            )
            total += joules
            if 0 < left < 1:
                duration = width * left
                dose = ohmic_dose(own[i], side, voltage, duration, law.constants, leads)
        if write.counts[i]:  # Counts that were never written to take no memory.
            state[cell], pulse_counts[cell] = omega, ordinal
        omegas[i], spent[i] = omega, total


@bare
def _pulse_filaments(
    law: Law,
    write: Write,
    values: Array,
    state: Array,
    pulse_counts: Array,
    omegas: Array,
    spent: Array,
    live: Array,
) -> None:
    """`values` start as the cells' own parameters, and end as those that a read finds."""
    for i in range(len(write.cells)):
        cell, (side, left, voltage, width) = U64(write.cells[i]), _pulse_of(write, i)
        omega, ordinal, total = state[cell], np.int64(pulse_counts[cell]), 0.0
        if left == 0 and ordinal and law.p2p_lasts:
            _fresh(cell, ordinal, values[i], law.parameters, law.keys, law.normal, live)
        while left > 0:
            ordinal += 1
            _fresh(cell, ordinal, values[i], law.parameters, law.keys, law.normal, live)
            omega, joules = filament_pulse(omega, live, not side, voltage, width * min(left, 1.0))
            total, left = total + joules, left - 1.0
        for number in range(len(live) if ordinal and law.p2p_lasts else 0):
            values[i, number] = live[number]
        if write.counts[i]:
            state[cell], pulse_counts[cell] = omega, ordinal
        omegas[i], spent[i] = omega, total


@bare
def _renew(
    ohmic: bool,
    cells: Array,
    live: Array,
    omegas: Array,
    spent: Array,
    store: Coefficients,
    tile: tuple[int, int],
    energy: Array,
    values: Array,
) -> None:
    """Derive the cells' read coefficients from their new states, and add to the tiles' energy."""
    cols, across, i = store.own.shape[2], store.row_sums.shape[2], U64(0)
    while i < len(cells):
        row, col = U64(cells[i] // cols), cells[i] % cols
        grid_row, grid_col = U64(U32(row) // U32(tile[0])), U64(U32(col) // U32(tile[1]))
        start, first, joules = cells[i] - col, i, 0.0
        left = start + np.int64(grid_col) * tile[1]
        while i < len(cells) and left <= cells[i] < min(left + tile[1], start + cols):
            i, joules = i + U64(1), joules + spent[i]
        energy[grid_row * U64(across) + grid_col] += joules
        for j in range(first, i):
            own = U64(cells[j] - start)
            if ohmic:
                value = store.fit[0, 0] * ohmic_current(omegas[j], live[j], store.nodes[0])
                _set(store, row, U64(0), own, grid_row, grid_col, value - store.offset)
                continue
            _coefficients(omegas[j], live[j], store.nodes, store.fit, values)
            values[0] -= store.offset
            for term in range(len(values)):
                _set(store, row, U64(term), own, grid_row, grid_col, values[term])


@inline
def _set(
    store: Coefficients, row: Any, term: Any, col: Any, grid_row: Any, grid_col: Any, value: float
) -> None:
    change = np.float64(np.float32(value)) - np.float64(store.own[row, term, col])
    store.own[row, term, col] = value
    store.forward[row, term, col] = value - store.bend[term]
    if len(store.transposed):
        store.transposed[col, term, row] = value - store.bend[term]
    store.row_sums[row, term, grid_col] += change
    store.col_sums[col, term, grid_row] += change


@kernel
def line_power(sums: Array, moments: Array, band: int, widths: Array, offset: float) -> Array:
    """Return the sum of x * current, in weights, for each (band of lines, tile along them)."""
    lines, terms, across = sums.shape
    power = np.zeros((ceil_div(lines, band), across))
    for group in range(power.shape[0]):
        for tile in range(across):
            total = 0.0
            for line in range(group * band, min(lines, (group + 1) * band)):
                part = moments[1, line] * offset * widths[tile]
                for term in range(terms):
                    part += moments[term + 1, line] * sums[line, term, tile]
                total += part
            power[group, tile] = total
    return power
