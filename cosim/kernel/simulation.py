"""One clock, its processes and their ledger."""

from collections.abc import Callable
from typing import TypeAlias

import simpy

from cosim.errors import RunError
from cosim.kernel.ledger import Account, Ledger
from cosim.kernel.process import Process, Steps
from cosim.kernel.signal import Signal
from cosim.kernel.time import Phase

Tracer: TypeAlias = Callable[[Process, Signal, int, int, int], None]
"""Called for each burst served, with (process, signal, begin_ps, end_ps, busy_ps)."""

_WAITS_SHOWN = 12


class DeadlockError(RunError):
    """No event is left, and the program has not finished."""


class Simulation:
    """Runs programs on a set of components.

    `burst_length` is the most vectors in one transaction; None sends each signal whole.
    """

    def __init__(self, burst_length: int | None = None, start_ps: int = 0) -> None:
        self.env = simpy.Environment(start_ps)
        self.burst_length = burst_length
        self.ledger = Ledger()
        self.processes: list[Process] = []
        self.tracer: Tracer | None = None
        self.events = 0
        self.evaluated: list[Signal] = []
        self._phase = Phase.IDLE
        self._phase_start_ps = start_ps

    @property
    def now_ps(self) -> int:
        return int(self.env.now)

    def add_process(self, model: str, name: str) -> Process:
        process = Process(self, name, Account(model, name))
        self.processes.append(process)
        self.ledger.accounts.append(process.account)
        return process

    def enter(self, phase: Phase) -> None:
        """Book the time that has passed to the current phase, and begin `phase`."""
        now_ps = self.now_ps
        self.ledger.elapsed_ps[self._phase] += now_ps - self._phase_start_ps
        self._phase, self._phase_start_ps = phase, now_ps

    def run(self, program: Steps) -> None:
        """Run until `program` has finished and all that it set off has settled."""
        running = self.env.process(program)
        self.env.run()
        self.enter(Phase.IDLE)
        # An outcome may refer back to its signal, which would leave both arrays to the collector.
        while self.evaluated:
            self.evaluated.pop().outcomes.clear()
        if running.is_alive:
            waits = [wait for process in self.processes for wait in _waits(process)]
            lines = waits[:_WAITS_SHOWN] or ["a reply is awaited, but no block holds any work"]
            if len(waits) > _WAITS_SHOWN:
                lines.append(f"and {len(waits) - _WAITS_SHOWN} more")
            raise DeadlockError("\n  ".join([f"deadlock at {self.now_ps} ps:", *lines]))


def _waits(process: Process) -> list[str]:
    """Sentences that say what a stuck process is waiting for."""
    if process.blocked_on is not None:
        inlet = process.blocked_on.inlet
        return [f"{process.name} waits for room at {inlet.process.name}.{inlet.port}"]
    return [
        f"{process.name} waits for {inlet.missing} of the {len(inlet.expected)} inputs "
        f"to its port {inlet.port}"
        if inlet.missing
        else f"{process.name} waits for the rest of a signal at its port {inlet.port}"
        for inlet in process.inlets
        if inlet.missing or inlet is process.owner
    ]
