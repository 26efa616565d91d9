"""Draws the figures of a whole chip: its floorplan with the links' loads, and its pipeline."""

from collections.abc import Container, Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import PowerNorm
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from cosim.integers import ceil_div
from cosim.report import style
from cosim.report.page import Plot
from cosim.report.run_plots import ROW_IN, key, name_rows
from cosim.report.style import PAGE_IN, label, new_figure, scale
from cosim.report.units import measure, percent
from cosim.results.model import Activity, Floor, LayerSpan, LinkLoad, WholeChip

_SIDE, _ROUTER = 0.62, 0.3
"""The sides of a cluster's square and a lone router's, in pitches. The links run in the rest."""
_MOST_NAMED, _MOST_TIPS = 6, 1100
"""The widest mesh whose clusters have room for names, and the most clusters that get tooltips."""
_LAYER_COLOURS = colormaps["tab20"]


def of_chip(chip: WholeChip) -> dict[str, Plot]:
    plots = {}
    if chip.floorplan is not None:
        plots["placement"] = placement(chip.floorplan)
        for name, work in (("training", chip.training), ("inference", chip.inference)):
            if work is not None:
                plots[f"floorplan_{name}"] = floorplan(chip.floorplan, work, name)
    if chip.timeline:
        plots["pipeline"] = pipeline(chip.timeline)
    return plots


def floorplan(floor: Floor, work: Activity, about: str) -> Plot:
    """Colour the clusters by energy and by their tiles' use, and the links by their load."""
    side_in = PAGE_IN / 2 - 0.2
    height_in = side_in * (floor.height + 0.2) / (floor.width + 0.6) + 1.25
    plot = Plot(new_figure(PAGE_IN, height_in), f"The floorplan in {about}")
    total_j = sum(cluster.energy_j for cluster in work.clusters) or 1
    left, right = plot.figure.subplots(1, 2)
    energy_shares = [cluster.energy_j / total_j for cluster in work.clusters]
    for axes, title, shares in (
        (left, "Share of the clusters' dynamic energy", energy_shares),
        (right, "Use of tiles and links", [cluster.busy for cluster in work.clusters]),
    ):
        links = work.links if axes is right else ()
        most = max([*shares, *(link.busy for link in links)]) or 1
        colours = ScalarMappable(PowerNorm(0.5, 0, 100 * most), "YlOrRd" if links else "YlGnBu")
        faces = colours.to_rgba(100 * np.array(shares))
        drawn = {cluster: faces[cluster] for cluster in _drawn(floor, axes)}
        _clusters(plot, axes, floor, work, drawn)
        _links(axes, floor, links, colours, drawn)
        _frame(axes, floor, title)
        bar = plot.figure.colorbar(colours, ax=axes, location="bottom", shrink=0.6, aspect=30)
        bar.set_label("% of the time" if links else "%")
        bar.locator = MaxNLocator(4)
        bar.outline.set_visible(False)
    return plot


