"""The one rule for every command that writes.

A command replaces its own earlier output only when it is asked to, and never an input or a file
that it did not write. It calls `claim` with all that it will write, before it does any work:

    claim({part: PART, plot: FIGURE}, overwrite=overwrite)

Its inputs are known from the record that the readers keep, in `config/inputs.py`.
A file is known by its content and not by its name, so this holds for a folder that was copied,
and for one from an earlier release.
"""

import os
import re
import stat
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from cosim.config.inputs import identity, note_outputs, noted_inputs
from cosim.config.text import read_record
from cosim.errors import InputError

_END_BYTES = 1 << 18


class FileType:
    """A kind of file that cosim writes. One that it wrote matches every one of `marks`.

    They are sought in the two ends of the file. Those that earlier releases wrote must match too.
    """

    def __init__(self, name: str, *marks: bytes) -> None:
        self.name = name
        self._marks = marks

    def holds(self, path: Path) -> bool:
        """Return whether `path` is such a file, or a link to one."""
        ends = _ends(path)
        return all(re.search(mark, ends) for mark in self._marks)


_PAGE = rb"\A<!doctype html>", rb"<footer>Drawn by cosim .*</footer>\s*</body>\s*</html>\s*\Z"
_COMPARED = rb"<h1>\d+ runs compared</h1>\s*<p class=\"quiet\">Changes are from"
_SIGNED = (
    rb"(?s)\A<\?xml [^>]*>\s*<!DOCTYPE svg .*<dc:title>cosim</dc:title>",
    rb"\A%PDF.*/Creator \(cosim\)",
    rb"\A\x89PNG.{,99}tEXtSoftware\0cosim",
)
_UNSIGNED = (
    rb"\A<\?xml [^>]*>\s*<!DOCTYPE svg [^>]*>\s*<svg [^>]*>\s*<defs>.*fill: #1d2430",
    rb"\A%PDF(?!.*/CreationDate)(?=.*/MediaBox \[ 0 0 518\.4 ).*/Creator \(Matplotlib",
    rb"\A\x89PNG.{8}IHDR\0\0\x05\xa0.{,99}Software\0Matplotlib.{,99}pHYs\0\0\x1e\xc2",
)
"""The first release's figures bear no name. They have its ink, or its width and resolution."""

RESULT = FileType("result", rb"\A\s*\{", rb'"by_component_and_phase"', rb'"leakage_by_component"')
EPOCHS = FileType("table of epochs", rb"\Aepoch(\r?\n\Z|,.*latency\.total_s,.*energy\.leakage_j)")
BREAKDOWN = FileType("breakdown", rb"\Aby,name,time_s,energy_j,area_m2\r?\ntotal,inference,")
WEIGHTS = FileType(
    "archive of weights", rb"\APK", rb"format\.npy", rb"network\.npy", rb"classes\.npy"
)
CHECKPOINT = FileType("checkpoint", rb'(?s)\APK.{28}checkpoint\.json\{"format": \d+, "scenario"')
EXTRAS = FileType("report's record", rb'\A\{\s*"format":\s*\d+,\s*"totals":\s*\[', rb'"wiring"')
REPORT = FileType("report", *_PAGE, rb"(?s)\A(?!.*" + _COMPARED + rb")")
COMPARISON = FileType("comparison", *_PAGE, _COMPARED)
FIGURE = FileType("figure", b"|".join((*_SIGNED, *_UNSIGNED)))
SWEEP = FileType(
    "sweep's index", rb'\A\{\s*"format":', rb'"keys":', rb'"objectives":', rb'"points":'
)
POINTS = FileType(
    "table of points", rb"\Adesign,(.*,)?seed,(.*,)?feasible,pareto,folder,error(,reason)?\r?\n"
)
SUMMARY = FileType(
    "table of designs", rb"\Adesign,(.*,)?seeds,(.*,)?feasible,pareto(,reason)?\r?\n"
)
DIAGNOSIS = FileType("diagnosis", rb'\A\{\s*"by_cause":', rb'"sources":', rb'"explained":')
DESIGN = FileType("design", rb'\A\{\s*"format":', rb'"max_loss":', rb'"decisions":')
CHIP = FileType("designed chip", rb"\A# Found by cosim design\.")
TRACE = FileType("trace's index", rb'\A\{\s*"format":', rb'"cut_short":', rb'"begin_ps":')
WAVES = FileType("waveform", rb"\$version cosim ")
TIMELINE = FileType("timeline", rb'\A\{"displayTimeUnit"', rb'"args":\{"name":"phases"\}')
PULSES = FileType("table of pulses", rb"\Atime_ps,step,layer,.*,polarity,width_ps,energy_j")
CELLS = FileType("table of cells", rb"\Alayer,tile,first_weight_row,first_weight_column,")
GRAPH = FileType(
    "netlist graph",
    rb'(?s)<graphml .*<key id="leakage_w".*<key id="instance"'
    rb'|\Adigraph "[^\n]*" \{\s+rankdir=LR;\s+node \[shape=box\];'
    rb'.*\[label="\w+ -> \w+"\];\s+\}\s*\Z',
)
LINES = FileType("table of plotted lines", rb"\Apanel,line,x,y\r?\n")
TABLES = FileType(
    "page of tables",
    rb"\A(Quick form.*\n\n)?(?:\|.*\n\| ---( \| --:)+ \|\n(?:\|.*\n)*+\n?)++\Z",
)
PART = FileType("fitted part", rb"(?m)^kind: device", rb"(?m)^source: .?cosim fit")
_BEGUN = FileType("record", rb"\A(\{|\0|\Z)")


