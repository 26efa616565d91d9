"""Builds a result. Scenarios, PyTorch models and the points of a sweep all come through here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import fsum
from typing import Any, Protocol, TypedDict

from cosim.config.training import Training
from cosim.hardware.job import Counters
from cosim.kernel.ledger import Ledger
from cosim.netlist.design import Design
from cosim.results import figures
from cosim.results.model import (
    Accuracy,
    Aged,
    Buildable,
    Conversions,
    Energy,
    Epoch,
    Figures,
    FloatModel,
    Host,
    Latency,
    PulseTotals,
    Regression,
    Result,
    ToTarget,
    WholeChip,
)


class ReportingChip(Protocol):
    """What a result needs to know of a chip."""

    @property
    def ledger(self) -> Ledger:
        """The costs of everything but evaluation."""

    @property
    def upkeep(self) -> Ledger:
        """The costs of the reads that measure drift."""

    @property
    def rest_s(self) -> float: ...

    def findings(self, elapsed_s: float) -> dict[str, dict[str, float]]: ...

    def survey(self, inference: Ledger, has_trained: bool) -> WholeChip: ...


class PeriodCosts(TypedDict):
    """The fields of `Figures` that follow from a ledger and its counters."""

    latency: Latency
    energy: Energy
    pulses: PulseTotals
    adc: Conversions


@dataclass(frozen=True)
class InferenceProbes:
    """The extra inferences from which a chip's rates and peak power are found."""

    multiply_adds: int
    """The multiply-adds that one sample takes on the chip."""
    single: Ledger | None
    """The costs of one sample on an idle chip. None if the model cannot take one alone."""
    batch: Ledger | None = None
    """The costs of `samples` samples, measured with their peak power and pipeline interval."""
    samples: int = 0


def period_costs(ledger: Ledger, counters: Counters) -> PeriodCosts:
    """Return the costs of an epoch, or of a whole run."""
    return {
        "latency": figures.latency(ledger),
        "energy": figures.energy(ledger, counters),
        "pulses": figures.pulses(counters),
        "adc": figures.conversions(counters),
    }


def aged(
    chip: ReportingChip,
    accuracy: Accuracy | None,
    regression: Regression | None,
    agreement: float | None = None,
) -> Aged:
    """Return the scores of a test at the chip's present age, with the cost of compensation."""
    return Aged(
        after_s=chip.rest_s,
        accuracy=accuracy,
        regression=regression,
        agreement=agreement,
        compensation_s=figures.latency(chip.upkeep).total_s,
        compensation_j=figures.energy(chip.upkeep, Counters()).total_j,
    )


def _to_target(training: Training, totals: Figures, epochs: Sequence[Epoch]) -> ToTarget | None:
    for count, epoch in enumerate(epochs, 1):
        if epoch.accuracy and training.is_met_by(epoch.accuracy.test):
            return ToTarget(
                time_s=totals.latency.total_s - fsum(own.latency.total_s for own in epochs[count:]),
                energy_j=totals.energy.total_j - fsum(own.energy.total_j for own in epochs[count:]),
                epochs=count,
            )
    return None


def build_result(
    design: Design,
    chip: ReportingChip | None,
    ledger: Ledger,
    totals: Figures,
    probes: InferenceProbes,
    *,
    has_trained: bool,
    age_s: float,
    scenario: Mapping[str, Any],
    host: Host,
    warnings: Iterable[str],
    uncosted: Iterable[str],
    build_problems: Iterable[str] = (),
    epochs: Sequence[Epoch] = (),
    ageing: Iterable[Aged] = (),
    float_model: FloatModel | None = None,
) -> Result:
    """Complete a run's totals with the figures of its chip.

    Args:
        chip: None under the `software` scheme.
        ledger: The costs that `totals` was made from.
        age_s: The time for which the chip has worked, from which its lifetime is projected.
        build_problems: Reasons why the chip could not be built that only the run has shown.
    """
    area = figures.area(design.hardware)
    power = figures.power(ledger if chip is None else chip.ledger, probes.batch)
    whole_chip = batch = None
    if chip is not None and probes.batch is not None and design.is_whole_chip:
        whole_chip, batch = chip.survey(probes.batch, has_trained), (probes.batch, probes.samples)
    inference = figures.with_rates(
        totals.inference, probes.single, probes.multiply_adds, area.total_m2, batch
    )
    buildable = Buildable()
    if (problems := design.build_problems(power.peak_w)) is not None:
        problems = (*problems, *build_problems)
        buildable = Buildable(ok=not problems, problems=problems)
    findings = {} if chip is None else chip.findings(age_s)
    return Result(
        **dict(totals) | {"inference": inference},
        name=design.scenario.name,
        float_model=float_model,
        area=area,
        power=power,
        chip=whole_chip,
        buildable=buildable,
        uncosted=tuple(uncosted),
        utilisation=figures.utilisation(ledger),
        bottleneck=figures.bottleneck(ledger),
        findings={name: found for name, found in findings.items() if found},
        warnings=tuple(warnings),
        ageing=tuple(ageing),
        to_target=_to_target(design.scenario.training, totals, epochs),
        epochs=tuple(epochs),
        scenario=dict(scenario),
        host=host,
    )
