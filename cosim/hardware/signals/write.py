"""The signals that carry pulses to the tiles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from cosim.hardware.job import Datapath, Job
from cosim.hardware.signals.base import ContractError, Message, entry_bits, mask
from cosim.hardware.signals.update import PulseTrains, Requests
from cosim.kernel.time import to_ps
from cosim.physics.backend import Array, Cells, Counts
from cosim.physics.device import Pulse, Waveform


@dataclass(slots=True, eq=False)
class PulseList(Message):
    """The pulses to apply. A row's cells of one polarity are pulsed together, in slots.

    `values` are signed counts, one for each of `cells`, on the host. A fraction is a short pulse.
    """

    datapaths = (Datapath.WRITE,)
    cells: Cells
    values: Counts
    up_widths: list[float]
    """The length of all of each tile's potentiation slots, in pulse widths."""
    down_widths: list[float]
    slots: list[float]
    potentiation: int
    depression: int
    plane: int | None = field(default=None, kw_only=True)
    """The one cell of each pair that is pulsed, 0 or 1. By default both are, in opposite ways."""
    total_slots: float = field(init=False)

    def __post_init__(self) -> None:
        self.total_slots = sum(self.slots)

    def vector_bits(self, tiles: Sequence[int]) -> int:
        return entry_bits(self, self.cells, tiles)

    def rows_selected(self, tiles: Sequence[int]) -> int:
        """Return how many times some tiles select a row. Each slot selects one."""
        return sum([int(self.slots[tile]) for tile in tiles])

    def cols_selected(self, tiles: Sequence[int]) -> float:
        """Return some tiles' share of the layer's pulses, each of which selects a column."""
        slots = self.rows_selected(tiles)
        return slots and (self.potentiation + self.depression) * slots / self.total_slots

    @classmethod
    def planned(cls, job: Job, cells: Cells, counts: Counts) -> Self:
        plan = job.backend.write_plan(job.tiling.patches, cells, counts)
        up_widths, down_widths, slots, ups, downs = job.tiling.by_tile(plan).tolist()
        totals = round(sum(ups)), round(sum(downs))
        return cls(
            job, 1, cells, counts, up_widths, down_widths, slots, *totals, tile_mask=mask(slots)
        )

    def checked(self) -> Self:
        listed = Requests(self.job, 1, self.cells, self.values).checked()
        planned = self.planned(self.job, listed.cells, listed.amounts)
        if planned.tile_mask & ~self.tile_mask:
            raise ContractError(
                "pulses for tiles that the programmer did not select. Add them earlier."
            )
        planned.plane = self.plane
        return replace(planned, tile_mask=self.tile_mask, cost_hint=self.cost_hint)


@dataclass(slots=True, eq=False)
class TrainList(PulseList):
    """The pulses of some trains, in order of time, so that a cell may be listed many times."""

    trains: PulseTrains = field(kw_only=True)

    @classmethod
    def of(cls, trains: PulseTrains) -> Self:
        by_polarity = np.array([trains.up_slots, trains.down_slots])
        (ups, downs), slots = by_polarity.tolist(), by_polarity.sum(0).tolist()
        listed = trains.cells, trains.signs, ups, downs, slots
        raised = int(np.count_nonzero(trains.signs > 0))
        totals = raised, len(trains.signs) - raised
        return cls(trains.job, 1, *listed, *totals, trains=trains, tile_mask=mask(slots))

    def vector_bits(self, tiles: Sequence[int]) -> int:
        return self.trains.vector_bits(tiles)

    def rows_selected(self, tiles: Sequence[int]) -> int:
        return sum([self.trains.rows[tile] for tile in tiles])

    def cols_selected(self, tiles: Sequence[int]) -> float:
        return sum([self.trains.cols[tile] for tile in tiles])

    def checked(self) -> Self:
        made = self.trains
        if not (np.array_equal(self.cells, made.cells) and np.array_equal(self.values, made.signs)):
            raise ContractError("other pulses than the trains make. Change the trains themselves.")
        return self


@dataclass(slots=True, eq=False)
class Pulses(Message):
    """The pulses of a `PulseList`, with their shape. `values` are the list's counts."""

    datapaths = (Datapath.WRITE,)
    is_analog = True
    pulses: PulseList
    waveform: Waveform
    planes: int
    driver_loss: float
    """The joules lost in the driver for each joule that reaches the cells."""
    _slots_ps: tuple[int, int] = field(init=False)

    def __post_init__(self) -> None:
        """On a pair, each slot is repeated on the negative cells, the other way."""
        if self.pulses.plane is not None:
            self.planes = 1
        up_ps, down_ps = to_ps(self.waveform.up.width_s), to_ps(self.waveform.down.width_s)
        self._slots_ps = (up_ps, down_ps) if self.planes == 1 else (up_ps + down_ps,) * 2

    @property
    def values(self) -> Counts:
        return self.pulses.values

    def held_arrays(self) -> Iterator[Array]:
        return self.pulses.held_arrays()

    def with_values(self, values: Array) -> Self:
        return replace(self, pulses=self.pulses.with_values(values))

    def scaled(self, voltage: float = 1.0, width: float = 1.0) -> Self:
        """Return the same pulses in another shape.

        Args:
            voltage: The factor on both polarities' voltages.
            width: The factor on both polarities' widths.
        """
        up, down = (
            Pulse(pulse.voltage_v * voltage, pulse.width_s * width)
            for pulse in (self.waveform.up, self.waveform.down)
        )
        return replace(self, waveform=Waveform(up, down))

    def duration_ps(self, tile: int) -> int:
        up_ps, down_ps = self._slots_ps
        return round(self.pulses.up_widths[tile] * up_ps + self.pulses.down_widths[tile] * down_ps)

    def checked(self) -> Self:
        up, down = self.waveform.up, self.waveform.down
        figures = np.array([-up.voltage_v, up.width_s, down.voltage_v, down.width_s])
        if not (np.isfinite(figures) & (figures > 0)).all():
            raise ContractError(
                "pulses with no width or voltage, or turned over. Use positive factors."
            )
        return replace(self, pulses=self.pulses.checked())


@dataclass(slots=True, eq=False)
class Written(Message):
    """The pulses have been applied."""

    datapaths = (Datapath.WRITE,)
    energy_j: list[float]
    """The energy of the pulses on each tile."""

    def vector_bits(self, tiles: Sequence[int]) -> int:
        return 0
