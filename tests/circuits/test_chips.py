"""Published chips, against their figures. docs/evidence/silicon.md says which were calibrated."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

import cosim
from cosim.training.plan import make_plan
from tests.helpers import experiment

FEW = {"data.test_limit": 100, "data.train_limit": 100}
SCENARIOS = Path(__file__).parents[2] / "scenarios"


def cases(sweep):
    found = YAML(typ="safe").load((SCENARIOS / "sweeps" / f"{sweep}.yaml").read_text())["cases"]
    return {case["name"]: case.get("set", {}) for case in found}


def shares(scenario):
    result = cosim.run(scenario, FEW)
    assert result.buildable.ok, result.buildable.problems
    area = result.area
    return {name: 100 * own / area.total_m2 for name, own in area.by_circuit.items()}


@pytest.mark.parametrize(
    ("bits", "latency_us", "energy_nj"), [(1, 1.754, 1.625), (2, 2.699, 2.838), (3, 4.229, 4.108)]
)
def test_neurram_stays_calibrated(bits, latency_us, energy_nj):
    point = {"hardware.dac.bits": bits, "hardware.adc.bits": bits + 3}
    found = cosim.run("neurram", FEW | point).inference
    assert found.latency_s == pytest.approx(latency_us * 1e-6, rel=0.05)
    assert found.energy_j == pytest.approx(energy_nj * 1e-9, rel=0.05)


def test_two_phases_take_the_cycles_and_bits_of_each_half():
    point = {"hardware.dac": {"bits": 5, "phases": 2}, "hardware.adc.bits": 8}
    found = cosim.run("neurram", FEW | point).inference
    expected_ns = (7 + 3) * 292.5 + (8 + 5) * 350 + 2 * 51.5 + 5 * 10
    assert found.latency_s == pytest.approx(expected_ns * 1e-9, rel=0.01)


def test_neurram_s_drivers_take_their_published_share_of_the_core():
    found = shares("neurram")
    assert found["switches"] + found["drivers"] == pytest.approx(21, abs=5)
    assert (found["converters"], found["cells"], found["other"]) == pytest.approx(
        (28, 12, 39), abs=5
    )


@pytest.mark.parametrize(("phases", "latency_ns", "energy_nj"), [(1, 133, 13.4), (4, 520, 52.8)])
def test_hermes_calibrated_in_one_phase_predicts_four(phases, latency_ns, energy_nj):
    found = cosim.run("hermes", FEW | {"hardware.dac.sign_phases": phases}).inference
    assert found.latency_s == pytest.approx(latency_ns * 1e-9, rel=0.05)
    assert found.energy_j == pytest.approx(energy_nj * 1e-9, rel=0.1)


def test_hermes_s_array_with_its_switches_takes_its_published_share_of_the_core():
    found = shares("hermes")
    array = found["cells"] + found["switches"] + found["drivers"]
    assert (array, found["converters"], found["other"]) == pytest.approx((36, 29, 33), abs=10)


@pytest.mark.parametrize(("phases", "latency_ns", "energy_uj"), [(1, 1131, 0.97), (4, 1518, 1.51)])
def test_a_layer_on_eight_cores_of_hermes_follows_from_its_lstm(phases, latency_ns, energy_uj):
    result = cosim.run("hermes-layer", {"hardware.dac.sign_phases": phases})
    assert result.chip.tiles == 8
    assert result.inference.single_latency_s == pytest.approx(latency_ns * 1e-9, rel=0.2)
    assert result.inference.energy_j == pytest.approx(energy_uj * 1e-6, rel=0.2)


def test_one_of_ibm_s_tiles_has_the_efficiency_of_their_analog_supply():
    one = {"data.shape": [1024], "data.classes": 512}
    one |= {"network": [{"dense": {"units": 512, "bias": False}}]}
    result = cosim.run("ibm-34-tiles", one)
    spent_j = result.inference.energy_by_component
    assert spent_j["infrastructure"] == pytest.approx(0.505 * 1.5e-6, rel=0.01)
    tile_j = result.inference.energy_j - spent_j["infrastructure"]
    assert 2 * 1024 * 512 / tile_j == pytest.approx(20e12, rel=0.3)
    assert result.buildable.ok, result.buildable.problems


@pytest.mark.validation
@pytest.mark.parametrize(
    ("case", "step_us", "powers_w"),
    [
        ("chip 1", 2.1, [1.23]),
        ("chips 2 and 3", 2.1, [1.20, 1.14]),
        ("chip 4", 2.1, [1.33]),
        ("chip 5", 1.5, [0.87]),
    ],
)
def test_ibm_s_five_chips_draw_their_published_power(case, step_us, powers_w):
    found = cosim.run("ibm-34-tiles", cases("ibm-workloads")[case]).inference
    print(f"{case}: {found.latency_s * 1e6:.2f} us, {found.power_w:.2f} W")
    assert found.latency_s == pytest.approx(step_us * 1e-6, rel=0.02)
    assert [found.power_w] * len(powers_w) == pytest.approx(powers_w, rel=0.3)


XIAO = {
    "A": (8.4, 0.24),
    "D": (25.8, 0.27),
    "C": (43.3, 1.30),
    "B": (63.1, 2.02),
    "E": (902, 11.14),
}
"""Each design's fJ an operation and mm2, in their published order."""


