"""Makes jobs, takes them along their paths, and books them on each meter."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from cosim.chip.agenda import Agenda
from cosim.chip.meter import Meter, Price, Shared, Tariff
from cosim.chip.paths import Passage, Paths
from cosim.chip.power import watching
from cosim.chip.timeline import Order
from cosim.hardware.block import Block
from cosim.hardware.fabric.controller import Controller
from cosim.hardware.job import Job, Lesson, Tally, Task, Way
from cosim.hardware.signals import Command, Done, Message
from cosim.kernel.ledger import Ledger
from cosim.kernel.time import Phase, to_ps
from cosim.netlist.design import Hardware
from cosim.network.verbs import Epilogue, Tensor
from cosim.physics.backend import Array, Backend

Issued = tuple[list[Order], Done]
"""A job's order for each meter, and its reply."""


@dataclass
class Mode:
    """What the verbs are part of: a training step, initialisation or an evaluation."""

    meters: list[Meter]
    tally: Tally
    phase: Phase = Phase.FORWARD
    """That of forward reads."""
    lesson: Lesson | None = None
    may_calibrate: bool = True
    reads: Counter[tuple[Task, int]] = field(default_factory=Counter)
    updates: dict[int, Sequence[tuple[Tensor, Tensor]]] = field(default_factory=dict)
    """By layer: the operands of those that have yet to be issued."""


