"""Each design's mean and spread over its seeds, and its place on the Pareto front."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import mean, stdev

from cosim.explore.definition import Sweep
from cosim.explore.goals import Scores, pareto_front
from cosim.explore.points import SweptDesign
from cosim.explore.runner import PointStatus
from cosim.results.measures import MEASURES


@dataclass(frozen=True)
class RankedDesign:
    candidate: SweptDesign
    statuses: tuple[PointStatus, ...]
    """The status of each of its points."""
    means: Scores
    spreads: Scores
    """Sample standard deviations. There are none for a single seed."""
    feasible: bool
    """Whether every seed finished, and the means meet the constraints."""
    reasons: tuple[str, ...] = ()
    """Why it is not feasible, in sentences."""
    pareto: bool = False

    @property
    def finished(self) -> int:
        return sum(status.error is None for status in self.statuses)

    @property
    def is_whole(self) -> bool:
        return 0 < self.finished == len(self.statuses)


def summarise_design(
    sweep: Sweep, candidate: SweptDesign, statuses: Mapping[str, PointStatus]
) -> RankedDesign:
    own = tuple(statuses[point.key] for point in candidate.points)
    runs = [status.scores for status in own if status.error is None]
    common = (column for column in MEASURES if runs and all(column in run for run in runs))
    columns = {column: [run[column] for run in runs] for column in common}
    means = {column: mean(values) for column, values in columns.items()}
    spreads = {column: stdev(values) for column, values in columns.items() if values[1:]}
    reasons = tuple(dict.fromkeys(_reasons(sweep, candidate, own, means)))
    return RankedDesign(candidate, own, means, spreads, not reasons, reasons)


def _reasons(
    sweep: Sweep, candidate: SweptDesign, statuses: Sequence[PointStatus], means: Scores
) -> Iterator[str]:
    if candidate.problem is not None:
        yield " ".join(candidate.problem.split())
    yield from (f"A run failed: {status.error}" for status in statuses if status.error)
    if not means:
        return
    for column in (column for column in _judged(sweep) if column not in means):
        if column.startswith("to_target."):
            yield "It did not reach training.target_accuracy."
        else:
            yield f"It has no {MEASURES[column].name}."
    for constraint in sweep.constraints:
        if constraint.column in means and not constraint.holds(means):
            if constraint.column == "buildable.ok":
                yield from next(status.unbuildable for status in statuses if status.unbuildable)
            else:
                yield constraint.miss(means)


def _judged(sweep: Sweep) -> list[str]:
    return [*sweep.objectives, *(constraint.column for constraint in sweep.constraints)]


def is_scored(sweep: Sweep, means: Scores) -> bool:
    """Return whether a design has all that it is judged by. One that misses its target does not."""
    return bool(means) and all(column in means for column in _judged(sweep))


def competes(sweep: Sweep, candidate: SweptDesign) -> bool:
    """Return whether a design can be on the front. The free `software` scheme has no costs."""
    return candidate.has_costs or not any(MEASURES[column].is_cost for column in _judged(sweep))


def rank(
    sweep: Sweep, candidates: Sequence[SweptDesign], statuses: Mapping[str, PointStatus]
) -> list[RankedDesign]:
    ranking = [summarise_design(sweep, candidate, statuses) for candidate in candidates]
    rivals = [
        n
        for n, ranked in enumerate(ranking)
        if ranked.feasible and competes(sweep, ranked.candidate)
    ]
    front = pareto_front([ranking[n].means for n in rivals], sweep.objectives)
    for n, is_on_front in zip(rivals, front, strict=True):
        ranking[n] = replace(ranking[n], pareto=is_on_front)
    return ranking
