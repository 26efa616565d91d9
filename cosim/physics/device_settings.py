"""The settings that a device part has under any law.

Programming error, drift and read noise may differ by conductance level. Their lists run in even
steps from the least conductance to the greatest, and are interpolated.
"""

from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, Field, model_validator

from cosim.config.device import Amplitude, Share, Width
from cosim.config.quantities import Number, Seconds, Volts, in_units
from cosim.config.settings import Settings

_LEVELS = Field(min_length=1, max_length=256)
Age = Annotated[Seconds, Field(gt=0)]
Spread = Annotated[float, Field(ge=0, le=1), in_units("S", "1 uS")]


class ErrorAtAge(Settings):
    """How far cells have strayed from their programmed conductance, some time after a write."""

    age: Age
    """The time since the cell was written."""
    spread: Annotated[tuple[Spread, ...], _LEVELS]
    """The standard deviation of a cell's conductance about its programmed value, by level."""


class DriftByLevel(Settings):
    """A power-law drift of conductance, whose exponent depends on the programmed level."""

    time: Age
    """The age at which drift sets in."""
    exponent: Annotated[tuple[Annotated[Number, Field(ge=-1, le=1)], ...], _LEVELS]
    """The mean exponent, by level."""
    spread: Annotated[tuple[Share, ...], _LEVELS] = (0.0,)
    """The standard deviation of the exponent between cells, by level."""
    may_rise: bool | None = None
    """Whether a cell with a negative exponent gains conductance. By default its size is taken."""

    @model_validator(mode="after")
    def _falls(self) -> Self:
        if min(self.exponent) < 0 and not self.may_rise:
            raise ValueError(
                "has a negative exponent, so cells would gain conductance. "
                "Set may_rise: true if they do, and otherwise drop the sign."
            )
        return self


class NoiseByLevel(Settings):
    """The noise of a cell, as shares of the conductance that it has, by programmed level.

    1/f noise has the variance flicker² ln((age + time + read_time) / (2 read_time)).
    """

    white: Annotated[tuple[Share, ...], _LEVELS] = (0.0,)
    """The standard deviation of the noise that is new in every read, at any age."""
    flicker: Annotated[tuple[Share, ...], _LEVELS] = (0.0,)
    """The strength of 1/f noise, which grows with age."""
    read_time: Age = 250e-9
    """The length of the reads that 1/f noise was measured with."""
    time: Annotated[Seconds, Field(ge=0)] = 0.0
    """The time from a write to the first read of that measurement. It is added to each age."""
    hold_time: Age = 100e-6
    """1/f noise that is slower than this holds through a test. Each read draws the rest anew."""

    @model_validator(mode="after")
    def _has_effect(self) -> Self:
        if not any(self.flicker):
            if not any(self.white):
                raise ValueError("gives no noise. Give white or flicker, or remove it.")
            for name in ("read_time", "time", "hold_time"):
                if getattr(self, name) != type(self).model_fields[name].default:
                    raise ValueError(f"has {name}, which applies only with flicker. Remove it.")
        return self


def _in_order(errors: tuple[ErrorAtAge, ...]) -> tuple[ErrorAtAge, ...]:
    if len({error.age for error in errors}) < len(errors):
        raise ValueError("gives one age twice. Keep one.")
    return tuple(sorted(errors, key=lambda error: error.age))


ProgrammingError = Annotated[
    tuple[ErrorAtAge, ...], Field(max_length=16), AfterValidator(_in_order)
]


class Varied(Settings):
    """A parameter of a law that differs from cell to cell, and from pulse to pulse.

    Both variations are Gaussian. A law reads the drawn values from its `cell` argument.

    Args:
        mean: The mean, in SI units.
        d2d: The device-to-device standard deviation, as a share of the mean, from 0 to 1.
        p2p: The pulse-to-pulse standard deviation, as a share of the cell's value, from 0 to 1.
    """

    mean: Number
    """The parameter's mean, in SI units."""
    d2d: Share = 0.0
    """The relative standard deviation between cells. Each cell draws once."""
    p2p: Share = 0.0
    """The relative standard deviation between pulses. Each pulse draws again."""


class DeviceSettings(Settings):
    """The `settings` of a device part. A law subclasses this to add its own fields.

    Fields of the type `Varied` differ by cell and by pulse. A part may write a quantity with a
    unit, as in `100 ns`, and its field then holds a float in SI units.

    Args:
        law: The name of the law.
        read_voltage: The voltage at which conductance is defined, in volts.
        potentiation_voltage, depression_voltage: The pulses' amplitudes, in volts.
        potentiation_width, depression_width: The pulses' widths, in seconds.
        initial_spread: The standard deviation of the first level, as a share of the range.
        levels: How many evenly spaced conductances a cell can hold, if not any.
        programming_error, drift, read_noise: How cells stray once written, as
            docs/models/cells.md describes.
    """

    range_advice: ClassVar[str] = "A law's state runs from least conductance at 0 to most at 1."
    """The advice given when a part conducts no more at state 1 than at state 0."""
    signed: ClassVar[bool] = True
    """Whether the law sees the pulses' voltages with the signs that the part gives them."""

    law: str
    """The name of the device law that the part follows."""
    read_voltage: Annotated[Volts, Field(gt=0)]
    """The voltage at which a cell's conductance, and so its weight, is defined."""
    potentiation_voltage: Amplitude
    """The amplitude of a pulse that raises the conductance."""
    potentiation_width: Width
    """The width of a pulse that raises the conductance."""
    depression_voltage: Amplitude
    """The amplitude of a pulse that lowers the conductance."""
    depression_width: Width
    """The width of a pulse that lowers the conductance."""
    initial_spread: Share = 0.025
    """The standard deviation of the cells' first conductance, as a share of the range."""
    levels: Annotated[int, Field(ge=2, le=256)] | None = None
    """How many evenly spaced conductances a cell can hold. By default it can hold any."""
    programming_error: ProgrammingError = ()
    """The error that a write leaves in a cell's conductance, at one or more ages."""
    drift: DriftByLevel | None = None
    """The drift of conductance after a write, by level."""
    read_noise: NoiseByLevel | None = None
    """The white and 1/f noise of a cell's conductance, by level."""

    @property
    def noise_by_level(self) -> NoiseByLevel | None:
        """Return `read_noise`, unless a law has made that name a setting of its own."""
        return self.read_noise if isinstance(self.read_noise, NoiseByLevel) else None

    @property
    def flickers(self) -> bool:
        """Return whether the cells have 1/f noise."""
        return self.noise_by_level is not None and any(self.noise_by_level.flicker)

    @property
    def ages(self) -> bool:
        """Return whether the part makes cells change with the time since they were written."""
        return bool(self.programming_error or self.drift or self.flickers)

    @model_validator(mode="after")
    def _is_bipolar(self) -> Self:
        if self.signed and self.potentiation_voltage * self.depression_voltage > 0:
            raise ValueError(
                "potentiation_voltage and depression_voltage have the same sign, but only cells "
                "that switch with opposite signs are modelled. Give each its sign."
            )
        return self

    def varied(self) -> dict[str, Varied]:
        """Return the fields of the type `Varied`, by name."""
        return {name: value for name, value in self if isinstance(value, Varied)}
