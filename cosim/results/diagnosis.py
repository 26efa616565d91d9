"""The typed diagnosis. `diagnosis.json` has the same fields. Shares are fractions."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

from cosim.results.model import Record, Result


class Cause(NamedTuple):
    name: str
    part: str = ""
    """Which part of the cause it is, such as the ADC's `rounding` or its `clipping`."""

    def __str__(self) -> str:
        return f"{self.name} {self.part}".strip()


CAUSES = ("dac", "adc", "programming", "noise", "wires", "drift", "faults", "nonlinearity")
"""These are always listed. `buffer`, `digital` and `other` are listed where they add an error."""
LEARNING_CAUSES = ("rounding", "limit", "asymmetry", "saturation", "steps", "backward")


class Share(Record):
    name: str
    share: float


class Source(Record):
    """One cause, or one part of it, in one layer."""

    layer: str
    cause: str
    part: str
    share: float


class Split(Record):
    """Shares by cause, by layer and by both. Each list has the largest first."""

    by_cause: tuple[Share, ...]
    by_layer: tuple[Share, ...]
    sources: tuple[Source, ...]
    layers: tuple[str, ...]
    """The layers' names, in the network's order."""

    @classmethod
    def of(
        cls,
        shares: Mapping[tuple[int, Cause], float],
        layers: Sequence[str],
        causes: Iterable[str],
        **others: Any,
    ) -> Self:
        sources = [
            Source(layer=layers[layer], cause=cause.name, part=cause.part, share=share)
            for (layer, cause), share in shares.items()
            if share > 0
        ]
        sources.sort(key=lambda source: -source.share)
        return cls(
            by_cause=_totals(sources, causes, lambda source: source.cause),
            by_layer=_totals(sources, layers, lambda source: source.layer),
            sources=tuple(sources),
            layers=tuple(layers),
            **others,
        )

    def by_part(self) -> list[tuple[Cause, float]]:
        """Return the share of each cause, with its parts apart and the largest first."""
        totals: dict[Cause, float] = Counter()  # type: ignore[assignment]
        for source in self.sources:
            totals[Cause(source.cause, source.part)] += source.share
        return sorted(totals.items(), key=lambda item: -item[1])


def _totals(
    sources: Iterable[Source], names: Iterable[str], name_of: Callable[[Source], str]
) -> tuple[Share, ...]:
    totals = dict.fromkeys(names, 0.0)
    for source in sources:
        totals[name_of(source)] = totals.get(name_of(source), 0.0) + source.share
    ordered = sorted(totals.items(), key=lambda item: -item[1])
    return tuple(Share(name=name, share=share) for name, share in ordered)


class Outcome(Record):
    """The headline figures of one run. Costs are of a sample, or of all training if it trained."""

    accuracy: float | None
    error: float | None
    """The outputs' error against floats, as `float_model.error`. None after training."""
    loss: float | None
    time_s: float
    energy_j: float
    area_m2: float
    buildable: bool | None

    @classmethod
    def of(cls, result: Result) -> Self:
        whole, each = result.latency.total_s, result.inference
        return cls(
            accuracy=result.accuracy and result.accuracy.test,
            error=result.float_model and result.float_model.error,
            loss=result.loss,
            time_s=whole if result.epochs else each.latency_s,
            energy_j=result.energy.total_j if result.epochs else each.energy_j,
            area_m2=result.area.total_m2,
            buildable=result.buildable.ok,
        )


class Remedy(Record):
    """A change of settings that was tried against one cause."""

    cause: str
    part: str
    layers: tuple[str, ...]
    """The layers that it changes. Empty if it changes the whole chip."""
    change: str
    """The change in words, as in `hardware.adc.bits: 10`."""
    overrides: dict[str, Any]
    """The same, by dotted key, as `cosim.run` takes it."""
    helps: bool
    outcome: Outcome
    uncosted: tuple[str, ...] = ()
    """Work that the change adds, and that nothing is charged for."""


class Diagnosis(Split):
    """Splits the squared error of a network's outputs. The shares of each list add up to 1."""

    format: Literal[1] = 1
    name: str
    samples: int
    """How many samples the shares were measured on."""
    error: float
    """The outputs' rms error with every cause on, as a share of the outputs' own rms."""
    explained: float | None
    """The sum of the causes' squared errors, each alone, over the squared error of all at once."""
    float_accuracy: float | None = None
    tested: int | None = None
    """How many samples the accuracies were measured on."""
    outcome: Outcome | None = None
    """The figures of the chip as it is. None for a PyTorch model, as are the remedies."""
    remedies: tuple[Remedy, ...] = ()
    learning: Split | None = None
    """The shares of the descent that training lost, as means over layers. They do not sum to 1."""
    notes: tuple[str, ...] = ()

    def _repr_html_(self) -> str:
        from importlib import import_module

        return str(import_module("cosim.report.diagnosis").fragment(self))
