"""Reads a sweep file."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import fspath
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cosim.config.document import Document, KeyPath
from cosim.config.library import locate
from cosim.config.quantities import Count, Number
from cosim.config.scenario import ScenarioSource
from cosim.config.settings import Settings, check_format, validate
from cosim.config.yaml_reader import read_yaml
from cosim.errors import InputError, Place, Problems
from cosim.explore.goals import Constraint, default_objectives, measure_named
from cosim.results.measures import ACCURACY, Direction

FORMAT = 1
MAX_POINTS = 10_000
CASE = "case"
"""The swept key that names a point's case."""

DIRECTIONS: dict[str, Direction] = {
    **dict.fromkeys(("min", "minimise", "minimize"), "min"),
    **dict.fromkeys(("max", "maximise", "maximize"), "max"),
}


class Case(Settings):
    """A named set of values, for designs that differ in several keys."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    """The case's name in tables and plots."""
    set: dict[str, Any] | None = None
    """Dotted keys and their values, which are laid over the sweep's `set`."""


class SearchRange(Settings):
    """A range to search. If both ends are written as whole numbers, so are its values."""

    low: Number
    """The least value."""
    high: Number
    """The greatest value."""
    log: bool = False
    """Whether values are spread evenly in their logarithm."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if not self.low < self.high:
            raise ValueError("has a 'low' that is not below its 'high'. Swap or change them.")
        if self.log and self.low <= 0:
            raise ValueError("has log: true, which needs a 'low' above 0. Raise it.")
        return self


class Search(Settings):
    trials: Count
    """The number of different designs to try."""
    at_once: Count = 4
    """The number of designs that are proposed together."""
    seed: Annotated[int, Field(ge=0, lt=1 << 32)] = 0
    """The number that selects the proposals."""
    space: Annotated[dict[str, Any], Field(min_length=1)]
    """Dotted keys, each with a list of values or a range from `low` to `high`."""


class SweepFile(Settings):
    format: Literal[1] = 1
    """The version of the file format."""
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """The sweep's name. By default it is that of the file."""
    description: str | None = None
    """Free text about the sweep."""
    base: str
    """The scenario that is varied: a shipped name or a path."""
    set: dict[str, Any] | None = None
    """Dotted keys and their values, for every point."""
    cases: Annotated[tuple[Case, ...], Field(min_length=1)] | None = None
    """Named sets of values, which are crossed with the grid."""
    grid: dict[str, Any] | None = None
    """Dotted keys, each with a list of values. Every combination is run."""
    search: Search | None = None
    """A search for good designs, in place of `grid`."""
    seeds: Annotated[tuple[Annotated[int, Field(ge=0)], ...], Field(min_length=1)] | None = None
    """The seeds that each design is run under. By default it has that of the base."""
    objectives: Annotated[dict[str, str], Field(min_length=1)] | None = None
    """The measures that define the Pareto front, each with `min` or `max`."""
    constraints: tuple[str, ...] | None = None
    """Comparisons such as `area < 2 mm2`. A design that misses one is not on the front."""


Overrides = dict[str, Document]


@dataclass(frozen=True)
class Axis:
    """One swept key, with its listed `values`, or else the two ends of its `span`."""

    key: str
    values: tuple[Document, ...]
    span: SearchRange | None = None


@dataclass(frozen=True)
class Sweep:
    document: Document
    file: SweepFile
    name: str
    base: Path
    fixed: Overrides
    cases: dict[str, Overrides]
    axes: tuple[Axis, ...]
    """The cases come first, if there are any."""
    objectives: dict[str, Direction]
    constraints: tuple[Constraint, ...]

    @property
    def keys(self) -> list[str]:
        return [axis.key for axis in self.axes]


def read_sweep(source: ScenarioSource) -> Sweep:
    """Return the sweep in a file or a mapping, or a shipped one.

    Raises `InputError` with all of its problems.
    """
    if isinstance(source, Mapping):
        path, document = Path("sweep"), Document.of(source, Place("the sweep"))
    else:
        try:
            path = locate(fspath(source), "scenarios/sweeps", Path())
        except LookupError as error:
            raise InputError(f"sweep: {error}") from None
        document = read_yaml(path)
    check_format(document, FORMAT)
    if "base" not in document.data and document.data.keys() & {"network", "extends"}:
        raise InputError(
            f"{path}: is a scenario, not a sweep. Run it with `cosim run`, "
            "or name it as the 'base' of a sweep file."
        )
    return _Reader(document, validate(SweepFile, document)).sweep(path)


