"""Reads a netlist file into its instances and wires, and fills its update slot."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from cosim.config.document import Document
from cosim.config.library import ROOT, open_reference
from cosim.config.settings import Settings, check_format, validate
from cosim.config.yaml_reader import read_yaml
from cosim.errors import InputError, Place, suggest
from cosim.hardware.block import Block
from cosim.hardware.kinds import Kinds

SLOT = "update"
MAX_EXTENDS = 16

_NAME = r"[a-z_][a-z0-9_]*"
_WIRE = re.compile(rf"({_NAME})\.({_NAME})\s*->\s*({_NAME})\.({_NAME})")


class Circuit(Settings):
    format: Literal[1] = 1
    description: str = ""
    instances: Annotated[dict[str, dict[str, Any]], Field(max_length=256)]
    connections: Annotated[tuple[str, ...], Field(max_length=2048)]


class NetlistFile(Circuit):
    channel_depth: Annotated[int, Field(ge=1, le=1_000_000)] = 2
    update: Circuit | None = None


@dataclass(frozen=True)
class Port:
    instance: str
    name: str

    def __str__(self) -> str:
        return f"{self.instance}.{self.name}"


@dataclass(frozen=True)
class Wire:
    source: Port
    sink: Port
    place: Place


@dataclass(frozen=True)
class Instance:
    kind: type[Block[Any]]
    document: Document
    """Its `part` and its settings."""

    @property
    def part_kind(self) -> str:
        """The kind of its parts. A subclass that adds no setting takes those of its base."""
        alike = (
            vars(base)["kind"]
            for base in reversed(self.kind.__mro__)
            if "kind" in vars(base)
            and getattr(base, "settings_type", None) is self.kind.settings_type
        )
        return str(next(alike, self.kind.kind))

    def as_kind(self, kind: type[Block[Any]]) -> "Instance":
        """Another block in this one's place. It keeps the part and settings if they fit it."""
        if Instance(kind, self.document).part_kind == self.part_kind:
            return Instance(kind, self.document)
        return Instance(kind, self.document.without(*self.document.data.keys() - {"per"}))


@dataclass(frozen=True)
class Netlist:
    instances: dict[str, Instance]
    wires: tuple[Wire, ...]
    channel_depth: int
    place: Place

    @property
    def has_slot(self) -> bool:
        return any(SLOT in (wire.source.instance, wire.sink.instance) for wire in self.wires)

    def filled_with(self, path: "Netlist") -> "Netlist":
        """This netlist with `path` between `update.in` and `update.out`."""
        if twice := sorted(self.instances.keys() & path.instances.keys()):
            place = self.instances[twice[0]].document.place()
            raise InputError(f"{place}: the update path also has a '{twice[0]}'. Rename this one.")
        wires = self.wires + path.wires
        for port in (Port(SLOT, "in"), Port(SLOT, "out")):
            wires = _spliced(wires, port, port, path.place if path.instances else self.place)
        return replace(self, instances={**self.instances, **path.instances}, wires=wires)

    def wired_round(self, name: str) -> "Netlist":
        """This netlist with the input of one instance joined to its output."""
        wires = _spliced(self.wires, Port(name, "in"), Port(name, "out"), self.place)
        instances = {key: value for key, value in self.instances.items() if key != name}
        return replace(self, instances=instances, wires=wires)


def load_netlist(reference: Document, kinds: Kinds) -> tuple[Netlist, Any]:
    """The netlist that a scenario names, and a portable reference to it."""
    document, portable = open_reference(reference, "netlists")
    document = _extended(document, 0)
    file = validate(NetlistFile, document)
    netlist = _circuit(document, kinds, file.channel_depth)
    if file.update is not None:
        if not netlist.has_slot:
            message = f"is never used. Connect {SLOT}.in and {SLOT}.out, or remove it."
            raise InputError(document.problem((SLOT,), message))
        netlist = netlist.filled_with(_circuit(document.section(SLOT), kinds, file.channel_depth))
    return netlist, portable if isinstance(portable, str) else document.data


def update_path(scheme: str, kinds: Kinds) -> Netlist:
    """The shipped sub-netlist that fills the slot for a scheme."""
    document = read_yaml(ROOT / "netlists" / SLOT / f"{scheme}.yaml")
    validate(Circuit, document)
    return _circuit(document, kinds, 1)


def unknown_kind(kind: str, kinds: Kinds) -> str:
    return (
        f"'{kind}' is not a kind of block. {suggest(kind, kinds)} "
        "A kind of your own needs its --plugin FILE."
    )


def _extended(document: Document, depth: int) -> Document:
    check_format(document, 1)
    if document.get("extends") is None:
        return document.without("extends")
    if depth == MAX_EXTENDS:
        message = f"makes a cycle, or a chain of more than {MAX_EXTENDS} files. Break it."
        raise InputError(document.problem(("extends",), message))
    base, _ = open_reference(document.section("extends"), "netlists")
    return _extended(base, depth + 1).under(document.without("extends"))


def _circuit(document: Document, kinds: Kinds, channel_depth: int) -> Netlist:
    problems: list[str] = []
    instances: dict[str, Instance] = {}
    for name in document.get("instances"):
        section = document.section("instances", name)
        kind = str(section.get("kind") or name).lower()
        if name == SLOT or not re.fullmatch(_NAME, name):
            message = f"cannot be a name. Use letters, digits and '_', and not '{SLOT}'."
            problems.append(section.problem((), message))
        elif kind not in kinds:
            problems.append(section.problem(("kind",), unknown_kind(kind, kinds)))
        else:
            instances[name] = Instance(kinds[kind], section.without("kind"))
    wires: list[Wire] = []
    for index, text in enumerate(document.get("connections")):
        if match := _WIRE.fullmatch(str(text).strip().lower()):
            place = document.place("connections", index)
            wires.append(Wire(Port(match[1], match[2]), Port(match[3], match[4]), place))
        else:
            message = f"'{text}' is not a connection. Write it as in 'dac.out -> tile.in'."
            problems.append(document.problem(("connections", index), message))
    if problems:
        raise InputError(*problems)
    return Netlist(instances, tuple(wires), channel_depth, document.place("connections"))


def _spliced(wires: tuple[Wire, ...], entry: Port, leave: Port, place: Place) -> tuple[Wire, ...]:
    """Replace the wire into `entry` and the wire out of `leave` with one."""
    into = [wire for wire in wires if wire.sink == entry]
    out_of = [wire for wire in wires if wire.source == leave]
    if len(into) != 1 or len(out_of) != 1:
        raise InputError(
            f"{place}: found {len(into)} connections to {entry} and {len(out_of)} from {leave}. "
            "The netlist and its update path should give one of each."
        )
    others = tuple(wire for wire in wires if wire not in (into[0], out_of[0]))
    shipped_end = Path(out_of[0].place.source).is_relative_to(ROOT / "netlists")
    return (
        *others,
        Wire(into[0].source, out_of[0].sink, (into if shipped_end else out_of)[0].place),
    )
