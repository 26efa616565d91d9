"""One array of cells with its faults and wires, and how it is written."""

from dataclasses import astuple, dataclass

import numpy as np

from cosim.physics.array import CellArray
from cosim.physics.backend import Array, Cells, Counts, SlotWrite
from cosim.physics.device import Floats, Pulse, Waveform
from cosim.physics.effects.choices import Effects
from cosim.physics.effects.drift import Drift
from cosim.physics.effects.faults import Faults
from cosim.physics.laws.compiled import FILAMENT, compiled_form
from cosim.physics.pulse_trains import Slots
from cosim.physics.tiling import Tiling


@dataclass
class WriteEnergy:
    """The joules that a write spends on each tile."""

    selected_j: Floats
    half_select_j: Floats
    wires_j: Floats

    @property
    def total_j(self) -> Floats:
        return self.selected_j + self.half_select_j + self.wires_j


@dataclass(frozen=True)
class Exposure:
    """The (rows, cols) times that cells spend in each place during one write."""

    on_row: Floats
    on_column: Floats
    elsewhere: Floats

    @classmethod
    def of(cls, tiling: Tiling, widths: Floats) -> "Exposure":
        """Return the exposure to a write of one polarity, which lasts `widths` in each cell."""
        on_row, on_column, elsewhere = np.empty((3, *widths.shape))
        for region in tiling.regions:
            own = region.take(widths)
            rest_of_slot = own.max(axis=2, keepdims=True) - own
            region.put(on_row, rest_of_slot)
            region.put(on_column, own.sum(axis=1, keepdims=True) - own)
            region.put(elsewhere, rest_of_slot.sum(axis=1, keepdims=True) - rest_of_slot)
        return cls(on_row, on_column, elsewhere)


def disturb(array: CellArray, dead: Cells, times_s: Floats, voltages_v: Floats) -> Floats:
    """Hold a voltage across each cell for a time, and return the joules of each tile.

    A cell's whole exposure is one fraction of a long pulse, which does not count as one of its own.
    So its variation is drawn from a stream that is new each time.
    """
    times_s, voltages_v = times_s.ravel(), voltages_v.ravel()
    cells = np.flatnonzero((times_s > 0) & (voltages_v != 0))
    if not len(cells):
        return np.zeros(array.tiling.tiles)
    times_s, voltages_v, longest_s = times_s[cells], voltages_v[cells], float(times_s.max())
    up_v, down_v = array.device.waveform.up.voltage_v, array.device.waveform.down.voltage_v
    raises = voltages_v * up_v > 0
    counts = (np.where(raises, times_s, -times_s) / longest_s).astype(np.float32)
    waveform = Waveform(Pulse(up_v, longest_s), Pulse(down_v, longest_s))
    pulse_counts, states = array.pulse_counts.copy(), array.gather(array.state, dead)
    shares = voltages_v / np.where(raises, up_v, down_v)
    keys = array.keys
    array.exposures += 1
    array.keys = np.array([*keys[:2], *array.exposure_key(int(array.exposures[0]))], np.uint32)
    energy_j = array.backend.pulse(array, cells, counts, waveform, shares)
    array.pulse_counts[...], array.keys = pulse_counts, keys
    array.set_states(dead, states)
    if array.device.p2p_lasts:  # Reads must see the draw of each cell's last real pulse.
        array.backend.refresh(array)
    return energy_j