class _Reader:
    def __init__(self, document: Document, file: SweepFile) -> None:
        self.document = document
        self.file = file
        self.problems = Problems()

    def refuse(self, path: KeyPath, message: str) -> None:
        self.problems.add(self.document.problem(path, message))

    def sweep(self, path: Path) -> Sweep:
        file, base = self.file, path
        try:
            base = locate(file.base, "scenarios", path.parent)
        except LookupError as error:
            self.refuse(("base",), str(error))
        fixed, cases = self._overrides("set"), self._cases()
        axes = tuple(self._axes(fixed, cases))
        objectives, constraints = self._objectives(), tuple(self._constraints())
        if len(set(file.seeds or ())) < len(file.seeds or ()):
            self.refuse(("seeds",), "lists a seed twice, which would shrink the spread. Keep one.")
        if file.search and file.grid:
            self.refuse(("search",), "takes the place of 'grid'. Keep one of them.")
        designs = file.search.trials if file.search else math.prod(len(a.values) for a in axes)
        if (points := designs * len(file.seeds or (0,))) > MAX_POINTS:
            count = f"{points:,}" if points < 10**12 else f"about 1e{math.log10(points):.0f}"
            mend = "Use fewer trials" if file.search else "Use 'search:', or fewer values"
            self.refuse(
                (), f"has {count} points, and the limit is {MAX_POINTS:,}. {mend} or seeds."
            )
        self.problems.raise_any()
        name = file.name or path.stem
        return Sweep(self.document, file, name, base, fixed, cases, axes, objectives, constraints)

    def _value(self, *path: str | int) -> Document:
        """Return the value at `path`. Unlike a section, it can be null, which removes a key."""
        if isinstance(data := self.document.get(*path), dict | list):
            return self.document.section(*path)
        return Document(data, {(): self.document.place(*path)})

    def _overrides(self, *path: str | int) -> Overrides:
        keys = self.document.get(*path) or ()
        if "seed" in keys and self.file.seeds:
            self.refuse((*path, "seed"), "would be overridden by 'seeds'. Keep one of them.")
        return {key: self._value(*path, key) for key in keys}

    def _cases(self) -> dict[str, Overrides]:
        cases: dict[str, Overrides] = {}
        for index, case in enumerate(self.file.cases or ()):
            if case.name in cases:
                self.refuse(("cases", index, "name"), "is already a case's name. Give another.")
            cases[case.name] = self._overrides("cases", index, "set")
        return cases

    def _axes(self, fixed: Overrides, cases: dict[str, Overrides]) -> Iterator[Axis]:
        if cases:
            place = self.document.place("cases")
            yield Axis(CASE, tuple(Document.of(name, place) for name in cases))
        taken = {
            key: value.place()
            for overrides in (fixed, *cases.values())
            for name, value in overrides.items()
            for key in _leaves(name, value.data)
        }
        top: KeyPath = ("search", "space") if self.file.search else ("grid",)
        for path in self._swept(top):
            key = ".".join(map(str, path[len(top) :]))
            if key in ("seed", "seeds"):
                self.refuse(path, "is not swept here. List seeds at the top, as 'seeds: [0, 1]'.")
            elif key == CASE:
                self.refuse(path, "is not a scenario's key. List cases at the top, under 'cases'.")
            elif key in taken:
                self.refuse(path, f"is also given at {taken[key]}. Keep one.")
            elif axis := self._axis(key, path):
                taken[key] = self.document.place(*path)
                yield axis

    def _swept(self, path: KeyPath) -> Iterator[KeyPath]:
        """Yield the path of each swept key. Keys may be nested, as in a scenario, or dotted."""
        for key, value in (self.document.get(*path) or {}).items():
            if (
                isinstance(value, dict)
                and value
                and not value.keys() & SearchRange.model_fields.keys()
            ):
                yield from self._swept((*path, key))
            else:
                yield (*path, key)

    def _axis(self, key: str, path: KeyPath) -> Axis | None:
        listed = self.document.get(*path)
        if isinstance(listed, dict) and self.file.search:
            with self.problems.caught():
                span = validate(SearchRange, self.document.section(*path))
                return Axis(key, (self._value(*path, "low"), self._value(*path, "high")), span)
            return None
        if not isinstance(listed, list) or not listed:
            ranges = ", or a range such as {low: 1, high: 8}" if self.file.search else ""
            self.refuse(path, f"should be a list of values such as [4, 6, 8]{ranges}.")
            return None
        if len(set(map(repr, listed))) < len(listed):
            self.refuse(path, "lists a value twice. Keep one, and write decimals with a point.")
        return Axis(key, tuple(self._value(*path, index) for index in range(len(listed))))

    def _objectives(self) -> dict[str, Direction]:
        if self.file.objectives is None:
            return default_objectives(ACCURACY)
        objectives: dict[str, Direction] = {}
        for name, direction in self.file.objectives.items():
            try:
                column = measure_named(name).column
                if direction.strip().lower() not in DIRECTIONS:
                    raise ValueError(f"cannot be '{direction}'. Choose from: min, max.")
                if column in objectives:
                    raise ValueError("is already an objective. Keep one.")
                objectives[column] = DIRECTIONS[direction.strip().lower()]
            except ValueError as error:
                self.refuse(("objectives", name), str(error))
        return objectives

    def _constraints(self) -> Iterator[Constraint]:
        for index, text in enumerate(self.file.constraints or ()):
            try:
                yield Constraint.parse(text)
            except ValueError as error:
                self.refuse(("constraints", index), str(error))


def _leaves(key: str, value: Any) -> Iterator[str]:
    """Yield the dotted keys that setting `key` to `value` gives a value to."""
    if not isinstance(value, dict):
        yield key
        return
    for name, item in value.items():
        yield from _leaves(f"{key}.{name}", item)
