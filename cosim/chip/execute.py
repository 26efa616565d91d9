"""The functional model: takes a signal from block to block to find a job's values, in no time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np

from cosim.chip.fused import FusedRead
from cosim.errors import InputError, RunError
from cosim.hardware.block import Element
from cosim.hardware.guard import guarded
from cosim.hardware.job import Datapath, Job, JobType
from cosim.hardware.roles import Endpoint
from cosim.hardware.signals import Command, LineVoltages, Message, Results, Sums
from cosim.hardware.signals.base import PRODUCTS
from cosim.kernel.ports import Out
from cosim.netlist.design import Hardware
from cosim.network.geometry import Geometry
from cosim.network.shard import Shard
from cosim.network.verbs import Epilogue, Tensor
from cosim.physics.backend import Array, Backend

BlockCall = tuple[int, Message, Message | None]
"""A wire, the signal on it, and what the block at its end returned. A reply has None."""


@dataclass(frozen=True, slots=True)
class _RouteEntry:
    """The block at the end of a wire."""

    wire: int
    name: str
    port: str
    transforms: dict[int, Callable[[str, Message], tuple[str, Message]]]
    """The block's `transform` in each layer."""
    ends_datapath: bool
    runs_epilogue: bool

    @classmethod
    def at(cls, wire: int, hardware: Hardware) -> Self:
        sink = hardware.routing.wires[wire].sink
        blocks = hardware.blocks_by_layer[sink.instance]
        transforms = {layer: guarded(block).transform for layer, block in blocks.items()}
        first = hardware.blocks[sink.instance]
        ends = isinstance(first, Endpoint)
        return cls(wire, sink.instance, sink.name, transforms, ends, runs_epilogue(first))


def runs_epilogue(block: Element[Any]) -> bool:
    return any(isinstance(port, Out) and port.carries is Results for port in block.ports.values())


class Executor:
    """Starts a design's blocks, and runs signals through them."""

    def __init__(self, hardware: Hardware, backend: Backend) -> None:
        self.hardware, self.backend, self._controller = hardware, backend, hardware.controller.name
        for block in hardware.blocks.values():
            block.start(backend)
        self._learns = hardware.learns
        self.scales_up = True
        """It becomes each job's `scales_up`."""
        self.listener: Callable[[Message, Iterator[BlockCall]], Iterator[BlockCall]] | None = None
        """If set, it is given each job's command and calls, and hands the calls on."""
        by_store = {
            store: {start: _RouteEntry.at(wire, hardware) for start, wire in routes.items()}
            for store, routes in hardware.routing.routes.items()
        }
        self._routes = [by_store[config.store] for config in hardware.configs]
        self._fused = {
            (entry.wire, layer, datapath): fused
            for layer, routes in enumerate(self._routes)
            for (_, _, datapath), entry in routes.items()
            if datapath in PRODUCTS
            and (fused := FusedRead.along(self._in_a_row(entry, layer, datapath)))
        }
        self._calibrated = [
            [
                block
                for block in hardware.serving(layer)
                if type(block).wants_calibration is not Element.wants_calibration
            ]
            for layer in range(len(hardware.layers))
        ]
        """The blocks of each layer that may ask for a calibration."""

    def _in_a_row(
        self, entry: _RouteEntry | None, layer: int, datapath: Datapath
    ) -> Iterator[Element[Any]]:
        while entry is not None:
            yield self.hardware.blocks_by_layer[entry.name][layer]
            entry = self._routes[layer].get((entry.name, "out", datapath))

    def walk(self, port: str, signal: Message, pauses: bool = False) -> Iterator[BlockCall]:
        """Yield each block's call, from an output of the controller until the reply is back.

        If it `pauses`, it also yields the finished sums with no result, before their epilogue runs.
        """
        calls = self._walk(port, signal, pauses)
        return calls if self.listener is None else self.listener(signal, calls)

    def _walk(self, port: str, signal: Message, pauses: bool) -> Iterator[BlockCall]:
        name, datapath, layer = self._controller, Datapath.CONTROL, signal.job.layer
        if not self._learns and signal.job.type in (JobType.BACKWARD, JobType.UPDATE):
            work = "be read backward or transposed" if signal.job.transposed else "be updated"
            raise InputError(
                f"{self.hardware.layers[layer].name}: cannot {work}, as the chip is built only for "
                "inference. Use a netlist with an update path, such as buildable."
            )
        routes = self._routes[layer]
        ready: list[Message] = []
        while True:
            entry = routes.get((name, port, datapath))
            if entry is None:
                raise RunError(
                    f"the block {name} sent a {datapath.value} signal by its port {port}, which "
                    "leads nowhere for such signals. Connect it, or use another port."
                )
            wire, name = entry.wire, entry.name
            if name == self._controller:
                yield wire, signal, None
                return
            if pauses and entry.runs_epilogue and isinstance(signal, Sums):
                yield wire, signal, None
            if type(signal) is LineVoltages and (fused := self._fused.get((wire, layer, datapath))):
                ready = fused.signals(signal)
            if ready:
                port, result = "out", ready.pop(0)
            else:
                port, result = entry.transforms[layer](entry.port, signal)
            yield wire, signal, result
            signal = result
            if entry.ends_datapath:
                datapath = signal.datapaths[signal.datapaths is PRODUCTS and signal.job.transposed]

    def wants_calibration(self, job: Job) -> bool:
        datapath = Datapath.BACKWARD if job.transposed else Datapath.FORWARD
        blocks = self._calibrated[job.layer]
        return any(
            block.wants_calibration(job) and datapath in block.context.datapaths for block in blocks
        )

    def keep_ranges(self, layers: Iterable[int]) -> Callable[[], None]:
        """Copy what calibration sets in some layers. Return a function that puts it back."""
        blocks = {block for layer in layers for block in self._calibrated[layer]}
        kept = [(live, live.copy()) for block in blocks for live in block.ranges()]

        def restore() -> None:
            for live, values in kept:
                live[...] = values
            for block in blocks:
                block.resumed()

        return restore


