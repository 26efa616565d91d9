"""The memories of the update path. They hold signed fixed-point words for each weight."""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from cosim.config.quantities import Joules, Number
from cosim.hardware.block import CostOnly, Ports, Problems
from cosim.hardware.interface import TrainParams
from cosim.hardware.memory import Memory, MemorySettings
from cosim.hardware.signals import Gradient, Message, Requests
from cosim.hardware.update.signals import RowCodes
from cosim.kernel.ports import In, LayerBinding, Out
from cosim.kernel.transaction import Cost
from cosim.physics.backend import Array, Backend

_PULSE_WORTH = 0.01
"""With an automatic gain, the weight that one pulse on the second array stands for."""


class WeightMemorySettings(MemorySettings):
    word_bits: Annotated[int, Field(ge=2, le=24)] = 16
    """The width of a weight's word, with its sign."""
    full_scale: Annotated[Number, Field(gt=0, le=1e6)] = 0.25
    """The size at which a word saturates."""
    arithmetic_energy: CostOnly[Joules]
    """The energy to work out one word's new value."""


class WeightMemory(Memory[WeightMemorySettings]):
    """Each step reads every word and writes it back, through the same ports."""

    settings_type = WeightMemorySettings

    @cached_property
    def top(self) -> int:
        """The greatest word."""
        return (1 << (self.settings.word_bits - 1)) - 1

    @cached_property
    def unit(self) -> float:
        """What the lowest bit is worth."""
        return self.settings.full_scale / self.top

    def words(self, binding: LayerBinding) -> int:
        return self.context.tilings[binding.layer].cells_on(binding.tiles)

    def start(self, backend: Backend) -> None:
        super().start(backend)
        self._contents: dict[int, Array] = {}

    def contents(self, layer: int) -> Array:
        """Return a layer's words, which float32 holds exactly. Inference never asks for them."""
        if layer not in self._contents:
            tiling = self.context.tilings[layer]
            self._contents[layer] = self.backend.xp.zeros((tiling.rows, tiling.cols), np.float32)
        return self._contents[layer]

    def state(self) -> dict[str, Array]:
        return {f"{layer}.words": self.contents(layer) for layer in self.context.served}

    def touched(self, binding: LayerBinding, signal: Any) -> int:
        """Return how many words a signal has read and written back."""
        return self.words(binding)

    def cost(self, binding: LayerBinding, signal: Message, result: Message, /) -> Cost:
        settings, words = self.settings, self.touched(binding, signal)
        per_bit_j = settings.read_energy_per_bit + settings.write_energy_per_bit
        word_j = settings.word_bits * per_bit_j + settings.arithmetic_energy
        return Cost(2 * self.service_ps(words, signal.vectors), words * word_j)


class MomentumBuffer(WeightMemory):
    """Keeps m = v m + (1 - v) gradient for every weight.

    The term v m is rounded toward zero. Rounded to nearest, a small word would never decay.
    """

    kind = "momentum_buffer"
    ports: ClassVar[Ports] = {"in": In(Gradient), "out": Out(Gradient)}
    keeps_momentum = True

    def transform(self, port: str, signal: Gradient, /) -> tuple[str, Gradient]:
        words, keep = self.contents(signal.job.layer), self.context.training.momentum
        gain = (1 - keep) * signal.unit / self.unit
        self.backend.momentum(words, signal.values, keep, gain, self.top)
        return "out", Gradient(signal.job, signal.vectors, words, self.unit)


class ErrorFeedback(WeightMemory):
    """Sums each weight's updates, and asks for a pulse when they come to a nominal step.

    That step, which a pulse gives the mean device at mid-range, is then taken off the sum.
    """

    kind = "error_feedback"
    ports: ClassVar[Ports] = {"in": In(Gradient), "out": Out(Requests)}
    scheme = "error-feedback"

    @cached_property
    def _steps(self) -> tuple[float, float]:
        return self.context.response.nominal_steps(self.context.interface.write.waveform)

    @cached_property
    def step_words(self) -> tuple[int, int]:
        """The steps up and down, in words."""
        up, down = self._steps
        return round(up / self.unit), round(down / self.unit)

    def problems(self) -> Problems:
        if max(self._steps) > self.settings.full_scale:
            yield "full_scale", f"must reach a pulse's step, {max(self._steps):.3g}. Raise it."
        elif min(self.step_words) < 1:
            yield "word_bits", f"cannot hold a pulse's step, {min(self._steps):.3g}. Raise it."

    def transform(self, port: str, signal: Any, /) -> tuple[str, Requests]:
        job, sums = signal.job, self.contents(signal.job.layer)
        assert job.params is not None
        gain = -job.params.rate * signal.unit / self.unit
        self.backend.momentum(sums, signal.values, 1.0, gain, self.top)
        return "out", Requests(job, signal.vectors, *self.backend.overflow(sums, *self.step_words))


