"""How time and memory grow with samples, weights and steps, and how fast the command starts.

python benchmarks/scaling.py
"""

import sys
import time

from harness import environment, measure, output

HUGE = [{"dense": {"units": units, "activation": "clipped_relu"}} for units in (2800, 2800)]


def best_s(overrides: dict[str, object]) -> float:
    return min(measure("mnist-ssm", overrides)["train_s"] for _ in range(2))


def start_s(*arguments: str) -> float:
    began = time.perf_counter()
    output([sys.executable, "-m", "cosim", *arguments], environment(1))
    return time.perf_counter() - began


def main() -> None:
    few = {"data.train_limit": 6000}
    base = best_s(few)
    print(f"10 times the samples: {best_s({}) / base:.1f} times the time")
    wide = best_s({**few, "network.0.dense.units": 2560})
    print(f"10 times the weights: {wide / base:.1f} times the time")
    short, long = (measure("quickstart", {"training.epochs": n})["peak_mb"] for n in (3, 30))
    print(f"Peak memory: {short:.0f} MiB after 300 steps, {long:.0f} MiB after 3,000")
    huge = {"network": [*HUGE, {"dense": {"units": 10}}], "data.train_limit": 2000}
    print(f"10 million weights: {measure('mnist-ssm', huge)['peak_mb']:.0f} MiB")
    for arguments in (["--help"], ["check", "mnist-ssm"]):
        print(f"cosim {' '.join(arguments)}: {min(start_s(*arguments) for _ in range(3)):.2f} s")


if __name__ == "__main__":
    main()
