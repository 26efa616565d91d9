"""How `test_every_setting` tries the blocks of the update path."""

from itertools import pairwise


def _netlist(**parts):
    names = ["update", "gradient_unit", *parts, "update"]
    wires = [f"{a}.out -> {b}.in" for a, b in pairwise(names)]
    wires[0], wires[-1] = "update.in -> gradient_unit.in", f"{names[-2]}.out -> update.out"
    parts = {"gradient_unit": "fp16-mac", **parts}
    instances = {name: {"part": part} for name, part in parts.items()}
    path = {"instances": instances, "connections": wires}
    return {"netlist": {"extends": "baseline", "update": path}}


PRESENT = {
    "diffusive_momentum": _netlist(diffusive_momentum="volatile-pair", rounding_unit="lfsr"),
    "selector_rounding": _netlist(selector_rounding="threshold-switch"),
}
NEEDS = {
    "diffusive_momentum.time_constant_spread": {
        "hardware.diffusive_momentum.time_constant": "100 us",
        "training.learning_rate": 20,
    },
}
OTHER = {
    "diffusive_momentum.time_constant_spread": 2,
    "diffusive_momentum.full_scale": 0.001,
    "diffusive_momentum.lanes": 4,
    "selector_rounding.threshold_voltage": 0.25,
    "rounding_unit.draws": "lfsr",
}