class DynamicReferenceSettings(WeightMemorySettings):
    full_scale: Annotated[Number, Field(gt=0, le=1e6)] = 1.0
    """The size at which a word saturates."""
    tail: Annotated[Number, Field(gt=0, le=1)] = 0.5
    """The share of the running mean that each reading replaces. At 1, no mean is kept."""


class DynamicReference(WeightMemory):
    """AGAD's reference: the running mean of a cell's readings when its row last changed sign.

    It is taken off each reading. A row gives zeros until its sign has changed once.
    """

    kind = "dynamic_reference"
    ports: ClassVar[Ports] = {"in": In(RowCodes), "out": Out(RowCodes)}
    settings_type = DynamicReferenceSettings
    settings: DynamicReferenceSettings

    def problems(self) -> Problems:
        if (trains := self.context.interface.find(TrainParams)) is None or not trains.is_chopped:
            yield (
                "",
                "renews its reference when a row changes sign. Give the pulse trains a chopper.",
            )

    @property
    def _words_each(self) -> int:
        return 1 + (self.settings.tail < 1)

    def words(self, binding: LayerBinding) -> int:
        return self._words_each * super().words(binding)

    def start(self, backend: Backend) -> None:
        super().start(backend)
        tilings = {layer: self.context.tilings[layer] for layer in self.context.served}
        self._kept = {
            n: np.zeros((2, own.rows, own.cols), np.float32) for n, own in tilings.items()
        }
        """Each layer's running means and references. They lie on the host, as the readings do."""
        self._has_turned = {layer: np.zeros(own.rows, bool) for layer, own in tilings.items()}

    def state(self) -> dict[str, Array]:
        arrays: dict[str, dict[int, Array]] = {"words": self._kept, "has_turned": self._has_turned}
        return {f"{n}.{name}": own[n] for name, own in arrays.items() for n in self.context.served}

    def transform(self, port: str, signal: RowCodes, /) -> tuple[str, RowCodes]:
        (means, references), rows = self._kept[signal.job.layer], signal.rows
        has_turned, tail = self._has_turned[signal.job.layer], self.settings.tail
        values = signal.values - references[rows] * self.unit
        values[~has_turned[rows]] = 0
        mixed = tail / self.unit * signal.values
        if tail < 1:
            mixed += (1 - tail) * means[rows]
        means[rows] = np.rint(mixed, out=mixed).clip(-self.top, self.top, out=mixed)
        if signal.chopper is not None:
            turning = rows[signal.chopper.flips]
            references[turning], has_turned[turning] = means[turning], True
        return "out", replace(signal, values=values, word_bits=self.settings.word_bits)

    def touched(self, binding: LayerBinding, signal: RowCodes) -> int:
        return self._words_each * signal.words(binding.tiles)


class TransferBuffer(ErrorFeedback):
    """Tiki-Taka's H. A word that reaches a nominal step asks for a pulse, and is set to zero.

    Only the rows that were read are touched. A row counts for each step since its last read, and
    with the sign that its chopper gave it.
    """

    kind = "transfer_buffer"
    ports: ClassVar[Ports] = {"in": In(RowCodes), "out": Out(Requests)}
    scheme = "tiki-taka"

    @cached_property
    def _worth(self) -> float:
        """The factor on each reading. It lets one learning rate suit coarse cells and fine ones."""
        trains = self.context.interface.find(TrainParams)
        return _PULSE_WORTH / (sum(self._steps) / 2) if trains and trains.is_automatic else 1.0

    def transform(self, port: str, signal: RowCodes, /) -> tuple[str, Requests]:
        job, backend = signal.job, self.backend
        assert job.params is not None
        if not len(signal.rows):
            return "out", Requests(job, signal.vectors, signal.rows, np.zeros(0, np.float32))
        contents, rows = self.contents(job.layer), backend.to_device(signal.rows)
        signed = signal.values.astype(np.float32)
        if signal.chopper is not None:
            signed *= signal.chopper.signs[:, None]
        words, values = contents[rows], backend.to_device(signed)
        gain = job.params.rate * signal.period * self._worth / self.unit
        backend.momentum(words, values, 1.0, gain, self.top)
        places, counts = backend.overflow(words, *self.step_words)
        words.reshape(-1)[backend.to_device(places)] = 0
        contents[rows] = words
        cols = contents.shape[1]
        cells = signal.rows[places // cols] * cols + places % cols
        return "out", Requests(job, signal.vectors, cells, counts)

    def touched(self, binding: LayerBinding, signal: RowCodes) -> int:
        return signal.words(binding.tiles)
