"""The figures that a result alone can give."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from math import fsum

from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from cosim.report import style
from cosim.report.page import Plot
from cosim.report.style import PAGE_IN, PHASE_COLOURS, label, new_figure, scale
from cosim.report.units import percent, si, typeset
from cosim.results.model import Result

ROW_IN = 0.175
_MARKED_EPOCHS = 40
_LINES = ("-", "--", ":", "-.")


def learning(results: Mapping[str, Result]) -> Plot:
    """Accuracy against epochs, time and energy. One run shows every split; several, the test."""
    priced = any(result.utilisation for result in results.values())
    legend_in = 0.16 * -(-len(results) // 3)
    plot = Plot(new_figure(PAGE_IN, 1.95 + legend_in), "Accuracy against epochs, time and energy")
    panels = plot.figure.subplots(1, 3 if priced else 1, sharey=True, squeeze=False)[0]
    to_time, time_unit = scale(max(r.latency.total_s for r in results.values()), "s")
    to_energy, energy_unit = scale(max(r.energy.total_j for r in results.values()), "J")
    drawn = 0
    for name, result in results.items():
        epochs = result.epochs
        seconds = _running(result.latency.total_s, [epoch.latency.total_s for epoch in epochs])
        joules = _running(result.energy.total_j, [epoch.energy.total_j for epoch in epochs])
        places = [
            [float(epoch.epoch) for epoch in epochs],
            [value * to_time for value in seconds],
            [value * to_energy for value in joules],
        ]
        for split in ("test", "validation", "train") if len(results) == 1 else ("test",):
            shares = [getattr(epoch.accuracy, split) for epoch in epochs]
            if None in shares:
                continue
            colour = style.GREY if split == "train" else style.COLOURS[drawn % len(style.COLOURS)]
            for axes, xs in zip(panels, places if result.utilisation else places[:1], strict=False):
                axes.plot(
                    xs,
                    [100 * share for share in shares],
                    color=colour,
                    linestyle=_LINES[drawn // len(style.COLOURS) % 4 if split != "train" else 1],
                    marker="o" if len(epochs) <= _MARKED_EPOCHS else "",
                    zorder=2 if split == "train" else 3,
                    label=label(name if len(results) > 1 else split, 32),
                )
            drawn += 1
    titles = "Epoch", f"Simulated time ({time_unit})", f"Energy ({energy_unit})"
    for axes, title in zip(panels, titles, strict=False):
        axes.set_xlabel(title)
        axes.set_xlim(0, axes.dataLim.x1 * 1.05)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=title == "Epoch"))
        axes.grid(axis="y")
    panels[0].set_ylabel("Accuracy (%)" if len(results) == 1 else "Test accuracy (%)")
    low, high = panels[0].get_ylim()
    panels[0].set_ylim(max(low, -0.5), min(high, 100.5))
    lines = panels[0].get_lines()
    names = [str(line.get_label()) for line in lines]
    plot.figure.legend(lines, names, loc="outside upper right", ncols=3)
    return plot


def _running(total: float, by_epoch: Sequence[float]) -> list[float]:
    """The cost up to the end of each epoch, with that of initialisation."""
    return list(accumulate(by_epoch, initial=total - fsum(by_epoch)))[1:]


def phases(result: Result) -> Plot:
    plot = Plot(new_figure(PAGE_IN, 1.25), "Latency and energy by phase")
    names = list(result.latency.by_phase)
    left, right = plot.figure.subplots(1, 2, sharey=True)
    for axes, title, unit, values in (
        (left, "Latency", "s", result.latency.by_phase),
        (right, "Energy", "J", result.energy.by_phase),
    ):
        _rows(axes, names, title)
        total = fsum(values.values()) or 1.0
        for row, name in enumerate(names):
            _bar(axes, row, 0, values[name], PHASE_COLOURS.get(name, style.GREY))
            note = f"{_si(values[name], unit)}  ({percent(values[name] / total)})"
            _note(axes, row, values[name], note if values[name] else "0")
        _reach(axes, max(values.values()), 1.5)
    return plot


def blocks(result: Result) -> Plot:
    names = by_energy(result)
    plot = Plot(new_figure(PAGE_IN, 0.55 + ROW_IN * len(names)), "Energy, time and area by block")
    energy, time, area = plot.figure.subplots(1, 3, sharey=True, width_ratios=(3, 2, 2))
    for axes, title in ((energy, "Energy"), (time, "Working time"), (area, "Area")):
        _rows(axes, names, title)
    to_area, area_unit = scale(result.area.total_m2, "m2")
    for row, name in enumerate(names):
        start = 0.0
        for phase, joules in result.energy.by_component_and_phase[name].items():
            if joules:
                bar = _bar(energy, row, start, joules, PHASE_COLOURS.get(phase, style.GREY))
                plot.tip(bar, f"{name}, {phase}: {_si(joules, 'J')}")
                start += joules
        _note(energy, row, start, _si(start, "J"))
        seconds, size = result.latency.by_component[name], result.area.by_component[name]
        _bar(time, row, 0, seconds, style.GREY)
        _note(time, row, seconds, _si(seconds, "s"))
        _bar(area, row, 0, size, style.GREY)
        _note(area, row, size, f"{size * to_area:.3g} {area_unit}")
    _reach(energy, max(result.energy.by_component.values()), 1.25)
    _reach(time, max(result.latency.by_component.values()), 1.45)
    _reach(area, max(result.area.by_component.values()), 1.6)
    used = {name: c for name, c in PHASE_COLOURS.items() if result.energy.by_phase.get(name)}
    key(plot, used, "outside lower left")
    return plot


def utilisation(result: Result) -> Plot:
    names = by_energy(result)
    plot = Plot(new_figure(PAGE_IN, 0.5 + ROW_IN * len(names)), "Utilisation and stalls by block")
    colours = {"busy": style.GREEN, "stalled": style.RED, "idle": style.FAINT}
    axes = plot.figure.subplots()
    _rows(axes, names, "")
    for row, name in enumerate(names):
        use, start = result.utilisation[name], 0.0
        for state, colour in colours.items():
            _bar(axes, row, start, 100 * getattr(use, state), colour)
            start += 100 * getattr(use, state)
        _note(axes, row, 100, f"{percent(use.busy)} busy, {percent(use.stalled)} stalled")
    axes.set_xlim(0, 131)
    axes.set_xticks(range(0, 101, 25), [f"{tick}%" for tick in range(0, 101, 25)])
    key(plot, colours, "outside lower left")
    return plot


def by_energy(result: Result) -> list[str]:
    return sorted(result.energy.by_component, key=lambda name: -result.energy.by_component[name])


def key(plot: Plot, colours: Mapping[str, str], place: str) -> None:
    if colours:
        patches = [Patch(facecolor=colour) for colour in colours.values()]
        plot.figure.legend(patches, list(colours), loc=place, ncols=len(colours))  # type: ignore[call-overload]


def _si(value: float, unit: str) -> str:
    return typeset(si(value, unit))


def _rows(axes: Axes, names: Sequence[str], title: str) -> None:
    """Bars carry their own values, so there is no scale. Names are text, as ticks are slow."""
    axes.set(xticks=[], yticks=[], ylim=(len(names) - 0.5, -0.5), title=title)
    axes.spines["bottom"].set_visible(False)
    spec = axes.get_subplotspec()
    if spec is not None and spec.is_first_col():
        name_rows(axes, names)


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    place = axes.get_yaxis_transform()
    for row, name in enumerate(names):
        axes.text(-0.015, row, label(name, 26), ha="right", va="center", size=7, transform=place)


def _bar(axes: Axes, row: int, start: float, length: float, colour: str) -> Rectangle:
    bar = Rectangle((start, row - 0.36), length, 0.72, facecolor=colour, linewidth=0)
    bar.set_in_layout(False)
    axes.add_artist(bar)
    return bar


def _note(axes: Axes, row: int, place: float, text: str) -> None:
    axes.text(place, row, f"\xa0{text}", va="center", size=6.5).set_in_layout(False)


def _reach(axes: Axes, longest: float, room: float) -> None:
    axes.set_xlim(0, (longest or 1.0) * room)
