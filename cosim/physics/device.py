"""The base class of every device law, and the mean device that follows from a law.

A cell's state is the law's own variable, from 0 to 1. Its level is its conductance at the read
voltage, as a share of the mean device's range, which is (weight + 1) / 2. The two are equal only if
conductance is linear in the state. Equation numbers are those of the SSM paper.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from cosim.physics import polynomial
from cosim.physics.device_settings import DeviceSettings
from cosim.physics.law import AGEING, Law, checked_current, checked_pulse, defines
from cosim.physics.types import Floats as Floats

EDGE = 1e-3
"""A controller aims no nearer than this to the levels 0 and 1, which some laws never reach."""

SMALLEST_FACTOR = 0.01
"""A varied parameter keeps at least this share of its value, and so its sign."""

_STATES = (1 - np.cos(np.linspace(0, np.pi, 4097))) / 2
_LEVELS = 1 / (1 + (1 / EDGE - 1) ** np.linspace(1, -1, 4097))
"""The states and levels at which curves are tabulated. Both grids are finest near the ends."""

_SLOWEST = 1e-9
"""The step that a controller counts on where the pulses move nothing."""

LARGEST_EXPONENT = 200.0
"""The arguments of exponentials are capped here, so that no pulse overflows."""

_SOME = np.linspace(0.1, 0.9, 9)
_NOTABLE_CREEP = 1e-5
"""The share of a pulse's step by which a read may move a cell, which is read some 1e5 times."""

_NOTABLE_BEND = 0.1
"""The share by which the slope of I-V at 0 V may differ from the read conductance."""


@dataclass(frozen=True)
class Pulse:
    """A rectangular programming pulse."""

    voltage_v: float
    width_s: float


@dataclass(frozen=True)
class Waveform:
    """The pulses that raise and lower a cell's conductance. `up` is the negative one."""

    up: Pulse
    down: Pulse


