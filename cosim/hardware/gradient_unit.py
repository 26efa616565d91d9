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
from cosim.network.geometry import Geometry
from cosim.physics.backend import Array, Backend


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
            backend.xp.empty((tiling.rows, tiling.cols), np.float32)
            for tiling in self.context.tilings
        ]

    def transform(self, port: str, signal: Operands, /) -> tuple[str, Gradient]:
        job = signal.job
        geometry, product = self.context.stages[job.layer].geometry, self._products[job.layer]
        geometry.gradient(self.backend, signal.inputs, signal.errors, product)
        live = self._live_inputs(geometry, signal.inputs)
        return "out", _Product(job, signal.vectors, product, 1.0, live)

    def _live_inputs(self, geometry: Geometry, inputs: Array) -> int:
        backend = self.backend
        if geometry.window is None:
            return int(backend.to_host(backend.xp.count_nonzero(inputs != 0)))
        by_pixel = (inputs != 0).sum(axis=0, keepdims=True, dtype=np.float32)
        return int(backend.to_host(geometry.vectors(backend, by_pixel).sum(dtype=np.float64)))

    def cost(self, lane: Lane, signal: Operands, result: _Product, /) -> Cost:
        geometry = self.context.stages[lane.index].geometry
        inputs = signal.job.samples * geometry.positions * geometry.rows
        charged = result.live_inputs if self.settings.skip_zeros else inputs
        energy_j = charged * geometry.cols * self.settings.operation_energy
        return Cost(self.service_ps(inputs * geometry.cols, signal.vectors), energy_j)
