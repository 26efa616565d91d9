"""A sweep says why it rejects a design, and `cosim.sweep` returns what it found."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

import cosim

SWEEP = {
    "base": "own.json",
    "set": {"netlist": "buildable", "device.part": "epiram", "training.reinit": "none"},
    "grid": {"technology.clock": ["500 MHz", "90 GHz"], "hardware.adc.columns_per_adc": [1, 16]},
    "objectives": {"energy": "min"},
}


@pytest.fixture
def limit(small, cli):
    """An area between those of the two ways to share ADCs."""
    Path("own.json").write_text(json.dumps(small))
    shared = SWEEP["set"] | {"hardware.adc.columns_per_adc": 8}
    return f"area < {cosim.run(small, shared).area.total_m2 * 1e6:.3g} mm2"


def test_the_table_the_files_and_the_report_give_each_reason(limit, cli):
    Path("sweep.json").write_text(json.dumps(SWEEP | {"constraints": [limit, "buildable"]}))
    said = " ".join(cli("sweep", "sweep.json", "--out", "out", "--jobs", 1).output.split())
    assert "infeasible: area, buildable" in said and f"Rejected: It needs {limit}, and has" in said
    for name in ("summary.csv", "points.csv"):
        rows = csv.DictReader(Path("out", name).read_text().splitlines())
        reasons = [row["reason"] for row in rows]
        assert [limit in own for own in reasons[:3]] == [True, False, True]
        assert ["technology.clock" in own for own in reasons] == [False, False, True, True]
        assert reasons[1] == ""
    assert "It needs area &lt;" in Path("out/report.html").read_text("utf-8")


def test_a_plain_script_gets_rows_results_and_a_plot(limit):
    script = f"""import cosim
found = cosim.sweep({SWEEP | {"constraints": [limit, "buildable"]}!r}, jobs=1)
(best,) = found.front
assert best["design"] == 1 and best["energy"] == found.results[1][0].energy.total_j
assert "<svg" in found._repr_html_() and "It needs area" in found._repr_html_()
print(found)
"""
    Path("script.py").write_text(script)
    before = sorted(Path().iterdir())
    ran = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True)
    assert ran.stdout == "<sweep sweep: 4 designs, 1 on the Pareto front>\n"
    assert sorted(Path().iterdir()) == before
