"""The closing summary of a sweep."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from rich.console import RenderableType
from rich.text import Text

from cosim.explore.definition import Sweep
from cosim.explore.points import describe, located, text_of
from cosim.explore.ranking import RankedDesign, competes, is_scored
from cosim.report.sentences import totals_caveat
from cosim.report.terminal import table
from cosim.report.units import area, si
from cosim.results import measures
from cosim.results.measures import MEASURES, NUMBER, Measure

MAX_ROWS = 40
_MOST_REASONS = 8
_FIGURE = re.compile(r"\d[\d,.]*( [a-zA-Z]{1,3}\d?\b|%)?")


def summary(sweep: Sweep, ranking: Sequence[RankedDesign]) -> Iterator[RenderableType]:
    hows = Counter(status.how for ranked in ranking for status in ranked.statuses)
    counts = ", ".join(f"{count:,} {how}" for how, count in hows.items())
    yield Text(f"{sweep.name}: {hows.total():,} points ({counts or 'none run'})", style="bold")
    shown = [ranked for ranked in ranking if ranked.finished]
    if len(shown) > MAX_ROWS:
        shown = [ranked for ranked in shown if ranked.pareto][:MAX_ROWS]
    wanted = [*sweep.objectives, *(constraint.column for constraint in sweep.constraints)]
    means = [ranked.means for ranked in shown]
    columns = [MEASURES[column] for column in measures.shown(means, wanted)]
    if shown:
        headings = [key.removeprefix("hardware.").replace(".", ".\n") for key in sweep.keys]
        rows = (
            [
                *(f"{text_of(value):.40}" for value in ranked.candidate.settings.values()),
                *(_figure(measure, ranked) for measure in columns),
                _verdict(sweep, ranked),
            ]
            for ranked in shown
        )
        names = [measure.name.replace("_", "\n").capitalize() for measure in columns]
        yield from ("", table([*headings, *names, ""], rows, left=len(headings)), "")
    yield from map(Text, (*totals_caveat(means, wanted), *_sentences(sweep, ranking, len(shown))))


def complaints(ranking: Sequence[RankedDesign]) -> Iterator[str]:
    """Yield each different warning and error, with the first design that it concerns."""
    found: dict[str, list[RankedDesign]] = {}
    for ranked in ranking:
        lines = [f"Warning: {warning}" for status in ranked.statuses for warning in status.warnings]
        lines += [f"Error: {status.error}" for status in ranked.statuses if status.error]
        if ranked.candidate.problem:
            lines.append(f"Skipped: {ranked.candidate.problem}")
        for line in dict.fromkeys(lines):
            found.setdefault(line, []).append(ranked)
    ordered = sorted(found, key=lambda line: not line.startswith("Error"))
    for line in ordered[:MAX_ROWS]:
        yield located(line, [describe(ranked.candidate.settings) for ranked in found[line]])
    if len(ordered) > MAX_ROWS:
        yield f"{len(ordered) - MAX_ROWS:,} more are in points.csv and each point's result.json."


def _figure(measure: Measure, ranked: RankedDesign) -> str:
    mean, spread = ranked.means.get(measure.column), ranked.spreads.get(measure.column)
    if mean is None:
        return "-"
    if measure.unit == NUMBER:
        return f"{mean:.4g}" if spread is None else f"{mean:.4g} ±{spread:.2g}"
    if not measure.unit:
        return f"{mean:.1%}" if spread is None else f"{100 * mean:.1f} ±{100 * spread:.1f}%"
    if not ranked.candidate.has_costs:
        return "-"
    return area(mean) if measure.unit == "m2" else si(mean, measure.unit)


def _verdict(sweep: Sweep, ranked: RankedDesign) -> str:
    if not ranked.is_whole:
        return "incomplete"
    if not competes(sweep, ranked.candidate):
        return "reference"
    if not is_scored(sweep, ranked.means):
        return "missed target"
    if missed := [own for own in sweep.constraints if not own.holds(ranked.means)]:
        return f"infeasible: {', '.join(MEASURES[own.column].name for own in missed)}"
    return "Pareto" if ranked.pareto else ""


def _rejections(ranking: Sequence[RankedDesign]) -> Iterator[str]:
    """Yield each kind of reason, with the figures of the first design that it rejects."""
    kinds: dict[str, dict[int, str]] = {}
    for number, ranked in enumerate(ranking):
        for reason in ranked.reasons if ranked.is_whole else ():
            kinds.setdefault(_FIGURE.sub("", reason), {}).setdefault(number, reason)
    for alike in sorted(kinds.values(), key=len, reverse=True)[:_MOST_REASONS]:
        designs = [describe(ranking[number].candidate.settings) for number in alike]
        yield f"Rejected: {located(next(iter(alike.values())), designs)}"
    if len(kinds) > _MOST_REASONS:
        yield "summary.csv has every design's reason."


def _sentences(sweep: Sweep, ranking: Sequence[RankedDesign], shown: int) -> Iterator[str]:
    if any(ranked.spreads for ranked in ranking):
        yield "Figures are means over the seeds, and ± is the standard deviation."
    if shown < sum(1 for ranked in ranking if ranked.finished):
        yield "Only the Pareto front is shown. summary.csv has every design."
    yield from _rejections(ranking)
    front = [ranked for ranked in ranking if ranked.pareto]
    limits = " and ".join(constraint.text for constraint in sweep.constraints)
    if limits and not any(
        ranked.feasible and competes(sweep, ranked.candidate) for ranked in ranking
    ):
        yield f"No design has {limits}."
    elif front and len(sweep.objectives) == 1:
        ((column, direction),) = sweep.objectives.items()
        goal = f"{'Least' if direction == 'min' else 'Greatest'} {MEASURES[column].name}"
        yield f"{goal}{limits and f' with {limits}'}: {describe(front[0].candidate.settings)}."
