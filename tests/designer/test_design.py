"""`cosim design` finds a cheaper chip that keeps its accuracy, and says what it did."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

import cosim
from cosim.designer import budget, stages
from cosim.designer.budget import Effect, _paying
from cosim.designer.choices import KNOBS, SENSING, Move
from cosim.designer.trials import ERROR, Bench
from cosim.explore import sweep
from cosim.explore.goals import Constraint
from tests.explore.support import Inline
from tests.helpers import save_data
from tests.onnx.graphs import Builder

FEW = ("tile.read_time", "adc.bits", "technology.supply", "gradient_unit.lanes")


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    """Keeps a search to a few knobs and rounds, in this process."""
    knobs = tuple(knob for knob in KNOBS if knob.key in FEW)
    monkeypatch.setattr(sweep, "LocalWorkers", lambda jobs: Inline())
    for module in (stages, budget):
        monkeypatch.setattr(module, "KNOBS", knobs)
    monkeypatch.setattr(stages, "SENSING", {"integrators": SENSING["integrators"]})
    monkeypatch.setattr(stages, "SCHEMES", ("software", "ssm", "error-feedback"))
    for name, value in {"_MOST_ROUNDS": 1, "_MOST_PROPOSALS": 3, "_RATES": (1, 3)}.items():
        monkeypatch.setattr(stages, name, value)


@pytest.fixture
def model(cli):
    """Two layers that name the nearest of six points, in a folder of their own."""
    (folder := Path("own").absolute()).mkdir()
    g = Builder((24,))
    points, labels = g.normal(6, 24), np.arange(900) % 6
    x = np.abs(points)[labels] + g.normal(900, 24, spread=0.6)
    mixing = np.linalg.qr(g.normal(24, 24))[0]
    means = np.abs(points)
    g.Gemm(g.Gemm("x", mixing), mixing.T @ means.T, -(means**2).sum(1) / 2)
    g.scenario(folder, x, labels=labels)
    save_data(folder / "data.npz", x[:600], labels[:600], x[600:], labels[600:])
    text = "data: {path: data.npz}\nnetwork: {onnx: model.onnx}\ndevice: {part: epiram}\n"
    (folder / "model.yaml").write_text(text)
    return "own/model.yaml"


def test_the_chip_is_cheaper_runs_from_any_folder_and_was_tested_once(model, cli, monkeypatch):
    ran = cli("design", model, "--max-loss", 3, "--minimise", "energy", "--out", "out")
    assert ran.exit_code == 0, ran.output
    found, text = json.loads(Path("out/design.json").read_text()), Path("out/chip.yaml").read_text()
    results = [json.loads(file.read_text()) for file in Path("out").glob("points/*/result.json")]
    tested = [own["scenario"] for own in results if "test_on" not in own["scenario"]["data"]]
    assert sorted(own["seed"] for own in tested) == found["test"]["seeds"] == [2, 3, 4]
    assert sum(own["scenario"]["seed"] > 1 for own in results) == 3
    assert len(text.splitlines()) < 50 and text.count("#") > 4 + len(found["decisions"])
    assert (
        "<svg" in Path("out/report.html").read_text("utf-8") and "Most of its energy" in ran.output
    )
    assert cli("report", "out").exit_code == 0

    assert cli("design", model, "--max-loss", 3, "--out", "out").exit_code == 0
    assert len([*Path("out").glob("points/*")]) == len(results)
    assert "--overwrite" in cli("design", model, "--max-loss", 2, "--out", "out").stderr
    Path("out/chip.yaml").write_text(text + "seed: 2\n")
    assert "has been edited" in cli("design", model, "--out", "out", "--overwrite").stderr

    start = cosim.run(model, {"netlist": "inference"})
    monkeypatch.chdir("own")
    chip = cosim.run("../out/chip.yaml")
    assert chip.buildable.ok and chip.accuracy.test == found["test"]["accuracies"][0]
    assert chip.inference.energy_j < 0.9 * start.inference.energy_j
    assert chip.float_model.accuracy - chip.accuracy.test < 0.03


def test_a_request_that_no_chip_meets_gives_the_nearest_and_the_limit(model):
    found = cosim.design(model, max_loss=3, constraints=["area < 0.001 mm2"])
    assert not found.is_met and found.limits[0].startswith("It needs area < 0.001 mm2, and has")
    assert found.winner.scores["area.total_m2"] < found.start.scores["area.total_m2"]
    assert "This is the nearest" in found._repr_html_()


def test_a_training_gets_a_scheme_and_the_cost_to_its_target(small):
    changes = {"device.part": "epiram", "data.train_limit": 400, "data.validation": 200}
    changes |= {"training": {"epochs": 3, "learning_rate": 0.01, "reinit_cycles": 5}}
    found = cosim.design(small, changes, max_loss=35)
    assert found.is_met and found.start.reasons[0].startswith("It reached")
    assert "training.scheme" in {decision.key for decision in found.decisions}
    chosen_on = {"data.test_on": "validation", "data.test_limit": 200}
    run = cosim.run(found.scenario, chosen_on)
    assert run.to_target.energy_j == pytest.approx(found.winner.scores["to_target.energy_j"])


def test_the_budget_is_the_error_that_theory_gives_for_two_classes():
    """Outputs of +-20 swap if a normal error, of their size times the budget, passes 20."""
    labels = np.arange(1000) % 2
    logits = 20.0 * np.stack([1 - 2 * labels, 2 * labels - 1], axis=1)
    assert stages.error_budget(logits, labels, 0.01) == pytest.approx(1 / norm.isf(0.01), rel=0.02)


def test_each_layer_takes_the_step_that_pays_there():
    def effect(steps, first, second):
        changes = {
            "a": dict(zip("ce", first, strict=True)),
            "b": dict(zip("ce", second, strict=True)),
        }
        return Effect(Move(KNOBS[0], steps, "key", {}), changes)

    down, up = effect(-1, (-0.2, 0.01), (-0.2, 0.5)), effect(1, (0.3, -0.005), (0.1, -0.4))
    assert _paying([down, up], {"c": 1, "e": 1}, True, 2) == [(down, ["a"]), (up, ["b"])]
    assert _paying([down, up], {"c": 1, "e": 0.1}, False, 2) == [(down, ["a", "b"])]


def test_a_gain_in_error_that_chance_could_give_is_not_believed():
    means, chance = budget._repeated([{"a": 0.9, "b": 4.4}, {"a": 1.1, "b": 3.6}])
    assert means == {"a": 1, "b": 4} and chance == pytest.approx(0.1 * 2**0.5)
    assert [budget._beyond(0.1, 1, after) for after in (0.85, 0.5, 1.1)] == pytest.approx(
        [0, -0.3, 0.1]
    )


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--max-loss", "0"], "Give points"),
        (["--minutes", "nan"], "minutes cannot be"),
        (["--constraint", "area < 2"], "has no unit"),
        (["--constraint", "accuracy > 90%"], "is set by the loss"),
        (["--set", "netlist=baseline"], "has no technology"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(model, cli, options, said):
    ran = cli("design", model, "--out", "out", *options)
    assert ran.exit_code == 2 and said in ran.stderr and not Path("out").exists()


@pytest.mark.parametrize(("error", "start"), [(0.14, "cheap"), (0.2, "exact"), (0.09, "cheap")])
def test_the_steps_start_from_a_cheap_chip_whose_error_is_near_the_budget(error, start):
    """The cheap chip has a fifth of the energy. Mending costs 1.4^4 = 3.8 times, or 2^4 = 16."""
    bench = object.__new__(Bench)
    bench.brief = SimpleNamespace(trains=False, costs=["energy"], objective="energy")
    bench.limits = [Constraint.parse("output_error <= 10%")]
    bench.trials = {
        name: SimpleNamespace(key=name, result=name, problems=(), scores={"energy": j, ERROR: own})
        for name, j, own in (("exact", 5.0, 0.1), ("cheap", 1.0, error))
    }
    assert bench.most_promising.key == start
    assert bench.best.key == ("cheap" if error < 0.1 else "exact")
