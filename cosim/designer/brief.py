"""Reads and checks what is asked for: the scenario, the goal, and the samples to choose on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from cosim.config.cache import reusing
from cosim.config.error_origin import build_naming_changes
from cosim.config.layers import ImportedModel
from cosim.config.scenario import ScenarioSource, read_scenario
from cosim.errors import InputError, suggest
from cosim.explore.goals import Constraint, lack
from cosim.hardware.kinds import Kinds
from cosim.plugins import load_kinds
from cosim.results.measures import MEASURES
from cosim.training.plan import Plan, make_plan

COSTS = {
    "energy": ("inference.energy_j", "to_target.energy_j"),
    "time": ("inference.latency_s", "to_target.time_s"),
    "area": ("area.total_m2", "area.total_m2"),
}
"""What each goal stands for, on a chip that infers and on one that trains."""
_MOST_HELD_OUT = 2000


@dataclass
class Brief:
    """Making one with `read` raises `InputError` if no chip could be sought."""

    scenario: dict[str, Any]
    """The settings that the user gave, with absolute paths, and with their own parts inline."""
    minimise: str
    max_loss: float
    """The accuracy that may be lost, as a share."""
    constraints: tuple[Constraint, ...]
    plugins: Sequence[Path]
    kinds: Kinds
    trains: bool = False
    tested: int = 0
    """The number of samples in the test set."""
    held_out: dict[str, Any] = field(default_factory=dict)
    """The overrides under which a run sees no test sample."""
    notes: list[str] = field(default_factory=list)
    _read: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def read(
        cls,
        source: ScenarioSource,
        overrides: Mapping[str, Any] | None,
        minimise: str,
        max_loss: float,
        constraints: Sequence[str],
        plugins: Sequence[Path],
    ) -> "Brief":
        if minimise not in COSTS:
            raise InputError(f"minimise cannot be {minimise!r}. {suggest(str(minimise), COSTS)}")
        if not (isinstance(max_loss, int | float) and 0 < max_loss < 100):
            raise InputError(
                f"the loss cannot be {max_loss!r}. Give points, above 0 and below 100."
            )
        limits, kinds = tuple(map(_constraint, constraints)), load_kinds(plugins)
        overrides, written = dict(overrides or {}), read_scenario(source, overrides)
        brief = cls({}, minimise, max_loss / 100, limits, plugins, kinds)
        infers = written.get("network", "onnx") and not written.get("training", "epochs")
        if written.get("netlist") is None:
            overrides["netlist"] = netlist = "inference" if infers else "buildable"
            brief.notes.append(
                f"The scenario names no netlist, so the search starts from {netlist}."
            )
        elif infers and written.get("netlist") != "inference":
            overrides["training.epochs"] = 0  # Such a netlist would otherwise train the model.
        with reusing(brief._read):
            plan = build_naming_changes(partial(make_plan, kinds=kinds), source, overrides)
            brief._check(plan)
        resolved = plan.design.scenario.model_dump(mode="json", exclude_none=True)
        brief.scenario = _given(resolved, read_scenario(source, overrides).data)
        return brief

    def _check(self, plan: Plan) -> None:
        scenario, data, problem = plan.design.scenario, plan.data(), plan.document.problem
        self.trains, self.tested = scenario.training.epochs > 0, len(data.test)
        if plan.design.hardware is None:
            raise InputError(problem(("training", "scheme"), "has no chip. Choose another scheme."))
        if scenario.technology is None:
            fix = "Use the netlist inference or buildable, or give a technology."
            raise InputError(problem(("netlist",), f"has no technology to be built in. {fix}"))
        if data.regression:
            raise InputError(problem(("data",), "has no classes, and so no accuracy to keep."))
        if not (self.trains or isinstance(scenario.network, ImportedModel)):
            fix = "Give a trained model under network.onnx, or some training.epochs."
            raise InputError(
                problem(("network",), f"is not trained, and so has no accuracy. {fix}")
            )
        count = scenario.data.validation or min(math.ceil(len(data.train) / 5), _MOST_HELD_OUT)
        self.held_out = {"data.validation": count, "data.test_on": "validation"}
        self.held_out["data.test_limit"] = count
        aimed = scenario.training.model_copy(update={"target_accuracy": 1.0})
        for own in self.constraints:
            if need := lack(own.column, scenario.model_copy(update={"training": aimed}), data):
                raise InputError(f"the constraint '{own.text}': needs {need}")
            if own.column.startswith(("accuracy.", "regression.")):
                name = MEASURES[own.column].name
                raise InputError(f"the constraint on {name}: is set by the loss. Remove it.")

    @property
    def objective(self) -> str:
        return COSTS[self.minimise][self.trains]

    @property
    def costs(self) -> list[str]:
        return [columns[self.trains] for columns in COSTS.values()]

    def settings(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """Return the scenario with some overrides, unchecked."""
        return dict(read_scenario(self.scenario, overrides).data)

    def plan(self, overrides: Mapping[str, Any]) -> Plan:
        with reusing(self._read):
            return make_plan(self.settings(overrides), None, self.kinds)


def _constraint(text: str) -> Constraint:
    try:
        return Constraint.parse(text)
    except ValueError as error:
        raise InputError(f"constraint: {error}") from None


def _given(resolved: Any, written: Any, key: str = "") -> Any:
    """Return what was written, with each reference to a file as the resolved scenario has it."""
    if key in ("netlist", "part", "path", "test_path", "onnx") and resolved is not None:
        return resolved
    if isinstance(written, dict) and isinstance(resolved, dict):
        return {name: _given(resolved.get(name), own, name) for name, own in written.items()}
    if isinstance(written, list) and key == "layers":
        return [_given(*pair) for pair in zip(resolved, written, strict=True)]
    return written


def seconds_in(minutes: float) -> float:
    if not (isinstance(minutes, int | float) and 0 < minutes < math.inf):
        raise InputError(f"minutes cannot be {minutes!r}. Give a number above 0.")
    return 60.0 * minutes
