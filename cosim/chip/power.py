"""Follows the bursts that a machine's processes serve, to find its power against time."""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import starmap
from math import fsum

import numpy as np

from cosim.kernel.clock import Clock
from cosim.kernel.ledger import Ledger
from cosim.kernel.ports import LayerBinding
from cosim.kernel.process import Process
from cosim.kernel.simulation import Simulation
from cosim.kernel.time import to_seconds
from cosim.kernel.transaction import Transaction
from cosim.physics.device import Floats
from cosim.physics.types import Array

_POINTS = 200
_NUMBERS_AT_ONCE = 1 << 14

Booking = tuple[Process, Transaction]
Bindings = Mapping[int, Mapping[int, LayerBinding]]


def _whole(numbers: Array) -> Array:
    """Times stay whole numbers until they are subtracted. A float holds only 2.5 hours of them."""
    table = np.array(numbers)
    is_small = table.dtype == np.int64 and table.max(initial=0) < 1 << 61
    return table if is_small else np.array(numbers, object)


@dataclass(slots=True)
class _Followed:
    place: int
    earlier_stalls_ps: int
    bindings: Mapping[int, LayerBinding] | None
    served: Transaction | None = None
    work: int = 0
    """The signal that its block took last, and the number of that work."""


class PowerListener:
    """Keeps a row for each burst: its work, beginning, end, busy time, and the stalls so far.

    A work is all that one process does for one transaction.
    """

    def __init__(self, clock: Clock, bindings: Bindings) -> None:
        self._clock, self._bindings, self.origin_ps = clock, bindings, int(clock.now)
        self.skipped_ps = 0
        self._followed: dict[Process, _Followed] = {}
        self._carried: dict[Booking, int] = {}
        """The works of links and memories, whose bursts come between each other."""
        self._works = array("d")
        """For each work: its process's place, its joules, and the least time that they take."""
        self._rows: list[int] = []
        self._tables: list[Array] = []

    def __call__(
        self, process: Process, transaction: Transaction, begin_ps: int, end_ps: int, busy: int
    ) -> None:
        (work, stalls_ps), origin_ps = self._work(process, transaction), self.origin_ps
        self._rows += work, begin_ps - origin_ps, end_ps - origin_ps, busy, stalls_ps
        if len(self._rows) >= _NUMBERS_AT_ONCE:
            self._close_table()

    def extend(self, bookings: Sequence[Booking], rows: Array) -> None:
        """Take over the rows of a run that starts now. They count time and stalls from there."""
        self._close_table()
        own, now_ps = rows[:, 0], int(self._clock.now) - self.origin_ps
        works, stalls_ps = zip(*starmap(self._work, bookings), strict=True)
        earlier_ps = _whole([now_ps, *stalls_ps])[1:]
        rows = rows.astype(earlier_ps.dtype, copy=False)
        rows[:, 1:3] += now_ps
        rows[:, 4] += earlier_ps[own]
        rows[:, 0] = np.array(works)[own]
        self._tables.append(rows)

    def _work(self, process: Process, transaction: Transaction) -> tuple[int, int]:
        """Return the number of a work, and its process's stalls so far."""
        stalled_ps, new = process.account.stalled_ps, len(self._works) // 3
        if (own := self._followed.get(process)) is None:
            own = _Followed(len(self._followed), stalled_ps, self._bindings.get(process.number))
            self._followed[process] = own
        if own.served is not None and transaction in (own.served, own.served.next):
            work = own.work  # To emit is part of the work.
        elif transaction.costs and own.bindings is not None:
            cost = transaction.costs[own.bindings[transaction.layer].tiles[0]]
            energy_j = (cost.energy_j + cost.supply_j) * transaction.share
            self._works.extend((own.place, energy_j, cost.drawn_ps * transaction.vectors))
            own.served = transaction
            own.work = work = new
        elif (work := self._carried.setdefault((process, transaction), new)) == new:
            energy_j = (transaction.carried_j or {}).get(process, 0.0) * transaction.share
            self._works.extend((own.place, energy_j, 0))
        return work, stalled_ps - own.earlier_stalls_ps

    def _close_table(self) -> None:
        if self._rows:
            self._tables.append(_whole(self._rows).reshape(-1, 5))
            self._rows = []

    def skip(self, time_ps: int) -> None:
        """Leave out a time in which the work that it has just followed is only repeated."""
        self.origin_ps += time_ps
        self.skipped_ps += time_ps

    def charges(self) -> tuple[Array, Array, Floats]:
        """Return each burst's beginning, end and joules. A work's bursts share by busy time."""
        from cosim.chip.power_steps import charge

        self._close_table()
        if not self._tables:
            return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        rows, followed = np.concatenate(self._tables), self._followed.items()
        stalls_ps = [
            process.account.stalled_ps - own.earlier_stalls_ps for process, own in followed
        ]
        works = np.array(self._works).reshape(-1, 3)
        spent_j = charge(rows, works, _whole(stalls_ps).astype(rows.dtype))
        return rows[:, 1], rows[:, 2], spent_j


def meters(clock: Clock) -> list[PowerListener]:
    return [own for own in clock.listeners if isinstance(own, PowerListener)]


def is_traced(clock: Clock) -> bool:
    """Tell whether anything listens that needs each burst as it is served, with its signal."""
    return bool(clock.listeners) and len(meters(clock)) < len(clock.listeners)


def is_watched(step: int) -> bool:
    """Following the power is slow, so only the first, second, fourth step and so on are watched."""
    return (step + 1).bit_count() == 1


@contextmanager
def watching(simulation: Simulation, bindings: Bindings) -> Iterator[None]:
    """Follow the power of the work inside. If that sets a new peak, enter it in the ledger."""
    from cosim.chip.power_steps import WINDOW_PS, peak_energy_j, power_steps  # It loads Numba.

    listener, ledger = PowerListener(simulation.clock, bindings), simulation.ledger
    before = ledger.copy()
    simulation.clock.listeners.append(listener)
    try:
        yield
    finally:
        simulation.clock.listeners.remove(listener)
    if not (length_ps := simulation.now_ps - listener.origin_ps):
        return
    begins_ps, ends_ps, joules = listener.charges()
    # Leakage and the controller's commands are spread evenly.
    total_j = _total_j(ledger.since(before)) * length_ps / (length_ps + listener.skipped_ps)
    rest_j = max(total_j - joules.sum(), 0.0)
    ends_ps = np.append(ends_ps, _whole([length_ps]))
    lengths_ps, rates = power_steps(np.append(begins_ps, 0), ends_ps, np.append(joules, rest_j))
    peak_w = peak_energy_j(lengths_ps, rates) / to_seconds(min(WINDOW_PS, length_ps))
    if peak_w > ledger.peak_w:
        firsts = np.unique(np.linspace(0, len(rates), _POINTS + 1).round().astype(int))[:-1]
        seconds = np.add.reduceat(lengths_ps, firsts) * to_seconds(1)
        watts = np.add.reduceat(lengths_ps * rates, firsts) / seconds
        ledger.peak_w = peak_w
        ledger.trace = tuple(zip(seconds.cumsum().tolist(), watts.tolist(), strict=True))


def _total_j(ledger: Ledger) -> float:
    tables = ledger.dynamic_j(), ledger.leakage_j()
    return fsum(joules for table in tables for row in table.values() for joules in row)