def claim(
    files: Mapping[Path, FileType],
    *,
    overwrite: bool,
    inputs: Iterable[Path] | None = None,
    elsewhere: str = "give another --out",
) -> None:
    """Raise `InputError` unless all of `files` may be written. Nothing is changed.

    `overwrite` says that the user asked for earlier output to be replaced. `inputs` are by default
    all that the command reads. `elsewhere` says how to write somewhere else, in its own words.
    """
    there = {path: kind for path, kind in files.items() if os.path.lexists(path)}
    read = set(map(identity, noted_inputs() if inputs is None else inputs)) - {None}
    as_inputs = {
        path: f"{path}: is an input, so it is never replaced. {_capital(elsewhere)}."
        for path in there
    }
    problems = []
    for path, kind in there.items():
        if identity(path) in read:
            problems.append(as_inputs[path])
        elif not is_own(path, kind):
            what = f"is no {kind.name} that cosim wrote"
            what = "is a link" if path.is_symlink() else "is a folder" if path.is_dir() else what
            problems.append(f"{path}: {what}, so it is never replaced. Move it, or {elsewhere}.")
    if problems:
        raise InputError(*problems)
    if there and not overwrite:
        path, kind = next(iter(there.items()))
        raise InputError(
            f"{path}: holds an earlier {kind.name}. "
            f"{_capital(elsewhere)}, or replace it with --overwrite."
        )
    note_outputs(as_inputs)


def is_damaged(path: Path) -> bool:
    """Return whether `path` is what a full disk or a broken copy leaves of a JSON file."""
    if not os.path.isfile(path) or not is_own(path, _BEGUN):  # noqa: PTH113 (it never raises)
        return False
    try:
        read_record(path)
    except (ValueError, InputError):
        return True
    return False


def is_own(path: Path, kind: FileType) -> bool:
    """Return whether cosim wrote `path`. It makes no links, so a link is always the user's."""
    return not os.path.islink(path) and kind.holds(path)  # noqa: PTH114 (it never raises)


def discard(path: Path, kind: FileType) -> None:
    """Remove output that has gone stale, if it is cosim's own."""
    if is_own(path, kind):
        with suppress(OSError):
            path.unlink()


def _ends(path: Path) -> bytes:
    """Return a plain file's two ends, or else nothing. To open a pipe would wait for ever."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            return b""
        with path.open("rb") as file:
            head = file.read(_END_BYTES)
            file.seek(max(len(head), status.st_size - _END_BYTES))
            return head + file.read(_END_BYTES)
    except (OSError, ValueError):
        return b""


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
