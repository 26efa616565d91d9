"""Bounded channels, and the SimPy process that serves them with arbitration and back-pressure.

A burst is written to its channel as soon as its timing is known, and the reader wakes when the
first vector arrives. A burst therefore costs one event unless something stalls.

A training step is a few hundred calls of these methods, so they avoid `max` and small helpers.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import TypeAlias

import simpy
from simpy.events import NORMAL

from cosim.kernel.clock import Clock, Steps
from cosim.kernel.ledger import Account
from cosim.kernel.transaction import ALL_TILES, Transaction

Channels: TypeAlias = Sequence["Channel"]

NEVER = 1 << 200

_arrival = attrgetter("arrival_ps")


@dataclass(slots=True, eq=False)
class Burst:
    """`count` vectors of a transaction, from number `start`, with their times of arrival."""

    transaction: Transaction
    start: int
    count: int
    first_ps: int
    last_ps: int
    writer: Process


class Channel:
    """A first-in first-out queue of at most `depth` bursts, with one writer and one reader."""

    __slots__ = ("coming", "depth", "inlet", "places", "queue", "tile_mask", "writer_waits")

    def __init__(self, inlet: Inlet, tile_mask: int, places: Sequence[int], depth: int) -> None:
        self.inlet = inlet
        self.tile_mask = tile_mask
        self.places = places
        """The positions of its tiles among those that the writer serves in this layer."""
        self.depth = depth
        self.queue: list[Burst] = []
        """It is short, and a deque would take most of a large chip's memory."""
        self.coming = 0
        """The number of bursts that are on their way to it over the mesh."""
        self.writer_waits: Process | None = None
        inlet.channels.append(self)
        inlet.joins = len(inlet.channels) > 1

    def latest(self, delays_ps: Sequence[int]) -> int:
        """Return the latest of its own tiles' delays, given those of all the writer's tiles."""
        return max([delays_ps[place] for place in self.places])


class Inlet:
    """The end of one wire in one layer. It is ready when each expected channel holds a burst."""

    __slots__ = (
        "arrival_ps",
        "channels",
        "expected",
        "joins",
        "missing",
        "port",
        "process",
        "server",
        "tile",
    )

    def __init__(self, server: object, process: Process, port: str, tile: int) -> None:
        self.server = server
        """The component or the network interface that it belongs to."""
        self.process = process
        self.port = port
        self.tile = tile
        """The first of the layer's tiles that the reader serves."""
        self.channels: list[Channel] = []
        self.joins = False
        self.expected: Sequence[Channel] = self.channels
        self.missing = 0
        self.arrival_ps = 0

    def completed_by(self, burst: Burst) -> bool:
        """Note that `burst` heads one of several channels. Was it the last that was missing?"""
        if self.missing:
            self.missing -= 1
            if burst.first_ps > self.arrival_ps:
                self.arrival_ps = burst.first_ps
        else:
            self.expected = route(self.channels, burst.transaction.tile_mask)
            self.missing = len(self.expected) - 1
            self.arrival_ps = burst.first_ps
        return not self.missing


def route(channels: list[Channel], tile_mask: int) -> list[Channel]:
    """Return the channels of a wire over which a signal for `tile_mask` travels."""
    return (
        channels
        if tile_mask == ALL_TILES
        else [own for own in channels if own.tile_mask & tile_mask]
    )


class Alarm(simpy.Event):
    """A timeout whose time is set after a process has begun to wait on it, and that is reused."""

    def __init__(self, env: simpy.Environment) -> None:
        super().__init__(env)
        self._ok, self._value = True, None


