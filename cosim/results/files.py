"""The files in a run's folder. Each is written whole or not at all."""

import csv
import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from pydantic import ValidationError

from cosim.config.text import read_record
from cosim.errors import InputError, RunError
from cosim.results import breakdown
from cosim.results.model import FORMAT, Inference, Record, Result

RESULT = "result.json"
EPOCHS = "epochs.csv"
BREAKDOWN = "breakdown.csv"
WEIGHTS = "weights.npz"
REPORT = "report.html"
EXTRAS = "report.json"
CHECKPOINT = "checkpoint.npz"
SWEEP = "sweep.json"
DIAGNOSIS = "diagnosis.json"
DESIGN, CHIP = "design.json", "chip.yaml"
FIGURES = "figures"

R = TypeVar("R", bound=Record)

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_result(result: Result, folder: Path) -> None:
    write_whole(folder / EPOCHS, _epoch_table(result).encode())
    if result.is_inference:
        write_whole(folder / BREAKDOWN, _breakdown_table(result).encode())
    write_whole(folder / RESULT, (result.model_dump_json(indent=2) + "\n").encode())


def load_result(path: str | PathLike[str]) -> Result:
    """Read a stored result.

    Args:
        path: A `result.json`, or the folder of a run.

    Raises:
        InputError: There is no whole result there, or it is of a later format.
    """
    file = Path(path)
    if os.path.isdir(file):  # noqa: PTH112 (unlike Path.is_dir, it never raises)
        file /= RESULT
        if not os.path.exists(file):  # noqa: PTH110
            raise InputError(f"{path}: holds no {RESULT}. Name the folder of a finished run.")
    fix = f"Name a {RESULT} that `cosim run` wrote."
    try:
        record = read_record(file)
    except ValueError as error:
        raise InputError(f"{file}: is not valid JSON ({error}). {fix}") from None
    version = record.get("format") if isinstance(record, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{file}: is not a result, for it has no 'format'. {fix}")
    refuse_newer(file, version, FORMAT)
    try:
        return Result.model_validate(record)
    except ValidationError as error:
        raise InputError(f"{file}: is not a whole result ({first_fault(error)}). {fix}") from None


def load_record(path: Path, kind: type[R], noun: str) -> R:
    """Read a stored diagnosis or design. Raises `InputError` if it is not whole, or is too new."""
    try:
        record = read_record(path)
        refuse_newer(path, record["format"], FORMAT)
        return kind.model_validate(record)
    except (ValueError, KeyError, TypeError) as error:
        fault = f" ({first_fault(error)})" if isinstance(error, ValidationError) else ""
        raise InputError(
            f"{path}: is not a whole {noun}{fault}. Move it, and make it again."
        ) from None


def refuse_newer(path: Path, version: int, newest: int) -> None:
    if version > newest:
        raise InputError(
            f"{path}: has format {version}, but this release reads up to {newest}. Upgrade cosim."
        )


def first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    return f"{'.'.join(map(str, fault['loc']))}: {fault['msg'].lower()}"


def write_whole(path: Path, content: bytes) -> None:
    with whole_file(path) as file:
        file.write(content)


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path` and rename, so that a failure leaves any earlier file as it was."""
    partial = path.with_name(f".{path.name[:50]}.cosim-partial")
    try:
        partial.unlink(missing_ok=True)  # A run that was killed leaves one.
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Free some space." if is_full else "Check its folder."
        raise RunError(f"{path}: cannot be written ({error.strerror}). {fix}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def flatten(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values of nested dicts, under dotted keys."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _breakdown_table(result: Result) -> str:
    each, text = result.inference, io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("by", *breakdown.Item._fields))
    writer.writerow(("total", "inference", each.latency_s, each.energy_j, result.area.total_m2))
    for title, items in breakdown.of_inference(result).items():
        writer.writerows((title, as_text(item.name), *item[1:]) for item in items)
    return text.getvalue()


def as_text(cell: str) -> str:
    """Return a CSV cell with apostrophes that keep a spreadsheet from running it as a formula."""
    # Where the list separator is a semicolon, a spreadsheet starts a cell after each.
    pieces = " ".join(cell.split()).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(_FORMULA_STARTS) else p for p in pieces)


def _epoch_table(result: Result) -> str:
    detail = {
        "energy": {"by_component_and_phase", "leakage_by_component"},
        "pulses": {"by_phase"},
        "inference": {name for name in Inference.model_fields if "_by_" in name}
        | {"utilisation", "bottleneck"},
    }
    rows = [
        {"epoch": epoch.epoch, **dict(flatten(epoch.model_dump(exclude=detail)))}
        for epoch in result.epochs
    ]
    for row in rows:
        row.pop("accuracy", None)  # A section that the run lacks has no columns.
        row.pop("regression", None)
    text = io.StringIO()
    # Epochs that an earlier release ran may lack a block.
    columns = dict.fromkeys(name for row in rows[::-1] for name in row) or {"epoch": None}
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
