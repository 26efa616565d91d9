"""The figures that designs are compared by, the constraints on them, and the Pareto front."""

import math
import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from cosim.config.quantities import parse_quantity
from cosim.errors import suggest

Direction = Literal["min", "max"]
Scores: TypeAlias = Mapping[str, float]
"""A value for each measure that a run has, by column."""


@dataclass(frozen=True)
class Measure:
    name: str
    column: str
    """Its dotted path in `result.json`."""
    unit: str
    example: str
    best: Direction = "min"


MEASURES = (
    Measure("accuracy", "accuracy.test", "", "95%", "max"),
    Measure("validation_accuracy", "accuracy.validation", "", "95%", "max"),
    Measure("latency", "latency.total_s", "s", "50 ms"),
    Measure("energy", "energy.total_j", "J", "10 mJ"),
    Measure("area", "area.total_m2", "m2", "2 mm2"),
    Measure("inference_latency", "inference.latency_s", "s", "1 us"),
    Measure("inference_energy", "inference.energy_j", "J", "20 nJ"),
)
BY_COLUMN = {measure.column: measure for measure in MEASURES}
DEFAULT_OBJECTIVES = ("accuracy", "latency", "energy", "area")

_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def measure_named(name: str) -> Measure:
    """The measure with this name or column. Raises `ValueError` with advice."""
    word = re.sub(r"[\s-]+", "_", name.strip().lower())
    for measure in MEASURES:
        if word in (measure.name, measure.column):
            return measure
    raise ValueError(f"'{name}' is not a measure. {suggest(word, (m.name for m in MEASURES))}")


@dataclass(frozen=True)
class Constraint:
    text: str
    column: str
    relation: str
    bound: float

    @classmethod
    def parse(cls, text: str) -> "Constraint":
        """Read text such as `area < 2 mm2`. Raises `ValueError` with advice."""
        parts = re.split(r"([<>]=?)", text.replace("≤", "<=").replace("≥", ">="))
        if len(parts) != 3:
            raise ValueError(f"'{text}' is not one comparison. Write it as in 'area < 2 mm2'.")
        measure, written = measure_named(parts[0].strip()), parts[2].strip()
        bound = parse_quantity(written, measure.unit, measure.example)
        if measure.unit and written[-1] in "0123456789." and written[-2:] not in ("m2", "^2"):
            raise ValueError(f"'{text}' has no unit. Add one, as in {measure.example}.")
        if not 0 <= bound < math.inf or (not measure.unit and bound > 1):
            raise ValueError(f"no {measure.name} is {written}. Write it as in {measure.example}.")
        return cls(f"{measure.name} {parts[1]} {written}", measure.column, parts[1], bound)

    def holds(self, scores: Scores) -> bool:
        return bool(_RELATIONS[self.relation](scores[self.column], self.bound))

    def violation(self, scores: Scores) -> float:
        """Zero if the constraint holds, and otherwise by what share of its bound it is missed."""
        if self.holds(scores):
            return 0.0
        return max(abs(scores[self.column] - self.bound) / (self.bound or 1.0), 1e-12)


def pareto_front(designs: Sequence[Scores], objectives: Mapping[str, Direction]) -> list[bool]:
    """For each design, whether no other is as good in every objective and better in one."""
    signs = {column: -1 if way == "max" else 1 for column, way in objectives.items()}
    costs = np.array([[sign * scores[c] for c, sign in signs.items()] for scores in designs])
    return [not ((costs <= own).all(axis=1) & (costs < own).any(axis=1)).any() for own in costs]
