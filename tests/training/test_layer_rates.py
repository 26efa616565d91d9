"""A layer's `learning_rate_factor`."""

import numpy as np
import pytest

from tests.helpers import same_weights, trained

FIRST, LAST = (f"network.{it}.dense.learning_rate_factor" for it in (0, 1))


@pytest.mark.parametrize(
    "changes",
    [
        {"training.scheme": "ssm"},
        {"training.scheme": "open-loop", "training.learning_rate": 30},
        {"training.scheme": "closed-loop"},
        {"training.scheme": "error-feedback"},
        {"training.scheme": "tiki-taka", "training.learning_rate": 0.1},
        {"netlist": "digital", "training.scheme": "sgd", "hardware": {}},
    ],
    ids=lambda it: it["training.scheme"],
)
def test_a_factor_on_every_layer_is_a_change_of_the_learning_rate(small, changes):
    scenario = {**small, "hardware": changes.get("hardware", small["hardware"])}
    rate = changes.get("training.learning_rate", 2)

    def weights(share, factor):
        rates = {"training.learning_rate": rate * share, FIRST: factor, LAST: factor}
        return trained(scenario, {**changes, **rates})[1]

    scaled = weights(1 / 4, 4)
    assert same_weights(scaled, weights(1, 1))
    assert not same_weights(scaled, weights(1 / 4, 1))


@pytest.mark.parametrize(
    "changes",
    [
        {"training.scheme": "software"},
        {
            "training.scheme": "closed-loop",
            "training.pulse_rounding": False,
            "device": {"d2d": 0, "p2p": 0, "initial_spread": 0.05},
            "netlist": "ideal",
        },
    ],
    ids=lambda it: it["training.scheme"],
)
def test_a_factor_scales_one_step_of_its_own_layer_alone(small, changes):
    scenario = {**small, "hardware": {}}
    step = {**changes, "data.train_limit": 20, "training.learning_rate": 0.1}
    before, plain, scaled = (
        trained(scenario, {**step, **it})[1] for it in ({"training.epochs": 0}, {}, {FIRST: 3})
    )
    moved = plain[0] - before[0]
    assert np.abs(moved).max() > 1e-3
    assert scaled[0] - before[0] == pytest.approx(3 * moved, abs=1e-4)
    assert np.array_equal(scaled[1], plain[1])
