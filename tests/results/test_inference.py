"""A run that trains nothing is about one inference, and is measured against its model in floats."""

import csv
import io

import numpy as np
import pytest
from rich.console import Console

import cosim
from cosim.report.terminal import summary
from cosim.results.files import load_result, write_result
from cosim.training.ageing import affordable_samples
from tests.onnx.graphs import Builder

EXACT = {"network.programming": "exact"}
DRIFTS = {"hardware.tile": {"drift_exponent": 0.1, "drift_spread": 1.0, "mapping": "differential"}}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """A linear classifier, whose own answers are the labels."""
    graph = Builder([16])
    graph.MatMul("x", graph.normal(16, 4))
    scenario = graph.scenario(tmp_path_factory.mktemp("model"), graph.normal(100, 16))
    return {**scenario, "training": {"epochs": 0}, "device": {"part": "epiram"}}


@pytest.fixture(scope="module")
def programmed(model):
    return cosim.run(model, {"hardware.adc.bits": 4})


def printed(result):
    console = Console(file=io.StringIO(), width=500)
    console.print(*summary(result), sep="\n")
    return console.file.getvalue()


def test_programming_is_told_apart_from_an_inference(model, programmed):
    exact = cosim.run(model, {"hardware.adc.bits": 4, **EXACT})
    assert programmed.programming.pulses == programmed.pulses.total > exact.programming.pulses == 0
    assert programmed.programming.energy_j > 10 * exact.programming.energy_j
    assert programmed.inference.energy_j == pytest.approx(exact.inference.energy_j, rel=0.05)
    inference, once = printed(programmed).split("Programming, done once")
    assert "pulses" not in inference and f"{programmed.pulses.total:,} pulses" in once
    assert all(name in inference for name in ("Block", "Circuit", "Layer", "Bottleneck"))


def test_a_run_that_trains_has_no_section_on_programming(model):
    trained = cosim.run(model, {"training.epochs": 1})
    assert trained.programming is trained.float_model.agreement is None
    assert "One inference" not in printed(trained)


def test_where_floats_are_always_right_the_agreement_is_the_accuracy(programmed):
    assert programmed.float_model.accuracy == 1 > programmed.accuracy.test
    assert programmed.float_model.agreement == programmed.accuracy.test
    assert f"loses {100 * (1 - programmed.accuracy.test):.2f} points" in printed(programmed)
    share, error = programmed.accuracy.test, programmed.float_model.standard_error
    assert error == pytest.approx((share * (1 - share) / 99) ** 0.5)  # That of a binomial mean.


def test_blocks_that_are_nearly_as_busy_as_the_bottleneck_are_named(programmed):
    limit = programmed.inference.bottleneck.model_copy(
        update={"component": "adc", "busy_share": 0.5}
    )
    times = {"tile": 1.0, "dac": 9.0, "adc": 10.0}
    each = programmed.inference.model_copy(
        update={"bottleneck": limit, "latency_by_component": times}
    )
    assert "Nearly as busy: dac (45.0%)." in printed(
        programmed.model_copy(update={"inference": each})
    )


def test_the_breakdown_file_adds_up_to_its_total(programmed, tmp_path):
    write_result(programmed, tmp_path)
    assert load_result(tmp_path) == programmed
    total, *rows = csv.DictReader((tmp_path / "breakdown.csv").read_text().splitlines())
    assert float(total["energy_j"]) == programmed.inference.energy_j
    for by in ("block", "circuit", "layer"):
        for column in ("energy_j", "area_m2", *["time_s"] * (by == "layer")):
            parts = [float(row[column]) for row in rows if row["by"] == by]
            assert sum(parts) == pytest.approx(float(total[column]), rel=1e-9, abs=0)


def test_a_loss_of_accuracy_is_put_down_to_the_hardware_and_the_advice_mends_it(model):
    poor = cosim.run(model, {"hardware.adc.bits": 2})
    (advice,) = (text for text in poor.warnings if "in floats" in text)
    assert "loss is in the hardware" in advice and "cosim diagnose" in advice
    assert not any("the data" in text for text in poor.warnings)
    changes = {"hardware.adc.bits": 2}
    for _ in range(6):
        changes |= cosim.diagnose(model, changes, remedies=1).remedies[0].overrides
    mended = cosim.run(model, changes)
    assert mended.accuracy.test > 0.95
    assert not any("in floats" in text for text in mended.warnings)


def test_small_outputs_and_large_inputs_are_not_blamed_where_floats_do_well(model, tmp_path):
    graph = Builder([16])
    is_used = np.arange(16) < 4
    sums = graph.MatMul("x", graph.normal(16, 16) * np.where(is_used, 1, 1e-3))
    graph.Add(sums, np.where(is_used, 0, -1e5))
    model = model | graph.scenario(tmp_path, graph.normal(100, 16, spread=300))
    changes = {"device.part": "ideal", "hardware.tile.mapping": "differential", **EXACT}
    sound = cosim.run(model, changes)
    assert sound.adc.zeroed > 0.5 and not any("ADC" in text for text in sound.warnings)
    poor = cosim.run(model, {**changes, "hardware.tile.stuck_on": 0.5})
    (advice,) = (text for text in poor.warnings if "in floats" in text)
    assert "in the hardware" in advice and "normalise" not in advice


def test_a_model_that_fails_in_floats_too_is_told_to_check_the_data(model, tmp_path):
    with np.load(model["data"]["path"]) as data:
        np.savez(tmp_path / "data.npz", **{**data, "y_test": (data["y_test"] + 1) % 4})
    result = cosim.run(model, {"data.path": str(tmp_path / "data.npz"), **EXACT})
    (advice,) = (text for text in result.warnings if "at chance" in text)
    assert "Check that the data" in advice and "hardware" not in advice


def test_cells_that_drift_are_tried_at_the_usual_ages_at_no_cost_to_the_other_figures(model):
    assert not cosim.run(model, EXACT).ageing
    result = cosim.run(model, {**EXACT, **DRIFTS})
    fresh, *_, oldest = result.ageing
    assert [aged.after_s for aged in result.ageing] == [0, 3600, 86_400, 365.25 * 86_400]
    assert result.accuracy == fresh.accuracy and oldest.accuracy.test < fresh.accuracy.test - 0.1
    assert oldest.compensated.compensation_j > oldest.compensation_j == 0
    asked = cosim.run(model, {**EXACT, **DRIFTS, "evaluation.after": "1 year"})
    assert asked.accuracy.test == oldest.accuracy.test
    assert asked.energy == result.energy
    assert "after 1 year" in printed(asked).splitlines()[0]
    assert "after" not in printed(result).splitlines()[0]


@pytest.mark.parametrize(
    ("tested", "multiply_adds", "tried"),
    [(10_000, 10**3, 1000), (5, 10**3, 5), (600, 10**9, 100), (60, 10**9, 0)],
)
def test_the_usual_ages_take_no_longer_than_the_test_of_a_large_model(tested, multiply_adds, tried):
    assert affordable_samples(tested, multiply_adds) == tried
