"""Scenarios: one experiment each, read from a file or a mapping, with `extends` and overrides."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from cosim.config.device import DeviceChoice
from cosim.config.document import Document
from cosim.config.layers import Layer
from cosim.config.library import locate
from cosim.config.quantities import Count
from cosim.config.settings import Settings, check_format, either
from cosim.config.training import Training
from cosim.config.yaml_reader import parse_yaml, read_yaml
from cosim.errors import InputError, Place

ScenarioSource: TypeAlias = str | PathLike[str] | Mapping[str, Any]
"""A shipped name, the path of a file, or the settings themselves."""


class DataChoice(Settings):
    name: Literal["mnist", "fashion-mnist", "mnist-small"] | None = None
    path: str | None = None
    train_limit: Count | None = None
    test_limit: Count | None = None
    validation: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.name is None) == (self.path is None):
            raise ValueError("needs either 'name' or 'path'. Give exactly one.")
        return self


class SimulationChoice(Settings):
    backend: Literal["auto", "cpu"] = "auto"
    burst: Annotated[Count | Literal["batch"], either("a number of vectors, or 'batch'")] = "batch"


class Scenario(Settings):
    format: Literal[1] = 1
    name: Annotated[str, Field(min_length=1, max_length=200)] = "scenario"
    description: str = ""
    seed: Annotated[int, Field(ge=0)] = 0
    data: DataChoice
    network: Annotated[tuple[Layer, ...], Field(min_length=1, max_length=1000)]
    training: Training = Field(default_factory=Training)
    device: DeviceChoice = Field(default_factory=DeviceChoice)
    netlist: Any = "baseline"
    hardware: dict[str, dict[str, Any]] = Field(default_factory=dict)
    simulation: SimulationChoice = Field(default_factory=SimulationChoice)


def read_scenario(source: ScenarioSource, overrides: Mapping[str, Any] | None = None) -> Document:
    """A scenario's settings, laid over those it extends and under the dotted `overrides`."""
    if isinstance(source, Mapping):
        document = _extended(Document.of(source, Place("the scenario")), ())
    else:
        try:
            document = _read(locate(fspath(source), "scenarios", Path()), ())
        except LookupError as error:
            raise InputError(f"scenario: {error}") from None
    for key, value in (overrides or {}).items():
        if not isinstance(value, Document):
            value = Document.of(value, Place(f"the override {key}"))
        document = _reconciled(document, document.with_value(key, value))
    return _without_blanks(document)


def parse_override(text: str) -> tuple[str, Document]:
    """The key and value of a `--set KEY=VALUE` option. The value is YAML."""
    key, equals, value = text.partition("=")
    if not equals or not value.strip():
        raise InputError(f"--set {text}: has no value. Write it as in hardware.adc.bits=6.")
    return key, parse_yaml(value, Place(f"--set {text}"))


def _read(path: Path, children: tuple[Path, ...]) -> Document:
    document = read_yaml(path)
    if "host" in document.data and isinstance(document.get("scenario"), dict):
        document = document.section("scenario")  # A result.json repeats its run.
    if document.get("name") is None:
        document = document.with_value("name", Document.of(path.stem, document.place()))
    return _extended(document, (*children, path.resolve()))


def _extended(document: Document, children: tuple[Path, ...]) -> Document:
    check_format(document, 1)
    reference = document.get("extends")
    if reference is None:
        return document.without("extends")
    try:
        path = locate(str(reference), "scenarios", document.place("extends").folder)
    except LookupError as error:
        raise InputError(document.problem(("extends",), str(error))) from None
    if path.resolve() in children:
        cycle = " -> ".join(file.name for file in (*children, path))
        raise InputError(document.problem(("extends",), f"makes a cycle: {cycle}. Break it."))
    base = _read(path, children).without("description")
    return _reconciled(base, base.under(document.without("extends")))


def _reconciled(base: Document, merged: Document) -> Document:
    """Settle what a change implies for the settings that `merged` inherits from `base`.

    A new `data.path` replaces `data.name`, and the other way round. A new scheme supersedes the
    files below it: what they set for the old scheme may then lapse, where it would be refused.
    """
    for old, new in (("name", "path"), ("path", "name")):
        inherited = base.get("data", old) and base.place("data", old) == merged.place("data", old)
        if inherited and merged.get("data", new) and not base.get("data", new):
            merged = merged.removing(f"data.{old}")
    if merged.get("training", "scheme") == base.get("training", "scheme"):
        return merged
    places = {
        path: replace(at, superseded=True) if at.line and base.places.get(path) == at else at
        for path, at in merged.places.items()
    }
    return Document(merged.data, places, merged.prefix)


def _without_blanks(document: Document) -> Document:
    """A key that was left empty takes its default."""

    def strip(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {key: strip(item) for key, item in value.items() if item is not None}

    return Document(strip(document.data), document.places, document.prefix)
