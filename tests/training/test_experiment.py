import gc
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.config.training import Training
from cosim.hardware.signals import Message
from tests.helpers import experiment, measured, same_weights, save_data, trained


def test_the_same_seed_gives_the_same_result(small):
    first, second = cosim.run(small), cosim.run(small)
    assert first.model_dump(exclude={"host"}) == second.model_dump(exclude={"host"})
    assert measured(cosim.run(small, {"seed": 1})) != measured(first)


def test_the_scenario_in_a_result_repeats_the_run(small):
    first = cosim.run(small, {"hardware.adc.bits": 6, "training.scheme": "error-feedback"})
    again = cosim.run(json.loads(first.model_dump_json())["scenario"])
    assert again.model_dump(exclude={"host"}) == first.model_dump(exclude={"host"})


@pytest.fixture(scope="module")
def outputs_on(small):
    def outputs(rows, cols):
        overrides = {"netlist": "ideal", "hardware.tile": {"rows": rows, "cols": cols}}
        run = experiment(small, {**overrides, "data.train_limit": 40, "training.reinit": "none"})
        run.run()
        return run.learner.evaluate(run.data.test).logits

    return outputs, outputs(49, 24)


@settings(max_examples=12)
@given(st.integers(2, 70), st.integers(2, 40))
def test_any_tile_size_gives_the_untiled_outputs(outputs_on, rows, cols):
    outputs, untiled = outputs_on
    assert outputs(rows, cols) == pytest.approx(untiled, abs=1e-5)


def test_evaluation_neither_costs_training_anything_nor_changes_it(small):
    brief, weights = trained(small, {"training.epochs": 2, "data.test_limit": 1})
    long, other_weights = trained(small, {"training.epochs": 2, "data.test_limit": 400})
    assert same_weights(weights, other_weights)
    assert (brief.latency, brief.energy, brief.adc) == (long.latency, long.energy, long.adc)


def test_the_books_add_up(small):
    result = cosim.run(small, {"training.epochs": 3, "hardware.controller.batch_interval": "2 ms"})
    energy, latency, pulses = result.energy, result.latency, result.pulses
    assert all(seconds > 0 for seconds in latency.by_phase.values())
    for parts, total in [
        (energy.by_phase.values(), energy.total_j),
        (energy.by_component.values(), energy.total_j),
        ([energy.by_phase["init"], *(e.energy.total_j for e in result.epochs)], energy.total_j),
        (latency.by_phase.values(), latency.total_s),
        ([latency.by_phase["init"], *(e.latency.total_s for e in result.epochs)], latency.total_s),
        ([pulses.by_phase["init"].total, *(e.pulses.total for e in result.epochs)], pulses.total),
        (result.area.by_component.values(), result.area.total_m2),
    ]:
        assert sum(parts) / total == pytest.approx(1, rel=1e-12)
    assert 0 < energy.pulse_j < energy.by_component["tile"]
    assert all(min(u.busy, u.stalled, u.idle) >= 0 for u in result.utilisation.values())


@pytest.mark.parametrize(
    "training",
    [
        {"scheme": "software"},
        {"scheme": "ssm", "learning_rate": 2},
        {"scheme": "ssm", "learning_rate": 4, "compensation": "verify"},
        {"scheme": "ssm", "learning_rate": 4, "compensation": "predicted"},
        {"scheme": "open-loop", "learning_rate": 2, "pulse_rounding": False},
        {"scheme": "closed-loop", "pulse_rounding": False},
        {"scheme": "error-feedback"},
    ],
    ids=lambda training: "-".join(map(str, training.values())),
)
def test_each_scheme_learns(training):
    overrides = {"data": {"train_limit": 8000, "test_limit": 500}, "network.0.dense.units": 64}
    training = {**training, "epochs": 1}
    assert cosim.run("quickstart", {**overrides, "training": training}).accuracy.test > 0.5


VERIFY, COUNTED = {"compensation": "verify"}, {"scheme": "open-loop", "learning_rate": 100}
TRAINING_CHANGES = {
    "loss": ({}, "mse"),
    "epochs": ({}, 3),
    "target_accuracy": ({}, 0.01),
    "epoch_samples": ({}, 60),
    "stop_at_target": ({"target_accuracy": 0.01}, True),
    "batch_size": ({}, 7),
    "scheme": ({}, "open-loop"),
    "learning_rate": ({}, 2),
    "digital_learning_rate": ({}, 0.5),
    "schedule": ({}, "cosine"),
    "decay": ({}, 0.5),
    "momentum": ({}, 0.5),
    "pulse_coefficient": ({}, 4),
    "pulse_rounding": (COUNTED, False),
    "max_pulses": (COUNTED, 1),
    "reinit": ({}, "gaussian"),
    "reinit_bound": ({}, 0.2),
    "reinit_spread": ({}, 0.25),
    "reinit_cycles": ({}, 2),
    "compensation": ({}, "predicted"),
    "compensation_step": (VERIFY, 0.05),
    "compensation_tolerance": (VERIFY, 0.1),
    "compensation_pulses": (VERIFY, 1),
}


@pytest.mark.parametrize("name", Training.model_fields)
def test_each_training_setting_has_an_effect(small, name):
    needs, value = TRAINING_CHANGES[name]
    base = {"training": {"epochs": 2, "reinit": "uniform", "reinit_cycles": 4, **needs}}
    changed = cosim.run(small, {**base, f"training.{name}": value})
    assert measured(changed) != measured(cosim.run(small, base))


@pytest.mark.parametrize(
    "change", [{"momentum": 0.5}, {"reinit": "uniform"}, {"reinit": "gaussian"}]
)
def test_software_heeds_momentum_and_reinit(small, change):
    base = {"hardware": None, "training": {"scheme": "software", "learning_rate": 0.1}}
    changed = {**base, "training": {**base["training"], **change}}
    assert not same_weights(trained(small, base)[1], trained(small, changed)[1])


def test_validation_samples_are_held_out_of_training(small):
    run = experiment(small, {"data": {"validation": 3950, "train_limit": None}})
    assert (len(run.data.train), len(run.data.validation)) == (50, 3950)
    assert 0 < run.run().accuracy.validation < 1


def test_a_diverged_run_says_so(tmp_path):
    x = np.random.default_rng(0).normal(0, 1e18, (8, 3))
    scenario = {
        "data": save_data(tmp_path / "huge.npz", x, [0, 1] * 4),
        "network": [{"dense": {"units": 5}}, {"dense": {"units": 2}}],
        "training": {"scheme": "software", "learning_rate": 1e6},
    }
    with pytest.raises(cosim.RunError, match=r"diverged.*Lower training\.learning_rate"):
        cosim.run(scenario)


def test_a_step_leaves_no_signals_for_the_collector(small):
    counts = []

    def count(run):
        if run.step in (2, 9):
            counts.append(sum(issubclass(type(it), Message) for it in gc.get_objects()))

    gc.disable()
    try:
        experiment(small, {"training.epochs": 2}).run([count])
    finally:
        gc.enable()
    assert counts[1] == counts[0]
