"""The fused CPU kernels give what the separate stages give."""

import itertools
import platform

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy.special import ndtri

from cosim.chip.fused import FusedRead
from cosim.hardware.job import Counters, StepParams
from cosim.network.geometry import Geometry
from cosim.physics.backend import ReadOperands
from cosim.physics.cpu import simd
from cosim.physics.cpu.backend import CpuBackend
from cosim.physics.cpu.fused import CpuFused
from cosim.physics.random import QUANTILES, noise_quantiles
from cosim.physics.window import Window
from tests.helpers import experiment
from tests.onnx.graphs import Builder

PAIRS, EDGES = (st.tuples(st.integers(low, 3), st.integers(low, 3)) for low in (1, 0))
DILATIONS = st.tuples(st.integers(1, 2), st.integers(1, 2))
WINDOWS = st.one_of(st.none(), st.builds(Window, PAIRS, PAIRS, st.tuples(EDGES, EDGES), DILATIONS))
GEOMETRIES = st.builds(
    Geometry,
    st.tuples(st.integers(5, 7), st.integers(5, 7), st.sampled_from([1, 3, 16, 19])),
    st.sampled_from([1, 10, 16, 33, 64, 70, 150]),
    WINDOWS,
)


class Staged(CpuBackend):
    fused = None


def whole_numbers(random, shape, density):
    """Their sums are exact in any order, so no code can differ by rounding."""
    return (random.integers(-3, 4, shape) * (random.random(shape) < density)).astype(np.float32)


@settings(max_examples=60)
@given(GEOMETRIES, st.booleans(), st.sampled_from([0.1, 1]), st.integers(1, 2), st.integers(1, 70))
def test_a_fused_read(backend, geometry, transposed, density, terms, band):
    random, samples = np.random.default_rng(band), 300 if band % 5 == 0 else 3
    lines, outputs = (geometry.rows, geometry.cols)[:: -1 if transposed else 1]
    shape = geometry.output_shape if transposed else geometry.input_shape
    levels = whole_numbers(random, (samples, np.prod(shape)), density)
    coefficients = whole_numbers(random, (lines, terms, outputs), 1)
    scales = random.integers(1, 4, samples).astype(np.float32)

    expected, clipped, zeroed, peak = 0, 0, 0, 0
    for sign in (1, -1):
        x = np.maximum(sign * levels, 0)
        x = x.reshape(-1, lines) if transposed else geometry.vectors(backend, x)
        for first in range(0, lines, band):
            span = slice(first, first + band)
            sums = sum(x[:, span] ** (k + 1) @ coefficients[span, k] for k in range(terms))
            codes = np.rint(sums / 4).clip(-5, 5)
            expected += sign * codes
            clipped += np.sum(codes != np.rint(sums / 4))
            zeroed += np.sum((codes == 0) & (sums != 0))
            peak = max(peak, np.abs(sums).max())
    if transposed:
        expected = geometry.scatter(backend, expected)

    place = geometry.input_shape, geometry.window, transposed
    product, fused = (
        ReadOperands(levels, 2, density, coefficients, range(0, lines, band), *place),
        CpuBackend().fused,
    )
    sums, conversion = fused.read(product, 4.0, 5, scales)
    assert np.array_equal(sums, expected.reshape(samples, -1) * scales[:, None])
    assert conversion[:2] == (clipped, zeroed)
    unrounded, conversion = fused.read(product, 0.0, 0, scales)
    assert conversion.peak == peak
    plain = fused.read(product._replace(wants_peak=False), 0.0, 0, scales)[0]
    assert np.array_equal(plain, unrounded)


