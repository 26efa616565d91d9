"""A CMOS process from 180 to 7 nm at its supply, clock and temperature: its gates and wires."""

import math
from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

NM, UM = 1e-9, 1e-6

Table = Mapping[float, float]


def _by_node(*values: float) -> Table:
    return dict(zip((130, 90, 65, 45, 32, 22, 14, 7), values, strict=True))


# DNN+NeuroSim V1.4's low-power devices at 300 K, for each um of effective width.
_SUPPLY_V = _by_node(1.3, 1.2, 1.1, 1.0, 0.9, 0.85, 0.8, 0.7)
_ON_UA = _by_node(301, 346, 400, 500, 600, 792, 595, 562)
_SWITCHING_KOHM = _by_node(6.66, 6.13, 4.87, 3.54, 2.65, 1.90, 2.81, 2.55)
_GATE_FF = _by_node(3.18, 2.81, 2.39, 1.96, 1.69, 1.43, 1.13, 0.94)
_OFF_A_PER_M = 0.1e-9 / UM
_JUNCTION_F_PER_M2, _JUNCTION_EDGE_F_PER_M = 0.7e-15 / UM**2, 0.2e-15 / UM
_LINEAR_SHARE = 0.2
"""A closed switch has this share of the resistance that it has while switching."""

_NOMINAL_V: Table = {180: 1.8, **_SUPPLY_V}

# CACTI 7's low-standby devices. The threshold at 7 nm is assumed to follow the supply.
_THRESHOLD_V: Table = {180: 0.44, 90: 0.48, 65: 0.52, 45: 0.50, 32: 0.51, 22: 0.40, 7: 0.33}
_ALPHA = 1.4
"""The power of the overdrive in a gate's current. It is calibrated on published supply sweeps."""
_SLOPE_V = 0.039
"""Below the threshold, current falls e times over this voltage at 300 K: 90 mV a decade."""
_THRESHOLD_V_PER_K, _MOBILITY_POWER, _BARRIER_LOWERING = -0.7e-3, -1.5, 0.1
"""These are assumed. The last is the fall of the threshold for each volt on the drain."""
_DOUBLING_K = {False: 40.0, True: 20.0}
"""The warming that doubles leakage, in CACTI 7's low-power and low-standby devices."""
MOST_OVERDRIVE = 1.5
"""Core transistors are assumed to withstand this multiple of their nominal supply."""

# Stillmaker and Baas 2017, at NeuroSim's supplies. Their delay at 20 nm is longer than at 32 nm,
# and is left out. Beyond 130 nm, delay is assumed to follow the node.
GATE_DELAY: Table = {
    **{180: 5.29, 130: 3.82, 90: 2.82, 65: 2.29, 45: 1.50},
    **{32: 1, 14: 0.540, 10: 0.460, 7: 0.388},
}
_CYCLE_AT_28_NM_S = 1e-9
"""A node's own clock is assumed to be 1 GHz at 28 nm, and to follow the delay of gates."""

# Its lowest metal: the width at each node, and ohms an um at each width, with the barrier.
_METAL_NM: Table = {180: 242, **_by_node(175, 110, 105, 80, 56, 40, 32, 20)}
_METAL_OHMS: Table = {175: 0.48, 110: 1.5, 105: 1.4, 80: 2.6, 56: 5.7, 40: 11.6, 32: 19.7, 20: 70}
_METAL_PER_KELVIN = 0.0045
_ASPECT = 2.0
_WIRE_FF: Table = {90: 0.30, 65: 0.28, 45: 0.27, 32: 0.25}
"""The capacitance of each um of wire, with coupling, from CACTI 7."""

_AMPLIFIER_HEADROOM_V = 0.3
"""Above a threshold, a current source is assumed to need 0.2 V, and a cascode 0.1 V."""

CURRENT_DENSITY_A_PER_M2 = 2e10
"""An assumed limit of electromigration, 2 MA/cm2, for the peak current in copper."""


