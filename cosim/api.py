"""The functions that `cosim` exports."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from cosim.config.scenario import ScenarioSource
from cosim.results.files import claim_folder, write_result
from cosim.results.model import Result
from cosim.training.experiment import Experiment
from cosim.training.plan import make_plan


def run(
    scenario: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
) -> Result:
    """Train on simulated hardware, and return accuracy, latency, energy and area.

    `scenario` is a shipped name, the path of a file, or a mapping of the same settings.
    `overrides` maps dotted keys to values, as in `{"hardware.adc.bits": 6}`.
    Files are written only if `out` names a folder, and replace a result only with `overwrite`.

    Raises `InputError` for bad input, and `RunError` if the run fails.
    """
    plan = make_plan(scenario, overrides)
    data = plan.data()
    if out is not None:
        claim_folder(Path(out), overwrite)
    result = Experiment(plan.design, data).run()
    if out is not None:
        write_result(result, Path(out))
    return result
