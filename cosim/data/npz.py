"""NumPy archives with `x_train`, `y_train`, `x_test` and `y_test`."""

import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError

KEYS = ("x_train", "y_train", "x_test", "y_test")


def read_npz(path: Path) -> list[NDArray[Any]]:
    advice = f"Save it with numpy.savez(file, {', '.join(f'{key}=...' for key in KEYS)})."
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path}: is not an .npz archive. {advice}")
    try:
        with np.load(path, allow_pickle=False) as archive:
            if missing := [key for key in KEYS if key not in archive]:
                raise InputError(f"{path}: has no {', '.join(missing)}. {advice}")
            return [archive[key] for key in KEYS]
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({error}). {advice}") from None
