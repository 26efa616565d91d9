"""Runs what lies between matrix layers: gain, bias, normalisation, activation, pooling and loss."""

import math
from typing import ClassVar

from cosim.hardware.block import Ports
from cosim.hardware.logic import Logic, LogicSettings
from cosim.hardware.read.input_range import FixedInputRange, ScaledErrors
from cosim.hardware.signals import Results, Sums
from cosim.kernel.ports import In, LayerBinding, Out
from cosim.kernel.time import Phase
from cosim.kernel.transaction import Cost


class DigitalUnit(Logic[LogicSettings]):
    """Each job says what is to be done, and how many operations that takes.

    The unit also pays for bringing each input of the job to a DAC's fixed range. With a
    technology, it pays for a comparison and a product on each error that a DAC is to drive.
    """

    kind = "digital_unit"
    ports: ClassVar[Ports] = {"in": In(Sums), "out": Out(Results)}
    scopes = ("layer", "chip")
    adds_partial_sums = True
    requests = (FixedInputRange, ScaledErrors)

    def transform(self, port: str, signal: Sums, /) -> tuple[str, Results]:
        then = signal.job.then
        arrays = () if then is None else then.run(signal.values)
        return "out", Results(signal.job, signal.vectors, arrays)

    def cost(self, binding: LayerBinding, signal: Sums, result: Results, /) -> Cost:
        job, then, context = signal.job, signal.job.then, self.context
        operations = 0 if then is None else then.operations
        if context.interface.find(FixedInputRange) and not job.transposed:
            operations += job.samples * math.prod(job.geometry.input_shape)
        if (
            job.phase is Phase.BACKWARD
            and context.technology
            and context.interface.find(ScaledErrors)
        ):
            operations += 2 * job.operands[0].size
        if signal.partial:
            operations += signal.vectors * (signal.words(binding.tiles) + signal.scattered)
        energy_j = operations * self.settings.operation_energy
        if then is not None and then.spans_batch:  # One sweep gathers statistics, one uses them.
            sweep_ps = self.service_ps(operations, 2 * signal.vectors)
            return Cost(sweep_ps, energy_j, emit_ps=sweep_ps)
        return Cost(self.service_ps(operations, signal.vectors), energy_j)
