"""Drives a chip for a program, such as a PyTorch model, that cannot say what comes next.

A read gives its sums at once and stays open. When the program next stores something, the digital
work that it has done meanwhile becomes that read's epilogue, and the job is booked. So the jobs
are those of a client that knew its graph.

The chip has one state: every read, whatever its purpose, sees the cells at their present age.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy, deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from cosim.chip.chip import SimulatedChip
from cosim.chip.costs import CostAccountant
from cosim.chip.execute import PendingRead, placeholder
from cosim.chip.power import is_watched
from cosim.chip.session import Session
from cosim.chip.tasks import Producer, Provenance, operands_of, stored_by
from cosim.config.quantities import si
from cosim.errors import InputError
from cosim.hardware.job import Counters, JobType, StepParams
from cosim.hardware.signals import Batch, Done
from cosim.kernel.ledger import Ledger
from cosim.kernel.time import Phase, to_seconds
from cosim.netlist.design import Hardware
from cosim.network.geometry import Geometry, Shape
from cosim.network.verbs import Epilogue, Tensor
from cosim.physics.backend import Array

Purpose = Literal["calibration", "forward", "backward", "inference"]
_READS = JobType.FORWARD, JobType.BACKWARD


@dataclass
class Work:
    """Digital work that has yet to be booked."""

    operations: int = 0
    words_read: int = 0
    words_written: int = 0
    """Both count the words that the work keeps in the buffer beside a product's operands."""
    words_fetched: int = 0
    """The part of `words_written` that came from outside the chip."""
    cached_words: int = 0
    """How many of the words that were read or written belong to tensors that a layer holds."""
    spans_batch: bool = False
    rows_ahead: int | None = 0
    """The `rows_ahead` of its `Epilogue`."""
    reads: list[tuple[Provenance, Shape]] = field(default_factory=list)
    """What it reads of earlier layers' results, beside `words_read`, and the shape of each."""
    producers: list[Producer] = field(default_factory=list)
    """The jobs that did the work, once it has been booked."""


@dataclass(frozen=True)
class Update:
    geometry: Geometry
    inputs: Array
    errors: Array
    rate: float


