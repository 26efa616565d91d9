"""Tasks, which are all that the scheduler times, and the dependencies between them.

A task is a job, or a transfer of a tensor between memories. Reads that run in order wait for the
whole of the read before them. Pipelined reads wait only for the rows that they need. An overlapped
update has no read that waits for it.

A tensor stays in the buffer of the layer that made it, and is transferred to the buffer of each
layer that reads it. The share that does not fit into a buffer goes through off-chip memory.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosim.kernel.time import Phase
from cosim.kernel.transaction import ALL_TILES, Transaction
from cosim.kernel.transfer import Transfer
from cosim.netlist.design import Hardware
from cosim.network.geometry import Geometry
from cosim.network.shard import Shard
from cosim.network.streaming import Step, image_rows, input_rows, leads, sum_rows
from cosim.network.verbs import Tensor
from cosim.physics.backend import Array

_BULK = Shard.whole(8)
"""A transfer that is needed all at once is still cut up, so that its stages overlap."""


@dataclass(slots=True, eq=False)
class Producer:
    """What one replica of a layer stores in one job. All designs on one training share it."""

    layer: int
    shard: Shard
    words: int
    rows_ahead: int | None = None
    """How many more rows of sums a stored row needs than its own. None for the whole sample."""

    def rows_for(self, first: int, stop: int, height: int) -> tuple[int, int]:
        """Return the rows of sums from which some of a stored tensor's `height` rows are made."""
        return sum_rows(self.shard.height, self.rows_ahead, (first, stop), height)


@dataclass(slots=True, eq=False)
class Provenance:
    """Where one stored tensor came from. It has no producers if it is still outside the chip."""

    producers: Sequence[Producer]
    words: int


class Operand(NamedTuple):
    """A tensor that a job reads."""

    provenance: Provenance
    height: int
    """The rows of each sample, or 1 if the samples are not images."""
    window: Geometry | None = None
    """The layer whose window slides over it. Without one, its rows match the output's."""
    is_kept: bool = False
    """Whether the layer's buffer keeps it for the update."""

    def rows(self, row: int, height: int) -> tuple[int, int]:
        """Return the rows from which one of an output's `height` rows is made."""
        return input_rows(self.height, self.window, row, height)


class Dependency(NamedTuple):
    task: int
    """The position of the awaited task in the graph."""
    rows: tuple[int, ...] | None = None
    """The rows of a sample that each of the waiting task's rows needs. None awaits all of it."""
    lead: int | None = None
    """How many rows the awaited task may make beyond that need, if a line buffer bounds them."""


@dataclass(slots=True, eq=False)
class Task:
    """A job or a transfer as one design times it. It holds durations, and no values."""

    layer: int
    phase: Phase
    transactions: list[Transaction]
    """A job's chain from the controller and back to it, or the one stream of a transfer."""
    command_ps: int = 0
    transfer: Transfer | None = None
    recurs: bool = True
    """It is False if the task writes cells, since its duration then depends on the data."""
    shard: Shard = Shard.whole(1)  # noqa: RUF009
    operands: Sequence[Operand] = ()
    output: Producer | None = None
    overflow: float = 0.0
    """The least share of its layer's words that go through off-chip memory."""
    dependencies: tuple[Dependency, ...] = ()
    lead: int | None = None
    """How many samples it may be ahead of the tasks that wait on it, if a buffer bounds that."""

    @property
    def is_bounded(self) -> bool:
        """Whether buffers limit how far it runs ahead, so that another batch may follow at once."""
        return self.lead is not None or any(own.lead is not None for own in self.dependencies)

    def needed(self, dependency: "Dependency", maker: "Task") -> list[int]:
        """Return how many of `maker`'s own rows of a sample each row of this task waits for."""
        assert dependency.rows is not None
        return [*maker.shard.pieces_to(maker.shard.samples[0], np.array(dependency.rows)).tolist()]


class Move(NamedTuple):
    """The ends of a transfer are layers' buffers. None is off-chip memory, or else the outside."""

    source: int | None
    sink: int | None
    bits: int
    """The size of each piece."""


def stored_by(values: Array, producers: Sequence[Producer]) -> Tensor:
    return Tensor(values, Provenance(producers, values.size))


def operands_of(
    tensors: Sequence[Tensor], window: Geometry | None = None, is_kept: bool = False
) -> Iterator[Operand]:
    """Yield an operand for each tensor whose provenance is known."""
    for tensor in tensors:
        if isinstance(tensor.made_by, Provenance):
            yield Operand(tensor.made_by, *image_rows(tensor.values.shape[1:], window), is_kept)


def fetches_samples(hardware: Hardware) -> bool:
    """Tell whether samples come by transfers. Otherwise the controller loads each batch."""
    return hardware.off_chip_memory is not None or hardware.has_mesh or hardware.chip_map.streams


def has_parallel_reads(hardware: Hardware) -> bool:
    """Tell whether several layers, or several replicas of one, can read at once."""
    return hardware.chip_map.pipeline or bool(hardware.chip_map.copied)


