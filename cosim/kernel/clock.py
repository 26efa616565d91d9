"""SimPy's event queue, and the counters on which its processes wait for each other."""

import gc
from bisect import bisect_left
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import simpy

Steps: TypeAlias = Generator[simpy.Event, Any, None]


class Clock(simpy.Environment):
    """`burst_length` is the most vectors in one burst. None sends each signal whole."""

    def __init__(self, burst_length: int | None) -> None:
        super().__init__(0)
        self.burst_length = burst_length
        self.events = 0
        self.listeners: list[Callable[..., None]] = []
        """Each is called for every burst: (process, transaction, begin_ps, end_ps, busy_ps)."""
        self.turn_stalls_ps: dict[Any, int] = {}
        """The stalls of processes that take turns, summed by unit until the run ends."""

    def skip(self, time_ps: int) -> None:
        """Let time pass in which no event is due."""
        self._now += time_ps


class StreamProgress:
    """Counts the vectors served. Each rise is noted once its time is known, which may be ahead."""

    __slots__ = ("_clock", "_noted", "counts", "times_ps")

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._noted: simpy.Event | None = None
        self.counts, self.times_ps = [0], [0]

    def note(self, count: int, time_ps: int) -> None:
        self.counts.append(count)
        self.times_ps.append(time_ps)
        if self._noted is not None:
            self._clock.events += 1
            self._noted.succeed()
            self._noted = None

    def time_of(self, count: int) -> int:
        return self.times_ps[bisect_left(self.counts, count)]

    def reach(self, count: int) -> Steps:
        """Wait until the count is at least this."""
        clock = self._clock
        while self.counts[-1] < count:
            if self._noted is None:
                self._noted = simpy.Event(clock)
            yield self._noted
        if (delay_ps := self.time_of(count) - clock._now) > 0:
            clock.events += 1
            yield simpy.Timeout(clock, delay_ps)


class Gate:
    """Holds each burst of a stream back until other streams have come far enough."""

    def __init__(self, clock: Clock, bursts: int) -> None:
        self._clock, self.bursts = clock, bursts
        self.waits: list[tuple[StreamProgress, Sequence[int]]] = []
        """Each of those streams, with the count that each burst needs of it."""
        self.openings_ps: list[int] = []

    def admit(self, burst: int) -> Steps:
        for progress, counts in self.waits:
            yield from progress.reach(counts[burst])
        self.openings_ps.append(int(self._clock.now))


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector, which would walk a large chip again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
