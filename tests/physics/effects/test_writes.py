"""Writes through wires and into passive arrays, against circuits solved a slot at a time."""

import itertools

import numpy as np
import pytest

from cosim.config.device import DeviceChoice
from cosim.config.document import Document
from cosim.errors import Place
from cosim.physics.array import CellArray
from cosim.physics.device import Pulse, Waveform
from cosim.physics.effects.choices import Effects
from cosim.physics.effects.crossbar import Crossbar
from cosim.physics.effects.plane import disturb
from cosim.physics.laws.load import load_device
from cosim.physics.tiling import Tiling
from cosim.physics.wires.resistances import Resistances
from cosim.physics.wires.writes import gated_write, passive_shares
from tests.helpers import filament
from tests.physics import oracle
from tests.physics.effects import circuit
from tests.physics.effects.builders import crossbar, read_power_w, resisting, tiles, write

EXACT = {"d2d": 0, "p2p": 0}


def slots(counts, bias, run):
    """For each slot of a write: its cells, its width, and the voltages on rows and columns."""
    for sign, (volts, width_s) in ((1, oracle.UP), (-1, oracle.DOWN)):
        for row, wanted in enumerate(sign * counts):
            runs = np.arange(len(wanted)) // (run or len(wanted))
            for pulse, number in np.ndindex(max(int(wanted.max()), 0), runs[-1] + 1):
                on_row, on_cols = np.arange(len(counts)) == row, (wanted > pulse) & (runs == number)
                if not on_cols.any():
                    continue
                rows, cols = np.where(on_row, 1, bias), np.where(on_cols, 0, 1 - bias)
                yield np.outer(on_row, on_cols), width_s, volts * rows, volts * cols


def replay(states, counts, bias, ohms, run=0):
    """The states after a write to one tile, and the energy from its drivers and in its cells."""
    k, mu1, mu2 = oracle.MEANS[:3]
    states, supplied_j, selected_j = states.copy(), 0, 0
    for chosen, width_s, row_v, col_v in slots(counts, bias, run):
        conducts = chosen | bool(bias)
        across = driven = row_v[:, None] - col_v
        for _ in range(3 if ohms else 0):
            volts = np.where(np.abs(across) > 1e-6, across, 1e-6)
            chords = oracle.current(states, volts) / volts * conducts
            across = circuit.solve(chords, ohms, row_v, col_v)
        across = across * conducts
        rate = k * (np.exp(-mu1 * across) - np.exp(mu2 * across))
        for _ in range(20):
            charge = oracle.current(states, across) * width_s / 20
            supplied_j += (driven * charge).sum()
            selected_j += (across * charge)[chosen].sum()
            states += np.where(across < 0, 1 - states, states) ** 2 * rate * width_s / 20
    return states, supplied_j, selected_j


def some_counts(shape, share=0.15, most=1):
    rng = np.random.default_rng(2)
    return (
        rng.choice([-1, 1], shape) * rng.integers(1, most + 1, shape) * (rng.random(shape) < share)
    )


def written(backend, shape, tile, counts, bias, ohms, run=0):
    """What the product and the oracle make of a write: (moves, supplied, selected) of each."""
    device = filament(initial_spread=0.2, **EXACT)
    array = CellArray(backend, device, Tiling(*shape, *tile, write_cols=run), 0.1, 0, 0)
    bar = Crossbar(array, Effects(half_select=bias, **resisting(ohms)), 0, 0)
    before, after, joules = array.state.copy(), np.empty(shape), []
    for where in tiles(array.tiling):
        after[where], *spent = replay(before[where], counts[where], bias, ohms, run)
        joules.append(spent)
    energy = write(bar, counts)
    assert np.array_equal(array.pulse_counts, np.abs(counts))
    supplied_j = energy.selected_j + energy.half_select_j + energy.wires_j
    return (array.state - before, supplied_j, energy.selected_j), (
        after - before,
        *np.transpose(joules),
    )


def test_a_written_1t1r_cell_gets_what_its_row_and_column_leave():
    rng, tiling = np.random.default_rng(0), Tiling(13, 17, 8, 10)
    conductance = rng.uniform(0.5e-3, 2e-3, (13, 17)) * (rng.random((13, 17)) < 0.4)
    cells, shares = np.flatnonzero(conductance), np.zeros((13, 17))
    signs = rng.choice(np.float32([-1, 1]), (13, 17))
    waveform, ohms = Waveform(Pulse(-2.0, 1e-6), Pulse(2.0, 1e-6)), Resistances.of_wires(7)
    write = tiling, cells, signs.flat[cells], conductance.flat[cells], waveform, ohms
    shares.flat[cells], lost_j = gated_write(*write)
    for where, sign in itertools.product(tiles(tiling), (-1, 1)):
        part = conductance[where] * (signs[where] == sign)
        for row, on in enumerate(np.eye(len(part))):
            expected = circuit.solve(part * on[:, None], 7, on, 0)[row]
            written = part[row] > 0
            np.testing.assert_allclose(shares[where][row][written], expected[written], rtol=1e-9)
    assert lost_j.sum() == pytest.approx((conductance * shares * (1 - shares)).sum() * 4e-6)


