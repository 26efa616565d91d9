"""The cost of reaching an accuracy, in a run and in a sweep."""

import csv
import json
from pathlib import Path

import pytest

import cosim

TRAINING = {"epochs": 3, "scheme": "closed-loop", "learning_rate": 1, "reinit_cycles": None}


def test_it_is_the_cost_of_a_run_that_stops_there(small):
    plain = cosim.run(small, {"training": TRAINING})
    first, second, _ = (epoch.accuracy.test for epoch in plain.epochs)
    assert first < second and plain.to_target is None
    result = cosim.run(small, {"training": TRAINING | {"target_accuracy": f"{100 * second:g}%"}})
    short = cosim.run(small, {"training": TRAINING | {"epochs": 2}})
    assert len(result.epochs) == 3 and result.energy == plain.energy
    expected = {"time_s": short.latency.total_s, "energy_j": short.energy.total_j, "epochs": 2}
    assert dict(result.to_target) == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_run_says_whether_it_got_there_and_may_be_resumed_with_another_target(small, cli):
    Path("own.json").write_text(json.dumps(small))
    run = "run", "own.json", "--out", "out", "--set"
    assert "did not reach the target of 99%" in cli(*run, "training.target_accuracy=99%").output
    assert json.loads(Path("out/result.json").read_text())["to_target"] is None
    again = cli(*run, "training.target_accuracy=1%", "--resume")
    assert "reached the target of 1% in 1 epoch, " in again.output
    assert "reached the target of 1%" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize("is_search", [False, True])
def test_a_design_that_misses_the_target_is_not_on_the_front(small, cli, is_search):
    if is_search:
        pytest.importorskip("optuna")
    grid = {"training.target_accuracy": ["1%", "99%"], "hardware.adc.columns_per_adc": [1, 8]}
    sweep = {"base": "own.json", "objectives": {"time_to_target": "min"}}
    search = {"search": {"trials": 4, "space": grid}} if is_search else {"grid": grid}
    Path("own.json").write_text(json.dumps(small))
    Path("sweep.json").write_text(
        json.dumps(sweep | search | {"constraints": ["energy_to_target < 1 J"]})
    )
    ran = cli("sweep", "sweep.json", "--out", "out", "--jobs", 1)
    assert ran.exit_code == 0 and "missed target" in " ".join(ran.output.split())
    rows = list(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))
    for row in rows:
        has_missed = row["training.target_accuracy"] == "99%"
        assert (row["feasible"] == "false") == has_missed == (not row["to_target.time_s.mean"])
    assert "Time to the target" in Path("out/report.html").read_text("utf-8")


def test_the_measures_need_a_target_and_a_target_needs_classes(small, cli, tmp_path):
    Path("own.json").write_text(json.dumps(small))
    sweep = {"base": "own.json", "objectives": {"energy_to_target": "min"}}
    sweep["grid"] = {"hardware.adc.bits": [6]}
    Path("sweep.json").write_text(json.dumps(sweep))
    assert "Set training.target_accuracy" in " ".join(cli("sweep", "sweep.json").output.split())
    Path("values.csv").write_text("x,y\n" + "".join(f"{n},{n / 7}\n" for n in range(20)))
    scenario = {"data": {"path": "values.csv", "label": "y"}, "network": [{"dense": {"units": 1}}]}
    with pytest.raises(cosim.InputError, match="target_accuracy: needs classes"):
        cosim.run(scenario, {"training": {"loss": "mse", "target_accuracy": 0.5}})


def test_a_run_may_stop_at_its_target_and_go_on_later(small, tmp_path):
    plain = cosim.run(small, {"training": TRAINING})
    goal = {"target_accuracy": plain.epochs[1].accuracy.test, "stop_at_target": True}
    stopped = cosim.run(small, {"training": TRAINING | goal}, out=tmp_path)
    assert list(stopped.epochs) == list(plain.epochs[:2])
    assert stopped.to_target.energy_j == stopped.energy.total_j
    assert (
        cosim.run(small, {"training": TRAINING | goal}, out=tmp_path, resume=True).epochs[2:] == ()
    )
    resumed = cosim.run(small, {"training": TRAINING}, out=tmp_path, resume=True)
    assert resumed.energy == plain.energy
    with pytest.raises(cosim.InputError, match="stop_at_target: applies only with a target"):
        cosim.run(small, {"training.stop_at_target": True})


@pytest.mark.parametrize(("samples", "epochs"), [(40, 5), (200, 1)])
def test_epochs_of_another_length_take_the_same_samples_in_the_same_order(small, samples, epochs):
    whole = cosim.run(small, {"training": TRAINING | {"epochs": 2}})
    cut = cosim.run(small, {"training": TRAINING | {"epochs": epochs, "epoch_samples": samples}})
    assert len(cut.epochs) == epochs
    assert (cut.pulses, cut.accuracy.test) == (whole.pulses, whole.accuracy.test)
    losses = [sum(epoch.loss for epoch in run.epochs) / len(run.epochs) for run in (cut, whole)]
    assert losses[0] == pytest.approx(losses[1])


def test_validation_samples_may_stand_in_for_the_test_set(small):
    held = {"training": TRAINING, "data.validation": 300, "data.test_limit": 300}
    both, unseen = cosim.run(small, held), cosim.run(small, held | {"data.test_on": "validation"})
    assert unseen.accuracy.test == both.accuracy.validation != both.accuracy.test
    with pytest.raises(cosim.InputError, match="holds none out"):
        cosim.run(small, {"data.test_on": "validation"})
