"""A search for a chip, from the scenario as it is to the one test of the winner."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.util import find_spec
from itertools import product
from statistics import fmean

import numpy as np

from cosim.config.training import DIGITAL, SCHEMES, Training
from cosim.designer.budget import Budgeter
from cosim.designer.choices import CHIP, KNOBS, SENSING, Choices, move_of
from cosim.designer.search import DesignSpace, for_the_chip
from cosim.designer.trials import ACCURACY, ERROR, Bench, Request, Trial
from cosim.errors import InputError, RunError
from cosim.explore.goals import Constraint
from cosim.integers import ceil_div
from cosim.netlist import feasibility
from cosim.netlist.design import Design
from cosim.physics.backends import open_backend
from cosim.physics.random import generator
from cosim.results.design import Test
from cosim.results.quality import telling
from cosim.training.float_model import run_in_floats
from cosim.training.plan import Plan

TEST_SEEDS = 3
_TEST_WORK, _CHECK_WORK, _SPLIT_WORK = 8e9, 8e10, 4e10
"""The multiply-adds of a trial's test, of a finalist's, and of following all layers' errors."""
_MOST_ROUNDS = 6
_SEARCHED_KNOBS, _MOST_PROPOSALS = 7, 30
_RATES = 1, 3, 1 / 3, 10, 0.1
_AIMED_LOSS = 2 / 3
"""The share of the allowed loss that is aimed at. The rest is for other seeds and other samples."""
_LAST_RUNS = 0.25
"""The most of the time that is kept for the finalist's check and the winner's test."""


