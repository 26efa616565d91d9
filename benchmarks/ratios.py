"""Takes every figure in docs/evidence/speed.md.

    python benchmarks/ratios.py [--avx2] [--aihwkit PYTHON] [--crosssim FOLDER]
        [--resnet20 MODEL.onnx DATA.npz] [--rounds N] [MEASURE]...

PYTHON is an interpreter that has aihwkit, and FOLDER a checkout of CrossSim. The sides of a ratio
take turns, each in a process of its own, and each one's best round counts. Times are by the clock,
so they need a quiet machine. For a busy one, --cpu-time counts the time of a single thread.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from cosim.data import named

HERE = Path(__file__).parent
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+f16c,+popcnt,+lzcnt",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "ATEN_CPU_CAPABILITY": "avx2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    "ONEDNN_MAX_CPU_ISA": "AVX2",
}
CPU = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
EPOCHS = {
    "mlp": ("mnist-ssm", "mnist", 60_000),
    "cnn": (str(HERE / "cnn.yaml"), "fashion-mnist", 6000),
    "agad": (str(HERE / "agad.yaml"), "mnist", 6000),
}
"""Each scenario, its data, and the samples that are timed. A slow peer gets a tenth of an epoch."""

REST_S = 0.3
"""In this time, the threads of the side before have stopped spinning."""

Side = Callable[[int], float]
"""Takes a round on so many threads, and gives its seconds."""


class Bench:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.stack = options, ExitStack()
        self.clock = "cpu" if options.cpu_time else "wall"
        self.threads = [1] if options.cpu_time else sorted({1, os.cpu_count() or 1})
        self.is_wide = "avx512f" in CPU and not options.avx2
        ignored = ("OPENBLAS_", "OMP_NUM_THREADS")
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith(ignored)}
        self.environment |= AVX2 if options.avx2 else {}
        if "avx2" in CPU:  # An old OpenBLAS does not know a new processor.
            self.environment["OPENBLAS_CORETYPE"] = "SkylakeX" if self.is_wide else "Haswell"

    def start(self, *words: object, python: str = sys.executable, **variables: str) -> Callable:
        """A script that answers each line of JSON with another."""
        command, pipe = [python, *map(str, (HERE / str(words[0]), *words[1:]))], subprocess.PIPE
        environment = self.environment | variables
        child = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True)
        self.stack.enter_context(child)

        def ask(*request: object) -> dict[str, float]:
            print(json.dumps(request), file=child.stdin, flush=True)
            if not (answer := child.stdout.readline()):
                sys.exit(f"{' '.join(command)} has failed.")
            return json.loads(answer)

        return ask

    def side(self, ask: Callable, *request: object) -> Side:
        return lambda threads: ask(threads, *request)[self.clock]

    def best(self, sides: dict[str, Side], rounds: int) -> dict[str, float]:
        """Prints each side's best round on each number of threads, and gives its best of all."""
        seconds = {(name, count): [] for name in sides for count in self.threads}
        for _ in range(self.options.rounds or rounds):
            for (name, count), taken in seconds.items():
                time.sleep(REST_S)
                taken.append(sides[name](count))
        for (name, count), taken in seconds.items():
            print(f"    {name}, {count} thread(s): {min(taken):.4g} s, at worst {max(taken):.4g}")
        for name in sides if len(self.threads) > 1 else ():
            one, many = (min(seconds[name, count]) for count in self.threads)
            print(
                f"    {name}: {self.threads[-1]} threads are {one / many:.2f} times as fast as one"
            )
        return {name: min(min(seconds[name, count]) for count in self.threads) for name in sides}

    @contextmanager
    def cosim(self) -> Iterator[Callable[..., Side]]:
        with self.stack:
            yield partial(self.side, self.start("worker.py"))


