"""Defines `cosim design`."""

from pathlib import Path

import click

from cosim.cli.options import (
    jobs_option,
    out_option,
    plugin_option,
    remark,
    resumable,
    scheduler_option,
    set_option,
    show,
)


@click.command()
@click.argument("scenario")
@click.option(
    "--max-loss",
    type=float,
    default=1.0,
    show_default=True,
    metavar="POINTS",
    help="The accuracy that may be lost against floats.",
)
@click.option(
    "--minimise",
    "--minimize",
    type=click.Choice(["energy", "time", "area"]),
    default="energy",
    show_default=True,
    help="The cost to minimise: of one sample, or of training to the target.",
)
@click.option(
    "--constraint",
    "constraints",
    multiple=True,
    metavar="TEXT",
    help="A limit as in a sweep, such as 'area < 4 mm2'. May be repeated.",
)
@click.option(
    "--minutes", type=float, default=14.0, show_default=True, help="The time for the whole search."
)
@out_option("The folder for the chip. Runs that it holds are kept. By default, a new one.")
@set_option
@jobs_option
@scheduler_option
@plugin_option
@click.option("--overwrite", is_flag=True, help="Replace an earlier chip in the --out folder.")
@click.option("--quiet", is_flag=True, help="Print only errors.")
def design(
    scenario: str,
    max_loss: float,
    minimise: str,
    constraints: tuple[str, ...],
    minutes: float,
    out: Path | None,
    settings: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    plugins: tuple[Path, ...],
    overwrite: bool,
    quiet: bool,
) -> None:
    """Find the best buildable chip for SCENARIO's network and device, and write chip.yaml."""
    from cosim.api import check_folder_choice
    from cosim.cli.progress import status
    from cosim.config.inputs import note_input
    from cosim.config.scenario import parse_override
    from cosim.designer.brief import Brief, seconds_in
    from cosim.designer.outcome import design_into
    from cosim.explore.sweep import open_workers
    from cosim.report.design import sentences, summary
    from cosim.results.folder import output_folder

    check_folder_choice(out is not None, overwrite, resume=False)
    for plugin in plugins:
        note_input(plugin)
    seconds, overrides = seconds_in(minutes), dict(map(parse_override, settings))
    brief = Brief.read(scenario, overrides, minimise, max_loss, constraints, plugins)
    workers = open_workers(jobs, scheduler, remark)
    with (
        output_folder(out, f"{brief.scenario['name']}-design") as folder,
        resumable("command", folder),
        status(quiet) as say,
    ):
        found = design_into(folder, brief, workers, seconds, overwrite, say)
    if not quiet:
        show([*summary(found), f"The chip is in {folder / 'chip.yaml'}"])
    if not found.is_met:
        click.echo(f"Error: {next(sentences(found))} {found.limits[0]}", err=True)
        raise click.exceptions.Exit(1)
