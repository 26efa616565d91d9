"""The interface between the simulator and the processor that does its arithmetic.

Dense arrays live on the back end and are handled through `xp`. Sparse lists of cells, and the few
numbers that timing and energy need, live on the host.

A read drives lines: rows, or columns if it is transposed. A band is the run of lines that one tile
holds, and each band gives a partial sum of its own. A pass is one application of voltages: a vector
takes several if it is signed or bit-serial. A term is one power of the voltage in the polynomial of
a cell's I-V curve.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache, cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cosim.integers import ceil_div
from cosim.physics.device import Device, Waveform
from cosim.physics.random import Key
from cosim.physics.tiling import Tiling
from cosim.physics.types import Array as Array
from cosim.physics.types import Cells as Cells
from cosim.physics.types import Counts as Counts
from cosim.physics.types import Floats
from cosim.physics.window import Window

Ladders = tuple[tuple[float, float], tuple[float, float]]
"""For a row and then a column: a segment's resistance, and the segments before its first cell."""


class ReadNoise(NamedTuple):
    """What befalls each partial sum before it is rounded: first on its line, then in its converter.

    Draws run over (sample, pass, position, band, output).
    """

    variances: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The variances of a line: from its circuits, from each cell, and from each cell at full drive.
    """
    line_key: Key = (0, 0)
    offsets: Array = None
    """The converters' (bands, outputs) offsets."""
    spread: float = 0.0
    """The standard deviation of the converters' noise."""
    key: Key = (0, 0)
    cells: Array = None
    """The (lines, outputs) variances of the cells' read noise, at full drive."""
    limit: float = math.inf
    """The size at which the front end clips a line's sum."""
    gains: Array = None
    """The gain of each output, between the front end and the converter."""


class ReadOperands(NamedTuple):
    """The inputs of a fused read: a layer's drive, and the coefficients that it multiplies."""

    levels: Array
    """The (samples, values) drive, as signed fractions of full scale."""
    passes: int
    density: float
    """The share of lines that a pass drives."""
    coefficients: Array
    """The (lines, terms, outputs) coefficients."""
    starts: Sequence[int]
    """The first line of each band."""
    shape: tuple[int, ...]
    """The shape of one sample of the layer's input, over which `window` slides."""
    window: Window | None
    transposed: bool
    wants_peak: bool = True
    noise: ReadNoise | None = None
    trims: Array = None
    """The (bands, outputs) gains by which codes are multiplied before they are added."""
    digits: int = 0
    """If not 0, a level's size is a number of so many digits, and each is driven in a pass."""
    is_unary: bool = False
    """Whether the digits are all worth the same, as the slices of a pulse's width are."""

    @property
    def edges(self) -> NDArray[np.int64]:
        """The first line of each band, and then the number of lines."""
        return np.array([*self.starts, len(self.coefficients)], np.int64)

    @property
    def worth(self) -> NDArray[np.float32]:
        """What the codes of each pass are worth. Those of the negative sign come last."""
        return _worth(self.digits or 1, self.passes)


@cache
def _worth(digits: int, passes: int) -> NDArray[np.float32]:
    own = 2.0 ** np.arange(digits)
    return np.concatenate([own, -own])[:passes].astype(np.float32) / np.float32(own.sum())


class SlotWrite(NamedTuple):
    """Pulse trains on a 1T1R array. The first four fields are those of `Slots`."""

    cells: Cells
    signs: Counts
    heights: Cells
    widths: Cells
    waveform: Waveform
    siemens: Floats | None
    """The (polarity, cells) conductances at the write voltages, or None if the wires are ideal."""
    ohms: tuple[float, float, float, float, float]
    """The terminal and the segment of a row, those of a column, and a cell's transistor."""


class Conversion(NamedTuple):
    """How many sums the ADCs clipped and rounded to zero, or the peak sum if none was converted."""

    clipped: int
    zeroed: int
    peak: float


