"""Diagnoses a scenario from start to finish: its run, its errors, and the remedies."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cosim.chip.chip import SimulatedChip
from cosim.config.cache import reusing
from cosim.config.error_origin import build_naming_changes
from cosim.config.scenario import ScenarioSource
from cosim.diagnosis.attribution import FloatModel, squared_errors
from cosim.diagnosis.float_network import FloatNetwork
from cosim.diagnosis.learning import LearningWatch
from cosim.diagnosis.remedies import Change, changes
from cosim.errors import InputError, RunError
from cosim.hardware.kinds import Kinds
from cosim.physics.types import Floats
from cosim.results import ownership
from cosim.results.diagnosis import (
    CAUSES,
    LEARNING_CAUSES,
    Cause,
    Diagnosis,
    Outcome,
    Remedy,
    Split,
)
from cosim.results.files import DESIGN, DIAGNOSIS, REPORT, RESULT, SWEEP, write_whole
from cosim.results.folder import hold_folder, refuse_holding
from cosim.results.quality import telling
from cosim.training.calibration import spread
from cosim.training.experiment import Experiment
from cosim.training.plan import Plan, make_plan

REMEDIES = 3
_WORTH_A_REMEDY = 0.1
_HELPS = 0.98
"""A remedy helps if it brings the error, or the loss of a training, below this share."""
_SPLIT_WORK, _TEST_WORK = 6e10, 1.3e10
"""The multiply-adds that are spent on following one cause through all layers, and on one test."""
_SAMPLES, _LEAST_TESTED = (4, 256), 50

Progress = Callable[[str], None]


def split_outputs(
    chip: SimulatedChip, model: FloatModel, on_chip: Floats, progress: Progress, **facts: Any
) -> Diagnosis:
    """Return the split of a model's errors. `on_chip` are its outputs with every cause on."""
    hardware = chip.hardware
    squares: dict[tuple[int, Cause], float] = {}
    names = [layer.name for layer in hardware.layers[: hardware.network_layers]]
    for layer, name in enumerate(names):
        progress(f"Measuring the errors of {name} ({layer + 1}/{len(names)})")
        squares |= {(layer, c): own for c, own in squared_errors(chip, model, layer).items()}
    floats, total = model.outputs(-1, float), sum(squares.values())
    together, size = (float(np.square(own).sum()) for own in (on_chip - floats, floats))
    if not math.isfinite(total + together + size):
        raise RunError("the network's outputs are not finite, so their error cannot be split.")
    return Diagnosis.of(
        {source: own / total for source, own in squares.items() if own},
        names,
        CAUSES,
        error=math.sqrt(together / (size or 1)),
        explained=total / together if together and total else None,
        **facts,
    )


