"""Defines `cosim sweep`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cosim.cli.options import (
    jobs_option,
    out_option,
    plugin_option,
    remark,
    resumable,
    scheduler_option,
)

if TYPE_CHECKING:
    from rich.progress import Progress

    from cosim.explore.points import OnChecked, Point
    from cosim.explore.runner import PointStatus

_UNLIMITED_COLUMNS = 10_000
_CHECKS_A_LINE = 100


@click.command()
@click.argument("file")
@out_option(
    "The folder for the results. Points that it holds are not run again. "
    "By default, a new one under results/."
)
@jobs_option
@scheduler_option
@plugin_option
@click.option("--overwrite", is_flag=True, help="Replace another sweep in the --out folder.")
@click.option("--quiet", is_flag=True, help="Print only errors and warnings.")
def sweep(
    file: str,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    plugins: tuple[Path, ...],
    overwrite: bool,
    quiet: bool,
) -> None:
    """Run the grid or search in FILE, a file or a shipped name, and find its Pareto front."""
    from rich.console import Console

    from cosim.api import check_folder_choice
    from cosim.explore.sweep import Exploration, open_workers
    from cosim.explore.terminal import complaints, summary
    from cosim.results.folder import output_folder

    check_folder_choice(out is not None, overwrite, resume=False)
    with _checking(quiet) as on_checked:
        exploration = Exploration(file, plugins, on_checked)
    for note in exploration.notes:
        remark(note)
    workers = open_workers(jobs, scheduler, remark)
    with (
        output_folder(out, exploration.sweep.name) as folder,
        resumable("sweep", folder),
        _progress(exploration.size, quiet) as on_status,
    ):
        standings = exploration.run(folder, workers, on_status, overwrite)
    if not quiet:
        # A table of many keys is wider than a terminal, and folding its cells would split figures.
        console = Console(markup=False, highlight=False, width=_UNLIMITED_COLUMNS)
        for item in (*summary(exploration.sweep, standings), f"Results are in {folder}"):
            console.print(item)
    for complaint in complaints(standings):
        click.echo(complaint, err=True)
    failed = any(status.error for standing in standings for status in standing.statuses)
    if failed or not any(standing.finished for standing in standings):
        raise click.exceptions.Exit(1)


def _bar(quiet: bool) -> "Progress":
    """Make a progress bar that shows only on a terminal."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=console, transient=True, refresh_per_second=2)
    bar.disable = quiet or not console.is_terminal
    return bar


@contextmanager
def _checking(quiet: bool) -> "Iterator[OnChecked]":
    """Show the progress of checking the points. A log file gets a line now and then."""
    bar = _bar(quiet)
    task = bar.add_task("Checking", total=None)

    def on_checked(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if bar.disable and not quiet and done % _CHECKS_A_LINE == 1:
            click.echo(f"Checking {done:,}/{total:,}", err=True)

    with bar:
        yield on_checked


@contextmanager
def _progress(total: int, quiet: bool) -> "Iterator[Callable[[Point, PointStatus], None]]":
    """Show the progress of running the points. A log file gets a line for each that is run."""
    bar = _bar(quiet)
    task = bar.add_task("Points", total=total)

    def on_status(point: "Point", status: "PointStatus") -> None:
        bar.advance(task)
        if bar.disable and not quiet and status.how != "kept":
            done = bar.tasks[0].completed
            click.echo(f"Point {done:,.0f}/{total:,}: {point.key} {status.how}", err=True)

    with bar:
        yield on_status
