"""Lays out a machine's processes and channels as tables, and writes a run's outcome back."""

from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, Generic, TypeVar

import numpy as np

from cosim.chip.compiled import records as row
from cosim.chip.compiled.records import NEVER, NONE, Hop, Leg, Step, Tables, Token, Visit
from cosim.chip.tasks import Task
from cosim.kernel.clock import Gate, StreamProgress
from cosim.kernel.component import Component, Initiator
from cosim.kernel.noc import Load, NetworkInterface, Noc, Output, Queue
from cosim.kernel.process import Channel, Inlet, Process, route
from cosim.kernel.simulation import Simulation
from cosim.kernel.transaction import Transaction
from cosim.kernel.transfer import Access

Key = TypeVar("Key", bound=Hashable)


class _Numbered(dict[Key, int], Generic[Key]):
    """Gives each object the next row when it is first named."""

    def __init__(self) -> None:
        self.objects: list[Key] = []

    def __missing__(self, key: Key) -> int:
        self[key] = number = len(self.objects)
        self.objects.append(key)
        return number

    def get_or_none(self, key: Key | None) -> int:
        return NONE if key is None else self[key]


@cache
def _dtype(kind: Any) -> np.dtype[Any]:
    fields = kind.__annotations__.items()
    return np.dtype([(name, float if own is float else np.int64) for name, own in fields], True)


def _table(kind: Any, rows: Sequence[tuple[Any, ...]], spare: int = 0) -> Any:
    table = np.empty(len(rows) + spare, _dtype(kind))
    table[: len(rows)] = np.array(rows, table.dtype)
    return table


