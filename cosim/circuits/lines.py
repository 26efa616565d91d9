"""A line of cells as a distributed RC circuit: how it settles, and what charging it takes."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import lru_cache


@dataclass(frozen=True)
class RcLine:
    """A row or column whose cells lead to a fixed voltage. Each figure is for the whole line."""

    wire_ohms: float
    farads: float
    terminal_ohms: float
    cell_siemens: float = 0.0
    terminal_farads: float = 0.0
    """The part of `farads` that lies before the wire."""

    @property
    @lru_cache(maxsize=1024)  # noqa: B019 (lines are small, and equal ones recur)
    def time_constant_s(self) -> float:
        """Return the slowest mode's time: RC if lumped, and 4 RC / pi^2 if distributed.

        At that rate of decay the admittances of wire and terminal cancel. It is found by bisection.
        """
        wire_f, ohms = self.farads - self.terminal_farads, self.wire_ohms
        fast, slow = 0.0, (self.terminal_ohms + ohms) * self.farads
        for _ in range(50):
            time_s = (fast + slow) / 2
            angle = cmath.sqrt(ohms * (wire_f / time_s - self.cell_siemens))
            drawn = (angle * cmath.tan(angle)).real / ohms + self.terminal_farads / time_s
            too_fast = angle.real >= math.pi / 2 or drawn * self.terminal_ohms > 1
            fast, slow = (time_s, slow) if too_fast else (fast, time_s)
        return slow

    @property
    def lag_s(self) -> float:
        """Return what faster modes add at the far end: Elmore's delay, less the slowest mode."""
        wire_s = self.wire_ohms * (self.farads - self.terminal_farads) / 2
        bare = replace(self, cell_siemens=0)
        return self.terminal_ohms * self.farads + wire_s - bare.time_constant_s

    @property
    def charged_f(self) -> float:
        """Return the capacitance that the driver sees. The cells hold the line below the drive."""
        at_terminal = 1 / (1 + self.cell_siemens * self.terminal_ohms)
        along_wire = 1 / (1 + self.cell_siemens * self.wire_ohms / 3)
        wire_f = self.farads - self.terminal_farads
        return (self.terminal_farads + wire_f * along_wire**2) * at_terminal**2

    @property
    def floating_time_constant_s(self) -> float:
        """Return the time constant with the terminal open, when the cells charge the line."""
        return self.farads / self.cell_siemens + self.farads * self.wire_ohms / math.pi**2


def crossed_s(row: RcLine, column: RcLine) -> tuple[float, float]:
    """Return the two time constants of crossing lines, whose cells couple their slowest modes."""
    first, second = (1 / line.time_constant_s for line in (row, column))
    coupling = math.prod(
        1 / line.time_constant_s - 1 / replace(line, cell_siemens=0).time_constant_s
        for line in (row, column)
    )
    split = math.sqrt(((first - second) / 2) ** 2 + abs(coupling))
    return 1 / ((first + second) / 2 - split), 1 / ((first + second) / 2 + split)


def settling_s(bits: float, first_s: float, second_s: float = 0.0) -> float:
    """Return the time to settle within half an LSB of `bits`, through one or two time constants.

    Two leave the error (a exp(-t / a) - b exp(-t / b)) / (a - b), which is solved by iteration.
    """
    slow, fast = max(first_s, second_s), min(first_s, second_s)
    time_s = alone_s = slow * (bits + 1) * math.log(2)
    if fast:
        gap = max(1 / fast - 1 / slow, 1e-9 / slow)
        for _ in range(8):
            time_s = alone_s + slow * math.log1p(-math.expm1(-gap * time_s) / (gap * slow))
    return time_s


def charging_j(farads: float, swing_v: float, supply_v: float) -> float:
    """Return the energy that a supply gives to raise a line by `swing_v`. Its fall loses it all."""
    return farads * swing_v * supply_v
