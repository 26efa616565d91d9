"""Carries vectors to the DACs. A word is sent once, however many tiles take it."""

from collections.abc import Sequence
from typing import ClassVar

from cosim.config.quantities import Count, Joules, Seconds, SquareMetres, Watts
from cosim.hardware.block import Block, BlockSettings, Footprint, Ports
from cosim.hardware.signals import Vectors
from cosim.kernel.channel import Lane
from cosim.kernel.component import In, Out
from cosim.kernel.signal import Cost
from cosim.kernel.time import to_ps


class BusSettings(BlockSettings):
    wires: Count
    cycle_time: Seconds
    energy_per_bit: Joules
    area_per_wire: SquareMetres
    leakage_per_wire: Watts


class Bus(Block[BusSettings]):
    kind = "bus"
    ports: ClassVar[Ports] = {"in": In(Vectors), "out": Out(Vectors)}
    settings_type = BusSettings

    def transform(self, port: str, signal: Vectors, /) -> tuple[str, Vectors]:
        job, vectors = signal.job, signal.vectors
        return "out", Vectors(job, vectors, signal.values, signal.words, signal.word_bits)

    def cost(self, lane: Lane, signal: Vectors, result: Vectors, /) -> Cost:
        settings, bits = self.settings, signal.words * signal.word_bits
        cycles = -(-bits // settings.wires)
        energy_j = signal.vectors * bits * settings.energy_per_bit
        return Cost(cycles * to_ps(settings.cycle_time), energy_j)

    def footprint(self, lanes: Sequence[Lane]) -> Footprint:
        settings = self.settings
        return Footprint(
            settings.wires * settings.area_per_wire, settings.wires * settings.leakage_per_wire
        )
