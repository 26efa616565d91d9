"""A crossbar tile: read forward or transposed, read a row at a time, or programmed."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from cosim.config.quantities import Seconds, SquareMetres, Watts
from cosim.hardware.block import Block, BlockSettings, Footprint, Ports, Scope
from cosim.hardware.dac import Dac
from cosim.hardware.signals import (
    CellCurrents,
    Currents,
    Drive,
    LineCurrents,
    Message,
    Pulses,
    RowDrive,
    Voltages,
    Written,
)
from cosim.kernel.channel import Lane
from cosim.kernel.component import In, Out
from cosim.kernel.signal import Cost
from cosim.kernel.time import to_ps
from cosim.physics.array import CellArray
from cosim.physics.backend import Array, Backend

Lines = Annotated[int, Field(ge=1, le=1 << 20)]


class TileSettings(BlockSettings):
    per: Scope = "tile"
    rows: Lines = 128
    cols: Lines = 128
    read_time: Annotated[Seconds, Field(gt=0)]
    cell_area: SquareMetres
    leakage_per_cell: Watts


class Tile(Block[TileSettings]):
    """All tiles of a layer are evaluated together, as one `CellArray`."""

    kind = "tile"
    ports: ClassVar[Ports] = {
        "in": In(Voltages),
        "pulses": In(Pulses),
        "out": Out(Currents),
        "written": Out(Written),
    }
    settings_type = TileSettings
    scopes = ("tile",)

    def start(self, backend: Backend) -> None:
        super().start(backend)
        context = self.context
        voltage_v = context.find(Dac).settings.voltage
        self.arrays = [
            CellArray(backend, context.device, tiling, voltage_v, context.seed, layer)
            for layer, tiling in enumerate(context.tilings)
        ]

    def state(self) -> dict[str, Array]:
        return {
            f"{layer}.{name}": values
            for layer, array in enumerate(self.arrays)
            for name, values in array.lasting().items()
        }

    def resumed(self) -> None:
        for array in self.arrays:
            array.resumed()

    def transform(self, port: str, signal: Drive | RowDrive | Pulses, /) -> tuple[str, Message]:
        array = self.arrays[signal.job.layer]
        if isinstance(signal, Drive):
            return "out", self._multiply(array, signal)
        if isinstance(signal, RowDrive):
            return "out", self._read_rows(array, signal)
        return "written", self._program(array, signal)

    def _multiply(self, array: CellArray, drive: Drive) -> LineCurrents:
        job, backend = drive.job, self.backend
        geometry, transposed = self.context.stages[job.layer].geometry, job.transposed

        def read(samples: slice, with_offsets: bool) -> tuple[Array, Array]:
            powers = drive.powers[samples]
            if transposed:
                powers = powers.reshape(-1, geometry.cols * array.terms)
            else:
                powers = geometry.vectors(backend, powers.reshape(-1, *powers.shape[2:]))
            offsets = array.offsets(powers, transposed) if with_offsets else None
            return array.read(powers, transposed), offsets

        energy_j = backend.read_energy(array, drive.moments, transposed) * self.settings.read_time
        reference_j = self._reference_j(array.drive_voltage_v)
        return LineCurrents(
            job,
            drive.vectors,
            drive,
            read,
            array.unit_current_a,
            energy_j.tolist(),
            reference_j,
            array.transposed if transposed else array.forward,
        )

    def _read_rows(self, array: CellArray, drive: RowDrive) -> CellCurrents:
        selection = drive.selection
        row_j = array.row_power_w(selection.rows, selection.stacks) * self.settings.read_time
        return CellCurrents(
            drive.job,
            drive.vectors,
            selection,
            array.weights(selection.cells),
            np.bincount(selection.tiles, row_j, array.tiling.tiles).tolist(),
            self._reference_j(array.device.read_voltage_v),
            sites=drive.sites,
        )

    def _reference_j(self, voltage_v: float) -> float:
        middle_s = sum(self.context.device.conductance_range_s) / 2
        return middle_s * voltage_v**2 * self.settings.read_time

    def _program(self, array: CellArray, signal: Pulses) -> Written:
        job, pulses = signal.job, signal.pulses
        energy_j = array.pulse(pulses.cells, pulses.counts, signal.waveform).tolist()
        job.tally.potentiation[job.phase] += pulses.potentiation
        job.tally.depression[job.phase] += pulses.depression
        job.tally.pulse_j += sum(energy_j)
        return Written(job, 1, energy_j, sites=signal.sites)

    @cached_property
    def _read_ps(self) -> int:
        return to_ps(self.settings.read_time)

    def cost(
        self,
        lane: Lane,
        signal: Drive | RowDrive | Pulses,
        result: LineCurrents | CellCurrents | Written,
        /,
    ) -> Cost:
        tile = lane.sites[0]
        energy_j = result.energy_j[tile]
        if isinstance(signal, Drive):
            return Cost(signal.passes * self._read_ps, energy_j)
        if isinstance(signal, RowDrive):
            return Cost(self._read_ps, energy_j)
        return Cost(signal.duration_ps[tile], energy_j, supply_j=energy_j * signal.driver_loss)

    def footprint(self, lanes: Sequence[Lane]) -> Footprint:
        settings = self.settings
        cells = settings.rows * settings.cols
        return Footprint(cells * settings.cell_area, cells * settings.leakage_per_cell)
