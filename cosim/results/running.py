"""A run's cost up to the end of each epoch, with that of initialisation."""

from collections.abc import Sequence
from itertools import accumulate
from math import fsum

from cosim.results.model import Result


def elapsed_s(result: Result) -> list[float]:
    return _running(result.latency.total_s, [epoch.latency.total_s for epoch in result.epochs])


def spent_j(result: Result) -> list[float]:
    return _running(result.energy.total_j, [epoch.energy.total_j for epoch in result.epochs])


def _running(total: float, by_epoch: Sequence[float]) -> list[float]:
    return list(accumulate(by_epoch, initial=total - fsum(by_epoch)))[1:]
