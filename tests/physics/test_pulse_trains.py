"""Pulse trains and their slots, against outer products, counting by hand and a nodal solver."""

from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.config.device import DeviceChoice
from cosim.config.document import Document
from cosim.errors import Place
from cosim.physics.array import CellArray
from cosim.physics.laws.load import load_device
from cosim.physics.pulse_trains import Firings, Slots, fire, peaks_of
from cosim.physics.slot_kernels import exposures
from cosim.physics.tiling import Tiling
from cosim.physics.wires.resistances import Line, Resistances
from cosim.physics.wires.writes import slot_shares
from tests.physics.effects import circuit

KEYS = (1, 2), (3, 4)


def trains(backend, inputs, errors, gain, longest=31):
    return fire(
        backend, (inputs, errors), peaks_of(backend, inputs, errors), gain, longest, 16, KEYS
    )


def summed(slots, tiling):
    return np.bincount(slots.cells, slots.signs, tiling.cells).reshape(tiling.rows, tiling.cols)


def each(slots, tiling):
    """Yield the rows, the columns and the sign of each slot."""
    ends = np.cumsum(slots.heights * slots.widths)
    for cells, signs in zip(
        *(np.split(own, ends)[:-1] for own in (slots.cells, slots.signs)), strict=True
    ):
        (sign,) = set(signs)
        yield *map(np.unique, np.divmod(cells, tiling.cols)), sign


def one_slot(tiling, rows, cols, sign=1):
    sides = (
        Firings(np.zeros(len(lines), int), np.array(lines), np.full(len(lines), own, np.float32))
        for lines, own in ((rows, 1), (cols, sign))
    )
    return Slots.of(*sides, tiling, 1, tiling.tile_rows)


@pytest.mark.parametrize(
    ("gain", "longest", "length", "scale"), [(-0.7, 31, 1, 1), (4, 31, 4, 1), (5, 2, 2, 0.5)]
)
def test_coincidences_average_to_the_outer_product(backend, gain, longest, length, scale):
    x, d, repeats = np.float32([1, -0.5, 0, 0.1]), np.float32([0.8, -0.2, 0]), 20_000
    *sides, ticks = trains(
        backend, np.tile(x, (repeats, 1)), np.tile(d, (repeats, 1)), gain, longest
    )
    assert ticks == repeats * length
    mean = summed(Slots.of(*sides, tiling := Tiling(4, 3, 3, 2), 1, 2), tiling) / repeats
    assert mean == pytest.approx(scale * gain * np.outer(x, d), abs=0.03)
    assert not mean[2].any() and not mean[:, 2].any()


