"""Makes the paper's Tables II and IV, and the tables of time and energy that it leaves out."""

from statistics import mean
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

from cosim.report.style import BLUE, GREY, plain_log
from cosim.report.units import si
from cosim.reproduce import measures
from cosim.reproduce.figure import Drawing, TextTable, legend_below, panels
from cosim.reproduce.runs import NETWORKS, PaperNetwork, RunStore, Scheme
from cosim.results.measures import elapsed_s, spent_j
from cosim.results.model import Energy, Result

ABLATIONS = (
    ("Software", "software", (97.44, 91.66)),
    ("Ideal cells", "ideal", (97.34, 91.71)),
    ("P2P", "p2p", (97.43, 91.64)),
    ("D2D", "d2d", (82.93, 86.99)),
    ("Open loop", "open-loop", (96.05, 83.09)),
    ("Rounding", "rounded", (75.96, 76.32)),
    ("All four", "no-ssm", (26.12, 65.98)),
)
"""The rows of Table II: a label, the end of its scenarios' names, and the paper's accuracies."""

Bars = tuple[str, float | None, list[Result]]

Trained = list[tuple[Scheme, list[Result]]]

_BLOCKS = {
    "Gradient": ("gradient_unit",),
    "Buffer": ("momentum_buffer", "error_feedback"),
    "Rounding": ("rounding_unit", "pulse_counter", "step_unit"),
}


def table_2(store: RunStore) -> Drawing:
    figure, axes = panels((network.name for network in NETWORKS), height_in=2.6, sharey=True)
    headings, rows = ["Non-ideality"], [[label] for label, _, _ in ABLATIONS]
    for index, (network, panel) in enumerate(zip(NETWORKS, axes, strict=True)):
        trained = store.seeds((network.converged(row[1]), network.row_seeds) for row in ABLATIONS)
        bars = [
            (label, paper[index], results)
            for (label, _, paper), results in zip(ABLATIONS, trained, strict=True)
        ]
        for row, (_, paper, results) in zip(rows, bars, strict=True):
            row += [f"{paper:.2f}", measures.accuracy(results), _settled(results)]
        headings += f"{network.name}, paper", "cosim", "Epochs"
        _compare(panel, list(bars))
    legend_below(figure)
    return Drawing(figure, [TextTable(headings, rows)])


def table_4(store: RunStore) -> Drawing:
    figure, axes = panels((network.name for network in NETWORKS), height_in=2.6)
    tables = []
    for network, panel in zip(NETWORKS, axes, strict=True):
        trained, rows = network.trained(store), []
        baseline = mean(map(measures.early_pulses, trained[0][1]))
        for scheme, results in trained:
            pulses = mean(map(measures.early_pulses, results))
            initial = mean(map(measures.initial_pulses, results))
            ratios = [
                f"{count / baseline:.2g}" if baseline else ""
                for count in (pulses, pulses + initial)
            ]
            paper = [f"{value:g}" for value in scheme.paper] if scheme.paper else [""] * 3
            accuracy, epochs = measures.accuracy(results), _settled(results)
            rows.append([scheme.label, paper[0], accuracy, paper[1], *ratios, paper[2], epochs])
        headings = ["Accuracy, paper", "cosim", "Pulses, paper", "cosim", "With re-initialisation"]
        tables.append(TextTable([network.name, *headings, "Epochs, paper", "cosim"], rows))
        bars = [(row.label, row.paper[0] if row.paper else None, runs) for row, runs in trained]
        _compare(panel, bars)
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


def split_j(result: Result) -> dict[str, float]:
    """Split the energy of a mean epoch into parts, over the epochs whose pulses the paper counts.

    `Pulses` is the energy in the cells and their drivers. Leakage stands apart, since it follows
    the length of the epoch and not a block's work.
    """
    epochs = [epoch.energy for epoch in result.epochs[: measures.COUNTED_EPOCHS]]
    pulse_j = mean(epoch.pulse_j + _dynamic_j(epoch, ("pulse_generator",)) for epoch in epochs)
    split = {"Pulses": pulse_j}
    for part, names in _BLOCKS.items():
        split[part] = mean(_dynamic_j(epoch, names) for epoch in epochs)
    leakage_j = mean(epoch.leakage_j for epoch in epochs)
    rest_j = mean(epoch.total_j for epoch in epochs) - leakage_j - sum(split.values())
    return {**split, "Reads and the rest": rest_j, "Leakage": leakage_j}


def _dynamic_j(energy: Energy, names: tuple[str, ...]) -> float:
    present = [name for name in names if name in energy.by_component]
    return sum(energy.by_component[name] - energy.leakage_by_component[name] for name in present)


def _epoch_table(network: PaperNetwork, trained: Trained) -> TextTable:
    rows, parts = [], list(split_j(trained[0][1][0]))
    for scheme, results in trained:
        splits = [split_j(result) for result in results]
        joules = [mean(split[part] for split in splits) for part in parts]
        epochs = (epoch for result in results for epoch in result.epochs[: measures.COUNTED_EPOCHS])
        seconds = mean(epoch.latency.total_s for epoch in epochs)
        initial_j = mean(result.energy.by_phase["init"] for result in results)
        figures = (f"{1e3 * part_j:.2f}" for part_j in (*joules, sum(joules), initial_j))
        rows.append([scheme.label, *figures, si(seconds, "s")])
    headings = [f"{network.name}, mJ", *parts, "An epoch", "Initialisation", "Time of an epoch"]
    return TextTable(headings, rows)


def _goal_table(network: PaperNetwork, trained: Trained) -> TextTable:
    rows = []
    for scheme, results in trained:
        costs = [measures.cost_to_reach(results, goal) for goal in network.goals]
        texts = [", ".join(map(si, cost, ("s", "J"))) if cost else "not reached" for cost in costs]
        rows.append([scheme.label, *texts])
    return TextTable([network.name, *(f"To {goal}%" for goal in network.goals)], rows)


def costs(store: RunStore) -> Drawing:
    titles = [f"{network.name}: {what}" for network in NETWORKS for what in ("time", "energy")]
    figure, axes = panels(titles, columns=2, sharey="row")
    everything = [(network, network.trained(store)) for network in NETWORKS]
    for (_, trained), time, energy in zip(everything, axes[::2], axes[1::2], strict=True):
        for scheme, (result, *_) in trained:
            style = {"color": scheme.colour, "label": scheme.label, "linewidth": 1}
            time.plot(elapsed_s(result), measures.curve(result), ".-", **style)
            energy.plot(spent_j(result), measures.curve(result), ".-", **style)
        time.set(xlabel="Time on the chip (s)", ylabel="Test accuracy (%)", xscale="log")
        energy.set(xlabel="Energy (J)", xscale="log")
        for panel in (time, energy):
            plain_log(panel.xaxis)
            panel.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    for panel in axes[1::2]:
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    tables = [make(*pair) for make in (_epoch_table, _goal_table) for pair in everything]
    return Drawing(figure, tables)
