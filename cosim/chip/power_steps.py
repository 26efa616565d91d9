"""Turns the bursts that a listener has followed into steps of power, and finds their peak."""

from typing import Any

import numpy as np

from cosim.physics.jit import kernel
from cosim.physics.types import Array, Floats

WINDOW_PS = 10_000
"""The peak is that of a mean over this time. Decoupling is taken to bridge anything shorter."""


def _for(times_ps: Array, compiled: Any) -> Any:
    """Return a kernel, or its Python if the times are too long for it."""
    return getattr(compiled, "py_func", compiled) if times_ps.dtype == object else compiled


def charge(rows: Array, works: Floats, stalls_ps: Array) -> Floats:
    """Lengthen a `PowerListener`'s bursts by the stalls that follow them, and return their joules.

    `stalls_ps` are each process's stalls at the end.
    """
    spent_j: Floats = _for(rows, _charge)(rows, works, stalls_ps)
    return spent_j


@kernel
def _charge(rows: Array, works: Floats, stalls_ps: Array) -> Floats:
    busy_ps, spent_j = np.zeros(len(works)), np.empty(len(rows))
    for i in range(len(rows) - 1, -1, -1):
        process = int(works[rows[i, 0], 0])
        rows[i, 2] += stalls_ps[process] - rows[i, 4]
        stalls_ps[process] = rows[i, 4]
        busy_ps[rows[i, 0]] += max(rows[i, 3], 1e-9)
    ends_ps = np.zeros(len(works), rows.dtype)
    for i in range(len(rows)):
        work = rows[i, 0]
        share, drawn_ps = max(rows[i, 3], 1e-9) / busy_ps[work], works[work, 2]
        if drawn_ps:  # What is drawn for a least time waits for the burst before.
            rows[i, 1] = max(rows[i, 1], ends_ps[work])
        ends_ps[work] = rows[i, 2] = max(rows[i, 2], rows[i, 1] + max(round(drawn_ps * share), 1))
        spent_j[i] = works[work, 1] * share
    return spent_j


def power_steps(begins_ps: Array, ends_ps: Array, joules: Floats) -> tuple[Floats, Floats]:
    """Give the lengths of the intervals of constant power, and the joules a picosecond in each."""
    orders = begins_ps.argsort(), ends_ps.argsort()
    rates = joules / (ends_ps - begins_ps).astype(np.float64)
    steps: tuple[Floats, Floats] = _for(ends_ps, _merged)(begins_ps, ends_ps, *orders, rates)
    return steps


@kernel
def _merged(
    begins_ps: Array, ends_ps: Array, rising: Array, falling: Array, rates: Floats
) -> tuple[Floats, Floats]:
    lengths_ps, slopes = np.empty(2 * len(rates)), np.empty(2 * len(rates))
    begun = ended = count = 0
    now_ps, slope = begins_ps[rising[0]], 0.0
    while ended < len(rates):
        next_ps, change = ends_ps[falling[ended]], -rates[falling[ended]]
        if begun < len(rates) and begins_ps[rising[begun]] <= next_ps:
            next_ps, change, begun = begins_ps[rising[begun]], rates[rising[begun]], begun + 1
        else:
            ended += 1
        lengths_ps[count], slopes[count] = next_ps - now_ps, max(slope, 0.0)
        count, now_ps, slope = count + (next_ps > now_ps), next_ps, slope + change
    return lengths_ps[:count], slopes[:count]


def peak_energy_j(lengths_ps: Floats, rates: Floats) -> float:
    """Give the most energy in any window. The best one starts or ends where the power changes."""
    return max(_best_start_j(lengths_ps, rates), _best_start_j(lengths_ps[::-1], rates[::-1]))


@kernel
def _best_start_j(lengths_ps: Floats, rates: Floats) -> float:
    best_j = inside_j = inside_ps = 0.0
    stop = 0
    for first in range(len(rates)):
        while stop < len(rates) and inside_ps + lengths_ps[stop] <= WINDOW_PS:
            inside_ps += lengths_ps[stop]
            inside_j += lengths_ps[stop] * rates[stop]
            stop += 1
        rest_j = (WINDOW_PS - inside_ps) * rates[stop] if stop < len(rates) else 0.0
        best_j = max(best_j, inside_j + rest_j)
        if stop > first:
            inside_ps -= lengths_ps[first]
            inside_j -= lengths_ps[first] * rates[first]
        else:
            stop, inside_j = stop + 1, 0.0
    return best_j
