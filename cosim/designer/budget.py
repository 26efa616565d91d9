"""Spends the outputs' error where it saves most, layer by layer.

One run takes a step of one setting in every layer. It gives each layer's change in cost, and each
layer's change in the outputs' squared error. At a price for that error, each layer then takes the
steps that pay. The price is the least at which the error stays within its budget.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from cosim.designer.choices import CHIP, KNOBS, Choices, Knob, Move, move_of
from cosim.designer.trials import ERROR, Bench, Request, Trial
from cosim.results.model import Result

_PRICES = 0.0, *np.geomspace(1e-3, 1e3, 100)
"""The shares of the cost that are worth paying, to save the whole budget of squared error."""
_AIMS = 0.95, 0.75
"""The shares of the budget that are aimed at, since the steps' effects do not quite add up."""
_LEAST_GAIN = 0.01
"""A layer takes a step only if that saves this share of a mean layer's cost."""
_NEARLY = -0.03
"""A step that loses less than this in some layer is tried again in the next round."""

Changes = dict[str, float]
"""A change in each measure: of the squared error as a share of its budget, of others as a share."""


@dataclass(frozen=True)
class Effect:
    """What a move did, in each layer or else on the whole chip."""

    move: Move
    by_layer: Mapping[str, Changes]

    @property
    def whole(self) -> Changes:
        changes = self.by_layer.values()
        return {name: sum(own[name] for own in changes) for name in next(iter(changes))}


class Budgeter:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._centre = bench, bench.most_promising
        self._steps = {(knob, way): way for knob in KNOBS for way in (-1, 1)}
        """The moves that are still worth a run, each with its number of steps."""

    def improve(self) -> bool:
        """Try one round of steps. Return whether the next round starts from another design.

        It starts from this round's best design or, if no step helped, from the best of all.
        """
        bench, centre, known = self._bench, self._centre, len(self._bench.trials)
        effects = list(self._effects(centre))
        requests, price = {}, 0.0
        for aim in _AIMS[: 1 if bench.brief.trains else None]:
            for by_layer in (False, True):
                taken, price = self._allocate(centre, effects, aim, by_layer)
                choices = _combined(centre.request.choices, taken, bench.brief.costs)
                requests[repr(choices.values)] = Request("The steps that pay, together", choices)
        bench.run(requests.values())
        self._prune(effects, price)
        found = min([centre, *[*bench.trials.values()][known:]], key=bench.rank)
        self._centre = bench.best if found is centre else found
        return self._centre is not centre

    def _effects(self, centre: Trial) -> Iterator[Effect]:
        """Most steps are tried on cells that are set with no pulses, as that is twice as fast."""
        bench, choices = self._bench, centre.request.choices
        design = bench.brief.plan(bench.overrides(choices) | bench.common).design
        quick = {
            "network.programming": "exact",
            "network.tolerance": None,
            "network.max_rounds": None,
        }
        if getattr(design.scenario.network, "programming", None) != "verify" or bench.brief.trains:
            quick = {}
        steps = self._steps.items()
        moves = [move for (knob, _), count in steps if (move := move_of(design, knob, count))]
        requests = [Request("The best so far", choices, quick)]
        for move in moves:
            moved = choices.with_values(move.key, move.values, f"A run with {move} was the best.")
            requests.append(Request(str(move), moved, {} if move.knob.writes else quick))
        trials = bench.run_in_time(requests, spare=2 * len(_AIMS))
        tried = list(zip(moves, trials[1:], strict=False))
        alike = [*trials[:1], *(trial for move, trial in tried if move.knob.only_costs)]
        usual, chance = _repeated([_parts(own.result, ERROR) for own in alike if own.result])
        for move, trial in tried:
            base = centre if move.knob.writes else trials[0]
            is_sound = trial.result and base.result and len(trial.problems) <= len(base.problems)
            if not (is_sound and (by_layer := self._costs(move, base, trial))):
                del self._steps[move.knob, int(np.sign(move.steps))]
                continue
            if ERROR in base.scores:
                before = _parts(base.result, ERROR) if quick and move.knob.writes else usual
                after = before if move.knob.only_costs else _parts(trial.result, ERROR)
                for layer, changes in by_layer.items():
                    own = [
                        _beyond(chance, before[n], after[n]) for n in after if layer in (n, CHIP)
                    ]
                    changes[ERROR] = sum(own) / self._budget
            yield Effect(move, by_layer)

    def _costs(self, move: Move, base: Trial, trial: Trial) -> dict[str, Changes] | None:
        bench = self._bench
        measures = {*bench.brief.costs, *(limit.column for limit in bench.limits)} - {ERROR}
        if not all(base.scores.get(name) and name in trial.scores for name in measures):
            return None
        by_layer: dict[str, Changes] = {layer: {} for layer in move.values}
        for name in sorted(measures):
            before, after = (_parts(own.result, name) for own in (base, trial))
            own = {layer: after[layer] - before[layer] for layer in by_layer if layer in before}
            # What the layers' figures leave out, such as shared blocks, is divided among them.
            rest = (trial.scores[name] - base.scores[name] - sum(own.values())) / len(by_layer)
            for layer, changes in by_layer.items():
                changes[name] = (own.get(layer, 0.0) + rest) / base.scores[name]
        return by_layer

    @property
    def _budget(self) -> float:
        return min(limit.bound for limit in self._bench.limits if limit.column == ERROR) ** 2

    def _allocate(
        self, centre: Trial, effects: Sequence[Effect], aim: float, by_layer: bool
    ) -> tuple[list[tuple[Effect, list[str]]], float]:
        """Return the steps to take, and the price of error. A broken limit gets a price too."""
        bench, weights = self._bench, self._bench.weights()
        others = [own for own in bench.brief.constraints if own.column in centre.scores]
        room = aim - centre.scores[ERROR] ** 2 / self._budget if ERROR in centre.scores else 0
        for _ in range(8):
            for price in _PRICES:
                taken = _paying(effects, weights | {ERROR: price}, by_layer, bench.layers)
                if _total(taken, ERROR) <= room or bench.brief.trains:
                    break
            expected = {
                own.column: centre.scores[own.column] * (1 + _total(taken, own.column))
                for own in others
            }
            if not (broken := [own for own in others if not own.holds(expected)]):
                break
            for own in broken:
                size = 2 * abs(weights.get(own.column, 0)) + 0.1
                weights[own.column] = size if own.relation.startswith("<") else -size
        self._prices = weights | {ERROR: price}
        return taken, price

    def _prune(self, effects: Sequence[Effect], price: float) -> None:
        """Drop the moves that paid nowhere, and lengthen those that paid well everywhere."""
        paid: set[Knob] = set()
        for effect in effects:
            move, count = effect.move, len(effect.by_layer)
            gains = [-count * _cost(own, self._prices) for own in effect.by_layer.values()]
            key = move.knob, int(np.sign(move.steps))
            if max(gains) > _LEAST_GAIN:
                paid.add(move.knob)
                self._steps[key] = key[1] * (2 if min(gains) > 0.3 else 1)
            elif max(gains) < _NEARLY or min(gains) > -_LEAST_GAIN:
                del self._steps[key]
        self._steps = dict(sorted(self._steps.items(), key=lambda item: item[0][0] not in paid))


