"""Which effects an array has, and how strong they are."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effects:
    """The defaults are an ideal array. docs/arrays.md gives each model."""

    wire_ohms: float = 0.0
    wired_reference: bool = False
    """Whether the offset is a current that has been through the wires too, or else a number."""
    half_select: float = 0.0
    """The share of a pulse across a half-selected cell: 1/2, 1/3, or 0 for 1T1R."""
    differential: bool = False
    read_noise: float = 0.0
    stuck_off: float = 0.0
    stuck_on: float = 0.0
    endurance: float | None = None
    endurance_spread: float = 0.0
    drift_exponent: float = 0.0
    drift_spread: float = 0.0
    drift_time_s: float = 1.0