@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.parametrize(("most_rows", "most_cols"), [(5, 0), (2, 3), (1, 1)])
def test_blocks_change_the_slots_and_no_pulse(backend, groups, most_rows, most_cols):
    random, tiling = np.random.default_rng(0), Tiling(7, 12, 5, 4, write_cols=most_cols)
    inputs, errors = (random.uniform(-1, 1, (6, n)).astype(np.float32) for n in (7 * groups, 12))
    *sides, ticks = trains(backend, inputs, errors, 3.0)
    rows, cols = np.zeros((ticks, 7 * groups)), np.zeros((ticks, 12))
    for dense, fired in zip((rows, cols), sides, strict=True):
        dense[fired.ticks, fired.lines] = fired.signs
    pairs = zip(np.split(rows, groups, 1), np.split(cols, groups, 1), strict=True)
    slots = Slots.of(*sides, tiling, groups, most_rows)
    assert np.array_equal(summed(slots, tiling), np.hstack([x.T @ d for x, d in pairs]))
    for (own_rows, own_cols, _), size in zip(
        each(slots, tiling), slots.heights * slots.widths, strict=True
    ):
        assert len(own_rows) * len(own_cols) == size
        assert len({(row // 5, row % 5 // most_rows) for row in own_rows}) == 1
        assert len({(col // 4, col % 4 // (most_cols or 4)) for col in own_cols}) == 1


def test_a_whole_array_takes_a_slot_for_each_block():
    tiling = Tiling(10, 6, 8, 6, write_cols=4)
    # The first tile has 3 x 2 blocks, and the second 1 x 2.
    assert Slots.everywhere(tiling, 1, 3).counts(tiling).tolist() == [
        [6, 2],
        [0, 0],
        [16, 4],
        [18, 6],
    ]


@given(st.lists(st.tuples(st.integers(0, 5), st.sampled_from([-1, 1])), max_size=40))
def test_rounds_keep_each_cell_s_pulses_in_order(pulses):
    cells, signs = np.array(pulses, np.int64).reshape(-1, 2).T.copy()
    ones, shares = np.ones(len(cells), np.int64), np.linspace(0.5, 1, len(cells))
    rounds = list(Slots(cells, signs.astype(np.float32), ones, ones).in_rounds(6, shares))
    assert all((np.diff(named) > 0).all() for named, *_ in rounds)
    for cell in range(6):
        runs = [[*run] for _, run in groupby(np.flatnonzero(cells == cell), signs.__getitem__)]
        found = [
            (n[named == cell][0], s[named == cell][0]) for named, n, s in rounds if cell in named
        ]
        assert np.allclose(found, [(signs[run].sum(), shares[run].mean()) for run in runs])


def test_each_cell_s_time_in_each_place_is_that_of_counting_slot_by_slot(backend):
    inputs, errors = np.random.default_rng(1).uniform(-1, 1, (2, 5, 9)).astype(np.float32)
    tiling, expected = Tiling(9, 9, 5, 4), np.zeros((2, 3, 9, 9))
    slots = Slots.of(*trains(backend, inputs, errors, 2.0)[:2], tiling, 1, 3)
    for rows, cols, sign in each(slots, tiling):
        for row, col in np.ndindex(9, 9):
            if (row // 5, col // 4) == (rows[0] // 5, cols[0] // 4):
                expected[int(sign < 0), 2 - (row in rows) - (col in cols), row, col] += 1
    found = exposures(slots.cells, slots.signs, slots.heights, slots.widths, (9, 9), (5, 4))
    assert expected.any(axis=(2, 3)).all() and np.array_equal(found, expected)


SLOTS = [([3], [20]), ([0, 1, 7, 23], [2, 3, 19]), (range(24), range(24))]


@pytest.mark.parametrize(("rows", "cols"), SLOTS)
@pytest.mark.parametrize("ohms", [(1, 2, 30, 50, 400), (8, 8, 0, 0, 0)])
def test_the_drop_in_a_1t1r_slot_is_that_of_a_nodal_solver(rows, cols, ohms):
    """The slot lies on the last of four tiles, and pulses down."""
    tiling, siemens = (
        Tiling(56, 56, 32, 32),
        np.random.default_rng(2).uniform(2e-5, 1e-4, (2, 56, 56)),
    )
    slots = one_slot(tiling, np.add(rows, 32), np.add(cols, 32), -1)
    lines = Resistances(Line(ohms[0], ohms[2]), Line(ohms[1], ohms[3]), ohms[4])
    found = slot_shares(tiling, slots, siemens.reshape(2, -1), None, lines)
    conducting, chosen = np.zeros((24, 24)), np.ix_(rows, cols)
    conducting[chosen] = siemens[1, 32:, 32:][chosen]
    expected = circuit.solve(conducting, ohms, 1.0, 0.0)[chosen].ravel()
    assert expected.min() < 0.995
    assert 1 - found == pytest.approx(1 - expected, rel=0.005)


@pytest.mark.parametrize(("rows", "cols"), SLOTS)
@pytest.mark.parametrize("bias", [1 / 2, 1 / 3])
def test_half_selected_cells_load_the_lines_of_a_passive_slot(rows, cols, bias):
    tiling, siemens = Tiling(24, 24, 24, 24), np.random.default_rng(3).uniform(2e-5, 1e-4, (24, 24))
    both, lines = np.stack([siemens.ravel()] * 2), Resistances(Line(1, 20), Line(2, 10))
    found = slot_shares(tiling, one_slot(tiling, rows, cols), both, bias * both, lines)
    row_v, col_v = np.full(24, bias), np.full(24, 1 - bias)
    row_v[rows], col_v[cols] = 1, 0
    expected = circuit.solve(siemens, (1, 2, 20, 10, 0), row_v, col_v)[np.ix_(rows, cols)].ravel()
    assert 1 - found == pytest.approx(1 - expected, rel=0.1)


@pytest.mark.parametrize("part", ["filament", "ecram"])
def test_all_runs_in_one_write_do_what_their_rounds_do(backend, part):
    device = load_device(DeviceChoice(), Document.of(part, Place("a test")))[0]
    random, tiling = np.random.default_rng(0), Tiling(40, 30, 16, 16)
    cells, signs = random.integers(0, 1200, 9000), random.choice(np.float32([-1, 1]), 9000)
    slots, shares = Slots(cells, signs, *np.ones((2, 9000), np.int64)), random.uniform(0.9, 1, 9000)
    found = []
    for writes in ([slots.in_runs(1200, shares)], slots.in_rounds(1200, shares)):
        array = CellArray(backend, device, tiling, 0.1, 0, 0)
        joules = sum(array.pulse(*own[:2], device.waveform, own[2]) for own in writes)
        found.append((array.state, array.pulse_counts, array.forward, joules))
    for ours, plain in zip(*found, strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-12)
    assert found[0][1].sum() == 9000