@given(GEOMETRIES, st.integers(1, 4), st.booleans(), st.integers(2, 30))
def test_the_digits_of_a_drive_take_a_pass_each(backend, geometry, digits, is_unary, band):
    random, top = np.random.default_rng(band), digits if is_unary else 2**digits - 1
    sizes = random.integers(-top, top + 1, (3, np.prod(geometry.input_shape)))
    cells = whole_numbers(random, (geometry.rows, 1, min(geometry.cols, 16)), 1)
    starts = sorted({*range(0, geometry.rows, band), geometry.rows // 2})
    expected, squares = 0, np.zeros((len(starts), cells.shape[2]))
    for sign, digit in itertools.product((1, -1), range(digits)):
        own = np.maximum(sign * sizes, 0)
        x = geometry.vectors(backend, np.float32(own > digit if is_unary else own >> digit & 1))
        for number, span in enumerate(map(slice, starts, [*starts[1:], None])):
            sums = x[:, span] @ cells[span, 0]
            expected += sign * 2**digit / top * sums.clip(-4, 4)
            squares[number] += (sums**2).sum(axis=0)
    place = geometry.input_shape, geometry.window, False
    product = ReadOperands(np.float32(sizes / top), 2 * digits, 1, cells, starts, *place)
    product = product._replace(digits=digits, is_unary=is_unary)
    assert np.array_equal(backend.fused.squares(product), squares)
    if not is_unary:
        sums = backend.fused.read(product, 1.0, 4, np.ones(3, np.float32))[0]
        np.testing.assert_allclose(sums, expected.reshape(3, -1), atol=1e-4)


@given(GEOMETRIES, st.sampled_from([0.1, 1]), st.integers(1, 5))
def test_a_fused_gradient(backend, geometry, density, samples):
    random = np.random.default_rng(samples)
    inputs = whole_numbers(random, (samples, *geometry.input_shape), density)
    errors = whole_numbers(random, (samples, *geometry.output_shape), 0.5)
    fused, staged = (np.empty((geometry.rows, geometry.cols), np.float32) for _ in range(2))
    counts = geometry.gradient(backend, inputs, errors, fused)
    assert np.array_equal(counts, geometry.gradient(Staged(), inputs, errors, staged).ravel())
    assert np.array_equal(fused, staged)


def test_layers_of_one_shape_may_have_tiles_of_different_heights(backend):
    random = np.random.default_rng(0)
    levels, coefficients = abs(whole_numbers(random, (200, 96), 0.1)), np.ones((96, 1, 80), "f4")
    for band in (96, 8):
        product = ReadOperands(levels, 1, 0.1, coefficients, range(0, 96, band), (96,), None, False)
        sums = backend.fused.read(product, 1.0, 2, np.ones(200, np.float32))[0]
        assert np.array_equal(sums[:, 0], levels.reshape(200, -1, band).sum(2).clip(0, 2).sum(1))


CONVOLUTIONS = [
    {"conv": {"filters": 5, "kernel": 3, "padding": "same", "activation": "tanh"}},
    {"conv": {"filters": 40, "kernel": 2, "stride": 2, "activation": "relu"}},
    {"dense": {"units": 10}},
]
NOISY = {"netlist": "buildable", "device.part": "epiram", "training.reinit": "none"}
WIRES = {"hardware.tile.wire_resistance": 5, "training.reinit": "none"}
CHIPS = {
    "quiet": {},
    "noisy adc": {"hardware.adc": {"noise": 0.05, "offset": 0.05}},
    "noisy lines": NOISY | {"hardware.hold.noise": 2e-7},
    "noisy cells": {"hardware.tile.read_noise": 0.05},
    "bits on wires": {"hardware.dac": {"drive": "bit-serial", "bits": 4}} | WIRES,
    "widths on wires": {"hardware.dac.part": "pulse-width-8bit"} | WIRES,
    "short bands": {"hardware.tile": {"rows": 40, "rows_at_once": 16}},
}


@pytest.mark.parametrize("network", [{}, {"network": CONVOLUTIONS}], ids=["dense", "convolutions"])
@pytest.mark.parametrize("chip", CHIPS.values(), ids=CHIPS)
def test_a_step_is_the_same_with_and_without_fusing(small, monkeypatch, network, chip):
    def step():
        run, counters = experiment(small, network | chip), Counters()
        batch = run.data.train.batch(slice(20))
        loss, _ = run.learner.step(batch, StepParams(0, 4.0, 0.1), counters)
        energy_j = sum(sum(account.energy_j) for account in run.engine.ledger.accounts)
        return run.backend, [
            loss,
            energy_j,
            counters.adc_samples,
            counters.adc_zeroed,
            *counters.depression,
        ]

    with monkeypatch.context() as patch:
        patch.delattr(FusedRead, "_sliced")
        backend, fused = step()
    monkeypatch.setattr(CpuBackend, "fused", None)
    backend, staged = step()
    assert backend.fused is None
    is_summed_otherwise = "hardware.tile.wire_resistance" in chip  # That may tip a code.
    assert fused == pytest.approx(staged, rel=2e-3 if is_summed_otherwise else 1e-4, abs=0)


PROGRAMMED = {
    "macro": {"netlist": "macro"},
    "macro in groups": {"netlist": "macro", "hardware.tile": {"rows": 40, "rows_at_once": 9}},
    "inference": {},
    "digits": {"device.part": "foundry-rram"},
    "slices that mend errors": {"hardware.tile.slices": 2, "device.part": "hermes-pcm"},
    "bits": {"hardware.dac.part": "switch", "hardware.tile.read_noise": 0.03},
    "widths": {"hardware.dac.part": "pulse-width-8bit", "hardware.front_end.part": "integrator"},
    "clipping": {"hardware.front_end.full_scale": "3 uA"},
}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    g = Builder((5, 6, 6))
    first = g.Relu(g.Conv("x", g.normal(8, 5, 3, 3, spread=0.3), pads=[1] * 4))
    g.Gemm(g.Flatten(first), g.normal(288, 10, spread=0.1))
    x = g.normal(64, 5, 6, 6).astype(np.float32)
    return g.scenario(tmp_path_factory.mktemp("model"), x) | {"training": {"epochs": 0}}


@pytest.mark.parametrize("chip", PROGRAMMED.values(), ids=PROGRAMMED)
def test_a_programmed_chip_reads_alike_with_and_without_fusing(trained, monkeypatch, chip):
    base = {"netlist": "inference", "network.programming": "exact", "device.part": "epiram"}
    run = experiment(
        trained, (base | {"device.part": "foundry-rram"} if "netlist" in chip else base) | chip
    )
    run._initialise()
    with monkeypatch.context() as patch:
        patch.delattr(FusedRead, "_sliced")
        fused = run.learner.evaluate(run.data.test[:20])
    monkeypatch.setattr(FusedRead, "_fused", lambda *_: None)
    monkeypatch.setattr(CpuFused, "squares", None)
    plain = run.learner.evaluate(run.data.test[:20])
    are_alike = np.isclose(fused.logits, plain.logits, 1e-4, 1e-4 * abs(plain.logits).max())
    assert are_alike.all(axis=1).mean() >= 0.8
    for ours, theirs in zip(fused.ledger.accounts, plain.ledger.accounts, strict=True):
        assert sum(ours.energy_j) == pytest.approx(sum(theirs.energy_j), rel=1e-4, abs=0)


def test_the_kernels_noise_is_the_table_and_the_table_is_normal():
    @njit
    def work_out(numbers, out):
        for index in range(0, len(numbers), simd.RUN):
            simd.noise_quantiles(numbers, out, index)

    found, table = np.empty(QUANTILES, np.float32), noise_quantiles()
    work_out(np.arange(QUANTILES, dtype=np.uint32), found)
    # A processor with no fused multiply-add rounds twice, which shows most in the tails.
    is_fused = "+fma" in simd._FEATURES or platform.machine() != "x86_64"
    np.testing.assert_allclose(found, table, rtol=0, atol=0 if is_fused else 1e-3)
    exact = ndtri((np.arange(QUANTILES) + 0.5) / QUANTILES)
    assert abs(table - exact).max() < 5e-4
    assert table.var(dtype=np.float64) == pytest.approx(1, abs=2e-4)
    assert np.array_equal(table, -table[::-1])
