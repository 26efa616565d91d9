"""Closed forms for an array of equal cells, in which each mode of a wire acts alone.

A wire's nodes are counted from its terminal.
"""

from functools import lru_cache

import numpy as np

from cosim.physics.device import Floats


def span(load: float, nodes: int) -> float:
    """A wire's length, in units of the distance over which its voltage falls by a factor of e."""
    return float(nodes * np.sqrt(load))


def _angles(nodes: int, count: int) -> Floats:
    return np.asarray((2 * np.arange(count) + 1) * np.pi / (2 * nodes + 1), np.float64)


@lru_cache(maxsize=32)
def shapes(nodes: int, count: int) -> Floats:
    """(nodes, count) orthonormal eigenvectors of a wire's nodal matrix, the smoothest first."""
    phases = np.outer(np.arange(1, nodes + 1), _angles(nodes, count))
    return np.asarray(np.sin(phases) * 2 / np.sqrt(2 * nodes + 1))


def impedances(nodes: int, count: int) -> Floats:
    """The resistance, in segments, that a current in each of those shapes meets."""
    return np.asarray(0.25 / np.sin(_angles(nodes, count) / 2) ** 2)


def admittances(load: Floats, lines: int, length: int) -> Floats:
    """(len(load), lines): the load that `lines` driven wires put on a drive of each shape."""
    shunt = load[:, None] / (1 + load[:, None] * impedances(lines, lines))
    decay = 2 * np.arcsinh(np.sqrt(shunt) / 2)
    ends = -np.expm1(-2 * length * decay) / (1 + np.exp(-(2 * length + 1) * decay))
    return np.asarray(np.sqrt(shunt) * np.exp(-decay / 2) * ends)


def lost_share(load: float, rows: int, cols: int) -> float:
    """The share of an array's current that its wires take away, with all rows driven alike."""
    means = (np.sin(_angles(rows, rows)) * impedances(rows, rows)) ** 2 * 4 / (2 * rows + 1)
    return float(1 - admittances(np.array([load]), rows, cols)[0] @ means / (load * rows * cols))


def cell_voltages(load: Floats, rows: int, cols: int) -> Floats:
    """(len(load), rows, cols) voltages across the cells, with all rows driven at 1.

    In an array of equal cells, this times the conductance is also the matrix that its ends see.
    """
    down, along = shapes(rows, rows)[::-1], shapes(cols, cols)
    series = impedances(rows, rows)[:, None] + impedances(cols, cols)
    modes = np.outer(down.sum(axis=0), along.sum(axis=0)) / (1 + load[:, None, None] * series)
    return np.asarray(down @ modes @ along.T)