class Fused(Protocol):
    """Kernels that do several stages in one pass. Each gives what those stages would give."""

    max_terms: int

    def levels(
        self, values: Array, scales: Array, steps: int, by_bits: bool = False
    ) -> tuple[Array, Array]:
        """Do `Backend.drive` by amplitude. Return signed levels, and four sums for each input.

        They are the moments of two terms, and the sum of its sizes, or `by_bits` of their set bits.
        """

    def read(
        self, product: ReadOperands, step: float, top: int, scales: Array
    ) -> tuple[Array, Conversion]:
        """Do `banded_product`, `convert` to codes within +-top, and `accumulate`, with any window.

        A step of 0 converts nothing, and finds the peak instead.
        """

    @property
    def squares(self) -> Callable[[ReadOperands], Floats] | None:
        """A kernel that sums the squares of a read's partial sums by (band, output), if any."""

    def gradient(self, inputs: Array, errors: Array, window: Window | None, out: Array) -> Array:
        """Set `out` to the gradient. Return in how many samples each input is not zero."""


class CellStore:
    """The data of a `CellArray` that a back end reads and writes."""

    backend: Backend
    device: Device
    tiling: Tiling
    terms: int
    drive_voltage_v: float
    unit_current_a: float
    keys: NDArray[np.uint32]
    """The keys of the random streams: two words for D2D, and two for P2P."""
    parameters: Floats
    """The (3, parameters) means, D2D spreads and P2P spreads of the device."""
    node_voltages_v: Floats
    fit_per_a: Floats
    """The (terms, terms) matrix that turns the currents at `node_voltages_v` into coefficients."""
    bend: Floats
    """The amount by which `own` exceeds `forward`, in each term."""
    state: Array
    """The (rows, cols) float64 states."""
    pulse_counts: Array
    """The (rows, cols) uint32 counts of the pulses that each cell has had."""
    own: Array
    """The (rows, terms, cols) coefficients of each cell by itself."""
    forward: Array
    """The (rows, terms, cols) coefficients that a read sees against the reference."""
    row_sums: Array
    """The (rows, terms, tiles across) sums of `own` within each tile, which give a read's power."""
    col_sums: Array
    """The same sums along the columns, as (cols, terms, tiles down)."""
    is_turned = False
    """Whether `transposed` has been asked for. From then on, it must be kept up to date."""

    @cached_property
    def transposed(self) -> Array:
        """Return `forward` as (cols, terms, rows). The copy is made at first use."""
        self.is_turned = True
        turned = self.backend.empty(self.forward.shape[::-1])
        turned[...] = self.forward.transpose(2, 1, 0)
        return turned


