"""Tables II and IV, with the paper's figures beside the measured ones."""

from statistics import mean
from typing import Any

import numpy as np

from cosim.report.style import BLUE, GREY
from cosim.reproduce import measures
from cosim.reproduce.exhibit import Drawing, Table, legend_below, panels
from cosim.reproduce.networks import NETWORKS
from cosim.reproduce.runs import Lab
from cosim.results.model import Result

ABLATIONS = (
    ("Software", "software", (97.44, 91.66)),
    ("Ideal cells", "ideal", (97.34, 91.71)),
    ("P2P", "p2p", (97.43, 91.64)),
    ("D2D", "d2d", (82.93, 86.99)),
    ("Open loop", "open-loop", (96.05, 83.09)),
    ("Rounding", "rounded", (75.96, 76.32)),
    ("All four", "no-ssm", (26.12, 65.98)),
)
"""Table II: each row's label, the end of its scenarios' names, and the paper's accuracies."""

Bars = tuple[str, float | None, list[Result]]


def table_2(lab: Lab) -> Drawing:
    figure, axes = panels((network.name for network in NETWORKS), height_in=2.6, sharey=True)
    rows = [[label] for label, _, _ in ABLATIONS]
    for index, (network, panel) in enumerate(zip(NETWORKS, axes, strict=True)):
        bars = [
            (label, paper[index], lab.seeds(network.converged(name), network.row_seeds))
            for label, name, paper in ABLATIONS
        ]
        for row, (_, paper, results) in zip(rows, bars, strict=True):
            row += [f"{paper:.2f}", measures.accuracy(results), _settled(results)]
        _compare(panel, list(bars))
    legend_below(figure)
    headings = [h for it in NETWORKS for h in (f"{it.name}, paper", "cosim", "Epochs")]
    return Drawing(figure, [Table(["Non-ideality", *headings], rows)])


def table_4(lab: Lab) -> Drawing:
    figure, axes = panels((network.name for network in NETWORKS), height_in=2.6)
    tables = []
    for network, panel in zip(NETWORKS, axes, strict=True):
        trained, rows = network.trained(lab), []
        baseline = mean(map(measures.early_pulses, trained[0][1]))
        for scheme, results in trained:
            pulses = mean(map(measures.early_pulses, results))
            initial = mean(map(measures.initial_pulses, results))
            ratios = [
                f"{it / baseline:.2g}" if baseline else "" for it in (pulses, pulses + initial)
            ]
            paper = [f"{it:g}" for it in scheme.paper] if scheme.paper else [""] * 3
            accuracy, epochs = measures.accuracy(results), _settled(results)
            rows.append([scheme.label, paper[0], accuracy, paper[1], *ratios, paper[2], epochs])
        headings = ["Accuracy, paper", "cosim", "Pulses, paper", "cosim", "With re-initialisation"]
        tables.append(Table([network.name, *headings, "Epochs, paper", "cosim"], rows))
        _compare(panel, [(it.label, it.paper[0] if it.paper else None, r) for it, r in trained])
    legend_below(figure)
    return Drawing(figure, tables)


def _settled(results: list[Result]) -> str:
    return f"{mean(map(measures.epochs_to_converge, results)):.0f} of {len(results[0].epochs)}"


def _compare(panel: Any, bars: list[Bars]) -> None:
    places = np.arange(len(bars))
    ours = [mean(100 * measures.score(result) for result in results) for _, _, results in bars]
    theirs = [np.nan if paper is None else paper for _, paper, _ in bars]
    for name, values, colour, shift in (("Paper", theirs, GREY, -0.2), ("cosim", ours, BLUE, 0.2)):
        drawn = panel.barh(places + shift, values, 0.38, color=colour, label=name)
        panel.bar_label(drawn, fmt="%.1f", padding=2, fontsize=6)
        panel.plot(values, places, linestyle="none", label=f"_{name}")
    panel.set_yticks(places, [label for label, _, _ in bars])
    panel.set(xlabel="Test accuracy (%)", xlim=(0, 108), ylim=(len(bars) - 0.4, -0.6))
    panel.grid(visible=False)
