"""Whole runs on the CPU and on a GPU, for `cosim gpu`. They need no download."""

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import Any

from cosim.results.build import period_costs
from cosim.training.experiment import Experiment
from cosim.training.plan import make_plan

TOLERANCE = 0.01
"""It holds for one step. Later, a tipped code or pulse has sent two runs different ways."""

_UNTIMED = 4
"""The first two steps compile kernels and simulate all events, and the last two measure power."""


def _dense(width: int, layers: int) -> list[Any]:
    return [*[{"dense": {"units": width, "activation": "relu"}}] * layers, {"dense": {"units": 10}}]


def _convolutions(filters: int) -> list[Any]:
    conv = {"conv": {"filters": filters, "kernel": 3, "padding": "same", "bias": False}}
    stage = [conv, "batch_norm", {"activation": "relu"}] * 2
    return [*stage, "max_pool", *stage, "max_pool", "flatten", {"dense": {"units": 10}}]


_TRAINS = {"device.part": "ecram", "training.scheme": "pulsed-sgd", "training.learning_rate": 0.1}
TRIALS: dict[str, tuple[str, dict[str, Any]]] = {
    "MLP, 0.1 million weights": ("quickstart", {}),
    "MLP, 6 million weights": ("quickstart", {"network": _dense(2048, 2)}),
    "CNN, 4 x 64 filters": ("quickstart", {"network": _convolutions(64)}),
    "Small MLP on `buildable`": ("chip-quickstart", {}),
    "Large MLP on `buildable`": ("chip-quickstart", {"network": _dense(2048, 2)}),
    "CNN on `buildable`": ("chip-quickstart", {"network": _convolutions(64)}),
    "Pulse trains, 2 million weights": ("chip-quickstart", _TRAINS | {"network": _dense(1024, 2)}),
}
"""A shipped scenario for each trial, and the changes to it."""


@dataclass(frozen=True)
class Comparison:
    cpu_s: float
    """The time of a training step on the CPU."""
    gpu_s: float
    difference: float
    """The greatest relative difference in loss, pulses, time and energy, in the first step."""


def compare(name: str, steps: int) -> Comparison:
    """Train for some steps of 100 samples on each back end."""
    (cpu_s, ours), (gpu_s, theirs) = (_train(name, steps, side) for side in ("cpu", "gpu"))
    pairs = zip(ours, theirs, strict=True)
    gaps = [abs(left - right) / (max(abs(left), abs(right)) or 1) for left, right in pairs]
    return Comparison(cpu_s, gpu_s, math.inf if any(map(math.isnan, gaps)) else max(gaps))


def _train(name: str, steps: int, backend: str) -> tuple[float, list[float]]:
    """Return the median time of a step, and the figures to compare."""
    scenario, changes = TRIALS[name]
    brief = {"epochs": 1, "epoch_samples": 100 * (steps + _UNTIMED), "reinit_cycles": 5}
    changes = changes | {"training": brief, "data.test_limit": 100, "simulation.backend": backend}
    plan, times_s = make_plan(scenario, changes), []
    figures: list[float] = []

    def observe(run: Experiment) -> None:
        times_s.append(run.train_s)
        if run.step == 1 and (so_far := run.running):
            costs = period_costs(run.engine.ledger.since(so_far.ledger_at_start), so_far.counters)
            spent = costs["latency"].total_s, costs["energy"].total_j
            figures.extend((so_far.loss, costs["pulses"].total, *spent))

    Experiment(plan.design, plan.data()).run([observe])
    return median(later - earlier for earlier, later in pairwise(times_s[2:-2])), figures
