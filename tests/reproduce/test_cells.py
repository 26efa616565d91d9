"""The cell figures, against values that were integrated numerically from Eqs. 1 and 2."""

import numpy as np
import pytest

from cosim.reproduce.cells import cells, response, update_errors

ALIKE = {"d2d": 0, "p2p": 0}


def test_the_swing_ends_where_integration_does():
    states = (response(cells(1, **ALIKE), [1] * 64 + [-1] * 64)[:, 0] + 1) / 2
    assert states[[0, 1, 64, 128]] == pytest.approx(
        [0.5, 0.5953564, 0.9689092, 0.0608644], abs=2e-4
    )


def test_without_compensation_the_error_is_the_overshoot_of_one_pulse():
    errors, extra = update_errors("none", 0.5, 1, **ALIKE)
    steps = 2 * np.array([0.5953564 - 0.5, 0.5 - 0.4463107])
    overshoots = steps - np.linspace(0.01, 0.1, 10)[:, None]
    assert errors == pytest.approx(overshoots.ravel(), abs=2e-4)
    assert not extra.any()


def test_prediction_mends_equal_cells_near_an_end_and_only_verify_mends_varied_ones():
    def error(form, **choices):
        return update_errors(form, 0.8, 10, **choices)[0].mean()

    assert error("predicted", **ALIKE) < error("none", **ALIKE) / 3
    assert error("verify") < error("predicted") / 2
