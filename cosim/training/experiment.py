"""One run from start to finish: the loop over epochs, and the result."""

import math
import platform
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.chip.chip import SimulatedChip
from cosim.chip.vector_sample import VectorSample
from cosim.data.dataset import Dataset, Samples
from cosim.errors import RunError
from cosim.hardware.job import Counters, StepParams
from cosim.integers import ceil_div
from cosim.kernel.ledger import Ledger
from cosim.netlist.design import Design
from cosim.physics.backends import open_backend
from cosim.physics.random import generator
from cosim.physics.threads import serial_blas
from cosim.results import figures, quality
from cosim.results.build import InferenceProbes, aged, build_result, period_costs
from cosim.results.diagnostics import RunFacts, diagnose, divergence_advice, facts_of
from cosim.results.model import Accuracy, Aged, Epoch, Figures, FloatModel, Host, Regression, Result
from cosim.training import ageing, calibration
from cosim.training.engines import Engine, Software, WithFloatLayers
from cosim.training.float_model import FloatRun, run_in_floats
from cosim.training.memory import check_memory
from cosim.training.trainer import Evaluation, Logits, Trainer
from cosim.version import __version__

Observer = Callable[["Experiment"], None]
"""A callback after initialisation or resuming, and after each step. An epoch's test comes first."""


@dataclass
class Running:
    """The sums of the epoch that is under way."""

    ledger_at_start: Ledger
    counters: Counters = field(default_factory=Counters)
    loss: float = 0.0
    hits: int = 0


