"""Draws the figures of trained networks: over the epochs, and over one setting at a time."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cosim.report.style import BLUE, COLOURS, GREEN, GREY, INK, plain_log
from cosim.reproduce import measures
from cosim.reproduce.cells import cells, outline
from cosim.reproduce.figure import Drawing, TextTable, legend_below, panels
from cosim.reproduce.measures import score
from cosim.reproduce.runs import CNN, MLP, NETWORKS, PaperNetwork, Run, RunStore
from cosim.results.model import Result

Lines = Mapping[str, tuple[str, Mapping[str, Any]]]
"""The run behind each label of a plot: a row of Table II, and the changes to it."""

_MOMENTA = (0, 0.5, 0.9, 0.99)
_FINER_WORD = {"hardware.momentum_buffer.full_scale": 0.005}

_CONSTANT_RATE = MLP.row("no-ssm").but({"training.epochs": 8, "training.schedule": "exponential"})
"""The baseline with the epochs and the constant rate of `mnist-ssm`."""

_TYPICAL = (0.5, 0.7, 0.9)
"""The quantiles, by number of changes, of the cells that are drawn among those that changed."""

_D2D = (0.1, 0.5, 1, 2, 5)
_P2P = (1, 2, 5, 10, 20)
_COEFFICIENTS = (0.5, 1, 2, 4, 8, 64)
_WIDTHS = (1 / 64, 1 / 16, 1 / 4, 1)
_RATES = {MLP.name: (5, 10, 20, 30, 45, 70, 100), CNN.name: (20, 40, 80, 160, 320, 640, 1280, 2560)}
_SUBSET = {"data.train_limit": 10_000}
_BASELINES = {
    MLP.name: {
        "Cosine schedule": MLP.row("no-ssm"),
        "Constant rate": MLP.row("no-ssm").but({"training.schedule": "exponential"}),
    },
    CNN.name: {
        "Table II's network": CNN.row("no-ssm").but(_SUBSET),
        "Table IV's network": CNN.row("wide-no-ssm").but(_SUBSET),
    },
}
_NO_VARIATION = {"device.d2d": 0, "device.p2p": 0, "device.initial_spread": 0.05}
_VALIDATED = {"data.validation": 2000, "data.test_limit": 100, "training.epochs": 3}


def _by_epoch(panel: Any, result: Result, **style: Any) -> None:
    panel.plot(range(1, len(result.epochs) + 1), measures.curve(result), ".-", **style)
    panel.set(xlabel="Epoch", ylabel="Test accuracy (%)")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))


def weight_range(store: RunStore) -> Drawing:
    figure, axes = panels(network.name for network in NETWORKS)
    for network, panel in zip(NETWORKS, axes, strict=True):
        trained = store.seeds((network.converged(name), 1) for name in ("software", "ideal"))
        for (result,), label in zip(
            trained, ("Unlimited: software", "±1: ideal cells"), strict=True
        ):
            _by_epoch(panel, result, label=label)
    axes[0].legend()
    return Drawing(figure)


def momentum(store: RunStore) -> Drawing:
    figure, (accuracy, pulses) = panels(["MLP: accuracy", "MLP: pulses"])
    runs = {"No SSM": _CONSTANT_RATE}
    for keep in _MOMENTA:
        runs[f"v = {keep:g}"] = Run("mnist-ssm", {"training.momentum": keep})
    runs["v = 0.99, finer word"] = runs["v = 0.99"].but(_FINER_WORD)
    rows, trained = [], store.seeds((run, 1) for run in runs.values())
    for label, (result,), colour in zip(runs, trained, (INK, *COLOURS), strict=False):
        _by_epoch(accuracy, result, color=colour, label=label)
        counts = [epoch.pulses.total or np.nan for epoch in result.epochs]
        pulses.plot(range(1, len(counts) + 1), counts, ".-", color=colour, label=label)
        rows.append([label, measures.accuracy([result]), f"{measures.early_pulses(result):,}"])
    pulses.set(xlabel="Epoch", ylabel="Pulses in the epoch", yscale="log")
    pulses.xaxis.set_major_locator(MaxNLocator(integer=True))
    plain_log(pulses.yaxis)
    legend_below(figure, len(runs))
    return Drawing(figure, [TextTable(["MLP", "Accuracy", "Pulses in five epochs"], rows)])


def weights(store: RunStore) -> Drawing:
    runs = {
        "No SSM": (_CONSTANT_RATE, INK),
        "SSM": (Run("mnist-ssm"), BLUE),
        "SSM, verify": (Run("mnist-ssm-compensated"), GREEN),
    }
    figure, (*axes, histogram) = panels([*runs, "All weights, trained"], 2, height_in=1.9)
    rows = []
    for (label, (run, colour)), panel in zip(runs.items(), axes, strict=True):
        watched = store.watch(run)
        changed = np.diff(watched.paths, axis=0) != 0
        changes = changed.sum(axis=0)
        ranked = np.argsort(changes, kind="stable")[np.count_nonzero(changes == 0) :]
        for cell in (ranked[int(quantile * len(ranked))] for quantile in _TYPICAL if len(ranked)):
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
    return Drawing(figure, [TextTable(headings, rows)])


def _frame(store: RunStore, xlabel: str) -> tuple[Figure, list[tuple[PaperNetwork, Any]]]:
    """Make a panel for each network, with its accuracy on ideal cells after the same training."""
    figure, axes = panels((network.name for network in NETWORKS), sharey=True)
    for network, panel in zip(NETWORKS, axes, strict=True):
        ideal = 100 * score(store.result(network.row("ideal").but(network.subset)))
        panel.axhline(ideal, color=GREY, linestyle="-.", linewidth=0.8, label="Ideal cells")
        panel.set(xlabel=xlabel, xscale="log", ylim=(0, 100))
    axes[0].set_ylabel("Test accuracy (%)")
    return figure, list(zip(NETWORKS, axes, strict=True))


def _line(
    store: RunStore, panel: Any, network: PaperNetwork, runs: Mapping[float, Run], label: str
) -> None:
    """Plot the accuracy of `runs`, each of which trains on the network's subset of the data."""
    results = store.results(run.but(network.subset) for run in runs.values())
    panel.plot(list(runs), [100 * score(result) for result in results], "o-", label=label)
    _ticks(panel, list(runs))


