"""The resistances between a tile's terminals and its cells, in the inverse unit of conductance."""

from dataclasses import dataclass
from typing import Self

_LEAST_SEGMENT = 1e-9
"""The least segment, as a share of the terminal. Lines are solved in units of their segments."""


@dataclass(frozen=True)
class Line:
    """The resistances of one row or column."""

    segment: float = 0.0
    """The resistance of the wire between two cells."""
    terminal: float = 0.0
    """The resistance of the driver or switch at the line's end."""

    @property
    def unit(self) -> float:
        """Return the unit in which the line is solved: its segment, or zero if it is ideal."""
        return max(self.segment, self.terminal * _LEAST_SEGMENT)

    @property
    def lead(self) -> float:
        """Return the terminal's resistance, as a multiple of `unit`."""
        return self.terminal and self.terminal / self.unit

    @property
    def ladder(self) -> tuple[float, float]:
        """Return `unit`, and how many of it lie between the terminal and the first cell."""
        return self.unit, 1 + self.lead


@dataclass(frozen=True)
class Resistances:
    row: Line = Line()
    column: Line = Line()
    access: float = 0.0
    """The resistance in series with each cell."""

    @property
    def figures(self) -> tuple[float, float, float, float, float]:
        """Return the terminal and the segment of a row, those of a column, and `access`."""
        row, column = self.row, self.column
        of_row = float(row.terminal), float(row.segment)
        return *of_row, float(column.terminal), float(column.segment), float(self.access)

    @classmethod
    def of_wires(cls, segment: float) -> Self:
        return cls(Line(segment), Line(segment))

    def __bool__(self) -> bool:
        return bool(self.row.unit or self.column.unit or self.access)

    def over(self, divisor: float) -> "Resistances":
        """Return the same resistances in a unit that is `divisor` times as large."""
        row, column = (
            Line(line.segment / divisor, line.terminal / divisor) for line in self.lines()
        )
        return Resistances(row, column, self.access / divisor)

    def above(self, rows: int) -> "Resistances":
        """Return what cells see if so many rows that are off lie before their columns' ends."""
        segment, terminal = self.column.segment, self.column.terminal
        return Resistances(self.row, Line(segment, terminal + rows * segment), self.access)

    def lines(self, transposed: bool = False) -> tuple[Line, Line]:
        """Return the lines that a read drives, and then those that cross them."""
        return (self.column, self.row) if transposed else (self.row, self.column)
