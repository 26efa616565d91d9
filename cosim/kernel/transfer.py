"""Copies a stream of pieces from one memory to another, perhaps over the mesh."""

from typing import NamedTuple

import simpy

from cosim.kernel.clock import Steps
from cosim.kernel.noc import Noc
from cosim.kernel.simulation import Simulation
from cosim.kernel.transaction import Packets, Transaction

_UNDER_WAY = 4
"""The pieces in flight, beyond those that fill a memory's latency. More would hold others up."""


class Access(NamedTuple):
    """One memory's work on each piece. The memory serves others during the latency."""

    process: int
    """The number of the memory's process."""
    work_ps: int
    latency_ps: int = 0

    def serve(self, simulation: Simulation, transaction: Transaction) -> simpy.Event:
        unit = simulation.processes[self.process]
        unit.book(transaction, max(simulation.now_ps, unit.free_ps), self.work_ps)
        return unit.sleep_until(unit.free_ps + self.latency_ps)


class Transfer(NamedTuple):
    """The way of each piece. It holds nothing of a simulation, so it can run on any."""

    read: Access | None
    write: Access | None
    route: tuple[int, Packets] | None
    """The router port at which a piece enters the mesh, and its packets."""

    @property
    def window(self) -> int:
        """The most pieces that are in flight."""
        ends = [end for end in (self.read, self.write) if end is not None]
        return _UNDER_WAY + sum(end.latency_ps // max(end.work_ps, 1) for end in ends)

    def run(self, simulation: Simulation, noc: Noc | None, pieces: Transaction) -> Steps:
        """Move the vectors of `pieces`. Its gate lets them start, and its progress counts them."""
        assert pieces.gate is not None and pieces.progress is not None
        window = self.window
        for count in range(1, pieces.vectors + 1):
            yield from pieces.gate.admit(count - 1)
            ready_ps = simulation.now_ps
            yield from pieces.progress.reach(count - window)
            if self.read is not None:
                account = simulation.processes[self.read.process].account
                account.stalled_ps += simulation.now_ps - ready_ps
            simulation.clock.process(self._piece(simulation, noc, pieces, count))

    def _piece(
        self, simulation: Simulation, noc: Noc | None, pieces: Transaction, count: int
    ) -> Steps:
        clock = simulation.clock
        assert pieces.progress is not None
        if self.read is not None:
            yield self.read.serve(simulation, pieces)
        if self.route is not None and noc is not None:
            sent, load = clock.event(), noc.load(*self.route)
            noc.send(pieces, load, 1, simulation.now_ps, lambda *times: sent.succeed(times[-1]))
            yield clock.timeout((yield sent) - clock.now)
        if self.write is not None:
            yield self.write.serve(simulation, pieces)
        pieces.progress.note(count, simulation.now_ps)
