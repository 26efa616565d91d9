"""The kernel that reads, converts and accumulates, so that no partial sum leaves the cache.

It takes a strip of outputs through every band. A band's coefficients for the strip are first packed
into a panel, as (pairs of registers, rows, PAIR), with a row for each line and term. Each sum runs
over the rows in order, so it is the same however the work is cut up or the drive laid out.
"""

from typing import Any, NamedTuple

import numpy as np

from cosim.physics.cpu import simd
from cosim.physics.cpu.simd import LANES, add, load, multiply, multiply_add, splat, store
from cosim.physics.jit import bare, ceil_div, inline
from cosim.physics.types import Array
from cosim.physics.window import Pair

F32, U64 = np.float32, np.uint64

PAIR = 2 * LANES
STRIP = 4 * PAIR
GROUP = 6
"""The reads that are summed side by side. They make twelve sums, which fit any register file."""

Rows = tuple[int, int, int, int]
"""A band's first row of coefficients and their number, and the panel's height and width."""


class ReadBlock(NamedTuple):
    """The span of a batch's vectors, and of their outputs, that one call of `read` handles."""

    vectors: Pair
    outputs: Pair
    positions: int
    """The number of vectors in a sample."""
    worth: Array
    """What the codes of each pass are worth."""
    edges: Array
    """The first line of each band, and then the number of lines."""
    band: int
    """The lines of the longest band."""
    strip: int
    """How many outputs to take at a time: STRIP, or half of that."""


class Drives(NamedTuple):
    """The voltages of a block's reads, where a read is one pass of one vector.

    Row r of read v is values[starts[v] + places[r]]. If `listed`, see `drives.list_driven`.
    """

    listed: bool
    values: Array
    starts: Array
    places: Array
    squares: Array
    """The place of the square of each line's drive."""


class KernelNoise(NamedTuple):
    """A `ReadNoise` in fixed types, so that the kernel is compiled only once."""

    is_on: bool
    variances: tuple[Any, Any, Any]
    line_key: Pair
    offsets: Array
    spread: Any
    key: Pair
    cells: Array
    """The (lines, 1, outputs) variances."""
    limit: Any
    gains: Array


class Workspace(NamedTuple):
    """The scratch arrays of one thread. They are flat, and are used in the shapes below."""

    panel: Array
    partials: Array
    """The (GROUP, STRIP) partial sums of one band."""
    sums: Array
    """The (vectors, the strip's width) accumulated codes."""
    outputs: Array
    """A (4, STRIP) array: 1 where there is an output, its converter's offset, its trim and gain."""
    cell_panel: Array
    cell_sums: Array
    """These two are `panel` and `partials`, for the variances of the cells' read noise."""
    variances: Array
    """The (bands, reads) variances of the rest of the lines' noise."""
    counters: Array
    """The number of each read's first draw."""
    draws: Array
    """The draws of a group of reads, and the numbers that pick them. Stale ones are finite."""
    bits: Array


