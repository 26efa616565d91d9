"""Draws a sweep's Pareto plots for print, and prepares the page's interactive ones."""

from collections.abc import Iterable, Sequence
from importlib.resources import files
from itertools import combinations
from math import dist
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cosim.integers import ceil_div
from cosim.report import style
from cosim.report.designs import (
    DOMINATED,
    FRONT,
    INFEASIBLE,
    REFERENCE,
    UNRANKED,
    DesignSummary,
    SweepIndex,
    columns_of,
)
from cosim.report.page import Plot
from cosim.report.style import PAGE_IN, new_figure, plain_log, scale
from cosim.report.units import measure
from cosim.results.measures import MEASURES, NUMBER, SHARE, TOTALS, only_infer

LOG_FROM = 20
"""An axis whose values span this ratio is logarithmic."""

_MOST_PANELS, _ACROSS = 6, 3
_ALL_NUMBERED, _MOST_NUMBERED = 30, 60
_NUDGES = [(x, y) for y in (3, -8, 10, -15) for x in (4, -4)]
"""The offsets at which a number may stand, in points from its mark, the best first."""

_MOST_TICKED = 12
"""A key with more values than this, all of them numbers, is filtered by a range."""


class Mark(NamedTuple):
    """The look of a design's mark.

    `marker` is its shape for matplotlib, and `symbol` for plotly.
    """

    colour: str
    marker: str
    symbol: str


MARKS = {
    FRONT: Mark(style.BLUE, "o", "circle"),
    DOMINATED: Mark(style.GREY, ".", "circle-open"),
    INFEASIBLE: Mark(style.RED, "x", "x"),
    REFERENCE: Mark(style.GREEN, "d", "diamond"),
    UNRANKED: Mark(style.GREY, "+", "cross"),
}


def pairs_of(designs: Sequence[DesignSummary], objectives: Sequence[str]) -> list[tuple[str, str]]:
    """Pair the objectives as x and y. A lone objective stands against the headline figures."""
    columns = [column for column in MEASURES if column in objectives]
    if len(columns) < 2:
        columns = columns_of(designs, objectives)
    columns = _measured(columns, designs)
    pairs = [(x, y) for y, x in combinations(columns, 2) if x in objectives or y in objectives]
    return pairs[:_MOST_PANELS]


def _measured(columns: Iterable[str], designs: Sequence[DesignSummary]) -> list[str]:
    return [column for column in columns if any(design.has(column) for design in designs)]


def _framing(designs: Sequence[DesignSummary]) -> Sequence[DesignSummary]:
    """Return the designs that set the axes' limits: the feasible ones, if there are any."""
    return [design for design in designs if design.feasible] or designs


def _axis_unit(column: str, designs: Sequence[DesignSummary]) -> tuple[float, str]:
    """Return the factor of a measure's values on an axis, and its unit there."""
    unit = MEASURES[column].unit
    if unit in (SHARE, NUMBER):
        return (100, "%") if unit == SHARE else (1, "")
    return scale(max((design.means[column] for design in designs), default=0), unit)


def _axis_title(column: str, *remarks: str) -> str:
    said = ", ".join(filter(None, remarks))
    return f"{MEASURES[column].title} ({said})".removesuffix(" ()")


def pareto(designs: Sequence[DesignSummary], pairs: Sequence[tuple[str, str]]) -> Plot:
    """Draw a panel for each pair of measures, in which marks bear their designs' numbers."""
    across = min(len(pairs), _ACROSS)
    down = ceil_div(len(pairs), across)
    height_in = 0.25 + down * (2.2 if across == _ACROSS else 3.0)
    plot = Plot(new_figure(PAGE_IN, height_in), "The designs, for each pair of objectives")
    placed = [
        _panel(plot.figure.add_subplot(down, across, index + 1), designs, x, y)
        for index, (x, y) in enumerate(pairs)
    ]
    standings = {design.standing for points in placed for design, _, _ in points}
    used = {name: mark for name, mark in MARKS.items() if name in standings}
    marks = [Line2D([], [], ls="", color=mark.colour, marker=mark.marker) for mark in used.values()]
    plot.figure.legend(marks, [*used], loc="outside upper right", ncols=max(len(used), 1))
    plot.figure.draw_without_rendering()
    plot.figure.set_layout_engine("none")
    for axes, points in zip(plot.figure.axes, placed, strict=True):
        _number(axes, points)
    return plot


