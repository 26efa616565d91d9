"""Follows a run, and cuts it into stretches that begin and end with the chip at rest."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import simpy

from cosim.errors import RunError
from cosim.hardware.block import Block
from cosim.hardware.controller import Controller
from cosim.hardware.signals import Message
from cosim.kernel.channel import Lane
from cosim.kernel.component import Initiator
from cosim.kernel.process import Steps
from cosim.kernel.signal import Cost, Signal
from cosim.kernel.time import Phase
from cosim.netlist.design import Hardware
from cosim.netlist.elaborate import lanes_of
from cosim.training.sequence import Sequencer

MAX_COSTS = 2_000_000
"""The most costs that are held at once. Signals' values are never held."""

ENTER, SEND, AWAIT = range(3)
"""The controller's orders: enter a phase, send the signal of a hop, or wait for that of one."""

_HOP = object()
"""Under this key, a signal's `outcomes` say which hop made it."""


class CannotReplay(RunError):
    """The run did something that a replay would not repeat exactly."""


class Hop(NamedTuple):
    """One block makes one signal, out of that of the hop `source`. The controller needs none."""

    block: str
    source: int | None
    port: str
    layer: int
    phase: Phase
    vectors: int
    sites: int


class Price(NamedTuple):
    """What one hop costs the copies of a block."""

    costs: dict[int, Cost]
    """By each copy's first tile."""
    timing: tuple[Any, ...]
    """All of the costs that events depend on."""


class Tariff:
    """A block under one choice of settings. Designs that make the same choice share it."""

    def __init__(self, hardware: Hardware, name: str) -> None:
        self._name = name
        self._cost = hardware.blocks[name].cost
        self._sharers: list[Block[Any]] = []
        self._compared: set[tuple[object, ...]] = set()
        self._lanes: list[list[tuple[Lane, int]]] = [[] for _ in hardware.context.tilings]
        graph = hardware.graph
        for node in graph:
            for lane in lanes_of(graph, node) if graph.nodes[node]["instance"] == name else ():
                self._lanes[lane.index].append((lane, sum(1 << site for site in lane.sites)))

    def share_with(self, hardware: Hardware) -> None:
        self._sharers.append(hardware.blocks[self._name])

    def _compare(self, signal: Message, result: Signal | None, costs: dict[int, Cost]) -> None:
        """At the first signal of each sort, see that the sharers would all charge the same."""
        self._compared.add((type(signal), signal.job.layer, signal.job.task))
        for block in self._sharers:
            for lane, _ in self._lanes[signal.job.layer]:
                tile = lane.sites[0]
                if tile in costs and block.cost(lane, signal, result) != costs[tile]:
                    raise CannotReplay(f"the cost of {block.name} depends on another's settings.")

    def price(self, signal: Message, result: Signal | None) -> Price:
        sites, costs = signal.sites, {}
        timing: list[Any] = []
        for lane, served in self._lanes[signal.job.layer]:
            if served & sites:
                costs[lane.sites[0]] = cost = self._cost(lane, signal, result)
                handover = cost.handover_ps and tuple(cost.handover_ps)
                timing += cost.service_ps, cost.emit_ps, handover or None, not cost.supply_j
        if (type(signal), signal.job.layer, signal.job.task) not in self._compared:
            self._compare(signal, result, costs)
        return Price(costs, tuple(timing))


@dataclass(slots=True)
class Stretch:
    orders: list[tuple[int, int]]
    hops: list[Hop] = field(default_factory=list)
    prices: list[list[Price]] = field(default_factory=list)
    """By hop, and then by tariff."""
    pulse_j: dict[int, list[float]] = field(default_factory=dict)
    """What the hops that fire pulses add to their tally."""


class _Addends(list[float]):
    """Stands in for a sum. Sums of floats depend on their order, so each addend is kept apart."""

    def __iadd__(self, addend: float) -> Self:  # type: ignore[misc, override]
        self.append(addend)
        return self


def controller_of(sequencer: Sequencer) -> Initiator:
    return sequencer._controller


