"""Defines `cosim report` and `cosim compare`."""

import os
from functools import partial
from pathlib import Path

import click

from cosim.cli.options import PATH, check_writable, show
from cosim.errors import InputError


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--export",
    "exports",
    type=click.Choice(["svg", "pdf"], case_sensitive=False),
    multiple=True,
    help="Also save each figure in DIR/figures. May be repeated.",
)
def report(folder: Path, exports: tuple[str, ...]) -> None:
    """Redraw report.html for the run, sweep, diagnosis or design in DIR."""
    from cosim.report.design import write_design_report
    from cosim.report.diagnosis import write_diagnosis_report
    from cosim.report.run import redraw_run_report
    from cosim.report.sweep import write_sweep_report
    from cosim.results import ownership
    from cosim.results.design import ChipDesign
    from cosim.results.diagnosis import Diagnosis
    from cosim.results.files import (
        DESIGN,
        DIAGNOSIS,
        FIGURES,
        REPORT,
        RESULT,
        SWEEP,
        load_record,
        load_result,
    )
    from cosim.results.folder import hold_folder

    names = [SWEEP, RESULT]
    sweep_file = ownership.FileType("sweep file", rb'"base"\s*:', rb'\A(?![\s\S]*"points":)')
    if folder.name in names:
        folder, names = folder.parent, [folder.name]
    elif sweep_file.holds(folder / SWEEP):
        names = [RESULT]  # The user's own sweep file has the name of a sweep's index.
    if not (
        held := [name for name in (*names, DIAGNOSIS, DESIGN) if os.path.lexists(folder / name)]
    ):
        raise InputError(
            f"{folder}: holds no {' or '.join(reversed(names))}. "
            "Name the folder of a finished run or sweep."
        )
    page, elsewhere = {folder / REPORT: ownership.REPORT}, "copy the results to another folder"
    check = partial(ownership.claim, page, overwrite=True, elsewhere=elsewhere)
    with hold_folder(folder, check, elsewhere):
        if held[0] == SWEEP:
            path = write_sweep_report(folder, exports)
        elif held[0] == DIAGNOSIS:
            diagnosis = load_record(folder / DIAGNOSIS, Diagnosis, "diagnosis")
            path = write_diagnosis_report(folder, diagnosis, exports)
        elif held[0] == DESIGN:
            design = load_record(folder / DESIGN, ChipDesign, "design")
            path = write_design_report(folder, design, exports)
        else:
            path = redraw_run_report(folder, load_result(folder), exports)
    exported = [f"The figures are in {folder / FIGURES}"] if exports else []
    show([f"The report is {path}", *exported])


@click.command()
@click.argument("folders", metavar="A B ...", nargs=-1, type=PATH)
@click.option(
    "--html",
    type=PATH,
    metavar="FILE",
    help="Also write the comparison, with figures, to this .html file.",
)
@click.option("--overwrite", is_flag=True, help="Replace a comparison of other runs in FILE.")
def compare(folders: tuple[Path, ...], html: Path | None, overwrite: bool) -> None:
    """Show how runs differ in settings and results. Each is a folder or a result.json."""
    from cosim.report.compare import claim_comparison, comparison, write_comparison
    from cosim.results.files import RESULT, load_result

    if len(folders) < 2:
        raise click.UsageError("Name two or more runs, as in: cosim compare results/a results/b")
    if html is not None and html.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--html {html}: should end in .html. Name it as in comparison.html.")
    if html is None and overwrite:
        raise InputError("--overwrite needs --html, the file of the earlier comparison.")
    paths = [path.parent if path.name == RESULT else path for path in folders]
    names = [path.name for path in paths]
    if len(set(names)) < len(names) or not all(names):
        names = [str(path) for path in paths]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]}: is named twice. Name each run once.")
    if html is not None:
        check_writable(html)
        claim_comparison(html, names, overwrite)
    runs = {name: load_result(path) for name, path in zip(names, folders, strict=True)}
    show(comparison(runs))
    if html is not None:
        show([f"The comparison is {write_comparison(html, runs)}"])
