"""Shows a progress bar with the time left, and a line for each finished epoch."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.text import Text

from cosim.hardware.write.programmer import PROGRESS
from cosim.report.sentences import scores
from cosim.report.units import si
from cosim.training.experiment import Experiment, Observer

_LINE_EVERY_S = 30.0


class _Programming(logging.Handler):
    """Shows how far the programming of a model has come. A log file gets a line now and then."""

    def __init__(self, bar: Progress) -> None:
        super().__init__()
        self._bar, self._printed_s = bar, time.monotonic()
        self._task = bar.add_task("Programming", total=1.0, visible=False)

    def emit(self, record: logging.LogRecord) -> None:
        done, console = vars(record)["done"], self._bar.console
        self._bar.update(self._task, completed=done, visible=done < 1)
        if not console.is_terminal and time.monotonic() > self._printed_s + _LINE_EVERY_S:
            self._printed_s = time.monotonic()
            console.print(record.getMessage(), soft_wrap=True)

    def hide(self) -> None:
        self._bar.update(self._task, visible=False)


@contextmanager
def status(quiet: bool) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows what is being done. A log file gets a line now and then."""
    console, printed_s = Console(stderr=True, markup=False, highlight=False), -_LINE_EVERY_S

    def log(text: str) -> None:
        nonlocal printed_s
        if not quiet and time.monotonic() > printed_s + _LINE_EVERY_S / 3:
            printed_s = time.monotonic()
            console.print(text, soft_wrap=True)

    if quiet or not console.is_terminal:
        yield log
    else:
        with console.status("") as line:
            yield lambda text: line.update(Text(text))


@contextmanager
def progress(quiet: bool) -> Iterator[list[Observer]]:
    """Yield the observers that show progress on standard error. A log file gets only the lines."""
    if quiet:
        yield []
        return
    console = Console(stderr=True, markup=False, highlight=False)
    bar = Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("left"),
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not console.is_terminal,
    )
    task = bar.add_task("Compiling and initialising", total=None)
    programming = _Programming(bar)

    def observe(experiment: Experiment) -> None:
        programming.hide()
        epochs, step = experiment.training.epochs, experiment.step
        is_first = bar.tasks[0].total is None
        label = f"Epoch {min(len(experiment.epochs) + 1, epochs)}/{epochs}"
        bar.update(task, description=label, total=experiment.steps, completed=step)
        if step and is_first:
            console.print(f"Resumed at step {step:,} of {experiment.steps:,}")
        elif step and step % experiment.steps_per_epoch == 0:
            last = experiment.epochs[-1]
            console.print(
                f"Epoch {last.epoch}/{epochs}: {scores(last)}, "
                f"loss {last.loss:#.3g}, {si(last.latency.total_s, 's')}, "
                f"{si(last.energy.total_j, 'J')}, {last.pulses.total:,} pulses",
                soft_wrap=True,
            )
            if last.epoch == 1 < epochs and experiment.design.hardware is not None:
                for warning in experiment.diagnosis(last):  # Warn now, and not only at the end.
                    console.print(f"Warning: {warning}", soft_wrap=True)

    level = PROGRESS.level
    PROGRESS.setLevel(logging.INFO)
    PROGRESS.addHandler(programming)
    try:
        with bar:
            yield [observe]
    finally:
        PROGRESS.removeHandler(programming)
        PROGRESS.setLevel(level)
