"""What a technology does to a run: the direction and size of each effect."""

import re

import numpy as np
import pytest

import cosim
from cosim.explore.replay import run_together, training_key
from cosim.hardware.read.digital_unit import DigitalUnit
from cosim.report import provenance
from cosim.training.plan import make_plan
from tests.helpers import experiment, measured, save_data

NODE = {"technology.node": "28 nm"}
BRIEF = {"data.train_limit": 40, "data.test_limit": 20, "training.reinit": "none"}
CHIP = {**BRIEF, "netlist": "buildable", "device.part": "epiram"}
KT, Q = 1.380649e-23 * 300, 1.602176634e-19


def sensed(**parts):
    instances = {name: {"part": part, "after": "tile"} for name, part in parts.items()}
    return {"netlist": {"extends": "baseline", "instances": instances}}


@pytest.fixture(scope="module")
def ones(tmp_path_factory):
    """One tile of 32 x 32 cells of 5.5 uS, with every row at 0.1 V, and nothing learned."""
    path = tmp_path_factory.mktemp("ones") / "ones.npz"
    return {
        "data": save_data(path, np.ones((64, 32), "f4"), np.arange(64) % 32),
        "network": [{"dense": {"units": 32, "bias": False}}],
        "training": {"epochs": 0, "batch_size": 64, "reinit": "none"},
        "device": {"part": "taox-hfox", "initial_spread": 0},
        "hardware": {"tile": {"rows": 32, "cols": 32}, "adc": {"range": "full"}},
    }


def per_sample_j(scenario, overrides):
    run = experiment(scenario, overrides)
    spent = run.learner.evaluate(run.data.test).ledger.dynamic_j()
    return {name: sum(row) / len(run.data.test) for name, row in spent.items()}


def settings(scenario, overrides, name):
    return make_plan(scenario, overrides).design.hardware.blocks[name].settings


def test_without_a_hold_the_array_pays_for_the_scan(ones):
    slow = {"hardware.adc.part": "ramp-8bit-column", "hardware.adc.conversion_time": "256 ns"}
    cells_w = 32 * 32 * 5.5e-6 * 0.1**2
    free = cosim.run(ones, slow)
    assert any("no hold is costed" in it for it in free.warnings)
    assert any("held for nothing" in it for it in free.uncosted)
    assert per_sample_j(ones, slow)["tile"] == pytest.approx(cells_w * 10e-9, rel=1e-3)
    # The transistors take 5% of the current, and the reference line adds 3%.
    paid = per_sample_j(ones, slow | NODE)["tile"]
    assert paid == pytest.approx(cells_w * 8 * 256e-9, rel=0.1)
    held = per_sample_j(ones, slow | NODE | sensed(hold="capacitor"))
    assert held["tile"] < paid / 100
    assert held["hold"] > 0


def test_a_hold_lets_the_next_read_overlap_the_scan(ones):
    alone, held = (cosim.run(ones, NODE | it).inference for it in ({}, sensed(hold="capacitor")))
    assert held.throughput_per_s > 1.3 * alone.throughput_per_s
    assert held.single_latency_s > alone.single_latency_s


def test_the_drivers_draw_all_of_the_charge_from_their_supply(ones):
    plain, supplied = (per_sample_j(ones, it) for it in ({}, {"hardware.dac.supply": "0.9 V"}))
    charge_c = 32 * 33 * 5.5e-6 * 0.1 * 10e-9
    assert supplied["dac"] - plain["dac"] == pytest.approx(charge_c * 0.8, rel=1e-3)
    assert any("17.6 uA a line and 563 uA a tile" in it for it in cosim.run(ones).uncosted)


def test_the_noise_of_a_read_is_thermal_and_shot_noise(ones):
    run = experiment(ones, NODE | {"netlist": "ideal", "hardware.adc.range": None})
    weights = run.learner.evaluate(run.data.test).logits
    siemens = 2 * 32 * 5.5e-6
    expected_a = np.sqrt((2 * KT * siemens + Q * siemens * 0.1) / 10e-9)
    assert weights.std() * 4.5e-6 * 0.1 == pytest.approx(expected_a, rel=0.05)


