"""What a chip books and shows, and what it refuses."""

import json
import re
import subprocess
import sys

import pytest

import cosim
from cosim.results.files import flatten
from tests.helpers import experiment
from tests.torch.models import IDEAL, F, Made, assert_near, batch, built, mlp, nn, torch

cosim_torch = pytest.importorskip("cosim.torch")
SGD, convert = cosim_torch.SGD, cosim_torch.convert

X = torch.randn(8, 6, generator=torch.Generator().manual_seed(1))
OPERATION_J = 0.75e-12
"""Of the digital unit's part."""


def _digital_operations(model, x):
    energy = convert(model.eval(), x, IDEAL).result(inference=True).energy
    return (
        energy.by_component["digital_unit"] - energy.leakage_by_component["digital_unit"]
    ) / OPERATION_J


def test_digital_work_is_costed_by_its_count():
    def attend(m, x):
        y = m.f(x)[:, None]
        return F.scaled_dot_product_attention(y, y, y)

    x, tokens = torch.randn(2, 5, 6), 10
    linear = 2 * tokens * 4  # The gain and the bias.
    assert _digital_operations(nn.Linear(6, 4), x) == pytest.approx(linear)
    scores = 2 * 5 * 5
    attention = scores * (2 * 4 + 6 + 2 * 4)
    found = _digital_operations(Made(attend, f=nn.Linear(6, 4)), x)
    assert found == pytest.approx(linear + attention)


def test_weights_that_are_rearranged_between_inferences_are_written_again():
    model, x = nn.Conv2d(3, 3, 2).eval(), torch.rand(2, 3, 4, 4)
    chip = convert(model, x, IDEAL)
    with torch.no_grad():
        chip(x)
        weight, bias = chip.parameters()
        weight.data.copy_(weight.flip(2))
        assert_near(chip(x), F.conv2d(x, weight, bias))


def test_a_residual_cnn_costs_what_the_same_layers_of_a_scenario_do(small):
    conv = {"filters": 4, "kernel": 3, "padding": "same", "activation": "relu"}
    block = {"residual": [{"conv": conv}, {"conv": conv}]}
    layers = [{"conv": conv}, block, {"dense": {"units": 10}}]
    shared = {"netlist": "ideal", "device": {"part": "ideal"}}
    expected = cosim.run({**small, **shared, "network": layers}, {"training.epochs": 0}).inference

    def forward(m, x):
        y = m.a(x).relu()
        return m.head((y + m.c(m.b(y).relu()).relu()).flatten(1))

    convs = {name: nn.Conv2d(n, 4, 3, padding=1) for name, n in zip("abc", (1, 4, 4), strict=True)}
    model = Made(forward, head=nn.Linear(196, 10), **convs)
    overrides = {**shared, "network": {"programming": "none"}}
    found = convert(model, torch.rand(20, 1, 7, 7), small, overrides).result().inference
    assert found.latency_s == pytest.approx(expected.latency_s, rel=0.01, abs=0)


def test_inference_is_booked_apart_and_for_each_sample():
    chip = convert(mlp(), X, IDEAL).eval()
    before = chip.result()
    chip(X), chip(X)
    after = chip.result()
    assert after.energy == before.energy
    assert after.inference.energy_j == pytest.approx(before.inference.energy_j, abs=0, rel=1e-6)
    assert chip.result(inference=True).energy.total_j == pytest.approx(
        16 * after.inference.energy_j
    )
    chip.train()(X)
    assert chip.result().energy.by_phase["forward"] == pytest.approx(8 * after.inference.energy_j)


def test_rates_and_power_are_those_of_the_same_layers_in_a_scenario(small):
    overrides = {"training.reinit": "none", "training.epochs": 0, "technology.node": "28 nm"}
    run = experiment(small, overrides)
    expected, x = run.run(), torch.from_numpy(next(run.data.train.batches(20))[0])
    model = nn.Sequential(nn.Flatten(), nn.Linear(49, 24), nn.Hardtanh(0, 1), nn.Linear(24, 10))
    for layer in model[1::2]:
        nn.init.zeros_(layer.bias)
    found = convert(model, x, small, {**overrides, "network": {"programming": "none"}}).result()
    assert found.power.peak_w == pytest.approx(expected.power.peak_w, rel=1e-3)
    assert found.power.peak_w > found.power.mean_w and found.buildable == expected.buildable
    ours, theirs = (
        flatten(own.inference.model_dump(exclude={"bottleneck"})) for own in (found, expected)
    )
    for (_, value), (name, other) in zip(ours, theirs, strict=True):  # Layers' names differ.
        share = 0.1 if "by_circuit" in name else 0.03  # The cells meet other samples.
        assert value == pytest.approx(other, rel=share, abs=0), name


