import json
from pathlib import Path

import pytest

import cosim

SOFTWARE = {"training.scheme": "software", "hardware": None}


@pytest.mark.parametrize(
    ("overrides", "sign", "mend"),
    [
        ({"training.learning_rate": 1e-9}, "No pulse fired", "training.learning_rate"),
        ({"hardware.adc.range": "1 nA"}, "The ADCs clipped", "hardware.adc.range"),
        ({"hardware.adc.range": "1 A"}, "to zero", "hardware.adc.bits"),
        ({"network.1.dense.gain": 1e5}, "Training is diverging", "gain"),
        ({**SOFTWARE, "training.digital_learning_rate": 1e4}, "is diverging", "digital_learning"),
    ],
)
def test_a_dead_run_says_so_and_what_to_change(small, overrides, sign, mend):
    assert any(sign in it and mend in it for it in cosim.run(small, overrides).warnings)
    assert not any(sign in it for it in cosim.run(small).warnings)


def test_a_run_at_chance_says_so(small):
    fuller = {"data.train_limit": 2000, "data.test_limit": 1000}
    blind = cosim.run(small, {**fuller, "hardware.adc.range": "1 A"})
    assert any("Nothing was learned" in it and "learning_rate" in it for it in blind.warnings)
    assert not any("Nothing was learned" in it for it in cosim.run(small, fuller).warnings)


def test_a_dead_first_epoch_is_named_before_the_second(cli, small):
    Path("small.json").write_text(json.dumps(small))
    done = cli("run", "small.json", "--set", "training={epochs: 2, learning_rate: 1e-9}")
    assert done.stderr.index("No pulse fired") < done.stderr.index("Epoch 2/2")


def test_a_loss_that_is_not_finite_fails_the_run(cli, small):
    network = [{"dense": {"units": 10, "gain": 1e6}}] * 8
    Path("small.json").write_text(json.dumps({**small, "network": network}))
    done = cli("run", "small.json", "--out", "out")
    assert (done.exit_code, Path("out/result.json").exists()) == (1, False)
    assert "training diverged" in done.stderr
    assert "Lower training.learning_rate" in done.stderr