def epoch(bench: Bench, network: str) -> None:
    scenario, data, samples = EPOCHS[network]
    with tempfile.TemporaryDirectory() as folder, bench.cosim() as side:
        sides = {"cosim": side("train", scenario, {"data.train_limit": samples})}
        if python := bench.options.aihwkit:
            images, labels, *_ = named.load_published(named.PUBLISHED[data])
            file = Path(folder, "data.npz")
            np.savez(file, x_train=images[:samples], y_train=labels[:samples])
            sides["aihwkit"] = bench.side(
                bench.start("aihwkit_epoch.py", network, file, python=python)
            )
        best = bench.best(sides, 4 if network == "mlp" else 2)
    for name, seconds in best.items():
        ratio = f", {seconds / best['cosim']:.2f} times cosim's" * (name != "cosim")
        print(f"{network} epoch: {name} {seconds * 60_000 / samples:.2f} s{ratio}")


def resnet(bench: Bench) -> None:
    with bench.stack:
        asks = {name: bench.start("resnet.py", name) for name in ("cosim", "pytorch")}
        if folder := bench.options.crosssim:
            asks["crosssim"] = bench.start("resnet.py", "crosssim", PYTHONPATH=folder)
        for ask in asks.values():
            ask(1, 1)  # All have been converted before any is timed.
        for images in (1, 4):
            best = bench.best({name: bench.side(ask, images) for name, ask in asks.items()}, 4)
            for name, seconds in best.items():
                ratio = f", {seconds / best['cosim']:.2f} times cosim's" * (name != "cosim")
                print(f"ResNet-50 in batches of {images}: {name} {seconds:.3f} s an image{ratio}")


def resnet20(bench: Bench, images: int, **settings: object) -> dict:
    model, data = bench.options.resnet20
    return {
        "netlist": "buildable",
        "device": {"part": "epiram"},
        "data": {"path": data, "test_limit": images},
        "network": {"onnx": model, "programming": "exact"},
    } | settings


def mesh(bench: Bench) -> None:
    chips = {
        "no mesh": {},
        "mesh": {"netlist": "mesh", "mapping": {"pipeline": True}},
        "mesh with copies": {"netlist": "mesh", "mapping": {"pipeline": True, "tiles": 200}},
    }
    with bench.cosim() as side:
        side("infer", resnet20(bench, 20, **chips["mesh"]))(1)
        best = bench.best(
            {k: side("infer", resnet20(bench, 400, **v)) for k, v in chips.items()}, 2
        )
    for name in list(chips)[1:]:
        print(f"ResNet-20 on a {name}: {best[name] / best['no mesh']:.1f} times the time without")


def wires(bench: Bench) -> None:
    """An image's time is what 400 more of them add to a run."""
    sizes = list(product(("buildable", "baseline"), (100, 500)))
    with bench.cosim() as side:
        sides = {f"{a}, {n}": side("infer", resnet20(bench, n, netlist=a)) for a, n in sizes}
        for name in list(sides)[::2]:
            sides[name](1)
        few, many, bare_few, bare_many = bench.best(sides, 2).values()
    real, bare = (many - few) / 400, (bare_many - bare_few) / 400
    print(f"ResNet-20 with wires and noise: {real:.4f} s an image, {real / bare:.2f} times without")
    if folder := bench.options.crosssim:
        with bench.stack:
            start = partial(bench.start, "resnet20_wires.py", *bench.options.resnet20)
            asks = {name: start(name, PYTHONPATH=folder) for name in ("cosim", "crosssim")}
            asks["cosim"](1)
            ours, theirs = bench.best({k: bench.side(ask) for k, ask in asks.items()}, 2).values()
        print(f"ResNet-20 with wires: CrossSim takes {theirs / ours:.0f} times cosim's time")


def verify(bench: Bench) -> None:
    with bench.cosim() as side:
        side("program", "verify", True)(1)
        exact, real = bench.best(
            {it: side("program", it) for it in ("exact", "verify")}, 1
        ).values()
    print(f"Programming ResNet-18 by verify: {real / exact:.1f} times the time of exact")


def chip(bench: Bench) -> None:
    with bench.cosim() as side:
        netlists = "buildable", "baseline"
        best = bench.best({it: side("train", "chip-mnist", {"netlist": it}) for it in netlists}, 2)
    real, bare = best.values()
    print(f"chip-mnist epoch: {real:.2f} s, {real / bare:.2f} times its {bare:.2f} s on baseline")


