"""The chip, as its clients see it: each verb becomes a job, and each job a task."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import lru_cache
from typing import Any

from cosim.chip.calibration import Calibration
from cosim.chip.costs import CostAccountant, SharedCosts, book
from cosim.chip.diagnostics import LayerErrors, ProgrammingErrors, beyond_measurement
from cosim.chip.drift import DriftCompensation, probe
from cosim.chip.execute import Executor, PendingRead, runs_epilogue
from cosim.chip.power import is_traced, is_watched, watching
from cosim.chip.session import CellTime, Session
from cosim.chip.summary import summarise
from cosim.chip.tasks import (
    Operand,
    Producer,
    Task,
    fetches_samples,
    has_parallel_reads,
    operands_of,
    stored_by,
)
from cosim.chip.vector_sample import VectorSample
from cosim.hardware.job import Counters, Job, JobType, StepParams
from cosim.hardware.kinds import is_built_in
from cosim.hardware.signals import Batch, Command, Done
from cosim.hardware.signals.base import PRODUCTS
from cosim.kernel.clock import uncollected
from cosim.kernel.ledger import Ledger
from cosim.kernel.time import Phase, to_ps, to_seconds
from cosim.netlist.design import Hardware
from cosim.network.shard import Shard, height_of
from cosim.network.verbs import Epilogue, Tensor
from cosim.physics.backend import Array, Backend
from cosim.physics.device import Floats
from cosim.physics.threads import serial_blas
from cosim.results.model import WholeChip

UpdateJob = tuple[Job, list[Operand]]


class SimulatedChip:
    """Obeys the verbs in its present `session`.

    Evaluation runs on the same blocks as training, but has accountants and clocks of its own.
    """

    def __init__(self, hardware: Hardware, backend: Backend, burst_length: int | None) -> None:
        self.hardware, self.backend, self.burst_length = hardware, backend, burst_length
        self.executor, self._shared = Executor(hardware, backend), SharedCosts()
        self.training: list[CostAccountant] = []
        self.inference: list[CostAccountant] = []
        """Both have an accountant for each design. The first is this chip's own."""
        self.simulation = self.attach(hardware)[0].simulation
        self.time = CellTime(self.simulation)
        self.calibration = Calibration(self.executor)
        self.drift = DriftCompensation(self.executor, self.time, self.calibration)
        self.session = self.new_session(self.training, Counters())
        self.overflow: dict[int, float] = {}
        """The share of each layer's words for which the client has found no room."""
        self.replicas = [
            hardware.chip_map.copies(layer, len(hardware.layers))
            for layer in range(hardware.network_layers)
        ]
        self._settings, self._fetches = hardware.controller.settings, fetches_samples(hardware)
        self._needs_operands = self._fetches or has_parallel_reads(hardware)
        """If not, no task can wait for rows of another, and noting operands only wastes time."""
        self._digital = [config.digital for config in hardware.configs]
        self.errors, self._measures_errors = LayerErrors(hardware), False
        self._rereads = [
            [store.context.interface.sensing[datapath].adc.rereads for datapath in PRODUCTS]
            for store in map(hardware.weight_store, range(len(hardware.layers)))
        ]
        """How often each layer may read a clipped sample again, forward and backward."""
        self._held: list[Job] = []
        """With `overlap_batches`, the last step's updates, which have not reached the cells yet."""
        self._untimed: list[list[Task]] = []
        """The updates that have reached the cells, and will be timed beside the next read."""
        self._is_timeless = all(
            is_built_in(type(block)) and not block.depends_on_time
            for blocks in hardware.blocks_by_layer.values()
            for block in blocks.values()
        )
        self._programming = None
        if hardware.layers[-1].preset is not None and not all(self._digital):
            self._programming = ProgrammingErrors(hardware)

    def attach(self, hardware: Hardware) -> tuple[CostAccountant, CostAccountant]:
        """Also book all work at the costs of `hardware`. Return its two accountants."""
        self.training.append(CostAccountant(hardware, self.burst_length, self._shared))
        self.inference.append(CostAccountant(hardware, self.burst_length, self._shared, True))
        return self.training[-1], self.inference[-1]

    @property
    def ledger(self) -> Ledger:
        return self.simulation.ledger

    @property
    def events(self) -> int:
        return self.simulation.clock.events

    @property
    def upkeep(self) -> Ledger:
        return self.drift.ledger

    @property
    def rest_s(self) -> float:
        return self.drift.rest_s

    @property
    def parameter_prefix(self) -> str:
        names = (block.name for block in self.hardware.blocks.values() if runs_epilogue(block))
        return f"{next(names, 'digital_unit')}."

    # Sessions

    def new_session(
        self, accountants: Sequence[CostAccountant], counters: Counters, **options: Any
    ) -> Session:
        if self.calibration.is_needed and options.get("phase") is Phase.INIT:
            options["may_calibrate"] = False  # The ADCs are calibrated along with the rest.
        return Session(self.executor, self.time, accountants, counters, **options)

    def flush(self) -> None:
        """Time all jobs that have been issued."""
        for accountant in (*self.training, *self.inference, *self.session.accountants):
            self.backend.later(accountant.scheduler.flush)

    def watching(self, is_wanted: bool = True) -> ExitStack:
        """Follow the power of the work inside if that is wanted, and then time all of that work."""
        stack = ExitStack()
        for accountant in self.session.accountants if is_wanted else ():
            stack.enter_context(watching(accountant.simulation, accountant.machine.bindings))
        stack.callback(self.flush)
        return stack

    def initialise(self, counters: Counters) -> None:
        """Program an imported model into all layers, or re-initialise them, side by side.

        Further replicas of a layer are then set to what its first holds.
        """
        self.session = session = self.new_session(self.training, counters)
        layers = self.hardware.layers[: len(self.replicas)]
        reinit = self.hardware.controller.context.training.reinit != "none"
        with self.watching():
            if layers[0].preset is not None:
                self.program({n: own.preset.weights for n, own in enumerate(layers) if own.preset})
                return
            written = [layer for layer in range(len(layers)) if self._digital[layer] or reinit]
            jobs = [session.job(JobType.REINIT, Phase.INIT, layer) for layer in written]
            session.run(Phase.INIT, [session.issue("program", Command(job, 1))[0] for job in jobs])
            self.program({n: self.layer_weights(n) for n in self.hardware.chip_map.copied}, skips=1)

    @serial_blas
    @uncollected()
    def program(
        self, targets: Mapping[int, Array], phase: Phase = Phase.INIT, skips: int = 0
    ) -> None:
        """Write some layers' (rows, cols) weights into the cells of all but `skips` replicas."""
        session, issued = self.session, []
        for original, weights in targets.items():
            for layer in self.replicas[original][skips:]:
                job, missed = session.job(JobType.PROGRAM, phase, layer, (weights,)), 0
                self.calibration.note_programming(layer)
                errors = None if self._digital[layer] else self._programming
                if errors is not None and errors.is_exact:
                    store = self.hardware.weight_store(layer)
                    store.set_weights(layer, weights, to_seconds(job.time_ps))
                else:
                    tasks, reply = session.issue("program", Command(job, 1))
                    issued.append(tasks)
                    missed = reply.missed
                if errors is not None:
                    errors.measure(layer, weights, missed)
        if issued:
            session.run(phase, issued, awaits_all=True)

    @contextmanager
    def learning(self, params: StepParams, counters: Counters) -> Iterator[None]:
        self.session = session = self.new_session(self.training, counters, params=params)
        begins_ps = [accountant.simulation.now_ps for accountant in self.training]
        gathering = self.backend.gathering() if self._books_late else nullcontext()
        with self.watching(is_watched(params.step)), gathering:
            yield
            self.flush()
            updates = [self._update_job(layer) for layer in sorted(session.updates)]
            if self._settings.overlap_batches:
                self._hold_back([job for job, _ in updates])
            else:
                self.run_updates(updates)
        self.idle(begins_ps)

    @property
    def _books_late(self) -> bool:
        """Whether costs and timing may wait for a step's end: no block or trace reads the time."""
        is_followed = self.executor.listener is not None or is_traced(self.simulation.clock)
        return self._is_timeless and not is_followed

    def _hold_back(self, jobs: Sequence[Job]) -> None:
        """Apply the previous step's updates to the cells, and keep this step's for later.

        On the chip, a step's updates run beside the next step, whose reads must not see them. Here
        an update changes the cells at once, so its values and its time both come one step later.
        """
        self.run_updates([])
        now_ps = self.time.unrested_ps
        self._untimed = [self._issue_update(replace(job, time_ps=now_ps), []) for job in self._held]
        self._held = [replace(job, operands=tuple(x.copy() for x in job.operands)) for job in jobs]

    @property
    def holds_updates(self) -> bool:
        return bool(self._held)

    def finish_updates(self) -> None:
        """Make and time the updates that `overlap_batches` has held back."""
        for _ in range(2):  # The last step but one has yet to be timed, and then the last.
            self.session.run(Phase.UPDATE, self._untimed, awaits_all=True)
            self._hold_back([])

    def idle(self, begins_ps: Sequence[int]) -> None:
        """Wait until the next batch is due, given when the step began on each training clock."""
        interval_ps = to_ps(self._settings.batch_interval)
        for accountant, begin_ps in zip(self.training, begins_ps, strict=True):
            simulation = accountant.simulation
            simulation.skip(max(begin_ps + interval_ps - simulation.now_ps, 0), Phase.IDLE)

    def calibrate(self, sample: VectorSample, session: Session) -> None:
        """Set ranges and trims from reads of `sample`, which `session` makes and pays for."""
        self.calibration.fit(sample, session, self.drift.rested_s if session.is_rested else 0.0)
        self.drift.note_calibration(own for n, _ in sample.layers for own in self.replicas[n])

    @contextmanager
    def recalibrated(self, sample: VectorSample) -> Iterator[None]:
        """Calibrate at the present age for the tests inside, and then put the old state back."""
        self.drift.measure()
        restore, gains = self.calibration.keep(), self.drift.gains.copy()
        books = [self.drift.accountant]
        self.calibrate(
            sample, self.new_session(books, Counters(), phase=Phase.INIT, is_rested=True)
        )
        try:
            yield
        finally:
            restore()
            self.drift.gains[:] = gains

    @contextmanager
    def calibrating(self, counters: Counters, sample: VectorSample | None = None) -> Iterator[None]:
        """Calibrate on `sample`. Without one, the ADCs calibrate on the reads inside."""
        self.session = self.new_session(
            self.training, counters, phase=Phase.INIT, stream="calibration"
        )
        if sample is not None:
            with self.watching():
                self.calibrate(sample, self.session)
            self.session.may_calibrate = False
        with self.watching(), self.measuring_errors():
            yield
            self.calibrate_silent_layers()

    def calibrate_silent_layers(self) -> None:
        """Calibrate on the probe each layer whose inputs were all zero, as those give no range."""
        for read, is_silent in self.session.silent.items():
            if is_silent:
                self.session.read_alone(replace(probe(self.session, *read), calibrating=True))

    @contextmanager
    def measuring_errors(self) -> Iterator[None]:
        """Compare the reads inside with floats, if the chip has a digital layer."""
        self.errors, self._measures_errors = LayerErrors(self.hardware), any(self._digital)
        try:
            yield
        finally:
            self._measures_errors = False

    def rest(self, after_s: float, compensates: bool) -> None:
        """Have evaluations find the cells so much older, and perhaps make up for their drift."""
        self.drift.rest(after_s, compensates)

    @contextmanager
    def evaluating(self) -> Iterator[Ledger]:
        self.drift.measure()
        stream = f"test after {self.time.rest_ps} ps" if self.time.rest_ps else ""
        self.session = self.new_session(
            self.inference, Counters(), may_calibrate=False, is_rested=True, stream=stream
        )
        for accountant in self.inference:
            accountant.ledger.clear()
        with self.watching(self.inference[0].scheduler.finds_interval):
            yield self.inference[0].ledger

    @contextmanager
    def measuring(self) -> Iterator[None]:
        """Have the evaluations inside also find their peak power, and a pipeline's interval."""
        self.inference[0].scheduler.finds_interval = True
        yield
        self.inference[0].scheduler.finds_interval = False

    # Verbs

    def load(self, values: Array, layer: int = 0) -> Tensor:
        session = self.session
        batch = Batch(session.job(JobType.FORWARD, session.phase, layer, (values,)), 1, values)
        if self._fetches:  # The transfers that fetch it take its time and energy.
            self.flush()
            *_, (_, reply, _) = self.executor.walk("batch", batch)
            assert isinstance(reply, Done)
            return stored_by(reply.stored[0], ())
        tasks, reply = session.issue("batch", batch)
        output = Producer(layer, _shards(len(values), 1, 1)[0], values.size)
        for accountant, task in zip(session.accountants, tasks, strict=True):
            task.output = output
            self.backend.later(accountant.scheduler.load, task)
        return stored_by(reply.stored[0], (output,))

    def forward(self, layer: int, inputs: Tensor, then: Epilogue) -> Sequence[Tensor]:
        return self._read(JobType.FORWARD, self.session.phase, layer, inputs, then)

    def backward(self, layer: int, errors: Tensor, then: Epilogue) -> Sequence[Tensor]:
        return self._read(JobType.BACKWARD, Phase.BACKWARD, layer, errors, then)

    def update(self, layer: int, operands: Sequence[tuple[Tensor, Tensor]]) -> None:
        """Issue the update when the step ends, or with `overlap_update` beside the next read."""
        self.session.updates[layer] = operands

    def _read(
        self, kind: JobType, phase: Phase, layer: int, operand: Tensor, then: Epilogue
    ) -> list[Tensor]:
        job = self.session.job(kind, phase, layer, (operand.values,), then)
        due = list(self.session.updates) if self._settings.overlap_update else []
        beside = [self._update_job(other) for other in due]
        return self.finish_read(self.begin_read(job), operand, then, beside)

    def begin_read(self, job: Job, sequences: int = 0) -> PendingRead:
        """Calibrate each replica on all of the operand, and give it its shard to read.

        If the job's samples are single vectors, they may be those of so many `sequences`. Each
        sequence is then timed as one sample.
        """
        geometry, samples = job.geometry, job.samples
        if geometry == geometry.vectorwise and 0 < sequences < samples and not samples % sequences:
            job.sequence = samples // sequences
            geometry, samples = geometry.in_sequence(job.sequence), sequences
        replicas = self.replicas[job.layer][: 1 if job.transposed else None]
        shards = _shards(samples, height_of(geometry), len(replicas))
        jobs = [job if layer == job.layer else replace(job, layer=layer) for layer in replicas]
        for own in jobs:
            self.session.prepare(own)
            if self.session.is_rested:
                own.gain = self.drift.gain(own.layer)
        read = PendingRead(self.executor, jobs[: len(shards)], shards, geometry)
        if rereads := self._rereads[job.layer][job.transposed]:
            self.session.manage_bounds(read, rereads)
        if self._measures_errors:
            missed = 0.0 if self._programming is None else self._programming.misses[job.layer, 0]
            self.errors.measure(job, read.sums(), self.layer_weights(job.layer), missed)
        return read

    def finish_read(
        self, read: PendingRead, operand: Tensor, then: Epilogue, beside: Sequence[UpdateJob] = ()
    ) -> list[Tensor]:
        """Run a read's epilogue, book the read and any updates `beside` it, and schedule them."""
        operands: list[Operand] = []
        if self._needs_operands:
            window = None if read.job.transposed else read.geometry
            operands += *operands_of((operand,), window, is_kept=True), *operands_of(then.reads)
        jobs, outputs, parts = [], [], []
        for command, shard, calls in zip(
            read.commands, read.shards, read.finish(then), strict=True
        ):
            tasks, reply = book(self.session.accountants, command, calls)
            layer, words = command.job.layer, sum([array.size for array in reply.stored])
            output, overflow = Producer(layer, shard, words, then.rows_ahead), self.overflow
            for task in tasks:
                task.shard, task.operands, task.output = shard, operands, output
                task.overflow = overflow.get(layer, 0.0)
            jobs.append(tasks)
            outputs.append(output)
            parts.append(reply.stored)
        updates, self._untimed = [*self._untimed, *(self._issue_update(*own) for own in beside)], []
        self.session.schedule(jobs, updates)
        return [stored_by(array, outputs) for array in read.stored(parts)]

    def run_updates(self, updates: Sequence[UpdateJob]) -> None:
        """Issue a step's last updates side by side. The step ends when no job is left."""
        if updates:
            self.session.schedule([self._issue_update(*update) for update in updates])
        self.session.run(Phase.UPDATE, [], awaits_all=True)

    def _issue_update(self, job: Job, operands: list[Operand]) -> list[Task]:
        tasks = self.session.issue("commands", Command(job, 1))[0]
        for task in tasks:
            task.operands, task.overflow = operands, self.overflow.get(job.layer, 0.0)
        return tasks

    def _update_job(self, layer: int) -> UpdateJob:
        """The layer's buffer has kept its inputs, and its errors if it has read them backward."""
        session = self.session
        inputs, errors = sides = tuple(zip(*session.updates.pop(layer), strict=True))
        arrays = ([tensor.values for tensor in side] for side in sides)
        joined = (self.backend.xp.concatenate(side) if side[1:] else side[0] for side in arrays)
        operands: list[Operand] = []
        if self._needs_operands:
            has_errors = session.reads[JobType.BACKWARD, layer] > 0
            operands += *operands_of(inputs, is_kept=True), *operands_of(errors, is_kept=has_errors)
        return session.job(JobType.UPDATE, Phase.UPDATE, layer, tuple(joined)), operands

    # State and findings

    def state(self) -> dict[str, Array]:
        state = {
            f"{name}.{key}": values
            for name, block in self.hardware.blocks.items()
            for key, values in block.state().items()
        }
        if self._programming is not None:
            state[f"{self.hardware.programmer.name}.misses"] = self._programming.misses
        return state

    def resumed(self) -> None:
        for block in self.hardware.blocks.values():
            block.resumed()

    def weights(self) -> list[Floats]:
        return [self.layer_weights(layer) for layer in range(self.hardware.network_layers)]

    def layer_weights(self, layer: int) -> Floats:
        return self.hardware.weight_store(layer).weights(layer)

    def survey(self, inference: Ledger, has_trained: bool) -> WholeChip:
        training = self.ledger if has_trained else None
        return summarise(self.hardware, self.inference[0].machine, inference, training)

    def findings(self, elapsed_s: float) -> dict[str, dict[str, float]]:
        found = {name: block.findings(elapsed_s) for name, block in self.hardware.blocks.items()}
        if self._programming is not None:
            name = self.hardware.programmer.name
            found[name] = found[name] | self._programming.findings()
        return found

    def warnings(self) -> tuple[str, ...]:
        return (
            *self.hardware.warnings(),
            *(() if self._programming is None else self._programming.warnings()),
            *self.errors.warnings(),
            *self.calibration.warnings(),
            *beyond_measurement(self.hardware, self.rest_s),
        )


@lru_cache(256)
def _shards(samples: int, height: int, replicas: int) -> Sequence[Shard]:
    return Shard.whole(samples, height).dealt(replicas)
