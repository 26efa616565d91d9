"""The types of ports: what travels between blocks.

A signal holds the values of a whole batch, and its bursts say when each vector of it arrives. On
the read path a vector is one input of the weight matrix. On the update path it is one row of it.
"""

from collections.abc import Callable
from dataclasses import dataclass

from cosim.hardware.job import Job
from cosim.kernel.signal import Signal
from cosim.physics.backend import Array, Cells, Counts
from cosim.physics.device import Floats, Waveform


@dataclass(slots=True, eq=False)
class Message(Signal):
    job: Job


@dataclass(slots=True, eq=False)
class Command(Message):
    """Tells a block to begin the job."""


@dataclass(slots=True, eq=False)
class Done(Message):
    """The job is finished. After the last layer's forward pass, it has the batch's score."""

    loss: float = 0.0
    logits: Array = None


@dataclass(slots=True, eq=False)
class Batch(Message):
    """(samples, *shape) network inputs."""

    values: Array


@dataclass(slots=True, eq=False)
class Vectors(Message):
    """A layer's stored inputs or errors, each vector of `words` words of `word_bits`."""

    values: Array
    words: int
    word_bits: int


@dataclass(slots=True, eq=False)
class Voltages(Message):
    """What a DAC puts on a tile's lines."""


@dataclass(slots=True, eq=False)
class Currents(Message):
    """What a tile gives its ADCs."""


@dataclass(slots=True, eq=False)
class Drive(Voltages):
    """Each vector is driven in `passes` passes: one for each bit slice and sign."""

    levels: Array
    """(samples, values) signed amplitudes for a fused read, or None."""
    expand: Callable[[], Array]
    """Gives `powers`, which a fused read never needs."""
    moments: Array
    """(terms + 1, lines), as from `Backend.drive`."""
    scales: Array
    """What full scale stands for in each sample."""
    pass_weights: Array
    passes: int
    driven: list[float]
    """By tile: how many times a line was driven above zero."""
    squares: list[float]
    """By tile: the sum of the squared drive."""

    @property
    def powers(self) -> Array:
        """(samples, passes, values, terms) powers of the voltage, as a fraction of full scale."""
        return self.expand()


@dataclass(slots=True, eq=False)
class LineCurrents(Currents):
    """The currents are worked out a slice of samples at a time, when the accumulator asks.

    A large layer's would otherwise not fit in cache.
    """

    drive: Drive
    read: Callable[[slice, bool], tuple[Array, Array]]
    """(samples, whether offsets are wanted) -> `CellArray.read` and `CellArray.offsets`."""
    unit_current_a: float
    energy_j: list[float]
    reference_j: float
    """What a reference cell takes from one read at full scale."""
    coefficients: Array = None
    """Set if `read` is no more than `Backend.banded_product` with these, and so may be fused."""


@dataclass(slots=True, eq=False)
class Codes(Message):
    """`read(samples)` gives (groups, vectors, outputs) codes, each worth `step` weights."""

    drive: Drive
    read: Callable[[slice], Array]
    step: float
    digital_offset: bool
    fused: Callable[[Array], Array] | None = None
    """If set, gives the accumulated codes in one go, times a scale for each sample."""


@dataclass(slots=True, eq=False)
class Sums(Message):
    """The product of the weights with each vector."""

    values: Array


@dataclass(slots=True, eq=False)
class Results(Message):
    """What the digital unit hands back: `words` words of activations or errors."""

    values: Array
    words: int
    loss: float = 0.0
    logits: Array = None


@dataclass(slots=True, eq=False)
class Operands(Message):
    """A layer's inputs and errors, whose outer product is its gradient."""

    inputs: Array
    errors: Array


@dataclass(slots=True, eq=False)
class Gradient(Message):
    """The (rows, cols) gradient, or a running mean of it, is `unit * values`."""

    values: Array
    unit: float = 1.0


@dataclass(slots=True, eq=False)
class Requests(Message):
    """Changes to some cells: signed pulse counts, or if `in_weights`, changes of weight."""

    cells: Cells
    amounts: Counts
    in_weights: bool = False


@dataclass(slots=True, eq=False)
class Selection(Message):
    """Cells to read, a row at a time. Vector j is the jth such row of every tile."""

    cells: Cells
    rows: Cells
    stacks: Cells
    """With `rows`, one pair for each tile row to read: the matrix row, and the column of tiles."""
    tiles: Cells
    rows_by_tile: list[int]


@dataclass(slots=True, eq=False)
class RowDrive(Voltages):
    selection: Selection


@dataclass(slots=True, eq=False)
class CellCurrents(Currents):
    selection: Selection
    weights: Floats
    energy_j: list[float]
    reference_j: float


@dataclass(slots=True, eq=False)
class Readings(Message):
    """The selected cells' weights, as converted."""

    weights: Floats


@dataclass(slots=True, eq=False)
class PulseList(Message):
    """Pulses to apply. A row's cells of one polarity are pulsed together, in slots."""

    cells: Cells
    counts: Counts
    up_widths: list[float]
    """By tile: the length of all its potentiation slots, in pulse widths."""
    down_widths: list[float]
    slots: list[float]
    potentiation: int
    depression: int


@dataclass(slots=True, eq=False)
class Pulses(Message):
    pulses: PulseList
    waveform: Waveform
    duration_ps: list[int]
    """By tile."""
    driver_loss: float
    """Joules lost in the driver for each joule that reaches the cells."""


@dataclass(slots=True, eq=False)
class Written(Message):
    energy_j: list[float]