def _named(value: float) -> str:
    return f"1/{1 / value:g}" if value in _WIDTHS[:-1] else f"{value:g}"


def _ticks(panel: Any, values: Sequence[float]) -> None:
    plain_log(panel.xaxis)
    panel.set_xticks(values, [_named(value) for value in values])
    panel.set_xticks([], minor=True)


def _swept(
    store: RunStore, key: str, values: Sequence[float], xlabel: str, lines: Lines
) -> Drawing:
    """Draw each network's accuracy as the setting `key` takes `values`."""
    figure, frames = _frame(store, xlabel)
    for network, panel in frames:
        for label, (row, changes) in lines.items():
            base = network.row(row).but(changes)
            _line(store, panel, network, {value: base.but({key: value}) for value in values}, label)
    legend_below(figure)
    return Drawing(figure)


def p2p(store: RunStore) -> Drawing:
    lines: Lines = {"Closed loop, unrounded": ("p2p", {})}
    return _swept(store, "device.p2p", _P2P, "P2P variation, as a multiple of Table I's", lines)


def d2d(store: RunStore) -> Drawing:
    forms = {"As made": "none", "Re-initialised": "uniform"}
    lines = {label: ("d2d", {"training.reinit": form}) for label, form in forms.items()}
    return _swept(store, "device.d2d", _D2D, "D2D variation, as a multiple of Table I's", lines)


def pulse_coefficient(store: RunStore) -> Drawing:
    lines = {"Open loop, rounded": ("no-ssm", _NO_VARIATION)}
    return _swept(store, "training.pulse_coefficient", _COEFFICIENTS, "Coefficient N", lines)


def climb(merit: Callable[[float], float], rate: float) -> float:
    """Double or halve `rate` until neither is better."""
    while (best := max((rate, rate / 2, rate * 2), key=merit)) != rate:
        rate = best
    return rate


def _validated(store: RunStore, run: Run, rate: float) -> float:
    accuracy = store.result(run.but({"training.learning_rate": rate})).accuracy
    assert accuracy is not None and accuracy.validation is not None
    return accuracy.validation


def pulse_width(store: RunStore) -> Drawing:
    """Give each width its own best learning rate, since either scales every step."""
    figure, frames = _frame(store, "Pulse width, as a share of Table I's")
    waveform, shares, rows = cells(1).device.waveform, _WIDTHS[::-1], []
    for network, panel in frames:
        base = network.row("no-ssm").but(_NO_VARIATION | network.subset | {"data.validation": 1000})
        rate, runs = store.plan(base).design.scenario.training.learning_rate, {}
        rows.append([network.name])
        for share in shares:
            changes = {
                "hardware.pulse_generator.potentiation_width": waveform.up.width_s * share,
                "hardware.pulse_generator.depression_width": waveform.down.width_s * share,
                "training.max_pulses": int(64 / share),
            }
            run = base.but(changes)
            rate = climb(partial(_validated, store, run), rate)
            runs[share] = run.but({"training.learning_rate": rate})
            rows[-1].append(f"{measures.accuracy([store.result(runs[share])])} at {rate:g}")
        _line(store, panel, network, runs, "Open loop, rounded, at each width's best rate")
    legend_below(figure)
    return Drawing(figure, [TextTable(["Accuracy and rate", *map(_named, shares)], rows)])


def learning_rate(store: RunStore) -> Drawing:
    """Draw the baseline without SSM, on validation data, since this guides the choice of rate."""
    titles = [f"{network.name}: {what}" for what in ("accuracy", "pulses") for network in NETWORKS]
    figure, axes = panels(titles, columns=2, height_in=1.9, sharex="col")
    for network, above, below in zip(NETWORKS, axes[:2], axes[2:], strict=True):
        rates = _RATES[network.name]
        for label, run in _BASELINES[network.name].items():
            base = run.but(_VALIDATED)
            results = store.results(base.but({"training.learning_rate": rate}) for rate in rates)
            scores = [100 * (done.accuracy.validation or 0) for done in results if done.accuracy]
            above.plot(rates, scores, "o-", label=label)
            below.plot(rates, [*map(measures.early_pulses, results)], "o-", label=label)
        paper = network.schemes[0].paper
        assert paper is not None
        above.axhline(paper[0], color=GREY, linestyle="--", linewidth=0.8, label="Paper")
        above.set(xscale="log", ylim=(0, 100))
        below.set_yscale("symlog", linthresh=100)
        below.set(xlabel="Learning rate", ylim=(0, 3 * below.get_ylim()[1]))
        below.yaxis.set_major_formatter("{x:,.0f}")
        _ticks(below, rates)
        above.legend()
    axes[0].set_ylabel("Validation accuracy (%)")
    axes[2].set_ylabel("Pulses")
    return Drawing(figure)
