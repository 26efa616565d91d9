import csv
import json
from pathlib import Path

import pytest


@pytest.fixture
def scenario(small, tmp_path):
    path = tmp_path / "small.json"
    path.write_text(json.dumps(small))
    return path


def test_run_writes_the_result_and_the_epochs_and_prints_a_summary(cli, scenario):
    done = cli("run", scenario, "--out", "out", "--set", "training.epochs=2")
    assert done.exit_code == 0
    result = json.loads(Path("out/result.json").read_text())
    assert result["format"] == 1
    assert set(result["latency"]["by_phase"]) == {"init", "forward", "backward", "update", "idle"}
    assert 0 < result["host"]["train_s"] < result["host"]["wall_s"]
    rows = list(csv.DictReader(Path("out/epochs.csv").read_text().splitlines()))
    assert [float(row["energy.total_j"]) for row in rows] == [
        epoch["energy"]["total_j"] for epoch in result["epochs"]
    ]
    for words in (f"{result['accuracy']['test']:.2%}", "Bottleneck", "clipped", "momentum_buffer"):
        assert words in done.stdout
    assert "Epoch 2/2" in done.stderr


def test_an_earlier_result_is_replaced_only_when_asked(cli, scenario):
    assert cli("run", scenario, "--out", "out", "--quiet").stdout == ""
    first = Path("out/result.json").read_text()
    refused = cli("run", scenario, "--out", "out", "--set", "seed=1")
    assert (refused.exit_code, Path("out/result.json").read_text()) == (2, first)
    assert "--overwrite" in refused.stderr
    assert cli("run", scenario, "--out", "out", "--set", "seed=1", "--overwrite").exit_code == 0
    assert json.loads(Path("out/result.json").read_text())["scenario"]["seed"] == 1


def test_without_out_each_run_gets_a_new_folder_and_a_result_can_be_run_again(cli, scenario):
    cli("run", scenario)
    cli("run", "results/small/result.json")
    first, second = (
        json.loads(Path("results", name, "result.json").read_text())
        for name in ("small", "small-2")
    )
    assert {**first, "host": None} == {**second, "host": None}


def test_a_folder_that_cannot_be_made_is_found_before_training(cli, scenario):
    done = cli("run", scenario, "--out", scenario / "out")
    assert done.exit_code == 2
    assert "cannot be written to" in done.stderr
    assert "Epoch" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "quikstart"], "Did you mean 'quickstart'?"),
        (["run", "scenarios/quickstart.yaml"], "write just 'quickstart'"),
        (["check", "quickstart", "--set", "seed"], "has no value"),
        (["check", "quickstart", "--set", "network.5.dense.units=3"], "a position from 0 to 1"),
    ],
)
def test_bad_input_exits_with_2(cli, arguments, message):
    done = cli(*arguments)
    assert done.exit_code == 2
    assert message in done.stderr


def test_check_shows_the_mapping_and_writes_nothing(cli):
    done = cli("check", "mnist-ssm")
    assert done.exit_code == 0
    assert "784 x 256" in done.stdout
    assert "7 x 2" in done.stdout
    assert not list(Path().iterdir())


def test_init_writes_a_valid_scenario_once(cli):
    assert cli("init").exit_code == 0
    assert cli("check", "scenario.yaml").exit_code == 0
    Path("scenario.yaml").write_text("mine")
    assert cli("init").exit_code == 2
    assert Path("scenario.yaml").read_text() == "mine"


def test_list_names_what_is_shipped(cli):
    assert all(name in cli("list").stdout for name in ("quickstart", "baseline", "sar-8bit"))
    assert "sar-8bit" not in cli("list", "netlists").stdout
