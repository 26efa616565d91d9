"""The files in a run's folder. Each is written whole or not at all."""

import csv
import io
import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError
from cosim.results.model import Result

RESULT = "result.json"
EPOCHS = "epochs.csv"


def claim_folder(folder: Path, overwrite: bool) -> None:
    """Before training: make sure that results can be written to `folder` and spoil nothing."""
    try:
        earlier = [name for name in (RESULT, EPOCHS) if (folder / name).exists()]
        if earlier and not overwrite:
            raise InputError(
                f"{folder / earlier[0]}: holds an earlier result. "
                "Choose another folder with --out, or replace it with --overwrite."
            )
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f".probe-{os.getpid()}"
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written to ({error.strerror}). Choose another folder with --out."
        ) from None


def fresh_folder(name: str) -> Path:
    """`results/NAME`, or else the first of `results/NAME-2` and so on that holds nothing."""
    safe = "".join(c if c.isalnum() or c in "-_" else "-" for c in name)[:60]
    folders = (Path("results", safe if n == 1 else f"{safe}-{n}") for n in count(1))
    return next(f for f in folders if not f.exists() or (f.is_dir() and not any(f.iterdir())))


def write_result(result: Result, folder: Path) -> None:
    write_whole(folder / EPOCHS, _epoch_table(result).encode())
    write_whole(folder / RESULT, (result.model_dump_json(indent=2) + "\n").encode())


def write_whole(path: Path, content: bytes) -> None:
    """Write beside `path` and rename, so that a failure leaves any earlier file as it was."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise RunError(f"{path}: cannot be written ({error.strerror}). Free some space.") from None


def flatten(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested dicts, under dotted keys."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _epoch_table(result: Result) -> str:
    detail = {"energy": {"by_component_and_phase", "leakage_by_component"}, "pulses": {"by_phase"}}
    rows = [
        {"epoch": epoch.epoch, **dict(flatten(epoch.model_dump(exclude=detail)))}
        for epoch in result.epochs
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0] if rows else ["epoch"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
