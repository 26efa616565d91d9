"""However a file is spoiled, the answer is a design or an `InputError`."""

import copy
import json
import math
import random

import pytest

from cosim import CosimError, InputError
from cosim.cli.library import TEMPLATE
from cosim.config.library import ROOT
from cosim.config.yaml_reader import read_yaml
from cosim.report.terminal import mapping
from cosim.training.experiment import Experiment
from cosim.training.plan import make_plan

ODD_VALUES = [
    *(None, True, 0, -1, 1, 2, 0.5, 1e-30, 1e30, 1e308, 10**25),
    *("", " ", "x", "nan", "1e999", "0%", "1 ps", "3 V", "1e9 s", "ideal", "tile", "~x", "a\0b"),
    *([], [1], [[]], [None], {}, {"x": 1}, {"value": None}, {"kind": 1}, {"extends": {}}),
]
ODD_BYTES = [bytes([byte]) for byte in b":-,{}[]#&*!|>'\"%@`?\t\n \0\xff\xb5"]
ODD_BYTES += [b"<<: ", b"---\n", b"&a ", b"*a", b"!!set ", b"%YAML 1.3\n", b"\xef\xbb\xbf"]


def spoil_bytes(draw, path):
    raw = path.read_bytes()
    lines, at = raw.splitlines(keepends=True), draw.randrange(len(raw))
    line = draw.randrange(len(lines))
    return draw.choice(
        [
            raw[:at],
            raw[:at] + raw[at + draw.randint(1, 9) :],
            raw[:at] + draw.choice(ODD_BYTES) + raw[at:],
            b"".join([*lines[:line], draw.choice(ODD_BYTES), *lines[line:]]),
            b"".join([*lines[:line], draw.choice(lines), *lines[line:]]),
            b"".join([*lines[:line], *lines[line + 1 :]]),
        ]
    )


def spoil_values(draw, path):
    data = copy.deepcopy(read_yaml(path).data)

    def slots(value):
        if isinstance(value, dict | list):
            for key in list(value) if isinstance(value, dict) else range(len(value)):
                if key not in ("source", "assumption", "description"):
                    yield value, key
                    yield from slots(value[key])

    holder, key = draw.choice(list(slots(data)))
    holder[key] = draw.choice(ODD_VALUES)
    return json.dumps(data).encode()


def subject(draw, small, folder):
    """A sound file, and the scenario that reads it once it has been saved as `spoiled.yaml`."""
    spoiled, kind = (
        folder / "spoiled.yaml",
        draw.choice(["scenario", "resolved", "netlist", "part"]),
    )
    if kind == "scenario":
        return TEMPLATE, spoiled
    if kind == "resolved":
        resolved = make_plan(small).design.scenario.model_dump(mode="json")
        (folder / "resolved.json").write_text(json.dumps(resolved))
        return folder / "resolved.json", spoiled
    if kind == "netlist":
        sound = draw.choice(sorted((ROOT / "netlists").glob("*.yaml")))
        return sound, {**small, "netlist": spoiled}
    name = draw.choice([*make_plan(small).design.hardware.instances, *["device"] * 4])
    sound = draw.choice(sorted((ROOT / "components" / name).glob("*.yaml")))
    if name == "device":
        return sound, {**small, "device": {"part": spoiled}}
    return sound, {**small, "hardware": {**small["hardware"], name: {"part": spoiled}}}


def try_mutants(small, folder, seed, count, train):
    draw, refused = random.Random(seed), 0
    for _ in range(count):
        sound, source = subject(draw, small, folder)
        (folder / "spoiled.yaml").write_bytes(draw.choice([spoil_bytes, spoil_values])(draw, sound))
        try:
            plan = make_plan(source)
            list(mapping(plan.design))
        except InputError as error:
            assert all(": " in problem for problem in error.problems)
            refused += 1
            continue
        if train:
            try_training(source)
    assert 0 < refused < count


def try_training(source):
    try:
        plan = make_plan(
            source, {"data.train_limit": 4, "data.test_limit": 2, "training.epochs": 1}
        )
        result = Experiment(plan.design, plan.data()).run()
    except CosimError:
        return
    assert 0 <= result.energy.total_j < math.inf and 0 <= result.latency.total_s < math.inf


def test_spoiled_files_are_read_or_refused(small, tmp_path):
    try_mutants(small, tmp_path, 0, 30, train=False)


@pytest.mark.validation
@pytest.mark.parametrize("seed", range(1, 21))
def test_spoiled_files_are_run_or_refused(small, tmp_path, seed):
    try_mutants(small, tmp_path, seed, 50, train=True)