def _parts(result: Result | None, measure: str) -> Mapping[str, float]:
    assert result is not None
    each, floats = result.inference, result.float_model
    parts = {
        "inference.energy_j": each.energy_by_layer,
        "inference.latency_s": each.latency_by_layer,
        "area.total_m2": result.area.by_layer,
        ERROR: {layer: error**2 for layer, error in floats.error_by_layer.items()}
        if floats
        else {},
    }
    return parts.get(measure, {})


def _repeated(runs: Sequence[Mapping[str, float]]) -> tuple[dict[str, float], float]:
    """Return each layer's mean squared error in runs of one design, and its relative spread.

    They differ where cells have slow noise, since that is drawn anew for each time.
    """
    means = {layer: fmean(run[layer] for run in runs) for layer in (runs[0] if runs else ())}
    squares = sum((run[n] - mean) ** 2 / mean for run in runs for n, mean in means.items() if mean)
    return means, math.sqrt(squares / (sum(means.values()) * (len(runs) - 1) or 1))


def _beyond(chance: float, before: float, after: float) -> float:
    """Return a change in squared error. A gain counts only as far as it is more than chance."""
    return after - before if after > before else min(after - before + 2 * chance * before, 0.0)


def _cost(changes: Changes, prices: Mapping[str, float]) -> float:
    return sum(prices.get(name, 0.0) * change for name, change in changes.items())


def _paying(
    effects: Sequence[Effect], prices: Mapping[str, float], by_layer: bool, layers: int
) -> list[tuple[Effect, list[str]]]:
    """Return each effect with the layers in which it is the best step of its knob, and pays."""
    best: dict[tuple[Knob, str], tuple[float, int]] = {}
    for number, effect in enumerate(effects):
        for layer, changes in effect.by_layer.items() if by_layer else [(CHIP, effect.whole)]:
            least = -_LEAST_GAIN / (1 if layer == CHIP else layers), -1
            key = effect.move.knob, layer
            best[key] = min(best.get(key, least), (_cost(changes, prices), number))
    taken = []
    for number, effect in enumerate(effects):
        knob = effect.move.knob
        own = [n for n in effect.by_layer if best[knob, n if by_layer else CHIP][1] == number]
        taken += [(effect, own)] if own else []
    return taken


def _total(taken: Sequence[tuple[Effect, list[str]]], measure: str) -> float:
    return math.fsum(own.by_layer[n].get(measure, 0.0) for own, layers in taken for n in layers)


def _combined(
    choices: Choices, taken: Sequence[tuple[Effect, list[str]]], costs: Sequence[str]
) -> Choices:
    """Where layers go both ways, the reason is that of the most.

    If most layers take a step, the others state their values too. The usual one can then be
    written once, for the whole chip.
    """
    for effect, layers in sorted(taken, key=lambda item: len(item[1])):
        move, stated = effect.move, choices.values.get(effect.move.key, {})
        values = {layer: move.values[layer] for layer in layers}
        if 2 * len(stated | values) > len(move.before) and CHIP not in stated:
            values = move.before | stated | values
        choices = choices.with_values(move.key, values, _reason(effect, layers, costs))
    return choices


def _reason(effect: Effect, layers: list[str], costs: Sequence[str]) -> str:
    names = dict(zip(costs, ("energy", "time", "area"), strict=True))
    totals = {measure: _total([(effect, layers)], measure) for measure in (*costs, ERROR)}
    changes = [f"{names[own]} by {totals[own]:+.0%}" for own in costs if abs(totals[own]) >= 0.005]
    said = f"changed the chip's {', '.join(changes)}" if changes else "hardly changed its costs"
    if abs(error := totals[ERROR]) >= 0.005:
        said += f", and {'spent' if error > 0 else 'saved'} {abs(error):.0%} of the error's budget"
    where = "" if layers == [CHIP] else f", in {len(layers)} layer{'s' * (len(layers) > 1)},"
    return f"Its last step {'up' if effect.move.steps > 0 else 'down'}{where} {said}."
