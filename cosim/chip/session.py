"""A session is what the verbs are part of: a training step, an initialisation or an evaluation."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from cosim.chip.costs import CostAccountant, book
from cosim.chip.execute import Executor, PendingRead
from cosim.chip.tasks import Task
from cosim.hardware.job import Counters, Job, JobType, StepParams
from cosim.hardware.signals import Command, Done, Message
from cosim.kernel.simulation import Simulation
from cosim.kernel.time import Phase
from cosim.network.verbs import Epilogue, Tensor
from cosim.physics.backend import Array


@dataclass
class CellTime:
    """The age of the cells. It follows the training clock, and stands still during evaluation."""

    simulation: Simulation
    lead_ps: int = 0
    """How far the cells' time is ahead of the clock, without the present rest."""
    rest_ps: int = 0
    """The time for which the cells have been left alone since they were last written."""

    @property
    def unrested_ps(self) -> int:
        return self.simulation.now_ps + self.lead_ps


@dataclass(eq=False)
class Session:
    """Makes jobs, runs them, and books them with each of its accountants."""

    executor: Executor
    time: CellTime
    accountants: Sequence[CostAccountant]
    counters: Counters
    phase: Phase = Phase.FORWARD
    """The phase of forward reads."""
    params: StepParams | None = None
    may_calibrate: bool = True
    is_rested: bool = False
    """Whether its reads find the cells as they are after their rest."""
    stream: str = ""
    """It becomes each job's `stream`."""
    silent: dict[tuple[int, bool], bool] = field(default_factory=dict)
    """Whether all inputs have been zero, for each layer and direction that was calibrated."""
    reads: Counter[tuple[JobType, int]] = field(default_factory=Counter)
    updates: dict[int, Sequence[tuple[Tensor, Tensor]]] = field(default_factory=dict)
    """The operands of each layer's update, until that is issued."""

    def job(
        self,
        kind: JobType,
        phase: Phase,
        layer: int,
        operands: tuple[Array, ...] = (),
        then: Epilogue | None = None,
    ) -> Job:
        executor, time, params = self.executor, self.time, self.params
        matrix = executor.hardware.layers[layer]
        return Job(
            kind,
            phase,
            layer,
            time.unrested_ps + (time.rest_ps if self.is_rested else 0),
            self.counters,
            matrix.geometry,
            executor.hardware.tilings[layer],
            executor.backend,
            len(operands[0]) if operands else 0,
            operands,
            then,
            params and params.scaled(matrix.rate_factor),
            stream=self.stream,
            scales_up=executor.scales_up,
        )

    def issue(self, port: str, command: Message) -> tuple[list[Task], Done]:
        """Find a job's values and book its energy. Return each accountant's task, and the reply."""
        return book(self.accountants, command, self.executor.walk(port, command))

    def schedule(self, jobs: Sequence[list[Task]], beside: Sequence[list[Task]] = ()) -> None:
        """Hand one verb's jobs to the schedulers. Each job is a task for each accountant."""
        for n, accountant in enumerate(self.accountants):
            own = [job[n] for job in jobs], [job[n] for job in beside]
            self.executor.backend.later(accountant.scheduler.add, *own)

    def run(self, phase: Phase, jobs: Sequence[list[Task]], awaits_all: bool = False) -> None:
        """Time some jobs at once, after all that have been scheduled."""
        for n, accountant in enumerate(self.accountants):
            own = [job[n] for job in jobs]
            self.executor.backend.later(accountant.scheduler.run, phase, own, awaits_all)

    def read_alone(self, job: Job) -> None:
        self.run(job.phase, [self.issue("commands", Command(job, 1))[0]])

    def probe(self, layer: int, vectors: Array, transposed: bool = False) -> Job:
        """Return a read of the chip's own (vectors, lines) inputs, which are on the host."""
        kind = JobType.BACKWARD if transposed else JobType.FORWARD
        job = self.job(kind, self.phase, layer, (self.executor.backend.to_device(vectors),))
        return replace(job, geometry=job.geometry.vectorwise, is_probe=True)

    def read_probe(self, job: Job) -> Array:
        """Calibrate the ADCs on a probe, read it, and return its sums on the host."""
        if self.executor.wants_calibration(job):
            self.read_alone(replace(job, calibrating=True))
        return job.backend.to_host(self._sums_alone(job))

    def _sums_alone(self, job: Job) -> Array:
        found = []

        def keep(sums: Array) -> tuple[()]:
            found.append(sums)
            return ()

        shape = job.geometry.input_shape if job.transposed else job.geometry.output_shape
        self.read_alone(replace(job, then=Epilogue(keep, job.samples * math.prod(shape))))
        return found[0].reshape(job.samples, -1)

    def manage_bounds(self, read: PendingRead, most: int) -> None:
        """Read each sample that clips again with half its inputs, at most so many times."""
        xp = self.executor.backend.xp
        for command in read.commands:
            command.job.clipped = xp.zeros(command.job.samples, bool)
        for job, sums in read.by_replica():
            again, samples = job, xp.arange(job.samples)
            for number in range(1, most + 1):
                if not len(samples := samples[again.clipped]):
                    break
                again = replace(
                    job,
                    samples=len(samples),
                    operands=(job.operands[0][samples],),
                    stream=f"{job.stream} reread {number}",
                    sequence=1,
                    backoff=2.0**number,
                    clipped=xp.zeros(len(samples), bool),
                )
                sums[samples] = self._sums_alone(again)

    def prepare(self, job: Job) -> None:
        """Number a read, and calibrate for it if that is due."""
        job.repeat = self.reads[job.type, job.layer]
        self.reads[job.type, job.layer] += 1
        if self.may_calibrate and self.executor.wants_calibration(job):
            self.read_alone(replace(job, then=None, calibrating=True))
            if job.params is None and self.silent.get(read := (job.layer, job.transposed), True):
                self.silent[read] = not job.backend.to_host(job.operands[0].any())