def test_a_read_of_too_few_electrons_learns_nothing(small):
    cell = {"law": "constant-step", "read_voltage": 0.1, "potentiation_step": "2%"}
    cell |= {"potentiation_voltage": -2, "depression_voltage": 2, "depression_step": "2%"}
    cell |= {"potentiation_width": "100 ns", "depression_width": "100 ns"}
    cell |= {"min_conductance": "1 pS", "max_conductance": "10 pS"}
    base = {"device.part": {"kind": "device", "settings": cell}, "hardware.tile.read_time": "1 ps"}
    base |= {"data.train_limit": 400, "data.test_limit": 200, "training.learning_rate": 30}
    base |= {"training.momentum": 0, "training.reinit": "none", "device.initial_spread": 0.1}
    silent, noisy = cosim.run(small, base), cosim.run(small, base | NODE)
    assert silent.accuracy.test > 0.35
    assert any("shot noise are left out" in it for it in silent.warnings)
    assert noisy.accuracy.test < 0.2
    assert any("noise on a line" in it for it in noisy.buildable.problems)


@pytest.mark.parametrize(
    ("change", "name", "rises"),
    [
        ({"hardware.tile": {"rows": 512, "cols": 512}}, "tile.settling_time", True),
        ({"hardware.tile.cols": 128}, "tile.word_line_energy", True),
        ({"hardware.tile.access_drop": "1%"}, "tile.cell_area", True),
        ({"hardware.tile.driver_drop": "1%"}, "tile.driver_resistance", False),
        ({"hardware.tile.wire_thickness": "1 um"}, "tile.wire_resistance", False),
        ({"technology.temperature": "400 K"}, "tile.wire_resistance", True),
        ({"technology.temperature": "400 K"}, "front_end.noise", True),
        ({"device.part": "taox-hfox"}, "tile.cell_area", False),
        ({"device.part": "taox-hfox"}, "pulse_generator.setup_energy", False),
        ({"hardware.adc.bits": 9}, "hold.area", True),
        ({"hardware.adc.columns_per_adc": 16}, "adc.multiplexer_time", True),
        ({"training.batch_size": 2000}, "activation_buffer.read_energy_per_bit", True),
        ({"technology.node": "7 nm"}, "gradient_unit.operation_energy", False),
        ({"technology.node": "130 nm"}, "adc.area", True),
    ],
)
def test_a_figure_follows_the_design(small, change, name, rises):
    block, key = name.split(".")
    before, after = (getattr(settings(small, CHIP | it, block), key) for it in ({}, change))
    assert after > before if rises else after < before


def test_parts_are_scaled_and_what_the_user_sets_stands(small):
    node = {"technology.node": "14 nm", "hardware.gradient_unit.cycle_time": "1 ns"}
    unit = settings(small, node, "gradient_unit")
    assert unit.operation_energy == pytest.approx(1.5e-12 * 0.210 / 1.88)
    assert unit.cycle_time == 1e-9
    survey = {"technology.node": "32 nm", "hardware.adc.part": "survey", "hardware.adc.bits": 6}
    adc = settings(small, survey | {"hardware.adc.conversion_time": "10 ns"}, "adc")
    assert adc.conversion_energy * adc.factors()[1] == pytest.approx(3.18e-12, rel=0.01)


def test_a_result_repeats_its_run_and_can_move_to_another_node(small):
    first = cosim.run(small, CHIP)
    assert measured(cosim.run(first.scenario)) == measured(first)
    plain = make_plan(small).design.scenario.model_dump(mode="json", exclude_none=True)
    for stored, base in ((first.scenario, CHIP), (plain, {})):
        for name in ("tile", "adc", "gradient_unit"):
            node = {"technology.node": "7 nm"}
            assert settings(stored, node, name) == settings(small, base | node, name)


