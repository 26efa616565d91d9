"""Runs a graph's events in one compiled loop, in the very order that SimPy would take."""

from collections.abc import Mapping, Sequence

from cosim.chip.compiled import blocks, clock, traffic
from cosim.chip.compiled.records import NONE, Step, Tables
from cosim.chip.compiled.tables import RunLayout
from cosim.chip.power import meters
from cosim.chip.tasks import Task
from cosim.kernel.component import Initiator
from cosim.kernel.noc import Noc
from cosim.kernel.simulation import Simulation
from cosim.kernel.time import Phase
from cosim.kernel.transaction import Transaction
from cosim.physics.jit import bare, inline

_LATEST_PS = 1 << 60
_EVENTS_AT_ONCE = 1 << 22
"""The loop returns to Python after so many, so that an interrupt can end it."""


@inline
def _take(t: Tables, token: int, step: int) -> Step:
    if step == Step.GRANT.value:
        return blocks.grant(t, token)
    if step == Step.WORK.value:
        return blocks.work(t, token)
    if step == Step.SEND.value:
        return blocks.send(t, token)
    if step == Step.HAND_OVER.value:
        return blocks.hand_over(t, token)
    if step == Step.EMIT.value:
        return blocks.emit(t, token)
    if step == Step.GATE.value:
        return blocks.gate(t, token)
    if step == Step.BOOK_EMISSION.value:
        return blocks.book_emission(t, token)
    if step == Step.RECEIVE.value:
        return blocks.receive(t, token)
    if step == Step.REPLY.value:
        return blocks.reply(t, token)
    if step == Step.FORWARD.value:
        return traffic.forward(t, token)
    if step == Step.COLLECT.value:
        return traffic.collect(t, token)
    if step == Step.RESERVE.value:
        return traffic.reserve(t, token)
    if step == Step.RELAY.value:
        return traffic.relay(t, token)
    if step == Step.HANDED.value:
        return traffic.hand(t, token)
    if step == Step.ENTER.value:
        return traffic.enter(t, token)
    if step == Step.RELEASE.value:
        return traffic.release(t, token)
    if step == Step.THROTTLE.value:
        return traffic.throttle(t, token)
    if step == Step.READ.value:
        return traffic.read(t, token)
    if step == Step.CROSS.value:
        return traffic.cross(t, token)
    if step == Step.LAND.value:
        return traffic.land(t, token)
    if step == Step.WRITE.value:
        return traffic.write(t, token)
    return traffic.count(t, token)


@bare
def _simulate(t: Tables, generators: int) -> None:
    """Start the first `generators` tokens, and simulate up to `_EVENTS_AT_ONCE` events."""
    for token in range(generators):
        clock.begin(t, token)
    for _ in range(_EVENTS_AT_ONCE):
        if not t.clock[0].pending:
            return
        token, alarm = clock.next_event(t)
        if t.clock[0].now_ps > _LATEST_PS:
            raise OverflowError
        if alarm != NONE and alarm != t.processes[t.tokens[token].process].alarm:
            continue
        while token != NONE:
            following, step = t.tokens[token].next, t.tokens[token].step
            t.tokens[token].next = NONE
            while step != Step.WAIT.value:
                t.tokens[token].step = step
                step = _take(t, token, step).value
            token = following


def run(
    simulation: Simulation,
    controller: Initiator,
    noc: Noc | None,
    phase: Phase,
    tasks: Sequence[Task],
    bursts: Mapping[Transaction, int],
) -> dict[Task, int] | None:
    """Simulate a graph on a chip at rest, and return when each job replied.

    With None nothing has changed, and the graph is left to SimPy: its times exceed 64 bits, a table
    is full, or it ends in a deadlock, which SimPy can explain.
    """
    layout = RunLayout(simulation, controller, noc, tasks, bursts)
    try:
        tables = layout.tables(is_logged=bool(simulation.clock.listeners))
        _check_range(tables, max(own.vectors for own in bursts))
        _simulate(tables, layout.generators)
        while tables.clock["pending"][0]:
            _simulate(tables, 0)
    except OverflowError:
        return None
    if (ends_ps := layout.replies_ps(tables)) is not None:
        for meter in meters(simulation.clock):
            meter.extend(layout.bookings.objects, tables.log[: tables.clock["logged"][0]])
        layout.write_back(tables)
        simulation.skip(int(tables.clock["now_ps"][0]), phase)
        simulation.share_stalls()
    return ends_ps


def _check_range(t: Tables, vectors: int) -> None:
    for table in (t.legs, t.visits, t.hops, t.transfers):
        for name in (name for name in table.dtype.names if name.endswith("_ps")):
            if int(table[name].max(initial=0)) * vectors > _LATEST_PS:
                raise OverflowError
