"""A design's SimPy processes, and the one loop that runs a graph of tasks on them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter

from cosim.chip.gates import Gates
from cosim.chip.power import is_traced
from cosim.chip.tasks import Task, fetches_samples, has_parallel_reads
from cosim.integers import ceil_div
from cosim.kernel.clock import Clock, Steps, uncollected
from cosim.kernel.component import Component, Initiator, WireOfLayer
from cosim.kernel.ledger import LayerAccount, Span
from cosim.kernel.noc import Noc
from cosim.kernel.ports import LayerBinding
from cosim.kernel.process import Process
from cosim.kernel.simulation import Simulation
from cosim.kernel.time import Phase
from cosim.kernel.transaction import Transaction
from cosim.netlist.design import Hardware

WORTH_COMPILING = 10_000
"""A graph in which blocks serve fewer bursts takes SimPy a few tenths of a second at most."""


class Machine:
    """One clock, with a process for each copy of each block, each link and the off-chip memory."""

    @uncollected()
    def __init__(self, hardware: Hardware, burst_length: int | None) -> None:
        self.simulation = simulation = Simulation(burst_length)
        simulation.ledger.layers += [LayerAccount(layer.name, 0.0) for layer in hardware.layers]
        self.components: dict[str, Component] = {}
        controller, buffer = hardware.controller.name, hardware.activation_buffer(0).name
        # Streams that wait for each other would deadlock if one kept a shared block to its end.
        interleaves = has_parallel_reads(hardware) or fetches_samples(hardware)
        for node, about in hardware.graph.nodes(data=True):
            name, bindings = about["instance"], about["bindings"]
            ports = hardware.blocks_by_layer[name][bindings[0].layer].ports
            is_shared = name == buffer or (name != controller and len(bindings) > 1)
            kind = Initiator if name == controller else Component
            self.components[node] = kind(
                simulation,
                name,
                node,
                ports,
                bindings,
                interleaves and is_shared,
                about["router_port"],
            )
        self.controller = next(
            component for component in self.components.values() if isinstance(component, Initiator)
        )
        self.noc: Noc | None = None
        self.off_chip_memory: Process | None = None
        if (floorplan := hardware.floorplan) is not None:
            in_use = {component.router_port for component in self.components.values()}
            self.noc = Noc(simulation, floorplan.name, floorplan.fabric, in_use)
        if (memory := hardware.off_chip_memory) is not None:
            self.off_chip_memory = simulation.add_process(memory.name, memory.name)
        self.channel_depth = hardware.channel_depth
        self._crossing = floorplan.senders if floorplan else {}
        self._unlaid: dict[WireOfLayer, list[tuple[Component, Component, str]]] = defaultdict(list)
        """Channels are laid when they are first needed, and many never are."""
        for source, sink, edge in hardware.graph.edges(data=True):
            writer, reader = self.components[source], self.components[sink]
            reader.server(edge["input"], edge["layer"])  # A unit's stalls count all who take turns.
            self._unlaid[edge["wire"], edge["layer"]].append((writer, reader, edge["input"]))
        wires = list(enumerate(hardware.routing.wires))
        self._from_buffer = {number for number, wire in wires if wire.source.instance == buffer}
        self._into_buffer = {number for number, wire in wires if wire.sink.instance == buffer}
        self.running: dict[Transaction, Task] = {}
        """The jobs that are under way, keyed by their replies."""

    @property
    def bindings(self) -> dict[int, Mapping[int, LayerBinding]]:
        """What each block's process serves, by its number. The controller's is left out."""
        return {
            process.number: component.bindings
            for component in self.components.values()
            for process in component.processes.values()
            if component is not self.controller
        }

    def stream_of(self, task: Task) -> list[Transaction]:
        """Return the transactions of a task from the buffer until they are back in it, or end."""
        chain = task.transactions
        if task.transfer is not None:
            return chain
        first = next(n for n, sent in enumerate(chain) if sent.wire in self._from_buffer)
        ends = (n for n, sent in enumerate(chain) if n > first and sent.wire in self._into_buffer)
        return chain[first : next(ends, len(chain)) + 1]

    def run(
        self, phase: Phase, tasks: Sequence[Task], awaited: Sequence[Task] | None, by_rows: bool
    ) -> list[Span]:
        """Start some tasks, and simulate until the `awaited` jobs have replied.

        Args:
            phase: The phase to which the time is booked.
            tasks: A graph. The controller sends the commands of its jobs in this order.
            awaited: With None, the run ends when no job is left. Otherwise the rest go on in the
                next run.
            by_rows: Whether vectors leave a buffer a row at a time, as `Task.dependencies` allow.
                Otherwise nothing has dependencies, and each batch travels as one burst.

        Returns:
            When each layer worked, counted from the start of this run.
        """
        simulation, begin_ps = self.simulation, self.simulation.now_ps
        self._lay(tasks)
        if not by_rows:
            ends_ps = self._simulate(phase, tasks, awaited)
            ends_ps.update(dict.fromkeys(self.running.values(), simulation.now_ps - begin_ps))
            return [Span(job.layer, 0, 0, end_ps) for job, end_ps in ends_ps.items()]
        gates = Gates(simulation.clock, tasks, map(self.stream_of, tasks), self.channel_depth)
        ends_ps = self._run_compiled(phase, tasks) or self._simulate(phase, tasks, awaited)
        simulation.skip(simulation.rest_ps() - simulation.now_ps, phase)
        return list(gates.spans(begin_ps, ends_ps))

    def _lay(self, tasks: Sequence[Task]) -> None:
        for key in ((own.wire, own.layer) for task in tasks for own in task.transactions):
            for writer, reader, port in self._unlaid.pop(key, ()):
                noc = self.noc if key in self._crossing else None
                writer.connect(*key, reader, port, self.channel_depth, noc)

    def _run_compiled(self, phase: Phase, tasks: Sequence[Task]) -> dict[Task, int] | None:
        """Run a graph on the compiled kernel, if that is possible and worth its preparation."""
        clock = self.simulation.clock
        if self.running or clock.burst_length == 1 or is_traced(clock):
            return None
        bursts = dict(pair for task in tasks for pair in _bursts(task, clock))
        if sum(count * (len(own.costs) or 1) for own, count in bursts.items()) < WORTH_COMPILING:
            return None
        from cosim.chip.compiled.run import run

        return run(self.simulation, self.controller, self.noc, phase, tasks, bursts)

    def _simulate(
        self, phase: Phase, tasks: Sequence[Task], awaited: Sequence[Task] | None
    ) -> dict[Task, int]:
        """Run a graph on SimPy, and return when each job replied."""
        simulation, running = self.simulation, self.running
        clock, begin_ps = simulation.clock, simulation.now_ps
        jobs, transfers = [], []
        for task in tasks:
            if task.transfer is None:
                jobs.append(task)
                running[task.transactions[-1]] = task
            else:
                steps = task.transfer.run(simulation, self.noc, task.transactions[0])
                transfers.append(clock.process(steps))
        replies = {*running} if awaited is None else {job.transactions[-1] for job in awaited}
        ends_ps: dict[Task, int] = {}

        def send_commands() -> Steps:
            for job in jobs:
                yield from self.controller.send(job.transactions[0], job.command_ps)

        def await_replies() -> Steps:
            while replies:
                reply = yield from self.controller.receive()
                replies.discard(reply)
                ends_ps[running.pop(reply)] = simulation.now_ps - begin_ps
            if transfers:
                yield clock.all_of(transfers)

        clock.process(send_commands())
        simulation.run(await_replies(), phase, settle=len(replies) == len(running))
        return ends_ps


def _bursts(task: Task, clock: Clock) -> Iterator[tuple[Transaction, int]]:
    """Yield the most bursts of each transaction. A block that does not emit passes them on."""
    passed = 0
    for transaction in task.transactions:
        count = max(passed, ceil_div(transaction.vectors, transaction.burst_on(clock)))
        yield transaction, count
        passed = count * any(cost.emit_ps is None for cost in transaction.costs.values())


def time_by_layer(spans: Sequence[Span], length_ps: int) -> dict[int, int]:
    """Divide a run's time among the layers that work at once.

    A wait for the next layer to start is that layer's. So are the odd picoseconds before it starts
    or ends.
    """
    if len(spans) == 1:
        return {spans[0].layer: length_ps}
    changes = [(span.begin_ps, 1, span.layer) for span in spans]
    changes += [(span.end_ps, -1, span.layer) for span in spans]
    changes.sort(key=itemgetter(0, 1))
    working: dict[int, int] = defaultdict(int)
    times_ps: dict[int, int] = defaultdict(int)
    mark_ps = 0
    for time_ps, change, layer in [*changes, (length_ps, 0, changes[-1][2])]:
        if time_ps > mark_ps:
            sharing = working or (layer,)
            each_ps, odd_ps = divmod(time_ps - mark_ps, len(sharing))
            for other in sharing:
                times_ps[other] += each_ps
            times_ps[layer] += odd_ps
        working[layer] += change
        if not working[layer]:
            del working[layer]
        mark_ps = time_ps
    return times_ps
