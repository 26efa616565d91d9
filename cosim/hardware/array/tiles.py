"""The tiles of one array: their cells with every effect, their reads and writes, and the cost."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from cosim.hardware.array import circuit
from cosim.hardware.array.lines import LineNoise, ReadTiming, read_s
from cosim.hardware.array.products import ProductRead
from cosim.hardware.array.settings import SIZING, TileSettings
from cosim.hardware.block import Block, Ports, Problems
from cosim.hardware.context import Footprint
from cosim.hardware.job import Flaw, Job
from cosim.hardware.signals import (
    CellCurrents,
    Currents,
    LineCurrents,
    LineVoltages,
    Message,
    Pulses,
    RowVoltages,
    Selection,
    TrainList,
    Voltages,
    Written,
)
from cosim.hardware.signals.base import mask
from cosim.hardware.signals.rows import Settled
from cosim.kernel.ports import In, LayerBinding, Out
from cosim.kernel.time import to_ps, to_seconds
from cosim.kernel.transaction import Cost
from cosim.physics.array import CellArray
from cosim.physics.backend import Array, Backend, Cells
from cosim.physics.device import Floats, Waveform
from cosim.physics.effects.crossbar import Crossbar
from cosim.physics.effects.faults import Wear
from cosim.physics.effects.plane import WriteEnergy
from cosim.physics.pulse_trains import Slots

_LONGEST_WIRE = 4096


def select(job: Job, cells: Cells, settled: bool = False) -> Selection:
    """Return the signal that reads some of a layer's cells, one row of each tile at a time."""
    tiling = job.tiling
    found = job.backend.tile_rows(tiling.patches, cells)
    by_tile = np.bincount(tiling.homes[found[2]], minlength=tiling.tiles).tolist()
    signal_type = Settled if settled else Selection
    return signal_type(job, max(by_tile), cells, *found, by_tile, tile_mask=mask(by_tile))