class EagerClient:
    """Drives a chip, and chooses its sessions, as the calls of a model come in."""

    def __init__(self, chip: SimulatedChip, watches_inference: bool) -> None:
        """If it `watches_inference`, the first inference is followed for its peak power."""
        self.chip, self._watches_inference = chip, watches_inference
        self.counters, self.step = Counters(), 0
        self._inference = self._inference_session(chip.inference[0])
        self._open: PendingRead | None = None
        self._operand = placeholder(0)
        self._unused: list[Producer] = []
        """The reads that have ended since that operand was stored."""
        self._work = {False: Work(), True: Work()}
        """The key says whether the work is inference."""
        self._watch = ExitStack()
        self._first_step = self._other_passes = 0
        """The step at which the ledgers began, and the passes of inference and calibration."""
        self._rest_lasts, self._is_recomputed = True, False
        self.occupancy = Occupancy(chip.hardware)
        self.held: Callable[[], Mapping[int, int]] = dict
        """The client sets it. It returns the words that each layer holds beside its operands."""
        self.begin_step()

    def _training_session(self, **options: Any) -> Session:
        return self.chip.new_session(self.chip.training, self.counters, is_rested=True, **options)

    def _inference_session(self, accountant: CostAccountant) -> Session:
        accountant.scheduler.finds_interval = True
        return self.chip.new_session([accountant], Counters(), may_calibrate=False, is_rested=True)

    @property
    def inference_books(self) -> tuple[Ledger, Counters]:
        self.chip.flush()
        return self._inference.accountants[0].ledger, self._inference.counters

    @cached_property
    def _trial_accountant(self) -> CostAccountant:
        return CostAccountant(self.chip.hardware, self.chip.burst_length, is_inference=True)

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Book the inference inside with a separate accountant, so that it leaves no trace."""
        self.turn_to("forward")
        kept = self._inference, self._work[True], self._other_passes, self.occupancy
        self._trial_accountant.ledger.reset()
        self._inference = self._inference_session(self._trial_accountant)
        self._work[True], self.occupancy = Work(), copy(self.occupancy)
        try:
            yield
        finally:
            self.settle()
            self.turn_to("forward")
            self._inference, self._work[True], self._other_passes, self.occupancy = kept

    def _ledgers(self) -> list[Ledger]:
        self.settle()
        return [self.chip.ledger, self.chip.inference[0].ledger, self.chip.upkeep]

    def reset_costs(self) -> None:
        """Start all ledgers again. The cells, and their time, stay as they are."""
        for ledger in self._ledgers():
            ledger.reset()
        self.turn_to("forward")
        self.counters = self._training.counters = Counters()
        self._inference.counters, self._work = Counters(), {False: Work(), True: Work()}
        self._first_step, self.occupancy.worst = self.step, None

    def take_books(self, other: "EagerClient") -> None:
        """Take over the costs that a chip of the same design has booked."""
        for ledger, source in zip(self._ledgers(), other._ledgers(), strict=True):
            ledger.assign(source)
        self.counters = self._training.counters = deepcopy(other.counters)
        self._inference.counters, self._work = deepcopy((other._inference.counters, other._work))
        self._first_step, self.occupancy.worst = other._first_step, other.occupancy.worst
        self.chip.errors.squares[...] = other.chip.errors.squares

    def rest(self, after_s: float, compensates: bool, lasts: bool = True) -> None:
        """Set the time that has passed since the last write, and measure the drift at once.

        A rest that does not last is a test's, and the next write takes it back.
        """
        self.settle()
        self.chip.rest(after_s, compensates)
        self.chip.drift.measure()
        self._rest_lasts = lasts

    def _end_rest(self) -> None:
        if not self._rest_lasts:
            self.chip.rest(0.0, False)
        self.chip.drift.end_rest()

    def settle(self) -> None:
        """Book all that is open, and take the peak of the power that was being followed."""
        self.close()
        self.chip.flush()
        self._watch.close()

    @property
    def work(self) -> Work:
        """The digital work that has yet to be booked. The client adds to it."""
        return self._work[self.chip.session is self._inference]

    @property
    def is_inference(self) -> bool:
        """Whether the present pass runs the model as it is deployed."""
        return self._purpose in ("inference", "calibration")

    @property
    def age_s(self) -> float:
        """The cells' time since the chip began, without the present rest."""
        return to_seconds(self.chip.time.unrested_ps)

    @property
    def has_trained(self) -> bool:
        return self.step > 0 or self.has_gone_back

    @property
    def has_unbooked_work(self) -> bool:
        """Whether some digital work has had no product to be booked with."""
        return any(work != Work() for work in self._work.values())

    @property
    def _is_watched(self) -> bool:
        return is_watched(self.step - self._first_step)

    def begin_step(self) -> None:
        params = StepParams(self.step, 0.0, 0.0)
        self.chip.session = self._training = self._training_session(params=params)
        self._purpose: Purpose = "forward"
        self._began_ps, self._passes = self.chip.simulation.now_ps, 0
        self.has_gone_back = self._calibrates = self._learns = False
        self._old_ranges: Callable[[], None] | None = None
        self._new_ranges: Callable[[], None] | None = None
        """Calling either puts those ranges into the converters."""
        self.occupancy.kept.clear()
        self.chip.overflow.clear()

    def begin_pass(self, purpose: Purpose, may_learn: bool) -> None:
        """Begin one call of the model, with noise of its own.

        A training pass may calibrate on its batch. Its ranges are kept only if a backward pass
        follows, so that a call which merely reads leaves the converters as it found them.
        """
        self.settle()
        self.turn_to("forward")
        self._learns = may_learn and purpose == "forward"
        self._calibrates = self._learns and not self.has_gone_back
        self.turn_to(purpose)
        session = self.chip.session
        for key in [
            key for key in session.reads if key[0] is JobType.FORWARD or purpose != "forward"
        ]:
            del session.reads[key]
        if purpose == "forward":
            session.stream = f"pass {self._passes}" if self._passes else ""
            session.may_calibrate, self._passes = self._calibrates, self._passes + 1
        else:
            session.stream = f"pass {self._other_passes}"
            self._other_passes += 1
        self.chip.executor.scales_up |= purpose == "calibration"
        if purpose == "calibration" or (may_learn and not self._calibrates):
            self._new_ranges = None
        if self._calibrates:
            self.occupancy.kept.clear()
            self._old_ranges = self.chip.executor.keep_ranges(range(len(self.chip.hardware.layers)))
            if self._new_ranges is not None:  # An earlier stage of the same model may have run.
                self._new_ranges()
        is_wanted = {
            "forward": self._passes == 1 and self._is_watched,
            "inference": self._watches_inference and not session.accountants[0].ledger.peak_w,
        }
        self._watch = self.chip.watching(is_wanted.get(purpose, purpose == "calibration"))

    def end_pass(self) -> None:
        self.close()
        if self._purpose == "calibration":
            self.chip.calibrate_silent_layers()
        if self._old_ranges is not None and not self.has_gone_back:
            self._new_ranges = self.chip.executor.keep_ranges(range(len(self.chip.hardware.layers)))
            self._old_ranges()
        self._old_ranges = None

    def go_back(self) -> None:
        """Note that a backward pass has reached the chip, and keep the ranges of its batch."""
        if self._new_ranges is not None and self._old_ranges is None:
            self._new_ranges()
        self.has_gone_back, self._new_ranges = True, None

    def turn_to(self, purpose: Purpose) -> None:
        if purpose == self._purpose:
            return
        self.close()
        self.chip.flush()
        self._purpose = purpose
        if purpose == "calibration":
            self.chip.session = self._training_session(phase=Phase.INIT)
        elif purpose == "inference":
            self.chip.session = self._inference
        else:
            self.chip.session = self._training
            self.chip.session.phase = Phase[purpose.upper()]
            self.chip.session.may_calibrate = purpose == "backward" or self._calibrates
        if purpose == "backward":
            self.go_back()

    def program(self, targets: Mapping[int, Array], phase: Phase) -> None:
        """Write some layers' (rows, cols) weights into their cells."""
        self.close()
        self._end_rest()
        self.chip.drift.gains[[own for layer in targets for own in self.chip.replicas[layer]]] = 1
        session, self.chip.session = self.chip.session, self._training_session()
        with self.chip.watching(self._is_watched):
            self.chip.program(targets, phase)
        self.chip.session = session

    def store(self, values: Array, layer: int, made_by: Provenance | None = None) -> Tensor:
        """Store `values` for `layer` to read, and return them as the buffer holds them.

        If they are known to be `made_by` an earlier job, which has stored them, that costs nothing.
        """
        if made_by is not None:
            self.close()
            self._operand = Tensor(self.rounded(values, layer), made_by)
        else:
            self._operand = self.close(values)[0] if self._open else self.chip.load(values, layer)
        self._unused = []
        return self._operand

    def rounded(self, values: Array, layer: int) -> Array:
        session = self.chip.session
        job = session.job(JobType.FORWARD, session.phase, layer, (values,))
        *_, (_, reply, _) = self.chip.executor.walk("batch", Batch(job, 1, values))
        assert isinstance(reply, Done)
        return reply.stored[0]

    def read(
        self,
        layer: int,
        stored: Array,
        geometry: Geometry,
        transposed: bool,
        is_recomputed: bool,
        sequences: int = 0,
    ) -> Array:
        """Return the (samples, outputs) sums of what was stored last, perhaps scaled since.

        `geometry` may differ from the layer's in its positions. A read that a checkpoint has
        recomputed takes no further room in the buffer. `sequences` is as for `begin_read`.
        """
        self.close()
        kind = JobType.BACKWARD if transposed else JobType.FORWARD
        job = replace(
            self.chip.session.job(kind, self.chip.session.phase, layer, (stored,)),
            geometry=geometry,
        )
        self._open, self._is_recomputed = self.chip.begin_read(job, sequences), is_recomputed
        return self._open.sums()

    def close(self, *arrays: Array) -> Sequence[Tensor]:
        """Book the open read, if there is one, with the work since and with `arrays` to store.

        Autograd's work is not followed, so in a backward pass the arrays are taken to come from all
        reads since the last arrays were stored.
        """
        if self._open is None:
            return ()
        read, work, self._open = self._open, self.work, None
        self._work[self.chip.session is self._inference] = Work()
        spilled = round(self._make_room(read) * work.cached_words)
        stores = [*arrays, self.chip.backend.xp.zeros(work.words_written, np.float32)]
        reads = [placeholder(work.words_read)]
        reads += [Tensor(np.broadcast_to(np.float32(0), shape), own) for own, shape in work.reads]
        if self.occupancy.can_spill and (fetched := work.words_fetched + spilled):
            reads.append(Tensor(placeholder(0).values, Provenance((), fetched)))
        goes_back = self._purpose == "backward"
        waits = work.spans_batch, None if goes_back else work.rows_ahead
        then = Epilogue(lambda _: stores, work.operations, tuple(reads), *waits)
        stored = self.chip.finish_read(read, self._operand, then)
        assert isinstance(stored[0].made_by, Provenance)
        work.producers += stored[0].made_by.producers
        self._unused = [*self._unused[: None if goes_back else 0], *work.producers]
        return [stored_by(tensor.values, (*self._unused,)) for tensor in stored[: len(arrays)]]

    def _make_room(self, read: PendingRead) -> float:
        """Return the share of the layer's words that its buffer cannot hold."""
        if self._purpose in ("backward", "calibration") or self._is_recomputed:
            return 0.0
        layer, geometry, samples = read.job.layer, read.geometry, read.shards[0].batch
        chip_map = self.chip.hardware.chip_map
        if chip_map.streams or (chip_map.pipeline and not self._learns):
            samples = 1
        words = samples * _words(geometry)
        share = self.occupancy.overflow(layer, words, self.held(), self._learns)
        if self.occupancy.can_spill and not self.occupancy.is_capped[layer]:
            self.chip.overflow.update(dict.fromkeys(self.chip.replicas[layer], share))
        return share

    def end_step(self, updates: Mapping[int, Update]) -> None:
        """Update some layers side by side, each at its own rate."""
        self.settle()
        if updates and self.chip.hardware.chip_map.copied:
            raise InputError(
                "mapping: the chip has copies of some layers, whose cells would learn apart. "
                "To train it in place, add {match: '*', copies: 1} to its layers."
            )
        if updates:
            self._end_rest()
        jobs = []
        for layer, update in updates.items():
            params = StepParams(self.step, update.rate, update.rate)
            self.chip.session = self._training_session(params=params)
            job = self.chip.session.job(
                JobType.UPDATE, Phase.UPDATE, layer, (update.inputs, update.errors)
            )
            kept = operands_of([stored_by(array, ()) for array in job.operands], is_kept=True)
            jobs.append((replace(job, geometry=update.geometry), [*kept]))
        with self.chip.watching(self._is_watched):
            self.chip.run_updates(jobs)
        if self.chip.drift.earlier_rests_ps:  # The cells that were pulsed are fresh again.
            self.chip.drift.measure_layers(updates)
        self.chip.idle([self._began_ps])
        self.step += 1
        self.begin_step()

    def progress(self) -> dict[str, Array]:
        """Return copies of what draws and drift depend on beside `state`."""
        self.close()
        self.chip.flush()
        now_ps, layers = self.chip.simulation.now_ps, range(len(self.chip.hardware.layers))
        flags = self.has_gone_back, self.chip.drift.is_on, self._rest_lasts
        numbers = {
            "progress": [self.step, *_split(now_ps + self.chip.time.lead_ps)],
            "passes": [self._passes, self._other_passes, *flags, *_split(now_ps - self._began_ps)],
            "reads": [[self._training.reads[kind, n] for n in layers] for kind in _READS],
            "rest": [_split(self.chip.time.rest_ps), _split(self.chip.drift.earlier_rests_ps)],
        }
        arrays: dict[str, Array] = {key: np.array(own, np.int64) for key, own in numbers.items()}
        return arrays | {"drift_gains": self.chip.drift.gains.copy()}

    def resume(self, progress: Mapping[str, Array]) -> None:
        """Go on from `progress`, once the arrays of `state` have been overwritten.

        The ledgers go on as they stand. If `progress` holds no rest, the chip keeps its own.
        """
        self.settle()
        self.step, *time = progress["progress"].tolist()
        self._first_step = min(self._first_step, self.step)
        self.chip.time.lead_ps = _joined(*time) - self.chip.simulation.now_ps
        self.begin_step()
        self.chip.resumed()
        if "rest" not in progress:
            self.chip.drift.earlier_rests_ps = 0
            self.rest(self.chip.rest_s, self.chip.drift.is_on, self._rest_lasts)
            return
        passes = progress["passes"].tolist()
        self._passes, self._other_passes, gone_back, compensates, lasts, *time = passes
        self.has_gone_back, self._rest_lasts = bool(gone_back), bool(lasts)
        self._began_ps -= _joined(*time)
        for kind, counts in zip(_READS, progress["reads"].tolist(), strict=True):
            self._training.reads.update({(kind, n): count for n, count in enumerate(counts)})
        rests_ps = [_joined(*words) for words in progress["rest"].tolist()]
        rest_ps, self.chip.drift.earlier_rests_ps = rests_ps
        self.chip.rest(to_seconds(rest_ps), bool(compensates))
        self.chip.time.rest_ps, self.chip.drift.gains[:] = rest_ps, progress["drift_gains"]


