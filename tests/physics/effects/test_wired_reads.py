"""Reads through resistive wires, against nodal analysis."""

import numpy as np
import pytest

from cosim.physics.wires.exact import solve_array
from cosim.physics.wires.fast import FastForm
from cosim.physics.wires.resistances import Line
from tests.helpers import experiment
from tests.physics.effects import circuit
from tests.physics.effects.builders import (
    crossbar,
    on_tile,
    read_power_w,
    seen_siemens,
    siemens,
    tiles,
)


def drives(lines):
    """All lines at full scale, random levels, and random levels on a fifth of the lines."""
    rng = np.random.default_rng(1)
    levels = rng.random((10, lines))
    levels[5:] *= rng.random((5, lines)) < 0.2
    return np.vstack([np.ones(lines), levels])


def error(conductance, seen, ohms, transposed=False):
    """The worst error, as a share of full scale: the greatest current that the wires let out."""
    if transposed:  # The same circuit, turned so that its columns are the driven lines.
        conductance, seen = conductance[::-1, ::-1].T, seen[::-1, ::-1].T
    voltages = drives(len(conductance))
    exact = solve_array(conductance, voltages, ohms)
    return np.abs(voltages @ seen - exact).max() / exact.max()


def fast(backend, conductance, ohms):
    form = FastForm(backend, *conductance.shape, Line(ohms), Line(ohms), 1 / 875)
    found = form.transfer(conductance[None].astype(np.float32))
    return (conductance * found.reached * found.collected + found.indirect)[0]


def pattern(name, size):
    """Conductances over the filament device's range, about 875 ohms."""
    rng = np.random.default_rng(0)
    weights = {
        "random": rng.uniform(-1, 1, (size, size)),
        "striped rows": rng.choice([-1, 1], (size, 1)),
        "striped columns": rng.choice([-1, 1], (1, size)),
        "halves": np.sign(np.arange(size) - size / 2 + 0.5)[:, None],
        "on or off": rng.choice([-3.1, 3.1], (size, size)),
    }[name]
    return np.broadcast_to((1 + weights / 3.15) / 875, (size, size))


@pytest.mark.parametrize("transposed", [False, True])
def test_a_full_tile_of_the_papers_cells_is_within_one_percent(backend, transposed):
    bar = crossbar(backend, 128, 128, wire_ohms=1)
    conductance = siemens(bar.planes[0].array)
    assert 1 / conductance.mean() == pytest.approx(875, rel=0.02)
    found = error(conductance, seen_siemens(bar, transposed), 1, transposed)
    print(f"transposed {transposed}: {found:.3%}")
    assert found < 0.01
    assert error(conductance[:32, :32], conductance[:32, :32], 1) > 0.3


@pytest.mark.validation
@pytest.mark.parametrize(
    ("name", "size", "ohms"),
    [
        *((name, 128, 1) for name in ("striped rows", "striped columns", "halves", "on or off")),
        *(("random", *case) for case in ((32, 1), (128, 0.1), (128, 1), (128, 20), (256, 5))),
    ],
)
def test_hard_patterns_and_longer_wires_are_within_one_percent(backend, name, size, ohms):
    conductance = pattern(name, size)
    found = error(conductance, fast(backend, conductance, ohms), ohms)
    print(f"{name}, {size} x {size}, {ohms} ohm: {found:.3%}")
    assert found < 0.01


@pytest.mark.validation
@pytest.mark.parametrize("mapping", ["offset", "differential"])
@pytest.mark.parametrize("ohms_in_training", [0, 1])
def test_the_error_holds_after_an_epoch(backend, mapping, ohms_in_training):
    """Ideal wires let training move the cells further, so that case is checked too."""
    overrides = {"training.epochs": 1, **on_tile(wire_resistance=ohms_in_training, mapping=mapping)}
    run = experiment("quickstart", overrides)
    pulses = run.run().pulses.by_phase["update"]
    assert pulses.potentiation + pulses.depression > 1000
    tile = run.design.hardware.weight_store(0)
    array, worst = tile.arrays[0], 0
    conductance = siemens(array)
    for where in tiles(array.tiling)[:6]:
        cells = conductance[where]
        if ohms_in_training:
            seen = tile.crossbars[0].at(0).views[0].all_rows[0][:, 0][where]
            seen = seen / array.device.weight_per_siemens
        else:
            seen = fast(backend, cells, 1)
        worst = max(worst, error(cells, seen, 1), error(cells, seen, 1, transposed=True))
    print(f"{mapping}, trained with {ohms_in_training} ohm: {worst:.3%}")
    assert worst < 0.01