@cache
def xiao(design):
    result = cosim.run("xiao-2022", cases("xiao-designs")[design])
    return 1e15 / result.inference.ops_per_j, result.area.total_m2 * 1e6


@pytest.mark.parametrize("design", XIAO)
def test_xiao_s_designs_cost_about_what_they_published(design):
    for found, published in zip(xiao(design), XIAO[design], strict=True):
        assert 1 / 3 < found / published < 3


@pytest.mark.parametrize("figure", [0, 1], ids=["energy", "area"])
def test_xiao_s_designs_rank_as_published(figure):
    assert sorted("ABCDE", key=lambda design: xiao(design)[figure]) == [*XIAO]


def product_error(model, exact, design, spread):
    """Return one design's RMS error over the product's, with ideal wires and amplifiers."""
    cell = YAML(typ="safe").load((SCENARIOS / "xiao-2022.yaml").read_text())["device"]["part"]
    cell["settings"]["levels"] = {"B": 2, "E": 4}.get(design, 128)
    if spread:
        cell["settings"]["programming_error"] = [{"age": "1 s", "spread": spread}]
    front_end = {"part": {"kind": "front_end"}, "circuit": "conveyor", "after": "tile"}
    chip = {
        "training": {"epochs": 0, "batch_size": 32},
        "device": {"part": cell},
        "netlist": {"extends": "core", "instances": {"front_end": front_end}},
        "hardware": {
            "tile": {"rows": 1152, "cols": 256, "mapping": "differential"},
            "dac": {"part": "serial-1bit", "bits": 8, "phases": 1},
        },
    }
    changes = cases("xiao-designs")[design].items()
    changes = {key: value for key, value in changes if key.startswith("hardware")}
    own = {} if design == "E" else {"hardware.tile.pairs": "one-sided"}
    own |= {"network.programming": "exact", "data.normalise": "none"}
    run = experiment(model | chip, changes | own)
    run.run()
    found = run.learner.evaluate(run.data.test).logits
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


@pytest.mark.validation
def test_the_error_of_a_product_ranks_xiao_s_designs_as_their_accuracy_does(tmp_path):
    from tests.onnx.graphs import Builder

    graph = Builder([1152])
    weights = graph.random.laplace(size=(1152, 32))
    inputs = np.maximum(graph.normal(32, 1152), 0)
    graph.MatMul("x", weights)
    model = graph.scenario(tmp_path, inputs)
    # CrossSim's fit to the measured cells, from 0 to 16 uS
    sonos = [f"{0.199 * (1 - np.exp(-level / 1.763)):.4f} uS" for level in range(17)]
    ideal, real = (
        {design: product_error(model, inputs @ weights, design, spread) for design in XIAO}
        for spread in (None, sonos)
    )
    print(ideal, real)
    alike = [real[design] for design in "ACD"]
    assert real["B"] < min(alike) <= max(alike) < min(1.1 * min(alike), real["E"] / 2)
    assert real["B"] < 1.25 * ideal["B"]
    assert max(ideal["A"], ideal["D"]) < ideal["B"] < ideal["E"]


def test_resnet18_is_not_mostly_line_switches():
    hardware = make_plan("resnet18").design.hardware
    total_m2 = sum(size.area_m2 for sizes in hardware.footprints.values() for size in sizes)
    switches_m2 = sum(size.area_split["switches"] for size in hardware.footprints["tile"])
    assert switches_m2 < 0.2 * total_m2
    assert 11.7 < total_m2 * 1e6 < 11.7 * 34  # HERMES takes 34 mm2 for a million weights.


@pytest.mark.parametrize("epochs", [0, 1])
def test_overhead_is_charged_for_the_whole_run_and_is_listed(small, epochs):
    pads = {"kind": "overhead", "part": {"kind": "overhead"}, "area": "2 mm2", "leakage": "3 W"}
    own = {"netlist.instances.pads": pads, "training.epochs": epochs, "data.train_limit": 20}
    result = cosim.run(small, own)
    assert result.area.by_component["pads"] == pytest.approx(2e-6)
    assert result.energy.by_component["pads"] == pytest.approx(3 * result.latency.total_s)
    found = result.inference
    assert found.energy_by_component["pads"] == pytest.approx(3 * found.latency_s)
    assert result.utilisation["pads"].idle == found.utilisation["pads"].idle == 1


@pytest.mark.parametrize(
    ("name", "time_ns"),
    [("pulsed SGD", 30.9), ("c-TTv2", 56.3), ("AGAD", 62.1), ("mixed precision", 3024.5)],
)
def test_rasch_s_update_times(name, time_ns):
    result = cosim.run("rasch-2024", cases("rasch-updates")[name])
    each_s = result.latency.by_phase["update"] / result.scenario["data"]["train_limit"]
    assert each_s == pytest.approx(time_ns * 1e-9, rel=0.05)


def test_marinella_s_cycle():
    """Four samples pass two blocks, which are updated side by side."""
    result = cosim.run("marinella-2018")
    times, energies = result.latency.by_phase, result.energy.by_phase
    time_s = (times["forward"] / 2 + times["backward"] + times["update"]) / 4
    energy_j = (energies["forward"] / 2 + energies["backward"] + energies["update"] / 2) / 4
    found = time_s * 1e6, energy_j * 1e9, result.area.total_m2 / 2 * 1e12
    assert found == pytest.approx((1.28, 28, 75_000), rel=0.15)
