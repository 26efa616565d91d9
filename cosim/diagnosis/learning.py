"""Watches a training, and measures how much of the descent each flaw of the hardware takes back.

Over the whole run, the gradients ask each weight for some change. The weight ends elsewhere, by the
sum of several errors. A cause's share is the part of the asked change that its error cancels.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from cosim.chip.chip import SimulatedChip
from cosim.chip.execute import BlockCall
from cosim.config.training import Training
from cosim.diagnosis.causes import ReadSplit
from cosim.hardware.job import Job, JobType
from cosim.hardware.signals import Message, Pulses, Written
from cosim.physics.types import Array, Floats
from cosim.results.diagnosis import Cause

_BACKWARD_STEPS = 12
"""The backward reads of about so many steps are split by cause."""
_LEVELS = np.linspace(0, 1, 129)
_AT_THE_END = 0.025
"""A cell is saturated if its level is so near to 0 or 1."""
_IN_WEIGHTS = ("closed-loop", "error-feedback", "pulsed-sgd")
_IN_PULSES = ("ssm", "open-loop")
"""These schemes, and those above, ask for a change that is in proportion to the gradient."""
_ONE_PULSE = ("ssm", "error-feedback")


class LearningWatch:
    """Listens to a chip's jobs from now on."""

    def __init__(self, chip: SimulatedChip, training: Training, steps: int) -> None:
        self._chip, hardware = chip, chip.hardware
        self._every = max(steps // _BACKWARD_STEPS, 1)
        self._layers = {
            layer: _Updates(chip, layer, training)
            for layer in range(hardware.network_layers)
            if layer in hardware.weight_store(layer).crossbars
        }
        self._backward: dict[int, Counter[Cause | None]] = defaultdict(Counter)
        """What each cause cancels of each layer's backward sums. None has their own squares."""
        chip.executor.listener = self._listen

    def _listen(self, command: Message, calls: Iterator[BlockCall]) -> Iterator[BlockCall]:
        job = command.job
        if job.params is not None and job.type is JobType.UPDATE and job.layer in self._layers:
            return self._layers[job.layer].follow(job, calls)
        is_due = job.params is not None and job.step % self._every == self._every // 2
        if is_due and job.transposed and not job.calibrating and job.backoff == 1:
            self._split_backward(job)
        return calls

    def _split_backward(self, job: Job) -> None:
        """Each step counts alike, however large its errors are."""
        split, found = ReadSplit(self._chip, job, None), self._backward[job.layer]
        exact = split.product(job.operands[0])
        if size := _dot(exact, exact):
            found[None] += 1
            for cause, error in split.errors():
                is_clipped = cause.part in ("clipping", "amplifiers")
                part = "clipping" if is_clipped else "rounding" if cause.part == "rounding" else ""
                found[Cause("backward", part or "other")] -= _dot(error, exact) / size  # type: ignore[assignment]

    def shares(self) -> dict[tuple[int, Cause], float]:
        """Return each layer's losses. One in a backward read is named by the layer that is read."""
        found = {
            (layer, cause): share
            for layer, updates in self._layers.items()
            for cause, share in updates.shares().items()
        }
        for layer, sums in self._backward.items():
            found |= {(layer, cause): max(sums[cause], 0) / sums[None] for cause in sums if cause}
        return found

    @property
    def sees_rounding(self) -> bool:
        return all(updates.worth is not None for updates in self._layers.values())


class _Updates:
    """Sums what one layer's weights were asked to do, and what they did."""

    def __init__(self, chip: SimulatedChip, layer: int, training: Training) -> None:
        self._store, self._layer = chip.hardware.weight_store(layer), layer
        context = self._store.context
        response, waveform = context.response, context.interface.write.waveform
        self._step = sum(response.nominal_steps(waveform)) / 2
        self._moves = [
            2 * (response.pulsed(_LEVELS, np.full_like(_LEVELS, sign), waveform) - _LEVELS)
            for sign in (1.0, -1.0)
        ]
        """How far one pulse up, and one down, move the mean cell's weight from each level."""
        self.worth = 1.0 if training.scheme in _IN_WEIGHTS else None
        """The change of weight that the scheme means by a step of 1, if it has such a rule."""
        if training.scheme in _IN_PULSES:
            self.worth = training.pulse_coefficient / 2 * self._step
        pulses = 1 if training.scheme in _ONE_PULSE else training.max_pulses
        self._most = math.inf if training.scheme == "pulsed-sgd" else pulses * self._step
        """The most that one step can change a weight."""
        self._keep, self._mean = training.momentum, 0.0
        self._asked: Array = 0.0
        self._errors: dict[Cause, Array] = defaultdict(float)

    def follow(self, job: Job, calls: Iterator[BlockCall]) -> Iterator[BlockCall]:
        before, wanted = self._store.weights(self._layer).ravel(), self._wanted(job)
        ups, downs = np.zeros((2, len(before)))
        for call in calls:
            _, signal, result = call
            if isinstance(signal, Pulses) and isinstance(result, Written):
                cells, counts = signal.pulses.cells, signal.pulses.values
                ups += np.bincount(cells, counts.clip(0), len(before))
                downs -= np.bincount(cells, counts.clip(None, 0), len(before))
            if result is None:
                self._add(before, wanted, ups, downs)
            yield call

    def _wanted(self, job: Job) -> Floats | None:
        if self.worth is None or job.params is None:
            return None
        gradient = job.backend.empty((job.tiling.rows, job.tiling.cols))
        job.geometry.gradient(job.backend, *job.operands[:2], gradient)  # type: ignore[call-arg]
        gradient = job.backend.to_host(gradient).ravel()
        self._mean = self._keep * self._mean + (1 - self._keep) * gradient
        return np.asarray(-job.params.rate * self.worth * self._mean)

    def _add(self, before: Floats, wanted: Floats | None, ups: Floats, downs: Floats) -> None:
        nominal = self._step * (ups - downs)
        self._asked = self._asked + (nominal if wanted is None else wanted)
        if wanted is not None:
            is_beyond = abs(wanted) > self._most
            self._errors[Cause("limit")] += (nominal - wanted) * is_beyond
            self._errors[Cause("rounding")] += (nominal - wanted) * ~is_beyond
        cells = np.flatnonzero(ups + downs)
        after = self._store.weights(self._layer).ravel()[cells]
        missed, levels = after - before[cells] - nominal[cells], (before[cells] + 1) / 2
        lean = np.interp(levels, _LEVELS, sum(self._moves) / 2) * (ups + downs)[cells]
        is_free = abs((after + 1) / 2 - 0.5) < 0.5 - _AT_THE_END
        is_free &= (after != before[cells]) | (abs(after) < 0.5)
        parts = {"saturation": missed * ~is_free, "asymmetry": lean * is_free}
        for name, error in (parts | {"steps": (missed - lean) * is_free}).items():
            if np.ndim(self._errors[Cause(name)]) == 0:
                self._errors[Cause(name)] = np.zeros(len(before))
            self._errors[Cause(name)][cells] += error

    def shares(self) -> dict[Cause, float]:
        """Where one cause makes up for another, the losses are scaled down to what is left."""
        if not (size := _dot(self._asked, self._asked)):
            return {}
        lost = {cause: -_dot(error, self._asked) / size for cause, error in self._errors.items()}
        losses = {cause: share for cause, share in lost.items() if share > 0}
        factor = max(sum(lost.values()), 0) / (sum(losses.values()) or 1)
        return {cause: share * factor for cause, share in losses.items()}


def _dot(left: Array, right: Array) -> float:
    return float(np.sum(left * right, dtype=np.float64))
