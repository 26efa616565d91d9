"""Files past a limit are refused from their headers, and no file ends in a traceback."""

import gzip
import io
import resource
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from cosim import InputError
from cosim.data import idx
from cosim.data.npz import KEYS
from tests.data.files import idx_header, load, save_idx

ZEROS = gzip.compress(bytes(1 << 20))


def sparse(path, size):
    with path.open("wb") as file:
        file.truncate(size)
    return path


def promising_npz(folder, samples):
    header = io.BytesIO()
    fields = {"descr": "|u1", "fortran_order": False, "shape": (samples, 1024)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(folder / "data.npz", "w") as archive:
        for key in KEYS:
            archive.writestr(f"{key}.npy", header.getvalue())
    return folder / "data.npz"


def packed_idx(folder, promised_mib, mib):
    """A few megabytes that unpack to `mib`."""
    save_idx(folder, np.zeros((2, 2, 2), np.uint8), [0, 1])
    header = gzip.compress(idx_header((promised_mib, 1024, 1024)))
    (folder / idx.FILES[0]).write_bytes(header + ZEROS * mib)
    return folder


def mnist_sized_csv(folder):
    row = ",".join(["0", "0", "0", "128"] * 196)
    (folder / "data.csv").write_text(f"1,{row}\n0,{row}\n" * 30_000)
    return folder / "data.csv"


PAST_A_LIMIT = {
    "npz": (lambda folder: promising_npz(folder, 1 << 21), "over the limit of 4,294,967,296"),
    "idx": (lambda folder: packed_idx(folder, 5000, 5000), "over the limit of 4,294,967,296"),
    "idx-overlong": (lambda folder: packed_idx(folder, 1, 5000), "but more follow"),
}
CAPPED = {
    **PAST_A_LIMIT,
    "csv": (lambda folder: sparse(folder / "data.csv", 5 << 30), "limit of 268,435,456"),
    "onnx": (lambda folder: sparse(folder / "model.onnx", 5 << 30), "limit of 268,435,456"),
    "idx-within": (lambda folder: packed_idx(folder, 3000, 3000), "does not fit in memory"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_refused(tmp_path, name):
    write, message = PAST_A_LIMIT[name]
    with pytest.raises(InputError, match=message):
        load(write(tmp_path))


def check_under_2_gb(folder, path, *options):
    data, network = f"{{path: {path}}}", "[dense: {units: 2}]"
    if path.suffix == ".onnx":
        pytest.importorskip("onnx")
        data, network = "{name: mnist-small}", f"{{onnx: {path}}}"
    (folder / "scenario.yaml").write_text(f"data: {data}\nnetwork: {network}")
    return subprocess.run(
        [sys.executable, "-m", "cosim", "check", folder / "scenario.yaml", *options],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2_000_000_000,) * 2),
        capture_output=True,
        text=True,
    )


@pytest.mark.validation
@pytest.mark.parametrize("name", CAPPED)
def test_under_a_memory_cap(tmp_path, name):
    write, message = CAPPED[name]
    done = check_under_2_gb(tmp_path, write(tmp_path))
    assert done.returncode == 2 and message in " ".join(done.stderr.split())


@pytest.mark.validation
def test_a_csv_file_of_mnists_size_is_read_under_a_memory_cap(tmp_path):
    done = check_under_2_gb(tmp_path, mnist_sized_csv(tmp_path), "--set", "data.label=1")
    assert done.returncode == 0, done.stderr
