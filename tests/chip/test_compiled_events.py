"""The compiled events give what SimPy's give, to the picosecond and to the event."""

import math
import random

import pytest

import cosim
from cosim.chip import machine, tasks
from cosim.chip.compiled import run as compiled
from cosim.kernel.simulation import DeadlockError
from cosim.results.files import flatten
from tests.chip.mesh.networks import CNN
from tests.helpers import experiment


def both_ways(monkeypatch, overrides):
    """Return each way's figures, and whether each graph that was offered was also taken."""
    found, taken, run = [], [], compiled.run
    monkeypatch.setattr(compiled, "run", lambda *run_of: taken.append(run(*run_of)) or taken[-1])
    for least in (math.inf, 0):
        monkeypatch.setattr(machine, "WORTH_COMPILING", least)
        own = experiment(CNN, overrides)
        figures = dict(flatten(own.run().model_dump(exclude={"host"})))
        for name in ("training", "inference"):
            simulation = getattr(own.engine, name)[0].simulation
            figures[name] = simulation.clock.events, simulation.ledger.accounts
        found.append(figures)
    return *found, [ends is not None for ends in taken]


def random_chip(draw):
    epochs, netlist = draw.choice([0, 0, 1]), draw.choice(["mesh", "mesh", "mesh", "buildable"])
    chip = {
        "netlist": {"extends": netlist, "channel_depth": draw.choice([1, 2, 4])},
        "training.epochs": epochs,
        "training.batch_size": draw.randint(1, 4),
        "data.train_limit": 4,
        "mapping.pipeline": netlist != "mesh" or draw.random() < 0.8,
        "simulation.burst": draw.choice(["batch", "batch", 3]),
        "hardware.tile.rows": draw.choice([16, 32, 64]),
    }
    if netlist == "mesh":
        chip["mapping.cluster"] = draw.choice([1, 2, 4])
        chip["hardware.mesh.link_bits"] = draw.choice([8, 64, 512])
        chip["hardware.mesh.queue_packets"] = draw.choice([1, 2, 3])
    if epochs:
        chip["hardware.controller.overlap_update"] = draw.random() < 0.5
    elif (extra := draw.randrange(4)) == 0:
        chip["mapping.stream"] = True
    elif extra == 1:
        chip["mapping.tiles"] = 40
    elif extra == 2 and netlist == "mesh":
        chip["hardware.activation_buffer.capacity"] = "900 B"
    return chip


@pytest.mark.parametrize("seed", [*range(8), 20])
def test_a_random_chip_gives_the_same_figures(monkeypatch, seed):
    plain, fast, taken = both_ways(monkeypatch, random_chip(random.Random(seed)))
    assert taken and all(taken)
    assert fast == plain


def test_times_beyond_64_bits_are_left_to_simpy(monkeypatch):
    plain, fast, taken = both_ways(monkeypatch, {"hardware.mesh.cycle_time": "1000 s"})
    assert taken and not all(taken)
    assert fast == plain


def test_a_deadlock_is_still_explained(monkeypatch):
    monkeypatch.setattr(machine, "WORTH_COMPILING", 0)
    monkeypatch.setattr(tasks, "leads", lambda steps: [[-9] * len(own.needs) for own in steps])
    with pytest.raises(DeadlockError):
        cosim.run(CNN, {"mapping": {"pipeline": True, "stream": True}})