def _panel(
    axes: Axes, designs: Sequence[DesignSummary], x: str, y: str
) -> list[tuple[DesignSummary, float, float]]:
    """Draw one panel, and return the designs that lie within its axes, with their positions."""
    shown = [design for design in designs if design.has(x) and design.has(y)]
    inner = _framing(shown)
    to_x, to_y = _axis(axes, "x", x, inner), _axis(axes, "y", y, inner)

    def draw(some: Sequence[DesignSummary]) -> None:
        for name, mark in reversed(MARKS.items()):
            alike = [design for design in some if design.standing == name]
            axes.errorbar(
                [design.means[x] * to_x for design in alike],
                [design.means[y] * to_y for design in alike],
                [design.spreads.get(y, 0) * to_y for design in alike],
                [design.spreads.get(x, 0) * to_x for design in alike],
                mark.marker,
                color=mark.colour,
                markersize=4.5,
                ecolor=style.GREY,
                elinewidth=0.5,
            )

    draw(inner)
    axes.margins(0.15)
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    axes.set_autoscale_on(False)
    if inner is not shown:
        draw([design for design in shown if not design.feasible])
    points = [(design, design.means[x] * to_x, design.means[y] * to_y) for design in shown]
    within = [point for point in points if left <= point[1] <= right and low <= point[2] <= high]
    if outside := len(points) - len(within):
        axes.set_title(f"{outside} outside the axes", loc="right", size=6.5, weight="normal")
    axes.grid()
    return within


def _axis(axes: Axes, which: str, column: str, designs: Sequence[DesignSummary]) -> float:
    """Name and scale one axis, and return what its values are multiplied by."""
    factor, unit = _axis_unit(column, designs)
    values = [design.means[column] for design in designs]
    axis = getattr(axes, f"{which}axis")
    is_log = unit != "%" and values and max(values) >= LOG_FROM * min(values) > 0
    if is_log:
        axes.set(**{f"{which}scale": "log"})
        plain_log(axis, max(values) / min(values))
    else:
        axis.set_major_locator(MaxNLocator(5, steps=style.ROUND_STEPS))
    axis.set_label_text(_axis_title(column, unit, "log scale" if is_log else ""))
    return factor


def _number(axes: Axes, points: list[tuple[DesignSummary, float, float]]) -> None:
    """Number the marks, the front's first.

    Leave out a number that cannot stand nearest its mark.
    """
    spots = [axes.transData.transform(point[1:]) * 72 / axes.figure.dpi for point in points]
    wanted = [i for i, p in enumerate(points) if p[0].pareto or len(points) <= _ALL_NUMBERED]
    taken = [(x - 2, y - 2, x + 2, y + 2) for x, y in spots]
    for i in sorted(wanted, key=lambda i: not points[i][0].pareto)[:_MOST_NUMBERED]:
        design, (x, y) = points[i][0], spots[i]
        width = 3.8 * len(text := str(design.number))
        for dx, dy in _NUDGES:
            left = x + dx - (width if dx < 0 else 0)
            box = (left - 1.5, y + dy, left + width + 1.5, y + dy + 5.5)
            gaps = [dist((left + width / 2, y + dy + 2.75), spot) for spot in spots]
            if gaps[i] < min(gaps) + 0.5 and not any(_overlap(box, other) for other in taken):
                taken.append(box)
                axes.annotate(
                    text,
                    points[i][1:],
                    (dx, dy),
                    textcoords="offset points",
                    ha="left" if dx > 0 else "right",
                    size=6,
                    color=style.BLUE if design.pareto else "#59616d",
                )
                break


