"""The controller's program: a batch goes through the chip a layer at a time."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import simpy

from cosim.hardware.controller import Controller
from cosim.hardware.job import Job, Lesson, Tally, Task
from cosim.hardware.signals import Batch, Command, Done, Message
from cosim.kernel.component import Component, Initiator
from cosim.kernel.process import Steps
from cosim.kernel.simulation import Simulation
from cosim.kernel.time import Phase, to_ps
from cosim.netlist.design import Hardware
from cosim.netlist.elaborate import lanes_of
from cosim.physics.backend import Array

Reply = Generator[simpy.Event, Any, Done]


class Sequencer:
    """A simulation of the netlist's graph, and the programs that its controller can run.

    `frozen_ps` stops the clock that physics sees, for evaluation beside training.
    """

    def __init__(
        self, hardware: Hardware, simulation: Simulation, frozen_ps: int | None = None
    ) -> None:
        self.simulation = simulation
        self.frozen_ps = frozen_ps
        self._blocks = tuple(hardware.blocks.values())
        self._block = hardware.context.find(Controller)
        self._layers = range(len(hardware.context.stages))
        self._controller = _build(hardware, simulation)
        self._unfinished = 0
        self.score: Done | None = None
        """The last layer's reply to the latest forward pass."""

    def initialise(self, task: Task, tally: Tally) -> Steps:
        """Re-initialise all layers, or program an imported model into them, side by side."""
        self.simulation.enter(Phase.INIT)
        jobs = [self._job(task, Phase.INIT, layer, tally) for layer in self._layers]
        yield from self._all("program", jobs)

    def infer(self, features: Array, tally: Tally, phase: Phase = Phase.FORWARD) -> Steps:
        """A forward pass that learns nothing. In the `init` phase it calibrates the converters."""
        first = self._job(Task.FORWARD, phase, 0, tally, len(features))
        yield from self._forward(first, features, may_calibrate=phase is Phase.INIT)

    def learn(self, features: Array, labels: Array, lesson: Lesson, tally: Tally) -> Steps:
        simulation, begin_ps = self.simulation, self.simulation.now_ps

        def job(task: Task, phase: Phase, layer: int) -> Job:
            return self._job(task, phase, layer, tally, len(features), labels, lesson)

        yield from self._forward(job(Task.FORWARD, Phase.FORWARD, 0), features, may_calibrate=True)
        simulation.enter(Phase.BACKWARD)
        waiting = len(self._layers)  # The layers below this one have yet to begin their update.
        for layer in reversed(self._layers[1:]):
            beside = None
            if self._block.settings.overlap_update and layer + 1 < waiting:
                waiting -= 1  # The layer above has been read, so its weights may now change.
                beside = job(Task.UPDATE, Phase.UPDATE, waiting)
            yield from self._read(job(Task.BACKWARD, Phase.BACKWARD, layer), True, beside)
        simulation.enter(Phase.UPDATE)
        yield from self._all(
            "commands", [job(Task.UPDATE, Phase.UPDATE, i) for i in range(waiting)]
        )
        simulation.enter(Phase.IDLE)
        next_ps = begin_ps + to_ps(self._block.settings.batch_interval)
        if next_ps > simulation.now_ps:
            yield self._controller.process.sleep_until(next_ps)

    def _forward(self, first: Job, features: Array, may_calibrate: bool) -> Steps:
        self.simulation.enter(first.phase)
        yield from self._send("batch", Batch(first, 1, features))
        yield from self._controller.receive()
        for layer in self._layers:
            job = replace(first, layer=layer, time_ps=self._time_ps()) if layer else first
            self.score = yield from self._read(job, may_calibrate)

    def _read(self, job: Job, may_calibrate: bool, beside: Job | None = None) -> Reply:
        """Issue a read, and perhaps a job `beside` it. Wait for the read alone."""
        if may_calibrate and any(block.wants_calibration(job) for block in self._blocks):
            yield from self._read(replace(job, calibrating=True), may_calibrate=False)
        yield from self._send("commands", Command(job, 1))
        if beside is not None:
            yield from self._send("commands", Command(beside, 1))
            self._unfinished += 1
        while (reply := (yield from self._controller.receive())).job is not job:
            self._unfinished -= 1
        assert isinstance(reply, Done)
        return reply

    def _all(self, port: str, jobs: list[Job]) -> Steps:
        """Issue jobs that run side by side, and wait until no job is left."""
        for job in jobs:
            yield from self._send(port, Command(job, 1))
        for _ in range(len(jobs) + self._unfinished):
            yield from self._controller.receive()
        self._unfinished = 0

    def _send(self, port: str, signal: Message) -> Steps:
        layer = signal.job.layer
        cost = self._block.cost(self._controller.lanes[layer], signal, None)
        return self._controller.send(port, layer, signal, cost)

    def _job(self, task: Task, phase: Phase, layer: int, tally: Tally, *batch: Any) -> Job:
        return Job(task, phase, layer, self._time_ps(), tally, *batch)

    def _time_ps(self) -> int:
        return self.simulation.now_ps if self.frozen_ps is None else self.frozen_ps


def _build(hardware: Hardware, simulation: Simulation) -> Initiator:
    """Make a component for each node of the graph and a channel for each edge."""
    graph = hardware.graph
    components: dict[str, Component] = {}
    for node in graph:
        block = hardware.blocks[graph.nodes[node]["instance"]]
        kind = Initiator if isinstance(block, Controller) else Component
        components[node] = kind(simulation, node, block, lanes_of(graph, node))
    for source, sink, edge in graph.edges(data=True):
        components[source].connect(
            edge["output"], components[sink], edge["input"], edge["layer"], hardware.channel_depth
        )
    for name, copies in hardware.footprints.items():
        simulation.ledger.leakage_w[name] = sum(copy.leakage_w for copy in copies)
    return next(part for part in components.values() if isinstance(part, Initiator))
