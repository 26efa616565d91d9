"""Decides when tasks are timed, and skips the events of a graph that has been timed before."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from operator import call, sub
from typing import Any

from cosim.chip.machine import Machine, time_by_layer
from cosim.chip.power import is_traced, meters
from cosim.chip.tasks import Planner, Producer, Task
from cosim.kernel.clock import uncollected
from cosim.kernel.ledger import Span
from cosim.kernel.time import Phase
from cosim.netlist.design import Hardware
from cosim.network.shard import Shard
from cosim.physics import threads

_MOST_CACHED = 1024
_LONGEST = 256
"""The most transactions of a cached write. A longer one, such as write and verify, never recurs."""


@dataclass(slots=True)
class CachedTiming:
    """What a graph did to a chip at rest. Accounts are given by their position in the ledger."""

    elapsed_ps: int
    events: int
    spans: tuple[Span, ...]
    layers_ps: dict[int, int]
    busy_ps: list[tuple[int, int, int]]
    """Each entry is (account, phase, time)."""
    stalled_ps: dict[int, int]


class TimingCache(dict[Hashable, CachedTiming | None]):
    """A graph that starts and ends with the chip at rest always takes the same course.

    None marks a graph that has been seen once. Recording it waits until it comes again.
    """

    is_shared = False
    """Whether several designs use it. An update's timing comes again only in another design."""

    def note(self, key: Hashable, timing: CachedTiming | None) -> None:
        if len(self) >= _MOST_CACHED:
            self.clear()
        self[key] = timing


