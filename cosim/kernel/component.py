"""Components: the copies of blocks, each served by one SimPy process a group of inputs."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Generator, Iterable, Mapping
from functools import cache, cached_property
from typing import Any

import simpy

from cosim.kernel.clock import Steps
from cosim.kernel.grid import EDGE
from cosim.kernel.ledger import Account
from cosim.kernel.noc import NetworkInterface, Noc
from cosim.kernel.ports import In, LayerBinding, Out
from cosim.kernel.process import Burst, Channel, Inlet, Process, route
from cosim.kernel.simulation import Simulation
from cosim.kernel.transaction import Transaction

WireOfLayer = tuple[int, int]

_span = cache(range)


@cache
def _key(wire: int, layer: int) -> WireOfLayer:
    """A chip has many thousands of channels, which share these keys and their spans of tiles."""
    return wire, layer


class Component:
    """One copy of the block `model`. It spends what a transaction costs, and sends the next on.

    A layer keeps it for a whole signal. If it `takes_turns`, layers share it burst by burst.
    """

    def __init__(
        self,
        simulation: Simulation,
        model: str,
        name: str,
        ports: Mapping[str, In | Out],
        bindings: Iterable[LayerBinding],
        takes_turns: bool = False,
        router_port: int = EDGE,
    ) -> None:
        self.name, self.router_port, self._simulation = name, router_port, simulation
        self.bindings = {binding.layer: binding for binding in bindings}
        self.processes: dict[str, Process] = {}
        """The process that serves each input port."""
        self._inlets: dict[WireOfLayer, Inlet] = {}
        self._outlets: dict[WireOfLayer, list[Channel]] = {}
        self._interfaces: dict[WireOfLayer, NetworkInterface] = {}
        self._senders: dict[WireOfLayer, dict[int, NetworkInterface]] = {}
        """The interfaces that feed it."""
        self._turns: dict[tuple[Process, int], Process] | None = {} if takes_turns else None
        units: dict[str, Process] = {}
        for port_name, port in ports.items():
            if isinstance(port, In):
                if port.unit not in units:
                    label = f"{name}.{port.unit}" if port.unit else name
                    units[port.unit] = simulation.add_process(model, label)
                self.processes[port_name] = units[port.unit]

    def start(self, process: Process) -> None:
        process.env.process(self._serve(process))

    def server(self, port: str, layer: int) -> Process:
        """Return the process that serves a layer at a port. It starts with its first channel."""
        unit = self.processes[port]
        if self._turns is None:
            return unit
        if (unit, layer) not in self._turns:
            self._turns[unit, layer] = self._simulation.turn_on(unit)
        return self._turns[unit, layer]

    def connect(
        self,
        wire: int,
        layer: int,
        reader: Component,
        port: str,
        depth: int,
        noc: Noc | None = None,
    ) -> None:
        """Lay one of a wire's channels, for the tiles that both ends serve.

        The `noc` carries it if the ends lie at different router ports.
        """
        ours, theirs = self.bindings[layer].tiles, reader.bindings[layer].tiles
        key = _key(wire, layer)
        if key not in reader._inlets:
            if not (process := reader.server(port, layer)).inlets:
                reader.start(process)
            reader._inlets[key] = Inlet(reader, process, port, theirs[0])
            process.inlets.append(reader._inlets[key])
        tile_mask = self.bindings[layer].mask & reader.bindings[layer].mask
        places = _span(bisect_left(ours, theirs[0]), bisect_right(ours, theirs[-1]))
        channel = Channel(reader._inlets[key], tile_mask, places, depth)
        if noc is None or reader.router_port == self.router_port:
            self._outlets.setdefault(key, []).append(channel)
            return
        if key not in self._interfaces:
            process = Process(self._simulation.clock, -1, Account("", f"the sender of {self.name}"))
            self._simulation.helpers.append(process)
            peers = reader._senders.setdefault(key, {})
            self._interfaces[key] = NetworkInterface(
                process, noc, self.router_port, ours[0], depth, peers
            )
            self._outlets.setdefault(key, []).append(self._interfaces[key].channel)
        self._interfaces[key].add(channel, reader.router_port)

    def channels_for(self, transaction: Transaction) -> list[Channel]:
        channels = self._outlets.get((transaction.wire, transaction.layer), [])
        return route(channels, transaction.tile_mask)

    def _serve(self, process: Process) -> Steps:
        env, busy_ps = process.env, process.account.busy_ps
        while True:
            inlet = process.grant()
            if type(inlet) is not Inlet:
                yield inlet  # type: ignore[misc]
                continue
            burst = process.take(inlet)
            transaction, start, count = burst.transaction, burst.start, burst.count
            if start == 0:
                assert transaction.next is not None
                cost, onward = transaction.costs[inlet.tile], transaction.next
                channels = self.channels_for(onward)
                service_ps = cost.service_ps

            work_ps = count * service_ps
            if process.unit is not None:
                yield from process.take_turn(work_ps)
            # The last vector starts when it is in, or when those before it are done.
            now_ps: int = env._now  # type: ignore[assignment]
            process.booked_ps = end_ps = now_ps + work_ps
            sets_pace = burst.last_ps + service_ps < end_ps
            if not sets_pace:
                end_ps = burst.last_ps + service_ps
            if (sets_pace or inlet.joins) and count > (depth := inlet.channels[0].depth):
                pace_ps = (end_ps - service_ps - now_ps) // (count - 1)
                process.push_back(end_ps - service_ps - depth * pace_ps, pace_ps, depth)
            process.free_ps = end_ps
            busy_ps[transaction.phase] += work_ps
            for listener in env.listeners:
                listener(process, transaction, now_ps, end_ps, work_ps)
            if transaction.progress is not None:
                transaction.progress.note(start + count, end_ps)

            if cost.emit_ps is not None:
                if process.owner is None:
                    yield from process.emit(channels, onward, cost.emit_ps)
            elif cost.handover_ps is not None:
                yield from process.wait_for_room(channels)
                for channel in channels:
                    at_ps = now_ps + channel.latest(cost.handover_ps)
                    process.deliver((channel,), Burst(onward, start, count, at_ps, at_ps, process))
            else:
                early_ps = cost.early_ps
                first_ps, last_ps = now_ps + service_ps - early_ps, end_ps - early_ps
                burst = Burst(onward, start, count, first_ps, last_ps, process)
                stall = process.send(channels, burst, service_ps, early_ps)
                if stall is not None:
                    yield from stall


class Initiator(Component):
    """A component that acts on its own: a program sends through it and waits for replies."""

    @cached_property
    def process(self) -> Process:
        return next(iter(self.processes.values()))

    def start(self, process: Process) -> None:
        """The program serves it."""

    def send(self, transaction: Transaction, time_ps: int) -> Steps:
        return self.process.emit(self.channels_for(transaction), transaction, time_ps)

    def receive(self) -> Generator[simpy.Event, Any, Transaction]:
        """Wait until a whole signal has arrived at any input."""
        process = self.process
        while True:
            inlet = process.grant()
            if not isinstance(inlet, Inlet):
                yield inlet
                continue
            burst = process.take(inlet)
            if burst.last_ps > process.env.now:
                yield process.sleep_until(burst.last_ps)
            if process.owner is None:
                return burst.transaction