def interpolate(table: Table, at: float) -> float:
    """Interpolate by a power law between entries. Beyond the ends, return the nearest entry."""
    keys = sorted(table)
    above = bisect(keys, at)
    if above in (0, len(keys)):
        return float(table[keys[0] if above == 0 else keys[-1]])
    low, high = keys[above - 1], keys[above]
    share = math.log(at / low) / math.log(high / low)
    return float(table[low] * (table[high] / table[low]) ** share)


@dataclass(frozen=True)
class Transistor:
    """A family of n-type transistors. Its figures are for each metre of width."""

    voltage_v: float
    length_m: float
    on_a_per_m: float
    switching_ohm_m: float
    gate_f_per_m: float
    off_a_per_m: float = _OFF_A_PER_M

    @property
    def least_width_m(self) -> float:
        return 2 * self.length_m

    @property
    def closed_ohm_m(self) -> float:
        return _LINEAR_SHARE * self.switching_ohm_m

    @property
    def drain_f_per_m(self) -> float:
        """Return the capacitance of a junction one and a half gates long, and of its edge."""
        return 1.5 * self.length_m * _JUNCTION_F_PER_M2 + _JUNCTION_EDGE_F_PER_M

    def width_m(self, ohms: float, current_a: float = 0.0) -> float:
        """Return the least width of a switch of at most `ohms` that can carry the current."""
        return max(self.least_width_m, self.closed_ohm_m / ohms, current_a / self.on_a_per_m)

    def area_m2(self, width_m: float) -> float:
        """Return the area with contacts and spacing. The least is 16 F2, MLP+NeuroSim's 1T1R."""
        return (width_m + 2 * self.length_m) * 4 * self.length_m

    def leakage_w(self, width_m: float) -> float:
        return width_m * self.off_a_per_m * self.voltage_v


@dataclass(frozen=True)
class MetalWire:
    width_m: float
    thickness_m: float
    ohms_per_m: float
    farads_per_m: float

    @property
    def most_current_a(self) -> float:
        return self.width_m * self.thickness_m * CURRENT_DENSITY_A_PER_M2


