"""A network on chip. Each router's output, with its link, is a SimPy process.

A router has a queue of a few packets at each input. The packet at its head asks for every link
that its route takes from there, and leaves the queue when all have sent it. A link takes the
packet that has waited longest, once the next queue has room for the whole of it. The head then
runs on without waiting for the tail (virtual cut-through). Routes turn from rows into columns and
never back, so no packets can wait for each other in a circle.

With `burst: 1` each packet travels alone. Otherwise a burst's packets travel as one train, which
takes one place in a queue, and keeps a link for as long as its flits need.
"""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import simpy

from cosim.integers import ceil_div
from cosim.kernel.clock import Steps
from cosim.kernel.grid import Grid, Link
from cosim.kernel.process import NEVER, Burst, Channel, Inlet, Process, route
from cosim.kernel.simulation import Simulation
from cosim.kernel.transaction import Packets, Transaction

_WAYS = ("in", "across", "out")

Arrival: TypeAlias = Callable[[int, int, int], object]
"""A callback that is told ahead of time when the first and last vectors reach a router port."""


@dataclass(frozen=True)
class Fabric:
    """The sizes and delays of a mesh's routers and links."""

    grid: Grid
    link_bits: int
    packet_bits: int
    header_bits: int
    queue_packets: int
    cycle_ps: int
    router_cycles: int
    wire_cycles: int
    """The delay between routers. A cluster is one cycle from its own router."""
    relay_cycles: int = 0

    @property
    def relay_ps(self) -> int:
        """The time from a relayed vector's head coming in until the sum can leave."""
        return (1 + self.relay_cycles) * self.cycle_ps

    def packets(self, bits: int) -> list[int]:
        """Return the size of each packet that `bits` need, with its header."""
        whole, rest = divmod(bits, self.packet_bits)
        sizes = [self.packet_bits] * whole + ([rest] if rest or not whole else [])
        return [self.header_bits + size for size in sizes]

    def flits(self, bits: int) -> int:
        return ceil_div(bits, self.link_bits)

    def wait(self, flits: int, way: str) -> float:
        """Return the cycles that a link idles after each packet of a train, for want of room."""
        if way == "out":
            return 0
        wire_cycles = self.wire_cycles if way == "across" else 1
        round_trip = flits + 2 * wire_cycles + self.router_cycles
        return max(round_trip / self.queue_packets - flits, 0)


class Load:
    """The bits and flits that each vector of a signal puts on the links."""

    def __init__(self, fabric: Fabric, source: int, packets: Packets) -> None:
        self.entry = Link(source, max(source, 0), "in")
        self._fabric = fabric
        self._trees = [(bits, fabric.grid.route(source, targets)) for bits, targets in packets]
        self.bits: Counter[Link] = Counter()
        flits: Counter[Link] = Counter()
        self.waits: dict[Link, tuple[float, int]] = {}
        """The idle cycles and the packets of a vector, on links where short queues hold it up."""
        for bits, tree in self._trees:
            sizes = fabric.packets(bits)
            self.bits.update(dict.fromkeys(tree, sum(sizes)))
            flits.update(dict.fromkeys(tree, sum(map(fabric.flits, sizes))))
            waits = {way: sum(fabric.wait(fabric.flits(n), way) for n in sizes) for way in _WAYS}
            for link in (link for link in tree if waits[link.way]):
                cycles, count = self.waits.get(link, (0.0, 0))
                self.waits[link] = cycles + waits[link.way], count + len(sizes)
        self.flits = dict(flits)
        slowest = max((n - n / count for n, count in self.waits.values()), default=0)
        self.length_ps = round((flits[self.entry] + slowest) * fabric.cycle_ps)
        """The time from a vector's head to its tail."""
        hops = max(fabric.grid.distance(source, end) for _, targets in packets for end in targets)
        cycles = 1 + hops * fabric.wire_cycles + (hops + 1) * fabric.router_cycles
        self.flight_ps = cycles * fabric.cycle_ps + self.length_ps
        """The time that one vector takes to reach all its targets, when nothing is in its way."""

    @cached_property
    def packets(self) -> list[dict[Link, int]]:
        """The flits of each packet, by link."""
        fabric = self._fabric
        return [
            dict.fromkeys(tree, fabric.flits(size))
            for bits, tree in self._trees
            for size in fabric.packets(bits)
        ]


@dataclass(slots=True, eq=False)
class _Train:
    transaction: Transaction
    count: int
    flits: dict[Link, int]
    """The flits of each vector, by link."""
    waits: dict[Link, tuple[float, int]]
    length_ps: int
    arrive: Arrival