def test_each_tile_is_solved_alone_at_its_used_size(backend):
    bar = crossbar(backend, 37, 29, (16, 12), wire_ohms=4)
    conductance, seen = siemens(bar.planes[0].array), seen_siemens(bar)
    for where in tiles(bar.planes[0].array.tiling):
        assert error(conductance[where], seen[where], 4) < 0.002


@pytest.mark.parametrize("half_select", [0, 0.5])
def test_an_analog_offset_has_been_through_the_wires_too(backend, half_select):
    def zeros(wired_reference):
        effects = {"wire_ohms": 1, "half_select": half_select, "wired_reference": wired_reference}
        bar = crossbar(backend, 24, 20, (16, 12), {"d2d": 0, "initial_spread": 0}, **effects)
        return bar.at(0).forward[:, 0] - bar.planes[0].array.forward[:, 0], bar

    (analog, bar), (digital, _) = zeros(True), zeros(False)
    assert digital.mean() < -0.2
    for where in tiles(bar.planes[0].array.tiling):
        assert np.abs(analog[where].mean(axis=0)).max() < 0.005
        assert np.abs(analog[where].mean(axis=1)).max() < 0.005
    assert np.abs(bar.read_cells(np.arange(480), 0)).max() < 0.02


def test_the_bend_of_the_cells_is_read_through_the_wires_too(backend):
    bar = crossbar(backend, 16, 16, wire_ohms=2)
    array, drive = bar.planes[0].array, drives(16)[1]
    linear = siemens(array)
    square = array.forward[:, 1] / array.device.weight_per_siemens
    across = np.zeros((16, 16))
    for _ in range(3):
        across = circuit.solve(linear + square * across, 2, drive, 0)
    exact = (linear * across + square * across**2).sum(axis=0)
    straight = drive @ seen_siemens(bar)
    bent = straight + drive**2 @ bar.at(0).forward[:, 1] / array.device.weight_per_siemens
    assert np.abs(bent - exact).max() < np.abs(straight - exact).max() / 2


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("vector", [0, 1, 7])
def test_read_power_is_what_the_drivers_deliver(backend, transposed, vector):
    bar = crossbar(backend, 24, 20, (16, 12), wire_ohms=20)
    array = bar.planes[0].array
    drive = drives(20 if transposed else 24)[vector].astype(np.float32)
    moments = np.stack([drive > 0, drive**2, 0 * drive])
    found = read_power_w(bar, moments, drive, transposed)
    conductance, volts = siemens(array), 0.1 * drive.astype(float)
    expected = [
        circuit.power(
            conductance[rows, cols], 20, *((0, volts[cols]) if transposed else (volts[rows], 0))
        )
        for rows, cols in tiles(array.tiling)
    ]
    np.testing.assert_allclose(found, expected, rtol=0.02, atol=1e-12)


@pytest.mark.validation
def test_read_power_of_a_full_tile(backend):
    bar = crossbar(backend, 128, 128, wire_ohms=1)
    errors = []
    for drive in drives(128)[[0, 1, 7]].astype(np.float32):
        moments = np.stack([drive > 0, drive**2, 0 * drive])
        found = read_power_w(bar, moments, drive)[0]
        errors.append(found / circuit.power(siemens(bar.planes[0].array), 1, 0.1 * drive, 0) - 1)
    print(f"read power: {np.abs(errors).max():.2%}")
    assert np.abs(errors).max() < 0.02


@pytest.mark.parametrize("half_select", [0, 0.5])
def test_a_row_read_passes_other_rows_only_in_a_passive_array(backend, half_select):
    bar = crossbar(backend, 24, 20, (16, 12), wire_ohms=5, half_select=half_select)
    array, row = bar.planes[0].array, 3
    device, volts = array.device, 0.05 * (np.arange(16) == row)
    conductance = (array.weights()[:16, 12:] + device.weight_offset) / device.weight_per_siemens
    if not half_select:
        conductance *= (volts > 0)[:, None]
    currents = (conductance * circuit.solve(conductance, 5, volts, 0)).sum(axis=0)
    weights = currents / 0.05 * device.weight_per_siemens - device.weight_offset
    np.testing.assert_allclose(bar.read_cells(row * 20 + np.arange(12, 20), 0), weights, atol=0.01)
    power_w = bar.at(0).row_power_w(np.array([row]), np.array([1]))
    assert power_w == pytest.approx([circuit.power(conductance, 5, volts, 0)], rel=0.03)
