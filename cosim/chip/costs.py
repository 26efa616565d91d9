"""Prices the signals of a job, books their energy, and turns the job into a task.

Designs that differ only in cost can each put an accountant on one training.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import tee
from typing import Any, TypeAlias

from cosim.chip.execute import BlockCall
from cosim.chip.machine import Machine
from cosim.chip.power import is_traced
from cosim.chip.scheduler import Scheduler, TimingCache
from cosim.chip.tasks import Move, Planner, Task
from cosim.circuits.drivers import repeated_wire
from cosim.hardware.block import Element
from cosim.hardware.fabric.clock_tree import ClockTree
from cosim.hardware.guard import guarded
from cosim.hardware.job import JobType
from cosim.hardware.logic import Clocked
from cosim.hardware.signals import Done, Message, Sums
from cosim.integers import ceil_div
from cosim.kernel.clock import uncollected
from cosim.kernel.grid import EDGE
from cosim.kernel.ledger import Account, ClockPower
from cosim.kernel.ports import In, LayerBinding, Out
from cosim.kernel.process import Process
from cosim.kernel.split import OTHER, add_split, no_amounts
from cosim.kernel.transaction import ALL_TILES, Cost, Packets, Transaction
from cosim.kernel.transfer import Access, Transfer
from cosim.netlist.design import Hardware
from cosim.netlist.wiring import handover_m, regions

Costs: TypeAlias = dict[int, Cost]
"""The cost of one signal to each copy of a block, keyed by the copy's first tile."""

_READS = JobType.FORWARD, JobType.BACKWARD


class CostModel:
    """What a block charges in one layer. Designs that agree on it share it, and its costs."""

    def __init__(self, block: Element[Any], bindings: list[LayerBinding]) -> None:
        self._cost = guarded(block).cost
        self._wake_ps = block.power_gate.wake_ps if block.power_gate else 0
        self._starts = block.context.starts
        self._copies = [(binding, binding.tiles[0], binding.mask) for binding in bindings]
        self.counts_as = block.counts_as
        self.drives = any(isinstance(port, Out) and port.drives for port in block.ports.values())

    def costs(self, signal: Message, result: Message | None) -> Costs:
        tile_mask, cost_of, costs = signal.tile_mask, self._cost, {}
        for binding, first, served in self._copies:
            if served & tile_mask:
                costs[first] = cost_of(binding, signal, result)
        if self._wake_ps:
            starts = min(self._starts(signal.job), signal.vectors)
            wake_ps = ceil_div(self._wake_ps * starts, signal.vectors)
            for cost in costs.values():
                cost.service_ps += wake_ps
        return costs


class SharedCosts:
    """What the accountants of one training have in common."""

    def __init__(self) -> None:
        self.blocks: dict[Hashable, int] = {}
        """A number for each block that costs differently."""
        self.models: dict[tuple[int, int], CostModel] = {}
        """The cost model of each of those numbers in each layer."""
        self.caches: dict[Hashable, TimingCache] = defaultdict(TimingCache)
        self.users: Counter[Hashable] = Counter()
        """The number of accountants that use each cache."""


