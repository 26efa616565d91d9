"""One clock, its processes and their ledger."""

from collections import Counter
from dataclasses import replace

from cosim.errors import RunError
from cosim.kernel.clock import Clock, Steps
from cosim.kernel.ledger import Account, Ledger
from cosim.kernel.process import Process
from cosim.kernel.time import Phase

_WAITS_SHOWN = 12


class DeadlockError(RunError):
    """No event is left, and the program has not finished."""


class Simulation:
    """Runs programs on a set of components."""

    def __init__(self, burst_length: int | None = None) -> None:
        self.clock = Clock(burst_length)
        self.ledger = Ledger()
        self.processes: list[Process] = []
        """The processes that have an account."""
        self.helpers: list[Process] = []
        """The processes that take turns on one of those, or that feed the mesh."""
        self._sharers: Counter[Process] = Counter()

    @property
    def now_ps(self) -> int:
        return int(self.clock._now)

    def add_process(self, model: str, name: str) -> Process:
        process = Process(self.clock, len(self.processes), Account(model, name))
        self.processes.append(process)
        self.ledger.accounts.append(process.account)
        return process

    def turn_on(self, unit: Process) -> Process:
        """Add a process that takes turns on `unit`. While it stalls, others can use the unit.

        The unit's own stalls are the mean of the stalls of all such processes.
        """
        process = Process(self.clock, unit.number, replace(unit.account))
        process.unit = unit
        self._sharers[unit] += 1
        self.helpers.append(process)
        return process

    def run(self, program: Steps, phase: Phase, settle: bool = True) -> None:
        """Run until `program` ends, and book the time to `phase`.

        With `settle`, go on until all that it set off has ended too.
        """
        clock, begin_ps = self.clock, self.now_ps
        running = clock.process(program)
        if settle:
            clock.run()
        while running.is_alive and clock.peek() < float("inf"):
            clock.step()
        self.ledger.elapsed_ps[phase] += self.now_ps - begin_ps
        self.share_stalls()
        if running.is_alive:
            waits = [wait for stuck in self.processes + self.helpers for wait in _waits(stuck)]
            lines = waits[:_WAITS_SHOWN] or ["a reply is awaited, but no block holds any work"]
            if len(waits) > _WAITS_SHOWN:
                lines.append(f"and {len(waits) - _WAITS_SHOWN} more")
            raise DeadlockError("\n  ".join([f"deadlock at {self.now_ps} ps:", *lines]))

    def share_stalls(self) -> None:
        """End a run: book to each shared unit the mean stall of those that take turns on it."""
        while self.clock.turn_stalls_ps:
            unit, stall_ps = self.clock.turn_stalls_ps.popitem()
            unit.account.stalled_ps += stall_ps // self._sharers[unit]

    def rest_ps(self) -> int:
        """Return the time from which no process has any work left."""
        return max(self.now_ps, *[process.free_ps for process in self.processes + self.helpers])

    def skip(self, time_ps: int, phase: Phase) -> None:
        """Let time pass on a chip at rest."""
        self.clock.skip(time_ps)
        self.ledger.elapsed_ps[phase] += time_ps


def _waits(process: Process) -> list[str]:
    """Return sentences that say what a stuck process is waiting for."""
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
