"""The converters that read the rows of a second array."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from cosim.config.quantities import Count, Joules, Number, Seconds, SquareMetres, Watts
from cosim.hardware.array.lines import turns
from cosim.hardware.block import Block, BlockSettings, CostOnly, Ports, Problems, Published, Scope
from cosim.hardware.context import Footprint
from cosim.hardware.job import Datapath
from cosim.hardware.update.signals import RowCodes, RowCurrents, TransferParams
from cosim.integers import ceil_div
from cosim.kernel.ports import In, LayerBinding, Out
from cosim.kernel.time import to_ps
from cosim.kernel.transaction import Cost
from cosim.physics.device import Device

Bits = Annotated[int, Field(ge=2, le=20)]


class TransferAdcSettings(BlockSettings):
    per: Scope = "tile"
    """There is always one bank for each tile of weights."""
    bits: Bits = 8
    """The resolution, with the sign."""
    rated_bits: CostOnly[Bits] = 8
    """The resolution at which the time, energy, area and leakage were taken."""
    full_scale: Annotated[Number, Field(gt=0, le=1000)] = 1.0
    """The range, in weights, on either side of zero."""
    columns_per_adc: CostOnly[Count] = 32
    """How many columns one converter takes in turn."""
    conversion_time: CostOnly[Seconds]
    """The time of one conversion."""
    conversion_energy: CostOnly[Joules]
    """The energy of one conversion."""
    area: CostOnly[SquareMetres]
    """The area of one converter."""
    leakage: CostOnly[Watts]
    """The leakage of one converter."""


class TransferAdc(Block[TransferAdcSettings]):
    """A bank of SAR converters. Each bit takes a step, and doubles the energy, area and leakage."""

    kind = "transfer_adc"
    counts_as = "converters"
    ports: ClassVar[Ports] = {"in": In(RowCurrents), "out": Out(RowCodes)}
    settings_type = TransferAdcSettings
    requests = (TransferParams,)
    scopes = ("tile",)

    @classmethod
    def publishes(
        cls, settings: TransferAdcSettings, device: Device, datapaths: frozenset[Datapath]
    ) -> Published:
        time_s = settings.conversion_time * settings.bits / settings.rated_bits
        yield TransferParams(
            settings.bits, "full", settings.columns_per_adc, (time_s,), datapath=Datapath.UPDATE
        )

    def problems(self) -> Problems:
        cols = self.context.interface.array.cols
        if self.settings.changed("columns_per_adc") and self.settings.columns_per_adc > cols:
            yield "columns_per_adc", f"is more than the tile's {cols} columns. Lower it."

    def transform(self, port: str, signal: RowCurrents, /) -> tuple[str, RowCodes]:
        top = 2 ** (self.settings.bits - 1) - 1
        step = self.settings.full_scale / top
        values = signal.values / step
        np.rint(values, out=values).clip(-top, top, out=values)
        values *= step
        read = signal.rows, values, signal.rows_by_tile, signal.period
        return "out", RowCodes(
            signal.job, signal.vectors, *read, self.settings.bits, chopper=signal.chopper
        )

    @property
    def _size(self) -> float:
        return 2.0 ** (self.settings.bits - self.settings.rated_bits)

    def cost(self, binding: LayerBinding, signal: RowCurrents, result: RowCodes, /) -> Cost:
        interface, cols = self.context.interface, signal.job.tiling.used_cols[binding.tiles[0]]
        adc = interface.sensing[Datapath.UPDATE].adc
        count = turns(interface.array, adc.columns_per_adc, cols, transposed=False)
        energy_j = signal.words(binding.tiles) * self.settings.conversion_energy * self._size
        return Cost(count * to_ps(adc.conversion_time_s[0]), energy_j)

    def footprint(self, bindings: Sequence[LayerBinding]) -> Footprint:
        settings = self.settings
        size = ceil_div(self.context.interface.array.cols, settings.columns_per_adc) * self._size
        return Footprint(size * settings.area, size * settings.leakage)
