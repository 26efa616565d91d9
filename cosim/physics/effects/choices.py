"""Which effects an array has, and how strong they are."""

from dataclasses import dataclass, replace

from cosim.physics.wires.resistances import Line, Resistances


@dataclass(frozen=True)
class Effects:
    """The defaults are an ideal array. docs/models/arrays.md gives each model."""

    wire_ohms: float = 0.0
    """The resistance of a segment of a row, and of a column unless `column_ohms` is given."""
    column_ohms: float | None = None
    terminal_ohms: tuple[float, float] = (0.0, 0.0)
    """The resistance of the driver or switch at the end of each row, and of each column."""
    write_terminal_ohms: tuple[float, float] | None = None
    """The switches that a write passes at the end of each row and column, if not a read's."""
    conducting_share: float = 1.0
    """The share of the columns, evenly spread, that conduct at once in a read."""
    access_ohms: float = 0.0
    """The resistance of each cell's transistor. A passive array has none."""
    wired_reference: bool = False
    """Whether the offset is a current that has been through the wires too, or else a number."""
    half_select: float = 0.0
    """The share of a pulse across a half-selected cell: 1/2, 1/3, or 0 for 1T1R."""
    differential: bool = False
    one_sided: bool = False
    """Whether programming leaves one cell of each pair at its least conductance."""
    read_noise: float = 0.0
    stuck_off: float = 0.0
    stuck_off_siemens: float | None = None
    """What those cells conduct, if not the least of their range."""
    stuck_on: float = 0.0
    endurance: float | None = None
    endurance_spread: float = 0.0
    drift_exponent: float = 0.0
    drift_spread: float = 0.0
    drift_time_s: float = 1.0
    noisy_lines: bool = False
    """Whether reads carry any noise, of the cells or of the circuits that sense them."""
    errors_wander: bool = False
    """Whether what a programming error gains with age is a draw of its own.

    The spread at each age is the same either way. It matters where the first error is cancelled.
    """

    @property
    def resistances(self) -> Resistances:
        """A row that carries a share of its cells' current drops as that share of it would."""
        whole, share = self._through(self.terminal_ohms), self.conducting_share
        return replace(whole, row=Line(whole.row.segment * share, whole.row.terminal * share))

    @property
    def write_resistances(self) -> Resistances:
        return self._through(self.write_terminal_ohms or self.terminal_ohms)

    def _through(self, terminal_ohms: tuple[float, float]) -> Resistances:
        segments = self.wire_ohms, self.wire_ohms if self.column_ohms is None else self.column_ohms
        row, column = map(Line, segments, terminal_ohms)
        return Resistances(row, column, self.access_ohms)
