"""Device parts, and the scenario's `device` section that picks and scales one."""

from typing import Annotated, Any, Literal

from pydantic import Field

from cosim.config.document import Document
from cosim.config.parts import load_part
from cosim.config.quantities import Number, Seconds, Volts
from cosim.config.settings import Settings, validate
from cosim.errors import InputError
from cosim.physics.device import Device, Pulse, Waveform
from cosim.physics.filament import PARAMETERS, Filament

Multiple = Annotated[Number, Field(ge=0, le=1000)]
Share = Annotated[Number, Field(ge=0, le=1)]
UpVoltage = Annotated[Volts, Field(lt=0)]
DownVoltage = Annotated[Volts, Field(gt=0)]
Width = Annotated[Seconds, Field(gt=0)]


class DeviceChoice(Settings):
    part: Any = "filament"
    d2d: Multiple = 1.0
    p2p: Multiple = 1.0
    p2p_lasts: bool = False
    initial_state: Share = 0.5
    initial_spread: Share = 0.0


class Varied(Settings):
    """A device parameter, and its standard deviations as shares of its mean."""

    mean: Annotated[Number, Field(gt=0)]
    d2d: Share = 0.0
    p2p: Share = 0.0


class FilamentSettings(Settings):
    law: Literal["filament"]
    read_voltage: Annotated[Volts, Field(gt=0)]
    potentiation_voltage: UpVoltage
    potentiation_width: Width
    depression_voltage: DownVoltage
    depression_width: Width
    k: Varied
    mu1: Varied
    mu2: Varied
    gamma: Varied
    delta: Varied
    alpha: Varied
    beta: Varied


def load_device(choice: DeviceChoice, reference: Document) -> tuple[Device, Any]:
    """The device that a scenario asks for, and a portable reference to its part."""
    part = load_part(reference, "device")
    settings = validate(FilamentSettings, part.values)
    parameters: list[Varied] = [getattr(settings, name) for name in PARAMETERS]
    device = Filament(
        read_voltage_v=settings.read_voltage,
        waveform=Waveform(
            Pulse(settings.potentiation_voltage, settings.potentiation_width),
            Pulse(settings.depression_voltage, settings.depression_width),
        ),
        means=tuple(parameter.mean for parameter in parameters),
        d2d_spreads=tuple(parameter.d2d * choice.d2d for parameter in parameters),
        p2p_spreads=tuple(parameter.p2p * choice.p2p for parameter in parameters),
        p2p_lasts=choice.p2p_lasts,
        initial_state=choice.initial_state,
        initial_spread=choice.initial_spread,
    )
    if choice.p2p_lasts and not any(device.p2p_spreads):
        message = "has no pulse-to-pulse variation, so p2p_lasts has no effect. Remove it."
        raise InputError(reference.problem((), message))
    low, high = device.conductance_range_s
    if not low < high:
        message = "conducts no more at state 1 than at state 0. Raise gamma or lower alpha."
        raise InputError(reference.problem((), message))
    return device, part.reference
