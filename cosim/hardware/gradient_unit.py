"""The digital outer product of a layer's inputs and errors, a row of weights at a time."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cosim.hardware.block import Ports
from cosim.hardware.logic import Logic, LogicSettings
from cosim.hardware.signals import Gradient, Operands
from cosim.kernel.channel import Lane
from cosim.kernel.component import In, Out
from cosim.kernel.signal import Cost
from cosim.physics.backend import Backend


class GradientUnitSettings(LogicSettings):
    skip_zeros: bool = True


@dataclass(slots=True, eq=False)
class _Product(Gradient):
    live_inputs: int = 0
    """How many of the vectors' words are not zero."""


class GradientUnit(Logic[GradientUnitSettings]):
    """An operation is a multiply-add. With `skip_zeros`, a zero input takes time but no energy."""

    kind = "gradient_unit"
    ports: ClassVar[Ports] = {"in": In(Operands), "out": Out(Gradient)}
    settings_type = GradientUnitSettings

    def start(self, backend: Backend) -> None:
        super().start(backend)
        self._products = [
            backend.empty((tiling.rows, tiling.cols)) for tiling in self.context.tilings
        ]

    def transform(self, port: str, signal: Operands, /) -> tuple[str, Gradient]:
        job = signal.job
        geometry, product = self.context.stages[job.layer].geometry, self._products[job.layer]
        counts = geometry.gradient(self.backend, signal.inputs, signal.errors, product)
        live = geometry.vectors(self.backend, counts[None]).sum(dtype=np.float64)
        return "out", _Product(job, signal.vectors, product, 1.0, int(self.backend.to_host(live)))

    def cost(self, lane: Lane, signal: Operands, result: _Product, /) -> Cost:
        geometry = self.context.stages[lane.index].geometry
        inputs = signal.job.samples * geometry.positions * geometry.rows
        charged = result.live_inputs if self.settings.skip_zeros else inputs
        energy_j = charged * geometry.cols * self.settings.operation_energy
        return Cost(self.service_ps(inputs * geometry.cols, signal.vectors), energy_j)
