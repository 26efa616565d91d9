"""Device parts, and the scenario's `device` section that picks and scales one."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from cosim.config.device_laws import LAWS, DownVoltage, Share, UpVoltage, Width
from cosim.config.document import Document
from cosim.config.parts import load_part
from cosim.config.quantities import Number
from cosim.config.settings import Settings, validate
from cosim.errors import InputError
from cosim.physics.device import Device
from cosim.physics.filament import Filament

__all__ = ["DeviceChoice", "DownVoltage", "UpVoltage", "Width", "load_device"]

Multiple = Annotated[Number, Field(ge=0, le=1000)]


class DeviceChoice(Settings):
    part: Any = "filament"
    d2d: Multiple = 1.0
    p2p: Multiple = 1.0
    p2p_lasts: bool = False
    initial_state: Share = 0.5
    initial_spread: Share | None = None


class _Law(Settings):
    model_config = ConfigDict(extra="ignore")

    law: Literal["filament", "constant-step", "soft-bounds", "exponential", "table"]


def load_device(choice: DeviceChoice, reference: Document) -> tuple[Device, Any]:
    """The device that a scenario asks for, and a portable reference to its part."""
    part = load_part(reference, "device")
    settings = validate(LAWS[validate(_Law, part.values).law], part.values)
    nominal = settings.device(1.0, 1.0)
    device = replace(
        settings.device(choice.d2d, choice.p2p),
        p2p_lasts=choice.p2p_lasts,
        initial_state=choice.initial_state,
    )
    if choice.initial_spread is not None:
        device = replace(device, initial_spread=choice.initial_spread)
    problems = []
    if choice.p2p_lasts and not any(device.p2p_spreads):
        lacks = "pulse-to-pulse variation" + ("" if isinstance(device, Filament) else " of reads")
        problems.append(f"has no {lacks}, so p2p_lasts has no effect. Remove it.")
    for name, varied in (("d2d", settings.device(2.0, 1.0)), ("p2p", settings.device(1.0, 2.0))):
        if getattr(choice, name) not in (0, 1) and varied == nominal:
            problems.append(
                f"has no {name} variation for device.{name} to multiply. "
                "Remove that setting, or give the part some."
            )
    low, high = device.conductance_range_s
    if not low < high:
        problems.append(f"conducts no more at state 1 than at state 0. {settings.range_advice}")
    if problems:
        raise InputError(*(reference.problem((), problem) for problem in problems))
    return device, part.reference
