"""The kernel, with toy components that know nothing of memristors."""

import itertools
from dataclasses import dataclass
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.kernel.channel import Lane
from cosim.kernel.component import Component, In, Initiator, Out
from cosim.kernel.signal import Cost, Signal
from cosim.kernel.simulation import DeadlockError, Simulation
from cosim.kernel.time import Phase

JOB = SimpleNamespace(phase=Phase.FORWARD)


@dataclass(eq=False)
class Stage:
    name: str
    service_ps: int = 0
    energy_j: float = 0.0
    carries: type = Signal

    @property
    def ports(self):
        return {"in": In(self.carries), "out": Out(Signal)}

    def transform(self, port, signal):
        return "out", Signal(signal.job, signal.vectors)

    def cost(self, lane, signal, result):
        return Cost(self.service_ps, self.energy_j)


def ring(simulation, services, depth, lanes=(0,)):
    """A source, stages in a row, and a sink, each serving all of `lanes`."""

    def make(kind, stage):
        return kind(simulation, stage.name, stage, [Lane(lane, (0,)) for lane in lanes])

    stages = [make(Component, Stage(f"stage{i}", ps, 1.0)) for i, ps in enumerate(services)]
    parts = [make(Initiator, Stage("source")), *stages, make(Initiator, Stage("sink"))]
    for writer, reader in itertools.pairwise(parts):
        for lane in lanes:
            writer.connect("out", reader, "in", lane, depth)
    return parts[0], parts[-1]


def stream(services, vectors, depth, burst):
    simulation = Simulation(burst)
    source, sink = ring(simulation, services, depth)
    simulation.env.process(source.send("out", 0, Signal(JOB, vectors), Cost(0, 0.0)))

    def program():
        simulation.enter(Phase.FORWARD)
        yield from sink.receive()

    simulation.run(program())
    return simulation


def blocking_recurrence(services, vectors, depth):
    """Start and departure times in a tandem queue with finite buffers, by the textbook rule."""
    start, leave = {}, {}
    for i in range(vectors):
        for s, service in enumerate(services):
            start[s, i] = max(leave.get((s - 1, i), 0), leave.get((s, i - 1), 0))
            leave[s, i] = max(start[s, i] + service, start.get((s + 1, i - depth), 0))
    return start, leave


pipelines = st.lists(st.integers(1, 50), min_size=1, max_size=5)


@given(pipelines, st.integers(1, 30), st.integers(1, 3))
def test_single_vectors_follow_the_blocking_recurrence(services, vectors, depth):
    simulation = stream(services, vectors, depth, burst=1)
    start, leave = blocking_recurrence(services, vectors, depth)
    assert simulation.now_ps == leave[len(services) - 1, vectors - 1]
    for s, service in enumerate(services):
        account = simulation.ledger.accounts[s]
        assert account.busy_ps[Phase.FORWARD] == vectors * service
        assert account.stalled_ps == sum(
            leave[s, i] - start[s, i] - service for i in range(vectors)
        )


@given(pipelines, st.integers(1, 30), st.sampled_from([None, 1]))
def test_a_pipeline_takes_its_fill_time_and_then_its_slowest_stage(services, vectors, burst):
    simulation = stream(services, vectors, 2, burst)
    assert simulation.now_ps == sum(services) + (vectors - 1) * max(services)
    assert simulation.ledger.dynamic_j()["stage0"][Phase.FORWARD] == pytest.approx(1.0)


def test_stalls_inside_a_burst_are_close_to_those_of_single_vectors():
    exact, burst = (stream([3, 7, 20, 5], 200, 2, length).ledger for length in (1, None))
    assert exact.accounts[1].stalled_ps > 2000
    for one, many in zip(exact.accounts[:4], burst.accounts, strict=False):
        assert many.stalled_ps == pytest.approx(one.stalled_ps, rel=0.02)


@pytest.mark.parametrize("burst", [1, None])
def test_a_shared_component_serves_lanes_in_order_of_arrival(burst):
    simulation = Simulation(burst)
    source, sink = ring(simulation, [10], depth=8, lanes=(0, 1))
    arrivals = []

    def program():
        yield from source.send("out", 1, Signal(JOB, 3), Cost(1, 0.0))
        yield from source.send("out", 0, Signal(JOB, 2), Cost(1, 0.0))
        for _ in range(2):
            signal = yield from sink.receive()
            arrivals.append((signal.vectors, simulation.now_ps))

    simulation.run(program())
    assert arrivals == [(3, 31), (2, 51)]


def test_leakage_runs_with_the_clock():
    simulation = stream([1000], 2, 2, None)
    simulation.ledger.leakage_w["stage0"] = 3.0
    assert simulation.ledger.leakage_j()["stage0"] == pytest.approx([0, 6e-9, 0, 0, 0])


def test_a_deadlock_names_who_waits_on_what():
    simulation = Simulation(1)
    source, _ = ring(simulation, [10], depth=1)
    with pytest.raises(DeadlockError) as error:  # Nothing ever reads from the sink.
        simulation.run(source.send("out", 0, Signal(JOB, 10), Cost(1, 0.0)))
    assert "stage0 waits for room at sink.in" in str(error.value)
    assert "source waits for room at stage0.in" in str(error.value)


def test_ports_of_different_types_do_not_connect():
    class Special(Signal):
        pass

    simulation = Simulation()
    plain = Component(simulation, "a", Stage("a"), [Lane(0, (0,))])
    picky = Component(simulation, "b", Stage("b", carries=Special), [Lane(0, (0,))])
    with pytest.raises(TypeError, match=r"a\.out sends Signal, but b\.in takes Special"):
        plain.connect("out", picky, "in", 0, 2)
