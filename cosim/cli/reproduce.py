"""Defines `cosim reproduce`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cosim.cli.options import jobs_option, out_option, show, stop_status

if TYPE_CHECKING:
    from cosim.training.experiment import Observer


@click.command()
@click.argument("names", nargs=-1, metavar="[NAME]...")
@out_option("The folder for figures and runs. By default results/paper, or results/paper-quick.")
@click.option("--quick", is_flag=True, help="Use narrow networks and a little embedded data.")
@jobs_option
@click.option("--list", "listing", is_flag=True, help="List the names, and run nothing.")
@click.option("--quiet", is_flag=True, help="Print only errors.")
def reproduce(
    names: tuple[str, ...],
    out: Path | None,
    quick: bool,
    jobs: int | None,
    listing: bool,
    quiet: bool,
) -> None:
    """Draw the SSM paper's tables and figures: those named, or all.

    The name `macros` compares the netlist macro with fabricated macros instead.
    The full form trains for hours. Repeat the command to go on from where it stopped.
    """
    from cosim.cli.progress import progress
    from cosim.explore.workers import cores
    from cosim.report.terminal import table
    from cosim.reproduce.catalogue import chosen
    from cosim.reproduce.figure import QUICK_NOTICE
    from cosim.reproduce.runs import RunStore
    from cosim.results.folder import hold_folder
    from cosim.results.ownership import claim

    figures = chosen(names)
    if listing:
        show([table(("Name", ""), ((entry.name, entry.title) for entry in figures), left=2)])
        return

    @contextmanager
    def monitor(description: str) -> Iterator[list["Observer"]]:
        if not quiet:
            click.echo(f"Running {description}", err=True)
        with progress(quiet or quick) as observers:
            yield observers

    folder = out or Path("results", "paper-quick" if quick else "paper")
    store = RunStore(folder, quick, monitor, jobs or cores())
    files = {path: kind for entry in figures for path, kind in entry.files(store.folder).items()}
    try:
        with hold_folder(store.folder, lambda: claim(files, overwrite=True)):
            for figure in figures:
                tables = [table(made.headings, made.rows) for made in figure.make(store)]
                if not quiet:
                    drawn = f"{figure.title}, in {store.folder / figure.name}.svg"
                    show([drawn, *([QUICK_NOTICE] if quick else []), *tables, ""])
    except KeyboardInterrupt as stop:
        click.echo("Stopped. Repeat the command to go on.", err=True)
        raise click.exceptions.Exit(stop_status(stop)) from None
