"""`cosim fit`."""

import shlex
from pathlib import Path

import click

from cosim.errors import InputError

_LAWS = ("constant-step", "soft-bounds", "exponential", "table")


@click.command()
@click.argument("csv", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--out",
    required=True,
    metavar="PART.yaml",
    type=click.Path(path_type=Path),
    help="The part to write. The plot goes beside it, as PART.png.",
)
@click.option("--units", metavar="UNIT", help="S, ohm or A, with any prefix (uS), or normalised.")
@click.option("--pulse-voltage", metavar="V", help="The pulses' voltage, as in 1.5V.")
@click.option("--pulse-width", metavar="T", help="The pulses' width, as in 100ns.")
@click.option("--down-voltage", metavar="V", help="The down pulses' voltage, if it differs.")
@click.option("--down-width", metavar="T", help="The down pulses' width, if it differs.")
@click.option("--read-voltage", metavar="V", help="Needed for amperes, and otherwise 0.1V.")
@click.option("--min-conductance", metavar="G", help="The foot of a normalised range, as in 1uS.")
@click.option("--max-conductance", metavar="G", help="The top of a normalised range.")
@click.option(
    "--law", type=click.Choice(_LAWS, case_sensitive=False), help="By default, the likeliest."
)
@click.option("--overwrite", is_flag=True, help="Replace the part and the plot if they exist.")
def fit(
    csv: tuple[Path, ...], out: Path, law: str | None, overwrite: bool, **given: str | None
) -> None:
    """Make a device part from measured pulse responses.

    Each column of CSV is one ramp, with a reading for each pulse. Give the up and the down ramps
    in one file, or in a file each.
    """
    from cosim.fit.conditions import settle
    from cosim.fit.ramps import headed_unit, read_columns, to_ramps

    if len(csv) > 2:
        raise InputError(f"{csv[2]}: is a third file. Give one, or one for each direction.")
    picture = _claim(out, overwrite)
    columns = read_columns(csv)
    flags = {f"--{name.replace('_', '-')}": value for name, value in given.items()}
    conditions = settle(flags, headed_unit(columns))
    ramps = to_ramps(columns, conditions)

    from cosim.fit.fitting import fit_ramps
    from cosim.fit.part import first_settings, notes, part_text, summary
    from cosim.fit.plot import plot_png
    from cosim.results.files import write_whole

    found = fit_ramps(csv, conditions, ramps, law)
    write_whole(picture, plot_png(found))
    write_whole(out, part_text(found).encode())
    for heading, text in summary(found):
        click.echo(f"{heading:<16}{text}")
    for note in notes(found):
        click.echo(f"Note: {note}")
    click.echo(f"Wrote {out} and {picture}.")
    settings = (f"device.part={out}", *first_settings(found))
    options = " ".join(f"--set {shlex.quote(setting)}" for setting in settings)
    click.echo(f"For a first run, before tuning the rate: cosim run quickstart {options}")


def _claim(out: Path, overwrite: bool) -> Path:
    """Where the plot goes, once it is clear that neither file would spoil another."""
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--out {out}: should end in .yaml, as in my-device.yaml.")
    picture = out.with_suffix(".png")
    try:
        for path in (out, picture):
            if path.is_dir():
                raise InputError(f"{path}: is a folder. Give another name with --out.")
            if path.exists() and not overwrite:
                raise InputError(f"{path}: exists. Give another --out, or add --overwrite.")
        out.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Check --out.") from None
    return picture
