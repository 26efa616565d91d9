"""The controller's ports and costs. Its program is in `cosim.training.sequence`."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from cosim.config.quantities import Joules, Seconds, SquareMetres, Watts
from cosim.hardware.block import Block, BlockSettings, Footprint, Ports
from cosim.hardware.signals import Batch, Command, Done
from cosim.kernel.channel import Lane
from cosim.kernel.component import In, Out
from cosim.kernel.signal import Cost, Signal
from cosim.kernel.time import to_ps


class ControllerSettings(BlockSettings):
    batch_interval: Seconds = 0.0
    overlap_update: bool = False
    command_time: Seconds
    command_energy: Joules
    area: SquareMetres
    leakage: Watts


class Controller(Block[ControllerSettings]):
    kind = "controller"
    ports: ClassVar[Ports] = {
        "batch": Out(Batch),
        "commands": Out(Command),
        "program": Out(Command),
        "stored": In(Done),
        "written": In(Done),
    }
    settings_type = ControllerSettings
    scopes = ("chip",)

    def warnings(self) -> Iterator[str]:
        if self.settings.overlap_update and len(self.context.stages) < 3:
            yield (
                "No update overlaps the backward pass: that needs three or more layers of weights."
            )

    def transform(self, port: str, signal: Any, /) -> tuple[str, Signal]:
        raise TypeError("the controller runs a program, and does not react to signals")

    def cost(self, lane: Lane, signal: Any, result: Any, /) -> Cost:
        return Cost(to_ps(self.settings.command_time), self.settings.command_energy)

    def footprint(self, lanes: Sequence[Lane]) -> Footprint:
        return Footprint(self.settings.area, self.settings.leakage)