def test_power_gating_trades_leakage_for_time(small):
    gated, awake = (
        cosim.run(small, CHIP | {"technology.power_gating": it}) for it in (True, False)
    )
    leaks = (it.energy.leakage_by_component["gradient_unit"] for it in (gated, awake))
    assert 0.03 < next(leaks) / next(leaks) < 0.2
    assert gated.inference.single_latency_s > awake.inference.single_latency_s
    assert sum(gated.energy.by_layer.values()) == pytest.approx(gated.energy.total_j)


def test_designs_that_differ_in_cost_share_a_training(small):
    changes = ({}, {"hardware.hold.sample_time": "40 ns"}, {"hardware.gradient_unit.lanes": 4})
    plans = [make_plan(small, CHIP | it) for it in changes]
    assert len({training_key(it.design) for it in plans}) == 1
    results = run_together([it.design for it in plans], plans[0].data())
    assert measured(results[1]) == measured(cosim.run(small, CHIP | changes[1]))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"device.part": "filament"}, "written carries a current .*wire_thickness"),
        ({"hardware.tile.driver_drop": "50%"}, "IR drop takes .* of a read's current"),
        ({"hardware.tile.driver_drop": "30%"}, "IR drop takes .* of a write's voltage"),
        ({"hardware.tile.read_time": "100 ps"}, "settling. Raise hardware.tile.read_time"),
        ({"hardware.front_end.power": "1 nW"}, "Raise hardware.front_end.power"),
        ({"hardware.tile.wire_resistance": 0}, "wire_resistance is 0 ohm, and the limit"),
        ({"hardware.tile.wire_thickness": "20 um"}, "Lower hardware.tile.wire_thickness"),
        ({"technology.peak_power": "1 mW"}, "peak power of .* the limit is 1 mW"),
    ],
)
def test_each_limit_is_checked_before_a_run(change, words):
    problems = make_plan("chip-quickstart", change).design.build_problems()
    assert re.search(words, " ".join(problems))


def test_the_buildable_chip_passes_and_leaves_nothing_uncosted(cli):
    design = make_plan("chip-quickstart").design
    assert (design.build_problems(), design.uncosted, design.warnings) == ((), (), ())
    assert (
        "Not buildable" in cli("check", "chip-quickstart", "--set", "device.part=filament").output
    )


@pytest.mark.parametrize("samples", [40, 100])
def test_scaling_the_errors_takes_two_operations_on_each(small, monkeypatch, samples):
    """The last layer has 10 errors a sample. One batch of 20 is also read to calibrate."""

    def digital_j():
        changes = {"hardware.digital_unit.operation_energy": "1 pJ", "data.train_limit": samples}
        run = cosim.run(small, BRIEF | NODE | changes)
        return (
            run.energy.by_component["digital_unit"]
            - run.energy.leakage_by_component["digital_unit"]
        )

    paid = digital_j()
    monkeypatch.setattr(DigitalUnit, "requests", ())
    assert paid - digital_j() == pytest.approx((samples + 20) * 10 * 2e-12)


def test_the_figures_that_chips_are_compared_by(small):
    result = cosim.run(small, BRIEF)
    inference, power, operations = result.inference, result.power, 2 * (49 * 24 + 24 * 10)
    assert result.buildable.ok is None
    assert inference.ops_per_j == pytest.approx(operations / inference.energy_j)
    alone = cosim.run(small, BRIEF | {"training.batch_size": 1, "data.train_limit": 2}).inference
    assert inference.single_latency_s == pytest.approx(alone.latency_s)
    assert inference.throughput_per_s > 2 / inference.single_latency_s
    assert result.energy.dynamic_j + result.energy.leakage_j == pytest.approx(result.energy.total_j)
    assert power.leakage_w < power.mean_w < max(watts for _, watts in power.trace)