@pytest.mark.skipif(not hasattr(torch.jit, "script"), reason="this PyTorch has no TorchScript")
def test_a_scripted_model_runs_on_the_chip():
    stuck = {"hardware.tile.stuck_on": 0.5}
    expected = convert(mlp(), X, IDEAL, stuck)(X)
    chip = convert(torch.jit.script(mlp()), X, IDEAL, stuck)
    for _ in range(4):  # TorchScript optimises after a few calls.
        chip(X).sum().backward()
        assert_near(chip(X), expected)


def test_samples_are_counted_along_the_models_own_axis():
    torch.manual_seed(0)
    by_time, by_sample = nn.GRU(6, 5), nn.GRU(6, 5, batch_first=True)
    by_sample.load_state_dict(by_time.state_dict())
    x = torch.randn(7, 2, 6)
    expected = convert(by_sample, x.transpose(0, 1), IDEAL).result().inference.energy_j
    assert convert(by_time, x, IDEAL).result().inference.energy_j == pytest.approx(expected)
    whole = convert(by_time, x, IDEAL, batch_axis=None).result().inference.energy_j
    assert whole == pytest.approx(2 * expected)


def test_a_layer_that_is_used_many_times_is_calibrated_on_all_its_uses():
    model = Made(lambda m, x: m.f(x) + m.f(x * (x == x.max())), f=nn.Linear(6, 9))
    chip = convert(model, X, {**IDEAL, "netlist": "baseline"}).eval()
    assert_near(chip(X), model(X), 0.03)
    chip.calibrate(torch.eye(6)[:1])
    assert (chip(X) - model(X)).abs().max() > 0.3


def test_a_layers_own_hardware_is_matched_by_the_models_name():
    own = {"layers": [{"match": "second", "hardware": {"tile": {"rows": 2, "cols": 2}}}]}
    text = repr(convert(built("residual"), batch("residual", 2, 5), IDEAL | own))
    rows = {line.split()[0]: line.split()[1:] for line in text.splitlines()}
    assert rows["first"] == ["conv", "54", "x", "4", "21", "1"]
    assert rows["second"] == ["conv", "4", "x", "4", "21", "4"]
    assert "native_batch_norm" in text


def test_what_is_neither_on_tiles_nor_costed_is_named():
    model = Made(
        lambda m, x: torch.fft.rfft(m.f(m.g(x[:, None, None, None]).flatten(1))).abs(),
        f=nn.Linear(6, 4),
        g=nn.ConvTranspose3d(1, 1, 1),
    )
    chip = convert(model, X, IDEAL)
    assert_near(chip(X), model(X))
    result = chip.result()
    assert any("fft" in it for it in result.uncosted)
    assert any("g.weight in convolution" in it for it in result.warnings)
    assert "Matrices that are not on tiles" not in repr(convert(mlp(), X, IDEAL))


def test_methods_and_submodules_run_on_the_chip_and_copies_do_not():
    class Coder(nn.Linear):
        def encode(self, x):
            return x @ self.weight.T + self.bias

    model = nn.Sequential(Coder(6, 4))
    stuck = {"hardware.tile.stuck_on": 1}
    chip = convert(model, X, IDEAL, stuck)
    assert chip.model[0](X).equal(chip(X)) and not chip(X).allclose(model(X))
    assert chip.to_float()(X).equal(model(X))
    assert convert(model[0], X, IDEAL, stuck).encode(X).allclose(chip(X), atol=1e-6)


def test_converting_leaves_the_model_and_the_random_numbers_alone():
    model = nn.Sequential(nn.Linear(6, 4), nn.BatchNorm1d(4), nn.Dropout())
    random = torch.get_rng_state()
    chip = convert(model, {"input": X}, IDEAL)
    assert torch.get_rng_state().equal(random) and chip.training and torch.backends.mkldnn.enabled
    torch.testing.assert_close(chip.model.state_dict(), model.state_dict(), rtol=0, atol=0)
    assert not model[1].running_mean.any()


