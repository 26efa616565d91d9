"""The exported functions that make many runs. A notebook shows what they return."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from warnings import warn

from cosim.api import advising_python, check_folder_choice
from cosim.config.inputs import recording
from cosim.config.scenario import ScenarioSource
from cosim.designer.brief import Brief, seconds_in
from cosim.designer.outcome import design_into
from cosim.diagnosis.examination import REMEDIES, Examination, diagnose_into
from cosim.errors import InputError
from cosim.explore.runner import Workers
from cosim.explore.sweep import Exploration, open_workers
from cosim.plugins import load_kinds
from cosim.report.sweep_result import SweepResult
from cosim.results.design import ChipDesign
from cosim.results.diagnosis import Diagnosis

File = str | PathLike[str]


@advising_python()
def diagnose(
    scenario: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: File | None = None,
    remedies: int = REMEDIES,
    overwrite: bool = False,
    plugins: Sequence[File] = (),
) -> Diagnosis:
    """Measure why a chip loses accuracy, by layer and by cause, and what helps.

    Args:
        scenario: As for `cosim.run`.
        overrides: As for `cosim.run`.
        out: The folder for `diagnosis.json` and the report. Without it, no file is written.
        remedies: The most causes to try a change against. Each try is another run.
        overwrite: Whether to replace an earlier diagnosis in `out`.
        plugins: As for `cosim.run`.

    Raises:
        InputError: The input is wrong, or `out` may not be written.
        RunError: The scenario's own run failed.
    """
    check_folder_choice(out is not None, overwrite, resume=False)
    if not (isinstance(remedies, int) and remedies >= 0):
        raise InputError(f"remedies cannot be {remedies!r}. Give a whole number, from 0.")
    with recording():
        examination = Examination(scenario, overrides, load_kinds(_paths(plugins)))
        if out is None:
            return examination.run(remedies)
        return diagnose_into(Path(out), overwrite, lambda: examination.run(remedies))


@advising_python()
def sweep(
    source: ScenarioSource,
    *,
    out: File | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    plugins: Sequence[File] = (),
) -> SweepResult:
    """Run a grid or a search of designs, and find its Pareto front.

    Args:
        source: A shipped name, the path of a sweep file, or a mapping of the same settings.
        out: The folder for the results. Points that it holds are not run again. Without it, no
            file is kept.
        jobs: How many local worker processes to use. By default, one for each core.
        scheduler: The address of a Dask cluster to run on.
        overwrite: Whether to replace another sweep in `out`.
        plugins: As for `cosim.run`.

    Raises:
        InputError: The input is wrong, or `out` may not be written.
    """
    check_folder_choice(out is not None, overwrite, resume=False)
    with recording(), _folder(out) as folder:
        exploration = Exploration(source, _paths(plugins))
        exploration.run(folder, _workers(jobs, scheduler), lambda *_: None, overwrite)
        return SweepResult.read(folder)


@advising_python()
def design(
    scenario: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    max_loss: float = 1.0,
    minimise: str = "energy",
    constraints: Sequence[str] = (),
    minutes: float = 14.0,
    out: File | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    plugins: Sequence[File] = (),
) -> ChipDesign:
    """Find the best buildable chip for a scenario's network and device, or else the nearest.

    Args:
        scenario: As for `cosim.run`. The search starts from its chip.
        overrides: As for `cosim.run`.
        max_loss: The points of accuracy that may be lost against floats.
        minimise: `energy`, `time` or `area`: of one sample, or of training to the target.
        constraints: Limits as in a sweep, such as `area < 4 mm2`.
        minutes: The time for the whole search.
        out: The folder for `chip.yaml` and the report. Runs that it holds are not made again.
            Without it, no file is kept.
        jobs: As for `cosim.sweep`.
        scheduler: As for `cosim.sweep`.
        overwrite: Whether to replace an earlier chip in `out`.
        plugins: As for `cosim.run`.

    Raises:
        InputError: The input is wrong, or `out` may not be written.
        RunError: The scenario's own run failed.
    """
    check_folder_choice(out is not None, overwrite, resume=False)
    limits = [constraints] if isinstance(constraints, str) else constraints
    with recording(), _folder(out) as folder:
        seconds = seconds_in(minutes)
        brief = Brief.read(scenario, overrides, minimise, max_loss, limits, _paths(plugins))
        return design_into(folder, brief, _workers(jobs, scheduler), seconds, overwrite)


@contextmanager
def _folder(out: File | None) -> Iterator[Path]:
    with TemporaryDirectory(prefix="cosim-") if out is None else nullcontext(out) as folder:
        yield Path(folder)


def _workers(jobs: int | None, scheduler: str | None) -> Workers:
    if not (jobs is None or (isinstance(jobs, int) and jobs >= 1)):
        raise InputError(f"jobs cannot be {jobs!r}. Give a whole number above 0.")
    return open_workers(jobs, scheduler, warn)


def _paths(files: Sequence[File]) -> list[Path]:
    return [Path(file) for file in ([files] if isinstance(files, str | PathLike) else files)]
