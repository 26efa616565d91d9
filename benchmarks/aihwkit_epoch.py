"""aihwkit's side of `ratios.py`, which runs this with aihwkit's own Python.

Usage: aihwkit_epoch.py NETWORK DATA.npz. It answers each line, [THREADS], with an epoch's seconds.
"""

import json
import sys
import time

import numpy as np
import torch
from aihwkit.nn import AnalogConv2d, AnalogLinear, AnalogSequential
from aihwkit.optim import AnalogSGD
from aihwkit.simulator.configs import SingleRPUConfig, build_config, devices
from threadpoolctl import threadpool_limits
from torch import nn

BATCH = 100


def build(network: str) -> nn.Module:
    tiles = SingleRPUConfig(device=devices.SoftBoundsDevice(dw_min=0.15))
    if network == "agad":
        tiles = build_config("agad", devices.SoftBoundsReferenceDevice(dw_min=0.02))
    analog = {"bias": False, "rpu_config": tiles}
    if network != "cnn":
        features = [nn.Flatten(), AnalogLinear(784, 256, **analog), nn.Hardtanh(0, 1)]
        return AnalogSequential(*features, AnalogLinear(256, 10, **analog))
    return AnalogSequential(
        *(AnalogConv2d(1, 16, 5, **analog), nn.MaxPool2d(2), nn.ReLU()),
        *(AnalogConv2d(16, 32, 5, **analog), nn.MaxPool2d(2), nn.ReLU()),
        *(nn.Flatten(), AnalogLinear(512, 128, **analog), nn.ReLU()),
        AnalogLinear(128, 10, **analog),
    )


def epoch(network: str, path: str) -> dict[str, float]:
    torch.manual_seed(0)
    with np.load(path) as data:
        images = torch.from_numpy(data["x_train"]).reshape(-1, 1, 28, 28).float() / 255
        labels = torch.from_numpy(data["y_train"]).long()
    model = build(network)
    optimiser = AnalogSGD(model.parameters(), lr=0.05)

    def train(batches: tuple[torch.Tensor, ...]) -> None:
        for batch in batches:
            optimiser.zero_grad()
            nn.functional.cross_entropy(model(images[batch]), labels[batch]).backward()
            optimiser.step()

    batches = torch.randperm(len(images)).split(BATCH)
    train(batches[:3])
    began_s, cpu_s = time.perf_counter(), time.process_time()
    train(batches)
    return {"wall": time.perf_counter() - began_s, "cpu": time.process_time() - cpu_s}


if __name__ == "__main__":
    for line in sys.stdin:
        (threads,) = json.loads(line)
        torch.set_num_threads(threads)
        with threadpool_limits(threads):
            print(json.dumps(epoch(*sys.argv[1:])), flush=True)
