"""Each cell's I-V curve as a short polynomial, so that a read is a matrix product.

With x the drive voltage as a fraction of full scale, a cell adds sum_k coefficient[k] x^(k + 1) to
its line. The coefficients interpolate the cell's own curve at fixed nodes.
"""

import math

import numpy as np

from cosim.physics.device import Floats

TOLERANCE = 5e-5
"""The error allowed, relative to the cell's current at full scale."""

MAX_TERMS = 8


def nodes(terms: int) -> Floats:
    """Chebyshev-Lobatto nodes on (0, 1]. Full scale is one, so bit-serial drive is exact."""
    return np.asarray((1 - np.cos(np.pi * np.arange(1, terms + 1) / terms)) / 2, np.float64)


def fit_matrix(terms: int) -> Floats:
    """The (terms, terms) matrix that turns values at the nodes into coefficients."""
    return np.asarray(np.linalg.inv(nodes(terms)[:, None] ** np.arange(1, terms + 1)), np.float64)


def terms_needed(bend: float) -> int | None:
    """The fewest terms that follow exponentials of `bend * x`, or None if none will do."""
    if bend == 0:
        return 1
    if bend > MAX_TERMS:
        return None
    x = np.linspace(0, 1, 65)
    for terms in range(1, MAX_TERMS + 1):
        at = nodes(terms)
        basis = x[:, None] ** np.arange(1, terms + 1) @ fit_matrix(terms)
        errors = (
            np.abs(basis @ np.sinh(bend * at) - np.sinh(bend * x)).max() / math.sinh(bend),
            np.abs(basis @ np.expm1(-bend * at) - np.expm1(-bend * x)).max() / -math.expm1(-bend),
        )
        if max(errors) < TOLERANCE:
            return terms
    return None