@bare
def read(
    block: ReadBlock,
    drives: Drives,
    coefficients: Array,
    noise: KernelNoise,
    gain: Any,
    top: Any,
    trims: Array,
    scales: Array,
    space: Workspace,
    out: Array,
) -> tuple[int, int, float]:
    """Set the block's part of (its vectors, all outputs) `out`. Return a `Conversion`'s fields.

    With a `gain` of zero nothing is converted, and the peak is found instead.
    """
    simd.prefer_wide_loops()
    (_, terms, length), noisy = coefficients.shape, noise.is_on
    vectors, passes, zero = block.vectors[1] - block.vectors[0], len(block.worth), splat(0.0)
    reads, side_by_side = vectors * passes, 1 if drives.listed else GROUP
    fluctuates = noise.cells.size > 0
    if noisy:
        _prepare_noise(block, drives, terms, length, noise, space)
    clipped, zeroed, peaks = 0, 0, zero
    for first in range(block.outputs[0], block.outputs[1], block.strip):
        width = min(block.strip, block.outputs[1] - first)
        pitch = ceil_div(width, LANES) * LANES
        for i in range(0, vectors * pitch, LANES):
            store(space.sums, i, zero)
        for number in range(len(block.edges) - 1):
            line, lines = block.edges[number], block.edges[number + 1] - block.edges[number]
            rows = line * terms, lines * terms, block.band * terms, width
            _pack(coefficients, first, rows, space.panel)
            if fluctuates:
                _pack(noise.cells, first, (line, lines, block.band, width), space.cell_panel)
            _describe_outputs(number, first, width, noise, trims, space.outputs)
            counts, vector, phase = (zero, zero, peaks), 0, 0
            for start in range(0, reads, side_by_side):
                listed, group = U64(number * reads + start), (start, reads)
                is_silent = False
                if not drives.listed:
                    _group_sums(drives, drives.places, group, rows, space.panel, space.partials)
                elif noisy or drives.starts[listed] < drives.starts[listed + U64(1)]:
                    _listed_sums(drives, listed, terms, rows[2], width, space)
                else:
                    is_silent = True
                if fluctuates:
                    own = line, lines, block.band, width
                    _group_sums(
                        drives, drives.squares, group, own, space.cell_panel, space.cell_sums
                    )
                count, second = min(side_by_side, reads - start), 0
                if noisy:
                    second = _draw(
                        (start, count), pitch, U64(number * length + first), noise, space
                    )
                for index in range(count):
                    worth, to = splat(block.worth[U64(phase)]), vector * pitch
                    variance = splat(space.variances[listed + U64(index)])
                    spread = simd.root(variance)
                    for i in range(0, 0 if is_silent else pitch, LANES):
                        partial, at = load(space.partials, index * STRIP + i), index * pitch + i
                        if fluctuates:
                            of_cells = load(space.cell_sums, index * STRIP + i)
                            spread = simd.root(add(variance, of_cells))
                        if noisy:
                            draws = load(space.draws, at), load(space.draws, second + at)
                            partial = _disturbed(partial, spread, draws, noise, space.outputs, i)
                        code, counts = _converted(partial, gain, top, counts)
                        code = multiply(code, load(space.outputs, 2 * STRIP + i))
                        total = multiply_add(worth, code, load(space.sums, to + i))
                        store(space.sums, to + i, total)
                    vector, phase = (vector, phase + 1) if phase + 1 < passes else (vector + 1, 0)
            clipped, zeroed = clipped + simd.total(counts[0]), zeroed + simd.total(counts[1])
            peaks = counts[2]
        _scale(block, space.sums, pitch, scales, first, width, out)
    store(space.partials, 0, peaks)
    peak = 0.0
    for lane in range(LANES):
        peak = max(peak, space.partials[lane])
    return clipped, zeroed, peak


@bare
def squares(
    block: ReadBlock, drives: Drives, coefficients: Array, space: Workspace, out: Array
) -> None:
    """Add the squares of the partial sums to (bands, outputs) `out`, for one strip."""
    reads, width = (block.vectors[1] - block.vectors[0]) * len(block.worth), out.shape[1]
    for number in range(len(out)):
        line = block.edges[number]
        rows = line, block.edges[number + 1] - line, block.band, width
        _pack(coefficients, 0, rows, space.panel)
        for i in range(0, width, LANES):
            store(space.outputs, i, splat(0.0))
        for start in range(0, reads, GROUP):
            _group_sums(drives, drives.places, (start, reads), rows, space.panel, space.partials)
            for i in range(0, width, LANES):
                total = splat(0.0)
                for index in range(min(GROUP, reads - start)):
                    partial = load(space.partials, index * STRIP + i)
                    total = multiply_add(partial, partial, total)
                store(space.outputs, i, add(total, load(space.outputs, i)))
        for i in range(width):
            out[number, i] += space.outputs[i]


@inline
def _describe_outputs(
    number: int, first: int, width: int, noise: KernelNoise, trims: Array, outputs: Array
) -> None:
    pitch = ceil_div(width, LANES) * LANES
    for i in range(pitch if noise.is_on else 0):
        outputs[i] = i < width
        outputs[STRIP + i] = (
            noise.offsets[number, first + i] if i < width and noise.offsets.size else 0
        )
        outputs[3 * STRIP + i] = noise.gains[first + i] if i < width and noise.gains.size else 1
    for i in range(pitch):
        outputs[2 * STRIP + i] = trims[number, first + i] if i < width and trims.size else 1


@inline
def _pack(coefficients: Array, first: int, rows: Rows, panel: Array) -> None:
    """Copy coefficients into the panel, with zeros beyond `width` as far as any sum reaches."""
    top, count, height, width = rows
    length, whole = coefficients.shape[2], width - width % PAIR
    for row in range(count):
        source, to = (top + row) * length + first, row * PAIR
        for i in range(0, whole, PAIR):
            store(panel, to + i * height, load(coefficients, source + i))
            store(panel, to + i * height + LANES, load(coefficients, source + i + LANES))
        for i in range(whole, ceil_div(width, 2 * PAIR) * 2 * PAIR, PAIR):
            for j in (0, LANES):
                some = simd.load_first(coefficients, source + i + j, width - i - j)
                store(panel, to + i * height + j, some)


