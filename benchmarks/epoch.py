"""One epoch of cosim, beside the bare matrix products and, if it is given, aihwkit.

    python benchmarks/epoch.py [--aihwkit PYTHON] [mlp] [cnn]

PYTHON is an interpreter that has aihwkit. The sides take turns, and each one's best round counts.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from harness import NETWORKS, environment, measure, output

from cosim.data import named

PEER = Path(__file__).with_name("peer_epoch.py")
FLOOR = [sys.executable, __file__, "--floor"]
DATA = {"mlp": "mnist", "cnn": "fashion-mnist"}
ROUNDS = {"mlp": 5, "cnn": 2}
TRIALS = 3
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


def peer(python: str, network: str, folder: Path) -> Callable[[], float]:
    """Times an epoch of aihwkit at its best thread count.

    Its system OpenBLAS may not know the processor, so the choice of kernels is tried too.
    """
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
    best = min(setups * TRIALS, key=lambda setup: run("trial", *setup))
    print(
        f"{network}: aihwkit is fastest with {best[0]} threads and {best[1] or 'default'} kernels"
    )
    return lambda: run("full", *best)


def compare(network: str, others: dict[str, Callable[[], float]]) -> None:
    seconds: dict[str, list[float]] = {name: [] for name in ("cosim", *others)}
    for _ in range(ROUNDS[network]):
        ours = measure(NETWORKS[network], {})
        seconds["cosim"].append(ours["train_s"])
        for name, other in others.items():
            seconds[name].append(other())
    best = min(seconds["cosim"])
    for name, rounds in seconds.items():
        span = f"{min(rounds):.2f} s (slowest round {max(rounds):.2f} s)"
        print(f"{network}: {name} {span}, {min(rounds) / best:.2f} times cosim's")
    print(f"{network}: {ours['events'] / best:,.0f} events/s, accuracy {ours['accuracy']:.1%}")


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
        others: dict[str, Callable[[], float]] = {}
        if network == "mlp":
            others["floor"] = lambda: float(output(FLOOR, environment(1)))
        with tempfile.TemporaryDirectory() as folder:
            if options.aihwkit:
                others["aihwkit"] = peer(options.aihwkit, network, Path(folder))
            compare(network, others)


if __name__ == "__main__":
    main()