class Examination:
    """A scenario that has been checked. Making one raises `InputError` if it has no diagnosis."""

    def __init__(
        self, scenario: ScenarioSource, overrides: Mapping[str, Any] | None, kinds: Kinds
    ) -> None:
        self._scenario, self._overrides, self._kinds = scenario, dict(overrides or {}), kinds
        self._read: dict[Any, Any] = {}
        self.plan = plan = self._planned({})
        design = plan.design
        if design.hardware is None:
            message = "simulates no hardware, so nothing is lost to it. Choose another scheme."
            raise InputError(plan.document.problem(("training", "scheme"), message))
        self._multiply_adds = design.network.multiply_adds_without(())
        self._limit = max(round(_TEST_WORK / self._multiply_adds, -1), _LEAST_TESTED)
        if design.scenario.data.test_limit is None and self._limit < len(plan.data().test):
            self._overrides["data.test_limit"] = int(self._limit)
            self.plan = self._planned({})

    def _planned(self, changed: Mapping[str, Any]) -> Plan:
        """A key may be set twice, since spaces in it are ignored."""
        overrides = self._overrides | {f"{key} ": value for key, value in changed.items()}
        with reusing(self._read):
            build = partial(make_plan, kinds=self._kinds)
            return build_naming_changes(build, self._scenario, overrides)

    def run(self, remedies: int = REMEDIES, progress: Progress = lambda _: None) -> Diagnosis:
        progress("Running the scenario")
        design, data = self.plan.design, self.plan.data()
        experiment = Experiment(design, data)
        chip = experiment.engine
        assert isinstance(chip, SimulatedChip)
        watch = (
            LearningWatch(chip, experiment.training, experiment.steps) if experiment.steps else None
        )
        result = experiment.run()
        chip.executor.listener = None
        layers = chip.hardware.network_layers
        count = int(np.clip(_SPLIT_WORK / (self._multiply_adds * layers), *_SAMPLES))
        samples = spread(data.validation or data.test, count)
        with experiment.calibrated_for_test(), np.errstate(all="ignore"):
            on_chip = telling(experiment.learner.evaluate(samples).logits, experiment.training.loss)
            diagnosis = split_outputs(
                chip,
                FloatNetwork(experiment, chip, samples),
                on_chip,
                progress,
                name=result.name,
                samples=len(samples),
                float_accuracy=result.float_model and result.float_model.accuracy,
                tested=len(data.test),
                outcome=Outcome.of(result),
            )
        if watch is not None:
            diagnosis = _with_learning(diagnosis, watch)
        tried = tuple(self._remedies(diagnosis, remedies, progress))
        return diagnosis.model_copy(update={"remedies": tried})

    def _remedies(self, diagnosis: Diagnosis, count: int, progress: Progress) -> Iterator[Remedy]:
        """If a change does not help, the next is tried, but only once in a diagnosis."""
        before, spare = diagnosis.outcome, 1
        assert before is not None
        for split, cause in _chief_causes(diagnosis)[:count]:
            for change, plan in self._accepted(split, cause):
                progress(f"Trying {change.text}, against {cause}")
                if remedy := self._tried(cause, change, plan, before):
                    yield remedy
                if (remedy and remedy.helps) or not spare:
                    break
                spare -= 1

    def _tried(self, cause: Cause, change: Change, plan: Plan, before: Outcome) -> Remedy | None:
        try:
            outcome = Outcome.of(Experiment(plan.design, plan.data()).run())
        except RunError:  # It diverged.
            return None
        return Remedy(
            cause=cause.name,
            part=cause.part,
            layers=change.layers,
            change=change.text,
            overrides=change.overrides,
            helps=_is_better(outcome, before),
            outcome=outcome,
            uncosted=tuple(sorted({*plan.design.uncosted} - {*self.plan.design.uncosted})),
        )

    def _accepted(self, split: Split, cause: Cause) -> Iterator[tuple[Change, Plan]]:
        for forms in changes(self.plan.design, split, cause):
            for change in forms:
                try:
                    plan = self._planned(change.overrides)
                except InputError:
                    continue
                yield change, plan
                break


def _chief_causes(diagnosis: Diagnosis) -> list[tuple[Split, Cause]]:
    """After training, a cause in the outputs counts only by how large their error is."""
    learning = diagnosis.learning
    weighed = [(learning, 1.0), (diagnosis, diagnosis.error)] if learning else [(diagnosis, 1.0)]
    ranked = [(own * by, split, cause) for split, by in weighed for cause, own in split.by_part()]
    ranked.sort(key=lambda item: -item[0])
    chief = [item for item in ranked if item[0] >= _WORTH_A_REMEDY] or ranked[:1]
    return [(split, cause) for _, split, cause in chief]


def _with_learning(diagnosis: Diagnosis, watch: LearningWatch) -> Diagnosis:
    shares = {source: own / len(diagnosis.layers) for source, own in watch.shares().items()}
    notes = ["The chip has learned its weights, so its outputs are compared with theirs in floats."]
    if not watch.sees_rounding:
        notes.append(
            "This scheme has no rule for the change that a gradient should make. So only the "
            "pulses that it gives the weights are followed, and not what it loses before them."
        )
    learning = Split.of(shares, diagnosis.layers, LEARNING_CAUSES)
    return diagnosis.model_copy(update={"learning": learning, "notes": tuple(notes)})


def _is_better(outcome: Outcome, before: Outcome) -> bool:
    if outcome.error is not None and before.error is not None:
        return outcome.error < _HELPS * before.error
    if outcome.accuracy is not None and before.accuracy is not None:
        return outcome.accuracy > before.accuracy
    return (outcome.loss or 0) < _HELPS * (before.loss or 0)


def diagnose_into(folder: Path, overwrite: bool, find: Callable[[], Diagnosis]) -> Diagnosis:
    """Claim a folder, make a diagnosis, and write it there with its report."""
    from cosim.report.diagnosis import write_diagnosis_report

    def claim() -> None:
        refuse_holding(folder, RESULT, SWEEP, DESIGN)
        files = {folder / DIAGNOSIS: ownership.DIAGNOSIS, folder / REPORT: ownership.REPORT}
        ownership.claim(files, overwrite=overwrite)

    with hold_folder(folder, claim):
        diagnosis = find()
        claim()
        write_whole(folder / DIAGNOSIS, (diagnosis.model_dump_json(indent=2) + "\n").encode())
        write_diagnosis_report(folder, diagnosis)
    return diagnosis
