"""A fault is planted in one layer of a sound chip, and the diagnosis must name both."""

import numpy as np
import pytest

import cosim
from tests.onnx.graphs import Builder

CHIPS = {
    "plain": {"device.part": "epiram", "network.programming": "exact"},
    "inference": {"device.part": "epiram", "netlist": "inference", "hardware.tile.read_time": 5e-8},
}
A_DAY = {"evaluation.after": "1 day"}


def at(**blocks):
    return {"hardware": blocks}


FAULTS = {
    "coarse dac": ("plain", at(dac={"bits": 2}), "dac rounding"),
    "narrow dac": ("plain", at(dac={"range": 0.3}), "dac clipping"),
    "coarse adc": ("plain", at(adc={"bits": 3}), "adc rounding"),
    "wide adc": ("plain", at(adc={"headroom": 40}), "adc rounding"),
    "narrow adc": ("plain", at(adc={"headroom": 0.15}), "adc clipping"),
    "noisy adc": ("plain", at(adc={"noise": 0.05}), "adc noise"),
    "noisy cells": ("plain", at(tile={"read_noise": 0.15}), "noise"),
    "long wires": ("plain", at(tile={"wire_resistance": 100}), "wires"),
    "weak switches": ("plain", at(tile={"sense_resistance": 2000}), "wires"),
    "stuck on": ("plain", at(tile={"stuck_on": 0.03}), "faults"),
    "stuck off": ("plain", at(tile={"stuck_off": 0.03}), "faults"),
    "drift": ("plain", at(tile={"drift_exponent": 0.02}), "drift", A_DAY),
    "two levels": ("plain", {"device": {"part": "foundry-rram"}}, "programming"),
    "bent cells": (
        "plain",
        {"device": {"part": "filament", "d2d": 0, "p2p": 0}, **at(dac={"voltage": 0.5})},
        "nonlinearity cells",
    ),
    "wires behind verify": (
        "plain",
        at(tile={"wire_resistance": 300}),
        "wires",
        {"network.programming": "verify"},
    ),
    "trimmed, coarse dac": ("inference", at(dac={"bits": 2}), "dac"),
    "trimmed, coarse adc": ("inference", at(adc={"bits": 3}), "adc"),
    "trimmed, noisy cells": ("inference", at(tile={"read_noise": 0.3}), "noise"),
    "trimmed, stuck cells": ("inference", at(tile={"stuck_on": 0.03}), "faults"),
    "trimmed, drift": ("inference", at(tile={"drift_exponent": 0.03}), "drift", A_DAY),
    "trimmed, wires": ("inference", at(tile={"wire_resistance": 500}), "wires"),
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    g = Builder((3, 6, 6))
    first = g.Relu(g.Conv("x", g.normal(8, 3, 3, 3, spread=0.3), pads=[1] * 4))
    second = g.Relu(g.Add(g.Conv(first, g.normal(8, 8, 3, 3, spread=0.2), pads=[1] * 4), first))
    third = g.Relu(
        g.Gemm(
            g.Flatten(g.MaxPool(second, kernel_shape=[3, 3], strides=[3, 3])),
            g.normal(32, 32, spread=0.2),
        )
    )
    g.Gemm(third, g.normal(32, 10, spread=0.2))
    x = g.random.uniform(0, 1, (64, 3, 6, 6)).astype(np.float32)
    return g.scenario(tmp_path_factory.mktemp("model"), x) | {"training": {"epochs": 0}}


@pytest.fixture(scope="module")
def layers(model):
    return cosim.diagnose(model, remedies=0).layers


@pytest.mark.parametrize(("number", "fault"), list(enumerate(FAULTS)))
def test_a_planted_fault_is_named(model, layers, number, fault):
    (chip, entry, cause, *more), layer = FAULTS[fault], layers[number % len(layers)]
    overrides = CHIPS[chip] | {"layers": [{"match": layer, **entry}]} | dict(*more)
    found = cosim.diagnose(model, overrides, remedies=0)
    assert (found.by_layer[0].name, found.by_cause[0].name) == (layer, cause.split()[0]), (
        found.by_part()
    )
    assert str(found.by_part()[0][0]).startswith(cause)
    assert found.by_cause[0].share > 0.5 and found.by_layer[0].share > 0.5
    assert 0.5 < found.explained < 2


def test_shares_are_those_that_theory_gives_for_rounding_and_noise(tmp_path):
    """Each output has the variance step^2 / 12 of the ADC, and its noise's."""
    g = Builder((40,))
    g.Gemm("x", g.normal(40, 30))
    scenario = g.scenario(tmp_path, g.random.uniform(0, 1, (256, 40)).astype(np.float32))
    scenario |= {"training": {"epochs": 0}, "netlist": "ideal", "device": {"part": "ideal"}}
    adc = {"part": "sar-8bit", "bits": 5, "noise": 0.02}
    found = cosim.diagnose(scenario, {"hardware.adc": adc, "network.programming": "exact"})
    rounding, noise = (1 / 30) ** 2 / 12, 0.02**2
    shares = {str(cause): share for cause, share in found.by_part()}
    assert shares["adc noise"] == pytest.approx(noise / (noise + rounding), abs=0.02)
    assert shares["adc rounding"] == pytest.approx(rounding / (noise + rounding), abs=0.02)
    assert found.explained == pytest.approx(1, abs=0.05)


def test_a_remedy_is_what_a_run_with_its_overrides_gives(model, layers):
    planted = CHIPS["plain"] | {"layers": [{"match": layers[1], **at(adc={"bits": 3})}]}
    found = cosim.diagnose(model, planted)
    (remedy,) = found.remedies
    assert (remedy.change, remedy.layers, remedy.helps) == (
        "hardware.adc.bits: 5",
        layers[1:2],
        True,
    )
    run = cosim.run(model, planted | remedy.overrides)
    assert remedy.outcome.energy_j == run.inference.energy_j > found.outcome.energy_j
    assert remedy.outcome.error == run.float_model.error < found.outcome.error / 2
    assert found.error == pytest.approx(found.outcome.error)


def test_a_run_that_loses_accuracy_points_to_the_command(model):
    (warning,) = (
        own for own in cosim.run(model, {"hardware.adc.bits": 2}).warnings if "floats" in own
    )
    assert "cosim diagnose" in warning


INFERENCE = {"netlist": "inference", "device.part": "epiram"}
UNUSUAL = {
    "pulse widths": INFERENCE
    | {"hardware.dac.part": "pulse-width-8bit", "hardware.front_end.part": "integrator"},
    "binary slices": INFERENCE | {"device.part": "foundry-rram"},
    "aged slices": INFERENCE
    | {"device.part": "hermes-pcm", "hardware.tile.slices": 2}
    | A_DAY
    | {"evaluation.drift_compensation": True},
    "recalibrated": INFERENCE
    | {"device.part": "hermes-pcm", "evaluation": {"after": "1 year", "recalibrate": True}},
    "compensated": CHIPS["plain"]
    | {"evaluation": {"after": "1 day", "drift_compensation": True}}
    | {"hardware.tile": {"mapping": "differential", "drift_exponent": 0.03, "drift_spread": 0.1}},
    "trimmed columns": CHIPS["plain"]
    | {"netlist.instances.trim": {"kind": "column_trim", "part": "fp16", "after": "adc.out"}}
    | {"hardware.tile": {"rows": 16, "wire_resistance": 100, "mapping": "differential"}},
    "bits in groups of rows": CHIPS["plain"]
    | {"hardware": {"dac": {"drive": "bit-serial"}, "tile": {"rows_at_once": 8}}},
    "digital offset": CHIPS["plain"] | {"hardware.adc.offset_subtraction": "digital"},
    "copies on a mesh": {"netlist": "mesh", "device.part": "epiram", "mapping.tiles": 12},
    "a layer in floats": INFERENCE | {"layers": [{"match": "c1", "digital": "float"}]},
    "a digital layer": INFERENCE | {"layers": [{"match": "c1", "digital": True}]},
}


@pytest.mark.parametrize("chip", UNUSUAL)
def test_the_causes_account_for_the_whole_error_on_any_chip(model, chip):
    found = cosim.diagnose(model, UNUSUAL[chip], remedies=0)
    assert 0.6 < found.explained < 1.6, (found.error, found.by_part())
    assert found.error == pytest.approx(found.outcome.error, rel=1e-6)
