"""Rows and columns that differ, drivers and access transistors, against ngspice."""

import numpy as np
import pytest

from cosim.physics.effects.choices import Effects
from cosim.physics.wires import uniform
from tests.circuits.spice import needs_ngspice
from tests.physics.effects import circuit
from tests.physics.effects.builders import crossbar, read_power_w, resisting, seen_siemens, siemens

CASES = {
    "rows": (4, 0, 0, 0, 0),
    "columns": (0, 4, 0, 0, 0),
    "row drivers": (0, 0, 30, 0, 0),
    "column switches": (0, 0, 0, 30, 0),
    "transistors": (0, 0, 0, 0, 200),
    "all": (1, 3, 20, 8, 100),
}
cases = pytest.mark.parametrize("ohms", CASES.values(), ids=CASES)


def solvable(ohms):
    """A nodal matrix cannot hold a segment of no resistance."""
    return (max(ohms[0], 1e-5), max(ohms[1], 1e-5), *ohms[2:])


def read_error(backend, folder, shape, ohms):
    """As a share of the greatest current, and the same for an array with no resistances."""
    bar = crossbar(backend, *shape, **resisting(ohms))
    cells, volts = siemens(bar.planes[0].array), np.random.default_rng(0).random(shape[0])
    exact = circuit.ngspice(cells, solvable(ohms), volts, folder)
    return (np.abs(volts @ it - exact).max() / exact.max() for it in (seen_siemens(bar), cells))


@needs_ngspice
@cases
def test_a_product_is_ngspices(backend, tmp_path, ohms):
    error, effect = read_error(backend, tmp_path, (20, 14), ohms)
    assert error < 0.003
    assert effect > 0.2


@needs_ngspice
@pytest.mark.validation
@pytest.mark.parametrize("ohms", [(0.2, 1, 5, 2, 100), (1, 0.1, 0.5, 20, 20)])
def test_a_larger_product_is_ngspices(backend, tmp_path, ohms):
    error, _ = read_error(backend, tmp_path, (96, 64), ohms)
    print(f"{ohms}: {error:.3%}")
    assert error < 0.01


@cases
@pytest.mark.parametrize("transposed", [False, True])
def test_read_power_is_what_the_drivers_deliver(backend, ohms, transposed):
    bar = crossbar(backend, 16, 12, **resisting(ohms))
    drive = np.random.default_rng(0).random(12 if transposed else 16).astype(np.float32) ** 3
    moments = np.stack([drive > 0, drive**2, 0 * drive])
    found = read_power_w(bar, moments, drive, transposed)
    volts = (0, 0.1 * drive) if transposed else (0.1 * drive, 0)
    expected = circuit.power(siemens(bar.planes[0].array), solvable(ohms), *volts)
    assert found == pytest.approx([expected], rel=0.02)


@cases
def test_a_row_read_passes_its_own_row_and_each_column(backend, ohms):
    bar = crossbar(backend, 16, 12, **resisting(ohms))
    array, on = bar.planes[0].array, np.arange(16) == 3
    device = array.device
    cells = on[:, None] * (array.weights() + device.weight_offset) / device.weight_per_siemens
    currents = (cells * circuit.solve(cells, solvable(ohms), on, 0)).sum(axis=0)
    weights = currents * device.weight_per_siemens - device.weight_offset
    np.testing.assert_allclose(bar.read_cells(np.arange(36, 48), 0), weights, atol=0.01)


@cases
def test_the_closed_form_gives_the_loss_of_equal_cells(ohms):
    cells = np.full((9, 13), 1e-3)
    kept = circuit.solve(cells, solvable(ohms), 1, 0).mean()
    found = uniform.lost_share(1e-3, 9, 13, Effects(**resisting(ohms)).resistances)
    assert found == pytest.approx(1 - kept, rel=1e-4)


def test_a_transistor_straightens_a_cell_and_hides_its_noise(backend):
    bare, gated = (
        crossbar(backend, 4, 4, read_noise=0.1, access_ohms=ohms).at(0).views[0].all_rows
        for ohms in (0, 875)
    )
    unit_s = 1 / crossbar(backend, 4, 4).planes[0].array.device.weight_per_siemens
    linear, square = (bare[0][:, term] * unit_s for term in (0, 1))
    drive, across = 0.5, 0.25
    for _ in range(50):
        across = drive / (1 + 875 * (linear + square * across))
    bend = (drive - across) / 875 - gated[0][:, 0] * unit_s * drive
    np.testing.assert_allclose(gated[0][:, 1] * unit_s * drive**2, bend, rtol=0.02)
    moved = [1 / (875 + 1 / (linear.astype(float) * factor)) for factor in (0.9995, 1.0005)]
    np.testing.assert_allclose(gated[1] * unit_s, (moved[1] - moved[0]) * 1000, rtol=1e-3)
