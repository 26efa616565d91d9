"""Gathers a layer's requests, and turns them into row reads and pulse lists."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from cosim.hardware.block import Ports
from cosim.hardware.job import Job, Task
from cosim.hardware.logic import Logic, LogicSettings
from cosim.hardware.procedures import Procedure, Procedures, Read, Write
from cosim.hardware.pulse_generator import PulseGenerator
from cosim.hardware.signals import (
    Command,
    Done,
    Message,
    PulseList,
    Readings,
    Requests,
    Selection,
    Written,
)
from cosim.hardware.tile import Tile
from cosim.kernel.channel import Lane
from cosim.kernel.component import In, Out
from cosim.kernel.signal import Cost
from cosim.physics.backend import Array, Backend
from cosim.physics.device import Floats

_NOTABLE_SHARE = 0.25


class Programmer(Logic[LogicSettings]):
    """Runs one procedure at a time for each layer. An operation is the handling of one cell."""

    kind = "programmer"
    ports: ClassVar[Ports] = {
        "commands": In(Command),
        "requests": In(Requests),
        "written": In(Written),
        "readings": In(Readings, unit="sense"),
        "select": Out(Selection),
        "pulses": Out(PulseList),
        "done": Out(Done),
    }

    def start(self, backend: Backend) -> None:
        super().start(backend)
        context = self.context
        waveform = context.find(PulseGenerator).waveform
        self._procedures = Procedures(context.training, context.find(Tile).response, waveform)
        self._running: dict[int, Procedure] = {}

    @cached_property
    def _misses(self) -> Floats:
        """By layer, after programming: the squared error, the worst error, the cells given up."""
        return np.zeros((len(self.context.stages), 3))

    @property
    def _imports(self) -> bool:
        return self.context.stages[0].preset is not None

    def state(self) -> dict[str, Array]:
        return {"misses": self._misses} if self._imports else {}

    def findings(self, elapsed_s: float) -> dict[str, float]:
        if not self._imports:
            return {}
        cells = sum(tiling.cells for tiling in self.context.tilings)
        squares, worst, unverified = self._misses.T
        return {
            "weight_error_rms": math.sqrt(squares.sum() / cells),
            "weight_error_max": float(worst.max()),
            "unverified_share": float(unverified.sum() / cells),
        }

    def warnings(self) -> Iterator[str]:
        if (share := self.findings(0.0).get("unverified_share", 0.0)) > _NOTABLE_SHARE:
            yield (
                f"{share:.0%} of the cells never read within network.tolerance of their weight. "
                "Raise it, network.max_rounds or the ADC's bits, or change the pulses' widths."
            )

    def _program(self, layer: int) -> Procedure:
        """Write and verify an imported layer. The true error is measured, but steers nothing."""
        preset = self.context.stages[layer].preset
        assert preset is not None
        unverified = yield from self._procedures.program(
            preset.weights.ravel(), preset.tolerance, preset.max_rounds
        )
        errors = np.abs(self.context.find(Tile).weights()[layer] - preset.weights)
        self._misses[layer] = np.square(errors).sum(), errors.max(), unverified

    def transform(self, port: str, signal: Message, /) -> tuple[str, Message]:
        job = signal.job
        if isinstance(signal, Command | Requests):
            self._running[job.layer] = self._begin(signal)
        procedure = self._running[job.layer]
        try:
            if isinstance(signal, Requests) and not len(signal.cells):
                raise StopIteration
            action = (
                procedure.send(signal.weights) if isinstance(signal, Readings) else next(procedure)
            )
            while not len(action.cells):  # Only a write can be empty.
                action = next(procedure)
        except StopIteration:
            del self._running[job.layer]
            return "done", Done(job, 1)
        if isinstance(action, Read):
            return "select", self._selection(job, action)
        return "pulses", self._pulse_list(job, action)

    def _begin(self, signal: Command | Requests) -> Procedure:
        procedures = self._procedures
        if signal.job.task is Task.PROGRAM:
            return self._program(signal.job.layer)
        if isinstance(signal, Command):
            return procedures.reinitialise(self.context.tilings[signal.job.layer].cells)
        if signal.in_weights:
            return procedures.closed_loop(signal.cells, signal.amounts)
        procedure = {
            "none": procedures.open_loop,
            "predicted": procedures.predicted,
            "verify": procedures.verify,
        }[self.context.training.compensation]
        return procedure(signal.cells, signal.amounts)

    def _selection(self, job: Job, read: Read) -> Selection:
        tiling = self.context.tilings[job.layer]
        rows, stacks, tiles = self.backend.tile_rows(tiling, read.cells)
        by_tile = np.bincount(tiles, minlength=tiling.tiles).tolist()
        return Selection(
            job, max(by_tile), read.cells, rows, stacks, tiles, by_tile, sites=_mask(by_tile)
        )

    def _pulse_list(self, job: Job, write: Write) -> PulseList:
        tiling = self.context.tilings[job.layer]
        plan = self.backend.write_plan(tiling, write.cells, write.counts).tolist()
        up_widths, down_widths, slots, ups, downs = plan
        totals = round(sum(ups)), round(sum(downs))
        cells, counts = write.cells, write.counts
        return PulseList(
            job, 1, cells, counts, up_widths, down_widths, slots, *totals, sites=_mask(slots)
        )

    def cost(self, lane: Lane, signal: Message, result: Message, /) -> Cost:
        cells = 0
        if isinstance(signal, Requests):
            cells = len(signal.cells)
        elif isinstance(signal, Readings):
            cells = len(signal.weights)
        energy_j = cells * self.settings.operation_energy
        return Cost(self.service_ps(cells, signal.vectors), energy_j, emit_ps=self.cycle_ps)


def _mask(by_tile: list[int] | list[float]) -> int:
    return sum([1 << tile for tile, work in enumerate(by_tile) if work])
