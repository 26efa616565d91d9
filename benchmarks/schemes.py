"""Makes the table of every scheme's cost to the same accuracy, in docs/evidence/schemes.md.

    python benchmarks/schemes.py [--tune] [--network mlp] [--batch 10] [--scheme agad]

`--tune` chooses each learning rate on held-out images, and writes it to schemes.json. The table is
made with those rates and another seed, on test images. Runs that `--out` holds are not repeated.
"""

import argparse
import json
from functools import cache
from itertools import product
from pathlib import Path

import cosim
from cosim.config.quantities import si
from cosim.config.scenario import read_scenario
from cosim.results.files import load_result, write_result

RATES = Path(__file__).with_suffix(".json")
NETWORKS = {"mlp": ("rpu-mnist", 0.88), "cnn": ("paper/cnn", 0.65)}
"""The scenario that gives each network and its data, and the accuracy to reach."""
SAMPLES = {
    "mlp": {1: (1000, 12_000), 10: (1000, 30_000), 100: (2000, 60_000)},
    "cnn": {1: (500, 3000), 10: (250, 6000), 100: (500, 12_000)},
}
"""For each size of batch, the samples between two tests, and those after which a run gives up."""

FAIR = {"hardware.gradient_unit.part": "integer-mac", "hardware.controller.overlap_batches": True}
BUS = {"kind": "bus", "part": "tile-bus", "wires": 256}
TRAINS = {"netlist.instances.train_bus": BUS | {"after": "pulse_train_unit.out"}}
TRANSFER = TRAINS | {"netlist.instances.transfer_bus": BUS | {"after": "transfer_adc.out"}}
CHOPPED = TRANSFER | {"hardware.pulse_train_unit": {"peak_pulses": 2}}
SCHEMES = {
    "open-loop": (150, FAIR),
    "closed-loop": (0.5, FAIR),
    "ssm": (150, FAIR),
    "error-feedback": (0.3, FAIR),
    "pulsed-sgd": (0.3, {}),
    "tiki-taka": (
        0.02,
        TRANSFER | {"hardware.pulse_train_unit": {"gain": "auto", "peak_pulses": 2}},
    ),
    "c-ttv2": (0.02, CHOPPED | {"hardware.pulse_train_unit.chop_rate": 0.03}),
    "agad": (0.02, CHOPPED),
    "analog-ssm": (6, TRAINS),
    "sgd": (3, {}),
}
"""The rate at which tuning starts for batches of 100, and what each scheme's chip has."""
MOMENTUM_STEPS = 100


def run(network, batch, scheme, rate, changes):
    own = read_scenario(NETWORKS[network][0]).data
    layers = own["network"]
    if network == "cnn" and batch == 1:  # One value has no spread to normalise by.
        layers = [*layers[:-3], *layers[-2:]]
    training = {"scheme": scheme, "batch_size": batch, "learning_rate": rate}
    training["digital_learning_rate"] = round(0.01 * batch**0.5, 3)
    scenario = {"data": own["data"], "network": layers, "training": training}
    if scheme == "sgd":
        scenario["netlist"] = "digital"
    else:
        scenario |= {"netlist": "buildable", "device": {"part": "ecram"}}
        scenario["hardware"] = {"tile": {"read_time": "40 ns"}}
    return cosim.run(scenario, SCHEMES[scheme][1] | changes)


@cache
def decay(network, batch, scheme):
    """Gives volatile cells a time constant that suits the length of their chip's step."""
    if scheme != "analog-ssm":
        return {}
    brief = {"training.epochs": 1, "training.epoch_samples": 2 * batch, "data.test_limit": 1}
    step_s = run(network, batch, scheme, 1, brief).epochs[0].latency.total_s / 2
    return {"hardware.momentum_array.time_constant": f"{MOMENTUM_STEPS * step_s:.1g} s"}


def tune(case, rate):
    """Triples the rate, or takes a third of it, until neither is better after a short run."""
    network, batch, _ = case
    samples = SAMPLES[network][batch][1] // (4 if batch > 1 else 8)
    short = {"training.epochs": 1, "training.epoch_samples": samples, **decay(*case)}
    short["data"] = {"validation": 500 if batch > 1 else 300, "test_on": "validation"}

    @cache
    def accuracy(power):
        try:
            found = run(*case, rate * 3.0**power, short).accuracy.test
        except cosim.RunError:
            found = 0.0
        print(*case, f"at {rate * 3.0**power:.2g}: {found:.1%}", flush=True)
        return found

    power = 0
    while power < 4 and accuracy(power + 1) > accuracy(power):
        power += 1
    # Above some rate every reading of a second array gives a pulse, so ties are passed downward.
    while power > -4 and accuracy(power - 1) >= accuracy(power):
        power -= 1
    return float(f"{rate * 3.0 ** (power if accuracy(power) > accuracy(0) else 0):.2g}")


def measure(case, rate, folder):
    network, batch, _ = case
    between, most = SAMPLES[network][batch]
    if (folder / "result.json").exists():
        result = load_result(folder)
    else:
        goal = {"target_accuracy": NETWORKS[network][1], "stop_at_target": True}
        goal |= {"epoch_samples": between, "epochs": most // between}
        changes = {"training": goal, "seed": 1, "data.test_limit": 1000, **decay(*case)}
        result = run(*case, rate, changes)
        folder.mkdir(parents=True, exist_ok=True)
        write_result(result, folder)
    area = f"{result.area.total_m2 * 1e6:.1f} mm²" + " (unbuildable)" * (not result.buildable.ok)
    if (spent := result.to_target) is None:
        best = max(epoch.accuracy.test for epoch in result.epochs)
        costs = f"{si(result.latency.total_s, 's')}, {si(result.energy.total_j, 'J')}"
        return f"*{best:.1%} after {costs}*, {area}"
    return f"{si(spent.time_s, 's')}, {si(spent.energy_j, 'J')}, {area}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--network", nargs="+", choices=NETWORKS, default=[*NETWORKS])
    parser.add_argument("--batch", nargs="+", type=int, choices=(1, 10, 100), default=[1, 10, 100])
    parser.add_argument("--scheme", nargs="+", choices=SCHEMES, default=[*SCHEMES])
    parser.add_argument("--out", type=Path, default=Path("results/schemes"))
    options = parser.parse_args()
    for network, scheme in product(options.network, options.scheme):
        cells = []
        for batch in sorted(options.batch, reverse=options.tune):
            case, name = (network, batch, scheme), f"{network}-{scheme}-{{}}".format
            rates = json.loads(RATES.read_text())
            if options.tune:
                start = SCHEMES[scheme][0] if batch == 100 else rates[name(batch * 10)] / 3
                best = {name(batch): tune(case, start)}
                RATES.write_text(json.dumps(json.loads(RATES.read_text()) | best, indent=0) + "\n")
            else:
                cells.append(measure(case, rates[name(batch)], options.out / name(batch)))
        if cells:
            print(f"| {network.upper()} | `{scheme}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