@dataclass(frozen=True)
class Technology:
    """A process at its operating point. Each `factor` is 1 at the nominal supply and 300 K."""

    node_m: float
    temperature_k: float = 300.0
    """The temperature, which acts on noise, leakage, delay and the resistance of wires."""
    gates_power: bool = False
    """Whether idle blocks are power gated."""
    given_supply_v: float | None = None
    given_clock_hz: float | None = None

    @property
    def node_nm(self) -> float:
        return self.node_m / NM

    @cached_property
    def nominal_v(self) -> float:
        return interpolate(_NOMINAL_V, self.node_nm)

    @property
    def supply_v(self) -> float:
        """The voltage from which all charge is drawn."""
        return self.given_supply_v or self.nominal_v

    @property
    def has_io_supply(self) -> bool:
        """Whether the supply is more than core transistors withstand."""
        return self.supply_v > MOST_OVERDRIVE * self.nominal_v * (1 + 1e-9)

    @property
    def core_v(self) -> float:
        """The voltage of logic. A linear regulator brings an I/O supply down to the nominal one."""
        return self.nominal_v if self.has_io_supply else self.supply_v

    @cached_property
    def threshold_v(self) -> float:
        """The threshold of core transistors at 300 K."""
        return interpolate(_THRESHOLD_V, self.node_nm)

    @property
    def amplifier_v(self) -> float:
        """The supply of amplifiers. Where the chip's is too low for them, they have their own."""
        return max(self.supply_v, self.threshold_v + _AMPLIFIER_HEADROOM_V)

    def _current(self, voltage_v: float, temperature_k: float) -> float:
        """Return a gate's current in arbitrary units, by the alpha-power law.

        The overdrive is smoothed, so that the current falls exponentially below the threshold.
        """
        warmth = temperature_k / 300
        threshold_v = self.threshold_v + _THRESHOLD_V_PER_K * (temperature_k - 300)
        knee_v = _ALPHA * _SLOPE_V * warmth
        overdrive_v = knee_v * math.log1p(math.exp((voltage_v - threshold_v) / knee_v))
        return float(warmth**_MOBILITY_POWER * overdrive_v**_ALPHA)

    def _current_factor(self, voltage_v: float) -> float:
        return self._current(voltage_v, self.temperature_k) / self._current(self.nominal_v, 300)

    @cached_property
    def delay_factor(self) -> float:
        """The factor on a gate's delay, C V / I."""
        return self.core_v / self.nominal_v / self._current_factor(self.core_v)

    @property
    def energy_factor(self) -> float:
        """The factor on the energy of switching: the core's charge, drawn from the supply."""
        return self.core_v * self.supply_v / self.nominal_v**2

    def warm_leakage(self, is_low_standby: bool = False) -> float:
        """Return the factor that the temperature alone puts on leakage."""
        return float(2 ** ((self.temperature_k - 300) / _DOUBLING_K[is_low_standby]))

    def leakage_factor(self, is_low_standby: bool = False) -> float:
        """Return the factor on the power that logic leaks, or the transistors of a memory."""
        lowering = self._lowering(self.core_v)
        return self.supply_v / self.nominal_v * lowering * self.warm_leakage(is_low_standby)

    def _lowering(self, voltage_v: float) -> float:
        return math.exp(_BARRIER_LOWERING * (voltage_v - self.nominal_v) / _SLOPE_V)

    @cached_property
    def natural_cycle_s(self) -> float:
        """The period of the node's own clock, at this supply and temperature."""
        slowness = interpolate(GATE_DELAY, self.node_nm) / interpolate(GATE_DELAY, 28)
        return _CYCLE_AT_28_NM_S * slowness * self.delay_factor

    @property
    def cycle_s(self) -> float:
        """The period of the chip's clock."""
        return 1 / self.given_clock_hz if self.given_clock_hz else self.natural_cycle_s

    @property
    def least_wire_m(self) -> float:
        return interpolate(_METAL_NM, self.node_nm) * NM

    def transistor(self, voltage_v: float = 0.0) -> Transistor:
        """Return the smallest family of transistors that withstands a voltage.

        Up to the nominal supply, or the core's if that is higher, it is the node's own. Above, it
        is the device of the older node that ran at this voltage. Beyond 1.3 V the 130 nm device
        grows at constant field, which gives NeuRRAM's 0.5 um at 5 V.
        """
        voltage_v = max(voltage_v, self.core_v)
        is_core = voltage_v <= max(self.core_v, self.nominal_v)
        rated_v = self.nominal_v if is_core else voltage_v
        node = interpolate({volts: node for node, volts in _SUPPLY_V.items()}, rated_v)
        growth = max(1.0, rated_v / _SUPPLY_V[130])
        as_core_v = voltage_v if is_core else self.nominal_v
        strength = self._current_factor(as_core_v)
        slowness = voltage_v / rated_v / strength
        return Transistor(
            voltage_v,
            node * growth * NM,
            interpolate(_ON_UA, node) * strength * 1e-6 / UM,
            interpolate(_SWITCHING_KOHM, node) * growth * slowness * 1e3 * UM,
            interpolate(_GATE_FF, node) * 1e-15 / UM,
            _OFF_A_PER_M * self._lowering(as_core_v) * self.warm_leakage(is_low_standby=True),
        )

    def wire(self, pitch_m: float, thickness_m: float | None = None) -> MetalWire:
        """Return a wire that is half as wide as its pitch.

        Unless a thickness is given, it lies in the thickest layer that has so fine a pitch, up to
        CACTI's global layer of 8 F. A layer is twice as thick as its narrowest wire is wide.
        """
        width_m = max(pitch_m / 2, self.least_wire_m)
        thickness_m = thickness_m or _ASPECT * min(width_m, 4 * self.node_m)
        resistivities = {
            nm: ohms / UM * _ASPECT * (nm * NM) ** 2 for nm, ohms in _METAL_OHMS.items()
        }
        resistivity = interpolate(resistivities, min(width_m, thickness_m / _ASPECT) / NM)
        resistivity *= 1 + _METAL_PER_KELVIN * (self.temperature_k - 300)
        farads = interpolate(_WIRE_FF, self.node_nm) * 1e-15 / UM
        return MetalWire(width_m, thickness_m, resistivity / (width_m * thickness_m), farads)
