"""Drives programming pulses into tiles: a row at a time, and one tile at a time if shared."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, ClassVar

from pydantic import Field

from cosim.config.device import DownVoltage, UpVoltage, Width
from cosim.config.quantities import Joules, Number, Seconds, SquareMetres, Watts
from cosim.hardware.block import Block, BlockSettings, Footprint, Ports, Scope
from cosim.hardware.signals import PulseList, Pulses
from cosim.hardware.tile import Tile
from cosim.kernel.channel import Lane
from cosim.kernel.component import In, Out
from cosim.kernel.signal import Cost
from cosim.kernel.time import to_ps
from cosim.physics.device import Pulse, Waveform


class PulseGeneratorSettings(BlockSettings):
    per: Scope = "tile"
    potentiation_voltage: UpVoltage | None = None
    potentiation_width: Width | None = None
    depression_voltage: DownVoltage | None = None
    depression_width: Width | None = None
    efficiency: Annotated[Number, Field(ge=0.001, le=1)]
    setup_time: Seconds
    setup_energy: Joules
    area_per_column: SquareMetres
    leakage_per_column: Watts


class PulseGenerator(Block[PulseGeneratorSettings]):
    """Each slot selects a row and a polarity, at `setup_time` and `setup_energy`.

    The tile books the energy that reaches its cells, and the generator the loss in its drivers.
    """

    kind = "pulse_generator"
    ports: ClassVar[Ports] = {"in": In(PulseList), "out": Out(Pulses)}
    settings_type = PulseGeneratorSettings
    scopes = ("tile", "layer", "chip")

    @cached_property
    def waveform(self) -> Waveform:
        """The device's own pulses, but for what the settings change."""
        settings, nominal = self.settings, self.context.device.waveform
        return Waveform(
            Pulse(
                settings.potentiation_voltage or nominal.up.voltage_v,
                settings.potentiation_width or nominal.up.width_s,
            ),
            Pulse(
                settings.depression_voltage or nominal.down.voltage_v,
                settings.depression_width or nominal.down.width_s,
            ),
        )

    def transform(self, port: str, signal: PulseList, /) -> tuple[str, Pulses]:
        waveform, loss = self.waveform, 1 / self.settings.efficiency - 1
        up_ps, down_ps = to_ps(waveform.up.width_s), to_ps(waveform.down.width_s)
        if self._planes == 2:  # Each slot is repeated on the negative cells, the other way.
            up_ps = down_ps = up_ps + down_ps
        duration_ps = [
            round(up * up_ps + down * down_ps)
            for up, down in zip(signal.up_widths, signal.down_widths, strict=True)
        ]
        return "out", Pulses(signal.job, 1, signal, waveform, duration_ps, loss, sites=signal.sites)

    @cached_property
    def _planes(self) -> int:
        return self.context.find(Tile).settings.planes

    @cached_property
    def _setup_ps(self) -> int:
        return to_ps(self.settings.setup_time)

    def cost(self, lane: Lane, signal: PulseList, result: Pulses, /) -> Cost:
        time_ps, all_slots, handover_ps = 0, 0, []
        for tile in lane.sites:
            if slots := int(signal.slots[tile]) * self._planes:
                time_ps += slots * self._setup_ps
                handover_ps.append(time_ps)
                time_ps += result.duration_ps[tile]
                all_slots += slots
        return Cost(time_ps, all_slots * self.settings.setup_energy, handover_ps=handover_ps)

    def footprint(self, lanes: Sequence[Lane]) -> Footprint:
        settings, cols = self.settings, self.context.tilings[0].tile_cols
        return Footprint(cols * settings.area_per_column, cols * settings.leakage_per_column)
