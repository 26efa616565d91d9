"""Outputs and gradients of every layer, in software and through the tiles, against PyTorch."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.hardware.job import Lesson, Tally
from tests.helpers import experiment, save_data
from tests.models.exports import descend, nn, torch
from tests.training.test_gradients import LINEAR

CLASSES, RATE = 3, 0.05
NETWORKS = {
    "dense": [{"dense": {"units": 6}}, "batch_norm", {"activation": "sigmoid"}],
    "same-and-max": [
        {"conv": {"filters": 4, "kernel": 3, "padding": "same", "activation": "relu"}},
        "max_pool",
        {"conv": {"filters": 5, "kernel": 3, "padding": 1, "activation": "tanh", "gain": 1.5}},
        "flatten",
    ],
    "strides-leave-pixels-over": [
        {"conv": {"filters": 3, "kernel": 1, "padding": 1}},
        {"conv": {"filters": 4, "kernel": 2, "stride": 3, "activation": "tanh"}},
        {"conv": {"filters": 2, "kernel": 3, "stride": 2, "padding": 2, "bias": False}},
    ],
    "overlapping-padded-pools": [
        {"conv": {"filters": 3, "kernel": 2}},
        {"max_pool": {"size": 3, "stride": 2, "padding": 1}},
        {"avg_pool": {"size": 3, "stride": 1, "padding": 1}},
        {"avg_pool": {"size": 2}},
    ],
    "normalised": [
        {"conv": {"filters": 4, "kernel": 3, "bias": False}},
        {"batch_norm": {"momentum": 0.3, "epsilon": 0.01}},
        {"activation": "clipped_relu"},
        "max_pool",
        {"conv": {"filters": 3, "kernel": 2, "activation": "tanh"}},
        "batch_norm",
        {"dense": {"units": 5}},
        "batch_norm",
    ],
}
LEARNERS = {"software": {"training.scheme": "software"}} | {
    f"{rows}x{cols}": {
        "training": {"scheme": "closed-loop", "pulse_rounding": False, "max_pulses": 10_000},
        "device": {"part": LINEAR, "initial_spread": 0.08},
        "netlist": "ideal",
        "hardware.tile": {"rows": rows, "cols": cols},
    }
    for rows, cols in [(5, 2), (16, 3), (128, 128)]
}


class Apply(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.forward = function


def flatten(values):
    return values.movedim(1, -1).flatten(1)


def modules_for(kind, options, values):
    """PyTorch's modules for one layer, which is given `values`."""
    functions = {"relu": nn.ReLU(), "clipped_relu": nn.Hardtanh(0, 1), "tanh": nn.Tanh()}
    functions |= {"sigmoid": nn.Sigmoid(), "none": nn.Identity()}
    if kind == "activation":
        return [functions[options]]
    if kind == "flatten":
        return [Apply(flatten)]
    if kind == "batch_norm":
        norm = nn.BatchNorm2d if values.ndim == 4 else nn.BatchNorm1d
        return [norm(values.shape[1], options.get("epsilon", 1e-5), options.get("momentum", 0.1))]
    if kind.endswith("pool"):
        pool = nn.MaxPool2d if kind == "max_pool" else nn.AvgPool2d
        return [pool(options.get("size", 2), options.get("stride"), options.get("padding", 0))]
    bias, gain = options.get("bias", True), options.get("gain", 1)
    if kind == "dense":
        modules = [Apply(flatten), nn.Linear(values[0].numel(), options["units"], bias)]
    else:
        window = options["kernel"], options.get("stride", 1), options.get("padding", 0)
        modules = [nn.Conv2d(values.shape[1], options["filters"], *window, bias=bias)]
    return [Apply(lambda x: gain * x), *modules, functions[options.get("activation", "none")]]


def twin(network, images, matrices):
    model, values = nn.Sequential(), images
    for layer in network:
        ((kind, options),) = ({layer: {}} if isinstance(layer, str) else layer).items()
        for module in modules_for(kind, options, values):
            model.append(module.double().eval())
            values = module(values)
    weighted = [module for module in model if isinstance(module, nn.Linear | nn.Conv2d)]
    for module, matrix in zip(weighted, matrices, strict=True):
        cells = module.weight.data.movedim(1, -1)
        cells[...] = torch.tensor(matrix.T).reshape(cells.shape)
        if module.bias is not None:
            module.bias.data.zero_()
    return model, weighted


def compare(folder, network, overrides, shape=(5, 8, 7, 2)):
    """Two steps, so that the second meets learned biases, and then an evaluation."""
    x = np.random.default_rng(0).uniform(-1, 2, shape).astype(np.float32)
    y = np.arange(len(x)) % CLASSES
    network = [*network, {"dense": {"units": CLASSES}}]
    run = experiment({"data": save_data(folder / "data.npz", x, y), "network": network}, overrides)
    learner, images = run.learner, torch.tensor(x).movedim(-1, 1).double()
    model, weighted = twin(network, images, learner.weights())
    for step in range(2):
        before = learner.weights()
        loss, logits = learner.step((x.copy(), y), Lesson(step, RATE, RATE), Tally())
        expected, expected_loss = descend(model, images, y, RATE)
        assert logits == pytest.approx(expected, abs=1e-4)
        assert loss == pytest.approx(expected_loss, abs=1e-4)
        for old, new, module in zip(before, learner.weights(), weighted, strict=True):
            gradient = flatten(module.weight.grad).T.numpy()
            assert np.abs(gradient).max() > 1e-3
            assert (old - new) / RATE == pytest.approx(gradient, abs=5e-5, rel=1e-3)
    expected = model.eval()(images).detach().numpy()
    assert learner.evaluate(run.data.test).logits == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("network", NETWORKS)
def test_outputs_and_gradients(tmp_path, network, learner):
    compare(tmp_path, NETWORKS[network], LEARNERS[learner])


@pytest.mark.parametrize("learner", ["software", "16x3"])
def test_a_batch_that_is_worked_through_in_pieces(tmp_path, backend, monkeypatch, learner):
    monkeypatch.setattr(type(backend), "chunk_values", 2000)
    compare(tmp_path, NETWORKS["same-and-max"], LEARNERS[learner])


@settings(max_examples=12)
@given(
    st.tuples(st.integers(1, 4), st.integers(1, 3), st.integers(0, 2)),
    st.sampled_from(["max_pool", "avg_pool"]),
    st.tuples(st.integers(2, 3), st.integers(1, 3), st.integers(0, 1)),
    st.tuples(st.just(4), st.integers(10, 13), st.integers(10, 13), st.integers(1, 3)),
    st.sampled_from(["software", "16x3"]),
)
def test_any_window(tmp_path_factory, conv, kind, pool, shape, learner):
    network = [
        {"conv": {"filters": 2, "kernel": 1, "activation": "tanh"}},
        {"conv": {"filters": 4, **dict(zip(("kernel", "stride", "padding"), conv, strict=True))}},
        {kind: dict(zip(("size", "stride", "padding"), pool, strict=True))},
    ]
    compare(tmp_path_factory.mktemp("window"), network, LEARNERS[learner], shape)