class RunLayout:
    """Numbers the processes, channels and links that some tasks use, on a chip that is idle.

    `bursts` says into how many bursts each transaction can be cut, which sizes the tables.
    """

    def __init__(
        self,
        simulation: Simulation,
        controller: Initiator,
        noc: Noc | None,
        tasks: Sequence[Task],
        bursts: Mapping[Transaction, int],
    ) -> None:
        self._simulation, self._noc, self._bursts = simulation, noc, bursts
        self._begin_ps = simulation.now_ps
        self.bookings = _Numbered[tuple[Process, Transaction]]()
        self._visits = _Numbered[tuple[Transaction, Inlet | Task]]()
        self._processes, self._channels = _Numbered[Process](), _Numbered[Channel]()
        self._inlets, self._gates = _Numbered[Inlet](), _Numbered[Gate]()
        self._links, self._queues = _Numbered[Output](), _Numbered[Queue]()
        self._progress, self._notes = _Numbered[StreamProgress](), Counter[StreamProgress]()
        self._legs, self._hops, self._tokens = list[Leg](), list[Hop](), list[Token]()
        self._numbers: list[Any] = []
        self._length = self._fifos = self._spare = self._served = 0
        self._sleepers: dict[Process, int] = {}
        self._controller = controller
        self._jobs = [task for task in tasks if task.transfer is None]
        self._next_job = dict(zip(self._jobs, self._jobs[1:], strict=False))
        self._transfers = [task for task in tasks if task.transfer is not None]
        self.generators = len(self._transfers) + 2
        """So many of the first tokens are started: the transfers, and the controller's two."""

    def tables(self, is_logged: bool) -> Tables:
        """Build the tables. Their order matters, as one table's rows add rows to later ones."""
        process, job = self._processes[self._controller.process], self._jobs[0]
        self._tokens += (Token(Step.RELEASE, place=n) for n in range(len(self._transfers)))
        self._tokens.append(Token(Step.EMIT, process, self._visits[job.transactions[0], job]))
        self._wait_on(self._controller.process, Step.RECEIVE)
        transfers = [*map(self._transfer, self._transfers)]
        visits = [self._visit(*key) for key in self._visits.objects]
        channels = [
            row.ChannelRow(self._inlets[own.inlet], self._fifo(), own.depth)
            for own in self._channels.objects
        ]
        inlets = [*map(self._inlet, self._inlets.objects)]
        queues = [*map(self._queue, self._queues.objects)]
        links = [*map(self._link, self._links.objects)]
        processes = [*map(self._process, self._processes.objects)]
        gates = [*map(self._gate, self._gates.objects)]
        progress = [*map(self._progress_row, self._progress.objects)]
        timing = (0, 0, 1)
        if self._noc is not None:
            fabric = self._noc.fabric
            timing = fabric.cycle_ps, fabric.relay_ps, fabric.queue_packets
        return Tables(
            _table(row.Clock, [row.Clock(*timing, len(self._tokens))]),
            _table(row.Event, [], len(self._tokens) + self._spare),
            _table(Token, self._tokens, self._spare),
            _table(row.Fifo, [row.Fifo()] * self._fifos),
            _table(row.ProcessRow, processes),
            _table(row.InletRow, inlets),
            _table(row.ChannelRow, channels),
            _table(Leg, self._legs),
            _table(Visit, visits),
            _table(Hop, self._hops),
            _table(row.LinkRow, links),
            _table(row.QueueRow, queues),
            _table(row.TransferRow, transfers),
            _table(row.ProgressRow, progress),
            _table(row.GateRow, gates),
            np.concatenate([np.asarray(run, np.int64) for run in self._numbers]),
            np.zeros(len(self.bookings), np.int64),
            np.empty((self._served * is_logged, 5), np.int64),
        )

    def _fifo(self) -> int:
        self._fifos += 1
        return self._fifos - 1

    def _store(self, *runs: Any) -> int:
        """Add runs of numbers, and return where they start."""
        start = self._length
        self._numbers += runs
        self._length += sum(map(len, runs))
        return start

    def _since(self, time_ps: int) -> int:
        return max(time_ps - self._begin_ps, 0)

    def _wait_on(self, process: Process, step: Step, place: int = NONE) -> int:
        """Give a process its generator, if it has none, and return its row."""
        if process not in self._sleepers:
            self._sleepers[process] = len(self._tokens)
            self._tokens.append(Token(step, self._processes[process], place))
        return self._processes[process]

    def _lay(self, legs: Iterable[Leg]) -> tuple[int, int]:
        first = len(self._legs)
        self._legs += legs
        return first, len(self._legs)

    def _leg(self, transaction: Transaction, channel: Channel, handover_ps: int = 0) -> Leg:
        self._spare += 4 + 2 * min(channel.depth, self._bursts[transaction])
        return Leg(self._channels[channel], self._visits[transaction, channel.inlet], handover_ps)

    def _booking(self, process: Process, transaction: Transaction) -> int:
        """A block's emission is booked straight after what it took in, as a listener expects."""
        self._served += self._bursts[transaction]
        return self.bookings[process, transaction]

    def _counted(self, transaction: Transaction) -> int:
        if transaction.progress is not None:
            self._notes[transaction.progress] += self._bursts[transaction]
        return self._progress.get_or_none(transaction.progress)

    def _visit(self, transaction: Transaction, inlet: Inlet | Task) -> Visit:
        if isinstance(inlet, Task):
            controller, job = self._controller, self._next_job.get(inlet)
            legs = (self._leg(transaction, own) for own in controller.channels_for(transaction))
            return Visit(
                *(0, 0, 0, *self._lay(legs)),
                then=NONE if job is None else self._visits[job.transactions[0], job],
                **self._emission(controller.process, transaction, inlet.command_ps),
            )
        inputs = (Leg(self._channels[own]) for own in route(inlet.channels, transaction.tile_mask))
        taken, server = (transaction.vectors, *self._lay(inputs)), inlet.server
        if isinstance(server, Initiator):
            return Visit(*taken)
        if isinstance(server, NetworkInterface):
            return Visit(*taken, **self._sending(server, transaction))
        assert isinstance(server, Component) and transaction.next is not None
        cost, onward = transaction.costs[inlet.tile], transaction.next
        delays_ps = cost.handover_ps
        legs = (
            self._leg(onward, own, 0 if delays_ps is None else own.latest(delays_ps))
            for own in server.channels_for(onward)
        )
        return Visit(
            *(*taken, *self._lay(legs), self._booking(inlet.process, transaction)),
            *(self._counted(transaction), cost.service_ps, cost.early_ps, delays_ps is not None),
            **({} if cost.emit_ps is None else self._emission(inlet.process, onward, cost.emit_ps)),
        )

    def _emission(self, process: Process, transaction: Transaction, emit_ps: int) -> dict[str, int]:
        return {
            "emit_ps": emit_ps,
            "emit_booking": self._booking(process, transaction),
            "emitted": transaction.vectors,
            "burst": transaction.burst_on(self._simulation.clock),
            "gate": self._gates.get_or_none(transaction.gate),
        }

    def _sending(self, sender: NetworkInterface, transaction: Transaction) -> dict[str, int]:
        relays, load = transaction.relays or {}, sender.load_of(transaction)
        earlier, senders = {to: tile for tile, to in relays.items()}, [sender]
        while senders[-1].tile in earlier:
            senders.append(sender.peers[earlier[senders[-1].tile]])

        def arrival(router_port: int) -> dict[str, int]:
            if sender.tile in relays:
                inlet = sender.peers[relays[sender.tile]].channel.inlet
                return {"relay": self._visits[transaction, inlet]}
            channels = (own for one in senders for own in one.channels_at(router_port, transaction))
            first, end = self._lay([self._leg(transaction, own) for own in channels])
            return {"first_leg": first, "end_leg": end}

        first, end = self._lay(Leg(self._channels[own]) for own in sender.channels_for(transaction))
        return {
            "first_leg": first,
            "end_leg": end,
            "hop": self._route(transaction, load, sender.channel.depth, arrival),
            "flight_ps": load.flight_ps,
            "handed": self._fifo() if senders[1:] else NONE,
        }

    def _route(
        self,
        transaction: Transaction,
        load: Load,
        under_way: int,
        arrival: Callable[[int], dict[str, int]],
    ) -> int:
        """Add the tree of hops that a load takes, level by level, and return its root."""
        assert self._noc is not None
        hops, root, cycle_ps = self._hops, len(self._hops), self._noc.fabric.cycle_ps
        waiting = deque([(root, self._noc.entries[load.entry])])
        hops.append(Hop(self._queues[waiting[0][1]]))
        while waiting:
            (number, queue), first = waiting.popleft(), len(hops)
            for output in (own for own in queue.outputs if own.link in load.flits):
                each_ps = load.flits[output.link] * cycle_ps
                wait, packets = load.waits.get(output.link, (0.0, 1))
                if output.queue is not None:
                    waiting.append((len(hops), output.queue))
                hop = Hop(
                    queue=self._queues.get_or_none(output.queue),
                    link=self._links[output],
                    source=self._queues[queue],
                    booking=self._booking(output.process, transaction),
                    each_ps=each_ps,
                    pace_ps=each_ps + round(wait * cycle_ps),
                    wait=wait,
                    packets=packets,
                    length_ps=load.length_ps,
                    **(arrival(output.link.end) if output.queue is None else {}),
                )
                hops.append(hop)
            hops[number] = hops[number]._replace(first_hop=first, end_hop=len(hops))
        self._spare += (len(hops) - root) * (2 + min(under_way, self._bursts[transaction]))
        return root

    def _transfer(self, task: Task) -> row.TransferRow:
        transfer, pieces, hop = task.transfer, task.transactions[0], NONE
        assert transfer is not None
        if transfer.route is not None and self._noc is not None:
            hop = self._route(
                pieces, self._noc.load(*transfer.route), transfer.window, lambda _: {}
            )
        self._spare += 2 * min(transfer.window, pieces.vectors)

        def memory(access: Access | None) -> tuple[int, int, int, int]:
            if access is None:
                return NONE, NONE, 0, 0
            unit = self._simulation.processes[access.process]
            return self._processes[unit], self._booking(unit, pieces), *access[1:]

        return row.TransferRow(
            *(pieces.vectors, transfer.window, self._gates.get_or_none(pieces.gate)),
            *(self._counted(pieces), hop, *memory(transfer.read), *memory(transfer.write)),
        )

    def _inlet(self, inlet: Inlet) -> row.InletRow:
        step = Step.COLLECT if isinstance(inlet.server, NetworkInterface) else Step.GRANT
        process = self._wait_on(inlet.process, step)
        return row.InletRow(process, inlet.joins, inlet.channels[0].depth)

    def _queue(self, queue: Queue) -> row.QueueRow:
        feeder = self._links.get_or_none(queue.feeder)
        return row.QueueRow(self._fifo(), queue.rank, feeder, self._since(queue.free_ps))

    def _link(self, output: Output) -> row.LinkRow:
        process = self._wait_on(output.process, Step.FORWARD, self._links[output])
        credits = [*map(self._since, output.credits_ps)]
        ring = self._store(credits), 0, len(credits)
        return row.LinkRow(process, output.wire_ps, output.delay_ps, *ring)

    def _process(self, process: Process) -> row.ProcessRow:
        return row.ProcessRow(
            *(self._fifo(), self._fifo(), self._processes.get_or_none(process.unit)),
            *(self._since(process.free_ps), self._sleepers.get(process, NONE)),
            -1 if process is self._controller.process else NEVER,
        )

    def _gate(self, gate: Gate) -> row.GateRow:
        runs = (
            run for progress, counts in gate.waits for run in ([self._progress[progress]], counts)
        )
        first, openings = self._store(*runs), self._store(np.zeros(gate.bursts, np.int64))
        return row.GateRow(first, len(gate.waits), gate.bursts, openings)

    def _progress_row(self, progress: StreamProgress) -> row.ProgressRow:
        first = self._store(np.zeros(2 * (1 + self._notes[progress]), np.int64))
        return row.ProgressRow(self._fifo(), first, first + 2, self._length)

    def replies_ps(self, t: Tables) -> dict[Task, int] | None:
        """Return when each job replied, or None if the run ended in a deadlock."""
        visits = zip(self._visits, t.visits["replied_ps"].tolist(), strict=True)
        replies = {transaction: time_ps for (transaction, _), time_ps in visits if time_ps != NONE}
        ends_ps = {job: replies.get(job.transactions[-1], NONE) for job in self._jobs}
        moved = t.numbers[t.progress["end_note"][t.transfers["progress"]] - 2]
        return None if NONE in ends_ps.values() or any(moved < t.transfers["pieces"]) else ends_ps

    def write_back(self, t: Tables) -> None:
        """Leave the machine's objects as the same run on SimPy would have left them."""

        def times_ps(values: Any) -> list[int]:
            return [self._begin_ps + time_ps for time_ps in values.tolist()]

        for (process, transaction), busy_ps in zip(self.bookings, t.busy_ps.tolist(), strict=True):
            process.account.busy_ps[transaction.phase] += busy_ps
        ends = times_ps(t.processes["free_ps"]), t.processes["stalled_ps"].tolist()
        for process, free_ps, stalled_ps in zip(self._processes, *ends, strict=True):
            process.free_ps = free_ps
            process.stall(stalled_ps)
        for queue, free_ps in zip(self._queues, times_ps(t.queues["free_ps"]), strict=True):
            queue.free_ps = free_ps
        for output, link in zip(self._links, t.links, strict=True):
            ring = t.numbers[link["first_credit"] :][: len(output.credits_ps)]
            output.credits_ps = deque(times_ps(ring))
            output.credits_ps.rotate(-int(link["spent"]))
        for gate, first in zip(self._gates, t.gates["first_opening"], strict=True):
            gate.openings_ps = times_ps(t.numbers[first : first + gate.bursts])
        for progress, own in zip(self._progress, t.progress, strict=True):
            notes = t.numbers[own["first_note"] : own["end_note"]]
            progress.counts, progress.times_ps = notes[::2].tolist(), times_ps(notes[1::2])
        self._simulation.clock.events += int(t.clock["events"][0])
