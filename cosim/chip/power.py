"""Follows the bursts that a machine's processes serve, to find its power against time."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import fsum

import numpy as np

from cosim.kernel.clock import Clock, uncollected
from cosim.kernel.ledger import Ledger
from cosim.kernel.ports import LayerBinding
from cosim.kernel.process import Process
from cosim.kernel.simulation import Simulation
from cosim.kernel.time import to_seconds
from cosim.kernel.transaction import Transaction
from cosim.physics.device import Floats
from cosim.physics.types import Array

_POINTS = 200
_ROWS_AT_ONCE = 4096

Booking = tuple[Process, Transaction]
Bindings = Mapping[int, Mapping[int, LayerBinding]]


def _whole(numbers: Array) -> Array:
    """Times stay whole numbers until they are subtracted. A float holds only 2.5 hours of them."""
    array = np.array(numbers)
    is_small = array.dtype == np.int64 and array.max(initial=0) < 1 << 61
    return array if is_small else np.array(numbers, object)


class PowerListener:
    """Keeps a row for each burst: its booking, beginning, end, busy time, and the stalls so far."""

    def __init__(self, clock: Clock, bindings: Bindings) -> None:
        self._clock, self._bindings, self.origin_ps = clock, bindings, int(clock.now)
        self.skipped_ps = 0
        self._bookings: dict[Booking, int] = {}
        self._earlier_stalls_ps: dict[Process, int] = {}
        self._rows: list[tuple[int, ...]] = []
        self._tables: list[Array] = []

    def __call__(
        self, process: Process, transaction: Transaction, begin_ps: int, end_ps: int, busy: int
    ) -> None:
        times_ps = begin_ps - self.origin_ps, end_ps - self.origin_ps, busy
        self._rows.append((self._number((process, transaction)), *times_ps, self._stalls(process)))
        if len(self._rows) == _ROWS_AT_ONCE:
            self._close_table()

    def extend(self, bookings: Sequence[Booking], rows: Array) -> None:
        """Take over the rows of a run that starts now. They count time and stalls from there."""
        self._close_table()
        own, now_ps = rows[:, 0], int(self._clock.now) - self.origin_ps
        stalls_ps = _whole([now_ps, *(self._stalls(process) for process, _ in bookings)])[1:]
        rows = rows.astype(stalls_ps.dtype, copy=False)
        rows[:, 1:3] += now_ps
        rows[:, 4] += stalls_ps[own]
        rows[:, 0] = np.array([*map(self._number, bookings)])[own]
        self._tables.append(rows)

    def _number(self, booking: Booking) -> int:
        return self._bookings.setdefault(booking, len(self._bookings))

    def _stalls(self, process: Process) -> int:
        stalled_ps = process.account.stalled_ps
        return stalled_ps - self._earlier_stalls_ps.setdefault(process, stalled_ps)

    def _close_table(self) -> None:
        if self._rows:
            self._tables.append(_whole(self._rows))
            self._rows = []

    def skip(self, time_ps: int) -> None:
        """Leave out a time in which the work that it has just followed is only repeated."""
        self.origin_ps += time_ps
        self.skipped_ps += time_ps

    @uncollected()
    def charges(self) -> tuple[Array, Array, Floats]:
        """Return each burst's beginning, end and joules. A signal's bursts share by busy time."""
        from cosim.chip.power_steps import charge

        self._close_table()
        if not self._tables:
            return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        rows, bookings = np.concatenate(self._tables), self._bookings
        # To emit is part of the work on what came in.
        works = {
            (process, transaction.next): number
            for (process, transaction), number in bookings.items()
            if process.number in self._bindings
        }
        places = {process: place for place, process in enumerate(self._earlier_stalls_ps)}
        owners = np.array([(places[key[0]], works.get(key, own)) for key, own in bookings.items()])
        stalls_ps = _whole([*map(self._stalls, places)]).astype(rows.dtype)
        joules, drawn_ps = np.array([*map(self._drawn, bookings)], float).T.copy()
        spent_j = charge(rows, owners, stalls_ps, joules, drawn_ps)
        return rows[:, 1], rows[:, 2], spent_j

    def _drawn(self, booking: Booking) -> tuple[float, int]:
        """Return a booking's joules, and the least time over which they are drawn."""
        process, transaction = booking
        if not (transaction.costs and process.number in self._bindings):
            return (transaction.carried_j or {}).get(process, 0.0) * transaction.share, 0
        cost = transaction.costs.get(self._bindings[process.number][transaction.layer].tiles[0])
        if cost is None:  # It only emits this transaction.
            return 0.0, 0
        energy_j = (cost.energy_j + cost.supply_j) * transaction.share
        return energy_j, cost.drawn_ps * transaction.vectors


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
