"""The typed outcome of a search for a chip. `design.json` has the same fields."""

from importlib import import_module
from typing import Any, Literal

from cosim.results.model import Record


class Decision(Record):
    """One setting of the chip that differs from the scenario's."""

    key: str
    value: Any
    """The value of most layers, or of the whole chip."""
    by_layer: dict[str, Any]
    """The values of the layers that have another."""
    why: str


class TriedChip(Record):
    """A whole run on validation samples."""

    label: str
    scores: dict[str, float]
    """Its measures, by their place in `result.json`."""
    reasons: tuple[str, ...]
    """Why it does not meet the request."""
    pareto: bool
    folder: str


class Test(Record):
    """The winner's one test, on seeds that no choice has seen."""

    seeds: tuple[int, ...]
    samples: int | None
    accuracies: tuple[float, ...]
    float_accuracy: float | None
    """None if the scenario gave its own target, so that nothing was trained in floats."""
    scores: dict[str, float]
    """The means over the seeds of the measures that all of them have."""
    uncosted: tuple[str, ...]

    @property
    def loss(self) -> float:
        """The points of accuracy that are lost, in the mean."""
        return 100 * ((self.float_accuracy or 0) - sum(self.accuracies) / len(self.accuracies))


class ChipDesign(Record):
    format: Literal[1] = 1
    name: str
    objective: str
    """The place in `result.json` of the measure that is minimised."""
    quality: str
    """That of the measure which the cost is plotted against."""
    max_loss: float
    constraints: tuple[str, ...]
    is_met: bool
    """Whether the chip met the request on validation samples. If not, it is the nearest."""
    limits: tuple[str, ...]
    """Sentences on what binds the chip."""
    scenario: dict[str, Any]
    """The chip, as `cosim.run` takes it, and as `chip.yaml` holds it."""
    decisions: tuple[Decision, ...]
    start: TriedChip
    winner: TriedChip
    tried: tuple[TriedChip, ...]
    test: Test | None
    runs: int
    notes: tuple[str, ...]

    def _repr_html_(self) -> str:
        return str(import_module("cosim.report.design").fragment(self))
