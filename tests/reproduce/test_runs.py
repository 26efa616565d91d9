import json
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import cosim
from cosim.config.library import shipped
from cosim.reproduce.runs import CNN, NETWORKS, Run, RunStore
from cosim.training.plan import make_plan
from tests.helpers import measured, trained


@pytest.fixture
def run(small, tmp_path):
    (tmp_path / "tiny.yaml").write_text(json.dumps(small))
    return Run(str(tmp_path / "tiny.yaml"), {"training.epochs": 2})


def counting(folder, stop_at=None):
    """A lab, and the list of the steps that it takes."""
    steps = []

    def observe(experiment):
        steps.append(experiment.step)
        if experiment.step == stop_at:
            raise KeyboardInterrupt

    @contextmanager
    def monitor(description):
        yield [observe]

    return RunStore(folder, monitor=monitor), steps


def test_an_interrupted_run_goes_on_from_its_checkpoint(run, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        counting(tmp_path, stop_at=7)[0].result(run)
    store, steps = counting(tmp_path)
    assert measured(store.result(run)) == measured(cosim.run(run.scenario, run.changes))
    assert steps[0] == 5


def test_a_run_is_made_again_only_if_it_changed_or_is_damaged(run, tmp_path):
    store, steps = counting(tmp_path)
    first = store.result(run)
    assert store.result(run.but({"seed": 0})) == first
    assert steps.count(0) == 1
    (stored,) = tmp_path.glob("runs/*/result.json")
    stored.write_text("{")
    assert measured(store.result(run)) == measured(first)
    assert measured(store.result(run.but({"seed": 1}))) != measured(first)
    assert steps.count(0) == 3


def test_watching_follows_the_weights_of_an_ordinary_run(run, tmp_path):
    store, steps = counting(tmp_path)
    watched, weights = store.watch(run), trained(run.scenario, run.changes)[1]
    assert np.array_equal(watched.final, np.append(*weights))
    assert watched.paths[-1, [0, -1]] == pytest.approx(weights[1].ravel()[[0, -1]])
    assert len(watched.paths) == 11
    assert (watched.paths[0] != watched.paths[-1]).any()
    assert np.array_equal(store.watch(run).paths, watched.paths)
    assert steps.count(0) == 1


ROWS = {
    "ideal": (0, 0, "closed-loop", False),
    "p2p": (1, 0, "closed-loop", False),
    "d2d": (0, 1, "closed-loop", False),
    "open-loop": (0, 0, "open-loop", False),
    "rounded": (0, 0, "closed-loop", True),
    "no-ssm": (1, 1, "open-loop", True),
}


@pytest.mark.parametrize("network", NETWORKS, ids=lambda network: network.name)
def test_each_row_of_table_2_has_the_switches_that_the_paper_gives_it(network):
    for name, switches in ROWS.items():
        scenario = make_plan(network.row(name).scenario).design.scenario
        device, training = scenario.device, scenario.training
        assert (device.p2p, device.d2d, training.scheme, training.pulse_rounding) == switches
        assert (training.momentum, training.reinit) == (0, "none")


def test_every_scheme_of_table_4_has_all_of_table_1_and_all_the_data():
    names = [scheme.scenario for network in NETWORKS for scheme in network.schemes]
    best = [name for name in shipped("scenarios") if name.endswith("best")]
    assert set(best) - set(names) == {"fashion-best"}
    for name in {*names, *best}:
        design = make_plan(name).design
        scenario, pulses = (
            design.scenario,
            design.hardware.blocks["tile"].context.interface.write.waveform,
        )
        assert (scenario.device.part, scenario.device.d2d, scenario.device.p2p) == (
            "filament",
            1,
            1,
        )
        assert (pulses.up.width_s, pulses.down.width_s) == pytest.approx((3e-6, 30e-6))
        assert (scenario.netlist, scenario.data.train_limit) == ("baseline", None)
        assert not design.notes


def test_the_cnn_without_ssm_is_the_network_that_ssm_trains():
    baseline, *others, _ = (make_plan(it.scenario).design.scenario for it in CNN.schemes)
    assert [it.network for it in others] == [baseline.network] * 3


def test_the_quick_form_narrows_the_layers_of_a_residual_item(tmp_path):
    plan = RunStore(tmp_path, quick=True).plan(Run("fashion-residual-best"))
    assert [it.geometry.cols for it in plan.design.network.layers] == [8, 8, 16, 32, 10]


def test_runs_that_train_at_once_give_the_results_of_one_process(run, tmp_path):
    store, steps = counting(tmp_path)
    wanted = [(run, 3), (run.but({"training.epochs": 1}), 1), (run, 1)]
    (first, second, third), (brief,), (again,) = replace(store, jobs=2).seeds(wanted)
    assert steps == []
    assert measured(third) == measured(cosim.run(run.scenario, run.changes | {"seed": 2}))
    assert first == again and measured(first) != measured(second)
    assert len(brief.epochs) == 1
