"""A run's folder, which one process holds at a time."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from cosim.errors import InputError

LOCK = ".lock"


@contextmanager
def hold_folder(folder: Path) -> Iterator[None]:
    """Make `folder`, see that it can be written to, and keep other runs out of it meanwhile.

    The lock is the operating system's, so it ends with its process, however that ends.
    """
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not _lock(stack.enter_context((folder / LOCK).open("ab"))):
                raise InputError(
                    f"{folder}: is in use by another run. "
                    "Wait for it to end, or choose another folder with --out."
                )
            probe = folder / ".probe"
            try:
                probe.write_bytes(b"\0")
            finally:
                probe.unlink(missing_ok=True)
        except OSError as error:
            raise _unwritable(folder, error) from None
        yield


def fresh_folder(name: str) -> Path:
    """Make `results/NAME`, or else the first of `results/NAME-2` and so on that is free."""
    safe = "".join(c if c.isalnum() or c in "-_" else "-" for c in name)[:60]
    folders = (Path("results", safe if n == 1 else f"{safe}-{n}") for n in count(1))
    return next(folder for folder in folders if _made(folder))


def _made(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        if not os.path.lexists(folder):
            raise _unwritable(folder, error) from None
        return False
    return True


def _unwritable(folder: Path, error: OSError) -> InputError:
    reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
    return InputError(
        f"{folder}: cannot be written to ({reason}). Choose another folder with --out."
    )


def _lock(file: BinaryIO) -> bool:
    """False if another holds the lock. A file system that has no locks is used without."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
