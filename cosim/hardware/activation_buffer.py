"""Holds each layer's inputs and errors for a batch. It can be read and written at once."""

import math
from typing import Annotated, ClassVar

from pydantic import Field

from cosim.hardware.block import Ports
from cosim.hardware.job import Task
from cosim.hardware.memory import Memory, MemorySettings
from cosim.hardware.signals import Batch, Command, Done, Message, Operands, Results, Vectors
from cosim.kernel.channel import Lane
from cosim.kernel.component import In, Out
from cosim.kernel.signal import Cost
from cosim.physics.backend import Array, Backend

_SIGN_AND_EXPONENT_BITS = 6
_FLOAT32_MANTISSA_BITS = 23


class ActivationBufferSettings(MemorySettings):
    word_bits: Annotated[int, Field(ge=7, le=32)] = 16


class ActivationBuffer(Memory[ActivationBufferSettings]):
    """A word is a float with a sign and five exponent bits. Only its mantissa is limited."""

    kind = "activation_buffer"
    ports: ClassVar[Ports] = {
        "commands": In(Command, unit="read"),
        "batch": In(Batch, unit="write"),
        "results": In(Results, unit="write"),
        "vectors": Out(Vectors),
        "operands": Out(Operands),
        "done": Out(Done),
    }
    settings_type = ActivationBufferSettings

    def words(self, layer: int) -> int:
        geometry = self.context.stages[layer].geometry
        values = math.prod(geometry.input_shape) + math.prod(geometry.output_shape)
        return self.context.training.batch_size * values

    def start(self, backend: Backend) -> None:
        super().start(backend)
        self._inputs: list[Array] = [None] * len(self.context.stages)
        self._errors: list[Array] = [None] * len(self.context.stages)

    def transform(self, port: str, signal: Command | Batch | Results, /) -> tuple[str, Message]:
        if isinstance(signal, Command):
            return self._read(signal)
        job = signal.job
        if isinstance(signal, Batch):
            self._inputs[0] = self._rounded(signal.values)
            return "done", Done(job, 1)
        if signal.values is not None:
            if job.task is Task.BACKWARD:
                self._errors[job.layer - 1] = self._rounded(signal.values)
            elif job.layer + 1 < len(self._inputs):
                self._inputs[job.layer + 1] = self._rounded(signal.values)
            else:
                self._errors[job.layer] = self._rounded(signal.values)
        return "done", Done(job, 1, signal.loss, signal.logits)

    def _read(self, command: Command) -> tuple[str, Message]:
        job, bits = command.job, self.settings.word_bits
        geometry = self.context.stages[job.layer].geometry
        inputs, errors = self._inputs[job.layer], self._errors[job.layer]
        vectors = job.samples * geometry.positions
        if job.task is Task.FORWARD:
            return "vectors", Vectors(job, vectors, inputs, geometry.rows, bits)
        if job.task is Task.BACKWARD:
            return "vectors", Vectors(job, vectors, errors, geometry.cols, bits)
        return "operands", Operands(job, geometry.rows, inputs, errors)

    def _rounded(self, values: Array) -> Array:
        mantissa_bits = self.settings.word_bits - _SIGN_AND_EXPONENT_BITS
        if mantissa_bits >= _FLOAT32_MANTISSA_BITS:
            return values
        return self.backend.round_words(values, mantissa_bits)

    def cost(self, lane: Lane, signal: Message, result: Message, /) -> Cost:
        settings, samples = self.settings, signal.job.samples
        geometry = self.context.stages[lane.index].geometry
        if isinstance(signal, Command):
            lines = result.words if isinstance(result, Vectors) else geometry.rows + geometry.cols
            words = samples * geometry.positions * lines
            energy_j = words * settings.word_bits * settings.read_energy_per_bit
            return Cost(0, energy_j, emit_ps=self.service_ps(words, result.vectors))
        if isinstance(signal, Results):
            words = signal.words
        else:
            words = samples * math.prod(geometry.input_shape)
        energy_j = words * settings.word_bits * settings.write_energy_per_bit
        return Cost(self.service_ps(words, signal.vectors), energy_j, emit_ps=0)
