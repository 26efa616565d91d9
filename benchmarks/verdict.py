"""Makes the tables of docs/evidence/verdict.md. Each chip is found by `cosim design`.

    python benchmarks/verdict.py MODEL [inference] [training] [map] [--out results/verdict]

MODEL is a scenario that gives only a trained ONNX network and its data. Designs that the folder
already holds are not made again.
"""

import argparse
import json
import sys
from itertools import product
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

import cosim
from cosim.config.quantities import si
from cosim.results.design import ChipDesign
from cosim.results.files import load_record, load_result

RATES = json.loads(Path(__file__).with_name("schemes.json").read_text("utf-8"))
"""Learning rates for this MLP that were chosen on held-out images, by scheme and batch size."""


def on_chip(netlist):
    """Samples reach the analog chips for nothing, so the digital ones get no DRAM either."""
    return {"netlist": {"extends": netlist, "instances": {"memory": None}}}


STREAMS = {"training.epochs": 0, "mapping.stream": True}
INFERENCE = {
    "epiram": ({"netlist": "inference", "device.part": "epiram"}, 28),
    "foundry-rram": ({"netlist": "inference", "device.part": "foundry-rram"}, 28),
    "digital": (on_chip("digital") | STREAMS, 10),
    "digital-in-memory": (on_chip("digital-in-memory") | STREAMS, 10),
}
"""Each chip's settings, and the minutes of one core that its design gets."""
MLP = {
    "data": {"name": "mnist", "validation": 1000, "test_limit": 2000},
    "network": [{"dense": {"units": 128, "activation": "relu"}}, {"dense": {"units": 10}}],
    "training": {"epochs": 12, "epoch_samples": 1000, "batch_size": 20, "target_accuracy": 0.9},
}
CELLS = {"netlist": "buildable", "device.part": "ecram", "hardware.tile.read_time": "40 ns"}
SGD = {"training.learning_rate": RATES["mlp-sgd-10"]}
TRAINING = {
    "ecram": (CELLS | {"training.scheme": "pulsed-sgd", "training.learning_rate": 0.3}, 8),
    "digital": (on_chip("digital") | SGD, 2.5),
    "digital-in-memory": (on_chip("digital-in-memory") | SGD, 2.5),
}
SPREADS = {"adc": 4, "front_end": 2, "dac": 2, "tile": 2, "pulse_generator": 2, "mac_array": 1.5}
"""The factor by which each uncertain block's energy may be off, either way."""
ECRAM = Path(__file__).parents[1] / "components/device/ecram.yaml"
BATCHES, VOLTS, WIDTHS_S = (1, 10, 100), (1, 2, 4), (1e-8, 1e-7, 1e-6, 1e-5)


def designed(options, job, name):
    sides, base = (INFERENCE, options.model) if job == "inference" else (TRAINING, MLP)
    (overrides, minutes), folder = sides[name], options.out / job / name
    if not (folder / "design.json").exists():
        cosim.design(base, overrides, minutes=minutes / options.jobs, jobs=options.jobs, out=folder)
    found = load_record(folder / "design.json", ChipDesign, "design")
    return found, load_result(folder / found.winner.folder)


def by_block(result, job):
    return (result.inference.energy_by_component if job == "inference" else
            result.energy.by_component)  # fmt: skip


def to_target(scenario, seeds, samples="test"):
    """Return the mean energy and time to 90% on such samples, or None if a seed misses it."""
    longer = {"training.epochs": 60, "data.test_limit": None, "data.test_on": samples}
    runs = [cosim.run(scenario, longer | {"seed": seed}).to_target for seed in seeds]
    print(scenario["training"], *runs, sep="\n  ", flush=True)
    return np.mean([(own.energy_j, own.time_s) for own in runs], 0) if all(runs) else None


