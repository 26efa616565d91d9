"""Compares `cosim design` with a plain search of the same time, for docs/models/search.md.

    python benchmarks/design.py SCENARIO [--minutes 14] [--out results/design] [--only plain]

The plain search is that of sweeps. It tries the same settings and ways to sense, each for the whole
chip, and is judged by the same budget of error on the same samples. It has all the time that the
designer spends on its search, and makes no check or test.
"""

import argparse
from contextlib import closing
from pathlib import Path

import cosim
from cosim.config.quantities import si
from cosim.designer import stages
from cosim.designer.brief import Brief
from cosim.designer.choices import CHIP, KNOBS, SENSING, Choices, move_of
from cosim.designer.search import DesignSpace, for_the_chip
from cosim.designer.trials import Bench
from cosim.explore.workers import LocalWorkers

SEARCHED = 8
"""It takes so many of the settings, which are listed with those that matter most first."""


def axes(design):
    ways = ({f"hardware.{key}": part for key, part in own.items()} for own in SENSING.values())
    yield [{}, *map(for_the_chip, ways)]
    for knob in [knob for knob in KNOBS if "stages" not in knob.key][:SEARCHED]:
        moves = filter(None, (move_of(design, knob, steps) for steps in (-3, -2, -1, 1)))
        yield [{}, *({move.key: {CHIP: [*move.values.values()][-1]}} for move in moves)]


def plain(scenario, minutes, folder):
    brief = Brief.read(scenario, None, "energy", 1.0, (), ())
    seconds = 60 * minutes * (1 - stages._LAST_RUNS)
    with closing(LocalWorkers()) as workers:
        bench = Bench(brief, folder, workers, seconds, lambda _: None)
        stages.Designer(bench)._aim_at_error(bench.plan)
        bench.split_samples = 0
        DesignSpace(bench, Choices(), [*axes(bench.plan.design)], 1000).search()
    return bench.best.scores, len(bench.runner.statuses), not bench.misses(bench.best)


def designed(scenario, minutes, folder):
    found = cosim.design(scenario, minutes=minutes, out=folder)
    return found.winner.scores, found.runs, found.is_met


def main():
    sides = {"design": designed, "plain": plain}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario")
    parser.add_argument("--minutes", type=float, default=14)
    parser.add_argument("--out", type=Path, default=Path("results/design"))
    parser.add_argument("--only", choices=sides)
    options = parser.parse_args()
    for name in [options.only] if options.only else sides:
        scores, runs, is_met = sides[name](options.scenario, options.minutes, options.out / name)
        costs = si(scores["inference.energy_j"], "J"), si(scores["area.total_m2"], "m2")
        error = f"an error of {scores['float_model.error']:.1%}{'' if is_met else ', too much'}"
        print(f"{name}: {', '.join(costs)}, {error}, in {runs} runs", flush=True)


if __name__ == "__main__":
    main()