class Planner:
    """Gives jobs their dependencies, and adds the transfers of their operands."""

    def __init__(self, hardware: Hardware, price: Callable[[Move, Transaction], Transfer]) -> None:
        self.price, self.pipeline, nodes = price, hardware.chip_map.pipeline, hardware.graph.nodes
        self.streams = hardware.chip_map.streams
        self.reads = [layer.geometry.positions for layer in hardware.layers]
        self.has_copies = bool(hardware.chip_map.copied)
        self.blocks = [hardware.activation_buffer(layer) for layer in range(len(hardware.layers))]
        self.buffers = hardware.copy_by_layer(self.blocks[0].name)
        excess = {
            node: _excess(block.needed_bits(nodes[node]["bindings"]), block.capacity_bits)
            for node, block in dict(zip(self.buffers, self.blocks, strict=True)).items()
        }
        self.overflow = [excess[node] for node in self.buffers]
        """The share of each layer's words that does not fit when a whole batch is kept."""
        self.has_transfers = fetches_samples(hardware) or (
            has_parallel_reads(hardware) and len({*self.buffers}) > 1
        )

    def graph(self, stages: Sequence[Sequence[Task]], is_inference: bool) -> list[Task]:
        """Return the jobs in their order, among their transfers. A stage is one verb's jobs."""
        is_inference |= stages[0][0].phase is Phase.INIT  # Such a pass only calibrates.
        graph = _Graph(self, [job for stage in stages for job in stage], is_inference)
        before: list[int] = []
        for stage in stages:
            added = [graph.add(job, before) for job in stage]
            if not self.pipeline and stage[0].phase is not Phase.UPDATE:
                before = added
        if self.streams and self.pipeline:
            graph.bound()
        return graph.tasks


def _excess(needed: float, capacity: float) -> float:
    return max(1 - capacity / needed, 0.0) if needed else 0.0


