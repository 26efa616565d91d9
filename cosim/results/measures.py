"""The headline figures that runs are shown and compared by."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from math import fsum
from typing import Any, Final, Literal

from cosim.config.quantities import si
from cosim.results.model import Figures, Result

Direction = Literal["min", "max"]

SHARE, NUMBER = "", "1"
"""The units of what is no cost: a share is shown in percent, and a number as it is."""


@dataclass(frozen=True)
class Measure:
    name: str
    column: str
    """The measure's dotted path in `result.json`."""
    title: str
    unit: str
    example: str
    best: Direction = "min"
    limits: tuple[float, float] = (0, math.inf)

    @property
    def is_cost(self) -> bool:
        return self.unit not in (SHARE, NUMBER)

    def text(self, value: float) -> str:
        if self.is_cost:
            return si(value, self.unit)
        return f"{value:.2%}" if self.unit == SHARE else f"{value:.4g}"

    def of(self, figures: Figures) -> float | None:
        """Return the measure's value in a run, or None if the run has no such figure."""
        value: Any = figures
        for key in self.column.split("."):
            value = value and getattr(value, key, None)
        return None if value is None else float(value)


_RIGHT: Final = SHARE, "95%", "max", (0, 1)
_ALL = (
    Measure("accuracy", "accuracy.test", "Test accuracy", *_RIGHT),
    Measure("validation_accuracy", "accuracy.validation", "Validation accuracy", *_RIGHT),
    Measure("agreement", "float_model.agreement", "Agreement with floats", *_RIGHT),
    Measure("output_error", "float_model.error", "Error of the outputs", SHARE, "10%"),
    Measure("rmse", "regression.rmse", "Test RMSE", NUMBER, "0.1"),
    Measure("validation_rmse", "regression.validation_rmse", "Validation RMSE", NUMBER, "0.1"),
    Measure("r2", "regression.r2", "Test R2", NUMBER, "0.9", "max", (-math.inf, 1)),
    Measure("latency", "latency.total_s", "Latency", "s", "50 ms"),
    Measure("energy", "energy.total_j", "Energy", "J", "10 mJ"),
    Measure("time_to_target", "to_target.time_s", "Time to the target", "s", "50 ms"),
    Measure("energy_to_target", "to_target.energy_j", "Energy to the target", "J", "10 mJ"),
    Measure("area", "area.total_m2", "Area", "m2", "2 mm2"),
    Measure("inference_latency", "inference.latency_s", "Inference latency", "s", "1 us"),
    Measure("inference_energy", "inference.energy_j", "Inference energy", "J", "20 nJ"),
    Measure("single_latency", "inference.single_latency_s", "One sample's latency", "s", "1 us"),
    Measure("throughput", "inference.throughput_per_s", "Throughput", "Hz", "2 MHz", "max"),
    Measure("efficiency", "inference.ops_per_j", "Efficiency", "OPS/W", "10 TOPS/W", "max"),
    Measure("density", "inference.ops_per_s_mm2", "Density", "OPS/mm2", "1 TOPS/mm2", "max"),
    Measure("mean_power", "power.mean_w", "Mean power", "W", "100 mW"),
    Measure("peak_power", "power.peak_w", "Peak power", "W", "1 W"),
    Measure("dynamic_energy", "energy.dynamic_j", "Dynamic energy", "J", "10 mJ"),
    Measure("leakage_energy", "energy.leakage_j", "Leakage energy", "J", "10 mJ"),
    Measure("inference_power", "inference.power_w", "Inference power", "W", "100 mW"),
    Measure("cells_in_use", "area.cells_in_use", "Cells in use", SHARE, "50%", "max", (0, 1)),
    Measure("programming_latency", "programming.latency_s", "Programming time", "s", "50 ms"),
    Measure("programming_energy", "programming.energy_j", "Programming energy", "J", "10 mJ"),
    Measure("buildable", "buildable.ok", "Buildable", SHARE, "100%", "max", (0, 1)),
)
MEASURES = {measure.column: measure for measure in _ALL}
ACCURACY, RMSE = MEASURES["accuracy.test"], MEASURES["regression.rmse"]
COSTS = ("latency.total_s", "energy.total_j", "area.total_m2")
INFERENCE_COSTS = ("inference.latency_s", "inference.energy_j", "area.total_m2")
"""The main costs of runs that train nothing."""
TOTALS = (
    "latency.total_s",
    "energy.total_j",
    "energy.dynamic_j",
    "energy.leakage_j",
    "power.mean_w",
)
"""The measures of a whole run. Where nothing is trained, they describe only the programming."""


def only_infer(runs: Iterable[Mapping[str, float]]) -> bool:
    """Return whether no run on hardware has trained, given the runs' measures by column."""
    on_hardware = [scores for scores in runs if scores.get("area.total_m2")]
    return bool(on_hardware) and all("programming.energy_j" in scores for scores in on_hardware)


def shown(runs: Sequence[Mapping[str, float]], wanted: Container[str]) -> list[str]:
    """Return the columns of a table of runs: the `wanted` ones, a score and the main costs."""
    present = {column for scores in runs for column in scores}
    score = (RMSE if RMSE.column in present and ACCURACY.column not in present else ACCURACY).column
    usual = score, *(INFERENCE_COSTS if only_infer(runs) else COSTS)
    return [column for column in MEASURES if column in wanted or column in usual]


def elapsed_s(result: Result) -> list[float]:
    return _running(result.latency.total_s, [epoch.latency.total_s for epoch in result.epochs])


def spent_j(result: Result) -> list[float]:
    return _running(result.energy.total_j, [epoch.energy.total_j for epoch in result.epochs])


def _running(total: float, by_epoch: Sequence[float]) -> list[float]:
    return list(accumulate(by_epoch, initial=total - fsum(by_epoch)))[1:]
