"""Fast paths from a tile's voltages to its accumulator's sums. Tests hold them to the plain one.

They apply only where every block between the two is built in. Where a plugin stands there, each
block is given the whole batch.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, Self

import numpy as np

from cosim.hardware.array.products import ProductRead
from cosim.hardware.block import Block, Element
from cosim.hardware.fabric.interconnect import Bus
from cosim.hardware.job import Flaw, Job
from cosim.hardware.kinds import is_built_in
from cosim.hardware.read.accumulator import Accumulator
from cosim.hardware.read.adc import Adc
from cosim.hardware.read.converter import Codebook
from cosim.hardware.read.front_end import FrontEnd
from cosim.hardware.read.hold import Hold
from cosim.hardware.read.tile import Tile
from cosim.hardware.read.trim import ColumnTrim
from cosim.hardware.signals import LineCurrents, LineVoltages, Message, Sums
from cosim.network.geometry import chunks
from cosim.physics.backend import Array, Fused, ReadNoise, ReadOperands
from cosim.physics.threads import serial_blas


@dataclass(frozen=True)
class FusedRead:
    tile: Tile
    between: tuple[Block[Any], ...]
    accumulator: Accumulator

    @classmethod
    def along(cls, blocks: Iterable[Element[Any]]) -> Self | None:
        """Return the fast path of a row of blocks, if that leads from a tile to an accumulator."""
        row: list[Any] = []
        for block in (blocks := iter(blocks)):
            if not is_built_in(type(block)) or not (row or isinstance(block, Tile)):
                break
            if isinstance(block, Accumulator):
                return None if _shows_parts(block, blocks) else cls(row[0], tuple(row[1:]), block)
            row.append(block)
        return None

    @serial_blas
    def signals(self, voltages: LineVoltages) -> list[Message]:
        """Return each block's output, in order. Only the sums hold the whole batch's values."""
        read = self.tile.read(voltages)
        return self._fused(read) or self._sliced(read)

    def _sliced(self, read: ProductRead) -> list[Message]:
        """Read a slice of samples at a time, since a large layer's currents overflow the cache."""
        job, drive, geometry = read.signal.job, read.signal.drive, read.signal.job.geometry
        outputs = geometry.positions * (geometry.lines if job.transposed else geometry.cols)
        inputs = 0 if job.transposed else drive.terms * geometry.positions * geometry.lines
        size = drive.passes * max(job.tiling.bands(job.transposed) * outputs, inputs)
        shape = geometry.input_shape if job.transposed else geometry.output_shape
        values = job.backend.xp.empty((job.samples, math.prod(shape)), np.float32)
        for samples in chunks(job.backend, job.samples, size):
            signals: list[Message] = [read.currents(samples)]
            for block in (*self.between, self.accumulator):
                signals.append(block.transform("in", signals[-1])[1])
            sums = signals.pop()
            assert isinstance(sums, Sums)
            values[samples] = sums.values
        return [*signals, sums.with_values(values)]

    def _fused(self, read: ProductRead) -> list[Message] | None:
        """Run one kernel for the product, the conversion and the sum, if they are all there is."""
        signal, sensing = read.signal, (FrontEnd, Hold)
        before = len([*takewhile(lambda block: isinstance(block, sensing), self.between)])
        adc, *later = self.between[before:]
        job, drive, slicing = signal.job, signal.drive, signal.job.tiling.slicing
        trims = [block for block in later if not isinstance(block, Bus)]
        if not isinstance(adc, Adc) or [*map(type, trims)] not in ([], [ColumnTrim]):
            return None
        currents, fused = read.currents(None), job.backend.fused
        book = adc.codebook(currents)
        if fused is None or drive.schedule.mixing is not None or not adc.only_rounds(job, book):
            return None
        trim = next((own for own in trims if isinstance(own, ColumnTrim)), None)
        trim = trim if trim is not None and trim.applies_to(job) else None
        if (product := read.operands()) is None or (slicing.bias and (trim or job.transposed)):
            return None
        ends = (block for block in self.between[:before] if isinstance(block, FrontEnd))
        limit = min((block.limit(currents) for block in ends), default=math.inf)
        gains: Array = trim and trim.band_gains(job)
        ranges: Array = book and adc.range.ratios(job)
        if ranges is not None:
            ones = job.backend.xp.ones((len(read.starts), 1), np.float32)
            gains = ranges * (ones if gains is None else gains)
        noise = _noise(read, adc, currents, book, limit, ranges)
        step, top = (0.0, 0) if book is None else (book.step, book.highest)
        scales = drive.scales * np.float32(step or 1)
        values, conversion = fused.read(
            product._replace(noise=noise, trims=gains), step, top, scales
        )
        if not job.transposed:
            values = slicing.joined(values)
        if slicing.bias:
            values -= _bias(fused, product, drive.scales, job)
        codes = [adc.fused(currents, book, conversion)]
        for block in later:
            codes.append(ColumnTrim.widened(codes[-1]) if block in trims else codes[-1])
        sums = self.accumulator.sums(codes[-1], values)
        if trim is not None and not job.transposed:
            trim.shifted(job, sums.values)
        return [*[currents] * (1 + before), *codes, sums]


def _shows_parts(accumulator: Accumulator, later: Iterable[Element[Any]]) -> bool:
    """Return whether a plugin takes the partial sums, which are found from the batch's codes."""
    for block in (accumulator, *later):
        if not (isinstance(block, Block) and block.adds_partial_sums):
            if not is_built_in(type(block)):
                return True
        elif block.settings.per in ("layer", "chip"):
            break
    return False


def _noise(
    read: ProductRead,
    adc: Adc,
    currents: LineCurrents,
    book: Codebook | None,
    limit: float,
    ranges: Array,
) -> ReadNoise | None:
    """Return what the tile, the front end and then the ADC would do to the currents."""
    is_muted = book is None or Flaw.ADC_NOISE in currents.job.muted
    lines, errors = read.noise, None if is_muted else adc.errors
    if lines is None and errors is None and ranges is None and math.isinf(limit):
        return None
    noise = ReadNoise(limit=limit, gains=None if ranges is None else 1 / ranges)
    if lines is not None:
        noise = noise._replace(
            variances=lines.of_pass(read.signal),
            line_key=lines.key(read.signal),
            cells=read.cell_variances if lines.fluctuates else None,
        )
    return errors.added_to(noise, currents, book.span) if errors and book else noise


def _bias(fused: Fused, product: ReadOperands, scales: Array, job: Job) -> Array:
    """Return the part of the outputs that comes from the `Slicing.bias` of the last slices."""
    slicing, shape = job.tiling.slicing, (len(product.coefficients), 1, 1)
    cells = job.backend.xp.full(shape, slicing.bias * slicing.worth[-1], np.float32)
    signs = product.passes // (product.digits or 1)
    whole = product._replace(passes=signs, coefficients=cells, starts=(0,), digits=0)
    return fused.read(whole, 0.0, 0, scales)[0].repeat(job.geometry.cols, axis=1)