class Occupancy:
    """Follows how full the activation buffers are, since a call may outgrow the model's example.

    Words stay in a buffer in the order in which they come, and the rest overflow.
    """

    def __init__(self, hardware: Hardware) -> None:
        self._name = hardware.activation_buffer(0).name
        self.can_spill = hardware.off_chip_memory is not None
        layers, nodes = len(hardware.layers), hardware.copy_by_layer(self._name)
        self._buffer = nodes[: hardware.network_layers]
        self._room: list[int] = []
        """The words that each layer's buffers were built for, over all of its replicas."""
        self._bits: list[int] = []
        self.is_capped: list[bool] = []
        """Whether each layer's buffer has that size from its `capacity`, and not the example."""
        for layer in range(hardware.network_layers):
            block = hardware.activation_buffer(layer)
            own = {nodes[replica] for replica in hardware.chip_map.copies(layer, layers)}
            bindings = [hardware.graph.nodes[node]["bindings"] for node in own]
            self._bits.append(sum(map(block.bits, bindings)))
            self._room.append(self._bits[-1] // block.settings.word_bits)
            if hardware.chip_map.streams:  # Its rows serve any sample as large as the example's.
                served = (hardware.layers[binding.layer] for binding in bindings[0])
                self._room[-1] = sum(_words(own.geometry) + own.held_words for own in served)
            self.is_capped.append(block.needed_bits(bindings[0]) > block.capacity_bits)
        self.kept = Counter[str]()
        """The words in each buffer that wait for the step's update."""
        self.worst: tuple[float, int, int] | None = None
        """The greatest overflow: its ratio, the bytes that were needed, and those built."""

    def overflow(self, layer: int, words: int, held: Mapping[int, int], keeps: bool) -> float:
        """Return the share of a layer's words that do not fit.

        Args:
            layer: The layer that is being read.
            words: The inputs and outputs of that read.
            held: What else each layer holds, such as cached keys and values.
            keeps: Whether the read's words stay until the update.
        """
        buffer, room = self._buffer[layer], self._room[layer]
        needed = words + sum(n for other, n in held.items() if self._buffer[other] == buffer)
        if keeps:
            needed += self.kept[buffer]
            self.kept[buffer] += words
        if needed <= room:
            return 0.0
        if not self.is_capped[layer]:
            bits = self._bits[layer]
            found = needed / room, needed * bits // room // 8, bits // 8
            self.worst = max(self.worst or found, found)
        return min((needed - room) / (words + held.get(layer, 0)), 1.0)

    def problems(self) -> Iterator[str]:
        """Say if some call could not have run on this chip."""
        if self.worst is not None and not self.can_spill:
            yield (
                f"{self._overflowed()} It cannot fit, and the chip has no off-chip memory, so its "
                "costs are those of a larger buffer than the area includes. Convert with an "
                "example as large as the largest call, raise training.batch_size, or use a "
                "netlist with off-chip memory, such as mesh."
            )

    def warnings(self) -> Iterator[str]:
        yield from self.problems()
        if self.worst is not None and self.can_spill:
            yield (
                f"{self._overflowed()} The rest spilled to off-chip memory, and was charged there. "
                "For a larger buffer, convert with an example as large as the largest call."
            )

    def _overflowed(self) -> str:
        assert self.worst is not None
        needed, built = (si(size, "B") for size in self.worst[1:])
        return f"A call needed {needed} of {self._name}, which was built with {built}."


def _words(geometry: Geometry) -> int:
    """Return the words of one sample's input and output."""
    return math.prod(geometry.input_shape) + math.prod(geometry.output_shape)


def _split(time_ps: int) -> list[int]:
    """Return a time as two words, since 64 bits of picoseconds hold only a few months."""
    return [*divmod(time_ps, 1 << 32)]


def _joined(high: int, low: int) -> int:
    return (high << 32) + low
