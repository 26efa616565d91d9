"""Components: the copies of blocks, each served by one SimPy process a group of inputs."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Generator, Iterable, Mapping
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
        self._inlets: dict[tuple[int, int], Inlet] = {}
        self._outlets: dict[tuple[int, int], list[Channel]] = defaultdict(list)
        self._interfaces: dict[tuple[int, int], NetworkInterface] = {}
        self._senders: dict[tuple[int, int], dict[int, NetworkInterface]] = defaultdict(dict)
        """All four are keyed by wire and layer. The last holds the interfaces that feed it."""
        self._turns: dict[tuple[Process, int], Process] | None = {} if takes_turns else None
        units: dict[str, Process] = {}
        for port_name, port in ports.items():
            if isinstance(port, In):
                if port.unit not in units:
                    label = f"{name}.{port.unit}" if port.unit else name
                    units[port.unit] = simulation.add_process(model, label)
                    if not takes_turns:
                        self.start(units[port.unit])
                self.processes[port_name] = units[port.unit]

    def start(self, process: Process) -> None:
        process.env.process(self._serve(process))

    def _server(self, port: str, layer: int) -> Process:
        unit = self.processes[port]
        if self._turns is None:
            return unit
        if (unit, layer) not in self._turns:
            self._turns[unit, layer] = process = self._simulation.turn_on(unit)
            self.start(process)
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
        if (wire, layer) not in reader._inlets:
            reader._inlets[wire, layer] = inlet = Inlet(
                reader, reader._server(port, layer), port, theirs[0]
            )
            inlet.process.inlets.append(inlet)
        tile_mask = self.bindings[layer].mask & reader.bindings[layer].mask
        places = range(bisect_left(ours, theirs[0]), bisect_right(ours, theirs[-1]))
        channel = Channel(reader._inlets[wire, layer], tile_mask, places, depth)
        if noc is None or reader.router_port == self.router_port:
            self._outlets[wire, layer].append(channel)
            return
        if (wire, layer) not in self._interfaces:
            process = Process(self._simulation.clock, -1, Account("", f"the sender of {self.name}"))
            self._simulation.helpers.append(process)
            peers = reader._senders[wire, layer]
            self._interfaces[wire, layer] = NetworkInterface(
                process, noc, self.router_port, ours[0], depth, peers
            )
            self._outlets[wire, layer].append(self._interfaces[wire, layer].channel)
        self._interfaces[wire, layer].add(channel, reader.router_port)

    def channels_for(self, transaction: Transaction) -> list[Channel]:
        return route(self._outlets[transaction.wire, transaction.layer], transaction.tile_mask)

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

    def start(self, process: Process) -> None:
        self.process = process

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
