"""What training with IR drop costs, beside training without it.

    python benchmarks/ir_drop.py

The paper's 784-256-10 network is trained on 128 x 128 tiles with 1 ohm segments. The runs take
turns, and the best of each counts. The exit status is 1 if a ratio is above the limit.
"""

import sys

import cosim

LIMIT = 5.0
ROUNDS = 3
STEPS = 80
BASE = {
    "data": {"name": "mnist-small", "train_limit": 4000, "test_limit": 100},
    "training": {"epochs": 2, "batch_size": 100},
}


def step_ms(mapping: str, ohms: float) -> float:
    tile = {"hardware.tile.mapping": mapping, "hardware.tile.wire_resistance": ohms}
    result = cosim.run("mnist-ssm", overrides=BASE | tile)
    pulses = result.pulses.by_phase["update"]
    if pulses.potentiation + pulses.depression < 10 * STEPS:
        sys.exit("Too few cells were written: an array that stands still is not solved again.")
    return result.host.train_s / STEPS * 1e3


def main() -> int:
    worst = 0.0
    for mapping in ("offset", "differential"):
        rounds = [(step_ms(mapping, 0), step_ms(mapping, 1)) for _ in range(ROUNDS)]
        ideal, wired = map(min, zip(*rounds, strict=True))
        worst = max(worst, wired / ideal)
        print(f"{mapping}: {ideal:.1f} ms a step, {wired:.1f} ms with wires: {wired / ideal:.1f} x")
    return int(worst > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
