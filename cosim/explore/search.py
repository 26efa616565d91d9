"""Multi-objective search under constraints, with Optuna's tree-structured Parzen estimator."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice, product
from typing import Any, Protocol

from cosim.config.document import Document
from cosim.errors import InputError, install_advice
from cosim.explore.definition import MAX_POINTS, Axis, Sweep
from cosim.explore.points import OnChecked, SweptDesign, describe, suspects
from cosim.explore.ranking import competes, is_scored, summarise_design
from cosim.explore.runner import Runner

_PARTNERS_TRIED = 32
"""How many designs a value is tried in, before it is refused as one that fits none."""
_REPEATS = 20
"""How many proposals a trial may take to be a new design, before the search gives up."""


class Planner(Protocol):
    """What turns a value on each axis of a sweep into a design, as a `SweepPlanner` does."""

    sweep: Sweep

    def settings(self, values: Iterable[Document]) -> dict[str, Any]: ...

    def candidate(self, values: Sequence[Document]) -> SweptDesign: ...


class Searcher:
    """Trials are proposed in rounds of a fixed size, and their results are told in order.

    The search is thus the same for any number of workers, and when run again finds its points.
    """

    def __init__(
        self,
        planner: Planner,
        on_checked: OnChecked = lambda done, total: None,
        is_checked: bool = True,
    ) -> None:
        try:
            import optuna

            optuna.Trial.set_constraint  # noqa: B018 (it came with Optuna 5)
        except (ImportError, AttributeError):
            message = f"needs Optuna 5. {install_advice('search', '--upgrade optuna')}"
            raise InputError(planner.sweep.document.problem(("search",), message)) from None
        self._optuna = optuna
        self.planner = planner
        self._designs: dict[str, SweptDesign] = {}
        if is_checked:
            self._check(on_checked)

    @property
    def sweep(self) -> Sweep:
        return self.planner.sweep

    def _check(self, on_checked: OnChecked) -> None:
        """Check that each listed value, and each end of a range, fits some design."""
        likeliest = [(axis, n) for axis, ends in enumerate(suspects(self.sweep)) for n in ends]
        every = [(a, n) for a, axis in enumerate(self.sweep.axes) for n in range(len(axis.values))]
        for done, (axis, position) in enumerate(dict.fromkeys([*likeliest, *every]), 1):
            if problem := self._misfit(axis, position):
                raise InputError(*problem.split("\n"))
            on_checked(done, len(every))

    def _misfit(self, axis: int, position: int) -> str | None:
        """Return what is wrong with a value that fits no design."""
        choices = [other.values for other in self.sweep.axes]
        choices[axis] = (choices[axis][position],)
        last = [values[-1] for values in choices]
        problems = []
        for values in chain(islice(product(*choices), _PARTNERS_TRIED), [last]):
            if (problem := self._design(values).problem) is None:
                return None
            problems.append(problem)
        return problems[0]

    def _design(self, values: Sequence[Document]) -> SweptDesign:
        settings = self.planner.settings(values)
        if (label := describe(settings)) not in self._designs:
            try:
                self._designs[label] = self.planner.candidate(values)
            except InputError as error:
                self._designs[label] = SweptDesign(settings, (), problem=str(error))
        return self._designs[label]

    def run(
        self,
        runner: Runner,
        allowed: Callable[[int], int] = lambda done: MAX_POINTS,
        first: Sequence[int] = (),
    ) -> list[SweptDesign]:
        """Return the designs that were tried, each once.

        Args:
            allowed: Gives how many more designs may be tried, after so many.
            first: The position on each axis of a design to begin with, if all axes are lists.
        """
        search = self.sweep.file.search
        assert search is not None
        study = self._study(search.seed, search.trials)
        tried: dict[int, SweptDesign] = {}
        if first:
            study.enqueue_trial({str(axis): position for axis, position in enumerate(first)})
        while (room := min(search.at_once, search.trials - len(tried), allowed(len(tried)))) > 0:
            trials: list[tuple[Any, SweptDesign]] = []
            before = len(tried)
            while len(tried) - before < room and len(trials) < room * _REPEATS:
                trial = study.ask()
                values = [_suggest(trial, n, axis) for n, axis in enumerate(self.sweep.axes)]
                candidate = self._design(values)
                trials.append((trial, candidate))
                tried[id(candidate)] = candidate
            runner.run(point for _, candidate in trials for point in candidate.points)
            for trial, candidate in trials:
                self._tell(study, trial, candidate, runner)
            if len(tried) == before:
                break
        return list(tried.values())

    def _study(self, seed: int, trials: int) -> Any:
        optuna = self._optuna
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        startup = min(max(trials // 3, 1), 10)
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=startup)
        directions = [f"{direction}imize" for direction in self.sweep.objectives.values()]
        return optuna.create_study(sampler=sampler, directions=directions)

    def _tell(self, study: Any, trial: Any, candidate: SweptDesign, runner: Runner) -> None:
        """Report a trial.

        A design without figures is the least feasible, so similar ones are avoided.
        """
        sweep = self.sweep
        ranked = summarise_design(sweep, candidate, runner.statuses)
        if ranked.is_whole and is_scored(sweep, ranked.means) and competes(sweep, candidate):
            values = [ranked.means[column] for column in sweep.objectives]
            violation = sum(constraint.violation(ranked.means) for constraint in sweep.constraints)
        else:
            values, violation = [0.0] * len(sweep.objectives), float("inf")
        trial.set_constraint("violation", violation)
        study.tell(trial, values)


def _suggest(trial: Any, position: int, axis: Axis) -> Document:
    name, span = str(position), axis.span
    if span is None:
        return axis.values[int(trial.suggest_categorical(name, range(len(axis.values))))]
    low, high = (end.data for end in axis.values)
    if isinstance(low, int) and isinstance(high, int):
        value = trial.suggest_int(name, low, high, log=span.log)
    else:
        rounded = float(f"{trial.suggest_float(name, span.low, span.high, log=span.log):.3g}")
        value = min(max(rounded, span.low), span.high)
    return Document.of(value, axis.values[0].place())
