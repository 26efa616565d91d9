"""Pareto plots. A point bears its design's number, and gives its settings under the pointer."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from cosim.report import style
from cosim.report.compare import ALWAYS_SHOWN, MEASURES
from cosim.report.designs import Entry
from cosim.report.page import Plot
from cosim.report.style import PAGE_IN, new_figure, plain_log, scale
from cosim.report.units import measure

_MOST_PANELS, _ACROSS = 6, 3
_ALL_NUMBERED, _MOST_NUMBERED = 30, 60
_LOG_FROM = 20
"""An axis whose values span this ratio is logarithmic."""

_MARKS: dict[str, dict[str, Any]] = {
    "on the Pareto front": {"marker": "o", "color": style.BLUE, "markersize": 4.5, "zorder": 4},
    "dominated": {"marker": "o", "color": style.GREY, "markerfacecolor": "white", "zorder": 3},
    "breaks a constraint": {"marker": "x", "color": style.RED, "zorder": 3},
    "not ranked": {"marker": "+", "color": style.GREY, "zorder": 3},
}
_NUDGES = [(x, y) for y in (3, -8, 10, -15) for x in (4, -4)]
"""Where a number may stand, in points from its mark, the best first."""


def standing(entry: Entry) -> str:
    if entry.pareto:
        return "on the Pareto front"
    if len(entry.finished) < len(entry.points):
        return "not ranked"
    return "dominated" if entry.feasible else "breaks a constraint"


def pareto(designs: Sequence[Entry], objectives: Sequence[str]) -> Plot | None:
    """A panel for each pair of objectives. With one objective, it stands against the others."""
    columns = [c for c in MEASURES if c in objectives]
    if len(columns) < 2:
        columns = [c for c in MEASURES if c in objectives or c in ALWAYS_SHOWN]
    columns = [c for c in columns if any(it.means.get(c) for it in designs)]
    pairs = [p for p in combinations(columns, 2) if any(c in objectives for c in p)][:_MOST_PANELS]
    if not pairs:
        return None
    across = min(len(pairs), _ACROSS)
    down = -(-len(pairs) // across)
    height_in = 0.25 + down * (2.2 if across == _ACROSS else 3.0)
    plot = Plot(new_figure(PAGE_IN, height_in), "The designs, for each pair of objectives")
    placed = [
        _panel(plot, plot.figure.add_subplot(down, across, index + 1), designs, x, y)
        for index, (y, x) in enumerate(pairs)
    ]
    used = [name for name in _MARKS if any(it.means and standing(it) == name for it in designs)]
    marks = [Line2D([], [], linestyle="", **_MARKS[name]) for name in used]
    plot.figure.legend(marks, used, loc="outside upper right", ncols=len(used))
    plot.figure.draw_without_rendering()
    plot.figure.set_layout_engine("none")
    for axes, points in zip(plot.figure.axes, placed, strict=True):
        _number(axes, points)
    return plot


def _panel(
    plot: Plot, axes: Axes, designs: Sequence[Entry], x: str, y: str
) -> list[tuple[Entry, float, float]]:
    # A cost of zero is that of a software run, which simulates none.
    shown = [d for d in designs if all(d.means.get(c, -1) > -(not MEASURES[c][1]) for c in (x, y))]
    to_x = _axis(axes, "x", x, [it.means[x] for it in shown])
    to_y = _axis(axes, "y", y, [it.means[y] for it in shown])
    points = [(it, it.means[x] * to_x, it.means[y] * to_y) for it in shown]
    xs, ys = [point[1] for point in points], [point[2] for point in points]
    if any(it.spreads for it in shown):
        x_spreads = [it.spreads.get(x, 0) * to_x for it in shown]
        y_spreads = [it.spreads.get(y, 0) * to_y for it in shown]
        axes.errorbar(xs, ys, y_spreads, x_spreads, "none", ecolor=style.GREY, elinewidth=0.5)
    for entry, at_x, at_y in points:
        (mark,) = axes.plot(at_x, at_y, markeredgewidth=0.8, **_MARKS[standing(entry)])
        plot.tip(
            mark,
            f"Design {entry.number}, {standing(entry)}",
            *(f"{key} = {value}" for key, value in entry.settings.items()),
            *(f"{MEASURES[c][0]}: {measure(entry.means[c], MEASURES[c][1])}" for c in (y, x)),
        )
    axes.margins(0.15)
    axes.grid()
    return points


def _axis(axes: Axes, which: str, column: str, values: list[float]) -> float:
    """Name and scale one axis, and return what its values are multiplied by."""
    name, unit = MEASURES[column]
    factor, shown = scale(max(values, default=0), unit) if unit else (100.0, "%")
    axis = getattr(axes, f"{which}axis")
    if unit and values and max(values) >= _LOG_FROM * min(values):
        axes.set(**{f"{which}scale": "log"})
        if max(values) < 200 * min(values):
            axis.set_major_locator(LogLocator(subs=(1, 3)))
        plain_log(axis)
        shown += ", log scale"
    else:
        axis.set_major_locator(MaxNLocator(5, steps=style.ROUND_STEPS))
    axis.set_label_text(f"{name} ({shown})")
    return factor


def _number(axes: Axes, points: list[tuple[Entry, float, float]]) -> None:
    """Designs that lie together share one label, and a label keeps clear of the others."""
    to_points = 72 / axes.figure.dpi
    spots = [axes.transData.transform(point[1:]) * to_points for point in points]
    wanted = [i for i, p in enumerate(points) if p[0].pareto or len(points) <= _ALL_NUMBERED]
    groups: dict[int, list[int]] = {}
    for i in sorted(wanted, key=lambda i: not points[i][0].pareto)[:_MOST_NUMBERED]:
        alike = (first for first in groups if points[first][0].pareto == points[i][0].pareto)
        near = (first for first in alike if abs(spots[first] - spots[i]).max() < 3)
        groups.setdefault(next(near, i), []).append(i)
    taken = [(x - 2, y - 2, x + 2, y + 2) for x, y in spots]
    for first, members in groups.items():
        numbers = [str(points[i][0].number) for i in members]
        text = ",".join(numbers[:3]) + ("…" if numbers[3:] else "")
        (x, y), width = spots[first], 3.8 * len(text)
        boxes = {}
        for dx, dy in _NUDGES:
            left = x + dx - (width if dx < 0 else 0)
            boxes[dx, dy] = (left - 1.5, y + dy, left + width + 1.5, y + dy + 5.5)
        nudge = min(boxes, key=lambda nudge: sum(_meet(boxes[nudge], box) for box in taken))
        taken.append(boxes[nudge])
        axes.annotate(
            text,
            points[first][1:],
            nudge,
            textcoords="offset points",
            ha="left" if nudge[0] > 0 else "right",
            size=6,
            color=style.BLUE if points[first][0].pareto else "#59616d",
        )


def _meet(a: tuple[float, ...], b: tuple[float, ...]) -> bool:
    return bool(a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3])
