"""Hands the choices that have no order, or that act together, to the search of sweeps."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cosim.config.document import Document
from cosim.designer.choices import CHIP, Choices
from cosim.designer.trials import Bench, Request
from cosim.explore.definition import read_sweep
from cosim.explore.points import SweptDesign
from cosim.explore.search import Searcher

Option = Mapping[str, Mapping[str, Any]]
"""Some settings' values by layer, which are taken together."""


class DesignSpace:
    """Stands in for a sweep's planner. Each axis lists options, and its first changes nothing."""

    def __init__(
        self, bench: Bench, start: Choices, axes: Sequence[Sequence[Option]], most: int
    ) -> None:
        self._bench, self._start, self._axes = bench, start, axes
        self._requests: dict[str, Request] = {}
        space = {f"axis{number}": list(range(len(axis))) for number, axis in enumerate(axes)}
        at_once = bench.slots
        self.sweep = read_sweep(
            {
                "base": "quickstart",
                "search": {"trials": most, "at_once": at_once, "space": space},
                "objectives": {bench.brief.objective: "min"},
                "constraints": ["buildable", *(limit.text for limit in bench.limits)],
            }
        )

    def settings(self, values: Iterable[Document]) -> dict[str, Any]:
        return {key: value.data for key, value in zip(self.sweep.keys, values, strict=True)}

    def candidate(self, values: Sequence[Document]) -> SweptDesign:
        choices = self._start
        for axis, value in zip(self._axes, values, strict=True):
            for key, own in axis[value.data].items():
                choices = choices.with_values(key, dict(own), "The search found it best.")
        point = self._bench.point(request := Request("A proposal of the search", choices))
        self._requests[point.key] = request
        return SweptDesign(self.settings(values), (point,))

    def search(self) -> None:
        """Try designs for as long as there is time."""
        bench, searcher = self._bench, Searcher(self, is_checked=False)
        first = [0] * len(self._axes)
        for design in searcher.run(bench.runner, lambda done: bench.room, first):
            for point in design.points:
                bench.kept(self._requests[point.key], point)


def for_the_chip(settings: Mapping[str, Any]) -> Option:
    return {key: {CHIP: value} for key, value in settings.items()}
