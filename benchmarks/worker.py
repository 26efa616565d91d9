"""cosim's side of `ratios.py`. It answers each line, [THREADS, TASK, ARGUMENT...], with figures."""

import json
import resource
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cosim
from cosim.physics.backend import ReadNoise, ReadOperands
from cosim.physics.backends import open_backend
from cosim.training.experiment import Experiment
from cosim.training.plan import make_plan

ONE_EPOCH = {"simulation.backend": "cpu", "training.epochs": 1, "data.test_limit": 100}
LAYERS, WIDTH = 10, 1024


def now() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def spent(seconds: np.ndarray) -> dict[str, float]:
    return dict(zip(("wall", "cpu"), seconds.tolist(), strict=True))


@cache
def warm_up(scenario: str, overrides: str) -> None:
    """Compiles or loads the kernels."""
    cosim.run(scenario, ONE_EPOCH | json.loads(overrides) | {"data.train_limit": 500})


def train(scenario: str, overrides: dict) -> dict[str, float]:
    """An epoch's steps, without initialisation. The last includes a test, so it is left out too."""
    warm_up(scenario, json.dumps(overrides))
    plan, times = make_plan(scenario, ONE_EPOCH | overrides), []
    Experiment(plan.design, plan.data()).run([lambda _: times.append(now())])
    return spent((times[-2] - times[0]) * (len(times) - 1) / (len(times) - 2))


def infer(scenario: dict) -> dict[str, float]:
    """A whole run that does not train, from its settings to its result."""
    began = now()
    cosim.run(scenario, {"simulation.backend": "cpu", "training.epochs": 0})
    return spent(now() - began)


def program(how: str, is_small: bool = False) -> dict[str, float]:
    """ResNet-18's way onto a chip, with random weights and one small image to calibrate on."""
    import torch
    from transformers import ResNetConfig, ResNetForImageClassification

    from cosim.torch import convert

    torch.manual_seed(0)
    widths = [8] * 4 if is_small else [64, 128, 256, 512]
    shape = ResNetConfig(depths=[2] * 4, hidden_sizes=widths, layer_type="basic", num_labels=1000)
    model, began = ResNetForImageClassification(shape).eval(), now()
    chip = {"netlist": "buildable", "device": {"part": "epiram"}, "network": {"programming": how}}
    convert(model, torch.randn(1, 3, 32, 32), chip | {"simulation": {"backend": "cpu"}})
    return spent(now() - began)


def read(kind: str) -> dict[str, float]:
    """512 dense vectors through 768 x 3072 ohmic cells, on tiles of 64 rows."""
    backend, random = open_backend("cpu"), np.random.default_rng(0)
    cells, signed = backend.empty((768, 1, 3072)), "signed" in kind
    cells[...] = random.uniform(-1, 1, cells.shape)
    levels = random.uniform(-signed, 1, (512, 768)).astype(np.float32)
    noise = ReadNoise((0.01, 0.0, 0.001), (1, 2), None, 0.1, (3, 4)) if "noisy" in kind else None
    product = ReadOperands(
        levels, 1 + signed, 1 / (1 + signed), cells, range(0, 768, 64), (768,), None, False, False
    )
    rounds = []
    for _ in range(5):
        began = now()
        if kind == "blas":
            _ = levels @ cells[:, 0]
        else:
            backend.fused.read(product._replace(noise=noise), 0.1, 127, np.ones(512, np.float32))
        rounds.append(now() - began)
    return spent(np.min(rounds, axis=0))


def memory(task: str, netlist: str, part: str) -> dict[str, float]:
    """The peak's growth over that of a tiny network, with ten dense layers. It needs Linux."""
    chip = {"netlist": netlist, "device": {"part": part}, "simulation": {"backend": "cpu"}}

    def training(width: int):
        hidden = [{"dense": {"units": width, "activation": "relu"}}] * LAYERS
        brief = {"training.epochs": 1, "data.train_limit": 300, "data.test_limit": 100}
        layers = {"network": [*hidden, {"dense": {"units": 10}}], "training.reinit_cycles": 5}
        weights = width * (784 + (LAYERS - 1) * width + 10)
        return weights, lambda: cosim.run("quickstart", chip | brief | layers)

    def inference(width: int):
        import torch

        from cosim.torch import convert

        torch.set_grad_enabled(False)
        model = torch.nn.Sequential(*(torch.nn.Linear(width, width) for _ in range(LAYERS))).eval()
        inputs, scenario = torch.rand(100, width), chip | {"network": {"programming": "exact"}}
        return LAYERS * width**2, lambda: convert(model, inputs, scenario)(inputs)

    prepare = training if task == "training" else inference
    prepare(80)[1]()
    weights, run = prepare(WIDTH)
    before = int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak so far.
    run()
    peak_kb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return {"bytes": (peak_kb * 1024 - before) / weights}


if __name__ == "__main__":
    for line in sys.stdin:
        threads, name, *arguments = json.loads(line)
        with threadpool_limits(threads):
            tasks = {it.__name__: it for it in (train, infer, program, read, memory)}
            figures = tasks[name](*arguments)
        print(json.dumps(figures), flush=True)
