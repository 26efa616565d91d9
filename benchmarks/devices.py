"""Test accuracy of SSM on each device, at the learning rate that validation picks for it.

python benchmarks/devices.py PART[=READ_NOISE]...
"""

import sys

import cosim

SCENARIO = {
    "data": {"name": "mnist-small", "validation": 1000},
    "network": [{"dense": {"units": 64, "activation": "clipped_relu"}}, {"dense": {"units": 10}}],
    "training": {"epochs": 3, "batch_size": 100, "scheme": "ssm"},
}
RATES = (1, 4, 16, 64, 256)
SEEDS = (0, 1, 2)


def main() -> None:
    for argument in sys.argv[1:]:
        part, _, noise = argument.partition("=")
        device = {"device.part": part, "hardware.tile.read_noise": noise or 0}

        def accuracy(rate, seed, device=device):
            overrides = {**device, "training.learning_rate": rate, "seed": seed}
            return cosim.run(SCENARIO, overrides).accuracy

        tried = {rate: accuracy(rate, SEEDS[0]) for rate in RATES}
        rate = max(RATES, key=lambda rate: tried[rate].validation)
        tests = [tried[rate].test, *(accuracy(rate, seed).test for seed in SEEDS[1:])]
        print(
            f"{argument}: learning rate {rate}, test accuracy {sum(tests) / len(tests):.1%} "
            f"({min(tests):.1%} to {max(tests):.1%})",
            flush=True,
        )


if __name__ == "__main__":
    main()
