"""The figures that follow training: accuracy by epoch, and the weights themselves."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from cosim.report.style import BLUE, COLOURS, GREEN, INK, plain_log
from cosim.reproduce import measures
from cosim.reproduce.cells import outline
from cosim.reproduce.exhibit import Drawing, Table, legend_below, panels
from cosim.reproduce.networks import MLP, NETWORKS
from cosim.reproduce.runs import Lab, Run
from cosim.results.model import Result

_MOMENTA = (0, 0.5, 0.9, 0.99)
_FINER_WORD = {"hardware.momentum_buffer.full_scale": 0.005}

_STEADY = MLP.row("no-ssm").but({"training.epochs": 8, "training.schedule": "exponential"})
"""The baseline with the epochs and the constant rate of `mnist-ssm`."""

_TYPICAL = (0.5, 0.7, 0.9)
"""The quantiles, by number of changes, of the cells that are drawn among those that changed."""


def _by_epoch(panel: Any, result: Result, **style: Any) -> None:
    panel.plot(range(1, len(result.epochs) + 1), measures.curve(result), ".-", **style)
    panel.set(xlabel="Epoch", ylabel="Test accuracy (%)")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))


def weight_range(lab: Lab) -> Drawing:
    figure, axes = panels(network.name for network in NETWORKS)
    for network, panel in zip(NETWORKS, axes, strict=True):
        for name, label in (("software", "Unlimited: software"), ("ideal", "±1: ideal cells")):
            _by_epoch(panel, lab.seeds(network.converged(name), 1)[0], label=label)
    axes[0].legend()
    return Drawing(figure)


def momentum(lab: Lab) -> Drawing:
    figure, (accuracy, pulses) = panels(["MLP: accuracy", "MLP: pulses"])
    runs = {"No SSM": _STEADY}
    for keep in _MOMENTA:
        runs[f"v = {keep:g}"] = Run("mnist-ssm", {"training.momentum": keep})
    runs["v = 0.99, finer word"] = runs["v = 0.99"].but(_FINER_WORD)
    rows = []
    for (label, run), colour in zip(runs.items(), (INK, *COLOURS), strict=False):
        (result,) = lab.seeds(run, 1)
        _by_epoch(accuracy, result, color=colour, label=label)
        counts = [epoch.pulses.total or np.nan for epoch in result.epochs]
        pulses.plot(range(1, len(counts) + 1), counts, ".-", color=colour, label=label)
        rows.append([label, measures.accuracy([result]), f"{measures.early_pulses(result):,}"])
    pulses.set(xlabel="Epoch", ylabel="Pulses in the epoch", yscale="log")
    pulses.xaxis.set_major_locator(MaxNLocator(integer=True))
    plain_log(pulses.yaxis)
    legend_below(figure, len(runs))
    return Drawing(figure, [Table(["MLP", "Accuracy", "Pulses in five epochs"], rows)])


def weights(lab: Lab) -> Drawing:
    runs = {
        "No SSM": (_STEADY, INK),
        "SSM": (Run("mnist-ssm"), BLUE),
        "SSM, verify": (Run("mnist-ssm-compensated"), GREEN),
    }
    figure, (*axes, histogram) = panels([*runs, "All weights, trained"], 2, height_in=1.9)
    rows = []
    for (label, (run, colour)), panel in zip(runs.items(), axes, strict=True):
        watched = lab.watch(run)
        changed = np.diff(watched.paths, axis=0) != 0
        changes = changed.sum(axis=0)
        ranked = np.argsort(changes, kind="stable")[np.count_nonzero(changes == 0) :]
        for cell in (ranked[int(it * len(ranked))] for it in _TYPICAL if len(ranked)):
            steps = [0, *np.flatnonzero(changed[:, cell]) + 1, len(changed)]
            path = watched.paths[steps, cell]
            panel.plot(steps, path, drawstyle="steps-post", linewidth=0.9, label=f"Cell {cell}")
        panel.set(xlabel="Step", ylabel="Output weight", ylim=(-1.3, 1.3))
        outline(histogram, watched.final, 1.3, color=colour, label=label)
        rows.append([label, f"{watched.final.std():.3f}", f"{changed.mean():.2%}"])
    histogram.set(xlabel="Weight", ylabel="Density", yscale="log", ylim=(1e-3, None))
    plain_log(histogram.yaxis)
    histogram.legend()
    headings = ["MLP", "Spread of the weights", "Output weights that change in a step"]
    return Drawing(figure, [Table(headings, rows)])
