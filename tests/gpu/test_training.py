"""Whole runs on the GPU code path, and how a back end is chosen."""

import numpy as np
import pytest

import cosim
from cosim.chip.chip import SimulatedChip
from cosim.physics.gpu import kernels
from cosim.results.files import flatten
from tests.gpu.double import DeviceArray
from tests.helpers import experiment
from tests.physics.laws.parts import HOPPING_FILE, hopping

CNN = [
    {"conv": {"filters": 4, "kernel": 3, "padding": "same"}},
    *("batch_norm", {"activation": "relu"}, "max_pool"),
    {"conv": {"filters": 5, "kernel": 2, "activation": "tanh", "gain": 0.5}},
    *("avg_pool", "flatten", {"dense": {"units": 10}}),
]
GRAPH = [
    {"conv": {"filters": 4, "kernel": [3, 2], "dilation": 2, "activation": "gelu"}},
    {"residual": [{"conv": {"filters": 4, "kernel": 2, "padding": "same", "groups": 4}}]},
    *({"activation": "elu"}, "global_max_pool", {"dense": {"units": 10}}),
]
EFFECTS = {"read_noise": "2%", "stuck_on": "2%", "drift_exponent": 0.05, "endurance": 5}
CASES = {
    "ssm": {},
    "cnn": {"network": CNN},
    "graph": {"network": GRAPH, "training.loss": "mse"},
    "software": {
        "network": CNN,
        "training": {"scheme": "software", "learning_rate": 0.1},
        "hardware": None,
    },
    "verify": {"training.compensation": "verify", "hardware.adc.offset_subtraction": "digital"},
    "open-loop": {"training": {"scheme": "open-loop", "learning_rate": 30}, "netlist": "ideal"},
    "closed-loop": {"training.scheme": "closed-loop", "hardware.dac.drive": "bit-serial"},
    "error-feedback": {
        "training.scheme": "error-feedback",
        "hardware.dac.part": "pulse-width-8bit",
    },
    "tiki-taka": {
        "training": {"scheme": "tiki-taka", "learning_rate": 0.2},
        "device.part": "soft-bounds",
    },
    "emerging": {"netlist": "emerging", "hardware.adc.part": "flash-6bit"},
    "lfsr": {"hardware.rounding_unit.draws": "lfsr"},
    "faults": {"hardware.tile": {**EFFECTS, "mapping": "differential"}},
    "wires": {"hardware.tile": {"wire_resistance": "1 ohm", "biasing": "V/3"}},
    **{
        scheme: {"training": {"scheme": scheme, "learning_rate": 0.1}, "device.part": "ecram"}
        | {"netlist": "buildable", "hardware.tile.read_time": "40 ns"}
        for scheme in ("pulsed-sgd", "agad", "analog-ssm")
    },
    "passive trains": {
        "training": {"scheme": "pulsed-sgd", "learning_rate": 0.1},
        "hardware.tile": {"wire_resistance": "1 ohm", "biasing": "V/2"},
    },
    "buildable": {"netlist": "buildable", "device.part": "epiram", "training.reinit_cycles": 3},
}


@pytest.mark.parametrize("case", CASES)
def test_a_run_agrees_with_the_cpu(gpu, small, case):
    overrides = {"data.train_limit": 60, **CASES[case]}
    ours, theirs = (
        cosim.run(small, {**overrides, "simulation.backend": side}) for side in ("cpu", "auto")
    )
    assert (ours.host.backend, theirs.host.backend) == ("cpu", "gpu")
    # Sums in another order may tip a code or a pulse the other way.
    for figure in (
        lambda result: result.loss,
        lambda result: result.pulses.total,
        lambda result: result.latency.total_s,
        lambda result: result.energy.by_component,
        lambda result: result.inference.energy_j,
    ):
        assert figure(theirs) == pytest.approx(figure(ours), rel=5e-3, abs=0)


def test_an_imported_graph_agrees_with_the_cpu(gpu, tmp_path):
    from tests.onnx.graphs import SOFTWARE, Builder

    g = Builder((3, 4))
    tokens = g.LayerNormalization(g.MatMul(g.Tanh("x"), g.normal(4, 4)), g.normal(4), g.normal(4))
    shares = g.Softmax(g.MatMul(tokens, g.Transpose(tokens, perm=[0, 2, 1])))
    both = g.Concat(
        g.Max(shares, g.Mul(shares, g.Sub(shares, 0.3))), g.Clip(tokens, -1.0, 1.0), axis=2
    )
    g.Gemm(g.Flatten(g.LeakyRelu(both, alpha=0.2)), g.normal(21, 3))
    scenario = g.scenario(tmp_path, g.normal(6, 3, 4)) | SOFTWARE
    ours, theirs = (
        cosim.run(scenario, {"training.epochs": 3, "simulation.backend": side})
        for side in ("cpu", "gpu")
    )
    assert theirs.loss == pytest.approx(ours.loss, rel=1e-3)


