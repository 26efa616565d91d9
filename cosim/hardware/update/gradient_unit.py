"""The digital outer product of a layer's inputs and errors, a row of weights at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from cosim.config.quantities import Joules, SquareMetres
from cosim.hardware.block import CostOnly, Ports, Problems
from cosim.hardware.digital.integers import rounded
from cosim.hardware.layout import Layout
from cosim.hardware.logic import Logic, LogicSettings
from cosim.hardware.signals import Gradient, Operands
from cosim.kernel.ports import In, LayerBinding, Out
from cosim.kernel.transaction import Cost
from cosim.physics.backend import Array
from cosim.physics.later import now
from cosim.physics.types import Floats


class GradientUnitSettings(LogicSettings):
    skip_zeros: CostOnly[bool] = True
    """Whether a zero input takes time but no energy."""
    operand_bits: Annotated[int, Field(ge=2, le=16)] | None = None
    """If set, inputs and errors are rounded to signed integers, scaled to the batch's peak."""
    multiplier_energy: CostOnly[Joules] = 0.0
    """What each pair of the operands' bits adds to `operation_energy`."""
    multiplier_area: CostOnly[SquareMetres] = 0.0
    """What each pair of the operands' bits adds to `area_per_lane`."""


@dataclass(slots=True, eq=False)
class _Product(Gradient):
    live: Floats = field(kw_only=True)
    """The count of vectors in which each input line is not zero."""


class GradientUnit(Logic[GradientUnitSettings]):
    """An operation is one multiply-add."""

    kind = "gradient_unit"
    ports: ClassVar[Ports] = {"in": In(Operands), "out": Out(Gradient)}
    settings_type = GradientUnitSettings

    def problems(self) -> Problems:
        for name in ("multiplier_energy", "multiplier_area"):
            if getattr(self.settings, name) and self.settings.operand_bits is None:
                yield name, "applies only with operand_bits. Set that too."

    def uncosted_work(self) -> Iterator[str]:
        yield from super().uncosted_work()
        if self.settings.operand_bits:
            yield f"Finding the peaks of the operands of {self.name}, and scaling by them."

    @property
    def _pairs(self) -> int:
        return (self.settings.operand_bits or 0) ** 2

    @property
    def lane_m2(self) -> float:
        return self.settings.area_per_lane + self._pairs * self.settings.multiplier_area

    def _rounded(self, values: Array) -> Array:
        if self.settings.operand_bits is None:
            return values
        words, unit = rounded(self.backend, values, self.settings.operand_bits, by_sample=False)
        return words * unit.astype(np.float32)[0]

    def transform(self, port: str, signal: Operands, /) -> tuple[str, Gradient]:
        job, backend = signal.job, self.backend
        geometry, product = job.geometry, backend.empty((job.tiling.rows, job.tiling.cols))
        inputs, errors = self._rounded(signal.inputs), self._rounded(signal.errors)
        counts = geometry.gradient(backend, inputs, errors, product)
        by_vector = geometry.vectors(backend, counts[None])
        live = backend.later(lambda own: own.sum(axis=0, dtype=np.float64), by_vector)
        return "out", _Product(job, signal.vectors, product, live=live)

    def cost(self, binding: LayerBinding, signal: Operands, result: _Product, /) -> Cost:
        job = signal.job
        charged = operations = (
            job.samples * job.geometry.positions * job.tiling.cells_on(binding.tiles)
        )
        if self.settings.skip_zeros:
            charged = _live_products(job.tiling, binding, now(result.live))
        each_j = self.settings.operation_energy + self._pairs * self.settings.multiplier_energy
        return Cost(self.service_ps(operations, signal.vectors), charged * each_j)


def _live_products(tiling: Layout, binding: LayerBinding, live: Floats) -> int:
    if len(binding.tiles) == tiling.tiles:
        return int(np.add.reduce(live, dtype=np.float64)) * tiling.cols // tiling.groups
    by_tile = tiling.by_tile(tiling.over_patches(live, False) * tiling.patches.used_cols)
    return int(by_tile[binding.tiles[0] : binding.tiles[-1] + 1].sum())
