"""Defines the runs behind the paper's figures, and keeps their results between calls."""

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from cosim.api import run_in_folder
from cosim.config.scenario import read_scenario
from cosim.errors import CosimError, InputError, RunError
from cosim.explore.inputs import Inputs, code_digest
from cosim.explore.workers import BatchOutcome, Failure, LocalWorkers
from cosim.physics.device import Floats
from cosim.report.style import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY
from cosim.results.files import CHECKPOINT, load_result, write_whole
from cosim.results.folder import RUN_FILES, claim_stored_run, hold_folder
from cosim.results.model import Result
from cosim.results.ownership import FileType, claim
from cosim.training.experiment import Experiment, Observer
from cosim.training.plan import Plan, make_plan

Monitor = Callable[[str], AbstractContextManager[Sequence[Observer]]]
"""A context that is entered with a run's description while it trains, and gives its observers."""

WATCHED_CELLS = 256

_WATCHED = FileType("record of weights", rb"(?s)\APK.{28}format\.npy|\A(PK)?\Z")
_QUICK_EPOCHS = 2
_QUICK_NARROWING = 4
_WIDTHS = {"dense": "units", "conv": "filters"}

_CONVERGED_EPOCHS = 8
_FAST = {"training.learning_rate": 1280}


@dataclass(frozen=True)
class Run:
    """A shipped scenario, with some settings changed."""

    scenario: str
    changes: Mapping[str, Any] = field(default_factory=dict)

    def but(self, changes: Mapping[str, Any]) -> Self:
        return replace(self, changes={**self.changes, **changes})

    def __str__(self) -> str:
        return " ".join([self.scenario, *(f"{key}={to}" for key, to in self.changes.items())])


@dataclass(frozen=True)
class WeightHistory:
    """The weights during and after one run."""

    paths: Floats
    """Some weights spread over the last layer, after each step, of shape (steps + 1, cells)."""
    final: Floats
    """Every weight, after training."""