class PendingRead:
    """A read that can give its sums before it is told what digital work follows them.

    Each replica of a layer reads one shard. The digital work runs once, on all of the sums, and
    each replica then pays for its share of that work and stores its share.
    """

    def __init__(
        self, executor: Executor, jobs: Sequence[Job], shards: Sequence[Shard], geometry: Geometry
    ) -> None:
        """Each of `jobs` is the whole read, on one replica.

        `geometry` is that of one of the shards' samples. It differs from the jobs' own where those
        take each vector of a sequence for a sample.
        """
        self._executor, self.job, self.shards, self.geometry = executor, jobs[0], shards, geometry
        if len(jobs) > 1:
            jobs = [_cut(job, shard, geometry) for job, shard in zip(jobs, shards, strict=True)]
        self.commands = [Command(job, 1) for job in jobs]
        self._calls: list[Iterator[BlockCall]] = []
        self._sums: list[Array] = []
        self._whole: Sequence[Array] = ()

    def sums(self) -> Array:
        """Run the read as far as its epilogue, and return the (samples, outputs) sums."""
        for command in self.commands[len(self._sums) :]:
            made, rest = [], self._executor.walk("commands", command, pauses=True)
            while (call := next(rest))[2] is not None:
                made.append(call)
            assert isinstance(call[1], Sums)
            self._sums.append(call[1].values)
            self._calls.append(chain(made, rest))
        return self._joined(self._sums) if self._sums[1:] else self._sums[0]

    def by_replica(self) -> Iterator[tuple[Job, Array]]:
        """Yield each replica's job with its sums, which the caller may change in place."""
        self.sums()
        return zip((command.job for command in self.commands), self._sums, strict=True)

    def finish(self, then: Epilogue) -> list[Iterator[BlockCall]]:
        """Return the calls that each replica makes, with `then` as the epilogue."""
        if len(self.commands) == 1:
            self.job.then = then
            return self._calls or [self._executor.walk("commands", self.commands[0])]
        self._whole = then.run(self.sums())
        words = sum(tensor.values.size for tensor in then.reads)
        for command, shard in zip(self.commands, self.shards, strict=True):
            command.job.then = replace(
                then,
                run=partial(self._share, shard),
                operations=shard.share_of(then.operations),
                reads=(placeholder(shard.share_of(words)),),
            )
        return self._calls

    def _share(self, shard: Shard, _sums: Array) -> list[Array]:
        """If an array does not divide by samples, its last few words go to no replica."""
        shares = []
        for array in self._whole:
            rows = array.reshape(-1)[: array.size // shard.batch * shard.batch]
            rows = rows.reshape(shard.batch, array.size // shard.batch)
            shares.append(self.job.backend.xp.ascontiguousarray(rows[shard.index(rows)]))
        return shares

    def stored(self, parts: Sequence[Sequence[Array]]) -> Sequence[Array]:
        """Return the whole arrays, given the parts that each replica's buffer holds."""
        if len(parts) == 1:
            return parts[0]
        arrays = []
        for whole, *own in zip(self._whole, *parts, strict=True):
            arrays.append(self.job.backend.xp.array(whole, order="C"))
            joined = self._joined(own).reshape(-1)
            arrays[-1].reshape(-1)[: len(joined)] = joined
        return arrays

    def _joined(self, parts: Sequence[Array]) -> Array:
        xp = self.job.backend.xp
        if self.shards[0].height > 1:
            return xp.concatenate(parts, axis=1)
        width = parts[0].size // len(self.shards[0].samples)
        whole = xp.empty((self.shards[0].batch, width), np.float32)
        for shard, part in zip(self.shards, parts, strict=True):
            whole[shard.index(whole)] = part.reshape(len(shard.samples), width)
        return whole


def placeholder(words: int) -> Tensor:
    """Return so many words of the buffer, whose values do not matter."""
    return Tensor(np.broadcast_to(np.float32(0), words))


def _cut(job: Job, shard: Shard, whole: Geometry) -> Job:
    geometry, inputs = shard.band(whole)
    values = job.operands[0].reshape(shard.batch, -1)
    own = job.backend.xp.ascontiguousarray(values[shard.index(values)[0], inputs])
    if whole != job.geometry:
        geometry, own = job.geometry, own.reshape(-1, whole.lines)
    return replace(job, geometry=geometry, samples=len(own), operands=(own,))