class Plane:
    """The offset mapping has one plane a layer, and the differential mapping two."""

    def __init__(self, array: CellArray, effects: Effects, seed: int, stream: int) -> None:
        self.array = array
        self.effects = effects
        self.faults = self.drift = self.wires = None
        if effects.stuck_off or effects.stuck_on or effects.endurance is not None:
            self.faults = Faults(array, effects, seed, stream)
        if effects.drift_exponent or array.device.ages or array.device.has_read_noise:
            stuck = np.empty(0, np.int64) if self.faults is None else self.faults.stuck
            self.drift = Drift(array, effects, stuck, seed, stream)
        self.fluctuates = bool(effects.read_noise) or array.device.has_read_noise
        """Whether each read draws a noise for every cell."""
        self.ohms, self.write_ohms = effects.resistances, effects.write_resistances
        if self.ohms:
            from cosim.physics.wires.reads import Wires  # It loads the compiler.

            self.wires = Wires(array.backend, array.device, array.tiling, self.ohms)

    def state_dict(self) -> dict[str, Array]:
        drift = {} if self.drift is None else self.drift.state_dict()
        exposures = {"exposures": self.array.exposures} if self.effects.half_select else {}
        return self.array.state_dict() | drift | exposures

    def set_weights(self, weights: Floats, time_s: float, anew: bool) -> None:
        """Set the cells with no pulses. Stuck and worn cells stay as they are."""
        if self.faults is None and self.drift is None:
            self.array.set_weights(weights)
            return
        cells = np.arange(self.array.tiling.cells)
        alive = np.ones(len(cells), bool) if self.faults is None else self.faults.alive(cells)
        self.array.set_weights(weights, cells[~alive])
        if self.drift is not None:
            self.drift.restart(cells[alive], time_s)
            self.drift.sets += anew

    def write(
        self, cells: Cells, counts: Counts, waveform: Waveform, time_s: float, energy: WriteEnergy
    ) -> None:
        """Pulse `cells`, and add to `energy` all that the drivers deliver."""
        self._restart_drift(cells, time_s)
        if self.effects.half_select:
            self._write_passive(cells, counts, waveform, energy)
            return
        shares = None
        if self.write_ohms:
            from cosim.physics.wires.writes import gated_write  # It loads the compiler.

            volts = waveform.up.voltage_v, waveform.down.voltage_v
            siemens = self._chord_s(cells, np.take(volts, (counts < 0).view(np.uint8)))
            write = self.array.tiling, cells, counts, siemens, waveform, self.write_ohms
            shares, lost_j = gated_write(*write)
            energy.wires_j += lost_j
        selected_j = (self.faults or self.array).pulse(cells, counts, waveform, shares)
        self.array.backend.later(energy.selected_j.__iadd__, selected_j)

    def _write_passive(
        self, cells: Cells, counts: Counts, waveform: Waveform, energy: WriteEnergy
    ) -> None:
        phases = [(waveform.up, counts > 0), (waveform.down, counts < 0)]
        if self.array.tiling.write_cols:  # Each run biases the rest.
            runs = self.array.tiling.run_of(cells)
            phases = [(own, on & (runs == run)) for run in np.unique(runs) for own, on in phases]
        for pulse, chosen in phases:
            if not chosen.any():
                continue
            some, signed = cells[chosen], counts[chosen]
            times_s = np.abs(signed, dtype=np.float64) * pulse.width_s
            shares = self._bias_the_rest(some, times_s, pulse, energy)
            if shares is not None:
                siemens_s = self._chord_s(some, pulse.voltage_v) * times_s
                across_v = shares * pulse.voltage_v
                energy.wires_j += self._loss_j(some, siemens_s, across_v, pulse.voltage_v)
            energy.selected_j += (self.faults or self.array).pulse(some, signed, waveform, shares)

    def write_slots(
        self, pulses: Slots, waveform: Waveform, time_s: float, energy: WriteEnergy
    ) -> None:
        """Apply pulse trains. Their IR drop follows the conductances from before the first."""
        from cosim.physics.wires.writes import slot_shares

        tiling, bias, shares = self.array.tiling, self.effects.half_select, None
        volts, widths_s = np.array([astuple(own) for own in (waveform.up, waveform.down)]).T
        siemens: Array = None
        if self.write_ohms:
            siemens = np.zeros((2, tiling.cells))
            touched = np.flatnonzero(np.bincount(pulses.cells, minlength=tiling.cells))
            siemens[:, touched] = self._chord_s(touched, volts[:, None])
        if (at_once := self.array.backend.pulse_slots) and self._has_bare_cells:
            slots = pulses.cells, pulses.signs, pulses.heights, pulses.widths
            write = SlotWrite(*slots, waveform, siemens, self.write_ohms.figures)
            selected_j, wires_j = at_once(self.array, write)
            energy.selected_j += selected_j
            energy.wires_j += wires_j
            return
        if self.write_ohms:
            half_a = None
            if bias:
                half_a = bias * self._chord_s(np.arange(tiling.cells), bias * volts[:, None])
            shares = slot_shares(tiling, pulses, siemens, half_a, self.write_ohms)
        if bias:
            self._bias_around(pulses, waveform, energy)
        by_cell = tiling.cells, shares
        writes = [pulses.in_runs(*by_cell)] if self._has_bare_cells else pulses.in_rounds(*by_cell)
        for cells, counts, reaching in writes:
            self._restart_drift(cells, time_s)
            if reaching is not None:
                side = (counts < 0).astype(np.intp)
                siemens_s = siemens[side, cells] * np.abs(counts) * widths_s[side]
                energy.wires_j += self._loss_j(
                    cells, siemens_s, reaching * volts[side], volts[side]
                )
            energy.selected_j += (self.faults or self.array).pulse(
                cells, counts, waveform, reaching
            )

    @property
    def _has_bare_cells(self) -> bool:
        """Whether a pulse does nothing but move its own cell, by a built-in law."""
        extras = self.faults, self.drift, self.effects.half_select, self.array.pulse_listeners
        return not any(extras) and compiled_form(self.array.device) is not None

    def _restart_drift(self, cells: Cells, time_s: float) -> None:
        if self.drift is not None:
            moved = cells if self.faults is None else cells[self.faults.alive(cells)]
            self.drift.restart(moved, time_s)

    def _dead(self) -> Cells:
        every = np.arange(self.array.tiling.cells)
        return every[:0] if self.faults is None else every[~self.faults.alive(every)]

    def _bias_around(self, pulses: Slots, waveform: Waveform, energy: WriteEnergy) -> None:
        """Disturb a passive array for each slot of some trains, at the voltages of ideal wires."""
        from cosim.physics.slot_kernels import exposures

        tiling, bias, dead = self.array.tiling, self.effects.half_select, self._dead()
        sizes = (tiling.rows, tiling.cols), (tiling.tile_rows, tiling.tile_cols)
        found = exposures(pulses.cells, pulses.signs, pulses.heights, pulses.widths, *sizes)
        for pulse, (_, *places) in zip((waveform.up, waveform.down), found, strict=True):
            for count, share in zip(places, (bias, 2 * bias - 1), strict=True):
                across_v = np.full(tiling.cells, share * pulse.voltage_v)
                energy.half_select_j += disturb(self.array, dead, count * pulse.width_s, across_v)

    def _bias_the_rest(
        self, cells: Cells, times_s: Floats, pulse: Pulse, energy: WriteEnergy
    ) -> Floats | None:
        """Disturb a passive array. Return the written cells' shares, if wires lessen them."""
        from cosim.physics.wires.writes import PassiveShares, passive_shares

        tiling, bias, voltage_v = self.array.tiling, self.effects.half_select, pulse.voltage_v
        shape, every = (tiling.rows, tiling.cols), np.arange(tiling.cells)
        own_s = np.zeros(shape)
        own_s.reshape(-1)[cells] = times_s
        exposure = Exposure.of(tiling, own_s)
        dead, reverse = self._dead(), 2 * bias - 1
        if not self.write_ohms:
            shares = PassiveShares(bias, bias, reverse)
            places = [(exposure.on_row + exposure.on_column, shares.on_row, bias)]
        else:
            half = self._chord_s(every, bias * voltage_v)
            full = self._chord_s(every, voltage_v).reshape(shape)
            shares = passive_shares(
                tiling, own_s > 0, full, half.reshape(shape), bias, self.write_ohms
            )
            places = [
                (exposure.on_row, shares.on_row, bias),
                (exposure.on_column, shares.on_column, bias),
            ]
        if reverse:
            places.append((exposure.elsewhere, shares.elsewhere, reverse))
        for spent_s, share, nominal in places:
            across_v = np.broadcast_to(share * voltage_v, shape).ravel()
            energy.half_select_j += disturb(self.array, dead, spent_s, across_v)
            if self.write_ohms:
                siemens_s = half * spent_s.ravel()
                energy.wires_j += self._loss_j(every, siemens_s, across_v, nominal * voltage_v)
        return None if not self.write_ohms else np.ravel(shares.on_row)[cells].clip(0, 1)

    def _loss_j(self, cells: Cells, siemens_s: Floats, across_v: Floats, driven_v: Array) -> Floats:
        """Return each tile's sum of its cells' charge times the voltage that the wires take."""
        tiling, joules = self.array.tiling, siemens_s * across_v * (driven_v - across_v)
        return np.maximum(np.bincount(tiling.tile_of(cells), joules, tiling.tiles), 0.0)

    def _chord_s(self, cells: Cells, voltage_v: Array) -> Floats:
        """Return I / V at a write voltage: each cell's read value, bent as the mean device's is."""
        array, device = self.array, self.array.device
        own_s = (array.weights(cells) + device.weight_offset) / device.weight_per_siemens
        own_s = np.maximum(own_s, 0)
        if compiled_form(device) not in (None, FILAMENT):  # These laws are ohmic.
            return np.broadcast_to(own_s, np.broadcast(own_s, voltage_v).shape)
        states, read_v = device.level_of(array.gather(array.state, cells)), device.read_voltage_v
        voltage_v = voltage_v * device.polarity
        mean_s = np.maximum(device.current_a(states, read_v) / read_v, 1e-30)
        return np.asarray(own_s * (device.current_a(states, voltage_v) / voltage_v / mean_s))