def placement(floor: Floor) -> Plot:
    """Draw each cluster as a stack of its tiles, coloured by layer."""
    names = list(floor.homes)
    colours = {name: _LAYER_COLOURS(2 * n % 20 + n // 10 % 2) for n, name in enumerate(names)}
    height_in = 4 * (floor.height + 0.2) / (floor.width + 0.6) + 0.2
    height_in = min(height_in, 0.9 * floor.height + 0.4)
    plot = Plot(new_figure(PAGE_IN, height_in), "Where the layers lie")
    axes, boxes, faces = plot.figure.subplots(), [], []
    for cluster in _drawn(floor, axes):
        tiles = floor.tiles[cluster]
        y, x = divmod(cluster, floor.width)
        top, spare = y - 0.44, floor.cluster_tiles - sum(tiles.values())
        for name, count in [*tiles.items(), (None, spare)]:
            bottom = top + 0.88 * count / floor.cluster_tiles
            boxes.append([(x - 0.44, top), (x + 0.44, top), (x + 0.44, bottom), (x - 0.44, bottom)])
            faces.append(style.FAINT if name is None else colours[name])
            top = bottom
    axes.add_collection(PolyCollection(boxes, facecolors=faces, linewidths=0))
    homes = [divmod(home, floor.width)[::-1] for home in floor.homes.values() if home >= 0]
    if homes:
        axes.plot(*zip(*homes, strict=True), ".", color=style.INK, markersize=3)
    _frame(axes, floor, "")
    if len(names) <= 60:
        handles = [Rectangle((0, 0), 1, 1, color=colour) for colour in colours.values()]
        shown = [label(name, 28) for name in names]
        columns = ceil_div(len(names), 24)
        plot.figure.legend(handles, shown, loc="outside right upper", ncols=columns)
    return plot


def _drawn(floor: Floor, axes: Axes) -> Sequence[int]:
    """List the clusters to draw. On a large chip, one faint field stands for the spare ones."""
    if len(floor.tiles) <= _MOST_TIPS:
        return range(len(floor.tiles))
    axes.add_artist(Rectangle((-0.5, -0.5), floor.width, floor.height, fc=style.FAINT, zorder=0))
    return [cluster for cluster, tiles in enumerate(floor.tiles) if tiles]


def _clusters(
    plot: Plot, axes: Axes, floor: Floor, work: Activity, colours: Mapping[int, object]
) -> None:
    for cluster, colour in colours.items():
        tiles, use = floor.tiles[cluster], work.clusters[cluster]
        y, x = divmod(cluster, floor.width)
        face = colour if tiles else "white"
        corner = x - _SIDE / 2, y - _SIDE / 2
        box = Rectangle(corner, _SIDE, _SIDE, fc=face, ec=style.GREY, lw=0.3)
        axes.add_artist(box).set_in_layout(False)
        lines = [f"{label(name, 60)}: {count}" for name, count in tiles.items()] or ["spare"]
        if len(floor.tiles) <= _MOST_TIPS:
            figures = f"{measure(use.energy_j, 'J')}, tiles busy {percent(use.busy)}"
            plot.tip(box, f"[{x}, {y}]: {figures}", *lines)
        if floor.width <= _MOST_NAMED:
            words = "\n".join(label(name, 40 // floor.width) for name in [*tiles][:3] or ["spare"])
            backing = {"fc": "white", "alpha": 0.75, "lw": 0, "pad": 1}
            axes.text(x, y, words, ha="center", va="center", size=7 - floor.width / 2, bbox=backing)


def _links(
    axes: Axes,
    floor: Floor,
    links: Sequence[LinkLoad],
    colours: ScalarMappable,
    drawn: Container[int],
) -> None:
    """Draw each link on the right of its direction of travel, and a router's ports at its top."""
    lines, size = [], 30 / (floor.width + 4)
    routers = (end for link in links for end in (link.start, link.end) if end >= 0)
    lone = {router for router in routers if router not in drawn}
    for y, x in (divmod(router, floor.width) for router in sorted(lone)):
        corner = x - _ROUTER / 2, y - _ROUTER / 2
        box = Rectangle(corner, _ROUTER, _ROUTER, fc=style.FAINT, ec=style.GREY, lw=0.3)
        axes.add_artist(box).set_in_layout(False)
    for link in links:
        (y, x), (v, u) = (divmod(max(end, 0), floor.width) for end in (link.start, link.end))
        sign = 1 if link.way == "in" else -1
        if min(link.start, link.end) < 0:
            lines.append([(-0.62, 0.1 * sign), (-_SIDE / 2, 0.1 * sign)])
        elif link.way != "across":
            lines.append([(x + 0.31 * sign, y - 0.31), (x + 0.43 * sign, y - 0.43)])
        else:
            dx, dy = u - x, v - y
            first, last = (_ROUTER if end in lone else _SIDE for end in (link.start, link.end))
            ends = first / 2, 1 - last / 2
            lines.append([(x + dx * t - dy * 0.1, y + dy * t + dx * 0.1) for t in ends])
    shades = [colours.to_rgba(100 * link.busy) for link in links]  # type: ignore[arg-type]
    if floor.width <= _MOST_NAMED:
        axes.add_collection(LineCollection(lines, colors=style.GREY, linewidths=size * 1.2))
    axes.add_collection(LineCollection(lines, colors=shades, linewidths=size))


def _frame(axes: Axes, floor: Floor, title: str) -> None:
    axes.text(-0.66, 0, "edge", rotation=90, ha="right", va="center", size=6, color=style.GREY)
    margin = 0.75 + floor.width / 30
    axes.set(xlim=(-margin, floor.width - 0.5), ylim=(floor.height - 0.5, -0.5), title=title)
    axes.set_aspect("equal")
    axes.set_axis_off()


def pipeline(spans: Sequence[LayerSpan]) -> Plot:
    """Draw a row for each layer, with a bar for the time that each sample spends in it."""
    names = list(dict.fromkeys(span.layer for span in spans))
    plot = Plot(new_figure(PAGE_IN, 0.75 + ROW_IN * len(names)), "The pipeline's timeline")
    end_s = max(span.end_s for span in spans)
    axes, (factor, unit) = plot.figure.subplots(), scale(end_s, "s")
    rows, boxes = {name: row for row, name in enumerate(names)}, []
    for span in spans:
        # A sample can enter before the last has left, so they take turns above and below.
        top = rows[span.layer] - (0 if span.sample % 2 else 0.38)
        left, right = span.begin_s * factor, span.end_s * factor
        boxes.append([(left, top), (right, top), (right, top + 0.38), (left, top + 0.38)])
    colours = [style.COLOURS[span.sample % len(style.COLOURS)] for span in spans]
    axes.hlines(range(len(names)), 0, end_s * factor, style.FAINT, lw=0.4, zorder=0)
    axes.add_collection(PolyCollection(boxes, facecolors=colours, edgecolors=colours, lw=0.3))
    axes.set(xlim=(0, end_s * factor), ylim=(len(names) - 0.5, -0.5), yticks=[])
    axes.set_xlabel(f"Time from the start of a batch ({unit})")
    name_rows(axes, names)
    samples = 1 + max(span.sample for span in spans)
    shown = {f"sample {n + 1}": colour for n, colour in enumerate(style.COLOURS[:samples])}
    key(plot, shown, "outside lower left")
    return plot
