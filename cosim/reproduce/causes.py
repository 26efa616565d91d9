"""Shows why two of the paper's methods do harm here, by removing each possible cause in turn."""

from collections.abc import Collection, Mapping, Sequence
from statistics import mean
from typing import Any

import numpy as np

from cosim.config.library import shipped
from cosim.config.scenario import read_scenario
from cosim.config.yaml_reader import read_yaml
from cosim.reproduce import measures
from cosim.reproduce.cells import cells, reinitialised, wrong_way
from cosim.reproduce.figure import Drawing, TextTable, legend_below, panels
from cosim.reproduce.runs import CNN, MLP, Run, RunStore
from cosim.results.model import Result

_SEEDS = 3
_SHORT = {**CNN.subset, "data.train_limit": 3000, "device.d2d": 0.1}
_PLAIN_RATE = 0.1
"""The learning rate of the CNN without normalisation."""

_STEP_PARAMETERS = ("k", "mu1", "mu2")
_RANGE_PARAMETERS = ("gamma", "delta", "alpha", "beta")
_MATCHING_SPREAD = 0.136
"""The spread of states that gives equal cells the spread of weights that Table I's have."""

_AIMS = (0.1, 0.03, 0.001)
"""The changes of weight to aim at: from about one pulse's, down to an unrounded update's."""


def _by_epoch(panel: Any, results: Sequence[Result], label: str) -> None:
    curve = np.mean([measures.curve(result) for result in results], axis=0)
    epochs = range(1, len(curve) + 1)
    panel.plot(epochs, curve, ".-", label=label)
    panel.set(xlabel="Epoch", xticks=epochs)


def equal_steps() -> dict[str, float]:
    """Return the width at which an up pulse is as strong as a down pulse, at a weight of zero."""
    device = cells(1).device
    moved = (device.pulsed(np.array(0.5), sign, device.waveform) for sign in (1.0, -1.0))
    up, down = (abs(state - 0.5) for state in moved)
    # From a state of 1/2, a pulse of strength c moves it by c / (4 + 2 c).
    share = (down / (1 - 2 * down)) / (up / (1 - 2 * up))
    width_s = float(share * device.waveform.up.width_s)
    return {"hardware.pulse_generator.potentiation_width": width_s}


def _doubled(layers: Sequence[Any], rate: float) -> dict[str, Any]:
    """Return gains and a rate with which weights of half the size act and learn as before."""
    gains = {
        f"network.{index}.{kind}.gain": 2 * layer[kind].get("gain", 1)
        for index, layer in enumerate(layers)
        for kind in ("conv", "dense")
        if isinstance(layer, dict) and kind in layer
    }
    return {**gains, "training.learning_rate": rate / 4}


def reinit_harm(store: RunStore) -> Drawing:
    """Undo the two effects of re-initialisation: a shifted mean, and half the spread of weights.

    Training is closed-loop and unrounded, so a pulse's width bears on re-initialisation alone.
    """
    base = CNN.row("d2d").but(_SHORT)
    scenario = read_scenario(base.scenario, base.changes)
    layers = scenario.get("network")
    networks = {
        "With normalisation": (layers, scenario.get("training", "learning_rate")),
        "Without": ([layer for layer in layers if layer != "batch_norm"], _PLAIN_RATE),
    }
    figure, axes = panels(networks, sharey=True)
    rows: dict[str, list[str]] = {}
    for (network, rate), panel in zip(networks.values(), axes, strict=True):
        made = base.but({"network": network, "training.learning_rate": rate})
        again, doubled = made.but({"training.reinit": "uniform"}), _doubled(network, rate)
        for label, run in (
            ("As made", made),
            ("Re-initialised", again),
            ("With an ideal ADC", again.but({"hardware.adc.part": "ideal"})),
            ("With gains doubled", again.but(doubled)),
            ("With equal steps", again.but(equal_steps())),
            ("With both", again.but({**doubled, **equal_steps()})),
        ):
            (results,) = store.seeds([(run, _SEEDS)])
            _by_epoch(panel, results, label)
            rows.setdefault(label, [label, *_start(store, run)]).append(measures.accuracy(results))
    axes[0].set_ylabel("Test accuracy (%)")
    legend_below(figure, 3)
    headings = ["CNN", "Mean weight", "Spread", *networks]
    return Drawing(figure, [TextTable(headings, list(rows.values()))])


def _start(store: RunStore, run: Run) -> list[str]:
    """Return the mean and spread of the weights before training."""
    weights = store.watch(run.but({"training.epochs": 0})).final
    return [f"{weights.mean():.4f}", f"{weights.std():.3f}"]


def alike_in(parameters: Collection[str]) -> dict[str, Any]:
    """Return Table I's part, with no D2D variation in these parameters."""
    part: dict[str, Any] = read_yaml(shipped("components/device")["filament"]).data
    settings = {
        name: {**value, "d2d": "0%"} if name in parameters else value
        for name, value in part["settings"].items()
    }
    return {**part, "settings": settings}


def _gain(store: RunStore, panel: Any, plain: Run, compensated: Run) -> list[str]:
    """Return the compensated accuracy, the points gained seed by seed, and the ratio of pulses."""
    before, after = store.seeds([(plain, _SEEDS), (compensated, _SEEDS)])
    _by_epoch(panel, before, "No compensation")
    _by_epoch(panel, after, "Predicted")
    pairs = list(zip(before, after, strict=True))
    gains = [100 * (measures.score(b) - measures.score(a)) for a, b in pairs]
    pulses = mean(measures.early_pulses(b) / measures.early_pulses(a) for a, b in pairs)
    return [measures.accuracy(after), measures.with_spread(gains, "+"), f"{pulses:.2f}"]


def compensation_loss(store: RunStore) -> Drawing:
    """Test `predicted` compensation on more uniform cells, and with other aims.

    It takes a cell's state from its conductance, and its steps from the mean device. The paper does
    not say what change it aims at, which may be one pulse's or the unrounded update.
    """
    devices: dict[str, Mapping[str, Any]] = {
        "Table I's": {},
        "Equal in speed": {"part": alike_in(_STEP_PARAMETERS)},
        "Equal in range": {"part": alike_in(_RANGE_PARAMETERS), "initial_spread": _MATCHING_SPREAD},
    }
    ssm = Run("mnist-ssm")
    predicted = ssm.but({"training.compensation": "predicted"})
    readings = {
        f"Aimed at {aim:g}": predicted.but({"training.compensation_step": aim}) for aim in _AIMS
    }
    figure, axes = panels([*devices, *readings], columns=3, sharey=True)
    panel, by_cells = iter(axes), []
    for label, device in devices.items():
        changes = {f"device.{key}": value for key, value in device.items()}
        plain, compensated = (MLP.row(row).but(changes) for row in ("ssm-tuned", "ssm-predicted"))
        array = cells(64, 64, **device)
        reinitialised(array, "uniform")
        wrong = f"{wrong_way(array, 'predicted'):.1%}"
        by_cells.append([label, *_gain(store, next(panel), plain, compensated), wrong])
    by_reading = [[label, *_gain(store, next(panel), ssm, run)] for label, run in readings.items()]
    for first in axes[::3]:
        first.set_ylabel("Test accuracy (%)")
    legend_below(figure)
    headings = ["Accuracy", "Points gained", "Pulses, over SSM's"]
    tables = [
        TextTable(["Cells", *headings, "Updates that go the wrong way"], by_cells),
        TextTable(["Reading", *headings], by_reading),
    ]
    return Drawing(figure, tables)