class Process:
    """Serves one burst at a time. Layers contend for it, first come first served.

    A layer keeps its grant until the last vector of its signal, so the order of service does not
    depend on the burst length.
    """

    __slots__ = (
        "_alarm",
        "_room",
        "_wake_ps",
        "account",
        "blocked_on",
        "booked_ps",
        "env",
        "free_ps",
        "inlets",
        "name",
        "number",
        "owner",
        "requests",
        "sent",
        "sources",
        "unit",
    )

    def __init__(self, env: Clock, number: int, account: Account) -> None:
        self.env = env
        self.name = account.name
        self.number = number
        """The position of its account in the ledger."""
        self.account = account
        self.unit: Process | None = None
        """The shared unit on which this process takes turns with other layers', if any."""
        self.inlets: list[Inlet] = []
        self.requests: list[Inlet] = []
        self.owner: Inlet | None = None
        self.blocked_on: Channel | None = None
        self.free_ps = 0
        self.booked_ps = 0
        """The time up to which the present burst has been booked as busy or stalled."""
        self.sent: Burst | None = None
        self.sources: Sequence[Burst] = ()
        self._alarm = Alarm(self.env)
        self._wake_ps = -1
        """The time of the alarm: NEVER if it is not set, and -1 if the process is awake."""

    def grant(self) -> Inlet | simpy.Event:
        """Return the inlet to serve now, or else the event to wait on before asking again."""
        requests, alarm = self.requests, self._alarm
        self._wake_ps = NEVER
        if requests and (self.owner is None or self.owner in requests):
            inlet = self.owner or (min(requests, key=_arrival) if requests[1:] else requests[0])
            start_ps = inlet.arrival_ps if inlet.arrival_ps > self.free_ps else self.free_ps
            delay_ps = start_ps - self.env._now
            if delay_ps <= 0:
                self._wake_ps = -1
                requests.remove(inlet)
                return inlet
            self._wake_ps = start_ps
            self.env.events += 1
            self.env.schedule(alarm, NORMAL, delay_ps)
        alarm.callbacks = []
        return alarm

    def deliver(self, channels: Channels, burst: Burst) -> None:
        """Write `burst` to channels that have room, and wake the readers that it makes ready."""
        for channel in channels:
            channel.queue.append(burst)
            inlet = channel.inlet
            if len(channel.queue) > 1:
                continue
            if not inlet.joins:
                inlet.arrival_ps = burst.first_ps
            elif not inlet.completed_by(burst):
                continue
            reader = inlet.process
            reader.requests.append(inlet)
            start_ps = inlet.arrival_ps if inlet.arrival_ps > reader.free_ps else reader.free_ps
            if reader.owner is None or reader.owner is inlet:
                reader.wake_at(start_ps)

    def doze(self, until_ps: int) -> Steps:
        """Wait until then, or until an earlier time that `wake_at` is given."""
        self._wake_ps, self._alarm.callbacks = NEVER, []
        self.wake_at(until_ps)
        yield self._alarm
        self._wake_ps = -1

    def wake_at(self, time_ps: int) -> None:
        if time_ps < self._wake_ps:
            env = self.env
            if self._wake_ps != NEVER:  # SimPy cannot cancel, so the old alarm rings idly.
                old, self._alarm = self._alarm, Alarm(env)
                self._alarm.callbacks, old.callbacks = old.callbacks, []
            self._wake_ps = time_ps
            env.events += 1
            delay_ps = time_ps - env._now
            env.schedule(self._alarm, NORMAL, delay_ps if delay_ps > 0 else 0)

    def book(self, transaction: Transaction, begin_ps: int, work_ps: int) -> None:
        """Work without a break."""
        self.free_ps = end_ps = begin_ps + work_ps
        self.account.busy_ps[transaction.phase] += work_ps
        for listener in self.env.listeners:
            listener(self, transaction, begin_ps, end_ps, work_ps)

    def take_turn(self, work_ps: int) -> Steps:
        """Reserve so much of the unit's time, and wait until it begins.

        Only the work is reserved. The gaps between the vectors of a slow burst are left to others.
        """
        unit, now_ps = self.unit, int(self.env.now)
        if unit is not None and work_ps:
            begin_ps = max(now_ps, self.free_ps, unit.free_ps)
            unit.free_ps = begin_ps + work_ps
            if begin_ps > now_ps:
                yield self.sleep_until(begin_ps)

    def take(self, inlet: Inlet) -> Burst:
        """Read one burst from each channel, and return the one whose last vector is latest."""
        self.sources = sources = []
        latest = inlet.expected[0].queue[0]
        for channel in inlet.expected:
            burst = channel.queue.pop(0)
            sources.append(burst)
            if burst.last_ps > latest.last_ps:
                latest = burst
            if channel.writer_waits is not None:
                channel.writer_waits._unblock(channel)
            if channel.queue and inlet.completed_by(channel.queue[0]):
                self.requests.append(inlet)
        self.owner = inlet if latest.start + latest.count < latest.transaction.vectors else None
        return latest

    def send(
        self, channels: Channels, burst: Burst, service_ps: int, early_ps: int = 0
    ) -> Steps | None:
        """Write `burst` to every channel. If one is full, return the steps that wait and write."""
        for channel in channels:
            if len(channel.queue) >= channel.depth:
                return self._send_later(channels, burst, service_ps, early_ps)
        self.sent = burst
        self.free_ps = burst.last_ps + early_ps
        self.deliver(channels, burst)
        return None

    def _send_later(
        self, channels: Channels, burst: Burst, service_ps: int, early_ps: int
    ) -> Steps:
        self.sent = None  # This wait is booked here, so `push_back` must not book it too.
        yield from self.wait_for_room(channels)
        stall_ps = int(self.env.now) - burst.first_ps
        if stall_ps > 0:
            self.stall(stall_ps)
            self.booked_ps += stall_ps
            burst.first_ps += stall_ps
            burst.last_ps = max(burst.last_ps, burst.first_ps + (burst.count - 1) * service_ps)
        self.send(channels, burst, service_ps, early_ps)

    def stall(self, time_ps: int) -> None:
        self.account.stalled_ps += time_ps
        if self.unit is not None:
            stalls_ps = self.env.turn_stalls_ps
            stalls_ps[self.unit] = stalls_ps.get(self.unit, 0) + time_ps

    def wait_for_room(self, channels: Channels) -> Steps:
        for channel in channels:
            if len(channel.queue) + channel.coming >= channel.depth:
                channel.writer_waits = self
                self.blocked_on = channel
                self._room = simpy.Event(self.env)
                yield self._room

    def _unblock(self, channel: Channel) -> None:
        channel.writer_waits = self.blocked_on = None
        self.env.events += 1
        self._room.succeed()

    def sleep_until(self, time_ps: int) -> simpy.Event:
        self.env.events += 1
        return simpy.Timeout(self.env, time_ps - self.env.now)

    def emit(self, channels: Channels, transaction: Transaction, emit_ps: int) -> Steps:
        """Be the source of `transaction`, a burst at a time, starting once the process is free."""
        env, vectors = self.env, transaction.vectors
        self.sources = ()
        length = transaction.burst_on(env)
        for start in range(0, vectors, length):
            while start and self.free_ps > env._now:
                yield self.sleep_until(self.free_ps)
            count = length if start + length < vectors else vectors - start
            if transaction.gate is not None:
                yield from transaction.gate.admit(start // length)
            if self.unit is not None:
                yield from self.take_turn(count * emit_ps)
            begin_ps: int = self.free_ps if self.free_ps > env._now else env._now  # type: ignore[assignment]
            self.booked_ps = end_ps = begin_ps + count * emit_ps
            self.account.busy_ps[transaction.phase] += count * emit_ps
            for listener in env.listeners:
                listener(self, transaction, begin_ps, end_ps, count * emit_ps)
            burst = Burst(transaction, start, count, begin_ps + emit_ps, end_ps, self)
            stall = self.send(channels, burst, emit_ps)
            if stall is not None:
                yield from stall

    def push_back(self, release_ps: int, pace_ps: int, depth: int) -> None:
        """Hold up the writers of a burst, whose last vectors find room only at `release_ps`.

        A writer that is held up took its own last vector one `pace_ps` sooner, and so on upstream.
        """
        for burst in self.sources:
            writer = burst.writer
            if release_ps > writer.free_ps and writer.sent is burst:
                writer.stall(release_ps - writer.booked_ps)
                writer.free_ps = writer.booked_ps = release_ps
                writer.push_back(release_ps - (depth + 1) * pace_ps, pace_ps, depth)