@dataclass(frozen=True)
class MeanDevice(Law):
    """A cell without variation, which is all that a controller can know of its cells.

    The methods take and return levels, even where an argument is named `state`, unless they say
    otherwise. Array arguments may have any shapes that broadcast together.
    """

    parameters: ClassVar[tuple[str, ...]] = ()
    """The names of the first `means`. Any further `Varied` settings follow them."""

    read_voltage_v: float
    waveform: Waveform
    """The part's own programming pulses."""
    means: tuple[float, ...]
    """The mean of each varied parameter, in SI units and in the order of `names`."""
    d2d_spreads: tuple[float, ...]
    """The relative standard deviation of each parameter between cells."""
    p2p_spreads: tuple[float, ...]
    """The relative standard deviation of each parameter between pulses."""
    p2p_lasts: bool
    """Whether the parameters drawn for a pulse also hold for reads, until the next pulse."""
    initial_state: float
    """The mean level at which cells start."""
    initial_spread: float
    """The standard deviation of that level."""
    settings: Any = field(default=None, kw_only=True, hash=False)
    """The part's settings, as an instance of `settings_type`."""
    polarity: float = field(default=1.0, kw_only=True)
    """The factor, 1 or -1, that gives a `Waveform`'s voltages the signs that the law expects."""
    noise_scale: float = field(default=1.0, kw_only=True)
    """The factor on the result of `pulse_noise`."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Return the names of the varied parameters, in the order of `means`."""
        varied = () if self.settings is None else self.settings.varied()
        return tuple(dict.fromkeys((*self.parameters, *varied)))

    def current_a(self, state: Floats | float, voltage_v: Floats | float) -> Floats:
        """Return the current in amperes at the level `state`, under `voltage_v` volts."""
        return self._current(self.state_at(state), voltage_v)

    def pulsed(self, state: Floats | float, pulses: Floats | float, waveform: Waveform) -> Floats:
        """Return the level after so many pulses, which go up if positive and down if negative."""
        return self.level_of(self._after(self.state_at(state), pulses, waveform))

    def pulses_to(self, state: Floats, target: Floats, waveform: Waveform) -> Floats:
        """Return the signed, fractional count of pulses from the level `state` to `target`."""
        start = np.clip(state, EDGE, 1 - EDGE)
        end = np.clip(start + (target - state), EDGE, 1 - EDGE)
        if waveform not in self._sweeps:
            self._sweeps[waveform] = [self._sweep(sign, waveform) for sign in (1.0, -1.0)]
        up, down = (
            np.interp(end, _LEVELS, counts) - np.interp(start, _LEVELS, counts)
            for counts in self._sweeps[waveform]
        )
        return np.where(end > start, up, down)

    def read_terms(self, voltage_v: float) -> int | None:
        """Return how many polynomial terms fit the I-V curve up to `voltage_v`, or None if none do.

        The fit is tried at several levels, with each parameter three spreads off in turn.
        """
        spreads = 3 * np.diag(np.hypot(self.d2d_spreads, self.p2p_spreads))
        cells = [1.0, *np.maximum(1 + np.concatenate([spreads, -spreads]), SMALLEST_FACTOR)]
        states = self.state_at(np.linspace(0, 1, 9))[:, None]
        return polynomial.terms_for(
            lambda x: np.concatenate([self._current(states, voltage_v * x, cell) for cell in cells])
        )

    def level_of(self, state: Floats | float) -> Floats:
        """Return the level of the mean device when it is in the law's own `state`."""
        if self._is_linear:
            return np.asarray(state, np.float64)
        low, high = self.read_currents_a[[0, -1]]
        return np.asarray((self._current(state, self.read_voltage_v) - low) / (high - low))

    def state_at(self, level: Floats | float) -> Floats:
        """Return the law's own state at a level. This inverts `level_of`."""
        if self._is_linear:
            return np.asarray(level, np.float64)
        currents = self.read_currents_a
        state = guess = np.interp(level * np.ptp(currents) + currents[0], currents, _STATES)
        for _ in range(2):  # The table errs nearly alike at the guess and at the answer.
            seen = np.interp(self._current(state, self.read_voltage_v), currents, _STATES)
            state = np.clip(state + (guess - seen), 0, 1)
        return np.asarray(state, np.float64)

    @cached_property
    def read_currents_a(self) -> Floats:
        """Return the currents at the read voltage, on a fine grid of states from 0 to 1."""
        return self._current(_STATES, self.read_voltage_v)

    @cached_property
    def conductance_range_s(self) -> tuple[float, float]:
        """Return the least and the greatest conductance at the read voltage, in siemens."""
        low, high = self.current_a(np.array([0.0, 1.0]), self.read_voltage_v) / self.read_voltage_v
        return float(low), float(high)

    @cached_property
    def weight_per_siemens(self) -> float:
        """Return `a` of Eq. 5: weight = a * conductance - b."""
        low, high = self.conductance_range_s
        return 2 / (high - low)

    @cached_property
    def weight_offset(self) -> float:
        """Return `b` of Eq. 5, divided by the range so that the two ends map to -1 and +1."""
        low, high = self.conductance_range_s
        return (high + low) / (high - low)

    def nominal_steps(self, waveform: Waveform) -> tuple[float, float]:
        """Return how far one pulse up, and one down, move a weight of zero. Both are positive."""
        up, down = self.pulsed(0.5, np.array([1.0, -1.0]), waveform)
        return float(2 * up - 1), float(1 - 2 * down)

    def mean_cell(self, factors: Floats | float = 1.0) -> dict[str, Floats]:
        """Return the mean of each varied parameter times its factor, by name."""
        return dict(zip(self.names, np.multiply(self.means, factors), strict=True))

    def _current(
        self, state: Floats | float, voltage_v: Floats | float, factors: Floats | float = 1.0
    ) -> Floats:
        states, volts = np.broadcast_arrays(
            np.asarray(state, np.float64), np.float64(1) * voltage_v
        )
        amperes = checked_current(self, np, self.mean_cell(factors), states.ravel(), volts.ravel())
        return np.asarray(amperes, np.float64).reshape(states.shape)

    def _after(self, state: Floats, pulses: Floats | float, waveform: Waveform) -> Floats:
        """Return the law's own state after some pulses, which are taken as one long pulse."""
        states, counts = np.broadcast_arrays(state, pulses)
        up = counts.ravel() > 0
        volts = self.polarity * np.where(up, waveform.up.voltage_v, waveform.down.voltage_v)
        seconds = np.abs(counts.ravel()) * np.where(up, waveform.up.width_s, waveform.down.width_s)
        after, _ = checked_pulse(self, np, self.mean_cell(), states.ravel(), volts, seconds)
        return np.asarray(after, np.float64).reshape(states.shape)

    @cached_property
    def _is_linear(self) -> bool:
        currents = self.read_currents_a
        line = currents[0] + (currents[-1] - currents[0]) * _STATES
        return bool(np.abs(currents - line).max() <= 1e-13 * np.abs(currents).max())

    @cached_property
    def _sweeps(self) -> dict[Waveform, list[Floats]]:
        return {}

    def _sweep(self, sign: float, waveform: Waveform) -> Floats:
        """Return the count of pulses of one sign between the first of `_LEVELS` and each other."""
        states = self.state_at(_LEVELS)
        middles, gaps = (states[1:] + states[:-1]) / 2, np.diff(states)
        pulses = np.full(len(gaps), 1e-6)
        for _ in range(3):  # The speed is that of a pulse just long enough to be measured.
            moved = sign * (self._after(middles, sign * pulses, waveform) - middles)
            speeds = np.maximum(moved / pulses, _SLOWEST)
            pulses = np.maximum(gaps, 1e-12) / 100 / speeds
        return np.concatenate([[0.0], np.cumsum(gaps / speeds)])