@inline
def _add_pair(x: Any, panel: Array, at: Any, sums: Any) -> Any:
    left, right = load(panel, at), load(panel, at + LANES)
    return multiply_add(x, left, sums[0]), multiply_add(x, right, sums[1])


@inline
def _store_pairs(pairs: Any, to: Array, at: int, step: int) -> None:
    for index in range(len(pairs)):
        store(to, at + index * step, pairs[index][0])
        store(to, at + index * step + LANES, pairs[index][1])


@inline
def _listed_sums(
    drives: Drives, number: Any, terms: int, height: int, width: int, space: Workspace
) -> None:
    """Find one read's partial sums, from its driven lines alone."""
    panel, step = space.panel, height * PAIR
    entries = range(drives.starts[number], drives.starts[number + U64(1)])
    a = b = c = d = splat(0.0), splat(0.0)
    if width <= 2 * PAIR:
        for entry in entries:
            at, x = np.int64(drives.places[entry]), splat(drives.values[entry])
            a, b = _add_pair(x, panel, at, a), _add_pair(x, panel, at + step, b)
            if terms == 2:
                at, x = at + PAIR, multiply(x, x)
                a, b = _add_pair(x, panel, at, a), _add_pair(x, panel, at + step, b)
    else:
        for entry in entries:
            at, x = np.int64(drives.places[entry]), splat(drives.values[entry])
            a, b = _add_pair(x, panel, at, a), _add_pair(x, panel, at + step, b)
            c, d = _add_pair(x, panel, at + 2 * step, c), _add_pair(x, panel, at + 3 * step, d)
            if terms == 2:
                at, x = at + PAIR, multiply(x, x)
                a, b = _add_pair(x, panel, at, a), _add_pair(x, panel, at + step, b)
                c, d = _add_pair(x, panel, at + 2 * step, c), _add_pair(x, panel, at + 3 * step, d)
    _store_pairs((a, b, c, d), space.partials, 0, PAIR)


@inline
def _group_sums(
    drives: Drives, places: Array, group: Pair, rows: Rows, panel: Array, partials: Array
) -> None:
    """Find the partial sums of GROUP reads, from all their lines. No patch is copied.

    `group` is the first of those reads, and the number of all reads.
    """
    (row, count, height, width), start, last = rows, group[0], group[1] - 1
    values, starts = drives.values, drives.starts
    p0, p1 = starts[U64(start)], starts[U64(min(start + 1, last))]
    p2, p3 = starts[U64(min(start + 2, last))], starts[U64(min(start + 3, last))]
    p4, p5 = starts[U64(min(start + 4, last))], starts[U64(min(start + 5, last))]
    for i in range(0, width, PAIR):
        a = b = c = d = e = f = splat(0.0), splat(0.0)
        if width - i > LANES:
            for k in range(count):
                tap, at = U64(places[U64(row + k)]), i * height + k * PAIR
                a = _add_pair(splat(values[p0 + tap]), panel, at, a)
                b = _add_pair(splat(values[p1 + tap]), panel, at, b)
                c = _add_pair(splat(values[p2 + tap]), panel, at, c)
                d = _add_pair(splat(values[p3 + tap]), panel, at, d)
                e = _add_pair(splat(values[p4 + tap]), panel, at, e)
                f = _add_pair(splat(values[p5 + tap]), panel, at, f)
        else:
            for k in range(count):
                tap, left = U64(places[U64(row + k)]), load(panel, i * height + k * PAIR)
                a = multiply_add(splat(values[p0 + tap]), left, a[0]), a[1]
                b = multiply_add(splat(values[p1 + tap]), left, b[0]), b[1]
                c = multiply_add(splat(values[p2 + tap]), left, c[0]), c[1]
                d = multiply_add(splat(values[p3 + tap]), left, d[0]), d[1]
                e = multiply_add(splat(values[p4 + tap]), left, e[0]), e[1]
                f = multiply_add(splat(values[p5 + tap]), left, f[0]), f[1]
        _store_pairs((a, b, c, d, e, f), partials, i, STRIP)


