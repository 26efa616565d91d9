"""The quickstart from a fresh install, away from the checkout. These need the package index."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]


@pytest.mark.validation
@pytest.mark.parametrize(
    "source", [str(CHECKOUT), f"git+{CHECKOUT.as_uri()}"], ids=["wheel", "git"]
)
def test_the_quickstart_runs_from_a_fresh_install(tmp_path, source):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    programs = tmp_path / "env" / "bin"
    subprocess.run([programs / "pip", "install", "--quiet", source], check=True)
    subprocess.run([programs / "cosim", "run", "quickstart"], check=True, cwd=tmp_path)
    result = json.loads((tmp_path / "results/quickstart/result.json").read_text())
    assert result["accuracy"]["test"] > 0.8
    stray = subprocess.run([programs / "python", "-c", "import components"], cwd=tmp_path)
    assert stray.returncode != 0