class Queue:
    """A router's input, or a cluster's packets that have yet to enter."""

    def __init__(self, rank: int, feeder: Output | None) -> None:
        self.rank, self.feeder = rank, feeder
        self.outputs: list[Output] = []
        self.trains: deque[tuple[_Train, int, int]] = deque()
        """The trains, with the times at which their first and last vectors can go on."""
        self.ready_ps = 0
        """The time at which the train at the head can go on."""
        self.free_ps = self._branches = 0

    def join(self, train: _Train, first_ps: int, last_ps: int) -> None:
        self.trains.append((train, first_ps, last_ps))
        if len(self.trains) == 1:
            self._offer()

    def _offer(self) -> None:
        train, first_ps, _ = self.trains[0]
        self.ready_ps = max(first_ps, self.free_ps)
        for output in self.outputs:
            if output.link in train.flits:
                self._branches += 1
                output.waiting.append(self)
                output.reconsider()

    def sent(self, end_ps: int) -> None:
        """Note that one branch of the head will have left by `end_ps`."""
        self.free_ps = max(self.free_ps, end_ps)
        self._branches -= 1
        if not self._branches:
            self.trains.popleft()
            if (feeder := self.feeder) is not None:
                feeder.credits_ps.append(self.free_ps + feeder.wire_ps)
                feeder.reconsider()
            if self.trains:
                self._offer()


class Output:
    """A router's output, with its link."""

    def __init__(self, process: Process, link: Link, rank: int, fabric: Fabric) -> None:
        self.process, self.link, self._cycle_ps = process, link, fabric.cycle_ps
        self.wire_ps = fabric.cycle_ps * (fabric.wire_cycles if link.way == "across" else 1)
        self.delay_ps = self.wire_ps + fabric.router_cycles * fabric.cycle_ps
        self.queue = None if link.way == "out" else Queue(rank, self)
        """The queue at the far end. A cluster needs none, as senders first make sure of room."""
        self.credits_ps = deque([0] * fabric.queue_packets)
        """The time from which each free place in that queue is known to be free."""
        self.waiting: list[Queue] = []
        process.env.process(self._serve())

    def _start_ps(self) -> int:
        if not (self.waiting and self.credits_ps):
            return NEVER
        ready_ps = min([queue.ready_ps for queue in self.waiting])
        return max(ready_ps, self.process.free_ps, self.credits_ps[0])

    def reconsider(self) -> None:
        self.process.wake_at(self._start_ps())

    def _serve(self) -> Steps:
        process, env = self.process, self.process.env
        while True:
            if (start_ps := self._start_ps()) > env._now:
                yield from process.doze(start_ps)
                continue
            source = min(self.waiting, key=lambda queue: (queue.ready_ps, queue.rank))
            self.waiting.remove(source)
            train, _, last_ps = source.trains[0]
            each_ps = train.flits[self.link] * self._cycle_ps
            work_ps = train.count * each_ps
            wait, packets = train.waits.get(self.link, (0.0, 1))
            waits_ps = round(wait * (train.count - 1 / packets) * self._cycle_ps)
            pace_ps = each_ps + round(wait * self._cycle_ps)
            last_ps = max(last_ps, start_ps + (train.count - 1) * pace_ps)
            process.account.stalled_ps += (
                waits_ps + start_ps - max(source.ready_ps, process.free_ps)
            )
            process.book(train.transaction, start_ps, work_ps)
            process.free_ps += waits_ps
            if self.queue is None:
                train.arrive(self.link.end, start_ps + train.length_ps, last_ps + train.length_ps)
            else:
                self.credits_ps.popleft()
                self.queue.join(train, start_ps + self.delay_ps, last_ps + self.delay_ps)
            source.sent(process.free_ps)


class Noc:
    """The routers and links. Only the links between the given `router_ports` are simulated."""

    def __init__(
        self,
        simulation: Simulation,
        name: str,
        fabric: Fabric,
        router_ports: Iterable[int] | None = None,
    ) -> None:
        self.fabric, self._clock = fabric, simulation.clock
        self.links: dict[Link, Process] = {}
        self.entries: dict[Link, Queue] = {}
        self._loads: dict[tuple[int, Packets], Load] = {}
        leaving: dict[int, list[Output]] = defaultdict(list)
        for rank, link in enumerate(fabric.grid.links(router_ports)):
            self.links[link] = simulation.add_process(name, f"{name}[{fabric.grid.label(link)}]")
            output = Output(self.links[link], link, rank, fabric)
            if link.way == "in":
                self.entries[link] = Queue(rank, None)
                self.entries[link].outputs.append(output)
            else:
                leaving[link.start].append(output)
            if output.queue is not None:
                output.queue.outputs = leaving[link.end]
        simulation.ledger.unused[name] = fabric.grid.link_count - len(self.links)

    def load(self, source: int, packets: Packets) -> Load:
        if (found := self._loads.get((source, packets))) is None:
            if len(self._loads) > 100_000:  # The loads of updates depend on the data.
                self._loads.clear()
            found = self._loads[source, packets] = Load(self.fabric, source, packets)
        return found

    def send(
        self, transaction: Transaction, load: Load, count: int, last_ps: int, arrive: Arrival
    ) -> None:
        """Send `count` vectors. The first is ready now, and the last at `last_ps`."""
        now_ps = int(self._clock.now)
        for train in self._trains(transaction, load, count, arrive):
            self.entries[load.entry].join(train, now_ps, last_ps)

    def _trains(
        self, transaction: Transaction, load: Load, count: int, arrive: Arrival
    ) -> Iterator[_Train]:
        if self._clock.burst_length != 1:
            yield _Train(transaction, count, load.flits, load.waits, load.length_ps, arrive)
            return
        arrive = _when_all_are_in(load.packets, arrive)
        for flits in load.packets:
            yield _Train(
                transaction, count, flits, {}, flits[load.entry] * self.fabric.cycle_ps, arrive
            )