@inline
def _prepare_noise(
    block: ReadBlock, drives: Drives, terms: int, length: int, noise: KernelNoise, space: Workspace
) -> None:
    passes, bands, (fixed, each, driven) = len(block.worth), len(block.edges) - 1, noise.variances
    reads, index = (block.vectors[1] - block.vectors[0]) * passes, 0
    for vector in range(*block.vectors):
        sample, position = divmod(vector, block.positions)
        for phase in range(passes):
            ordinal = (sample * passes + phase) * block.positions + position
            space.counters[index], index = ordinal * bands * length, index + 1
    for number in range(bands):
        first, stop = block.edges[number], block.edges[number + 1]
        totals = space.variances[number * reads :]
        for index in range(reads if drives.listed else 0):
            listed, total = number * reads + index, F32(0)
            for entry in range(drives.starts[listed], drives.starts[listed + 1]):
                total += drives.values[entry]
            totals[index] = total
        for index in range(0, 0 if drives.listed else reads, 4):
            _drive_totals(drives, (index, reads), (first * terms, stop * terms, terms), totals)
        for index in range(reads):
            totals[index] = fixed + F32(stop - first) * each + totals[index] * driven


@inline
def _drive_totals(drives: Drives, group: Pair, rows: tuple[int, int, int], out: Array) -> None:
    """Sum the drive of four reads side by side, as one sum would wait for each of its additions."""
    values, starts, start, last = drives.values, drives.starts, group[0], group[1] - 1
    p0, p1 = starts[U64(start)], starts[U64(min(start + 1, last))]
    p2, p3 = starts[U64(min(start + 2, last))], starts[U64(min(start + 3, last))]
    a = b = c = d = F32(0)
    for row in range(*rows):
        tap = U64(drives.places[U64(row)])
        a, b = a + values[p0 + tap], b + values[p1 + tap]
        c, d = c + values[p2 + tap], d + values[p3 + tap]
    out[start], out[start + 1], out[start + 2], out[start + 3] = a, b, c, d


@inline
def _draw(reads: Pair, pitch: int, first: Any, noise: KernelNoise, space: Workspace) -> int:
    """Draw for some reads' lines, and then for their converters. Return where the latter begin.

    `reads` are the first and their number. Short loops go faster than one long one would.
    """
    (fixed, each, driven), filled, second = noise.variances, 0, 0
    for source in range(2):
        if noise.spread if source else fixed or each or driven or noise.cells.size:
            (key0, key1), second = noise.key if source else noise.line_key, filled
            for index in range(reads[0], reads[0] + reads[1]):
                counter = space.counters[U64(index)] + first
                for i in range(0, pitch, LANES):
                    store(space.bits, filled + i, simd.upper_draws(counter + U64(i), key0, key1))
                filled += pitch
    for i in range(0, filled, simd.RUN):
        simd.noise_quantiles(space.bits, space.draws, i)
    return second


@inline
def _disturbed(
    value: Any, spread: Any, draws: Any, noise: KernelNoise, outputs: Array, i: int
) -> Any:
    """Return a register of partial sums as their converters find them."""
    value = add(value, multiply(draws[0], spread))
    value = simd.clamp(value, splat(-noise.limit), splat(noise.limit))
    value = add(multiply(value, load(outputs, 3 * STRIP + i)), load(outputs, STRIP + i))
    return multiply(add(value, multiply(draws[1], splat(noise.spread))), load(outputs, i))


@inline
def _converted(value: Any, gain: Any, top: Any, counts: Any) -> Any:
    """Return the ADC's codes, and the updated counts."""
    clipped, zeroed, peak = counts
    if gain == 0:
        return value, (clipped, zeroed, simd.greater_magnitude(value, peak))
    code = simd.nearest(value, splat(gain))
    kept = simd.clamp(code, splat(-top), splat(top))
    clipped = simd.count_unequal(clipped, kept, code)
    return kept, (clipped, simd.count_lost(zeroed, value, kept), peak)


@inline
def _scale(
    block: ReadBlock, sums: Array, pitch: int, scales: Array, first: int, width: int, out: Array
) -> None:
    """Write scaled sums to `out`, but not beyond `width`, where another thread may be at work."""
    (sample, position), whole = divmod(block.vectors[0], block.positions), width - width % LANES
    for vector in range(len(out)):
        scale, at = scales[sample], vector * pitch
        for i in range(0, whole, LANES):
            store(
                out, vector * out.shape[1] + first + i, multiply(load(sums, at + i), splat(scale))
            )
        for j in range(U64(whole), U64(width)):
            out[vector, U64(first) + j] = sums[U64(at) + j] * scale
        sample, position = (
            (sample, position + 1) if position + 1 < block.positions else (sample + 1, 0)
        )