def read(bench: Bench) -> None:
    with bench.cosim() as side:
        kinds = "blas", "positive", "signed", "signed and noisy"
        best = bench.best({kind: side("read", kind) for kind in kinds}, 3)
    for kind in kinds[1:]:
        print(f"Fused read, {kind}: {best[kind] / best['blas']:.2f} times BLAS's time")


def scaling(bench: Bench) -> None:
    """The MLP has 16 tiles, or 161 of the smaller ones."""
    base = {"data.train_limit": 6000, "training.reinit_cycles": 5}
    changes = {
        "base": {},
        "samples": {"data.train_limit": 60_000},
        "weights": {"network.0.dense.units": 2560},
        "tiles": {"hardware.tile": {"rows": 37, "cols": 40}},
    }
    with bench.cosim() as side:
        best = bench.best({k: side("train", "mnist-ssm", base | v) for k, v in changes.items()}, 2)
    for name in list(changes)[1:]:
        print(f"Ten times the {name}: {best[name] / best['base']:.1f} times the time")


def mesh_scaling(bench: Bench) -> None:
    """An MLP of 17 tiles is tested in a pipeline. Spare tiles would become copies."""

    def mlp(samples: int = 2000, layers: int = 4, width: int = 256, cluster: int = 10) -> dict:
        hidden = [{"dense": {"units": width, "activation": "relu"}}] * layers
        data = {"name": "random", "shape": [width], "classes": 10, "train_limit": 1}
        return {
            "netlist": "mesh",
            "device": {"part": "epiram"},
            "data": data | {"test_limit": samples},
            "network": [*hidden, {"dense": {"units": 10}}],
            "training": {"scheme": "open-loop", "reinit": "none"},
            "mapping": {"pipeline": True, "cluster": cluster},
        }

    changes = {
        "base": mlp(),
        "samples": mlp(samples=20_000),
        "weights": mlp(width=810),
        "layers": mlp(layers=40),
        "routers": mlp(cluster=1),
    }
    with bench.cosim() as side:
        side("infer", mlp(100))(1)
        best = bench.best({name: side("infer", own) for name, own in changes.items()}, 2)
    for name in list(changes)[1:]:
        print(f"Ten times the {name}, on a mesh: {best[name] / best['base']:.1f} times the time")


def memory(bench: Bench) -> None:
    for task in ("training", "inference"):
        for netlist, part in (("baseline", "filament"), ("buildable", "epiram")):
            with bench.stack:
                found = bench.start("worker.py")(1, "memory", task, netlist, part)
            print(f"Memory in {task} on {netlist}: {found['bytes']:.0f} bytes a weight")


MEASURES = {name: partial(epoch, network=name) for name in EPOCHS} | {
    it.__name__: it
    for it in (resnet, mesh, wires, verify, chip, read, scaling, mesh_scaling, memory)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measures", nargs="*", help=", ".join(MEASURES))
    parser.add_argument("--aihwkit", metavar="PYTHON")
    parser.add_argument("--crosssim", metavar="FOLDER")
    parser.add_argument("--resnet20", nargs=2, metavar=("MODEL.onnx", "DATA.npz"))
    parser.add_argument("--rounds", type=int, help="of every side, in place of 1 to 4")
    parser.add_argument("--avx2", action="store_true", help="hold every side to AVX2")
    parser.add_argument("--cpu-time", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.measures) - set(MEASURES):
        parser.error(f"{min(unknown)} is not one of {', '.join(MEASURES)}")
    bench = Bench(options)
    width = "AVX-512" if bench.is_wide else "AVX2" if "avx2" in CPU else "of unknown width"
    print(f"Vectors: {width}. Threads: {bench.threads}. Clock: {bench.clock}.")
    for name in options.measures or MEASURES:
        if name in ("mesh", "wires") and not options.resnet20:
            print(f"{name} needs --resnet20")
            continue
        MEASURES[name](bench)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