def _when_all_are_in(packets: list[dict[Link, int]], arrive: Arrival) -> Arrival:
    missing = Counter(link.end for flits in packets for link in flits if link.way == "out")

    def one_more(router_port: int, first_ps: int, last_ps: int) -> None:
        missing[router_port] -= 1
        if not missing[router_port]:
            arrive(router_port, first_ps, last_ps)

    return one_more


Payload: TypeAlias = list[tuple["NetworkInterface", Burst]]
"""The bursts that have been added up into one train, each with its first sender."""


class NetworkInterface:
    """Takes one writer's channels over the mesh.

    It sends a burst only when each reader has room for it. So nothing waits in the mesh for a
    slow block, and a channel's depth bounds what is under way.

    If the transaction has `relays`, an interface may first wait for another's burst, and send its
    own on to a third. `peers` holds the interfaces on the same wire and layer, by first tile.
    """

    def __init__(
        self,
        process: Process,
        noc: Noc,
        router_port: int,
        tile: int,
        depth: int,
        peers: dict[int, NetworkInterface],
    ) -> None:
        self._process, self._noc, self._router_port, self.peers = process, noc, router_port, peers
        self.tile = tile
        self.channel = Channel(Inlet(self, process, "in", tile), 0, (), depth)
        """The channel from the writer."""
        self._far: list[Channel] = []
        self._by_router_port: dict[int, list[Channel]] = {}
        self._handed: dict[tuple[Transaction, int], simpy.Event] = {}
        peers[tile] = self
        process.env.process(self._serve())

    def add(self, channel: Channel, router_port: int) -> None:
        self._far.append(channel)
        self._by_router_port.setdefault(router_port, []).append(channel)
        self.channel.tile_mask |= channel.tile_mask

    def channels_for(self, transaction: Transaction) -> list[Channel]:
        return route(self._far, transaction.tile_mask)

    def channels_at(self, router_port: int, transaction: Transaction) -> list[Channel]:
        return route(self._by_router_port[router_port], transaction.tile_mask)

    def load_of(self, transaction: Transaction) -> Load:
        assert transaction.packets is not None
        return self._noc.load(self._router_port, transaction.packets[self.tile])

    def _serve(self) -> Steps:
        process, env, tile = self._process, self._process.env, self.tile
        while True:
            inlet = process.grant()
            if not isinstance(inlet, Inlet):
                yield inlet
                continue
            burst = process.take(inlet)
            transaction, channels = burst.transaction, self.channels_for(burst.transaction)
            yield from process.wait_for_room(channels)
            for channel in channels:
                channel.coming += 1
            payload, last_ps, relays = [(self, burst)], burst.last_ps, transaction.relays or {}
            if tile in relays.values():
                handed, first_ps, their_last_ps = yield self._handing(burst)
                del self._handed[transaction, burst.start]
                payload, last_ps = payload + handed, max(last_ps, their_last_ps)
                yield process.sleep_until(max(first_ps, int(env.now)))
            load = self.load_of(transaction)
            # Inside a burst too, only so many vectors can be under way as a channel holds.
            rounds = (burst.count - 1) // self.channel.depth
            last_ps = max(last_ps, int(env.now) + rounds * load.flight_ps)
            arrive = self.peers[relays[tile]]._take_over if tile in relays else _unload
            self._noc.send(transaction, load, burst.count, last_ps, partial(arrive, payload))

    def _handing(self, burst: Burst) -> simpy.Event:
        return self._handed.setdefault((burst.transaction, burst.start), self._process.env.event())

    def _take_over(self, payload: Payload, router_port: int, first_ps: int, last_ps: int) -> None:
        """This is called as the first vector's head comes in. Its words are added as they pass."""
        ready_ps = int(self._process.env.now) + self._noc.fabric.relay_ps
        self._handing(payload[0][1]).succeed((payload, ready_ps, ready_ps + last_ps - first_ps))


def _unload(payload: Payload, router_port: int, first_ps: int, last_ps: int) -> None:
    for sender, sent in payload:
        channels = sender.channels_at(router_port, sent.transaction)
        for channel in channels:
            channel.coming -= 1
        burst = Burst(sent.transaction, sent.start, sent.count, first_ps, last_ps, sender._process)
        sender._process.deliver(channels, burst)
