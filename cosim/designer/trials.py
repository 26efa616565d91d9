"""Runs designs on a sweep's workers, keeps their results, and judges them against the request."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median
from typing import Any

from cosim.designer.brief import Brief
from cosim.designer.choices import Choices
from cosim.errors import InputError
from cosim.explore.goals import Constraint, Scores
from cosim.explore.inputs import Inputs, attachments_of, code_digest
from cosim.explore.points import Point, installed_digest
from cosim.explore.replay import training_key
from cosim.explore.runner import POINTS, PointStatus, Runner, Workers
from cosim.integers import ceil_div
from cosim.results.files import load_result
from cosim.results.model import Result

ERROR, ACCURACY = "float_model.error", "accuracy.test"
_OTHER_COSTS = 0.02
"""The weight of each cost that is not minimised, so that none soars for a trifling gain."""
_MENDING = 4
"""The search assumes that halving a chip's error multiplies its cost by 2 to this power.

If noise were the only error, the power would be 2.
"""


@dataclass(frozen=True)
class Request:
    """A design to run."""

    label: str
    choices: Choices
    overrides: Mapping[str, Any] = field(default_factory=dict)
    """Changes that are no part of the chip, such as the samples or the seed."""
    is_candidate: bool = True
    """Whether it is the chip as it would be built, so that it may win."""


@dataclass(frozen=True)
class Trial:
    request: Request
    key: str
    result: Result | None
    scores: Scores
    error: str | None = None

    @property
    def wall_s(self) -> float:
        return self.result.host.wall_s if self.result else 0.0

    @property
    def problems(self) -> tuple[str, ...]:
        return self.result.buildable.problems if self.result else (str(self.error),)


class Bench:
    """Holds the time budget, of so many `seconds`, and tells `progress` of each run."""

    def __init__(
        self,
        brief: Brief,
        folder: Path,
        workers: Workers,
        seconds: float,
        progress: Callable[[str], None],
    ) -> None:
        self.brief, self.folder, self._progress = brief, folder, progress
        self.runner = Runner(folder, workers, self._note)
        self._began_s, self.seconds = time.monotonic(), seconds
        self.plan = plan = brief.plan(brief.held_out)
        self.layers = len(plan.design.on_chip)
        plan.data()  # A published set is downloaded once, and not by each worker.
        self._inputs = Inputs(
            {},
            tuple(attachments_of(brief.scenario, brief.plugins)),
            code_digest(),
            installed_digest(plan.design),
        )
        self.common = dict(brief.held_out)
        """The overrides of every run on validation samples."""
        self.split_samples = 0
        self.limits: list[Constraint] = list(brief.constraints)
        self.trials: dict[str, Trial] = {}
        """The candidates that were run on the usual samples, by their keys."""
        self.stage, self.reserved_s = "Running the scenario", 0.0
        """What is being done, and the time that is kept for the last runs."""
        self._wave_s = 0.0
        """How long the workers last took, for one run each."""
        self.was_cut_short = False

    def _note(self, point: Point, status: PointStatus) -> None:
        minutes = max(self.left_s, 0) / 60
        self._progress(f"{self.stage}: {len(self.runner.statuses)} runs, {minutes:.0f} min left")

    @property
    def left_s(self) -> float:
        return self.seconds - (time.monotonic() - self._began_s)

    @property
    def room(self) -> int:
        """How many more runs fit in the time that is not reserved."""
        run_s = median(own.wall_s for own in self.trials.values()) if self.trials else 1.0
        return max(int((self.left_s - self.reserved_s) / (self._wave_s or run_s)), 0) * self.slots

    @property
    def slots(self) -> int:
        return max(self.runner.workers.slots, 1)

    def overrides(self, choices: Choices) -> dict[str, Any]:
        return choices.overrides(self.brief.scenario, self.layers)

    def point(self, request: Request) -> Point:
        """Only a training is checked here, to find what it can share. A worker checks the rest."""
        overrides, shared = self.overrides(request.choices) | self.common, None
        overrides |= request.overrides
        if self.brief.trains:
            shared = training_key(self.brief.plan(overrides).design)
        scenario = {"seed": 0} | self.brief.settings(overrides)
        split = 0 if "seed" in request.overrides else self.split_samples
        return Point(replace(self._inputs, scenario=scenario, split_samples=split), shared)

    def run(self, requests: Iterable[Request]) -> list[Trial]:
        """Run all of the requests, whatever the time."""
        points: list[tuple[Request, Point | str]] = []
        for request in requests:
            try:
                points.append((request, self.point(request)))
            except InputError as error:
                points.append((request, str(error)))
        statuses, began_s = self.runner.statuses, time.monotonic()
        known = len(statuses)
        self.runner.run(point for _, point in points if isinstance(point, Point))
        made = sum(own.how in ("trained", "replayed") for own in [*statuses.values()][known:])
        if made and known:  # The first run also waits for a worker to start, and to compile.
            self._wave_s = (time.monotonic() - began_s) / ceil_div(made, self.slots)
        return [
            self.kept(request, point)
            if isinstance(point, Point)
            else Trial(request, "", None, {}, point)
            for request, point in points
        ]

    def run_in_time(self, requests: Sequence[Request], spare: int = 0) -> list[Trial]:
        """Run the first requests, for as long as there is time for them and for `spare` more."""
        trials: list[Trial] = []
        while (room := self.room - spare) > 0 and len(trials) < len(requests):
            trials += self.run(requests[len(trials) : len(trials) + room])
        self.was_cut_short |= len(trials) < len(requests)
        return trials

    def kept(self, request: Request, point: Point) -> Trial:
        """Return the trial of a point that has been run."""
        status = self.runner.statuses[point.key]
        result = None if status.error else load_result(self.folder / POINTS / point.key)
        trial = Trial(request, point.key, result, status.scores, status.error)
        if result is not None and request.is_candidate and not request.overrides:
            self.trials.setdefault(point.key, trial)
        return trial

    def misses(self, trial: Trial) -> list[tuple[str, float]]:
        """Return each way in which a trial fails the request, with how badly it does."""
        found = [(problem, 1.0) for problem in trial.problems]
        if trial.result is None:
            return [(reason, math.inf) for reason, _ in found]
        if self.brief.trains and trial.result.to_target is None:
            best = max(epoch.accuracy.test for epoch in trial.result.epochs if epoch.accuracy)
            target = self.common["training.target_accuracy"]
            found.append((f"It reached {best:.1%}, and not {target:.1%}.", 1 - best / target))
        for limit in self.limits:
            if limit.column in trial.scores and not limit.holds(trial.scores):
                found.append((limit.miss(trial.scores), limit.violation(trial.scores)))
        return found

    def weights(self) -> dict[str, float]:
        """Return what a change by the same share is worth in each cost."""
        return dict.fromkeys(self.brief.costs, _OTHER_COSTS) | {self.brief.objective: 1.0}

    def rank(self, trial: Trial) -> tuple[float, float]:
        """Return a key by which the best trial is the least."""
        costs = ((trial.scores.get(name), weight) for name, weight in self.weights().items())
        cost = sum(weight * math.log(value) if value else math.inf for value, weight in costs)
        return sum(size for _, size in self.misses(trial)), cost

    @property
    def best(self) -> Trial:
        return min(self.trials.values(), key=self.rank)

    @property
    def most_promising(self) -> Trial:
        """The trial that would be the best, once its error had been brought within the budget."""
        budget = next((limit for limit in reversed(self.limits) if limit.column == ERROR), None)

        def mended(trial: Trial) -> tuple[float, float]:
            missed, cost = self.rank(trial)
            if budget is None or ERROR not in trial.scores or budget.holds(trial.scores):
                return missed, cost
            excess = math.log(trial.scores[ERROR] / budget.bound)
            return missed - budget.violation(trial.scores), cost + _MENDING * excess

        return min(self.trials.values(), key=mended)