class TileArray(Block[TileSettings]):
    """A matrix of cells for each layer. All tiles of a layer are evaluated as one `Crossbar`."""

    ports: ClassVar[Ports] = {
        "in": In(Voltages),
        "pulses": In(Pulses),
        "out": Out(Currents),
        "written": Out(Written),
    }
    settings_type = TileSettings
    scopes = ("tile",)
    counts_as = "cells"
    first_stream = 0
    """The number of layer 0's random streams. Arrays that share a seed must differ in it."""

    @property
    def depends_on_time(self) -> bool:
        return self.ages or bool(self.settings.endurance)

    @property
    def ages(self) -> bool:
        """Whether cells that are left alone change."""
        return bool(self.settings.drift_exponent) or self.context.device.ages

    def problems(self) -> Problems:
        settings, context = self.settings, self.context
        yield from settings.problems()
        if settings.drift_exponent and context.device.drifts:
            whose = "part" if context.device.settings.drift else "law"
            yield (
                "drift_exponent",
                f"cannot be added to the drift of the device's {whose}. Remove it.",
            )
        for name in SIZING:
            if context.technology is None and settings.changed(name):
                yield name, "applies only with a technology. Give one, or remove it."
        if settings.is_resistive and max(map(max, circuit.used_shapes(context))) > _LONGEST_WIRE:
            yield (
                "wire_resistance",
                f"is solved for up to {_LONGEST_WIRE} lines. Use smaller tiles.",
            )

    def start(self, backend: Backend) -> None:
        super().start(backend)
        settings, context, analog = (
            self.settings,
            self.context,
            self.context.interface.analog_offset,
        )
        device, volts, seed = context.device, context.interface.drive.voltage_v, context.seed
        fluctuates = bool(settings.read_noise) or device.has_read_noise
        self._noise = LineNoise.of(context, backend, fluctuates)
        effects = replace(
            circuit.effects(settings, context),
            noisy_lines=self._noise is not None,
            errors_wander=settings.slicing.count > 1
            and device.settings.ages
            and not device.settings.levels,
        )
        self.arrays: dict[int, CellArray] = {}
        """Each layer's bare cells. Under the differential mapping, these are the positive ones."""
        self._crossbars: dict[int, Crossbar] = {}
        for layer in context.served:
            stream, patches = self.first_stream + layer, context.tilings[layer].patches
            if settings.biasing != "1t1r":  # The rows that are not read conduct, at 0 V.
                patches = replace(patches, rows_at_once=None)
            has_reference = analog and settings.planes == 1
            array = CellArray(backend, device, patches, volts, seed, stream, has_reference)
            own = effects
            if below := context.rows_below(layer):  # Its columns run on past other layers' cells.
                driver_ohms, sense_ohms = effects.terminal_ohms
                sense_ohms += below * effects.resistances.column.segment
                own = replace(effects, terminal_ohms=(driver_ohms, sense_ohms))
            self.arrays[layer], self._crossbars[layer] = array, Crossbar(array, own, seed, stream)
        planes = [plane for crossbar in self._crossbars.values() for plane in crossbar.planes]
        faults = [plane.faults for plane in planes if plane.faults is not None]
        self._wear = Wear(faults) if effects.endurance else None

    @property
    def crossbars(self) -> Mapping[int, Crossbar]:
        return self._crossbars

    @contextmanager
    def holding(self, layer: int, crossbar: Crossbar) -> Iterator[None]:
        """Let other cells take the place of a layer's own, for the jobs inside."""
        own, self._crossbars[layer] = self._crossbars[layer], crossbar
        try:
            yield
        finally:
            self._crossbars[layer] = own

    def state(self) -> dict[str, Array]:
        cells = {
            f"{layer}.{name}": values
            for layer, crossbar in self._crossbars.items()
            for name, values in crossbar.state_dict().items()
        }
        return cells if self._wear is None else cells | self._wear.state_dict()

    def resumed(self) -> None:
        for crossbar in self._crossbars.values():
            crossbar.resumed()

    def findings(self, elapsed_s: float) -> dict[str, float]:
        found = {} if self._wear is None else self._wear.findings(elapsed_s)
        overheads_j = [crossbar.overhead_j for crossbar in self._crossbars.values()]
        if self.settings.biasing != "1t1r":
            found["half_select_j"] = float(sum(joules for joules, _ in overheads_j))
        if self.settings.is_resistive:
            found["write_wire_j"] = float(sum(joules for _, joules in overheads_j))
        return found

    def transform(
        self, port: str, signal: LineVoltages | RowVoltages | Pulses, /
    ) -> tuple[str, Message]:
        if isinstance(signal, LineVoltages):
            return "out", self.read(signal).currents(slice(0, None))
        if isinstance(signal, RowVoltages):
            return "out", self.read_rows(signal)
        job, pulses = signal.job, signal.pulses
        if isinstance(pulses, TrainList):
            energy_j = self.write_slots(job, pulses.trains.slots, signal.waveform).tolist()
        else:
            (crossbar, time_s), plane = self._reach(job), pulses.plane
            spent = crossbar.write(pulses.cells, pulses.values, signal.waveform, time_s, plane)
            counts = pulses.potentiation, pulses.depression, plane
            energy_j = job.backend.later(
                lambda own: self._counted(job, own, *counts).tolist(), spent
            )
        return "written", Written(job, 1, energy_j, tile_mask=signal.tile_mask)

    def _reach(self, job: Job) -> tuple[Crossbar, float]:
        """Return a job's cells and its time in seconds. Wear is counted from the first step on."""
        time_s = to_seconds(job.time_ps)
        if self._wear is not None and job.params is not None:
            self._wear.train_from(time_s)
        return self._crossbars[job.layer], time_s

    def read(self, signal: LineVoltages) -> ProductRead:
        """Begin a product, whose currents may then be taken a slice of samples at a time."""
        (crossbar, time_s), array = self._reach(signal.job), self.arrays[signal.job.layer]
        interface = self.context.interface
        duration_s = read_s(interface.array, signal.drive.longest_s)
        return ProductRead(
            signal,
            array,
            crossbar.at(time_s),
            None if Flaw.NOISE in signal.job.muted else self._noise,
            duration_s,
            array.unit_current_a * self.settings.planes,
            self._reference_w(array.drive_voltage_v) * duration_s,
            not interface.analog_offset,
        )

    def read_rows(self, signal: RowVoltages) -> CellCurrents:
        """Return the currents of single cells, whose rows are driven one at a time."""
        job, selection, device = signal.job, signal.selection, self.context.device
        (crossbar, time_s), verifying = self._reach(job), not isinstance(selection, Settled)
        noise = self._noise.of_row_read if self._noise else 0.0
        weights = crossbar.read_cells(selection.cells, time_s, noise, verifying, selection.plane)
        power_w = crossbar.at(time_s, verifying).row_power_w(selection.rows, selection.stacks)
        offset = 0.0 if self.context.interface.analog_offset else device.weight_offset
        if signal.shares is not None:  # Up to the read voltage, a cell is taken to be ohmic.
            weights = (weights + offset) * signal.shares[selection.cells // job.tiling.cols]
            weights, power_w = weights - offset, power_w * signal.shares[selection.rows] ** 2
        tiles, duration_s = (
            job.tiling.homes[selection.patches],
            read_s(self.context.interface.array),
        )
        return CellCurrents(
            job,
            signal.vectors,
            weights,
            device.read_voltage_v / device.weight_per_siemens * self.settings.planes,
            np.bincount(tiles, power_w * duration_s, job.tiling.tiles).tolist(),
            self._reference_w(device.read_voltage_v) * duration_s,
            selection,
            offset,
            tile_mask=signal.tile_mask,
        )

    def _reference_w(self, voltage_v: float) -> float:
        if self.settings.planes == 2:
            return 0.0
        middle_s = sum(self.context.device.conductance_range_s) / 2
        return middle_s * voltage_v**2

    def write_slots(self, job: Job, pulses: Slots, waveform: Waveform) -> Floats:
        """Apply pulse trains, and return the joules that reach each tile."""
        (crossbar, time_s), ups = self._reach(job), int(np.count_nonzero(pulses.signs > 0))
        spent = crossbar.write_slots(pulses, waveform, time_s)
        return self._counted(job, spent, ups, len(pulses.signs) - ups)

    def _counted(
        self, job: Job, spent: WriteEnergy, up: int, down: int, plane: int | None = None
    ) -> Floats:
        """Count a write's pulses, and return its joules by tile. Both cells of a pair count."""
        if self.settings.planes == 2 and plane is None:
            up = down = up + down
        job.counters.potentiation[job.phase] += up
        job.counters.depression[job.phase] += down
        job.counters.pulse_j += sum(spent.selected_j.tolist())
        return np.asarray(job.tiling.by_tile(spent.total_j))

    def cost(
        self,
        binding: LayerBinding,
        signal: LineVoltages | RowVoltages | Pulses,
        result: LineCurrents | CellCurrents | Written,
        /,
    ) -> Cost:
        tile = binding.tiles[0]
        energy_j = result.energy_j[tile]
        if isinstance(signal, Pulses):
            return Cost(signal.duration_ps(tile), energy_j, supply_j=energy_j * signal.driver_loss)
        if self._is_bare and isinstance(signal, LineVoltages):
            each_s = read_s(self.context.interface.array, signal.drive.longest_s)
            reads = signal.drive.schedule.reads * signal.job.tiling.row_groups[tile].reads
            return Cost(reads * to_ps(each_s), energy_j)
        assert not isinstance(result, Written)
        return self._read_cost(signal, result, tile)

    @cached_property
    def _is_bare(self) -> bool:
        """Whether a product costs only its cells' energy, as no circuit is on their lines."""
        context, sensings = self.context, self.context.interface.sensing.values()
        is_sensed = any(sensing.circuit or sensing.is_held for sensing in sensings)
        is_driven = context.interface.drive.supply_v or self.settings.word_line_energy
        return not (context.technology or is_driven or is_sensed)

    def _read_cost(self, signal: LineVoltages | RowVoltages, result: Currents, tile: int) -> Cost:
        """Word lines stay up for a batch of products, unless groups of rows take turns.

        Under voltage sensing, each read ends by closing them. Where they take the inputs, only
        those of the inputs that are on rise.
        """
        settings, interface, cells_j = self.settings, self.context.interface, result.energy_j[tile]
        timing = ReadTiming.of(self.context, signal, tile)
        raised, squares, share = float(timing.vectors), float(timing.vectors), 1.0
        if isinstance(signal, LineVoltages):
            drive, raised = signal.drive, signal.job.tiling.used_rows[tile]
            if timing.sensing.feeds_cells:
                again = max(drive.schedule.reads / drive.passes, 1)
                raised = drive.driven[tile] * again * timing.drives
            elif timing.sensing.circuit == "voltage":
                raised *= timing.vectors * drive.schedule.reads * timing.drives
            else:
                raised *= timing.vectors if timing.groups > 1 else self.context.starts(signal.job)
            squares = drive.squares[tile]
            if drive.sums is not None and squares:
                share = squares / drive.sums[tile]
        # The ADC books the reference line, for the time of the reads themselves.
        reference_j = squares * result.reference_j if interface.analog_offset else 0.0
        references = timing.turns if timing.sensing.feeds_cells else 1
        delivered_j = (cells_j + references * reference_j) * timing.duty
        lines_j = raised * settings.planes * settings.word_line_energy
        # The drivers' supply gives all of the charge, whatever the voltage on the line.
        # Where a pair's rows have opposite signs, the charge of one cell leaves through the other.
        uses = 2 if timing.schedule.is_bipolar and settings.planes == 2 else 1
        loss = interface.drive.supply_v / (signal.full_scale_v * share * uses) - 1
        after_ps = to_ps(timing.after_s)
        cells_j = max(delivered_j - reference_j, cells_j * timing.duty)
        return Cost(
            timing.schedule.reads * to_ps(timing.read_s) + after_ps,
            cells_j + lines_j,
            supply_j=delivered_j * max(loss, 0.0),
            early_ps=after_ps,
            split={"cells": cells_j, "switches": lines_j},
        )

    def footprint(self, bindings: Sequence[LayerBinding]) -> Footprint:
        settings, planes = self.settings, self.settings.planes
        count = planes * settings.rows * settings.cols
        cells = Footprint(count * settings.cell_area, count * settings.leakage_per_cell)
        switches = Footprint(planes * settings.edge_area, planes * settings.edge_leakage)
        return Footprint.of({"cells": cells, "switches": switches})
