import subprocess
import sys

import pytest

from cosim.config.library import ROOT

PROBE = """
import sys
from cosim.cli.main import main
main(standalone_mode=False)
print("loaded:", *(name for name in sys.modules if "." not in name))
"""
SLOW = {"numba", "scipy", "matplotlib", "onnx", "dask", "optuna"}


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], SLOW | {"numpy", "pydantic"}), (["check", "quickstart"], SLOW)],
)
def test_help_and_check_load_nothing_slow(arguments, unwanted):
    command = [sys.executable, "-c", PROBE, *arguments]
    output = subprocess.check_output(command, cwd=ROOT, text=True)
    loaded = set(output.split("loaded:")[1].split())
    assert "click" in loaded
    assert not loaded & unwanted