class _Graph:
    def __init__(self, planner: Planner, jobs: list[Task], is_inference: bool) -> None:
        self._planner, self._is_inference = planner, is_inference
        self.tasks: list[Task] = []
        self._made: dict[Producer, int] = {}
        self._spilled: dict[Producer, int] = {}
        self._latest_job: dict[int, int] = {}
        self._brought: dict[tuple[Provenance, str, Move, Shard], int] = {}
        """These four hold positions in `tasks`."""
        self._overflow, self._lead = list(planner.overflow), dict[int, int]()
        is_once = len({job.layer for job in jobs}) == len(jobs)
        self._flows = planner.pipeline and is_once and len({job.shard.batch for job in jobs}) == 1
        """Whether a sample can follow another through the layers."""
        if is_inference and not planner.streams:
            self._fit(jobs)
        for job in jobs:
            self._overflow[job.layer] = max(self._overflow[job.layer], job.overflow)

    def _fit(self, jobs: list[Task]) -> None:
        """Find what overflows. A pipeline needs room for one sample, and others for a batch."""
        planner, needed, bits = self._planner, Counter[str](), {}
        for job in jobs:
            read = {own.provenance: _words_read(own, job.shard) for own in reversed(job.operands)}
            words = sum(read.values()) + (job.output.words if job.output else 0)
            bits[job] = words * planner.blocks[job.layer].settings.word_bits
            samples = len(job.shard.samples) if self._flows else 1
            needed[planner.buffers[job.layer]] += bits[job] // samples
        for job in jobs:
            capacity, layer = planner.blocks[job.layer].capacity_bits, job.layer
            need = needed[planner.buffers[layer]] if planner.pipeline else bits[job]
            self._overflow[layer] = _excess(need, capacity)
            if self._flows:
                self._lead[layer] = int(min(max(capacity / need, 1), len(job.shard.samples)))

    def bound(self) -> None:
        """Let no task run further ahead than the buffers of a chip that streams have room for."""
        tasks, planner = self.tasks, self._planner
        if not self._flows:
            return
        if planner.has_copies or any(own.rows is None for t in tasks for own in t.dependencies):
            for task in tasks:
                task.lead = 1
            return
        steps = [
            Step(
                len(task.shard.rows),
                0 if task.transfer else planner.reads[task.layer],
                [(own.task, task.needed(own, tasks[own.task])) for own in task.dependencies],
            )
            for task in tasks
        ]
        for task, rows in zip(tasks, leads(steps), strict=True):
            pairs = zip(task.dependencies, rows, strict=True)
            task.dependencies = tuple(own._replace(lead=lead) for own, lead in pairs)

    def add(self, job: Task, before: list[int]) -> int:
        """Add a job that follows the tasks `before`, and return its position."""
        layer, overflow, output = job.layer, self._overflow[job.layer], job.output
        earlier = {*before, self._latest_job[layer]} if layer in self._latest_job else before
        waits = [*map(Dependency, sorted(earlier))]
        for operand in job.operands:
            waits += self._fetch(operand, job)
        job.dependencies, job.lead = (*waits,), self._lead.get(layer)
        self._latest_job[layer] = number = len(self.tasks)
        self.tasks.append(job)
        if output is not None:
            self._made[output] = number
            if overflow and output.words:
                move = self._move(layer, None, overflow * output.words / job.shard.pieces)
                own = Dependency(number, tuple(row + 1 for row in job.shard.rows))
                self._spilled[output] = self._transfer(job, job.shard, [own], move)
        return number

    def _transfer(
        self,
        job: Task,
        shard: Shard,
        waits: Sequence[Dependency],
        move: Move,
        lead: int | None = None,
    ) -> int:
        pieces = Transaction(-1, job.layer, job.phase, shard.pieces, ALL_TILES, {})
        task = Task(job.layer, job.phase, [pieces], 0, self._planner.price(move, pieces))
        task.shard, task.dependencies, task.lead = shard, (*waits,), lead
        self.tasks.append(task)
        return len(self.tasks) - 1

    def _move(self, source: int | None, sink: int | None, words: float) -> Move:
        layer = source if sink is None else sink
        assert layer is not None
        return Move(source, sink, math.ceil(words) * self._planner.blocks[layer].settings.word_bits)

    def _fetch(self, operand: Operand, job: Task) -> Iterator[Dependency]:
        """Yield what a job waits for to have one operand, and add the transfers that bring it."""
        tensor, layer, own = operand.provenance, job.layer, job.shard
        overflow = self._overflow[layer]
        if job.phase is Phase.UPDATE and operand.is_kept:
            if overflow:
                move = self._move(None, layer, overflow * tensor.words / _BULK.pieces)
                yield Dependency(self._transfer(job, _BULK, (), move))
            return
        spans = [operand.rows(row, own.height) for row in own.rows]
        if not tensor.producers:
            shard = replace(own, rows=range(spans[0][0], spans[-1][1]), height=operand.height)
            move = self._move(None, layer, tensor.words / (own.batch * operand.height))
            needs = tuple(stop for _, stop in spans)
            yield Dependency(self._bring(tensor, job, shard, [], move), needs)
            return
        for producer in tensor.producers:
            yield from self._fetch_from(producer, operand, job, spans)
        extra = overflow - self._overflow[tensor.producers[0].layer]
        if operand.is_kept and extra > 0 and not self._is_inference:
            move = self._move(layer, None, extra * tensor.words / _BULK.pieces)
            waits = [Dependency(self._made[own]) for own in tensor.producers if own in self._made]
            self._transfer(job, _BULK, waits, move)

    def _fetch_from(
        self, producer: Producer, operand: Operand, job: Task, spans: list[tuple[int, int]]
    ) -> Iterator[Dependency]:
        tensor, made, own, layer = operand.provenance, producer.shard, job.shard, job.layer
        shard, needs, rows, words = _BULK, None, None, made.share_of(tensor.words) / _BULK.pieces
        if made.batch == own.batch and job.phase is not Phase.UPDATE:
            spans = [producer.rows_for(*span, operand.height) for span in spans]
            first, stop = max(spans[0][0], made.rows.start), min(spans[-1][1], made.rows.stop)
            samples = tuple(sorted({*made.samples} & {*own.samples}))
            shard = replace(made, samples=samples, rows=range(first, stop))
            needs, rows = tuple(span[1] for span in spans), tuple(row + 1 for row in shard.rows)
            words = tensor.words / (made.batch * made.height)
            if not shard.pieces:
                return

        def after(tasks: dict[Producer, int], rows: tuple[int, ...] | None) -> list[Dependency]:
            return [Dependency(tasks[producer], rows)] if producer in tasks else []

        if overflow := self._overflow[producer.layer]:
            move, waits = self._move(None, layer, overflow * words), after(self._spilled, rows)
            yield Dependency(self._bring(tensor, job, shard, waits, move), needs)
        if self._planner.buffers[producer.layer] == self._planner.buffers[layer]:
            yield from after(self._made, needs)
        else:
            move = self._move(producer.layer, layer, (1 - overflow) * words)
            yield Dependency(self._bring(tensor, job, shard, after(self._made, rows), move), needs)

    def _bring(
        self, tensor: Provenance, job: Task, shard: Shard, waits: list[Dependency], move: Move
    ) -> int:
        """Add a transfer, or reuse one that already brings this tensor to this buffer."""
        key = tensor, self._planner.buffers[job.layer], move._replace(sink=None), shard
        if key not in self._brought or shard is _BULK:
            self._brought[key] = self._transfer(job, shard, waits, move, self._lead.get(job.layer))
        return self._brought[key]


def _words_read(operand: Operand, shard: Shard) -> int:
    """Return how many of an operand's words one shard of a job reads."""
    first = operand.rows(shard.rows[0], shard.height)[0]
    rows = operand.rows(shard.rows[-1], shard.height)[1] - first
    return operand.provenance.words * rows * len(shard.samples) // (operand.height * shard.batch)