class Scheduler:
    """Times one design's tasks on its machine.

    Jobs are timed as soon as no later job could overlap them, so that the next is issued at the
    right time. With a pipeline or transfers, that is when the pass has ended.
    """

    def __init__(
        self,
        hardware: Hardware,
        machine: Machine,
        planner: Planner,
        cache: TimingCache,
        is_inference: bool,
    ) -> None:
        self._hardware, self._machine, self._planner = hardware, machine, planner
        self._simulation, self._cache, self._is_inference = machine.simulation, cache, is_inference
        self._looks_ahead = planner.pipeline or planner.has_transfers
        self._stages: list[Sequence[Task]] = []
        """The jobs that have yet to be timed, a verb at a time. They are one phase of one batch."""
        self._is_at_rest = False
        """It is True only if that is known."""
        self.finds_interval = False
        """Whether a pipeline's batches are also timed in a steady stream."""
        self._loads: dict[Producer | None, CachedTiming] = {}
        """The loads of the pending batch, if its interval is wanted."""
        self._loaded_ps = 0
        self._two_batches_ps: dict[Hashable, int] = {}

    def add(self, jobs: Sequence[Task], beside: Sequence[Task] = ()) -> None:
        """Take one verb's jobs, and the updates that run `beside` them.

        A backward pass starts when the forward one has ended, and the last updates after both.
        """
        phase = jobs[0].phase
        if self._stages and self._stages[0][0].phase is not phase:
            self.flush()
        self._stages += [jobs, beside] if beside else [jobs]
        if not self._looks_ahead:
            self.flush(None if phase is Phase.UPDATE else jobs)

    def flush(self, awaited: Sequence[Task] | None = None) -> None:
        """Time the jobs that have been added. Any that are not `awaited` may run on."""
        if not (stages := self._stages):
            return
        self._stages, phase = [], stages[0][0].phase
        reads = sum([len(stage) for stage in stages if stage[0].phase is not Phase.UPDATE])
        if reads > 1 or self._planner.has_transfers or self._hardware.chip_map.copied:
            self._time_rows(phase, stages)
        else:  # No row of one task waits for a row of another, so batches travel whole.
            self._time(phase, [job for stage in stages for job in stage], awaited)
        self._loads.clear()

    @uncollected()
    def _time_rows(self, phase: Phase, stages: Sequence[Sequence[Task]]) -> None:
        ledger, offset_ps = self._simulation.ledger, self._simulation.now_ps - self._loaded_ps
        graph = self._planner.graph(stages, self._is_inference)
        samples = self._single_samples(graph)
        if samples > 1:
            graph = [_rebatched(task, self._machine, task.shard.first()) for task in graph]
        jobs = (task for task in graph if task.transfer is None)
        has_interval = self.finds_interval and all(job.is_bounded for job in jobs)
        timing = self._time_with_trial(phase, graph, has_interval)
        self._time_again(phase, graph, timing, samples - 1)
        if self._looks_ahead:
            ledger.spans = timing.spans
        else:
            ledger.spans += tuple(span.later(offset_ps) for span in timing.spans)
        if has_interval:
            ledger.interval_ps += samples * self._interval_ps(graph, timing)

    def _time_with_trial(self, phase: Phase, graph: list[Task], has_interval: bool) -> CachedTiming:
        """Time a graph. For its interval, another thread meanwhile times two batches of it."""
        found: list[CachedTiming | None] = []
        runs: list[Callable[[], None]] = [
            lambda: found.append(self._time(phase, graph, None, True))
        ]
        if has_interval and (key := _key(graph, True)) not in self._two_batches_ps:
            machine = self._trial_machine
            doubled = [_rebatched(task, machine, task.shard.twice()) for task in graph]

            def trial() -> None:
                begin_ps = machine.simulation.now_ps
                machine.run(Phase.FORWARD, doubled, None, True)
                self._two_batches_ps[key] = machine.simulation.now_ps - begin_ps

            runs.append(trial)
        threads.each(call, runs)
        assert found[0] is not None
        return found[0]

    def _single_samples(self, graph: list[Task]) -> int:
        """Return how many samples are timed one by one, or 1 if the batch is timed as a whole."""
        batch = graph[0].shard.batch
        are_alike = all(len(task.shard.samples) == task.shard.batch == batch for task in graph)
        return batch if self._planner.streams and are_alike else 1

    def _time_again(
        self, phase: Phase, graph: list[Task], timing: CachedTiming, times: int
    ) -> None:
        """Book further samples, which take the same course as the first. A trace sees them all."""
        if is_traced(self._simulation.clock):
            for _ in range(times):
                self._record(phase, [_rebatched(t, self._machine, t.shard) for t in graph], True)
        elif times:
            for meter in meters(self._simulation.clock):
                meter.skip(times * timing.elapsed_ps)
            self._repeat(phase, timing, times)

    def load(self, job: Task) -> None:
        """Time the controller's load of a batch. Its reads start when it has ended."""
        self.flush()
        timing = self._time(job.phase, [job], [job])
        self._loaded_ps, self._simulation.ledger.spans = self._simulation.now_ps, ()
        if timing is not None and self.finds_interval:
            self._loads[job.output] = timing

    def run(self, phase: Phase, jobs: Sequence[Task], awaits_all: bool = False) -> None:
        """Time jobs that have no dependencies, after all that have been added.

        With `awaits_all`, also wait for the updates that were left running.
        """
        self.flush()
        if jobs or self._machine.running:
            self._time(phase, jobs, None if awaits_all else jobs)

    def _time(
        self,
        phase: Phase,
        tasks: Sequence[Task],
        awaited: Sequence[Task] | None,
        by_rows: bool = False,
    ) -> CachedTiming | None:
        """Run a graph on the machine, or book it from the cache. Return any record of it."""
        cache, simulation = self._cache, self._simulation
        is_alone = not self._machine.running and (awaited is None or len(awaited) == len(tasks))
        if is_alone and (key := _key(tasks, by_rows, cache.is_shared)) is not None:
            timing = cache.get(key)
            if timing is None and not (by_rows or cache.is_shared or key in cache):
                cache.note(key, None)
            elif self._rests():
                if timing is None or simulation.clock.listeners:
                    timing = self._record(phase, tasks, by_rows)
                    cache.note(key, timing if self._rests() else None)
                else:
                    self._repeat(phase, timing)
                return timing
        if by_rows or (is_alone and self.finds_interval and self._planner.pipeline):
            return self._record(phase, tasks, by_rows)
        self._simulate(phase, tasks, awaited, by_rows)
        return None

    def _rests(self) -> bool:
        if not self._is_at_rest:
            self._is_at_rest = self._simulation.rest_ps() == self._simulation.now_ps
        return self._is_at_rest

    def _simulate(
        self, phase: Phase, tasks: Sequence[Task], awaited: Sequence[Task] | None, by_rows: bool
    ) -> tuple[list[Span], dict[int, int]]:
        simulation, begin_ps = self._simulation, self._simulation.now_ps
        spans = self._machine.run(phase, tasks, awaited, by_rows)
        layers_ps = time_by_layer(spans, simulation.now_ps - begin_ps)
        simulation.ledger.share_time(phase, layers_ps)
        self._is_at_rest = by_rows
        return spans, layers_ps

    def _record(self, phase: Phase, tasks: Sequence[Task], by_rows: bool) -> CachedTiming:
        simulation, accounts = self._simulation, self._simulation.ledger.accounts
        events, begin_ps = simulation.clock.events, simulation.now_ps
        before = [(account.busy_ps.copy(), account.stalled_ps) for account in accounts]
        spans, layers_ps = self._simulate(phase, tasks, None, by_rows)
        elapsed_ps, events = simulation.now_ps - begin_ps, simulation.clock.events - events
        timing = CachedTiming(elapsed_ps, events, tuple(spans), layers_ps, [], {})
        for n, (account, (busy_ps, stalled_ps)) in enumerate(zip(accounts, before, strict=True)):
            if account.busy_ps != busy_ps:
                changes = enumerate(map(sub, account.busy_ps, busy_ps))
                timing.busy_ps += [(n, work, time_ps) for work, time_ps in changes if time_ps]
            if account.stalled_ps != stalled_ps:
                timing.stalled_ps[n] = account.stalled_ps - stalled_ps
        return timing

    def _repeat(self, phase: Phase, timing: CachedTiming, times: int = 1) -> None:
        simulation, accounts = self._simulation, self._simulation.ledger.accounts
        simulation.skip(times * timing.elapsed_ps, phase)
        simulation.clock.events += times * timing.events
        simulation.ledger.share_time(phase, {n: times * ps for n, ps in timing.layers_ps.items()})
        for number, work, time_ps in timing.busy_ps:
            accounts[number].busy_ps[work] += times * time_ps
        for number, time_ps in timing.stalled_ps.items():
            accounts[number].stalled_ps += times * time_ps

    def _interval_ps(self, graph: list[Task], one_batch: CachedTiming) -> int:
        """Return the steady-state interval: the time that a second batch adds behind the first.

        It is at least the busiest unit's busy time. A buffer that the controller loads holds one
        batch, so the next load also waits for the layers that read this one.
        """
        busy_ps = [0] * len(self._simulation.processes)
        for timing in (one_batch, *self._loads.values()):
            for number, _, time_ps in timing.busy_ps:
                busy_ps[number] += time_ps
        readers = {
            task.layer
            for task in graph
            for operand in task.operands
            if not self._loads.keys().isdisjoint(operand.provenance.producers)
        }
        ends_ps = [span.end_ps for span in one_batch.spans if span.layer in readers]
        reload_ps = max(ends_ps, default=0) + sum(load.elapsed_ps for load in self._loads.values())
        behind_ps = self._two_batches_ps[_key(graph, True)] - one_batch.elapsed_ps
        return max(behind_ps, max(busy_ps), reload_ps)

    @cached_property
    def _trial_machine(self) -> Machine:
        """A second clock, whose ledger nobody reads."""
        return Machine(self._hardware, self._simulation.clock.burst_length)


