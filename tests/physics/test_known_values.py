"""Values for Table I's device that were worked out apart from this code."""

import numpy as np
import pytest

from tests.helpers import cell_array, experiment, filament, pulse_all


def near(value):
    return pytest.approx(value, rel=1e-6, abs=0)


@pytest.fixture
def cell(backend):
    return cell_array(backend, 1, 1, d2d=0, p2p=0)


def test_conductance_range_and_weight_mapping():
    device = filament()
    assert device.conductance_range_s == near((7.802068e-4, 1.505157e-3))
    assert device.conductance_range_s[1] / device.conductance_range_s[0] == pytest.approx(
        1.93, 1e-3
    )
    assert (device.weight_per_siemens, device.weight_offset) == near((2758.811, 3.152443))


def test_pulse_strengths():
    device = filament()
    assert device.strength(device.waveform.up) == near(0.4713103)
    assert device.strength(device.waveform.down) == near(0.2405918)


@pytest.mark.parametrize(
    ("count", "state", "energy_j"), [(1, 0.5953564, 4.880949e-9), (-1, 0.4463107, 62.91226e-9)]
)
def test_one_pulse_from_the_middle(cell, count, state, energy_j):
    assert pulse_all(cell, count)[0] == near(energy_j)
    assert cell.state[0, 0] == near(state)
    assert cell.device.pulsed(0.5, count, cell.device.waveform) == near(state)


def test_64_pulses_up_and_then_down(cell):
    pulse_all(cell, 64)
    assert cell.state[0, 0] == near(0.9689092)
    pulse_all(cell, -64)
    assert cell.state[0, 0] == near(0.0608644)


def test_alternating_pulses_settle_between_two_states(cell):
    for _ in range(200):
        pulse_all(cell, 1)
        high = cell.state[0, 0]
        pulse_all(cell, -1)
    assert (cell.state[0, 0], high) == near((0.5420562, 0.6233500))


def test_the_current_is_not_odd_in_the_voltage():
    assert filament().current_a(0.5, np.array([0.1, -0.1])) == near([113.8101e-6, -115.7855e-6])


def test_the_curve_shifts_a_weight_at_full_drive(cell):
    assert cell.weights()[0, 0] == pytest.approx(0, abs=1e-6)
    assert cell.read(np.ones((1, 2), np.float32), False).item() == pytest.approx(-0.013, abs=5e-4)


def test_device_to_device_variation_spreads_the_weights(backend):
    assert cell_array(backend, 400, 400).weights().std() == pytest.approx(0.272, abs=0.002)


# P2P that lasts also moves a cell's current, which lets some cells settle in bounds sooner.
@pytest.mark.parametrize(("lasts", "spread", "pulses"), [(False, 0.068, 2.6), (True, 0.0648, 2.47)])
def test_uniform_reinitialisation_narrows_them(lasts, spread, pulses):
    overrides = {"training.epochs": 0, "netlist": "ideal", "data.test_limit": 10}
    run = experiment("quickstart", {**overrides, "device.p2p_lasts": lasts})
    result = run.run()
    weights = np.concatenate([layer.ravel() for layer in run.learner.weights()])
    assert weights.std() == pytest.approx(spread, abs=0.0015)
    assert result.pulses.by_phase["init"].total / len(weights) == pytest.approx(pulses, abs=0.1)