class CostAccountant:
    """One design's ledger, with the machine and the scheduler that book its time."""

    @uncollected()
    def __init__(
        self,
        hardware: Hardware,
        burst_length: int | None,
        shared: SharedCosts | None = None,
        is_inference: bool = False,
    ) -> None:
        graph, layers, shared = hardware.graph, range(len(hardware.layers)), shared or SharedCosts()
        self.machine = machine = Machine(hardware, burst_length)
        self.simulation, self.ledger = machine.simulation, machine.simulation.ledger
        self._enter_leakage(hardware)
        self._enter_clock(hardware)
        self._interconnect = InterconnectModel(hardware, machine)
        fabric = hardware.floorplan and hardware.floorplan.fabric
        layout = hardware.channel_depth, repr(graph.nodes(data=True)), burst_length, fabric
        shared.users[layout] += 1
        shared.caches[layout].is_shared = shared.users[layout] > 2  # Each design has two.
        planner = Planner(hardware, self._interconnect.transfer)
        self.scheduler = Scheduler(hardware, machine, planner, shared.caches[layout], is_inference)
        copies: dict[tuple[str, int], list[tuple[str, LayerBinding]]] = defaultdict(list)
        for node, about in graph.nodes(data=True):
            for binding in about["bindings"]:
                copies[about["instance"], binding.layer].append((node, binding))

        @cache
        def identity(block: Element[Any]) -> int:
            """Among designs that learn the same values, costs can depend on nothing else."""
            told = block.context.interface, *block.context.spans_m2.values()
            key = block.name, type(block), repr(block.settings), told
            return shared.blocks.setdefault(key, len(shared.blocks))

        def model(name: str, layer: int) -> CostModel:
            block = hardware.blocks_by_layer[name][layer]
            if (key := (identity(block), layer)) not in shared.models:
                shared.models[key] = CostModel(block, [own for _, own in copies[name, layer]])
            return shared.models[key]

        def accounts(name: str, port: str, layer: int) -> dict[int, Account]:
            return {
                tile: machine.components[node].processes[port].account
                for node, binding in copies[name, layer]
                for tile in binding.tiles
            }

        self._controller = [model(hardware.controller.name, layer) for layer in layers]
        sinks = [wire.sink for wire in hardware.routing.wires]
        self._sinks = [
            {
                wire: (model(sink.instance, layer), accounts(sink.instance, sink.name, layer))
                for wire, sink in enumerate(sinks)
                if layer in hardware.blocks_by_layer[sink.instance]
            }
            for layer in layers
        ]
        """The cost model at each wire's end, with its accounts by tile, for each layer."""
        self._commands = machine.controller.process.account

    def _enter_leakage(self, hardware: Hardware) -> None:
        ledger = self.ledger
        ledger.leakage_w.update(dict.fromkeys(hardware.blocks_by_layer, 0.0))
        for node, size in hardware.sizes.items():
            name, bindings = (hardware.graph.nodes[node][key] for key in ("instance", "bindings"))
            asleep_w = size.leakage_w
            units = {unit.name for unit in self.machine.components[node].processes.values()}
            if gate := hardware.blocks_by_layer[name][bindings[0].layer].power_gate:
                asleep_w *= gate.leakage_share
                ledger.awake_w |= dict.fromkeys(units, (size.leakage_w - asleep_w) / len(units))
            ledger.leakage_w[name] += asleep_w
            if len(bindings) == 1:
                ledger.layers[bindings[0].layer].leakage_w += asleep_w
                if not hardware.chip_map.pipeline:
                    ledger.turns |= dict.fromkeys(units, ledger.layers[bindings[0].layer].name)
        for name, sizes in hardware.spares.items():
            block = hardware.blocks[name]
            units = {port.unit for port in block.ports.values() if isinstance(port, In)}
            ledger.unused[name] = len(sizes) * len(units)
            share = block.power_gate.leakage_share if block.power_gate else 1
            ledger.leakage_w[name] += sum(size.leakage_w for size in sizes) * share
        for name, sizes in hardware.footprints.items():
            ledger.copies[name] = len(sizes)
            ledger.leakage_splits[name] = split = no_amounts()
            for size in sizes:
                add_split(
                    split, size.leakage_w, size.leakage_split, hardware.blocks[name].counts_as
                )

    def _enter_clock(self, hardware: Hardware) -> None:
        tree = next((own for own in hardware.blocks.values() if isinstance(own, ClockTree)), None)
        if tree is None:
            return
        branches_w: dict[str, float] = {}
        for node, about in hardware.graph.nodes(data=True):
            block = hardware.blocks_by_layer[about["instance"]][about["bindings"][0].layer]
            if isinstance(block, Clocked):
                units = {unit.name for unit in self.machine.components[node].processes.values()}
                branches_w |= dict.fromkeys(units, tree.branch_w(block.clock_load) / len(units))
        self.ledger.clock = ClockPower(tree.name, tree.trunk_w, branches_w)

    def begin(self, command: Message) -> Task:
        """Book the controller's command, and return a task that has no transactions yet."""
        job = command.job
        cost = self._controller[job.layer].costs(command, None)[0]
        self._commands.energy_j[job.phase] += cost.energy_j
        self.ledger.layers[job.layer].energy_j += cost.energy_j
        self.ledger.circuits_j[OTHER] += cost.energy_j
        return Task(job.layer, job.phase, [], cost.service_ps, None, job.type in _READS)

    def follow(
        self, task: Task, calls: Iterable[BlockCall], known: dict[CostModel, Costs] | None = None
    ) -> Iterator[Message]:
        """Book each block's call as it is made, add it to `task`, and yield its signal.

        `known` holds the costs that other accountants have found for the present call.
        """
        layer, phase, transactions = task.layer, task.phase, task.transactions
        sinks, share, circuits_j = (
            self._sinks[layer],
            self.ledger.layers[layer],
            self.ledger.circuits_j,
        )
        has_noc, keeps_signals = self.machine.noc is not None, is_traced(self.simulation.clock)
        driver: dict[int, Account] = {}  # The accounts that pay `Cost.supply_j`.
        for wire, signal, result in calls:
            model, accounts = sinks[wire]
            if result is None:
                costs = {}
            elif known is None:
                costs = model.costs(signal, result)
            else:
                costs = known[model] = known.get(model) or model.costs(signal, result)
            total_j = unsplit_j = 0.0
            for tile, cost in costs.items():
                accounts[tile].energy_j[phase] += cost.energy_j
                if cost.split:
                    add_split(circuits_j, cost.energy_j, cost.split, model.counts_as)
                else:
                    unsplit_j += cost.energy_j
                if cost.supply_j:
                    (driver or accounts)[tile].energy_j[phase] += cost.supply_j
                    circuits_j["drivers"] += cost.supply_j
                total_j += cost.energy_j + cost.supply_j
            share.energy_j += total_j
            circuits_j[model.counts_as] += unsplit_j
            if model.drives:
                driver = accounts
            transaction = Transaction(wire, layer, phase, signal.vectors, signal.tile_mask, costs)
            if has_noc:
                self._interconnect.carry(transaction, signal)
            if keeps_signals:
                transaction.signal = signal
            if transactions:
                transactions[-1].next = transaction
            transactions.append(transaction)
            yield signal