def _rebatched(task: Task, machine: Machine, shard: Shard) -> Task:
    """Return a copy of a task that has the samples of another shard."""
    now, before = len(shard.samples), len(task.shard.samples)
    chain = [replace(own, share=own.share * now / before) for own in task.transactions]
    for transaction, following in pairwise(chain):
        transaction.next = following
    copy = replace(task, transactions=chain, shard=shard)
    for transaction in machine.stream_of(copy):
        transaction.vectors = transaction.vectors * now // before
    return copy


def _key(tasks: Sequence[Task], by_rows: bool, is_shared: bool = False) -> Hashable | None:
    """Return all that the events of a graph depend on, or None if it will not come again."""
    key: list[Any] = []
    for task in tasks:
        if not task.recurs and (not is_shared or len(task.transactions) > _LONGEST):
            return None
        key.append((task.layer, task.phase, task.command_ps))
        if by_rows:
            key += task.shard, task.dependencies, task.lead, task.transfer
        for transaction in task.transactions:
            key += transaction.wire, transaction.vectors, transaction.tile_mask
            if transaction.packets is not None:
                key += transaction.packets.values()
            for cost in transaction.costs.values():
                handover_ps = cost.handover_ps and (*cost.handover_ps,)
                key += cost.service_ps, cost.emit_ps, cost.early_ps, handover_ps
    return tuple(key)
