"""Holds each row of each task back until its dependencies allow it to start."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from cosim.chip.tasks import Task
from cosim.integers import ceil_div
from cosim.kernel.clock import Clock, Gate, StreamProgress
from cosim.kernel.ledger import Span
from cosim.kernel.time import Phase
from cosim.kernel.transaction import Transaction
from cosim.physics.types import Array


class Gates:
    """Gives each task's stream a gate at its start, and a count of its progress at its end."""

    def __init__(
        self,
        clock: Clock,
        tasks: Sequence[Task],
        streams: Iterable[Sequence[Transaction]],
        channel_depth: int,
    ) -> None:
        self._clock, self._tasks, self._streams = clock, tasks, [*streams]
        self._depth, self._progress = channel_depth, [StreamProgress(clock) for _ in tasks]
        pairs = zip(tasks, self._streams, strict=True)
        self._widths = [stream[0].vectors // task.shard.pieces for task, stream in pairs]
        """The vectors in one row of each task."""
        self._readers: list[list[int]] = [[] for _ in tasks]
        self._drains: list[list[tuple[int, list[int], int]]] = [[] for _ in tasks]
        """The tasks that empty each task's line buffers, with their needs and its lead."""
        for number, task in enumerate(tasks):
            for own in task.dependencies:
                if own.rows is not None:
                    self._readers[own.task].append(number)
                if own.lead is not None:
                    needed = task.needed(own, tasks[own.task])
                    self._drains[own.task].append((number, needed, own.lead))
        self._gates = [*map(self._attach, range(len(tasks)))]

    def _attach(self, number: int) -> Gate:
        task, stream, width = self._tasks[number], self._streams[number], self._widths[number]
        window = None
        if task.transfer is not None:
            stream[0].burst = 1
        elif task.phase is not Phase.UPDATE:
            # A burst that held parts of two rows would make the first wait for the second's inputs.
            longest = min(width, self._clock.burst_length or width)
            burst = next(length for length in range(longest, 0, -1) if not width % length)
            for transaction in stream:
                transaction.burst = burst
            costs = (cost for transaction in stream[:-1] for cost in transaction.costs.values())
            if all(cost.emit_ps is None for cost in costs):
                # Channels count bursts, and would otherwise hold far more vectors than they can.
                window = len(stream) * (self._depth + 1) + 3 * burst
        vectors, burst = stream[0].vectors, stream[0].burst_on(self._clock)
        gate = Gate(self._clock, ceil_div(vectors, burst))
        sent = np.minimum(np.arange(1, gate.bursts + 1) * burst, vectors)
        waits = self._waits(number, sent, window)
        gate.waits = [(self._progress[other], counts.tolist()) for other, counts in waits]
        stream[0].gate, stream[-1].progress = gate, self._progress[number]
        return gate

    def _waits(self, number: int, sent: Array, window: int | None) -> Iterator[tuple[int, Array]]:
        """Yield the vectors that other tasks must have made, before a task has `sent` so many."""
        task, pieces = self._tasks[number], (sent - 1) // self._widths[number]
        samples, height = np.array(task.shard.samples), len(task.shard.rows)
        index, row = np.divmod(pieces, height)

        def made(other: int, samples: Array, stops: Array) -> tuple[int, Array]:
            return other, self._tasks[other].shard.pieces_to(samples, stops) * self._widths[other]

        for reader, needed, lead in self._drains[number]:
            whole, rows_left = np.divmod(pieces - lead, height)
            drained = whole * len(needed) + np.searchsorted(needed, rows_left, "right")
            yield reader, drained * self._widths[reader]
        for other, rows, _ in task.dependencies:
            if rows is None:
                yield made(other, np.full_like(sent, self._tasks[other].shard.batch), 0)
            else:
                yield made(other, samples[index], np.array(rows)[row])
        if window is not None:
            yield number, sent - window
        if task.lead is not None and task.lead < len(samples):
            behind = np.append(np.zeros(task.lead, int), samples + 1)[index]
            yield from (made(reader, behind, 0) for reader in self._readers[number])

    def spans(self, begin_ps: int, ends_ps: Mapping[Task, int]) -> Iterator[Span]:
        """Yield a span for each sample of each job. An update counts as one sample."""
        for number, task in enumerate(self._tasks):
            vectors = len(task.shard.rows) * self._widths[number]
            burst = self._streams[number][0].burst_on(self._clock)
            for index, sample in enumerate(task.shard.samples if task.transfer is None else ()):
                start_ps = self._gates[number].openings_ps[index * vectors // burst]
                end_ps = ends_ps[task]
                if task.phase is not Phase.UPDATE:
                    end_ps = self._progress[number].time_of((index + 1) * vectors) - begin_ps
                yield Span(task.layer, sample, start_ps - begin_ps, end_ps)
