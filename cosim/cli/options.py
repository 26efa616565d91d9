"""Holds the options, checks and printing that several commands share."""

import os
import shlex
import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cosim.config.inputs import note_input
from cosim.errors import InputError

if TYPE_CHECKING:
    from rich.console import RenderableType

    from cosim.results.ownership import FileType
    from cosim.training.plan import Plan

PATH = click.Path(path_type=Path)

set_option = click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    help="Change one setting, as in hardware.adc.bits=6. May be repeated.",
)

plugin_option = click.option(
    "--plugin",
    "plugins",
    type=PATH,
    metavar="FILE",
    multiple=True,
    help="Run a Python file of blocks or device laws, or a Verilog file. May be repeated.",
)

jobs_option = click.option(
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help="How many local worker processes to use. By default, one for each core.",
)

scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."
)


def out_option(text: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return click.option("--out", type=PATH, metavar="DIR", help=text)


def warn(text: str) -> None:
    click.echo(f"Warning: {text}", err=True)


def remark(text: str) -> None:
    click.echo(f"Note: {text}", err=True)


def run_command(scenario: str, settings: Sequence[str], plugins: Sequence[Path], out: str) -> str:
    """Return a `cosim run` command that the user can paste into a shell."""
    options = [word for setting in settings for word in ("--set", setting)]
    options += [word for file in plugins for word in ("--plugin", str(file))]
    return shlex.join(["cosim", "run", scenario, *options, "--out", out])


class Terminated(KeyboardInterrupt):
    """SIGTERM has ended the command."""

    number = signal.SIGTERM


def stop_status(stop: KeyboardInterrupt) -> int:
    """Return the exit status that shells give for the signal behind `stop`."""
    return 128 + int(getattr(stop, "number", signal.SIGINT))


def plan_from(scenario: str, settings: Sequence[str], plugins: Sequence[Path] = ()) -> "Plan":
    """Load the plugins, apply the --set options, and return the scenario's checked plan."""
    from cosim.config.error_origin import build_naming_changes
    from cosim.config.scenario import parse_override
    from cosim.plugins import load_kinds
    from cosim.training.memory import check_memory
    from cosim.training.plan import make_plan

    for plugin in plugins:
        note_input(plugin)
    overrides = dict(map(parse_override, settings))
    plan = build_naming_changes(partial(make_plan, kinds=load_kinds(plugins)), scenario, overrides)
    check_memory(plan.design, plan.samples)
    for note in plan.design.notes:
        remark(note)
    return plan


def claim_file(file: Path, kind: "FileType", overwrite: bool) -> None:
    """Claim the one file that a command writes, which its argument names."""
    from cosim.results.ownership import claim

    check_writable(file)
    claim({file: kind}, overwrite=overwrite, elsewhere="give another name")


def check_writable(file: Path, makes_folder: bool = False) -> None:
    """Refuse a name under which no file can be made. With `makes_folder`, its folder may be new."""
    folder = file.parent
    if makes_folder:
        folder = next((path for path in file.parents if os.path.lexists(path)), folder)
    if not os.path.isdir(folder):  # noqa: PTH112 (unlike Path.is_dir, it never raises)
        if os.path.lexists(folder):
            raise InputError(f"{file}: {folder} is not a folder. Choose another.")
        raise InputError(f"{file}: there is no folder {folder}. Make it first.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{file}: its folder cannot be written to. Choose another.")
    try:
        for name in file.relative_to(folder).parts:
            with suppress(FileNotFoundError):
                (folder / name).lstat()
    except OSError as error:
        raise InputError(f"{file}: cannot be written ({error.strerror}). Choose another.") from None


def show(items: "Iterable[RenderableType]") -> None:
    """Print tables and text. Sentences are left for the terminal to wrap, so paths stay whole."""
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = max(console.width, 100)
    for item in items:
        console.print(item, soft_wrap=not isinstance(item, Table))


@contextmanager
def resumable(what: str, folder: Path) -> Iterator[None]:
    """If the user stops the work inside, say how to go on with the runs that `folder` holds."""
    try:
        yield
    except KeyboardInterrupt as stop:
        again = f"run the {what} again with --out {shlex.quote(str(folder))}"
        click.echo(f"Stopped. To go on, {again}", err=True)
        raise click.exceptions.Exit(stop_status(stop)) from None
