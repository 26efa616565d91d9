"""The functions that `cosim` exports, and the run into a folder that the command shares."""

import re
import shlex
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any
from warnings import warn

from cosim.checkpoint.checkpointer import Checkpointer, Stopped
from cosim.checkpoint.resume import as_begun, claim_run, digests, find_checkpoint, restore
from cosim.config.error_origin import build_naming_changes
from cosim.config.inputs import noted_inputs, recording
from cosim.config.scenario import ScenarioSource
from cosim.data.dataset import Dataset
from cosim.errors import InputError
from cosim.netlist.design import Design
from cosim.network.weights import weights_archive
from cosim.plugins import load_kinds
from cosim.report.extras import read_extras
from cosim.report.recorder import Recorder
from cosim.report.run import write_run_report
from cosim.results import ownership
from cosim.results.files import (
    BREAKDOWN,
    EPOCHS,
    EXTRAS,
    REPORT,
    RESULT,
    WEIGHTS,
    write_result,
    write_whole,
)
from cosim.results.folder import RUN_FILES, discard_figures, hold_folder
from cosim.results.model import Result
from cosim.training.experiment import Experiment, Observer, versions
from cosim.training.plan import make_plan

_ARGUMENTS = {
    "--out": "out=FOLDER",
    "--overwrite": "overwrite=True",
    "--resume": "cosim.run(..., resume=True)",
    "--plugin": "plugins=[FILE]",
}


@contextmanager
def advising_python() -> Iterator[None]:
    """Add the arguments that stand for the command's options to any advice that names those."""
    try:
        yield
    except InputError as error:
        *others, last = error.problems or ("",)
        named = re.findall(r"(?<= )--\w+", f" {error}")
        pairs = [f"{flag} is {argument}" for flag, argument in _ARGUMENTS.items() if flag in named]
        if not pairs:
            raise
        raise InputError(*others, f"{last} In Python, {', and '.join(pairs)}.") from None


@advising_python()
def run(
    scenario: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    plugins: Sequence[str | PathLike[str]] = (),
) -> Result:
    """Train on simulated hardware, and return accuracy, latency, energy and area.

    Args:
        scenario: A shipped name, the path of a file, or a mapping of the same settings.
        overrides: Values by dotted key, as in `{"hardware.adc.bits": 6}`.
        out: The folder for the result, report, weights and checkpoint. Without it, no file is
            written. Inputs, and files that cosim did not write, are never replaced.
        overwrite: Whether to replace an earlier run in `out`.
        resume: Whether to go on from the checkpoint in `out`.
        plugins: Python files that define kinds of block or device laws. They are run.

    Returns:
        The run's figures, in SI units.

    Raises:
        InputError: The input is wrong, or `out` may not be written.
        RunError: The run started and failed.
    """
    check_folder_choice(out is not None, overwrite, resume)
    files = [plugins] if isinstance(plugins, str | PathLike) else plugins
    kinds = load_kinds([Path(file) for file in files])
    with recording():
        plan = build_naming_changes(partial(make_plan, kinds=kinds), scenario, overrides)
        if out is None:
            return Experiment(plan.design, plan.data()).run()
        if resume:
            plan = as_begun(plan, Path(out), warn)
        try:
            return run_in_folder(plan.design, plan.data(), Path(out), overwrite, resume)
        except Stopped as stop:
            number = stop.number
    signal.raise_signal(number)  # The checkpoint is written, so the caller's handler has its turn.
    raise KeyboardInterrupt


@advising_python()
def save(result: Result, out: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a result and its report into a folder, and return the report's path.

    Args:
        result: What `cosim.run` or a PyTorch chip's `result` returned.
        out: The folder, which is made if need be.
        overwrite: Whether to replace an earlier run there, with its weights and checkpoint.

    Raises:
        InputError: The folder holds an earlier run, or files that cosim did not write.
        RunError: A file could not be written.
    """
    folder = Path(out)
    with hold_folder(folder, partial(claim_run, folder, overwrite, False)):
        for name in RUN_FILES.keys() - {RESULT, EPOCHS}:
            ownership.discard(folder / name, RUN_FILES[name])
        discard_figures(folder)
        write_result(result, folder)
        return write_run_report(folder, result)


def check_folder_choice(has_folder: bool, overwrite: bool, resume: bool) -> None:
    if overwrite and resume:
        raise InputError("--resume goes on with a run, and --overwrite replaces it. Give one.")
    if (overwrite or resume) and not has_folder:
        option = "--resume" if resume else "--overwrite"
        raise InputError(f"{option} needs --out, the folder of the earlier run.")


def run_in_folder(
    design: Design,
    data: Dataset,
    folder: Path,
    overwrite: bool = False,
    resume: bool = False,
    observers: Sequence[Observer] = (),
    on_warning: Callable[[str], None] = warn,
) -> Result:
    """Run with checkpoints, and write the results. Raises `Stopped` on Ctrl-C or SIGTERM."""
    with hold_folder(folder, partial(claim_run, folder, overwrite, resume, noted_inputs())):
        contents = digests(design, data)
        header = find_checkpoint(folder, design, contents) if resume else None
        experiment = Experiment(design, data)
        if header is not None:
            restore(experiment, folder, header)
            for name, now in versions().items():
                if (before := header.versions.get(name, now)) != now:
                    on_warning(
                        f"The checkpoint was written with {name} {before}, and this is {now}. "
                        "The result may differ from that of an uninterrupted run."
                    )
        checkpointer = Checkpointer(folder, contents, header)
        recorder, had_finished = Recorder(), header and experiment.step == experiment.steps
        with checkpointer.catching_signals():
            result = experiment.run([checkpointer, recorder, *observers])
            claim_run(folder, True, False)  # Hours may have passed, and files come.
            _write_files(folder, experiment, result, is_new=not had_finished)
        try:
            # A run that took no step has traced none, so it keeps what was recorded before.
            keeps_record = had_finished and read_extras(folder, result) is not None
            write_run_report(folder, result, None if keeps_record else recorder)
        except Exception as error:
            on_warning(
                f"The result is safe, but its report could not be drawn ({error!s:.200}). "
                f"Try again with: cosim report {shlex.quote(str(folder))}"
            )
    return result


def _write_files(folder: Path, experiment: Experiment, result: Result, is_new: bool) -> None:
    """Write the weights and the result, after removing what was drawn from an earlier result."""
    ownership.discard(folder / REPORT, ownership.REPORT)
    ownership.discard(folder / BREAKDOWN, ownership.BREAKDOWN)
    if is_new:
        ownership.discard(folder / EXTRAS, ownership.EXTRAS)
        discard_figures(folder)
    learner = experiment.learner
    names = experiment.data.class_names
    weights = weights_archive(learner.network, learner.operations, learner.weights(), names)
    write_whole(folder / WEIGHTS, weights)
    write_result(result, folder)
