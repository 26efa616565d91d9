"""One IMA of ISAAC at full load, against the totals of that paper's Table I.

The parts are taken from the same table, so this checks the accounting and not the parts.
"""

from pathlib import Path

import numpy as np
import pytest

import cosim
from tests.helpers import save_data

SAMPLES = 128
# ISAAC gives no conductance. These cells take its 0.3 mW an array, at mid-range and 0.1 V.
CELL = {
    "kind": "device",
    "settings": {
        "law": "filament",
        "read_voltage": 0.05,
        "potentiation_voltage": -1.1,
        "potentiation_width": "3 us",
        "depression_voltage": 1.4,
        "depression_width": "30 us",
        "k": {"mean": 1e-4},
        "mu1": {"mean": 19.25},
        "mu2": {"mean": 13},
        "gamma": {"mean": 4.84e-6},
        "delta": {"mean": 0.5},
        "alpha": {"mean": 2.54e-6},
        "beta": {"mean": 0.5},
    },
}


def ima(folder, level=1.0, overrides=None):
    """Power in mW and area in mm2, while every input has the value `level`."""
    inputs = np.full((SAMPLES, 1024), level, np.float32)
    scenario = {
        "data": save_data(folder / "load.npz", inputs, np.arange(SAMPLES)),
        "network": [{"dense": {"units": 128, "bias": False}}],
        "training": {"epochs": 0, "batch_size": SAMPLES},
        "device": {"part": CELL},
        "netlist": str(Path(__file__).with_name("isaac-ima.yaml")),
    }
    result = cosim.run(scenario, overrides)
    inference = result.inference
    return 1e3 * inference.energy_j / inference.latency_s, 1e6 * result.area.total_m2


def test_power_and_area_at_full_load_are_those_of_the_table(tmp_path):
    assert ima(tmp_path) == pytest.approx((24.08, 0.0131), rel=0.1)


def test_power_follows_the_load_and_the_slowest_block(tmp_path):
    full_mw, _ = ima(tmp_path)
    one_bit_in_sixteen_mw, _ = ima(tmp_path, level=32768 / 65535)
    half_rate_mw, _ = ima(tmp_path, overrides={"hardware.adc.conversion_time": "1666 ps"})
    dacs_and_arrays_mw = (4 + 2.4) * 100 / 106.6
    assert full_mw - one_bit_in_sixteen_mw == pytest.approx(dacs_and_arrays_mw * 15 / 16, rel=0.05)
    assert half_rate_mw == pytest.approx(full_mw / 2, rel=0.02)
