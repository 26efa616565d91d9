"""Stochastic rounding: a cell gets one pulse, with a probability equal to its pulse count."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

from pydantic import Field

from cosim.config.quantities import Joules, SquareMetres
from cosim.hardware.block import Footprint, Ports
from cosim.hardware.logic import Logic, LogicSettings
from cosim.hardware.signals import Gradient, Requests
from cosim.kernel.channel import Lane
from cosim.kernel.component import In, Out
from cosim.kernel.signal import Cost
from cosim.physics.random import stream_key


class RoundingUnitSettings(LogicSettings):
    random_bits: Annotated[int, Field(ge=1, le=24)] = 16
    energy_per_random_bit: Joules
    area_per_random_bit: SquareMetres


class RoundingUnit(Logic[RoundingUnitSettings]):
    """A probability below 2^-random_bits never fires."""

    kind = "rounding_unit"
    ports: ClassVar[Ports] = {"in": In(Gradient), "out": Out(Requests)}
    settings_type = RoundingUnitSettings
    scheme = "ssm"

    def transform(self, port: str, signal: Gradient, /) -> tuple[str, Requests]:
        job, context = signal.job, self.context
        assert job.lesson is not None
        gain = -job.lesson.rate * signal.unit * context.training.pulse_coefficient / 2
        key = stream_key(context.seed, "rounding", job.layer, job.lesson.step)
        cells, counts = self.backend.bernoulli(signal.values, gain, self.settings.random_bits, key)
        return "out", Requests(job, signal.vectors, cells, counts)

    def cost(self, lane: Lane, signal: Gradient, result: Requests, /) -> Cost:
        settings, cells = self.settings, self.context.tilings[lane.index].cells
        each_j = settings.operation_energy + settings.random_bits * settings.energy_per_random_bit
        return Cost(self.service_ps(cells, signal.vectors), cells * each_j)

    def footprint(self, lanes: Sequence[Lane]) -> Footprint:
        settings, logic = self.settings, super().footprint(lanes)
        source_m2 = settings.lanes * settings.random_bits * settings.area_per_random_bit
        return Footprint(logic.area_m2 + source_m2, logic.leakage_w)
