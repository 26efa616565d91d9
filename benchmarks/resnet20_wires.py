"""ResNet-20 with wire resistance, in the design `wires` of `crosssim_accuracy.py`.

Usage: resnet20_wires.py MODEL.onnx DATA.npz cosim|crosssim. It answers each line from `ratios.py`,
[THREADS], with the seconds of one image. CrossSim solves its circuit for each input, as it ships.
"""

import json
import sys
import time

import numpy as np
import torch
from crosssim_accuracy import DESIGNS, Network, in_cosim, in_crosssim, ranges
from threadpoolctl import threadpool_limits


def main(path: str, data: str, side: str) -> None:
    model, design = Network(path).eval(), DESIGNS["wires"]
    with np.load(data) as own:
        images = model.padded(torch.tensor(own["x_test"][:8]).permute(0, 3, 1, 2) / 255)
    tops = ranges(model, images, design)
    if side == "cosim":
        chip = in_cosim(model, images[:2], design, tops, 0)
    else:
        chip = in_crosssim(model, design, tops, 0, superposes=False)
    for line in sys.stdin:
        (threads,) = json.loads(line)
        torch.set_num_threads(threads)
        with threadpool_limits(threads, "blas"):
            began_s, cpu_s = time.perf_counter(), time.process_time()
            chip(images[:1])
            spent = {"wall": time.perf_counter() - began_s, "cpu": time.process_time() - cpu_s}
        print(json.dumps(spent), flush=True)


if __name__ == "__main__":
    with torch.no_grad():
        main(*sys.argv[1:])