class Experiment:
    """A design and its data, with all the state that a checkpoint saves."""

    def __init__(self, design: Design, data: Dataset) -> None:
        self._began_s = time.perf_counter()
        self.design = design
        self.data = data
        scenario = design.scenario
        self.training = scenario.training
        self.backend = open_backend(scenario.simulation.backend, design.needs_host)
        check_memory(design, max(len(data.train), len(data.test)))
        self.engine: Engine
        if design.hardware is None:
            layers = design.network.layers
            self.engine = Software(layers, self.training, scenario.seed, self.backend)
        else:
            burst = scenario.simulation.burst
            self.engine = SimulatedChip(
                design.hardware, self.backend, None if burst == "batch" else burst
            )
            if (evaluation := scenario.evaluation) is not None:
                self.engine.rest(evaluation.after[-1], evaluation.drift_compensation)
        engine: Engine = self.engine
        if design.float_layers:
            engine = WithFloatLayers(engine, design, self.backend)
        self.learner = Trainer(design.network, engine, self.backend, self.training)
        self.epoch_samples = self.training.epoch_samples or len(data.train)
        self.steps_per_epoch = ceil_div(self.epoch_samples, self.training.batch_size)
        self.step = 0
        self.epochs: list[Epoch] = []
        self.counters = Counters()
        """The counts of initialisation and of the finished epochs."""
        self.epoch_counters = Counters()
        """The counts of the latest epoch that this process finished."""
        self.running: Running | None = None
        """None until the learner has been initialised."""
        self.train_s = 0.0
        self.earlier_s = 0.0
        """The wall time that was spent before the run was resumed."""

    @property
    def steps(self) -> int:
        """The number of steps in the whole run. It falls if the run stops at its target."""
        training, latest = self.training, self.epochs[-1].accuracy if self.epochs else None
        if training.stop_at_target and latest and training.is_met_by(latest.test):
            return self.step
        return self.steps_per_epoch * training.epochs

    @property
    def wall_s(self) -> float:
        return self.earlier_s + time.perf_counter() - self._began_s

    @property
    def holds_updates(self) -> bool:
        """Whether updates are under way, so that no checkpoint could hold the run."""
        return isinstance(self.engine, SimulatedChip) and self.engine.holds_updates

    @serial_blas
    def run(self, observers: Sequence[Observer] = ()) -> Result:
        with np.errstate(all="ignore"):  # Divergence is reported from the loss.
            if self.running is None:
                self._initialise()
                self.running = Running(self.engine.ledger.copy())
            for observer in observers:
                observer(self)
            while self.step < self.steps:
                self._run_epoch(observers)
            return self._result()

    def _initialise(self) -> None:
        chip, train, counters = self.engine, self.data.train, self.counters
        is_asked = calibration.asked_samples(self.design) is not None
        if not (isinstance(chip, SimulatedChip) and (chip.calibration.is_needed or is_asked)):
            self.learner.initialise(train, counters)
            return
        self.learner.initialise(train, counters, calibrates=False)
        with chip.calibrating(counters, self._vectors()):
            passed = calibration.spread(train, calibration.PASSED_SAMPLES)
            self.learner.infer(passed, calibration.BATCH)

    def _vectors(self) -> VectorSample:
        return calibration.sample_vectors(self.design, self.learner, self.data.train, self.step > 0)

    def calibrated_for_test(self) -> AbstractContextManager[None]:
        chip, evaluation = self.engine, self.design.scenario.evaluation
        if isinstance(chip, SimulatedChip) and evaluation is not None and evaluation.recalibrate:
            return chip.recalibrated(self._vectors())
        return nullcontext()

    def _run_epoch(self, observers: Sequence[Observer]) -> None:
        training, train, running = self.training, self.data.train, self.running
        assert running is not None
        epoch, done = divmod(self.step, self.steps_per_epoch)
        order = self._order(epoch)
        factor, size = training.rate_factor(epoch), training.batch_size
        rates = training.learning_rate * factor, training.digital_learning_rate * factor
        for start in range(done * size, len(order), size):
            began_s = time.perf_counter()
            batch = train.batch(order[start : start + size])
            loss, logits = self.learner.step(batch, StepParams(self.step, *rates), running.counters)
            if not math.isfinite(loss):
                raise RunError(
                    f"training diverged: the loss is {loss} at step {self.step + 1}, in epoch "
                    f"{epoch + 1}. {divergence_advice(self._facts)}"
                )
            running.loss += loss * len(logits)
            if not self.data.regression:
                running.hits += quality.hits(logits, batch[1])
            self.step += 1
            self.train_s += time.perf_counter() - began_s
            if start + size >= len(order):
                self._close_epoch(running)
            for observer in observers:
                observer(self)

    def _order(self, epoch: int) -> NDArray[np.int64]:
        """Return an epoch's samples. Epochs follow each other through shuffled passes."""
        seed, count = self.design.scenario.seed, len(self.data.train)
        first, start = divmod(epoch * self.epoch_samples, count)
        passes = range(first, first + ceil_div(start + self.epoch_samples, count))
        orders = [generator(seed, "shuffle", step=number).permutation(count) for number in passes]
        return np.concatenate(orders)[start : start + self.epoch_samples]

    def _close_epoch(self, running: Running) -> None:
        samples, ledger = self.epoch_samples, self.engine.ledger
        if isinstance(self.engine, SimulatedChip) and self.engine.holds_updates:
            self.engine.finish_updates()
        tested, _ = self._test(running.hits / samples)
        costs = period_costs(ledger.since(running.ledger_at_start), running.counters)
        self.epochs.append(
            Epoch(epoch=len(self.epochs) + 1, loss=running.loss / samples, **tested, **costs)
        )
        self.counters += running.counters
        self.epoch_counters = running.counters
        self.running = Running(ledger.copy())

    def _test(self, train_accuracy: float | None = None) -> tuple[dict[str, Any], Logits]:
        """Return the test's scores and costs, and the network's outputs on the test set."""
        with self.calibrated_for_test():
            checked = self.data.validation
            held_out = None if checked is None else self._evaluate(checked).logits
            evaluation = self._evaluate(self.data.test)
        scores = self._scores(evaluation.logits, held_out, train_accuracy)
        inference = figures.inference(evaluation.ledger, len(self.data.test))
        return scores | {"inference": inference}, evaluation.logits

    def _scores(
        self, logits: Logits, held_out: Logits | None = None, train_accuracy: float | None = None
    ) -> dict[str, Any]:
        """Score the outputs for the first test samples, and those for the validation set."""
        data, checked, accuracy, regression = self.data, None, None, None
        tested = logits, data.test.labels[: len(logits)]
        if held_out is not None and data.validation is not None:
            checked = held_out, data.validation.labels
        if not data.regression:
            accuracy = Accuracy(
                test=quality.accuracy(*tested),
                train=train_accuracy,
                validation=quality.accuracy(*checked) if checked else None,
            )
        if self.training.loss == "mse":
            regression = Regression(
                rmse=quality.rmse(*tested),
                r2=quality.r2(*tested),
                validation_rmse=quality.rmse(*checked) if checked else None,
            )
        return {"accuracy": accuracy, "regression": regression}

    def _evaluate(self, samples: Samples) -> Evaluation:
        evaluation = self.learner.evaluate(samples)
        if not np.isfinite(evaluation.logits).all():
            advice = divergence_advice(self._facts)
            raise RunError(f"training diverged: the network's outputs are not finite. {advice}")
        return evaluation

    @cached_property
    def _facts(self) -> RunFacts:
        return facts_of(self.design, self.data, self.steps)

    def diagnosis(self, measured: Figures, floats: FloatModel | None = None) -> Iterator[str]:
        """Yield the signs of a dead or diverged run in an epoch's figures, or in the totals."""
        return diagnose(measured, self._facts, floats)

    def _ageing(
        self, chip: SimulatedChip, floats: FloatRun | None, fresh: Logits | None
    ) -> Iterator[Aged]:
        """Test the cells at each age of `evaluation`, and leave the chip at the greatest.

        With no such section, a trained model on cells that drift is tried at the usual ages.
        `floats` and the `fresh` outputs are given only if the run has trained nothing.
        """
        design, test = self.design, self.data.test
        if (evaluation := design.scenario.evaluation) is not None:
            for after_s in evaluation.after:
                chip.rest(after_s, evaluation.drift_compensation)
                scores, logits = self._test()
                agreement = floats.agreement(logits) if floats else None
                yield aged(chip, scores["accuracy"], scores["regression"], agreement)
        elif floats is not None and fresh is not None and chip.hardware.ages:
            count = ageing.affordable_samples(len(test), design.network.multiply_adds_without(()))

            def score(logits: Logits) -> dict[str, Any]:
                return self._scores(logits) | {"agreement": floats.agreement(logits)}

            if count:
                yield from ageing.usual_ages(chip, self.learner, test[:count], fresh[:count], score)

    def _probes(self, chip: SimulatedChip | None) -> InferenceProbes:
        design, test = self.design, self.data.test
        batch, ledger = test[: self.training.batch_size], None
        if chip is not None and design.is_whole_chip:
            with chip.measuring():
                ledger = self.learner.evaluate(batch).ledger
        multiply_adds = design.network.multiply_adds_without(design.float_layers)
        single = self.learner.evaluate(test[:1]).ledger
        return InferenceProbes(multiply_adds, single, ledger, len(batch))

    def _result(self) -> Result:
        design, ledger = self.design, self.engine.ledger
        chip = self.engine if isinstance(self.engine, SimulatedChip) else None
        floats = run_in_floats(design, self.data, self.backend)
        in_floats, doubts = (floats.score, floats.warnings) if floats else (None, ())
        probes = self._probes(chip)  # It comes first, so that a test can book its batch's timing.
        if self.epochs:  # The chip has learned other weights than the model's.
            scores, logits, floats = dict(self.epochs[-1]), None, None
            if chip and not scores["inference"].utilisation:  # A released checkpoint lacks it.
                scores["inference"] = self._test()[0]["inference"]
        else:
            scores, logits = self._test()
            scores["loss"] = None
            in_floats = floats.beside(logits, self.data.test.labels) if floats else None
        totals = Figures(**scores | dict(period_costs(ledger, self.counters)))
        diagnosis = self.diagnosis(totals, in_floats if floats else None)
        of_chip = chip.warnings() if chip else ()
        return build_result(
            design,
            chip,
            ledger,
            totals,
            probes,
            has_trained=bool(self.epochs),
            age_s=totals.latency.total_s,
            scenario=design.scenario.model_dump(mode="json", exclude_none=True),
            warnings=(*self.data.warnings, *doubts, *of_chip, *diagnosis),
            uncosted=design.uncosted,
            epochs=self.epochs,
            ageing=tuple(self._ageing(chip, floats, logits)) if chip else (),
            float_model=in_floats,
            host=Host(
                wall_s=self.wall_s,
                train_s=self.train_s,
                events=self.engine.events,
                backend=self.backend.name,
                versions=versions(),
            ),
        )


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba", "simpy", "networkx")}
    return {"cosim": __version__, "python": platform.python_version(), **libraries}