def row(options, job, name):
    found, result = designed(options, job, name)
    cells, joules = {"Chip": f"`{name}`"}, by_block(result, job)
    if job == "inference":
        energy_j, time_s = (
            found.test.scores[f"inference.{it}"] for it in ("energy_j", "latency_s")
        )
        cells["Accuracy"] = f"{np.mean(found.test.accuracies):.1%}"
        cells["Lost"] = f"{100 * (found.test.float_accuracy - np.mean(found.test.accuracies)):.1f}"
    elif (costs := to_target(found.scenario, found.test.seeds)) is None:
        sys.exit(f"{name} does not reach its target on the test set.")
    else:
        energy_j, time_s = costs
    total_j = sum(joules.values())
    low, high = (
        sum(own * SPREADS.get(block, 1) ** way for block, own in joules.items()) / total_j
        for way in (-1, 1)
    )
    if name == "digital":
        brief = {"data.test_on": "validation", "data.validation": 1000, "data.test_limit": 200}
        runs = (
            cosim.run(found.scenario, brief | {"hardware.mac_array.part": part})
            for part in ("tpu", "integer")
        )
        tpu_j, own_j = (sum(by_block(run, job).values()) for run in runs)
        high = tpu_j / own_j
    largest = sorted(joules, key=joules.get, reverse=True)[:2]
    saved = found.winner.scores[found.objective] / found.start.scores[found.objective]
    return cells | {
        "Meets the request": "yes" if found.is_met else "no",
        "Of its first energy": f"{saved:.2f}",
        "Energy": si(energy_j, "J"),
        "Its range": f"{si(low * energy_j, 'J')} to {si(high * energy_j, 'J')}",
        "Time": si(time_s, "s"),
        "Area": si(found.winner.scores["area.total_m2"], "m2"),
        "Most energy": ", ".join(f"`{own}` {joules[own] / total_j:.0%}" for own in largest),
    }


def at_batch(options, name, batch):
    """Return a winner's scenario for another size of batch, and its costs to the target."""
    scenario = designed(options, "training", name)[0].scenario
    rate = RATES[f"mlp-{scenario['training']['scheme']}-{batch}"]
    training = scenario["training"] | {"batch_size": batch, "learning_rate": rate}
    scenario = scenario | {"training": training}
    return scenario, to_target(scenario, [2], "validation")  # 10,000 tests of one image are slow.


def written_with(scenario, volts, width_s):
    """Return the first epoch of a brief run, whose cells take the same steps from other pulses."""
    samples = max(100, 5 * scenario["training"]["batch_size"])
    changes = {"training.epochs": 1, "training.epoch_samples": samples, "data.test_limit": 1}
    part = YAML(typ="safe").load(ECRAM)
    for way, sign in (("potentiation", 1), ("depression", -1)):
        part["settings"] |= {f"{way}_voltage": sign * volts, f"{way}_width": width_s}
    result = cosim.run(scenario, changes | {"data.validation": None, "device.part": part})
    return result.epochs[0], result.buildable.ok


def where_analog_wins(options):
    """Each cell is the better digital chip's energy, and then its time, over the analog chip's."""
    rows = {pulse: {} for pulse in product(VOLTS, WIDTHS_S)}
    for batch in BATCHES:
        (scenario, reached), *others = (at_batch(options, name, batch) for name in TRAINING)
        rival_j, rival_s = min(tuple(own) for _, own in others if own is not None)
        usual, _ = written_with(scenario, *next(iter(rows)))
        for (volts, width_s), cells in rows.items():
            epoch, is_buildable = written_with(scenario, volts, width_s)
            energy_j = reached[0] * epoch.energy.total_j / usual.energy.total_j
            time_s = reached[1] * epoch.latency.total_s / usual.latency.total_s
            pulse_j = epoch.energy.pulse_j / (epoch.pulses.potentiation + epoch.pulses.depression)
            cells |= {"Pulse": f"{volts} V, {si(width_s, 's')}", "In a cell": si(pulse_j, "J")}
            leads = f"{rival_j / energy_j:.2g}, {rival_s / time_s:.2g}"
            cells[f"Batches of {batch}"] = leads + ("" if is_buildable else " (not buildable)")
    return list(rows.values())


def print_table(rows):
    lines = [rows[0], ["---", *["--:"] * (len(rows[0]) - 1)], *(row.values() for row in rows)]
    print(*(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model")
    parser.add_argument("tables", nargs="*", help="inference, training, map, or by default all")
    parser.add_argument("--out", type=Path, default=Path("results/verdict"))
    parser.add_argument("--jobs", type=int, default=2, help="worker processes")
    options = parser.parse_args()
    tables = {
        "inference": lambda: [row(options, "inference", name) for name in INFERENCE],
        "training": lambda: [row(options, "training", name) for name in TRAINING],
        "map": lambda: where_analog_wins(options),
    }
    if unknown := set(options.tables) - tables.keys():
        parser.error(f"{min(unknown)} is not one of {', '.join(tables)}")
    for name in options.tables or tables:
        print_table(tables[name]())


if __name__ == "__main__":
    main()
