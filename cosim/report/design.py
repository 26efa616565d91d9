"""Shows the outcome of a search for a chip: in the terminal, as a page, and in a notebook."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rich.console import RenderableType
from rich.text import Text

from cosim.report.terminal import table
from cosim.results.design import ChipDesign, Decision
from cosim.results.files import REPORT
from cosim.results.measures import MEASURES

_SHOWN = (
    *("inference.energy_j", "inference.latency_s", "inference.ops_per_j", "float_model.error"),
    *("to_target.energy_j", "to_target.time_s", "area.total_m2"),
)


def sentences(design: ChipDesign) -> Iterator[str]:
    measure = MEASURES[design.objective]
    wanted = [
        f"at most {design.max_loss:g} point{'s' * (design.max_loss != 1)} of accuracy lost",
        *design.constraints,
    ]
    request = f"{measure.title.lower()} with {' and '.join(wanted)}"
    if design.is_met:
        yield f"Of {design.runs} runs, this buildable chip has the least {request}."
    else:
        yield f"In {design.runs} runs, no buildable chip had {' and '.join(wanted)}."
        yield "This is the nearest."
    before, after = (own.scores.get(design.objective) for own in (design.start, design.winner))
    if before and after:
        yield f"It has {measure.text(after)}, or {after / before:.2f} times the scenario's own."
    if (test := design.test) is not None:
        listed = ", ".join(f"{accuracy:.1%}" for accuracy in test.accuracies)
        yield f"On the test set, {len(test.seeds)} fresh seeds get {listed}."
        if test.float_accuracy is not None:
            over = " That is over the limit." * (test.loss > design.max_loss)
            yield f"Floats get {test.float_accuracy:.1%}, so it loses {test.loss:.2f} points.{over}"


def figure_rows(design: ChipDesign) -> list[list[str]]:
    runs = {"The scenario": design.start.scores, "The chip": design.winner.scores}
    runs |= {"In its test": design.test.scores} if design.test else {}
    trains = design.quality == "accuracy.test"
    shown = [
        own
        for own in _SHOWN
        if own.startswith(("area", "to_") if trains else ("area", "inf", "flo"))
    ]
    return [
        ["", *runs],
        *(
            [MEASURES[column].title]
            + [
                MEASURES[column].text(own[column]) if column in own else "-"
                for own in runs.values()
            ]
            for column in shown
        ),
    ]


def _values(decision: Decision) -> str:
    others = ", ".join(map(str, dict.fromkeys(decision.by_layer.values())))
    in_layers = f"{others} in {len(decision.by_layer)} of the layers" if others else ""
    return "; ".join(
        filter(None, ["" if decision.value is None else str(decision.value), in_layers])
    )


def summary(design: ChipDesign) -> Iterator[RenderableType]:
    yield Text(f"{design.name}: design", style="bold")
    yield from map(Text, (*sentences(design), *design.limits))
    headings, *rows = figure_rows(design)
    yield from ("", table(headings, rows), "")
    if design.decisions:
        choices = [(own.key, _values(own)) for own in design.decisions]
        yield from (table(["Setting", "Value"], choices, left=2), "")
    yield from map(Text, design.notes)


def _front(design: ChipDesign) -> Any:
    from cosim.report import style
    from cosim.report.page import Plot

    cost, quality = MEASURES[design.objective], MEASURES[design.quality]
    runs = [own for own in design.tried if {cost.column, quality.column} <= own.scores.keys()]
    plot = Plot(style.new_figure(style.PAGE_IN, 3.2), "The cost and the quality of each run")
    axes = plot.figure.add_subplot()
    factor, unit = style.scale(design.winner.scores.get(cost.column, 0), cost.unit)
    for own in runs:
        place = own.scores[cost.column] * factor, 100 * own.scores[quality.column]
        look = ("x", style.RED) if own.reasons else ("o", style.BLUE if own.pareto else style.GREY)
        (mark,) = axes.plot(*place, look[0], color=look[1])
        plot.tip(mark, own.label, *own.reasons)
        for name, named in (("the scenario", design.start), ("the chip", design.winner)):
            if own == named:
                axes.annotate(
                    name, place, (5, 4 if named is design.start else -9), textcoords="offset points"
                )
    front = sorted((o.scores[cost.column], o.scores[quality.column]) for o in runs if o.pareto)
    axes.plot([x * factor for x, _ in front], [100 * y for _, y in front], color=style.BLUE, lw=0.6)
    axes.set(
        xlabel=f"{cost.title} ({unit})", ylabel=f"{quality.title} (%)".replace("Test", "Validation")
    )
    costs = [own.scores[cost.column] for own in runs]
    if costs and max(costs) > 8 * min(costs):
        axes.set_xscale("log")
        style.plain_log(axes.xaxis, max(costs) / min(costs))
    axes.grid()
    return plot


def _values_of(design: ChipDesign) -> dict[str, Any]:
    return {
        "plots": {"front": _front(design)},
        "design": design,
        "sentences": list(sentences(design)),
        "rows": figure_rows(design),
        "choices": [(own.key, _values(own), own.why) for own in design.decisions],
    }


def write_design_report(folder: Path, design: ChipDesign, exports: Sequence[str] = ()) -> Path:
    from cosim.report.page import write_page
    from cosim.report.style import styled

    with styled():
        return write_page(folder / REPORT, "design.html", exports=exports, **_values_of(design))


def fragment(design: ChipDesign) -> str:
    """Return the report's body, for a notebook."""
    from cosim.report.page import filled
    from cosim.report.style import styled

    with styled():
        return filled("design_body.html", **_values_of(design))
