"""Defines `cosim diagnose`."""

from pathlib import Path

import click

from cosim.cli.options import out_option, plugin_option, remark, set_option, show


@click.command()
@click.argument("scenario")
@out_option("The folder for the diagnosis. By default, a new one under results/.")
@set_option
@plugin_option
@click.option(
    "--remedies",
    type=click.IntRange(min=0),
    default=3,
    show_default=True,
    help="The most causes to try a change against. Each try is another run.",
)
@click.option("--overwrite", is_flag=True, help="Replace an earlier diagnosis in the --out folder.")
@click.option("--quiet", is_flag=True, help="Print only errors.")
def diagnose(
    scenario: str,
    out: Path | None,
    settings: tuple[str, ...],
    plugins: tuple[Path, ...],
    remedies: int,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Measure why SCENARIO loses accuracy, by layer and by cause, and what helps."""
    from cosim.api import check_folder_choice
    from cosim.cli.progress import status
    from cosim.config.inputs import note_input
    from cosim.config.scenario import parse_override
    from cosim.diagnosis.examination import Examination, diagnose_into
    from cosim.plugins import load_kinds
    from cosim.report.diagnosis import summary
    from cosim.results.folder import output_folder

    check_folder_choice(out is not None, overwrite, resume=False)
    for plugin in plugins:
        note_input(plugin)
    examination = Examination(scenario, dict(map(parse_override, settings)), load_kinds(plugins))
    design = examination.plan.design
    for note in () if quiet else design.notes:
        remark(note)
    with output_folder(out, f"{design.scenario.name}-diagnosis") as folder, status(quiet) as say:
        diagnosis = diagnose_into(folder, overwrite, lambda: examination.run(remedies, say))
    if not quiet:
        show([*summary(diagnosis), f"Results are in {folder}"])