class Recorder:
    """Wraps the blocks of a run, and prices their hops. A block's first tariff is its own."""

    def __init__(self, hardware: Hardware, tariffs: Mapping[str, Sequence[Tariff]]) -> None:
        self._tariffs = tariffs
        self._controller = hardware.context.find(Controller).name
        self._stretch: Stretch | None = None
        self._held = 0
        for block in hardware.blocks.values():
            vars(block)["transform"] = self._watched(block)
            if block.name != self._controller:
                vars(block)["cost"] = self._as_priced

    def _as_priced(self, lane: Lane, signal: Signal, result: Signal) -> Cost:
        if self._stretch is None:
            raise CannotReplay("work goes on after the controller has had its reply.")
        hop: int = result.outcomes[_HOP]
        return self._stretch.prices[hop][0].costs[lane.sites[0]]

    def _watched(self, block: Block[Any]) -> Callable[[str, Message], tuple[str, Signal]]:
        transform, name = block.transform, block.name

        def watched(port: str, signal: Message) -> tuple[str, Signal]:
            tally: Any = signal.job.tally
            total_j, addends = tally.pulse_j, _Addends()
            tally.pulse_j = addends
            outcome = transform(port, signal)
            number = self._note(name, signal, *outcome)
            for addend in addends:
                total_j += addend
            tally.pulse_j = total_j
            if addends and self._stretch is not None:
                self._stretch.pulse_j[number] = addends
            return outcome

        return watched

    def _note(self, block: str, signal: Message, port: str, result: Signal | None) -> int:
        """Add a hop. The controller's has no result: it is the source of `signal`."""
        stretch, job, made = self._stretch, signal.job, result or signal
        if stretch is None or _HOP in made.outcomes:
            raise CannotReplay(f"{block} acts outside the controller's commands.")
        source = None if result is None else signal.outcomes[_HOP]
        made.outcomes[_HOP] = number = len(stretch.hops)
        prices = [tariff.price(signal, result) for tariff in self._tariffs[block]]
        stretch.hops.append(
            Hop(block, source, port, job.layer, job.phase, made.vectors, made.sites)
        )
        stretch.prices.append(prices)
        self._held += len(prices) * len(prices[0].costs)
        if self._held > MAX_COSTS:
            raise CannotReplay(f"one command gives more than {MAX_COSTS:,} costs to hold.")
        return number

    def follow(self, sequencer: Sequencer, deliver: Callable[[Stretch], None]) -> None:
        """Hand each stretch of a sequencer's programs to `deliver`, as it ends."""
        simulation, controller = sequencer.simulation, controller_of(sequencer)
        enter, send, receive = simulation.enter, controller.send, controller.receive
        phase, rest_ps, unanswered = Phase.IDLE, simulation.now_ps, 0
        beside: set[object] = set()  # Jobs that overlap another phase, and are awaited last.
        late: list[tuple[int, int]] = []

        def close() -> None:
            nonlocal rest_ps
            stretch, self._stretch, self._held = self._stretch, None, 0
            assert stretch is not None
            stretch.orders += late
            late.clear()
            beside.clear()
            rest_ps = simulation.now_ps
            deliver(stretch)

        def entering(new: Phase) -> None:
            nonlocal phase
            enter(phase := new)
            if self._stretch is not None and new is Phase.IDLE:
                close()
            elif self._stretch is not None:
                self._stretch.orders.append((ENTER, new))

        def sending(port: str, lane: int, signal: Message, cost: Cost) -> Steps:
            nonlocal unanswered
            if self._stretch is None:
                if simulation.now_ps != rest_ps:
                    raise CannotReplay("time passes between the controller's commands.")
                self._stretch = Stretch([(ENTER, phase)])
            if signal.job.phase is not phase:
                beside.add(signal.job)
            self._stretch.orders.append((SEND, self._note(self._controller, signal, port, None)))
            unanswered += 1
            return send(port, lane, signal, cost)

        def receiving() -> Generator[simpy.Event, Any, Signal]:
            nonlocal unanswered
            reply = yield from receive()
            assert self._stretch is not None
            orders = late if reply.job in beside else self._stretch.orders
            orders.append((AWAIT, reply.outcomes[_HOP]))
            unanswered -= 1
            if not (unanswered or beside):
                close()
            return reply

        vars(simulation)["enter"] = entering
        vars(controller).update(send=sending, receive=receiving)
