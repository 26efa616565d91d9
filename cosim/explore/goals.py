"""The figures that designs are compared by, the constraints on them, and the Pareto front."""

import math
import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cosim.config.layers import ImportedModel
from cosim.config.quantities import parse_quantity
from cosim.config.scenario import Scenario
from cosim.config.training import DIGITAL
from cosim.data.dataset import Dataset
from cosim.errors import suggest
from cosim.results.measures import COSTS, INFERENCE_COSTS, MEASURES, Direction, Measure

Scores: TypeAlias = Mapping[str, float]
"""A value for each measure that a run has, by column."""

_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def measure_named(name: str) -> Measure:
    """Return the measure with this name or column. Raises `ValueError` with advice."""
    word = re.sub(r"[\s-]+", "_", name.strip().lower())
    for measure in MEASURES.values():
        if word in (measure.name, measure.column):
            return measure
    names = (measure.name for measure in MEASURES.values())
    raise ValueError(f"'{name}' is not a measure. {suggest(word, names)}")


def default_objectives(score: Measure, trains: bool = True) -> dict[str, Direction]:
    costs = COSTS if trains else INFERENCE_COSTS
    return {column: MEASURES[column].best for column in (score.column, *costs)}


def lack(column: str, scenario: Scenario, data: Dataset | None) -> str | None:
    """Return what a run needs in order to have a measure. `data` is None for a named set."""
    training = scenario.training
    if column.startswith(("accuracy.", "float_model.agreement")) and data and data.regression:
        return "classes, and the labels are values to predict. Use rmse or r2."
    if column.startswith("regression.") and training.loss != "mse":
        return "the squared error as the loss. Set training.loss to mse."
    if "validation" in column and not scenario.data.validation:
        return "samples that are held out. Set data.validation."
    if column.startswith(("programming.", "float_model.")) and training.epochs:
        return "a run that trains nothing. Set training.epochs to 0."
    if column.startswith("to_target.") and not (training.target_accuracy and training.epochs):
        return "an accuracy to train toward. Set training.target_accuracy, and some epochs."
    if column.startswith("float_model.") and not isinstance(scenario.network, ImportedModel):
        return "a trained model to agree with. Give one under network.onnx."
    if column == "area.cells_in_use" and training.scheme == DIGITAL:
        return "tiles, and a digital chip has none. Use another measure."
    if column == "buildable.ok" and scenario.technology is None and scenario.hardware:
        return "a technology. Give one, or use the netlist buildable."
    if column.endswith("r2") and data and (data.test.labels == data.test.labels[0]).all():
        return "test labels that vary. Use rmse."
    return None


@dataclass(frozen=True)
class Constraint:
    text: str
    column: str
    relation: str
    bound: float

    @classmethod
    def parse(cls, text: str) -> "Constraint":
        """Read text such as `area < 2 mm2`. Raises `ValueError` with advice."""
        if text.strip().lower() == "buildable":
            return cls("buildable", "buildable.ok", ">=", 1.0)
        parts = re.split(r"([<>]=?)", text.replace("≤", "<=").replace("≥", ">="))
        if len(parts) != 3:
            raise ValueError(f"'{text}' is not one comparison. Write it as in 'area < 2 mm2'.")
        measure, written = measure_named(parts[0].strip()), parts[2].strip()
        bound = parse_quantity(written, measure.unit if measure.is_cost else "", measure.example)
        if measure.is_cost and written[-1] in "0123456789." and written[-2:] not in ("m2", "^2"):
            raise ValueError(f"'{text}' has no unit. Add one, as in {measure.example}.")
        if not (math.isfinite(bound) and measure.limits[0] <= bound <= measure.limits[1]):
            raise ValueError(f"no {measure.name} is {written}. Write it as in {measure.example}.")
        return cls(f"{measure.name} {parts[1]} {written}", measure.column, parts[1], bound)

    def holds(self, scores: Scores) -> bool:
        return bool(_RELATIONS[self.relation](scores[self.column], self.bound))

    def miss(self, scores: Scores) -> str:
        """Return a sentence with the figure that breaks the constraint."""
        measure = MEASURES[self.column]
        return f"It needs {self.text}, and has {measure.text(scores[self.column])}."

    def violation(self, scores: Scores) -> float:
        """Return the share of its bound by which the constraint is missed, or 0 if it holds."""
        if self.holds(scores):
            return 0.0
        return max(abs(scores[self.column] - self.bound) / abs(self.bound or 1.0), 1e-12)


def pareto_front(designs: Sequence[Scores], objectives: Mapping[str, Direction]) -> list[bool]:
    """Return, for each design, whether no other is as good in all objectives and better in one."""
    signs = {column: -1 if direction == "max" else 1 for column, direction in objectives.items()}
    costs = np.array([[sign * scores[c] for c, sign in signs.items()] for scores in designs])
    return [not ((costs <= own).all(axis=1) & (costs < own).any(axis=1)).any() for own in costs]
