import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cosim.physics.random import stream_key
from cosim.physics.tiling import Tiling


def test_words_round_as_ieee_half_floats_do(backend):
    values = np.random.default_rng(0).uniform(0.001, 100, 5000).astype(np.float32)
    values[::2] *= -1
    assert np.array_equal(backend.round_words(values, 10), values.astype(np.float16))


@given(st.integers(1, 8), st.booleans(), st.integers(1, 4))
def test_the_passes_of_a_drive_add_up_to_the_rounded_value(backend, bits, serial, terms):
    values = np.random.default_rng(bits).uniform(-3, 3, (4, 9)).astype(np.float32)
    scales, negative = backend.extremes(values)
    levels, slices = 2**bits - 1, bits if serial else 1
    powers, moments = backend.drive(values, scales, levels, slices, negative, terms)
    x = powers[..., 0]
    weights = 2.0 ** np.arange(bits) / levels if slices > 1 else np.ones(1)
    rebuilt = np.einsum("spn,p->sn", x, np.concatenate([weights, -weights]))
    peaks = np.abs(values).max(axis=1, keepdims=True)
    assert rebuilt == pytest.approx(np.rint(values / peaks * levels) / levels, abs=1e-6)
    assert x.min() >= 0
    assert powers[..., -1] == pytest.approx(x**terms, rel=1e-5)
    assert np.array_equal(moments[0], (x > 0).sum(axis=(0, 1)))
    assert moments[-1] == pytest.approx((x ** (terms + 1)).sum(axis=(0, 1)), rel=1e-5)


def test_conversion_rounds_clips_and_counts(backend):
    values = np.array([-9, -0.7, -0.2, 0, 0.2, 0.3, 1.6, 1.8], np.float32)
    assert backend.convert(values, 0.5, -3, 3) == (2, 2)
    assert values.tolist() == [-3, -1, 0, 0, 0, 1, 3, 3]


def test_momentum_words_saturate_and_decay_to_zero(backend):
    words = np.array([100, -100, 3, 0], np.float32)
    backend.momentum(words, np.array([500, -500, 0, 2.4], np.float32), 0.9, 1.0, 127)
    assert words.tolist() == [127, -127, 2, 2]
    for _ in range(60):
        backend.momentum(words, np.zeros(4, np.float32), 0.9, 1.0, 127)
    assert not words.any()


@pytest.mark.parametrize(
    ("value", "bits", "probability"),
    [(0.3, 16, 0.3), (-0.001, 24, 0.001), (0.3, 2, 0.25), (0.06, 4, 0), (1.5, 8, 1)],
)
def test_random_bits_limit_the_probability(backend, value, bits, probability):
    values = np.full(400_001, value, np.float32)
    cells, counts = backend.bernoulli(values, -1.0, bits, stream_key(0, "test", 0))
    assert stats.binomtest(len(cells), len(values), probability).pvalue > 1e-3
    assert (counts == -np.sign(value)).all()
    assert (np.diff(cells) > 0).all()


def test_draws_are_independent_between_steps_and_neighbours(backend):
    fired = np.zeros((6, 200_000))
    for step, row in enumerate(fired):
        key = stream_key(0, "test", 0, step)
        row[backend.bernoulli(np.full(len(row), 0.5, np.float32), 1.0, 16, key)[0]] = 1
    shifted = [np.roll(fired[0], shift) for shift in (1, 2, 256)]
    assert np.abs(np.corrcoef([*fired, *shifted]) - np.eye(9)).max() < 0.01


def test_overflow_takes_one_step_off_each_full_word(backend):
    words = np.array([9, 10, 25, -5, -4], np.float32)
    cells, counts = backend.overflow(words, 10, 5)
    assert (cells.tolist(), counts.tolist()) == ([1, 2, 3], [1, 1, -1])
    assert words.tolist() == [9, 0, 15, 0, -4]


def test_a_row_is_written_in_one_slot_for_each_polarity_and_repeat(backend):
    tiling = Tiling(rows=3, cols=3, tile_rows=2, tile_cols=2)
    cells, counts = np.array([0, 1, 2, 3, 4, 8]), np.array([2, 1, -1, 1, -0.5, 3], np.float32)
    up_widths, down_widths, slots, ups, downs = backend.write_plan(tiling, cells, counts).tolist()
    assert (up_widths, down_widths, slots) == ([3, 0, 0, 3], [0.5, 1, 0, 0], [4, 1, 0, 3])
    assert (ups, downs) == ([4, 0, 0, 3], [1, 1, 0, 0])
    rows, stacks, tiles = (part.tolist() for part in backend.tile_rows(tiling, cells))
    assert (rows, stacks, tiles) == ([0, 0, 1, 2], [0, 1, 0, 1], [0, 1, 0, 3])
