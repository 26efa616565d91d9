"""One epoch of cosim, beside the bare matrix products and, if it is given, aihwkit.

    python benchmarks/epoch.py [--aihwkit PYTHON] [mlp] [cnn]

PYTHON is an interpreter that has aihwkit. Each side's best round counts.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import NETWORKS, environment, measure, output

from cosim.data import named

PEER = Path(__file__).with_name("peer_epoch.py")
DATA = {"mlp": "mnist", "cnn": "fashion-mnist"}
ROUNDS = {"mlp": 3, "cnn": 1}
TRIAL_SAMPLES = {"mlp": 10_000, "cnn": 1000}
THREADS = sorted({1, os.cpu_count() or 1})


def floor_s() -> float:
    """The five float32 products of a step of 784-256-10, 600 times."""
    shapes = (100, 784), (784, 256), (256, 10)
    x, first, second = (np.random.default_rng(0).random(shape, np.float32) for shape in shapes)
    began = time.perf_counter()
    for _ in range(600):
        hidden = x @ first
        errors = hidden @ second
        _ = x.T @ (errors @ second.T), hidden.T @ errors
    return time.perf_counter() - began


def peer_s(python: str, network: str, folder: Path) -> float:
    """aihwkit's system OpenBLAS may not know the processor, so its kernels are tried too."""
    images, labels, *_ = named.load_published(named.PUBLISHED[DATA[network]])
    for name, count in (("trial", TRIAL_SAMPLES[network]), ("full", None)):
        np.savez(folder / name, x_train=images[:count], y_train=labels[:count])

    def run(name: str, threads: int, core: str) -> float:
        env = environment(threads, **({"OPENBLAS_CORETYPE": core} if core else {}))
        return float(output([python, PEER, network, folder / f"{name}.npz", threads], env))

    flags = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    cores = [
        "",
        *(core for core, f in (("Haswell", "avx2"), ("SkylakeX", "avx512f")) if f in flags),
    ]
    setups = [(threads, core) for threads in THREADS for core in cores]
    best = min(setups, key=lambda setup: run("trial", *setup))
    print(
        f"{network}: aihwkit is fastest with {best[0]} threads and {best[1] or 'default'} kernels"
    )
    return min(run("full", *best) for _ in range(ROUNDS[network]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=list(NETWORKS))
    parser.add_argument("--aihwkit", metavar="PYTHON")
    parser.add_argument("--floor", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.floor:
        print(min(floor_s() for _ in range(3)))
        return
    for network in options.networks:
        runs = [measure(NETWORKS[network], {}) for _ in range(ROUNDS[network])]
        best = min(runs, key=lambda run: run["train_s"])
        ours = best["train_s"]
        print(
            f"{network}: cosim {ours:.2f} s on one thread, {best['events'] / ours:,.0f} events/s, "
            f"accuracy {best['accuracy']:.1%}"
        )
        if network == "mlp":
            floor = float(output([sys.executable, __file__, "--floor"], environment(1)))
            print(f"{network}: floor {floor:.2f} s, which cosim takes {ours / floor:.1f} times")
        if options.aihwkit:
            with tempfile.TemporaryDirectory() as folder:
                theirs = peer_s(options.aihwkit, network, Path(folder))
            print(f"{network}: aihwkit {theirs:.2f} s, {theirs / ours:.1f} times cosim")


if __name__ == "__main__":
    main()
