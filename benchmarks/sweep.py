"""What a replayed point costs beside a full run, and what a second core gives a sweep.

    python benchmarks/sweep.py [replay|cores] [--scenario mnist-ssm] [--epochs N]

Replay is timed in CPU seconds. The cores are timed by the clock, so they need a quiet machine.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from cosim.explore.replay import run_together
from cosim.training.experiment import Experiment
from cosim.training.plan import make_plan

REPEATS = 3
TIMING_ONLY = {
    "hardware.adc.columns_per_adc": [8, 1, 2, 4, 12, 16, 32, 64, 128],
    "hardware.momentum_buffer.ports": [16, 1, 2, 4, 8, 12, 24, 32, 64],
}
"""The first changes the timing of reads, and the second that of updates, which never repeat."""


def cpu_s(scenario, fixed, key, values):
    """Checking the scenarios and loading the data are not counted."""
    plans = [make_plan(scenario, {**fixed, key: value}) for value in values]
    designs, data = [plan.design for plan in plans], plans[0].data()
    began_s = time.process_time()
    if designs[1:]:
        run_together(designs, data)
    else:
        Experiment(designs[0], data).run()
    return time.process_time() - began_s


def replay(scenario, fixed):
    brief = {**fixed, "training.epochs": 1, "data.train_limit": 200}
    cpu_s(scenario, brief, "seed", [0])  # Loads the compiled kernels.
    for key, values in TIMING_ONLY.items():
        sizes = (1, 3, len(values))
        rounds = [[cpu_s(scenario, fixed, key, values[:n]) for n in sizes] for _ in range(REPEATS)]
        full_s, *together_s = map(min, zip(*rounds, strict=True))
        print(f"{key}: a full run takes {full_s:.2f} s")
        for size, total_s in zip(sizes[1:], together_s, strict=True):
            share = (total_s - full_s) / (size - 1) / full_s
            print(f"  among {size} points, each replayed one adds {share:.1%} of that")


def wall_s(file, folder, jobs):
    command = ["sweep", str(file), "--out", str(folder), "--jobs", str(jobs), "--quiet"]
    began_s = time.perf_counter()
    subprocess.run([sys.executable, "-m", "cosim", *command], check=True, capture_output=True)
    return time.perf_counter() - began_s


def cores(scenario, fixed):
    grid = {"hardware.adc.bits": [4, 6, 8], "hardware.adc.columns_per_adc": [1, 8, 32]}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        file = folder / "sweep.json"
        base = str(Path(scenario).absolute()) if Path(scenario).is_file() else scenario
        file.write_text(json.dumps({"base": base, "set": fixed, "grid": grid, "seeds": [0, 1]}))
        cpu_s(scenario, {**fixed, "training.epochs": 1}, "seed", [0])  # Compiles the kernels.
        one_s, two_s = (wall_s(file, folder / str(jobs), jobs) for jobs in (1, 2))
    print(f"18 points take {one_s:.1f} s on one core and {two_s:.1f} s on two")
    print(f"  which is {one_s / two_s:.2f} times as fast, with start-up and the report")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("only", nargs="?", choices=["replay", "cores"])
    parser.add_argument("--scenario", default="mnist-ssm")
    parser.add_argument("--epochs", type=int, help="in place of the scenario's own")
    options = parser.parse_args()
    fixed = {} if options.epochs is None else {"training.epochs": options.epochs}
    with threadpool_limits(1):
        for benchmark in (replay, cores):
            if options.only in (None, benchmark.__name__):
                benchmark(options.scenario, fixed)


if __name__ == "__main__":
    main()
