"""A shift-and-add after the ADC: it adds up a bit-serial DAC's passes, each with its weight.

cosim run examples/shift_add/python.yaml --plugin examples/shift_add/shift_add.py
"""

import math
from typing import ClassVar

from cosim import (
    Block,
    BlockSettings,
    Codes,
    Cost,
    CostOnly,
    Count,
    Footprint,
    In,
    Joules,
    Out,
    Seconds,
    SquareMetres,
    Watts,
)


class ShiftAddSettings(BlockSettings):
    lanes: CostOnly[Count] = 16
    """How many codes are shifted and added in a cycle."""
    cycle_time: CostOnly[Seconds]
    """The clock's period."""
    addition_energy: CostOnly[Joules]
    """The energy of shifting one code and adding it to its line's register."""
    area_per_lane: CostOnly[SquareMetres]
    """The area of one shifter and one adder, with the registers of their lines."""
    leakage_per_lane: CostOnly[Watts]
    """The leakage of that area."""


class ShiftAdd(Block[ShiftAddSettings]):
    """Sends one word on for each line, where the ADC gave one for each pass."""

    kind = "shift_add"
    ports: ClassVar = {"in": In(Codes), "out": Out(Codes)}
    settings_type = ShiftAddSettings
    runs_on_gpu = True
    scopes = ("tile", "cluster", "layer", "chip")

    def transform(self, port, signal):
        passes = zip(signal.pass_weights, signal.by_pass, strict=True)
        totals = sum(weight * codes for weight, codes in passes)
        growth = math.ceil(math.log2(sum(map(abs, signal.pass_weights))))
        return "out", signal.combined(totals, signal.word_bits + growth)

    def cost(self, binding, signal, result):
        settings, passes = self.settings, len(signal.pass_weights)
        lines = result.words(binding.tiles)
        cycles = passes * math.ceil(lines / settings.lanes)
        energy_j = signal.vectors * passes * lines * settings.addition_energy
        return Cost(round(cycles * settings.cycle_time * 1e12), energy_j)

    def footprint(self, bindings):
        settings = self.settings
        return Footprint(
            settings.lanes * settings.area_per_lane, settings.lanes * settings.leakage_per_lane
        )