def book(
    accountants: Sequence[CostAccountant], command: Message, calls: Iterable[BlockCall]
) -> tuple[list[Task], Done]:
    """Book a job's energy with each accountant. Return the task of each, and the job's reply."""
    tasks = [accountant.begin(command) for accountant in accountants]
    if (backend := command.job.backend).is_gathering:
        calls = list(calls)
        backend.later(_follow, accountants, tasks, calls)
        reply = calls[-1][1]
    else:
        reply = _follow(accountants, tasks, calls)
    assert isinstance(reply, Done)
    return tasks, reply


def _follow(
    accountants: Sequence[CostAccountant], tasks: Sequence[Task], calls: Iterable[BlockCall]
) -> Message:
    if len(tasks) == 1:
        reply = deque(accountants[0].follow(tasks[0], calls), maxlen=1)[0]
    else:  # They go in step, since a block's cost may depend on state that its next call changes.
        known: dict[CostModel, Costs] = {}
        feeds = zip(accountants, tasks, tee(calls, len(tasks)), strict=True)
        for signals in zip(
            *[one.follow(task, feed, known) for one, task, feed in feeds], strict=True
        ):
            known.clear()
            reply = signals[0]
    return reply


class InterconnectModel:
    """Prices what the mesh and the memories carry, and books its energy."""

    def __init__(self, hardware: Hardware, machine: Machine) -> None:
        self._machine, self._memory = machine, hardware.off_chip_memory
        self._blocks = [hardware.activation_buffer(layer) for layer in range(len(hardware.layers))]
        nodes = hardware.copy_by_layer(self._blocks[0].name)
        self._buffers = [machine.components[node] for node in nodes]
        self._technology = hardware.controller.context.technology
        self._regions = cache(partial(regions, hardware))
        if (floorplan := hardware.floorplan) is not None:
            self._senders, self._bit_j = floorplan.senders, hardware.mesh.bit_j(floorplan.pitch_m)

    def carry(self, transaction: Transaction, signal: Message) -> None:
        """Give a transaction its packets, if its wire leaves a cluster."""
        if not (senders := self._senders.get((transaction.wire, transaction.layer))):
            return
        transaction.packets, ports = {}, {tile: port for tile, port, _ in senders}
        if isinstance(signal, Sums) and signal.partial is not None:
            relays = signal.partial.relays
            transaction.relays = relays if ports.keys() >= {*relays, *relays.values()} else None
        for first, port, readers in senders:
            if (tile_mask := transaction.tile_mask) != ALL_TILES:
                chosen = {at: [n for n in own if tile_mask >> n & 1] for at, own in readers.items()}
                readers = {at: tuple(tiles) for at, tiles in chosen.items() if tiles}
            if transaction.relays and first in transaction.relays:
                readers = {ports[transaction.relays[first]]: next(iter(readers.values()))}
            if readers:
                transaction.packets[first] = packets = signal.multicast(readers)
                self._book_links(transaction, port, packets)

    def transfer(self, move: Move, pieces: Transaction) -> Transfer:
        """Book the energy of moving `pieces`, and return their timing."""
        source, sink, bits = move
        read, write = self._access(pieces, source, bits, 0), self._access(pieces, sink, 0, bits)
        start, end = (EDGE if n is None else self._buffers[n].router_port for n in (source, sink))
        if self._machine.noc is None and read is not None and write is not None:
            self._book_wire(pieces, move)
        if start == end or read is None:
            return Transfer(read, write, None)
        self._book_links(pieces, start, packets := ((bits, (end,)),))
        return Transfer(read, write, (start, packets))

    def _book_wire(self, pieces: Transaction, move: Move) -> None:
        """Without a mesh, a buffer pays for a wire to the other end, unless that is itself."""
        source, sink, bits = move
        buffers = [None if layer is None else self._buffers[layer] for layer in (source, sink)]
        if self._technology is not None and buffers[0] is not buffers[1]:
            wire = repeated_wire(self._technology, handover_m(self._regions(), source, sink))
            unit = next(filter(None, buffers)).processes[
                "results" if source is None else "commands"
            ]
            self._book(pieces, unit, pieces.vectors * bits * wire.energy_j)

    def _access(
        self, pieces: Transaction, layer: int | None, read_bits: int, written_bits: int
    ) -> Access | None:
        if layer is not None:
            cost, latency_ps = self._blocks[layer].streaming(read_bits, written_bits, 1), 0
            unit = self._buffers[layer].processes["commands" if read_bits else "results"]
        elif self._memory is not None and self._machine.off_chip_memory is not None:
            cost = self._memory.access(read_bits + written_bits)
            unit, latency_ps = self._machine.off_chip_memory, self._memory.latency_ps
        else:
            return None
        self._book(pieces, unit, pieces.vectors * cost.energy_j)
        return Access(unit.number, cost.service_ps, latency_ps)

    def _book_links(self, transaction: Transaction, source: int, packets: Packets) -> None:
        noc = self._machine.noc
        assert noc is not None
        for link, bits in noc.load(source, packets).bits.items():
            energy_j = transaction.vectors * bits * self._bit_j[link.way]
            self._book(transaction, noc.links[link], energy_j)

    def _book(self, transaction: Transaction, process: Process, energy_j: float) -> None:
        process.account.energy_j[transaction.phase] += energy_j
        ledger = self._machine.simulation.ledger
        ledger.layers[transaction.layer].energy_j += energy_j
        ledger.circuits_j[OTHER] += energy_j
        if process.env.listeners:
            transaction.carried_j = transaction.carried_j or {}
            transaction.carried_j[process] = transaction.carried_j.get(process, 0.0) + energy_j
