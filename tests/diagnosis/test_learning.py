"""The diagnosis of a training names what holds it back."""

import pytest

import cosim

EVEN = {"law": "constant-step", "read_voltage": 0.1, "min_conductance": 1e-6}
EVEN |= {"max_conductance": 1e-5, "potentiation_voltage": 1, "depression_voltage": -1}
EVEN |= {"potentiation_width": 1e-8, "depression_width": 1e-8}


def cell(up, down):
    steps = {"potentiation_step": up, "depression_step": down}
    return {"kind": "device", "settings": EVEN | steps}


SOUND = {
    "data.train_limit": 1000,
    "device.part": cell(0.001, 0.001),
    "training": {"scheme": "open-loop", "learning_rate": 150, "pulse_rounding": False, "epochs": 2},
    "hardware.adc.calibration_interval": 2,
}
FAULTS = {
    "rounding": {"training.pulse_rounding": True, "training.learning_rate": 20},
    "limit": {"training.max_pulses": 1},
    "asymmetry": {"device.part": cell(0.0016, 0.0004)},
    "saturation": {"network.0.dense.gain": 0.1, "network.1.dense.gain": 0.1}
    | {"training.learning_rate": 2e4, "training.max_pulses": 1000},
    "backward clipping": {"layers": [{"match": "dense1", "hardware": {"adc": {"headroom": 0.1}}}]},
    "steps": {"hardware.tile": {"wire_resistance": 100}},
}


def test_a_sound_chip_loses_little(small):
    assert cosim.diagnose(small, SOUND, remedies=0).learning.by_cause[0].share < 0.03


@pytest.mark.parametrize("cause", FAULTS)
def test_a_planted_fault_is_named(small, cause):
    found = cosim.diagnose(small, SOUND | FAULTS[cause], remedies=0).learning.by_part()
    assert str(found[0][0]) == cause and found[0][1] > 0.1, found


def test_error_feedback_is_found_to_mend_rounding(small):
    found = cosim.diagnose(small, SOUND | FAULTS["rounding"], remedies=1)
    assert found.remedies[0].change == "training.scheme: error-feedback"
    assert found.remedies[0].outcome.accuracy > found.outcome.accuracy + 0.2


def test_watching_changes_nothing(small):
    noisy = {"netlist": "buildable", "device.part": "epiram", "training.scheme": "agad"}
    found, run = cosim.diagnose(small, noisy, remedies=0), cosim.run(small, noisy)
    assert (found.outcome.loss, found.outcome.energy_j) == (run.loss, run.energy.total_j)
    assert "no rule" in found.notes[-1]