class Backend(Protocol):
    """The array module and the kernels of one kind of processor."""

    name: str
    xp: Any
    chunk_values: int
    """How many values a read or a gradient should handle at a time, to stay in cache."""

    @property
    def fused(self) -> Fused | None: ...

    @property
    def pulse_slots(self) -> Callable[[CellStore, SlotWrite], tuple[Floats, Floats]] | None:
        """A fast path that applies whole trains to cells of a built-in law, if there is one.

        It returns each tile's joules in cells and in wires.
        """

    def to_device(self, values: NDArray[Any]) -> Array: ...

    def to_host(self, values: Array) -> NDArray[Any]: ...

    def later(self, find: Callable[..., Any], *figures: Any) -> Any:
        """Return what `find` makes of some figures, once any that are on the device have come back.

        Inside `gathering`, the result is a `Later`, and the calls are made in order when one of
        those is used. The arrays must not change until then. So that it need not wait, a method
        may return a `Later` in place of any figure that only costs or counts depend on.
        """

    @property
    def is_gathering(self) -> bool: ...

    def gathering(self) -> AbstractContextManager[None]:
        """Inside this, `later` collects its work, and copies all its arrays to the host at once."""

    def empty(self, shape: tuple[int, ...]) -> Array:
        """Return an uninitialised float32 array that starts on a cache line."""

    def refresh(self, array: CellStore) -> None:
        """Derive all of `array`'s read coefficients from its cells' states."""

    def pulse(
        self,
        array: CellStore,
        cells: Cells,
        counts: Counts,
        waveform: Waveform,
        shares: Floats | None = None,
        by_cell: Floats | None = None,
    ) -> Floats:
        """Apply pulses, perhaps none, and renew those cells' coefficients. Return joules by tile.

        `shares` gives, for each of `cells`, the share of the pulse's voltage that reaches it.
        If `by_cell` is given, each cell's own joules are added to it. A back end with no
        `pulse_slots` also takes a cell of a built-in law several times in a row.
        """

    def read_energy(self, array: CellStore, moments: Array, transposed: bool) -> Floats:
        """Return each tile's watts, summed over the vectors, from the moments of `drive`."""

    def round_words(self, values: Array, mantissa_bits: int) -> Array:
        """Return a copy of `values`, rounded to the nearest floats with so many mantissa bits."""

    def extremes(self, values: Array) -> tuple[Array, bool]:
        """Return each sample's peak magnitude, and whether any (samples, n) value is negative."""

    def drive(
        self, values: Array, scales: Array, levels: int, slices: int, signed: bool, terms: int
    ) -> tuple[Array, Array]:
        """Turn (samples, n) values into voltages, as fractions x of full scale.

        Each magnitude over its sample's scale is rounded to one of `levels` steps (0: not rounded)
        and, if `slices` > 1, split into that many bits, the lowest first. Signed values take a
        second set of passes for their negative part.

        Returns x^1..x^terms as (samples, passes, n, terms), and (terms + 1, n) moments summed over
        samples and passes: the count of x > 0, then the sums of x^2..x^(terms + 1).
        """

    def matmul(self, left: Array, right: Array, out: Array = None) -> Array:
        """Do as `xp.matmul` does, with a result that does not depend on the number of threads."""

    def banded_product(self, powers: Array, coefficients: Array, band: int) -> Array:
        """Multiply (vectors, lines * terms) powers by (lines, terms, outputs) coefficients.

        Returns (bands, vectors, outputs) partial sums, each over `band` lines.
        """

    def convert(self, values: Array, step: float, lowest: int, highest: int) -> tuple[int, int]:
        """Replace values by the nearest whole number of steps between two codes.

        Returns how many were clipped, and how many that were not zero became zero.
        """

    def accumulate(self, partials: Array, weights: Array, scales: Array, out: Array) -> None:
        """Set out[s] = scales[s] * the sum over g and p of weights[p] * partials[g, s, p]."""

    def ladders(self, conductance: Array, lines: Ladders) -> tuple[Array, Array]:
        """Return the (tiles, rows, cols) voltages on row wires, and on column wires, driven at 1.

        The crossing wires are at ground. By reciprocity, the second is also the share of a current
        fed into a column that reaches its end.
        """

    def unfold(self, images: Array, window: Window) -> Array:
        """Return the images' (samples * positions, window.area * channels) zero-padded patches."""

    def fold(self, patches: Array, window: Window, out: Array) -> None:
        """Set the images `out` to the sum of their patches. This is the transpose of `unfold`."""

    def max_pool(self, images: Array, window: Window) -> tuple[Array, Array]:
        """Return each window's greatest value, and its first int16 place. Dilation is ignored."""

    def max_unpool(self, errors: Array, places: Array, window: Window, out: Array) -> None:
        """Set the images `out` to the sum of the errors that `places` route to each pixel."""

    def momentum(self, words: Array, gradient: Array, keep: float, gain: float, top: int) -> None:
        """Set words = clip(trunc(keep * words) + round(gain * gradient), -top, top), in place."""

    def bernoulli(self, values: Array, gain: float, bits: int, key: Key) -> tuple[Cells, Counts]:
        """Pick each cell with probability |gain * value|, rounded down to `bits` bits.

        The counts are +1 or -1, the sign of gain * value.
        """

    def overflow(self, words: Array, up: int, down: int) -> tuple[Cells, Counts]:
        """Pick the words >= up (+1) or <= -down (-1), and take that step off them."""

    def tile_rows(self, tiling: Tiling, cells: Cells) -> tuple[Cells, Cells, Cells]:
        """Return (matrix row, grid column, tile) for each row of a tile that holds `cells`."""

    def write_plan(self, tiling: Tiling, cells: Cells, counts: Counts) -> Floats:
        """Return (5, tiles): pulse widths spent up and down, slots, and pulses up and down."""


class BandedProducts:
    """The matrix products of a read, which every back end leaves to its array module."""

    xp: Any

    def matmul(self, left: Array, right: Array, out: Array = None) -> Array:
        return self.xp.matmul(left, right, out=out)

    def banded_product(self, powers: Array, coefficients: Array, band: int) -> Array:
        lines, terms, outputs = coefficients.shape
        partials = self.xp.empty((ceil_div(lines, band), len(powers), outputs), np.float32)
        matrix = coefficients.reshape(-1, outputs)
        for group in range(len(partials)):
            span = slice(group * band * terms, (group + 1) * band * terms)
            self.matmul(powers[:, span], matrix[span], partials[group])
        return partials