def _overlap(a: tuple[float, ...], b: tuple[float, ...]) -> bool:
    return bool(a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3])


def scripts() -> list[str]:
    from plotly.offline import get_plotlyjs

    return [get_plotlyjs(), (files("cosim.report") / "templates/sweep.js").read_text("utf-8")]


def explorer(index: SweepIndex, designs: Sequence[DesignSummary]) -> dict[str, Any] | None:
    """Return the data for `templates/sweep.js`, or None if there is nothing to plot.

    The page filters a facet by checkboxes, and a scale by a range.
    """
    if not (pairs := pairs_of(designs, list(index.objectives))):
        return None
    hidden = {*TOTALS} - {*index.objectives} if only_infer(one.means for one in designs) else ()
    columns = _measured((column for column in MEASURES if column not in hidden), designs)
    standings = [name for name in MARKS if any(design.standing == name for design in designs)]
    facets = [_facet("Standing", [design.standing for design in designs], standings)]
    facets[0]["colours"] = [MARKS[name].colour for name in standings]
    facets[0]["symbols"] = [MARKS[name].symbol for name in standings]
    scales = [_measure_scale(column, designs) for column in columns]
    varied = [key for key in index.keys if len({design.settings[key] for design in designs}) > 1]
    for key in varied:
        texts = [design.settings[key] for design in designs]
        values = [design.points[0].settings.get(key) for design in designs]
        if len(set(texts)) > _MOST_TICKED and {*map(type, values)} <= {int, float}:
            scales.append({"title": key, "values": values, "spreads": [0] * len(designs)})
        else:
            facets.append(_facet(key, texts, list(dict.fromkeys(texts))))
    return {
        "designs": [
            {
                "number": design.number,
                "label": style.label(", ".join(design.settings[key] for key in varied), 36),
                "tip": _tip(design, columns),
                "symbol": MARKS[design.standing].symbol,
                "feasible": design.feasible,
                "pareto": design.pareto,
            }
            for design in designs
        ],
        "varied": varied,
        "facets": facets,
        "scales": scales,
        "pairs": [[columns.index(column) for column in pair] for pair in pairs],
        "log_from": LOG_FROM,
    }


def _facet(title: str, texts: list[str], names: list[str]) -> dict[str, Any]:
    """Describe one facet. It can colour the marks if the palette has enough for its values."""
    positions = {name: position for position, name in enumerate(names)}
    palette = (*style.COLOURS, style.INK, style.GREY)
    return {
        "title": title,
        "names": [style.label(name) for name in names],
        "values": [positions[text] for text in texts],
        "colours": palette if len(names) <= len(palette) else None,
    }


def _measure_scale(column: str, designs: Sequence[DesignSummary]) -> dict[str, Any]:
    measured = [design for design in designs if design.has(column)]
    factor, unit = _axis_unit(column, _framing(measured))
    means = [design.means[column] if design.has(column) else None for design in designs]
    return {
        "title": _axis_title(column, unit),
        "is_share": unit == "%",
        # Values are rounded, so that a bound of 57% keeps a design of 0.57.
        "values": [None if mean is None else float(f"{mean * factor:.12g}") for mean in means],
        "spreads": [design.spreads.get(column, 0) * factor for design in designs],
    }


def _tip(design: DesignSummary, columns: Sequence[str]) -> list[str]:
    lines = [f"Design {design.number}, {design.standing}"]
    lines += [f"{key} = {value}" for key, value in design.settings.items()]
    for column in filter(design.has, columns):
        name, unit = MEASURES[column].title, MEASURES[column].unit
        spread = f" ± {measure(design.spreads[column], unit)}" if design.spreads.get(column) else ""
        lines.append(f"{name}: {measure(design.means[column], unit)}{spread}")
    return [style.label(line, 100) for line in lines]
