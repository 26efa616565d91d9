"""`cosim run` and `cosim check`."""

from pathlib import Path

import click

from cosim.cli.options import plan_from, set_option, show


@click.command()
@click.argument("scenario")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The folder for the results. By default, a new one under results/.",
)
@set_option
@click.option("--overwrite", is_flag=True, help="Replace an earlier result in the --out folder.")
@click.option("--quiet", is_flag=True, help="Print only errors and warnings.")
def run(
    scenario: str, out: Path | None, settings: tuple[str, ...], overwrite: bool, quiet: bool
) -> None:
    """Train SCENARIO, a file or a shipped name, and write its results."""
    from cosim.cli.progress import progress
    from cosim.report.terminal import summary
    from cosim.results.files import claim_folder, fresh_folder, write_result
    from cosim.training.experiment import Experiment

    if overwrite and out is None:
        raise click.UsageError("--overwrite needs --out, the folder whose result it replaces.")
    plan = plan_from(scenario, settings)
    data = plan.data()
    folder = out or fresh_folder(plan.design.scenario.name)
    claim_folder(folder, overwrite)
    with progress(quiet) as observers:
        result = Experiment(plan.design, data).run(observers)
    write_result(result, folder)
    if quiet:
        for warning in result.warnings:
            click.echo(f"Warning: {warning}", err=True)
    else:
        show([*summary(result), f"Results are in {folder}"])


@click.command()
@click.argument("scenario")
@set_option
def check(scenario: str, settings: tuple[str, ...]) -> None:
    """Validate SCENARIO and show its mapping, without training."""
    from cosim.report.terminal import mapping

    show(mapping(plan_from(scenario, settings).design))
