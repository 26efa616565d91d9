"""A dead run's warning names the likely cause, and its advice can be followed and helps."""

import numpy as np
import pytest

import cosim
from tests.helpers import save_data

FULLER = {"data.train_limit": 400, "data.test_limit": 500}
SOFTWARE = {"training.scheme": "software", "hardware": None}


def warning(result, sign):
    return next((text for text in result.warnings if sign in text), "")


@pytest.fixture
def growing(tmp_path):
    """Weights that start near zero and grow, so that the first calibration is soon too narrow."""
    x = np.random.default_rng(0).uniform(0, 1, (200, 30)).astype(np.float32)
    return {
        "data": save_data(tmp_path / "data.npz", x, (x[:, 0] > x[:, 1]) * 1),
        "network": [{"dense": {"units": 2}}],
        "training": {"scheme": "error-feedback", "epochs": 2, "batch_size": 10},
    }


def test_calibrated_adcs_are_not_told_to_calibrate(growing):
    advice = warning(cosim.run(growing), "The ADCs clipped")
    assert "lower hardware.adc.calibration_interval" in advice and "calibrated" not in advice
    assert not warning(cosim.run(growing, {"hardware.adc.calibration_interval": 1}), "clipped")
    tight = cosim.run(growing, {"hardware.adc": {"calibration_interval": 1, "headroom": 0.05}})
    assert warning(tight, "The ADCs clipped").endswith("samples. Raise hardware.adc.headroom.")


def test_what_the_adcs_counted_comes_before_the_learning_rate(small):
    advice = warning(cosim.run(small, {**FULLER, "hardware.adc.range": "1 A"}), "at chance")
    assert 0 < advice.find("hardware.adc.range") < advice.find("training.learning_rate")


def test_a_dead_run_points_to_the_diagnosis_which_finds_the_cause(small):
    dead = {**FULLER, "hardware.tile.stuck_on": 0.9}
    assert "cosim diagnose" in warning(cosim.run(small, dead), "at chance")
    assert cosim.diagnose(small, dead, remedies=0).learning.by_cause[0].name == "saturation"


def test_a_sound_design_is_not_blamed(small):
    idle = {**FULLER, "training.learning_rate": 1e-9, "hardware.tile.wire_resistance": 0.001}
    advice = warning(cosim.run(small, idle), "at chance")
    assert "training.learning_rate" in advice and "hardware." not in advice


def test_scaling_is_advised_only_where_it_is_lacking(tmp_path):
    x = np.random.default_rng(0).normal(500, 1, (200, 3))
    scenario = {
        "data": {**save_data(tmp_path / "data.npz", x, (x[:, 0] > 500) * 1), "normalise": "none"},
        "network": [{"dense": {"units": 2, "bias": False}}],
        "training": {"scheme": "software"},
    }
    advice = warning(cosim.run(scenario), "diverging")
    assert 0 < advice.find("data.normalise") < advice.find("training.learning_rate")
    assert "digital_learning_rate" not in advice  # With no biases, it would be refused.
    assert cosim.run(scenario, {"data.normalise": "standard"}).accuracy.test > 0.9
    scenario["data"] = save_data(tmp_path / "noise.npz", x, [0, 1] * 100)
    wild = cosim.run(scenario, {"data.normalise": "standard", "training.learning_rate": 1e4})
    assert "Lower training.learning_rate" in warning(wild, "diverging")
    assert not warning(wild, "normalise")


def test_large_targets_are_named(tmp_path):
    x = np.random.default_rng(0).normal(0, 1, (200, 3))
    scenario = {
        "data": save_data(tmp_path / "data.npz", x, 1e5 * x[:, 0]),
        "network": [{"dense": {"units": 8}}, {"dense": {"units": 1}}],
        "training": {"scheme": "software", "loss": "mse"},
    }
    with pytest.raises(cosim.RunError, match=r"targets are about .*e\+0[45] in size"):
        cosim.run(scenario)


def test_an_untrained_network_is_at_chance_and_no_rate_is_blamed(small):
    untrained = {**FULLER, "training": {"epochs": 0, "learning_rate": None}}
    advice = warning(cosim.run(small, untrained), "at chance")
    assert "raise training.epochs" in advice and "learning_rate" not in advice


def test_an_imported_model_at_chance_points_to_the_diagnosis(tmp_path):
    from tests.onnx.exports import export, nn, outputs, samples, seeded

    model, x = seeded(lambda: nn.Linear(4, 3, bias=False)), samples((4,), 300)[0]
    data = save_data(tmp_path / "data.npz", x, outputs(model, x).argmax(axis=1))
    scenario = {"data": data, "network": export(tmp_path, model, x), "training": {"epochs": 0}}
    assert not warning(cosim.run(scenario), "at chance")
    advice = warning(cosim.run(scenario, {"hardware.adc.range": "1 A"}), "at chance")
    assert "cosim diagnose" in advice and "learning_rate" not in advice


def test_naming_the_commonest_class_is_guessing(tmp_path):
    x = np.random.default_rng(0).normal(0, 1, (400, 2))
    network = [{"dense": {"units": 2}}]
    for labels, is_guessing in ((np.arange(400) % 10 == 0, True), (x[:, 0] > 1.3, False)):
        scenario = {"data": save_data(tmp_path / "data.npz", x, labels * 1), "network": network}
        result = cosim.run(scenario, {**SOFTWARE, "training.batch_size": 10})
        assert result.accuracy.test >= 0.9 and bool(warning(result, "at chance")) == is_guessing


def test_a_network_that_only_memorised_is_told_apart(tmp_path):
    x, y = np.random.default_rng(0).normal(0, 1, (540, 100)), np.arange(540) % 2
    data = save_data(tmp_path / "data.npz", x[:40], y[:40], x[40:], y[40:])
    result = cosim.run({"data": data, "network": [{"dense": {"units": 2}}]}, SOFTWARE)
    assert "learning_rate" not in warning(result, "at chance") and warning(
        result, "training is not"
    )