@pytest.mark.parametrize("bias", [1 / 2, 1 / 3])
def test_a_passive_write_with_ideal_wires_matches_its_slots(backend, bias):
    counts = some_counts((11, 9), 0.3, most=3)
    found, expected = written(backend, (11, 9), (6, 5), counts, bias, 0)
    assert np.abs(expected[0][counts == 0]).max() > 1e-8
    largest = np.abs(expected[0][counts == 0]).max()
    np.testing.assert_allclose(found[0][counts == 0], expected[0][counts == 0], atol=0.01 * largest)
    np.testing.assert_allclose(found[1:], expected[1:], rtol=0.01)


@pytest.mark.parametrize("bias", [0, 1 / 2, 1 / 3])
@pytest.mark.parametrize("apart", [False, True])
def test_a_write_through_wires_matches_its_slots(backend, bias, apart):
    ohms = (0.5, 2, 4, 1, 0 if bias else 10) if apart else 2
    counts = some_counts((12, 10))
    found, expected = written(backend, (12, 10), (8, 6), counts, bias, ohms)
    np.testing.assert_allclose(found[0][counts != 0], expected[0][counts != 0], rtol=0.1)
    np.testing.assert_allclose(found[1:], expected[1:], rtol=0.02)


@pytest.mark.parametrize(("bias", "ohms"), [(0, 4), (1 / 2, 0), (1 / 3, 2)])
def test_a_write_of_a_few_cells_at_a_time_matches_its_slots(backend, bias, ohms):
    counts = some_counts((5, 11), 0.7)
    found, expected = written(backend, (5, 11), (4, 8), counts, bias, ohms, run=3)
    np.testing.assert_allclose(found[0][counts != 0], expected[0][counts != 0], rtol=0.1)
    np.testing.assert_allclose(found[1:], expected[1:], rtol=0.02)
    whole_rows = written(backend, (5, 11), (4, 8), counts, bias, ohms)[0]
    missed_j = abs(found[1].sum() - expected[1].sum())
    assert expected[1].sum() - whole_rows[1].sum() > 2 * missed_j


@pytest.mark.validation
@pytest.mark.parametrize("bias", [0, 1 / 2, 1 / 3])
def test_a_write_to_a_larger_tile(backend, bias):
    counts = some_counts((32, 32), 0.05)
    found, expected = written(backend, (32, 32), (32, 32), counts, bias, 1)
    step = np.abs(found[0] - expected[0]).max() / np.abs(expected[0]).max()
    energy = abs(found[1][0] / expected[1][0] - 1)
    print(f"bias {bias:.2f}: step {step:.1%} of the largest, energy {energy:.1%}")
    assert step < 0.05
    assert energy < 0.05


@pytest.mark.validation
@pytest.mark.parametrize("bias", [1 / 2, 1 / 3])
def test_voltages_in_a_full_passive_tile(bias):
    conductance = np.random.default_rng(0).uniform(0.7, 1.3, (128, 128)) / 875
    chosen, worst = some_counts((128, 128), 0.05) > 0, 0
    tiling, ohms = Tiling(128, 128, 128, 128), Resistances.of_wires(1)
    shares = passive_shares(tiling, chosen, conductance, conductance, bias, ohms)
    for row in (0, 64, 127):
        row_v, col_v = np.where(np.arange(128) == row, 1, bias), np.where(chosen[row], 0, 1 - bias)
        across = circuit.solve(conductance, 1, row_v, col_v)
        worst = max(worst, np.abs(shares.on_row[row] - across[row]).max())
    print(f"bias {bias:.2f}: {worst:.2%} of the pulse's voltage")
    assert worst < 0.03


def test_each_disturbance_of_a_cell_has_a_draw_of_its_own(backend):
    def spread(exposures):
        device = load_device(DeviceChoice(initial_spread=0), Document.of("epiram", Place("")))[0]
        array = CellArray(backend, device, Tiling(20, 20, 20, 20), 0.1, 0, 0)
        times_s, none = np.full(400, device.waveform.up.width_s), np.empty(0, np.int64)
        for _ in range(exposures):
            disturb(array, none, times_s, np.full(400, device.waveform.up.voltage_v / 2))
        return array.state.std()

    assert spread(100) / spread(1) == pytest.approx(10, rel=0.15)


def test_pulses_of_unequal_width_take_the_energy_of_their_slices(backend):
    bar = crossbar(backend, 16, 16, device={"initial_spread": 0, "d2d": 0}, wire_ohms=10)
    terms = bar.planes[0].array.terms
    widths = (np.arange(16, dtype="f4") % 9 / 8)[None]

    def power_w(drive, by_width):
        moments = np.stack([drive[0] > 0, *[drive[0]] * terms]).astype("f4")
        return read_power_w(bar, moments, drive, slices=8 * by_width)[0]

    slices = [power_w((widths > step / 8).astype("f4"), False) for step in range(8)]
    assert power_w(widths, True) == pytest.approx(np.mean(slices), rel=1e-4)
