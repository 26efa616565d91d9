"""A run's folder, which one process holds at a time."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryFile

from filelock import FileLock, Timeout

from cosim.errors import InputError
from cosim.results import files, ownership

LOCK = ".cosim-lock"

RUN_FILES = {
    files.RESULT: ownership.RESULT,
    files.CHECKPOINT: ownership.CHECKPOINT,
    files.EPOCHS: ownership.EPOCHS,
    files.BREAKDOWN: ownership.BREAKDOWN,
    files.WEIGHTS: ownership.WEIGHTS,
    files.REPORT: ownership.REPORT,
    files.EXTRAS: ownership.EXTRAS,
}

_UNTITLED = "accuracy blocks costs netlist pareto phases pulses timeline utilisation"
"""The figures that the first release exported.

Later ones hold the name that they were saved under.
"""

_RESULTS = Path("results")
_ELSEWHERE = "choose another folder with --out"


@contextmanager
def hold_folder(
    folder: Path, check: Callable[[], None] = lambda: None, elsewhere: str = _ELSEWHERE
) -> Iterator[None]:
    """Make `folder`, see that it can be written to, and keep other commands out of it meanwhile.

    The lock is the operating system's, so it ends with its process, however that ends.
    `check` may refuse the folder. It is asked under the lock, and before the first lock is made
    there. A refusal, then or later, leaves no new folder behind.
    """
    had_lock = os.path.lexists(folder / LOCK)
    if not had_lock:
        check()
    with undone_if_refused(folder), ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _lock(folder, stack, elsewhere)
            with TemporaryFile(dir=folder, buffering=0) as probe:
                probe.write(b"\0")
        except OSError as error:
            raise _unwritable(folder, error, elsewhere) from None
        try:
            check()
            yield
        except InputError:
            if not had_lock:
                with suppress(OSError):
                    (folder / LOCK).unlink()
            raise


@contextmanager
def undone_if_refused(folder: Path) -> Iterator[None]:
    """Remove the empty folders that were made on the way to `folder`, if `InputError` is raised."""
    new = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        yield
    except InputError:
        _remove_empty(new)
        raise


@contextmanager
def output_folder(out: Path | None, name: str) -> Iterator[Path]:
    """Give `out`, or else a fresh folder for `name`, which a refusal removes again."""
    if out is not None:
        yield out
        return
    with undone_if_refused(_RESULTS):
        folder = fresh_folder(name)
        try:
            yield folder
        except InputError:
            _remove_empty([folder])
            raise


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def claim_stored_run(folder: Path, names: Iterable[str]) -> None:
    """Claim some files of a run that a larger job keeps. It makes a damaged result again."""
    if os.path.lexists(folder) and not os.path.isdir(folder):  # noqa: PTH112 (it never raises)
        raise InputError(f"{folder}: is not a folder. Move it, or give another --out.")
    kinds = {folder / name: RUN_FILES[name] for name in names}
    if ownership.is_damaged(folder / files.RESULT):
        kinds.pop(folder / files.RESULT, None)
    ownership.claim(kinds, overwrite=True)


def discard_figures(folder: Path) -> None:
    """Remove the figures that were exported from what `folder` held. A renamed copy stays."""
    figures = folder / files.FIGURES
    found = [] if figures.is_symlink() else [*figures.glob("*.svg"), *figures.glob("*.pdf")]
    for path in found:
        name = re.escape(os.fsencode(path.stem))
        titled = ownership.FileType("figure", rb"<title>%b</title>|/Title \(%b\)" % (name, name))
        if path.stem in _UNTITLED.split() or titled.holds(path):
            ownership.discard(path, ownership.FIGURE)
    if found:
        with suppress(OSError):
            figures.rmdir()


def fresh_folder(name: str) -> Path:
    """Make `results/NAME`, or else the first of `results/NAME-2` and so on that is free."""
    safe = "".join(c if c.isalnum() or c in "-_" else "-" for c in name)[:60]
    folders = (_RESULTS / (safe if n == 1 else f"{safe}-{n}") for n in count(1))
    return next(folder for folder in folders if _made(folder))


def _made(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        if not os.path.lexists(folder):
            raise _unwritable(folder, error) from None
        return False
    return True


def _unwritable(folder: Path, error: OSError, elsewhere: str = _ELSEWHERE) -> InputError:
    reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
    return InputError(f"{folder}: cannot be written to ({reason}). Mend that, or {elsewhere}.")


def _lock(folder: Path, stack: ExitStack, elsewhere: str) -> None:
    """Lock a folder, if its file system has locks. A marker file would outlive a killed run."""
    try:
        stack.enter_context(FileLock(folder / LOCK, blocking=False, fallback_to_soft=False))
    except Timeout:
        raise InputError(
            f"{folder}: is in use by another run. Wait for it to end, or {elsewhere}."
        ) from None
    except PermissionError:
        raise
    except OSError:
        return


def refuse_holding(folder: Path, *names: str) -> None:
    """Refuse a folder that holds any of these files, which other commands write."""
    for name in names:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder}: holds a {name}. Choose another folder with --out.")
