"""The figures that vary one non-ideality at a time, each point on a subset of the data."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from cosim.report.style import GREY, plain_log
from cosim.reproduce import measures
from cosim.reproduce.cells import cells
from cosim.reproduce.exhibit import Drawing, Table, legend_below, panels
from cosim.reproduce.measures import score
from cosim.reproduce.networks import CNN, MLP, NETWORKS, Network
from cosim.reproduce.runs import Lab, Run

_VARIATIONS = (0.1, 0.5, 1, 2, 5)
_P2P = (1, 2, 5, 10, 20)
_COEFFICIENTS = (0.5, 1, 2, 4, 8, 64)
_WIDTHS = (1 / 64, 1 / 16, 1 / 4, 1)
_RATES = {MLP.name: (5, 10, 20, 30, 45, 70, 100), CNN.name: (20, 40, 80, 160, 320, 640, 1280, 2560)}
_FEWER = {"data.train_limit": 10_000}
_BASELINES = {
    MLP.name: {
        "Cosine schedule": MLP.row("no-ssm"),
        "Constant rate": MLP.row("no-ssm").but({"training.schedule": "exponential"}),
    },
    CNN.name: {
        "Table II's network": CNN.row("no-ssm").but(_FEWER),
        "Table IV's network": CNN.row("wide-no-ssm").but(_FEWER),
    },
}
_ALIKE = {"device.d2d": 0, "device.p2p": 0, "device.initial_spread": 0.05}
_VALIDATED = {"data.validation": 2000, "data.test_limit": 100, "training.epochs": 3}


def _frame(lab: Lab, xlabel: str) -> tuple[Figure, list[tuple[Network, Any]]]:
    """A panel for each network, with its accuracy on ideal cells after the same training."""
    figure, axes = panels((network.name for network in NETWORKS), sharey=True)
    for network, panel in zip(NETWORKS, axes, strict=True):
        ideal = 100 * score(lab.result(network.row("ideal").but(network.subset)))
        panel.axhline(ideal, color=GREY, linestyle="-.", linewidth=0.8, label="Ideal cells")
        panel.set(xlabel=xlabel, xscale="log", ylim=(0, 100))
    axes[0].set_ylabel("Test accuracy (%)")
    return figure, list(zip(NETWORKS, axes, strict=True))


def _line(lab: Lab, panel: Any, network: Network, runs: Mapping[float, Run], label: str) -> None:
    results = lab.results(run.but(network.subset) for run in runs.values())
    panel.plot(list(runs), [100 * score(it) for it in results], "o-", label=label)
    _ticks(panel, list(runs))


def _named(value: float) -> str:
    return f"1/{1 / value:g}" if value in _WIDTHS[:-1] else f"{value:g}"


def _ticks(panel: Any, values: Sequence[float]) -> None:
    plain_log(panel.xaxis)
    panel.set_xticks(values, [_named(it) for it in values])
    panel.set_xticks([], minor=True)


def p2p(lab: Lab) -> Drawing:
    figure, frames = _frame(lab, "P2P variation, as a multiple of Table I's")
    for network, panel in frames:
        runs = {float(it): network.row("p2p").but({"device.p2p": it}) for it in _P2P}
        _line(lab, panel, network, runs, "Closed loop, unrounded")
    legend_below(figure)
    return Drawing(figure)


def d2d(lab: Lab) -> Drawing:
    figure, frames = _frame(lab, "D2D variation, as a multiple of Table I's")
    for network, panel in frames:
        for reinit, label in (("none", "As made"), ("uniform", "Re-initialised")):
            base = network.row("d2d").but({"training.reinit": reinit})
            runs = {float(it): base.but({"device.d2d": it}) for it in _VARIATIONS}
            _line(lab, panel, network, runs, label)
    legend_below(figure)
    return Drawing(figure)


def _open_and_rounded(network: Network) -> Run:
    return network.row("no-ssm").but(_ALIKE)


def pulse_coefficient(lab: Lab) -> Drawing:
    figure, frames = _frame(lab, "Coefficient N")
    for network, panel in frames:
        base = _open_and_rounded(network)
        runs = {float(it): base.but({"training.pulse_coefficient": it}) for it in _COEFFICIENTS}
        _line(lab, panel, network, runs, "Open loop, rounded")
    legend_below(figure)
    return Drawing(figure)


def climb(merit: Callable[[float], float], rate: float) -> float:
    """Double or halve `rate` until neither is better."""
    while (best := max((rate, rate / 2, rate * 2), key=merit)) != rate:
        rate = best
    return rate


def _validated(lab: Lab, run: Run, rate: float) -> float:
    accuracy = lab.result(run.but({"training.learning_rate": rate})).accuracy
    assert accuracy is not None and accuracy.validation is not None
    return accuracy.validation


def pulse_width(lab: Lab) -> Drawing:
    """A width scales every step, as the learning rate does. So each gets its own best rate."""
    figure, frames = _frame(lab, "Pulse width, as a share of Table I's")
    waveform, shares, rows = cells(1).device.waveform, _WIDTHS[::-1], []
    for network, panel in frames:
        base = _open_and_rounded(network).but({**network.subset, "data.validation": 1000})
        rate, runs = lab.plan(base).design.scenario.training.learning_rate, {}
        rows.append([network.name])
        for share in shares:
            run = base.but(
                {
                    "hardware.pulse_generator.potentiation_width": waveform.up.width_s * share,
                    "hardware.pulse_generator.depression_width": waveform.down.width_s * share,
                    "training.max_pulses": int(64 / share),
                }
            )
            rate = climb(partial(_validated, lab, run), rate)
            runs[share] = run.but({"training.learning_rate": rate})
            rows[-1].append(f"{measures.accuracy([lab.result(runs[share])])} at {rate:g}")
        _line(lab, panel, network, runs, "Open loop, rounded, at each width's best rate")
    legend_below(figure)
    return Drawing(figure, [Table(["Accuracy and rate", *map(_named, shares)], rows)])


def learning_rate(lab: Lab) -> Drawing:
    """The baseline without SSM. This guides the choice of its rate, so it is on validation data."""
    titles = [f"{it.name}: {what}" for what in ("accuracy", "pulses") for it in NETWORKS]
    figure, axes = panels(titles, columns=2, height_in=1.9, sharex="col")
    for network, above, below in zip(NETWORKS, axes[:2], axes[2:], strict=True):
        rates = _RATES[network.name]
        for label, run in _BASELINES[network.name].items():
            base = run.but(_VALIDATED)
            results = lab.results(base.but({"training.learning_rate": it}) for it in rates)
            scores = [100 * (it.accuracy.validation or 0) for it in results if it.accuracy]
            above.plot(rates, scores, "o-", label=label)
            below.plot(rates, [measures.early_pulses(it) for it in results], "o-", label=label)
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