def test_a_run_on_the_gpu_resumes_and_writes_its_files(gpu, small, tmp_path):
    on_gpu = {"simulation.backend": "gpu", "training.epochs": 2}
    cosim.run(small, {**on_gpu, "training.epochs": 1}, out=tmp_path)
    resumed = cosim.run(small, on_gpu, out=tmp_path, resume=True)
    whole = cosim.run(small, on_gpu)
    assert resumed.model_dump(exclude={"host"}) == whole.model_dump(exclude={"host"})


@pytest.mark.parametrize("case", ["cnn", "graph", "verify", "agad", "wires", "mesh"])
def test_a_step_that_is_priced_late_costs_the_same(gpu, small, case, monkeypatch):
    mesh = CASES["buildable"] | {"netlist": "mesh", "mapping.pipeline": True}
    overrides, found = {"data.train_limit": 60, **CASES.get(case, mesh)}, []
    for is_late in (True, False):
        monkeypatch.setattr(SimulatedChip, "_books_late", is_late)
        result = cosim.run(small, {**overrides, "simulation.backend": "gpu"})
        found.append(dict(flatten(result.model_dump(exclude={"host", "scenario", "epochs"}))))
    for name, value in found[0].items():
        is_float = isinstance(value, float)
        assert found[1][name] == (pytest.approx(value, rel=1e-12, abs=0) if is_float else value)


def test_cells_that_age_are_read_at_the_time_that_the_step_has_reached(pretend, small):
    assert experiment(small).engine._books_late
    assert not experiment(small, CASES["faults"]).engine._books_late


def test_state_stays_on_the_device_and_little_comes_back(pretend):
    run = experiment("quickstart", {"data.train_limit": 400, "training.reinit": "none"})
    assert all(isinstance(it, DeviceArray) for it in run.learner.state().values() if it.size > 9)
    seen = []

    def watch(_):
        seen.append(pretend.transfers.copy())
        if len(seen) == 4:
            raise StopIteration

    with pytest.raises(StopIteration):
        run.run([watch])
    step = seen[3] - seen[2]
    assert 0 < step["to_host"] <= 5
    assert step["to_device"] <= 6
    weight_bytes, batch_bytes = 4 * 784 * 128, 4 * 784 * 100
    assert step["bytes_to_host"] < weight_bytes / 20
    assert batch_bytes < step["bytes_to_device"] < 1.05 * batch_bytes


def test_training_uses_every_kernel(pretend, small):
    pretend.launched.clear()
    cosim.run(small, CASES["cnn"])
    cosim.run(small, CASES["error-feedback"])
    cosim.run(small, CASES["pulsed-sgd"])
    cosim.run(small, CASES["verify"])
    assert set(pretend.launched) == set(kernels.signatures(kernels.source()))


@pytest.mark.parametrize(
    "slip",
    [
        lambda xp, values: values + np.ones(3),
        lambda xp, values: np.ones(3) * values,
        lambda xp, values: values[np.arange(2)],
        lambda xp, values: xp.exp(np.ones(3)),
        lambda xp, values: np.sum(values),
        lambda xp, values: np.asarray(values),
        lambda xp, values: float(values.sum()),
        lambda xp, values: values.tolist(),
        lambda xp, values: xp.busday_count,
    ],
)
def test_the_double_refuses(double, slip):
    with pytest.raises((TypeError, AttributeError)):
        slip(double, double.ones(3))


def test_a_plugins_law_runs_on_the_gpu(gpu, small):
    own = {"data.train_limit": 20, "training.reinit": "none", "device.part": hopping()}
    ours, theirs = (
        cosim.run(small, {**own, "simulation.backend": side}, plugins=[HOPPING_FILE])
        for side in ("cpu", "gpu")
    )
    assert theirs.energy.pulse_j == pytest.approx(ours.energy.pulse_j, rel=5e-3, abs=0)
    assert theirs.loss == pytest.approx(ours.loss, rel=5e-3)
