"""Simulated time may run to years, and unused batch or mesh costs the simulator nothing."""

import itertools
import tracemalloc

import numpy as np
import pytest

import cosim
from cosim.chip.power_steps import WINDOW_PS, peak_energy_j, power_steps
from cosim.kernel.grid import EDGE, Grid
from cosim.report.recorder import Recorder
from cosim.training.plan import make_plan
from tests.helpers import experiment

YEAR_S = 31_557_600
BRIEF = {"data.train_limit": 40, "data.test_limit": 20, "training.reinit": "none"}
DIGITAL = {"netlist": "digital", "hardware.tile": None, "training.learning_rate": 0.1}
DESIGNS = {"bus": {}, "pipeline": {"netlist": "mesh", "mapping.pipeline": True}, "macs": DIGITAL}


@pytest.mark.parametrize("name", DESIGNS)
def test_years_between_steps_change_only_the_idle_time(small, name):
    def run(interval):
        return cosim.run(
            small, {**BRIEF, **DESIGNS[name], "hardware.controller.batch_interval": interval}
        )

    brief, long = run("1 s"), run("30 years")
    assert long.latency.total_s == pytest.approx(60 * YEAR_S)
    assert {**long.latency.by_phase, "idle": 0} == {**brief.latency.by_phase, "idle": 0}
    assert (long.loss, long.pulses, long.inference) == (brief.loss, brief.pulses, brief.inference)
    assert long.energy.dynamic_j == brief.energy.dynamic_j
    assert long.energy.by_layer == pytest.approx(brief.energy.by_layer, rel=1e-9, abs=0)
    assert long.power.peak_w == pytest.approx(brief.power.peak_w, rel=1e-9)


def test_one_step_may_take_years(small):
    recorder = Recorder()
    result = experiment(small, {**BRIEF, "hardware.tile.read_time": "1 year"}).run([recorder])
    assert result.latency.by_phase["forward"] > 2 * 40 * YEAR_S
    assert result.power.mean_w <= result.power.peak_w < 10
    assert np.isfinite(result.power.trace).all()
    forward = recorder.extras(result).timeline.phases[0]
    assert "tile" in {stretch.instance for stretch in forward.stretches}


def test_the_peak_of_a_brief_burst_is_exact_after_a_century():
    late_ps = 100 * YEAR_S * 10**12 + 1
    times_ps = np.array([[0, late_ps], [late_ps + 10**6, late_ps + 4 * WINDOW_PS]], object)
    steps = power_steps(*times_ps, np.array([1.0, 8e-9]))
    assert peak_energy_j(*steps) == pytest.approx(2e-9, rel=1e-6)


def traced_peak(scenario, overrides):
    tracemalloc.start()
    try:
        return cosim.run(scenario, overrides), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("name", "epochs"), [("bus", 1), ("pipeline", 0), ("macs", 1)])
def test_an_unused_batch_size_takes_no_memory(small, name, epochs):
    design = {**BRIEF, **DESIGNS[name], "training.epochs": epochs}
    snug, least = traced_peak(small, {**design, "training.batch_size": 40})
    # Now and then, Python's own table of names grows by megabytes during a run.
    unused = {**design, "training.batch_size": 10**7}
    (huge, peak), (_, again) = traced_peak(small, unused), traced_peak(small, unused)
    assert min(peak, again) < least + 10**6
    assert (huge.loss, huge.accuracy) == (snug.loss, snug.accuracy)
    assert (
        huge.area.by_component["activation_buffer"]
        > 1000 * snug.area.by_component["activation_buffer"]
    )


def test_a_batch_larger_than_the_data_is_noted(small):
    (note,) = make_plan(small, {"training.batch_size": 101}).design.notes
    assert "no set has more than 100 samples" in note
    assert not make_plan(small, {"training.batch_size": 100}).design.notes


def test_unused_routers_have_an_area_but_no_process(small):
    def run(tiles):
        mesh = {"netlist": "mesh", "mapping": {"tiles": tiles, "cluster": 1}}
        run = experiment(small, {**BRIEF, **mesh})
        return run.run(), run.engine.simulation

    (snug, few), (huge, many) = run(16), run(10_000)
    assert len(many.processes) < 1.5 * len(few.processes)
    assert huge.area.by_component["mesh"] > 50 * snug.area.by_component["mesh"]
    links = [account for account in many.ledger.accounts if account.model == "mesh"]
    busy_s = sum(sum(account.busy_ps) for account in links) * 1e-12
    built = 4 * 100 * 99 + 2 * (10_000 + 1)
    assert huge.utilisation["mesh"].busy == pytest.approx(busy_s / built / huge.latency.total_s)


@pytest.mark.parametrize("seed", range(8))
def test_the_links_that_are_simulated_are_those_of_all_routes(seed):
    grid, random = Grid(6, 5), np.random.default_rng(seed)
    terminals = random.choice(np.arange(EDGE, grid.routers), 1 + seed, replace=False).tolist()
    routes = (grid.route(one, [other]) for one, other in itertools.product(terminals, repeat=2))
    used = set().union(*routes)
    assert grid.links(terminals) == [link for link in grid.links() if link in used]
    assert len(grid.links()) == grid.link_count


def test_a_peak_is_found_in_a_step_that_outlasts_64_bits(small):
    """Each slot takes 12 days to set up, and the reads draw what they always do."""
    slow = {"hardware.pulse_generator.setup_time": "1e6 s", "data.train_limit": 20}
    ours, usual = (cosim.run(small, own) for own in (slow, {"data.train_limit": 20}))
    assert ours.latency.total_s > 2**63 * 1e-12
    assert 0.5 * usual.power.peak_w < ours.power.peak_w <= 1.001 * usual.power.peak_w
