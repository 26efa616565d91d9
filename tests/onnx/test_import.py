"""Models as PyTorch's two exporters write them give PyTorch's outputs."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_softmax

import cosim
from cosim.onnx import file as onnx_file
from cosim.training.plan import make_plan
from tests.helpers import experiment, save_data
from tests.onnx.exports import (
    F,
    Net,
    descend,
    export,
    imported,
    nn,
    onnx,
    outputs,
    samples,
    seeded,
    torch,
)
from tests.onnx.graphs import SOFTWARE, logits

IMAGE = (3, 8, 8)
Linear, Conv = nn.Linear, nn.Conv2d


def functional(x, conv, second, hidden, last):
    x = F.max_pool2d(F.relu(conv((x - 0.13) / 0.3)), 2)
    x = second(x).clamp(0, 1)
    return F.log_softmax(last(torch.tanh(hidden(x.view(x.size(0), -1)))) / 2, 1)


def chain(*modules):
    return nn.Sequential(*modules)


MODELS = {
    "mlp": lambda: chain(
        *(nn.Flatten(), Linear(192, 30), nn.BatchNorm1d(30, 0.01), nn.ReLU(), nn.Dropout()),
        *(Linear(30, 9, bias=False), nn.Sigmoid(), Linear(9, 3)),
    ),
    "cnn": lambda: chain(
        *(Conv(3, 4, 3, padding="same"), nn.BatchNorm2d(4), nn.ReLU(), nn.MaxPool2d(3, 1, 1)),
        *(Conv(4, 5, 2, stride=2, padding=1), nn.Tanh(), nn.Flatten(), Linear(125, 3)),
    ),
    "pools": lambda: chain(
        *(Conv(3, 4, 3), nn.ReLU(), nn.AvgPool2d(3, 2, 1), nn.BatchNorm2d(4), nn.Hardtanh(0, 1)),
        *(nn.Dropout2d(), nn.AdaptiveAvgPool2d(1), nn.Flatten(), Linear(4, 3)),
    ),
    "normalised-ends": lambda: chain(
        *(nn.BatchNorm2d(3), Conv(3, 4, 3), nn.Flatten(), nn.BatchNorm1d(144), Linear(144, 3))
    ),
    "no-linear": lambda: chain(
        nn.ZeroPad2d(1), Conv(3, 4, 3), nn.ReLU(), Conv(4, 3, 8), nn.Flatten()
    ),
    "functional": lambda: Net(
        functional, Conv(3, 4, 3), Conv(4, 4, 1, bias=False), Linear(36, 5, False), Linear(5, 3)
    ),
    "reductions": lambda: Net(
        lambda x, a, b: b(a(x).amax((2, 3), keepdim=True).mean((-1, -2))),
        Conv(3, 4, 3),
        Linear(4, 3),
    ),
    "permuted": lambda: Net(
        lambda x, a, b: a(x).permute(0, 3, 1, 2).flatten(1) @ b.weight.T + b.bias,
        Conv(3, 2, 3),
        Linear(72, 3),
    ),
}
OPEN_BATCH = {"dynamic_shapes": ({0: "n"},)}
EXPORTS = {
    "torchscript": {},
    "torchscript-open-batch": {"input_names": ["x"], "dynamic_axes": {"x": {0: "n"}}},
    "torchscript-unfused": {"do_constant_folding": False, "opset_version": 9},
    "dynamo": {"dynamo": True},
    "dynamo-open-batch": {"dynamo": True, **OPEN_BATCH},
    "dynamo-unfused": {"dynamo": True, "optimize": False, **OPEN_BATCH},
}
SLOW = [pytest.mark.validation]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "how", [pytest.param(how, marks=SLOW if "dynamo" in how else []) for how in EXPORTS]
)
def test_software_gives_pytorchs_outputs(tmp_path, name, how):
    model = seeded(MODELS[name])
    scenario, x, _ = imported(tmp_path, model, IMAGE, **EXPORTS[how])
    found = log_softmax(logits(scenario), 1) if name == "functional" else logits(scenario)
    assert found == pytest.approx(outputs(model, x), abs=1e-5)


def test_a_file_from_the_dynamo_exporter_with_external_data(tmp_path):
    """The model `cnn` as PyTorch 2.13 exported it, less its stack traces."""
    x, y = samples(IMAGE)
    network = {"onnx": Path(__file__).with_name("dynamo-cnn.onnx")}
    found = logits({"data": save_data(tmp_path / "data.npz", x, y), "network": network})
    assert found == pytest.approx(outputs(seeded(MODELS["cnn"]), x), abs=1e-5)


@pytest.mark.parametrize(
    ("build", "taken", "stored"),
    [
        (MODELS["cnn"], IMAGE, lambda x: x.transpose(0, 2, 3, 1)),
        (MODELS["mlp"], IMAGE, lambda x: x.transpose(0, 2, 3, 1)),
        (MODELS["cnn"], IMAGE, lambda x: x.reshape(6, -1)),
        (MODELS["mlp"], IMAGE, lambda x: x.reshape(6, -1)),
        (MODELS["mlp"], (8, 8, 3), lambda x: x),
        (MODELS["mlp"], (192,), lambda x: x.reshape(6, 3, 8, 8)),
        (MODELS["mlp"], (192,), lambda x: x.reshape(6, 8, 8, 3)),
        (MODELS["mlp"], (12, 16), lambda x: x),
        (
            lambda: Net(lambda x, cnn: cnn(x.permute(0, 3, 1, 2)), MODELS["cnn"]()),
            (8, 8, 3),
            lambda x: x,
        ),
        (
            lambda: chain(nn.Unflatten(1, (1, 4, 5)), Conv(1, 2, 3), nn.Flatten(), Linear(12, 3)),
            (20,),
            lambda x: x.reshape(6, 4, 5),
        ),
    ],
)
def test_the_data_may_be_laid_out_otherwise_than_the_models_input(tmp_path, build, taken, stored):
    model = seeded(build)
    scenario, x, y = imported(tmp_path, model, taken)
    save_data(tmp_path / "data.npz", stored(x), y)
    assert logits(scenario) == pytest.approx(outputs(model, x), abs=1e-5)


def test_unscaled_data_reaches_a_model_as_it_is_and_a_final_softmax_is_left_out(tmp_path):
    model = seeded(lambda: chain(Linear(4, 3), nn.Softmax(1)))
    scenario, x, y = imported(tmp_path, model, (4,))
    save_data(tmp_path / "data.npz", 100 * x, y)
    assert logits(scenario) == pytest.approx(outputs(model[0], 100 * x), abs=1e-4)
    assert "final Softmax" in make_plan(scenario, SOFTWARE).design.notes[0]


def test_fine_tuning_in_software_follows_pytorch(tmp_path):
    model = seeded(
        lambda: chain(Conv(3, 2, 3), nn.Tanh(), nn.BatchNorm2d(2, 0.1, 0.3), nn.Flatten())
    ).append(Linear(72, 3))
    scenario, x, y = imported(tmp_path, model, IMAGE)
    for _ in range(3):
        descend(model, x, y, 0.1)
    found = logits(
        scenario, {"training": {"scheme": "software", "epochs": 3, "learning_rate": 0.1}}
    )
    assert found == pytest.approx(outputs(model.eval(), x), abs=1e-4)


def ending(*modules):
    return chain(*modules, nn.Flatten(), nn.LazyLinear(3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: ending(Net(lambda x: x.cumsum(1)), nn.ConvTranspose2d(3, 3, 2)),
            r"operators: ConvTranspose \(at '/1/ConvTranspose'\), CumSum .* cosim.torch",
        ),
        (lambda: ending(nn.Unflatten(1, (1, 3)), nn.Conv3d(1, 3, 3)), "Conv .* is 3-D"),
        (lambda: ending(nn.MaxPool2d(2, dilation=2)), "MaxPool .* dilated"),
        (lambda: ending(nn.Upsample(None, 2, "bilinear")), "Resize .* mode nearest"),
        (lambda: ending(Net(lambda x: x.long().float())), "Cast .* whole numbers"),
        (lambda: chain(nn.Flatten(), nn.ReLU()), "no product of the samples"),
        (lambda: chain(ending(), nn.Softmax(0)), "Softmax .* mixes the samples"),
        (lambda: Net(lambda x, m: (m(x), x), ending()), "1 inputs and 2 outputs"),
        (lambda: Net(lambda x, m: m(x - x.mean(0)), ending()), "mixes the samples"),
        (lambda: chain(nn.Flatten(), Linear(192, 5)), "gives 5 outputs, but the data has 3"),
    ],
)
def test_what_is_not_supported_is_named(tmp_path, build, message):
    model = build()
    model(torch.ones(2, *IMAGE))
    with pytest.raises(cosim.InputError, match=message):
        make_plan(imported(tmp_path, model.eval(), IMAGE)[0])


@pytest.fixture
def scenario(tmp_path):
    return imported(tmp_path, seeded(MODELS["cnn"]), IMAGE)[0]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"network.onnx": "absent.onnx"}, "network.onnx: there is no .*absent.onnx"),
        ({"network.onnx": __file__}, "is not a whole ONNX model"),
        ({"network": "model.onnx"}, r"Write it as \{onnx: model.onnx\}"),
        ({"network.tolerence": 0.1}, "network.tolerence: .* Did you mean 'tolerance'"),
        ({"network.weight_range": 2}, "network.weight_range: is 2"),
        ({"network.tolerance": 0.1, **SOFTWARE}, "tolerance: applies only to a scheme that runs"),
        ({"training.reinit": "uniform"}, "training.reinit: cannot apply to an imported model"),
        ({"training.reinit_cycles": 3}, "training.reinit_cycles: cannot apply"),
        ({"data.shape": [3, 4, 16]}, r"batches of shape \(2, 3, 8, 8\), but .* \(3, 4, 16\)"),
        ({"network.scales": "channel", **SOFTWARE}, "scales: applies only to a scheme that runs"),
    ],
)
def test_bad_settings_are_named(scenario, overrides, message):
    with pytest.raises(cosim.InputError, match=message):
        make_plan(scenario, overrides)


def test_weights_that_are_not_finite_are_named(tmp_path):
    model = Linear(4, 3)
    model.weight.data[1, 1] = np.nan
    with pytest.raises(cosim.InputError, match=r"Gemm .* NaN"):
        make_plan(imported(tmp_path, model, (4,))[0])


def test_external_data_is_needed_and_counts_toward_the_limit(scenario, tmp_path, monkeypatch):
    path = tmp_path / "model.onnx"
    onnx.save(onnx.load(path), path, save_as_external_data=True, location="w", size_threshold=0)
    monkeypatch.setattr(onnx_file, "MAX_MODEL_BYTES", path.stat().st_size + 100)
    with pytest.raises(cosim.InputError, match="over the limit"):
        make_plan(scenario)
    (tmp_path / "w").unlink()
    with pytest.raises(cosim.InputError, match="keeps its weights in w, which is not beside it"):
        make_plan(scenario)


def test_without_the_onnx_package_the_error_says_how_to_get_it(scenario, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(cosim.InputError, match=r"pip install onnx onnxruntime, or"):
        make_plan(scenario)


def test_a_resolved_scenario_refuses_a_model_that_has_changed(scenario, tmp_path):
    resolved = tmp_path / "resolved.json"
    resolved.write_text(json.dumps(cosim.run(scenario, SOFTWARE).scenario))
    export(tmp_path, seeded(MODELS["mlp"]), samples(IMAGE)[0])
    with pytest.raises(cosim.InputError, match=r"network\.checksum: differs"):
        make_plan(resolved)
    other = (tmp_path / "model.onnx").rename(tmp_path / "other.onnx")
    assert len(make_plan(resolved, {"network.onnx": other}).design.network.layers) == 3


def test_a_model_takes_the_place_of_inherited_layers_and_their_reinit(scenario, tmp_path):
    base = tmp_path / "base.yaml"
    base.write_text("network: [dense: {units: 3}]\ntraining: {reinit: gaussian, reinit_cycles: 3}")
    assert experiment({"extends": base, **scenario}).training.reinit == "none"


@pytest.fixture(scope="module")
def to_damage(tmp_path_factory):
    folder, options = tmp_path_factory.mktemp("damaged"), EXPORTS["torchscript-open-batch"]
    model = seeded(
        lambda: Net(functional, Conv(1, 1, 1), Conv(1, 1, 1), Linear(4, 2), Linear(2, 3))
    )
    return imported(folder, model, (1, 5, 5), **options)[0], (folder / "model.onnx").read_bytes()


@settings(max_examples=60)
@given(st.floats(0, 1, exclude_max=True), st.integers(0, 255))
def test_a_damaged_file_gives_no_traceback(to_damage, where, byte):
    scenario, raw = to_damage[0], bytearray(to_damage[1])
    raw[int(where * len(raw))] = byte
    Path(scenario["network"]["onnx"]).write_bytes(raw)
    try:
        assert make_plan(scenario, SOFTWARE).design.network.output_shape == (3,)
    except cosim.InputError as error:
        assert "onnx" in str(error)
