"""The cells that hold one layer's weights."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from cosim.physics import polynomial
from cosim.physics.backend import Backend, CellStore
from cosim.physics.device import Device, Waveform
from cosim.physics.random import generator, stream_key
from cosim.physics.threads import spans
from cosim.physics.tiling import Tiling
from cosim.physics.types import Array, Cells, Counts, Floats

PulseListener: TypeAlias = Callable[[Cells, Counts, Floats], None]
"""A function that is told of one pulse to each of some cells: its signed share of the full width,
and its joules.
"""

_AT_ONCE = 1 << 18
"""The number of cells that are worked on together, so that no step needs a copy of them all."""

_REFINEMENTS = 3
"""The number of steps toward a weight, for a cell whose conductance is not linear in the level."""


class CellArray(CellStore):
    """Cell states, and the read coefficients that follow from them.

    No cell's parameters are stored. They are drawn again when needed, from the cell's number (D2D)
    and from how many pulses it has had (P2P). A state is the law's own, and not a level.

    Coefficients are in weights, and a value of 1 on a line stands for `unit_current_a`. So that
    float32 keeps the small signal, `own` and the sums leave out the number b of Eq. 5, while
    `forward` and `transposed` leave out `reference`, which is what a read subtracts. That is b too,
    or with `analog_reference` the whole I-V curve of a mean cell of weight zero.
    """

    def __init__(
        self,
        backend: Backend,
        device: Device,
        tiling: Tiling,
        drive_voltage_v: float,
        seed: int,
        layer: int,
        analog_reference: bool = False,
    ) -> None:
        terms = device.read_terms(drive_voltage_v)
        if terms is None:
            raise ValueError(f"the I-V curve bends too much to be read at {drive_voltage_v} V")
        self.backend = backend
        self.device = device
        self.tiling = tiling
        self.terms = terms
        self.pulse_listeners: list[PulseListener] = []
        """Each listener is told of every programming pulse, once it is applied."""
        self.drive_voltage_v = drive_voltage_v
        self.unit_current_a = drive_voltage_v / device.weight_per_siemens
        self.keys = np.array(
            [*stream_key(seed, "d2d", layer), *stream_key(seed, "p2p", layer)], np.uint32
        )
        self.exposure_key = partial(stream_key, seed, "exposure", layer)
        self.parameters = np.array([device.means, device.d2d_spreads, device.p2p_spreads])
        self.node_voltages_v = polynomial.nodes(terms) * drive_voltage_v
        self.fit_per_a = polynomial.fit_matrix(terms) / self.unit_current_a
        number = device.weight_offset * np.eye(terms)[0]
        bent = analog_reference and terms > 1
        self.reference: Floats = (
            self.fit_per_a @ device.current_a(0.5, self.node_voltages_v) if bent else number
        )
        self.bend: Floats = self.reference - number

        rows, cols, xp = tiling.rows, tiling.cols, backend.xp
        state = np.full((rows, cols), device.initial_state)
        if device.initial_spread:
            random = generator(seed, "initial state", layer)
            for start, stop in spans(state.size, _AT_ONCE):
                part = state.reshape(-1)[start:stop]
                part += device.initial_spread * random.standard_normal(len(part))
                part.clip(0, 1, out=part)
        if levels := device.settings and device.settings.levels:
            state = np.rint(state * (levels - 1)) / (levels - 1)
        self.state: Array = backend.to_device(device.state_at(state))
        self.pulse_counts: Array = xp.zeros((rows, cols), np.uint32)
        self.exposures = np.zeros(1, np.int64)
        """The number of times that unselected cells have been disturbed, which numbers the draws.
        """
        self.forward: Array = backend.empty((rows, terms, cols))
        self.own: Array = backend.empty((rows, terms, cols)) if bent else self.forward
        self.row_sums: Array = xp.zeros((rows, terms, tiling.grid[1]), np.float64)
        self.col_sums: Array = xp.zeros((cols, terms, tiling.grid[0]), np.float64)
        backend.refresh(self)

    def state_dict(self) -> dict[str, Array]:
        """Return the arrays that a checkpoint holds. The sums carry their rounding history."""
        names = ("state", "pulse_counts", "row_sums", "col_sums")
        return {name: getattr(self, name) for name in names}

    def resumed(self) -> None:
        """Derive the coefficients again, after the `state_dict` arrays were overwritten."""
        sums = self.row_sums.copy(), self.col_sums.copy()
        self.backend.refresh(self)
        self.row_sums[...], self.col_sums[...] = sums

    def pulse(
        self, cells: Cells, counts: Counts, waveform: Waveform, shares: Floats | None = None
    ) -> Floats:
        """Program some cells, as `Backend.pulse` does. Return their energy, in joules by tile."""
        if not self.pulse_listeners:
            return self.backend.pulse(self, cells, counts, waveform, shares)
        # A pulse's variation depends only on its cell and its ordinal, so the cells end the same
        # when they take their pulses one at a time.
        left, total_j = np.abs(counts), np.zeros(self.tiling.tiles)
        while len(due := np.flatnonzero(left > 0)):
            one, joules = np.copysign(np.minimum(left, 1), counts)[due], np.zeros(len(due))
            reaching = None if shares is None else shares[due]
            total_j += self.backend.pulse(self, cells[due], one, waveform, reaching, joules)
            for listener in self.pulse_listeners:
                listener(cells[due], one, joules)
            left = left - 1
        return total_j

    def gather(self, values: Array, cells: Cells) -> Floats:
        """Return some cells' entries in a (rows, cols) array such as `state`, on the host."""
        return self.backend.to_host(values.reshape(-1)[self.backend.to_device(cells)])

    def set_states(self, cells: Cells, states: Floats) -> None:
        """Put some cells in given states, without pulses or energy."""
        if len(cells):
            self.state.reshape(-1)[self.backend.to_device(cells)] = self.backend.to_device(states)
            self.backend.pulse(self, cells, np.zeros(len(cells), np.float32), self.device.waveform)

    def set_weights(self, weights: Floats, dead: Cells | None = None) -> None:
        """Put all cells but the `dead` as near to (rows, cols) weights as each can come."""
        backend, device, state = self.backend, self.device, self.state.reshape(-1)
        dead = backend.to_device(np.empty(0, np.int64) if dead is None else dead)
        kept, wanted = state[dead], np.reshape(weights, -1)
        differ = any(device.d2d_spreads) or (device.p2p_lasts and any(device.p2p_spreads))
        for start, stop in spans(len(wanted), _AT_ONCE):
            targets = wanted[start:stop].astype(np.float64)
            levels = (
                self._levels_for(np.arange(start, stop), targets) if differ else (targets + 1) / 2
            )
            state[start:stop] = backend.to_device(device.state_at(levels.clip(0, 1)))
        state[dead] = kept
        backend.refresh(self)

    def _levels_for(self, cells: Cells, targets: Floats) -> Floats:
        """Find by trial the levels that give the target weights. This changes the cells' states."""

        def tried(levels: Floats) -> Floats:
            self.set_states(cells, self.device.state_at(levels.clip(0, 1)))
            return self.weights(cells)

        lowest = tried(np.zeros_like(targets))
        ranges = tried(np.ones_like(targets)) - lowest
        ranges[ranges == 0] = np.inf
        levels = (targets - lowest) / ranges
        for _ in range(_REFINEMENTS):
            levels = levels.clip(0, 1) + (targets - tried(levels)) / ranges
        return levels

    def read(self, powers: Array, transposed: bool) -> Array:
        """Return line currents less the reference, for (vectors, lines * terms) powers of the
        drive.

        The result is (bands, vectors, outputs): one partial sum for each tile along the lines.
        """
        coefficients = self.transposed if transposed else self.forward
        band = self.tiling.tile_cols if transposed else self.tiling.tile_rows
        return self.backend.banded_product(powers, coefficients, band)

    def offsets(self, powers: Array, transposed: bool) -> Array:
        """Return a digital reference's offset, b * sum(x) of Eq. 6, as (bands, vectors, 1)."""
        xp = self.backend.xp
        band = self.tiling.tile_cols if transposed else self.tiling.tile_rows
        drive = powers[:, :: self.terms]
        sums = [drive[:, i : i + band].sum(axis=1) for i in range(0, drive.shape[1], band)]
        return xp.stack(sums)[:, :, None] * np.float32(self.device.weight_offset)

    def weights(self, cells: Cells | None = None) -> Floats:
        """Return the weights of Eq. 5 at the read voltage, for some cells or as (rows, cols)."""
        return self.at_read_voltage(self.own, cells)

    def read_cells(self, cells: Cells) -> Floats:
        """Return the weights that reads of single rows find, against the reference."""
        return self.at_read_voltage(self.forward, cells)

    def at_read_voltage(self, source: Array, cells: Cells | None) -> Floats:
        """Sum (rows, terms, cols) coefficients at the read voltage, for some cells or for all."""
        backend, (rows, terms, cols), powers = self.backend, source.shape, self.read_powers()
        if terms == 1 and cells is not None:
            return backend.to_host(source.take(backend.to_device(cells))).astype(np.float64)
        out = np.zeros((rows, cols) if cells is None else len(cells))
        step = max(_AT_ONCE // cols, 1) if cells is None else _AT_ONCE
        for start in range(0, len(out), step):
            span = slice(start, start + step)
            if cells is None:
                by_term = backend.to_host(source[span]).swapaxes(0, 1)
            else:
                firsts = cells[span] + cells[span] // cols * ((terms - 1) * cols)
                places = backend.to_device(firsts + cols * np.arange(terms)[:, None])
                by_term = backend.to_host(source.take(places))
            for coefficients, power in zip(by_term, powers, strict=True):
                out[span] += coefficients * power
        return out

    def row_power_w(self, rows: Cells, tile_cols: Cells) -> Floats:
        """Return the cells' power in some rows of tiles, each driven alone at the read voltage."""
        backend, device, tiling = self.backend, self.device, self.tiling
        sums = self.row_sums[backend.to_device(rows), :, backend.to_device(tile_cols)]
        widths = np.minimum(tiling.tile_cols, tiling.cols - tile_cols * tiling.tile_cols)
        weights = backend.to_host(sums) @ self.read_powers() + device.weight_offset * widths
        return np.asarray(weights / device.weight_per_siemens * device.read_voltage_v**2)

    def read_powers(self) -> Floats:
        """Return the factor on each term in a conductance at the read voltage."""
        level = self.device.read_voltage_v / self.drive_voltage_v
        return np.asarray(level ** np.arange(self.terms), np.float64)
