"""Reads `sweep.json`, and gathers its points into designs with means and spreads over seeds."""

import json
import statistics
from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, field_validator

from cosim.config.text import read_record
from cosim.errors import InputError
from cosim.results.files import SWEEP, first_fault, refuse_newer
from cosim.results.measures import MEASURES, shown
from cosim.results.model import Record

FORMAT = 1

FRONT, DOMINATED, INFEASIBLE = "on the Pareto front", "dominated", "breaks a constraint"
REFERENCE, UNRANKED = "software reference", "not ranked"


class PointRecord(Record):
    """One run of a sweep, as `sweep.json` lists it."""

    design: int
    settings: dict[str, Any]
    seed: int | None
    folder: str | None
    error: str | None
    pareto: bool
    feasible: bool | None = True
    reason: str | None = None
    """Why its design is not feasible."""
    scores: dict[str, Annotated[float, Field(allow_inf_nan=False)]]
    warnings: tuple[str, ...] | None = None
    """The run's warnings. The first release kept them only in the point's result."""

    @field_validator("scores")
    @classmethod
    def _are_possible(cls, scores: dict[str, float]) -> dict[str, float]:
        for column, value in scores.items():
            if column in MEASURES and value < MEASURES[column].limits[0]:
                raise ValueError(f"{column} cannot be {value:g}")
        return scores


class SweepIndex(Record):
    """The content of `sweep.json`."""

    name: str
    description: str = ""
    keys: tuple[str, ...]
    objectives: dict[str, Literal["min", "max"]]
    constraints: tuple[str, ...] = ()
    points: tuple[PointRecord, ...]


@dataclass(frozen=True)
class DesignSummary:
    """One design, with means over its finished points, and spreads if it has several."""

    number: int
    settings: dict[str, str]
    points: tuple[PointRecord, ...]
    finished: tuple[PointRecord, ...]
    means: dict[str, float]
    spreads: dict[str, float]
    pareto: bool
    feasible: bool

    @property
    def standing(self) -> str:
        if self.pareto:
            return FRONT
        if len(self.finished) < len(self.points):
            return UNRANKED
        if self.means.get("energy.total_j") == self.means.get("area.total_m2") == 0:
            return REFERENCE
        return DOMINATED if self.feasible else INFEASIBLE

    def has(self, column: str) -> bool:
        """Tell whether the design has this measure.

        A software run's cost of zero does not count.
        """
        return column in self.means and (self.means[column] > 0 or not MEASURES[column].is_cost)


def columns_of(designs: Sequence[DesignSummary], objectives: Container[str]) -> list[str]:
    """Return the measures to show: the objectives, and the headline figures."""
    return shown([design.means for design in designs], objectives)


def read_index(folder: Path) -> SweepIndex:
    path = folder / SWEEP
    fix = "Move it, and run the sweep again, which keeps its finished points."
    try:
        record = read_record(path)
        refuse_newer(path, record["format"], FORMAT)
        return SweepIndex.model_validate(record)
    except ValidationError as error:
        raise InputError(f"{path}: is not a whole sweep ({first_fault(error)}). {fix}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is not the index of a sweep. {fix}") from None


def summarise(index: SweepIndex) -> list[DesignSummary]:
    groups = defaultdict(list)
    for point in index.points:
        groups[point.design].append(point)
    found = []
    for number, points in groups.items():
        finished = tuple(point for point in points if point.error is None and point.scores)
        columns = defaultdict(list)
        for point in finished:
            for column, value in point.scores.items():
                columns[column].append(value)
        common = {c: values for c, values in columns.items() if len(values) == len(finished)}
        first = points[0]
        found.append(
            DesignSummary(
                number,
                {key: _text(first.settings.get(key, "")) for key in index.keys},
                tuple(points),
                finished,
                {column: statistics.fmean(values) for column, values in common.items()},
                {c: statistics.stdev(values) for c, values in common.items() if len(values) > 1},
                first.pareto,
                bool(first.feasible),
            )
        )
    return found


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
