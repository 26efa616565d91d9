"""Components: hardware with typed ports, served by one SimPy process a group of inputs."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import simpy

from cosim.kernel.channel import Channel, Inlet, Lane, route
from cosim.kernel.process import Process, Steps
from cosim.kernel.signal import Cost, Signal

if TYPE_CHECKING:
    from cosim.kernel.simulation import Simulation


@dataclass(frozen=True)
class In:
    """An input port. Inputs of different `unit`s are served side by side."""

    carries: type[Signal]
    unit: str = ""


@dataclass(frozen=True)
class Out:
    """An output port."""

    carries: type[Signal]


class Model(Protocol):
    """The behaviour that all copies of a component share."""

    @property
    def name(self) -> str: ...

    @property
    def ports(self) -> Mapping[str, In | Out]: ...

    def transform(self, port: str, signal: Any, /) -> tuple[str, Signal]:
        """What leaves, and by which port, when `signal` has come in by `port`."""

    def cost(self, lane: Lane, signal: Any, result: Any, /) -> Cost:
        """What one copy spends on its share of turning `signal` into `result`."""


class Component:
    """One copy of a model. It reacts to what arrives at its inputs."""

    def __init__(
        self, simulation: Simulation, name: str, model: Model, lanes: Iterable[Lane]
    ) -> None:
        self.name = name
        self.model = model
        self.lanes = {lane.index: lane for lane in lanes}
        self.processes: dict[str, Process] = {}
        for port_name, port in model.ports.items():
            if isinstance(port, Out):
                for lane in self.lanes.values():
                    lane.outlets[port_name] = []
                continue
            if port.unit not in self.processes:
                label = f"{name}.{port.unit}" if port.unit else name
                self.processes[port.unit] = simulation.add_process(model.name, label)
            process = self.processes[port.unit]
            for lane in self.lanes.values():
                lane.inlets[port_name] = inlet = Inlet(process, lane, port_name)
                process.inlets.append(inlet)
        self.start(simulation.env)

    def start(self, env: simpy.Environment) -> None:
        for process in self.processes.values():
            env.process(self._serve(process))

    def connect(self, port: str, reader: Component, to: str, lane: int, depth: int) -> None:
        """Lay a channel from an output to an input, for the sites that both ends serve."""
        source, sink = self.model.ports[port], reader.model.ports[to]
        if not issubclass(source.carries, sink.carries):
            raise TypeError(
                f"{self.name}.{port} sends {source.carries.__name__}, "
                f"but {reader.name}.{to} takes {sink.carries.__name__}"
            )
        ours, theirs = self.lanes[lane], reader.lanes[lane]
        fewer = ours.sites if len(ours.sites) <= len(theirs.sites) else theirs.sites
        more = theirs.sites if fewer is ours.sites else ours.sites
        sites = sum(1 << site for site in fewer if site in more)
        ours.outlets[port].append(Channel(theirs.inlets[to], sites, depth))

    def _serve(self, process: Process) -> Steps:
        model, env, simulation = self.model, process.env, process.simulation
        energy_j, busy_ps = process.account.energy_j, process.account.busy_ps
        while True:
            inlet = process.grant()
            if type(inlet) is not Inlet:
                yield inlet  # type: ignore[misc]
                continue
            signal, start, count, _, last_in_ps, writer = process.take(inlet)
            if start == 0:
                outcome = signal.outcomes.get(model)
                if outcome is None:
                    outcome = signal.outcomes[model] = model.transform(inlet.port, signal)
                    simulation.evaluated.append(signal)
                port, result = outcome
                cost = model.cost(inlet.lane, signal, result)
                channels = route(inlet.lane.outlets[port], result.sites)
                service_ps, phase = cost.service_ps, signal.job.phase
            energy_j[phase] += cost.energy_j * count / signal.vectors
            if cost.supply_j:
                writer.account.energy_j[phase] += cost.supply_j * count / signal.vectors

            # The last vector starts when it is in, or when those before it are done.
            now_ps: int = env._now  # type: ignore[assignment]
            work_ps = count * service_ps
            process.booked_ps = end_ps = now_ps + work_ps
            sets_pace = last_in_ps + service_ps < end_ps
            if not sets_pace:
                end_ps = last_in_ps + service_ps
            if (sets_pace or inlet.joins) and count > (depth := inlet.channels[0].depth):
                pace_ps = (end_ps - service_ps - now_ps) // (count - 1)
                process.push_back(end_ps - service_ps - depth * pace_ps, pace_ps, depth)
            process.free_ps = end_ps
            busy_ps[phase] += work_ps
            if simulation.tracer is not None:
                simulation.tracer(process, signal, now_ps, end_ps, work_ps)

            if cost.emit_ps is not None:
                if process.owner is None:
                    yield from process.emit(channels, result, cost.emit_ps)
            elif cost.handover_ps is not None:
                yield from process.wait_for_room(channels)
                for channel, offset_ps in zip(channels, cost.handover_ps, strict=True):
                    begin_ps = now_ps + offset_ps
                    process.deliver((channel,), (result, start, count, begin_ps, begin_ps, process))
            else:
                burst = (result, start, count, now_ps + service_ps, end_ps, process)
                stall = process.send(channels, burst, service_ps)
                if stall is not None:
                    yield from stall


class Initiator(Component):
    """A component that acts on its own: a program sends through it and waits for replies."""

    def start(self, env: simpy.Environment) -> None:
        (self.process,) = self.processes.values()

    def send(self, port: str, lane: int, signal: Signal, cost: Cost) -> Steps:
        self.process.account.energy_j[signal.job.phase] += cost.energy_j
        channels = route(self.lanes[lane].outlets[port], signal.sites)
        return self.process.emit(channels, signal, cost.service_ps)

    def receive(self) -> Generator[simpy.Event, Any, Signal]:
        """Wait until a whole signal has arrived at any input."""
        process = self.process
        while True:
            inlet = process.grant()
            if not isinstance(inlet, Inlet):
                yield inlet
                continue
            signal, _, _, _, last_ps, _ = process.take(inlet)
            if last_ps > process.env.now:
                yield process.sleep_until(last_ps)
            if process.owner is None:
                return signal
