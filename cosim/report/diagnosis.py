"""Shows a diagnosis: in the terminal, as a page with a heat map, and in a notebook."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import RenderableType
from rich.text import Text

from cosim.report.terminal import table
from cosim.report.units import area, percent, si
from cosim.results.diagnosis import Cause, Diagnosis, Outcome, Split
from cosim.results.files import REPORT

_MOST_SOURCES = 8
_ADDS_UP = 0.5, 2.0
"""Causes whose errors add up to a share outside these limits act on each other."""


def sentences(diagnosis: Diagnosis) -> Iterator[str]:
    outcome, floats = diagnosis.outcome, diagnosis.float_accuracy
    if outcome is not None and outcome.accuracy is not None:
        beside = "" if floats is None else f", and the model in floats {floats:.1%}"
        yield f"The chip gets {outcome.accuracy:.1%} of {diagnosis.tested:,} samples right{beside}."
    yield (
        f"Its outputs are off by {diagnosis.error:.1%} of their size, on {diagnosis.samples:,} "
        "samples."
    )
    if diagnosis.sources:
        (cause, share), layer = diagnosis.by_part()[0], diagnosis.by_layer[0]
        yield (
            f"The largest cause is {cause}, with {share:.0%} of the squared error. The layer with "
            f"the most is {layer.name}, with {layer.share:.0%}."
        )
    if (explained := diagnosis.explained) is not None:
        yield f"The causes, each alone, add up to {explained:.0%} of their squared error together."
        if not _ADDS_UP[0] < explained < _ADDS_UP[1]:
            yield "So they act on each other, and the shares are only a guide."
    if diagnosis.learning is not None and diagnosis.learning.sources:
        cause, share = diagnosis.learning.by_part()[0]
        yield f"Learning loses most to {cause}, which takes back {share:.0%} of the descent."
    yield from diagnosis.notes


def remedy_rows(diagnosis: Diagnosis) -> list[list[str]]:
    """Return the headings and rows of the chip as it is and with each remedy, or else nothing."""
    if (before := diagnosis.outcome) is None or not diagnosis.remedies:
        return []
    score = "Loss" if before.error is None else "Error"
    rows = [["Change", "Against", "Accuracy", score, "Time", "Energy", "Area", ""]]
    rows.append(["None", "", *_figures(before), _verdict(before, True)])
    for remedy in diagnosis.remedies:
        where = f" in {', '.join(remedy.layers)}" if remedy.layers else ""
        named = remedy.change + where, str(Cause(remedy.cause, remedy.part))
        rows.append([*named, *_figures(remedy.outcome), _verdict(remedy.outcome, remedy.helps)])
    return rows


def _figures(outcome: Outcome) -> list[str]:
    accuracy = "-" if outcome.accuracy is None else f"{outcome.accuracy:.1%}"
    score = f"{outcome.loss or 0:.3g}" if outcome.error is None else f"{outcome.error:.1%}"
    costs = si(outcome.time_s, "s"), si(outcome.energy_j, "J"), area(outcome.area_m2)
    return [accuracy, score, *costs]


def _verdict(outcome: Outcome, helps: bool) -> str:
    return ", ".join(["no help"] * (not helps) + ["unbuildable"] * (outcome.buildable is False))


def _splits(diagnosis: Diagnosis) -> dict[str, Split]:
    splits = {"Squared error": diagnosis, "Descent lost": diagnosis.learning}
    return {title: split for title, split in splits.items() if split and split.sources}


def _cause_rows(title: str, split: Split) -> list[list[str]]:
    rows = [["Cause", "Most of it in", title]]
    for cause, share in split.by_part()[:_MOST_SOURCES]:
        chief = next(own for own in split.sources if (own.cause, own.part) == cause)
        rows.append([str(cause), f"{chief.layer} ({chief.share / share:.0%})", percent(share)])
    return rows


def summary(diagnosis: Diagnosis) -> Iterator[RenderableType]:
    yield Text(f"{diagnosis.name}: diagnosis", style="bold")
    yield from map(Text, sentences(diagnosis))
    tables = [_cause_rows(*item) for item in _splits(diagnosis).items()]
    for headings, *rows in filter(None, (*tables, remedy_rows(diagnosis))):
        yield from ("", table(headings, rows, left=2))
    yield from map(Text, (*remedy_notes(diagnosis), ""))


def remedy_notes(diagnosis: Diagnosis) -> Iterator[str]:
    if diagnosis.remedies:
        costs = "all training" if diagnosis.learning else "one sample"
        yield f"Each row is a whole run on the same samples. Its costs are those of {costs}."
    for remedy in diagnosis.remedies:
        yield from (f"Not costed with {remedy.change}: {own}" for own in remedy.uncosted)


def heat_map(title: str, split: Split) -> Any:
    """Draw the shares of layers against causes. Call it inside `styled()`."""
    from cosim.report import style
    from cosim.report.page import Plot

    causes, layers = [cause for cause, _ in split.by_part()], split.layers
    shares = np.zeros((len(layers), len(causes)))
    for own in split.sources:
        shares[layers.index(own.layer), causes.index(Cause(own.cause, own.part))] = own.share
    figure = style.new_figure(style.PAGE_IN, 0.9 + 0.17 * max(len(layers), 4))
    axes = figure.add_subplot()
    axes.pcolormesh(shares, cmap="Blues", vmin=0, edgecolors="white", linewidth=0.5)
    for (row, col), share in np.ndenumerate(shares):
        if share >= 0.005:
            ink = "white" if share > 0.6 * shares.max() else style.INK
            axes.text(
                col + 0.5, row + 0.5, f"{share:.0%}", ha="center", va="center", color=ink, size=7
            )
    names = [
        f"{own.name}\n{own.part}\n{total:.0%}"
        for own, total in zip(causes, shares.sum(0), strict=True)
    ]
    axes.set_xticks(np.arange(len(causes)) + 0.5, [name.replace("\n\n", "\n") for name in names])
    totals = zip(layers, shares.sum(1), strict=True)
    axes.set_yticks(np.arange(len(layers)) + 0.5, [f"{style.label(n)}  {t:.0%}" for n, t in totals])
    axes.invert_yaxis()
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    return Plot(figure, f"{title}, by layer and cause")


def _values(diagnosis: Diagnosis) -> dict[str, Any]:
    splits = _splits(diagnosis)
    return {
        "plots": {
            name.lower().replace(" ", "-"): heat_map(name, own) for name, own in splits.items()
        },
        "titles": list(splits),
        "diagnosis": diagnosis,
        "sentences": list(sentences(diagnosis)),
        "remedy_notes": list(remedy_notes(diagnosis)),
        "remedies": remedy_rows(diagnosis),
    }


def write_diagnosis_report(folder: Path, diagnosis: Diagnosis, exports: Sequence[str] = ()) -> Path:
    from cosim.report.page import write_page
    from cosim.report.style import styled

    with styled():
        return write_page(folder / REPORT, "diagnosis.html", exports=exports, **_values(diagnosis))


def fragment(diagnosis: Diagnosis) -> str:
    """Return the report's body, for a notebook."""
    from cosim.report.page import filled
    from cosim.report.style import styled

    with styled():
        return filled("diagnosis_body.html", **_values(diagnosis))
