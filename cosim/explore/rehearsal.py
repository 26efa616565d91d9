"""Runs a stretch's events through the kernel again, with other costs and without any values."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter
from typing import NamedTuple

from cosim.explore.recorder import ENTER, SEND, CannotReplay, Price, Stretch, controller_of
from cosim.kernel.channel import Lane
from cosim.kernel.ledger import Account, Ledger
from cosim.kernel.process import Process, Steps
from cosim.kernel.signal import Cost, Signal
from cosim.kernel.simulation import Simulation
from cosim.kernel.time import Phase
from cosim.netlist.design import Hardware
from cosim.training.sequence import Sequencer

MAX_REMEMBERED = 50_000
"""The most bookings in the schedules that are kept for stretches that come again."""

_last_arrival = itemgetter(4)


class _Work(NamedTuple):
    phase: Phase


_WORK = [_Work(phase) for phase in Phase]


@dataclass(slots=True, eq=False)
class _Token(Signal):
    """Stands for the signal that a hop made, out of one that came in by `port`."""

    hop: int
    port: str


@dataclass(slots=True)
class Schedule:
    """All of a stretch that follows from its timing. Accounts are given by their position."""

    bookings: list[tuple[int, int, int, int, int, int]] = field(default_factory=list)
    """In the order of service: (account, phase, hop, tile, vectors, the supplier's account)."""
    hops: list[int] = field(default_factory=list)
    """In the order in which they happen."""
    busy_ps: list[tuple[int, int, int]] = field(default_factory=list)
    """(account, phase, time)"""
    stalled_ps: list[tuple[int, int]] = field(default_factory=list)
    elapsed_ps: list[int] = field(default_factory=list)

    def book(self, prices: Sequence[Price], ledger: Ledger) -> None:
        """Makes the kernel's own additions in its own order, so the sums agree to the last bit."""
        accounts = ledger.accounts
        for account, phase, hop, tile, vectors, supplier in self.bookings:
            cost = prices[hop].costs[tile]
            accounts[account].energy_j[phase] += cost.energy_j * vectors / vectors
            if cost.supply_j:
                accounts[supplier].energy_j[phase] += cost.supply_j * vectors / vectors
        for account, phase, time_ps in self.busy_ps:
            accounts[account].busy_ps[phase] += time_ps
        for account, time_ps in self.stalled_ps:
            accounts[account].stalled_ps += time_ps
        for phase, time_ps in enumerate(self.elapsed_ps):
            ledger.elapsed_ps[phase] += time_ps


class Rehearsal:
    """A simulation of one graph, whose blocks only repeat what a stretch says that they did.

    A stretch starts from rest, so the same hops with the same timing give the same schedule.
    """

    def __init__(self, hardware: Hardware) -> None:
        blocks = {name: copy(block) for name, block in hardware.blocks.items()}
        for name, block in blocks.items():
            vars(block).update(transform=partial(self._transform, name), cost=self._cost)
        stand_in = replace(hardware, context=replace(hardware.context, blocks=blocks))
        self.simulation = Simulation()
        self._controller = controller_of(Sequencer(stand_in, self.simulation))
        self._positions = {process: n for n, process in enumerate(self.simulation.processes)}
        self._known: dict[tuple[object, ...], Schedule] = {}
        self._remembered = 0

    def new_ledger(self, hardware: Hardware) -> Ledger:
        """Empty books for a design that has this graph."""
        accounts = [Account(it.model, it.name) for it in self.simulation.ledger.accounts]
        copies = hardware.footprints.items()
        leakage_w = {name: sum(one.leakage_w for one in each) for name, each in copies}
        return Ledger(accounts, leakage_w=leakage_w)

    def schedule(self, stretch: Stretch, prices: Sequence[Price]) -> Schedule:
        key = (*stretch.orders, *stretch.hops, *[price.timing for price in prices])
        if (schedule := self._known.get(key)) is None:
            if self._remembered > MAX_REMEMBERED:
                self._known, self._remembered = {}, 0
            self._known[key] = schedule = self._simulate(stretch, prices)
            self._remembered += len(schedule.bookings)
        return schedule

    def _simulate(self, stretch: Stretch, prices: Sequence[Price]) -> Schedule:
        simulation = self.simulation
        self._stretch, self._prices = stretch, prices
        self._numbers = {(hop.block, hop.source): n for n, hop in enumerate(stretch.hops)}
        self._schedule = schedule = Schedule()
        simulation.run(self._program())
        if simulation.now_ps != self._end_ps or len(schedule.hops) != len(stretch.hops):
            raise CannotReplay("work goes on after the controller has had its reply.")
        for position, phase in {booking[:2] for booking in schedule.bookings}:
            process = simulation.processes[position]
            if process.free_ps > self._end_ps:
                raise CannotReplay(f"{process.name} is busy after the controller's reply.")
            account = process.account
            schedule.busy_ps.append((position, phase, account.busy_ps[phase]))
            if account.stalled_ps:
                schedule.stalled_ps.append((position, account.stalled_ps))
            account.busy_ps[phase] = account.stalled_ps = 0
        schedule.elapsed_ps += simulation.ledger.elapsed_ps
        simulation.ledger.elapsed_ps[:] = [0] * len(Phase)
        return schedule

    def _program(self) -> Steps:
        controller, arrived = self._controller, set()
        for order, number in self._stretch.orders:
            if order == ENTER:
                self.simulation.enter(Phase(number))
            elif order == SEND:
                hop, token = self._stretch.hops[number], self._token(number, "")
                cost = self._serve(controller.process, controller.lanes[hop.layer], token, 1)
                yield from controller.send(hop.port, hop.layer, token, cost)
            else:
                while number not in arrived:
                    reply = yield from controller.receive()
                    assert isinstance(reply, _Token)
                    arrived.add(reply.hop)
        self._end_ps = self.simulation.now_ps

    def _token(self, number: int, port: str) -> _Token:
        hop = self._stretch.hops[number]
        self._schedule.hops.append(number)
        return _Token(_WORK[hop.phase], hop.vectors, number, port, sites=hop.sites)

    def _transform(self, block: str, port: str, signal: _Token) -> tuple[str, _Token]:
        number = self._numbers[block, signal.hop]
        return self._stretch.hops[number].port, self._token(number, port)

    def _cost(self, lane: Lane, signal: _Token, result: _Token) -> Cost:
        return self._serve(lane.inlets[result.port].process, lane, result, signal.vectors)

    def _serve(self, process: Process, lane: Lane, made: _Token, vectors: int) -> Cost:
        tile, positions = lane.sites[0], self._positions
        cost = self._prices[made.hop].costs[tile]
        supplier = max(process.sources, key=_last_arrival)[5] if cost.supply_j else process
        self._schedule.bookings.append(
            (positions[process], made.job.phase, made.hop, tile, vectors, positions[supplier])
        )
        return cost
