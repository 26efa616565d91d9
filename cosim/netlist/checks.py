"""Finds wiring mistakes before time starts."""

from collections.abc import Iterator

import networkx as nx

from cosim.errors import InputError, suggest
from cosim.hardware.controller import Controller
from cosim.hardware.kinds import ESSENTIAL
from cosim.kernel.component import In, Out
from cosim.netlist.description import Netlist, Port, Wire


def check_wiring(netlist: Netlist) -> None:
    """Raise one error that lists the mistakes. Those that others cause are left out."""
    for check in (_ends, _drivers, _kinds, _reach):
        if problems := list(check(netlist)):
            raise InputError(*problems)


def _ends(netlist: Netlist) -> Iterator[str]:
    for wire in netlist.wires:
        wrong = [*_end(netlist, wire, wire.source, Out), *_end(netlist, wire, wire.sink, In)]
        yield from wrong
        if wrong:
            continue
        sent, taken = (
            netlist.instances[end.instance].kind.ports[end.name].carries
            for end in (wire.source, wire.sink)
        )
        if not issubclass(sent, taken):
            fits = _ports(netlist, In, sent)
            yield (
                f"{wire.place}: {wire.source} sends {sent.__name__}, but {wire.sink} takes "
                f"{taken.__name__}. Connect it to {' or '.join(fits) or 'a block that takes it'}."
            )


def _end(netlist: Netlist, wire: Wire, end: Port, direction: type[In | Out]) -> Iterator[str]:
    instance = netlist.instances.get(end.instance)
    if instance is None:
        advice = suggest(end.instance, netlist.instances)
        yield f"{wire.place}: there is no instance '{end.instance}'. {advice}"
        return
    names = [name for name, port in instance.kind.ports.items() if isinstance(port, direction)]
    if end.name not in names:
        role = "input" if direction is In else "output"
        yield (
            f"{wire.place}: {end.instance} has no {role} '{end.name}'. "
            f"Its {role}s are: {', '.join(names)}."
        )


def _ports(netlist: Netlist, direction: type[In | Out], carries: type) -> list[str]:
    return [
        f"{name}.{port_name}"
        for name, instance in netlist.instances.items()
        for port_name, port in instance.kind.ports.items()
        if isinstance(port, direction) and port.carries is carries
    ]


def _drivers(netlist: Netlist) -> Iterator[str]:
    for name, instance in netlist.instances.items():
        for port_name, port in instance.kind.ports.items():
            end = Port(name, port_name)
            wires = [wire for wire in netlist.wires if end in (wire.source, wire.sink)]
            if not wires:
                fits = _ports(netlist, Out if isinstance(port, In) else In, port.carries)
                others = " or ".join(fit for fit in fits if not fit.startswith(f"{name}."))
                yield (
                    f"{instance.document.place()}: {end} is not connected. "
                    f"Connect it{f' with {others}' if others else ''}, or remove {name}."
                )
            elif len(wires) > 1 and isinstance(port, In):
                yield (
                    f"{wires[1].place}: {end} has two drivers, {wires[1].source} and "
                    f"{wires[0].source} (at {wires[0].place}). Keep one."
                )
            elif len(wires) > 1:
                yield (
                    f"{wires[1].place}: {end} feeds both {wires[1].sink} and {wires[0].sink} "
                    f"(at {wires[0].place}). Keep one."
                )


def _kinds(netlist: Netlist) -> Iterator[str]:
    for kind in ESSENTIAL:
        names = [name for name, it in netlist.instances.items() if issubclass(it.kind, kind)]
        if len(names) != 1:
            yield (
                f"{netlist.place}: the netlist has {len(names)} instances of kind {kind.kind}. "
                "Give it one, and use 'per' and 'shared_by' to say how many copies are built."
            )


def _reach(netlist: Netlist) -> Iterator[str]:
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_edges_from((wire.source.instance, wire.sink.instance) for wire in netlist.wires)
    start = next(name for name, it in netlist.instances.items() if issubclass(it.kind, Controller))
    reached = nx.descendants(graph, start) | {start}
    for name, instance in netlist.instances.items():
        if name not in reached:
            yield (
                f"{instance.document.place()}: {name} cannot be reached from {start}, "
                "so it would never act. Wire it into a path, or remove it."
            )