class Designer:
    def __init__(self, bench: Bench) -> None:
        self.bench, self.brief, self.notes = bench, bench.brief, list(bench.brief.notes)
        self._in_floats: Request | None = None
        """The training in floats that set the target, if one did."""
        self._margin = 1.0
        """The error that would cost all of the allowed loss, over the budget."""
        self._sample_s = 0.0
        """How long the last finalist took for each further sample."""

    def run(self) -> tuple[Trial, Trial, list[str], Test | None]:
        """Return the start, the winner, the ways in which that misses the request, and its test."""
        bench = self.bench
        if self.brief.trains:
            self._aim_at_accuracy()
        else:
            self._aim_at_error(bench.plan)
        (start,) = bench.run([Request("The scenario as it is", Choices())])
        if start.result is None:
            raise RunError(f"the scenario's own run failed: {start.error}")
        least_s = (1 + self._test_waves) * start.wall_s
        longer = 2 if self.brief.trains else self.brief.tested / bench.common["data.test_limit"]
        bench.reserved_s = max(least_s, min(longer * least_s, _LAST_RUNS * bench.seconds))
        bench.stage = "Sizing the circuits"
        bench.run_in_time([Request("The circuits sized to fit", self._sized(Choices()))])
        if self.brief.trains:
            self._choose_scheme()
        else:
            self._choose_sensing()
        budgeter, stalls = Budgeter(bench), 0
        for number in range(1, _MOST_ROUNDS + 1):
            bench.stage = f"Trying steps, round {number}"
            if bench.room < 8 or (stalls := stalls + (not budgeter.improve())) > 1:
                break
        self._search_around(bench.best.request.choices)
        bench.stage = "Checking the best"
        winner, misses = self._finalist()
        bench.stage = "Testing the winner"
        return start, winner, misses, self._test(winner)

    @property
    def _test_waves(self) -> int:
        return ceil_div(TEST_SEEDS + self.brief.trains, self.bench.slots)

    def _aim_at_error(self, plan: Plan) -> None:
        """Accuracy on a few samples is too rough to steer by, and the outputs' error is not."""
        bench, design, data = self.bench, plan.design, plan.data()
        work = design.network.multiply_adds_without(())
        self._checked = min(max(int(_CHECK_WORK / work), 100), len(data.test))
        plan = self.brief.plan(bench.common | {"data.test_limit": self._checked})
        floats = run_in_floats(plan.design, plan.data(), open_backend("cpu"))
        assert floats is not None
        budget, most = (
            error_budget(floats.logits, plan.data().test.labels, share * self.brief.max_loss)
            for share in (_AIMED_LOSS, 1)
        )
        self._margin = most / budget
        bench.limits.append(Constraint.parse(f"output_error <= {budget:.2%}"))
        bench.common["data.test_limit"] = min(max(int(_TEST_WORK / work), 16), 500, self._checked)
        bench.split_samples = int(np.clip(_SPLIT_WORK / work / bench.layers, 4, 256))
        self.notes.append(
            f"Errors of {budget:.1%} in the outputs are expected to cost two thirds of the "
            "accuracy that may be lost, so that is their budget."
        )

    def _aim_at_accuracy(self) -> None:
        bench, training = self.bench, self.bench.plan.design.scenario.training
        if (target := training.target_accuracy) is None:
            bench.stage = "Training in floats"
            requests = [
                Request("In floats", Choices(), self._floats(rate), False) for rate in _RATES[:3]
            ]
            best = max(bench.run(requests), key=lambda trial: trial.scores.get(ACCURACY, 0))
            if best.result is None:
                raise RunError(f"the network cannot be trained in floats: {best.error}")
            self._in_floats, target = best.request, best.scores[ACCURACY] - self.brief.max_loss
            self.notes.append(
                f"In floats, it gets {best.scores[ACCURACY]:.1%} on validation samples."
            )
        target = max(round(target, 4), 1e-4)
        bench.common |= {"training.target_accuracy": target, "training.stop_at_target": True}
        self.notes.append(f"Costs are those of training to an accuracy of {target:.1%}.")

    def _floats(self, factor: float) -> dict[str, object]:
        kept = ("epochs", "epoch_samples", "batch_size", "loss", "schedule", "decay")
        given = self.brief.scenario.get("training", {})
        rate = Training().for_scheme("software").learning_rate * factor
        sections = "netlist", "technology", "hardware", "layers", "mapping", "evaluation", "device"
        training = {f"training.{key}": None for key in given if key not in kept}
        training |= {"training.scheme": "software", "training.learning_rate": round(rate, 4)}  # type: ignore[dict-item]
        return {**dict.fromkeys(filter(self.brief.scenario.get, sections)), **training}

    def _design(self, choices: Choices) -> Design | None:
        with suppress(InputError):
            return self.brief.plan(self.bench.overrides(choices) | self.bench.common).design
        return None

    def _sized(self, choices: Choices) -> Choices:
        """Turn the settings that the checks name, until the chip can be built. Nothing is run."""
        design, seen = self._design(choices), set()
        while design and (problems := _problems(design)) and self.bench.room:
            named = [knob for knob in KNOBS if knob.key.split(".")[1] in " ".join(problems)]
            for steps, knob in product((1, -1, 2, -2, 4, -4, 8), named):
                if (knob, steps) in seen or not (move := move_of(design, knob, steps)):
                    continue
                seen.add((knob, steps))
                why = f"Without this, the chip could not be built: {problems[0]}"
                other = self._design(moved := choices.with_values(move.key, move.values, why))
                if other and len(_problems(other)) < len(problems):
                    choices, design = moved, other
                    break
            else:
                break
        return choices

    def _choose_sensing(self) -> None:
        bench, best = self.bench, self.bench.best.request.choices
        assert bench.plan.design.hardware is not None
        names = {block.kind: block.name for block in bench.plan.design.hardware.blocks.values()}
        requests = []
        for label, parts in SENSING.items():
            choices = best
            for key, part in parts.items() if all(k.split(".")[0] in names for k in parts) else ():
                kind, setting = key.split(".")
                why = f"Of the ways to drive and sense that were run, {label} did best."
                choices = choices.with_values(
                    f"hardware.{names[kind]}.{setting}", {CHIP: part}, why
                )
            if choices is not best:
                requests.append(Request(label.capitalize(), choices))
        bench.stage = "Choosing the sensing"
        bench.run_in_time(requests)
        # Only layers with equal settings share tiles, so any step by layer would undo this too.
        if (mapping := bench.plan.design.scenario.mapping) and mapping.share_tiles:
            why = "Amplifiers that are sized for one layer did better than shared ones."
            start = bench.most_promising.request.choices
            own = start.with_values("mapping.share_tiles", {CHIP: False}, why)
            bench.run_in_time([Request("A tile for each layer", own)])

    def _choose_scheme(self) -> None:
        """Run each scheme at its usual rate, and then search the rates of the best."""
        bench, start = self.bench, self.bench.best.request.choices
        bench.stage, own = "Choosing the scheme", bench.plan.design.scenario.training
        schemes = (
            [own.scheme] if own.scheme not in SCHEMES or own.scheme == DIGITAL else SCHEMES[1:]
        )
        options = {}
        for factor, scheme in product(_RATES, schemes):
            usual = Training(loss=own.loss).for_scheme(scheme).learning_rate
            rate = float(f"{factor * (own.learning_rate if scheme == own.scheme else usual):.2g}")
            options[scheme, factor] = {"training.scheme": scheme, "training.learning_rate": rate}

        def run(tried: Sequence[tuple[str, float]]) -> list[Trial]:
            requests = []
            for key in tried:
                choices = start
                for name, value in options[key].items():
                    why = "Of the schemes and rates that were run, this did best."
                    choices = choices.with_values(name, {CHIP: value}, why)
                requests.append(Request(f"{key[0]}, at {key[1]:.2g} times its rate", choices))
            return bench.run_in_time(requests)

        first = dict(zip(schemes, run([(scheme, 1) for scheme in schemes]), strict=False))
        leaders = sorted(first, key=lambda scheme: bench.rank(first[scheme]))
        # A scheme whose usual rate is far off may yet be the best, so all get a second try.
        tried = [*product(leaders[:3], _RATES[1:3]), *product(leaders[3:], _RATES[3:4])]
        run([*tried, *product(leaders[:3], _RATES[3:])][: max(bench.room // 2, 2)])

    def _search_around(self, choices: Choices) -> None:
        """Give the time that is left to the search of sweeps, on the chief knobs."""
        bench, design = self.bench, self._design(choices)
        if bench.room < 2 or design is None:
            return
        if find_spec("optuna") is None:
            self.notes.append("The time that was left went unused. With Optuna, a search takes it.")
            return
        moves = ([move_of(design, knob, way) for way in (-1, 1)] for knob in KNOBS)
        axes = [[{}, *({m.key: m.values} for m in own if m)] for own in moves if any(own)]
        axes = axes[:_SEARCHED_KNOBS]
        if self.brief.trains:
            rates = (float(f"{design.scenario.training.learning_rate * f:.2g}") for f in (0.5, 2))
            axes.append([{}, *(for_the_chip({"training.learning_rate": rate}) for rate in rates)])  # type: ignore[list-item]
        bench.stage = "Searching"
        DesignSpace(bench, choices, axes, _MOST_PROPOSALS).search()

    def _finalist(self) -> tuple[Trial, list[str]]:
        """The best of many trials was partly lucky, so it must hold on another seed too."""
        bench = self.bench
        finalists = list(self._finalists())
        if self._misses(finalists[0], math.inf):
            return finalists[0], [reason for reason, _ in bench.misses(finalists[0])]
        again: dict[str, object] = {"seed": bench.plan.design.scenario.seed + 1}
        again |= {} if self.brief.trains else {"data.test_limit": self._checked}
        at_once, first_misses = bench.slots, None
        for start in range(0, len(finalists), at_once):
            some = finalists[start : start + at_once]
            checks = bench.run([Request("Again", own.request.choices, again) for own in some])
            for trial, check in zip(some, checks, strict=True):
                if (
                    more := not self.brief.trains
                    and self._checked - bench.common["data.test_limit"]
                ):
                    self._sample_s = (check.wall_s - trial.wall_s) / more
                if not (misses := self._misses_again(check)):
                    return trial, []
                first_misses = first_misses or misses
        return finalists[0], [f"On another seed: {reason}" for reason in first_misses or ()]

    def _finalists(self) -> Iterator[Trial]:
        """Yield the best, and then up to three that each have more accuracy to spare."""
        bench = self.bench
        last, *others = sorted(bench.trials.values(), key=bench.rank)
        yield last
        count = 0
        for trial in others:
            is_safer = self.brief.trains or trial.scores[ERROR] < 0.96 * last.scores[ERROR]
            if is_safer and not bench.misses(trial) and (count := count + 1) <= 3:
                yield (last := trial)

    def _misses(self, trial: Trial, margin: float) -> list[str]:
        """Return why a trial fails the request, if its error may be so many times the budget."""
        bench, scores = self.bench, trial.scores
        if ERROR not in scores or self.brief.trains:
            return [reason for reason, _ in bench.misses(trial)]
        eased = {**scores, ERROR: scores[ERROR] / margin}
        broken = (own.miss(scores) for own in bench.limits if not own.holds(eased))
        return [*trial.problems, *broken]

    def _misses_again(self, check: Trial) -> list[str]:
        """The error only stands in for accuracy, and gives way where that is clearly kept."""
        if self.brief.trains or not (floats := check.result and check.result.float_model):
            return self._misses(check, 1.0)
        lost, most = (floats.accuracy or 0) - check.scores[ACCURACY], self.brief.max_loss + 1e-9
        is_clear = lost + (floats.standard_error or 0) <= most
        misses = self._misses(check, math.inf if is_clear else self._margin)
        too_much = f"It loses {100 * lost:.1f} points on {floats.samples:,} samples."
        return misses + [too_much] * (lost > most)

    def _test(self, winner: Trial) -> Test | None:
        bench, data = self.bench, self.brief.scenario["data"]
        own = {key: data.get(key.removeprefix("data.")) for key in self.brief.held_out}
        if self._sample_s > 0:
            fits = int((0.9 * bench.left_s / self._test_waves - winner.wall_s) / self._sample_s)
            if (count := max(fits // 1000 * 1000, self._checked)) < self.brief.tested:
                own["data.test_limit"] = count
                self.notes.append(f"There was time to test only the first {count:,} samples.")
        seeds = [bench.plan.design.scenario.seed + 2 + number for number in range(TEST_SEEDS)]
        requests = [Request("Test", winner.request.choices, own | {"seed": n}) for n in seeds]
        if reference := self._in_floats:
            aimless = dict.fromkeys(("training.target_accuracy", "training.stop_at_target"))
            changed = {**reference.overrides, **own, **aimless, "seed": seeds[0]}
            requests.append(Request("Test in floats", Choices(), changed, False))
        trials = bench.run(requests)
        if failed := next((trial for trial in trials if trial.result is None), None):
            self.notes.append(f"The winner's test failed: {failed.error}")
            return None
        result, runs = trials[0].result, [trial.scores for trial in trials[:TEST_SEEDS]]
        assert result is not None
        floats = None if self.brief.trains else result.float_model
        in_floats = trials[-1].scores[ACCURACY] if reference else floats and floats.accuracy
        return Test(
            seeds=tuple(seeds),
            samples=floats and floats.samples,
            accuracies=tuple(run[ACCURACY] for run in runs),
            float_accuracy=in_floats,
            scores={k: fmean(run[k] for run in runs) for k in runs[0] if all(k in r for r in runs)},
            uncosted=result.uncosted,
        )


def _problems(design: Design) -> tuple[str, ...]:
    assert design.hardware is not None and design.scenario.technology is not None
    return feasibility.problems(design.hardware, design.scenario.technology)


def error_budget(logits: np.ndarray, labels: np.ndarray, max_loss: float) -> float:
    """Return the greatest normal error of the outputs at which so much accuracy is lost.

    The loss is counted by the labels, and by the model's own probabilities. The greater stands,
    since the model may have been trained on these samples.
    """
    outputs, samples = telling(logits, "cross-entropy"), np.arange(len(labels))
    chances = np.exp(outputs - outputs.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    repeats = max(int(2e6 / outputs.size), 1)
    noise = generator(0, "error budget").standard_normal((repeats, *outputs.shape))
    noise -= noise.mean(axis=2, keepdims=True)
    noise *= outputs.std() / noise.std()
    right, low, high = np.mean(outputs.argmax(axis=1) == labels), 1e-3, 1.0
    for _ in range(12):
        guesses = (outputs + (error := (low * high) ** 0.5) * noise).argmax(axis=2)
        expected = np.mean(chances.max(axis=1) - chances[samples, guesses])
        lost = max(right - np.mean(guesses == labels), expected)
        low, high = (error, high) if lost <= max_loss else (low, error)
    return float(low)