def test_the_power_trace_holds_a_steps_energy_and_its_peak_is_that_of_single_vectors(small):
    step = BRIEF | {"data.train_limit": 20}
    result, exact = (cosim.run(small, step | {"simulation.burst": it}) for it in ("batch", 1))
    ends, watts = np.array(result.power.trace).T
    assert np.diff(ends, prepend=0) @ watts == pytest.approx(result.energy.total_j)
    assert result.power.peak_w == pytest.approx(exact.power.peak_w, rel=0.25)


@pytest.mark.parametrize("drive", [{"phases": 1}, {"phases": 2}, {"sign_phases": 1}])
def test_reads_that_are_summed_as_charge_give_the_same_product(drive):
    front = {"part": {"kind": "front_end"}, "circuit": "integrator", "after": "tile"}
    scenario = {
        "data": {"name": "random", "shape": [20], "classes": 4, "test_limit": 8},
        "network": [{"dense": {"units": 4}}],
        "training": {"epochs": 0, "reinit": "none"},
        "device": {"part": "taox-hfox", "initial_spread": 0.2},
        "netlist": {"extends": "ideal", "instances": {"front_end": front}},
        "hardware": {"dac": {"part": "serial-1bit", "bits": 5}},
    }
    runs = [experiment(scenario, {"hardware.dac": it}) for it in ({}, drive)]
    apart, summed = (run.learner.evaluate(run.data.test).logits for run in runs)
    np.testing.assert_allclose(summed, apart, atol=1e-4)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"technology.node": "3 nm"}, "between 7 nm and 180 nm"),
        ({"technology.power_gating": True}, "technology.node: is missing"),
        ({"hardware.tile.driver_drop": "1%"}, "only with a technology"),
        (sensed(hold="capacitor"), "takes its sample_time from a technology"),
        ({"hardware.dac": {"part": "serial-1bit", "phases": 1}}, "needs a front_end"),
        ({"hardware.dac.sign_phases": 1}, "linear I-V curve"),
        ({"hardware.tile": {"part": "passive", "access_resistance": 5}}, "biasing: 1t1r"),
        ({"netlist": {"extends": "baseline", "update_parts": {"gradient": {}}}}, "no scheme"),
    ],
)
def test_what_cannot_apply_is_refused(small, overrides, message):
    with pytest.raises(cosim.InputError, match=message):
        make_plan(small, overrides)


@pytest.mark.validation
def test_the_demo_learns_on_a_chip_that_could_be_built():
    result = cosim.run("chip-quickstart")
    assert result.accuracy.test >= 0.85
    assert (result.buildable.ok, result.warnings, result.uncosted) == (True, (), ())
    shares = provenance.shares(provenance.shards(result, provenance.wiring_from(result)))
    assert shares["sourced"] > 0.8


@pytest.mark.validation
@pytest.mark.parametrize(("name", "least"), [("chip-mnist", 0.96), ("chip-mnist-filament", 0.9)])
def test_mnist_is_learned_on_chips_that_could_be_built(name, least):
    results = [cosim.run(name, {"seed": seed}) for seed in range(3)]
    assert all(it.buildable.ok for it in results)
    assert np.mean([it.accuracy.test for it in results]) >= least


@pytest.mark.parametrize(("block", "power"), [("front_end", "power"), ("dac", "driver_power")])
def test_amplifiers_gain_nothing_from_a_supply_that_is_too_low_for_them(block, power):
    """A search once ran cascodes at 0.6 V, which is 0.13 V above the threshold at 28 nm."""

    def watts_an_ampere(supply_v):
        design = make_plan("chip-quickstart", {"technology.supply": supply_v}).design
        own = design.hardware.blocks[block]
        return getattr(own.settings, power) / getattr(own, "driver", own)._held.amplifier.bias_a

    assert watts_an_ampere(0.9) == pytest.approx(0.9, rel=0.01)
    assert watts_an_ampere(0.7) == pytest.approx(0.77, rel=0.01)
    assert watts_an_ampere(0.6) == pytest.approx(0.77, rel=0.01)