@dataclass(frozen=True)
class RunStore:
    """Trains each run once, and keeps it in a folder named after its settings and cosim's code."""

    folder: Path
    quick: bool = False
    monitor: Monitor = field(default=lambda _: nullcontext(()))
    jobs: int = 1
    """How many runs may train at once, each in a process of its own."""

    def result(self, run: Run) -> Result:
        plan = self.plan(run)
        folder = self._folder(plan)
        if stored := _stored(folder):
            return stored
        stale = [name for name in RUN_FILES if name != CHECKPOINT]
        claim_stored_run(folder, stale)
        for name in stale:
            (folder / name).unlink(missing_ok=True)
        with self.monitor(str(run)) as observers:
            result = run_in_folder(plan.design, plan.data(), folder, False, True, observers)
        (folder / CHECKPOINT).unlink(missing_ok=True)
        return result

    def results(self, runs: Iterable[Run]) -> list[Result]:
        runs = list(runs)
        if self.jobs > 1:
            by_folder = {self._folder(self.plan(run)): run for run in runs}
            self._train_at_once([run for folder, run in by_folder.items() if not _stored(folder)])
        return [self.result(run) for run in runs]

    def seeds(self, runs: Iterable[tuple[Run, int]]) -> list[list[Result]]:
        """Return each run's results for so many seeds, from 0. The quick form has one seed."""
        groups = [
            [run.but({"seed": seed}) for seed in range(1 if self.quick else count)]
            for run, count in runs
        ]
        results = iter(self.results(chain(*groups)))
        return [[next(results) for _ in group] for group in groups]

    def _train_at_once(self, runs: Sequence[Run]) -> None:
        if len(runs) < 2:
            return
        with closing(LocalWorkers(self.jobs, _train)) as workers:
            for number in range(len(runs) + self.jobs):
                if number >= self.jobs:
                    ticket, outcome = workers.collect()
                    if isinstance(outcome, Failure):
                        raise RunError(f"{runs[ticket]}: {outcome.reason}")
                if number < len(runs):
                    with self.monitor(str(runs[number])):
                        workers.submit(number, (self.folder, self.quick, runs[number]))

    def watch(self, run: Run) -> WeightHistory:
        """Return a run's weights over time. No checkpoint holds them, so a stopped run restarts."""
        plan = self.plan(run)
        path = self._folder(plan) / "watched.npz"
        try:
            with path.open("rb") as file, np.load(file) as stored:
                return WeightHistory(stored["paths"], stored["final"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            claim({path: _WATCHED}, overwrite=True)
            with hold_folder(path.parent), self.monitor(f"{run}, watching weights") as observers:
                watched, content = _watch(plan, observers), io.BytesIO()
                np.savez_compressed(content, format=1, paths=watched.paths, final=watched.final)
                write_whole(path, content.getvalue())
                return watched

    def plan(self, run: Run) -> Plan:
        return make_plan(run.scenario, {**run.changes, **(_shrunk(run) if self.quick else {})})

    def _folder(self, plan: Plan) -> Path:
        scenario = plan.design.scenario
        settings = scenario.model_dump(mode="json", exclude_none=True, exclude={"description"})
        return self.folder / "runs" / f"{scenario.name}-{Inputs(settings, (), code_digest()).key()}"


def _stored(folder: Path) -> Result | None:
    with hold_folder(folder), suppress(InputError):
        return load_result(folder)
    return None


def _train(job: tuple[Path, bool, Run]) -> BatchOutcome:
    """Train a run in a worker. Its result goes to its folder."""
    folder, quick, run = job
    try:
        RunStore(folder, quick).result(run)
    except CosimError as error:
        return Failure(str(error))
    return []


def _watch(plan: Plan, observers: Sequence[Observer]) -> WeightHistory:
    hardware, experiment = plan.design.hardware, Experiment(plan.design, plan.data())
    assert hardware is not None
    last = len(hardware.layers) - 1
    array = hardware.weight_store(last).crossbars[last].planes[0].array
    cells = np.linspace(0, array.tiling.cells - 1, WATCHED_CELLS).astype(np.int64)
    paths = []
    experiment.run([lambda _: paths.append(array.weights(cells)), *observers])
    final = np.concatenate([matrix.ravel() for matrix in experiment.learner.weights()])
    return WeightHistory(np.array(paths), final)


def _narrowed(layers: Sequence[Any], path: str) -> Iterator[tuple[str, int]]:
    for index, layer in enumerate(layers):
        for kind, held in layer.items() if isinstance(layer, dict) else ():
            if kind in ("residual", "shortcut"):
                yield from _narrowed(held, f"{path}.{index}.{kind}")
            elif width := _WIDTHS.get(kind):
                yield f"{path}.{index}.{kind}.{width}", held[width] // _QUICK_NARROWING


def _shrunk(run: Run) -> dict[str, Any]:
    """Return the changes of the quick form: narrow networks, on a few of the embedded digits."""
    scenario = read_scenario(run.scenario, run.changes)
    layers = scenario.get("network")
    is_cnn = "conv" in layers[0]
    return {
        **dict(_narrowed(layers[:-1], "network")),
        "data.name": "mnist-small",
        "data.train_limit": 1000 if is_cnn else 2000,
        "data.test_limit": 200,
        "data.validation": 200 if scenario.get("data", "validation") else 0,
        "training.batch_size": 50,
        "training.epochs": min(scenario.get("training", "epochs"), _QUICK_EPOCHS),
    }


@dataclass(frozen=True)
class Scheme:
    """A way of training, with the scenario that runs it."""

    label: str
    scenario: str
    colour: str
    paper: tuple[float, float, int] | None = None
    """Table IV's figures: the accuracy, the pulses over those without SSM, and the epochs."""
    seeds: int = 3
    changes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class PaperNetwork:
    """One of the paper's two networks, and the scenarios that train it."""

    name: str
    prefix: str
    """The start of its scenarios' names."""
    row_seeds: int
    """The number of seeds for each row of Table II."""
    schemes: tuple[Scheme, ...]
    """The rows of Table IV. The first is the baseline without SSM."""
    goals: tuple[int, ...]
    """The accuracies, in percent, whose cost is reported."""
    subset: dict[str, Any]
    """The shorter training that each point of a sweep gets."""

    def row(self, name: str) -> Run:
        return Run(f"paper/{self.prefix}-{name}")

    def converged(self, name: str) -> Run:
        """Return a row's run as Table II has it. The shipped scenario stops before it converges."""
        longer = {} if name == "no-ssm" else {"training.epochs": _CONVERGED_EPOCHS}
        return self.row(name).but(longer)

    def trained(self, store: RunStore) -> list[tuple[Scheme, list[Result]]]:
        results = store.seeds((Run(row.scenario, row.changes), row.seeds) for row in self.schemes)
        return list(zip(self.schemes, results, strict=True))


MLP = PaperNetwork(
    name="MLP",
    prefix="mnist",
    row_seeds=3,
    schemes=(
        Scheme("No SSM", "paper/mnist-no-ssm", INK, (26.12, 1, 25)),
        Scheme("Closed loop", "paper/mnist-closed-loop", GREY),
        Scheme("SSM", "mnist-ssm", SKY, (87.18, 0.1, 8)),
        Scheme("SSM, tuned", "paper/mnist-ssm-tuned", BLUE),
        Scheme("SSM, predicted", "paper/mnist-ssm-predicted", ORANGE, (90.07, 0.8, 8)),
        Scheme("SSM, verify", "mnist-ssm-compensated", GREEN, (90.07, 0.8, 8)),
        Scheme("Error feedback", "mnist-best", RED),
    ),
    goals=(80, 90, 95),
    subset={"data.train_limit": 10_000, "data.test_limit": 2000, "training.epochs": 2},
)

CNN = PaperNetwork(
    name="CNN",
    prefix="fashion",
    row_seeds=1,
    schemes=(
        Scheme("No SSM", "paper/fashion-wide-no-ssm", INK, (65.98, 1, 50), seeds=1),
        Scheme("No SSM, higher rate", "paper/fashion-wide-no-ssm", GREY, seeds=1, changes=_FAST),
        Scheme("SSM, tuned", "fashion-ssm", BLUE, (90.99, 0.6, 16)),
        Scheme("SSM, verify", "fashion-ssm-compensated", GREEN, (92.38, 1.1, 16)),
        Scheme("Error feedback", "fashion-residual-best", RED),
    ),
    goals=(80, 88, 90),
    subset={"data.train_limit": 5000, "data.test_limit": 1000, "training.epochs": 2},
)

NETWORKS = (MLP, CNN)
