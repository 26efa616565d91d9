import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import cell_array, pulse_all
from tests.physics import oracle


def scrambled(backend, rows, cols, **options):
    """An array with all variation, whose cells have had a few pulses each."""
    array = cell_array(backend, rows, cols, p2p_lasts=True, **options)
    random = np.random.default_rng(1)
    for _ in range(2):
        pulse_all(array, random.integers(-9, 10, (rows, cols)))
    return array


def cell_currents(backend, array, drive, transposed):
    """Eq. 2 for each (vector, row, col)."""
    volts = drive.astype(np.float64) * array.drive_voltage_v
    volts = volts[:, None, :] if transposed else volts[:, :, None]
    return volts, oracle.current(array.state, volts, backend.live_parameters(array))


def driven(backend, array, drive):
    return backend.drive(drive, np.ones(len(drive), np.float32), 0, 1, False, array.terms)


@pytest.mark.parametrize("voltage", [0.1, 0.5])
@pytest.mark.parametrize("transposed", [False, True])
def test_line_currents_match_equation_4(backend, transposed, voltage):
    array = scrambled(backend, 128, 96, voltage=voltage)
    lines = 96 if transposed else 128
    drive = np.random.default_rng(2).random((12, lines), np.float32)
    drive[:4] = np.array([0.2, 0.5, 0.8, 1.0])[:, None]  # Equal drive lets errors add up.
    powers = driven(backend, array, drive)[0].reshape(12, -1)
    read = array.read(powers, transposed) + array.offsets(powers, transposed)
    exact = cell_currents(backend, array, drive, transposed)[1].sum(axis=2 if transposed else 1)
    assert np.abs(read[0] * array.unit_current_a - exact).max() < 1e-4 * exact.max()


@pytest.mark.parametrize("transposed", [False, True])
def test_read_power_is_voltage_times_current_in_each_tile(backend, transposed):
    array = scrambled(backend, 10, 7, tile=(4, 5))
    drive = np.random.default_rng(3).random((6, 7 if transposed else 10), np.float32)
    volts, amperes = cell_currents(backend, array, drive, transposed)
    watts = (volts * amperes).sum(axis=0)
    exact = [watts[r : r + 4, c : c + 5].sum() for r in (0, 4, 8) for c in (0, 5)]
    moments = driven(backend, array, drive)[1]
    assert backend.read_energy(array, moments, transposed) == pytest.approx(exact, rel=1e-4)


def test_a_row_read_gives_equation_5_and_its_power(backend):
    array = scrambled(backend, 3, 7, tile=(4, 5))
    amperes = oracle.current(array.state, 0.05, backend.live_parameters(array))
    weights = 2758.811 * amperes / 0.05 - 3.152443
    assert array.weights() == pytest.approx(weights, abs=1e-5)
    assert array.weights(np.array([2, 20])) == pytest.approx(weights.ravel()[[2, 20]], abs=1e-5)
    power_w = array.row_power_w(np.array([1]), np.array([1]))
    assert power_w == pytest.approx(0.05 * amperes[1, 5:].sum(), rel=1e-5)


@given(st.floats(0.01, 0.99), st.sampled_from([1, -1, 0.25, -0.5]), st.integers(0, 99))
def test_a_pulse_matches_the_integrated_equations(backend, state, count, seed):
    array = cell_array(backend, 1, 1, seed=seed, initial_state=state)
    energy_j = pulse_all(array, count)[0]
    voltage, width = oracle.UP if count > 0 else oracle.DOWN
    parameters = backend.live_parameters(array)[0, 0]
    expected = oracle.integrate_pulse(state, voltage, width * abs(count), parameters)
    assert (array.state[0, 0], energy_j) == pytest.approx(expected, rel=1e-7, abs=0)


def test_parameters_vary_independently_as_table_1_says(backend):
    array = cell_array(backend, 300, 300)
    own = backend.live_parameters(array).reshape(-1, 7)
    assert own.mean(axis=0) == pytest.approx(oracle.MEANS, rel=2e-3)
    assert own.std(axis=0) / oracle.MEANS == pytest.approx(oracle.SPREADS, rel=0.02)
    draws = [own]
    for _ in range(2):
        pulse_all(array, 1)
        draws.append(backend.live_parameters(array).reshape(-1, 7) / own)
        assert draws[-1].std(axis=0) == pytest.approx(oracle.SPREADS / 10, rel=0.02)
    assert np.abs(np.corrcoef(np.hstack(draws).T) - np.eye(21)).max() < 0.02


def test_reads_see_a_cells_own_parameters_unless_p2p_lasts(backend):
    array = cell_array(backend, 5, 5)
    own = backend.live_parameters(array)
    pulse_all(array, 3)
    weights = 2758.811 * oracle.current(array.state, 0.05, own) / 0.05 - 3.152443
    assert array.weights() == pytest.approx(weights, abs=1e-5)


def test_tiling_and_the_order_of_pulses_do_not_change_the_draws(backend):
    whole, cut = cell_array(backend, 9, 8), cell_array(backend, 9, 8, tile=(2, 3))
    pulse_all(whole, 2)
    for cell in [*reversed(range(72)), *range(72)]:
        cut.pulse(np.array([cell]), np.ones(1, np.float32), cut.device.waveform)
    assert np.array_equal(whole.weights(), cut.weights())


def test_extreme_variation_stays_finite_and_costs_energy(backend):
    array = cell_array(backend, 60, 60, tile=(1, 1), d2d=20, p2p=20)
    for count in (3, -3):
        assert (pulse_all(array, count) > 0).all()
    assert np.isfinite(array.weights()).all()
    assert ((array.state >= 0) & (array.state <= 1)).all()