class Device(MeanDevice):
    """The base class of a device law, which says how a cell conducts and how pulses move it.

    A subclass sets `law` and `settings_type`. It defines `current`, and either `state_rate` or
    `pulse`. It may define `pulse_noise`, and for what becomes of a cell once it is written,
    `drifted`, `read_noise` and `slow_noise`. cosim makes the instances, with `from_settings`.

    Those methods work on n cells at once. They return float arrays of shape (n,).

    Args:
        xp: The array module, NumPy or CuPy.
        cell: Each `Varied` setting as an attribute of shape (n,), in SI units.
        state: (n,) states, from 0 (least conductance) to 1 (most).
        voltage_v: (n,) voltages across the cells, in volts.
        width_s: (n,) pulse widths, in seconds. Only `pulse` and `pulse_noise` take it.
        conductance_s: (n,) conductances at the read voltage, in siemens. `drifted` is given the
            programmed ones, and the two noises are given those that the cells have now.
        age_s: (n,) times since the cells were last written, in seconds.

    Raises:
        TypeError: A subclass overrides one of the `mean_only` methods.
    """

    settings_type: ClassVar[type[DeviceSettings]] = DeviceSettings
    """The class that validates the settings of a part under this law."""
    mean_only: ClassVar[tuple[str, ...]] = ("current_a", "pulsed")
    """The methods that no cell runs. Overriding one would change no physics, and is refused."""

    def __init_subclass__(cls) -> None:
        """Drop inherited closed forms, which hold only for the equations that they came from."""
        if _is_ours(cls):
            return
        for name in cls.mean_only:
            if not cls.inherits(name):
                raise TypeError(
                    f"{cls.__name__} overrides {name}, which no cell would follow. "
                    "Override current, state_rate or pulse"
                )
        newest = min(map(cls.depth_of, ("current", "state_rate", "pulse")))
        for name in ("current_a", "pulsed", "pulses_to", "read_terms"):
            if cls.inherits(name) or cls.depth_of(name) > newest:
                setattr(cls, name, getattr(Device, name))

    @classmethod
    def is_built_in(cls) -> bool:
        """Return whether cosim itself defines the law."""
        return _is_ours(cls)

    @classmethod
    def inherits(cls, method: str) -> bool:
        """Return whether `method` is still the one that cosim defines."""
        return _is_ours(getattr(cls, method))

    @classmethod
    def depth_of(cls, method: str) -> int:
        """Return how many classes above this one `method` is defined."""
        return next(depth for depth, base in enumerate(cls.__mro__) if method in vars(base))

    @classmethod
    def from_settings(cls, settings: Any, d2d: float = 1.0, p2p: float = 1.0) -> Self:
        """Return the device of a part.

        Args:
            settings: The part's settings, as an instance of `settings_type`.
            d2d: The factor on its device-to-device variation.
            p2p: The factor on its pulse-to-pulse variation.
        """
        return cls(**cls._fields(settings, d2d, p2p))

    @classmethod
    def _fields(cls, settings: Any, d2d: float, p2p: float) -> dict[str, Any]:
        up = Pulse(-abs(settings.potentiation_voltage), settings.potentiation_width)
        down = Pulse(abs(settings.depression_voltage), settings.depression_width)
        varied = settings.varied().values()
        return {
            "read_voltage_v": settings.read_voltage,
            "waveform": Waveform(up, down),
            "means": tuple(parameter.mean for parameter in varied),
            "d2d_spreads": tuple(parameter.d2d * d2d for parameter in varied),
            "p2p_spreads": tuple(parameter.p2p * p2p for parameter in varied),
            "p2p_lasts": False,
            "initial_state": 0.5,
            "initial_spread": settings.initial_spread,
            "settings": settings,
            "polarity": -1.0 if settings.signed and settings.potentiation_voltage > 0 else 1.0,
            "noise_scale": p2p if defines(cls, "pulse_noise") else 1.0,
        }

    @cached_property
    def has_read_noise(self) -> bool:
        """Return whether the part or its law gives the cells a read noise of their own."""
        return self.settings.noise_by_level is not None or defines(type(self), "read_noise")

    @cached_property
    def has_slow_noise(self) -> bool:
        """Return whether the cells have a noise that holds through a test."""
        return bool(self.settings.flickers) or defines(type(self), "slow_noise")

    @cached_property
    def drifts(self) -> bool:
        """Return whether the part or its law gives the cells a drift of their own."""
        return self.settings.drift is not None or defines(type(self), "drifted")

    @cached_property
    def ages(self) -> bool:
        """Return whether the cells may change with the time since they were written."""
        return bool(self.settings.ages) or any(defines(type(self), name) for name in AGEING)

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each effect that a plugin's law describes, but arrays leave out."""
        if self.is_built_in():
            return
        width_s = min(self.waveform.up.width_s, self.waveform.down.width_s)
        step = min(self.nominal_steps(self.waveform)) / 2
        for voltage_v, when in ((0.0, "at 0 V"), (self.read_voltage_v, "at the read voltage")):
            held = Pulse(self.polarity * voltage_v, width_s)
            moved = np.abs(self.pulsed(_SOME, 1.0, Waveform(held, held)) - _SOME).max()
            if moved > max(_NOTABLE_CREEP * step, 1e-9):
                yield (
                    f"Under the law '{self.law}' a cell moves {when}: by {moved / step:.2g} of a "
                    "pulse's step in a pulse's time. Only writes move cells here, so accuracy "
                    "leaves that out. Define drifted, or set hardware.tile.drift_exponent, to "
                    "model loss of retention."
                )
                break
        volts = self.read_voltage_v * np.array([1e-6, 1])
        slope_s, chord_s = self.current_a(0.5, volts) / volts
        if abs(slope_s / chord_s - 1) > _NOTABLE_BEND:
            yield (
                f"Under the law '{self.law}' the slope of I-V at 0 V is {slope_s / chord_s:.0%} "
                "of the conductance at the read voltage. Any read_noise, and the drop in any "
                "wire_resistance during reads, follow that slope and are off by about as much."
            )

    @cached_property
    def constants(self) -> Floats:
        """Return what a compiled law needs beside the parameters: a row up, and a row down."""
        return np.empty((0, 0))

    @cached_property
    def curves(self) -> Floats:
        """Return a table's (2, points) responses up and down. It is empty for other laws."""
        return np.empty((0, 0))

    @cached_property
    def _is_linear(self) -> bool:
        return self.is_built_in() or super()._is_linear


def _is_ours(definition: object) -> bool:
    return str(getattr(definition, "__module__", "")).startswith("cosim.physics.")