def test_weights_that_no_example_reached_are_refused_by_name():
    model = Made(lambda m, x: (m.f if len(x) > 1 else m.g)(x), f=nn.Linear(6, 4), g=nn.Linear(6, 4))
    with pytest.raises(cosim.InputError, match=r"g\.weight: has no tiles.*more_examples"):
        convert(model, X, IDEAL)(X[:1])
    assert_near(convert(model, X, IDEAL, more_examples=[X[:1]])(X[:1]), model(X[:1]))


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: convert(mlp(), X[:, :5], IDEAL), "fails on its example"),
        (lambda: convert(nn.ReLU(), X, IDEAL), "no product with a stored weight"),
        (lambda: convert(nn.LazyLinear(3), X, IDEAL), "lazy layers"),
        (lambda: convert(mlp().to("meta"), X, IDEAL), "0.weight: is on the device meta"),
        (lambda: convert(mlp(), X, {"training": {"scheme": "software"}}), "cannot be software"),
        (lambda: convert(mlp(), X, IDEAL, {"network.tolerance": 0.1}), "no effect"),
        (lambda: convert(mlp(), X, {"network": {"programing": "exact"}}), "mean 'programming'"),
        (lambda: convert(mlp(), X, IDEAL, backward="cells"), "backward cannot be"),
        (lambda: convert(mlp(), X, IDEAL)(X / 0), "0: its input is not finite"),
        (lambda: convert(mlp(), X, IDEAL).result(91), "share from 0 to 1"),
        (lambda: SGD(mlp().parameters(), 0.1), "takes the chip itself"),
        (lambda: SGD(convert(mlp(), X, IDEAL), 0.1, momentum=0.9), "training.momentum"),
        (lambda: SGD(convert(mlp(), X, IDEAL), -1), "lr cannot be -1"),
        (lambda: SGD(convert(mlp(), X, IDEAL, backward="float")), "cannot learn in place"),
    ],
)
def test_a_mistake_is_refused_with_its_mend(act, message):
    with pytest.raises(cosim.CosimError, match=message):
        act()
    assert torch.backends.mkldnn.enabled


def test_what_a_scenario_has_for_its_own_layers_is_named_as_unused():
    chip = convert(mlp(), X, "quickstart", {"training.reinit": "gaussian"})
    note = next(it for it in chip.result().warnings if "no effect" in it)
    assert all(key in note for key in ("data", "network", "training.epochs", "training.reinit"))
    assert chip.cell_weights()["0"].T.float().sub(mlp()[0].weight).abs().median() < 0.02


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_a_model_too_large_for_memory_is_refused():
    program = """
import resource, torch, cosim.torch
model = torch.nn.Linear(4000, 4000)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 900_000_000,) * 2)
try:
    cosim.torch.convert(model, torch.ones(1, 4000))
except cosim.InputError as error:
    print(error)
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "Linear: the run needs about" in ran.stdout, ran.stderr


def test_a_result_is_saved_shown_compared_and_repeated(cli, tmp_path):
    chip = convert(mlp(), X, {"name": "<mine>", "hardware": {"adc": {"bits": 6}}})
    result = chip.result()
    assert 'id="figure-netlist"' in cosim.save(result, "one").read_text("utf-8")
    assert json.loads((tmp_path / "one/result.json").read_text())["accuracy"] is None
    with pytest.raises(cosim.InputError, match="earlier result"):
        cosim.save(result, "one")
    again = convert(mlp(), X, "one/result.json").result(0.5)
    assert again.energy == result.energy and again.warnings == result.warnings
    cosim.save(again, "two")
    assert cli("compare", "one", "two", "--html", "both.html").exit_code == 0
    page = again._repr_html_()
    assert "&lt;mine&gt;" in page and "50.00%" in page and "Programming, once" in page


def test_a_real_array_warns_of_its_shortfall_and_of_noise_as_large_as_measured():
    torch.manual_seed(0)
    model, x = nn.Linear(64, 64, bias=False).requires_grad_(False), torch.randn(300, 64)
    real = {"netlist": "buildable", "hardware.adc.part": "sar-8bit"}

    def warned(chip, phrase):
        found = re.search(phrase + r" (\d+)%", " ".join(chip.result().warnings))
        return found and int(found[1]) / 100

    chip = convert(model, x, IDEAL, real).eval()
    gain = (chip(x) * model(x)).sum() / model(x).square().sum()
    assert warned(chip, "come out about") == pytest.approx(1 - gain.item(), abs=0.01)
    assert not warned(chip, r"on a line of \w+ is")
    faint = convert(model, x / 20, IDEAL, real | {"hardware.dac.scaling": "when-needed"}).eval()
    found = faint(x / 20)
    noise = (found - gain * model(x / 20)).std() / found.abs().max()
    assert warned(faint, r"on a line of \w+ is") == pytest.approx(noise.item(), rel=0.25)