class Issuer:
    """Evaluation runs the same blocks on meters of its own, while the cells' time stands still."""

    def __init__(self, hardware: Hardware, backend: Backend, burst_length: int | None) -> None:
        self.hardware, self.backend, self._burst_length = hardware, backend, burst_length
        for block in hardware.blocks.values():
            block.start(backend)
        self._paths, self._shared = Paths(hardware), Shared()
        self._meters: list[Meter] = []
        self._testers: list[Meter] = []
        self.simulation = self.attach(hardware)[0].simulation
        self._calibrated = [
            [
                it
                for it in blocks
                if type(it).wants_calibration is not Block.wants_calibration
                and layer not in it.context.bypassed
            ]
            for layer, blocks in enumerate(zip(*hardware.serving.values(), strict=True))
        ]
        """By layer: the blocks that may ask for a calibration."""
        self._settings = hardware.block(Controller).settings
        self._digital = [it.digital for it in hardware.equipment]
        self._mode = Mode(self._meters, Tally())
        self._agenda = Agenda(self._testers)
        """It stays empty unless the hardware is scheduled."""
        self._lead_ps = 0
        """How far the cells' time is ahead of the clock, after a client has restored a state."""
        self.rest_s, self._rest_ps = 0.0, 0
        self._gains: dict[int, tuple[int, float]] | None = None
        """By layer, if drift is compensated: when it was measured, and the gain for it."""
        self._upkeep: Meter | None = None

    def attach(self, hardware: Hardware) -> tuple[Meter, Meter]:
        """Also book all work at the prices of `hardware`. Gives its training and testing meters."""
        for meters in (self._meters, self._testers):
            meters.append(Meter(hardware, self._burst_length, self._shared))
        return self._meters[-1], self._testers[-1]

    @property
    def ledger(self) -> Ledger:
        return self.simulation.ledger

    @property
    def events(self) -> int:
        return self.simulation.clock.events

    def rest(self, after_s: float, compensates: bool) -> None:
        """Have evaluations find the cells so much older, and perhaps make up for their drift."""
        self.rest_s, self._rest_ps = after_s, to_ps(after_s)
        self._gains = {} if compensates else None
        self._upkeep = Meter(self.hardware, self._burst_length, Shared()) if compensates else None

    @property
    def upkeep(self) -> Ledger:
        """What measuring drift has cost since `rest`."""
        return Ledger() if self._upkeep is None else self._upkeep.ledger

    def _watched(self, is_wanted: bool = True) -> ExitStack:
        """Follows the power of the work inside. That is slow, so few steps ask for it."""
        stack = ExitStack()
        for meter in self._mode.meters if is_wanted else ():
            stack.enter_context(watching(meter.timeline))
        stack.callback(self._agenda.run)
        return stack

    def _idle(self, begins_ps: Sequence[int]) -> None:
        """Until the next batch is due."""
        for meter, begin_ps in zip(self._meters, begins_ps, strict=True):
            idle_ps = begin_ps + to_ps(self._settings.batch_interval) - meter.simulation.now_ps
            meter.simulation.skip(max(idle_ps, 0), Phase.IDLE)

    def _job(
        self,
        task: Task,
        phase: Phase,
        layer: int,
        operands: tuple[Array, ...] = (),
        then: Epilogue | None = None,
    ) -> Job:
        rest_ps = self._rest_ps * (self._mode.meters is self._testers)
        matrix, lesson = self.hardware.layers[layer], self._mode.lesson
        return Job(
            task,
            phase,
            layer,
            self.simulation.now_ps + self._lead_ps + rest_ps,
            self._mode.tally,
            matrix.geometry,
            self.hardware.tilings[layer],
            self.backend,
            len(operands[0]) if operands else 0,
            operands,
            then,
            lesson and lesson.scaled(matrix.rate_factor),
        )

    def _issue(self, port: str, command: Message) -> Issued:
        """Find a job's values and book its energy. Its time passes in `_wait`."""
        return self._book(command, self._paths.walk(port, command))

    def _book(self, command: Message, passages: Iterable[Passage]) -> Issued:
        orders = [meter.begin(command) for meter in self._mode.meters]
        pairs = list(zip(self._mode.meters, orders, strict=True))
        for wire, signal, result in passages:
            prices: dict[Tariff, Price] = {}
            for meter, order in pairs:
                meter.extend(order, wire, signal, result, prices)
        assert isinstance(signal, Done)
        return orders, signal

    def _wait(self, phase: Phase, issued: list[Issued], first_only: bool = False) -> None:
        if self._agenda.meters is self._mode.meters:
            self._agenda.run()
        for number, meter in enumerate(self._mode.meters):
            orders = [each[number] for each, _ in issued]
            meter.timeline.run(phase, orders, orders[0] if first_only else None)

    def _prepare(self, job: Job) -> None:
        """Number a read, and calibrate for it if that is due."""
        mode = self._mode
        job.repeat = mode.reads[job.task, job.layer]
        mode.reads[job.task, job.layer] += 1
        if mode.may_calibrate and self._wants_calibration(job):
            trial = Command(replace(job, then=None, calibrating=True), 1)
            self._wait(job.phase, [self._issue("commands", trial)], first_only=True)
        if (
            self._gains is not None
            and mode.meters is self._testers
            and not self._digital[job.layer]
        ):
            if self._gains.get(job.layer, (None,))[0] != job.time_ps:
                self._gains[job.layer] = job.time_ps, self._drift_gain(job)
            job.gain = self._gains[job.layer][1]

    def _drift_gain(self, job: Job) -> float:
        """The mean size of a batch's sums when the cells were fresh, over that now."""
        assert self._upkeep is not None
        sizes: list[float] = []

        def note(sums: Array) -> tuple[()]:
            sizes.append(float(abs(sums).mean()))
            return ()

        geometry, mode = job.geometry, self._mode
        then = Epilogue(note, job.samples * geometry.positions * geometry.cols)
        self._mode = Mode([self._upkeep], Tally())
        for time_ps in (job.time_ps - self._rest_ps, job.time_ps):
            probe = replace(job, time_ps=time_ps, tally=self._mode.tally, then=then)
            self._wait(job.phase, [self._issue("commands", Command(probe, 1))], first_only=True)
        self._mode = mode
        return sizes[0] / sizes[1] if sizes[1] else 1.0

    def _wants_calibration(self, job: Job) -> bool:
        way = Way.BACKWARD if job.transposed else Way.FORWARD
        blocks = self._calibrated[job.layer]
        return any(block.wants_calibration(job) and way in block.context.ways for block in blocks)
