"""Warnings for runs whose figures are valid, but probably not what was meant.

Each names what the run has shown to be amiss, and leaves the search for causes to a diagnosis.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cosim.config.layers import ImportedModel
from cosim.config.training import Training
from cosim.data import features
from cosim.data.dataset import Dataset
from cosim.hardware.job import Datapath
from cosim.hardware.read.adc import Adc
from cosim.netlist.design import Design, Hardware
from cosim.network.activations import Activate
from cosim.network.operations import BatchNormalise
from cosim.results import quality
from cosim.results.model import Figures, FloatModel

_DIAGNOSE = "Run `cosim diagnose` on this scenario, to measure which layer and cause it comes from."


class Cause(NamedTuple):
    fault: str
    """What is wrong, as part of a sentence."""
    fix: str


@dataclass(frozen=True)
class AdcFacts:
    """The settings of an ADC whose range applies, as the scenario would give them."""

    values: Mapping[str, Any]
    keys: Mapping[str, str]
    """The dotted key that changes each setting."""


def _clipping(share: float, adcs: Sequence[AdcFacts], steps: int) -> Cause:
    fixes = []
    for adc in adcs:
        values, keys = adc.values, adc.keys
        if values["range"] == "full":
            fixes.append(f"Set {keys['range']} to calibrated.")
        elif values["range"] != "calibrated":
            fixes.append(f"Raise {keys['range']}, or set it to calibrated.")
        elif values["calibration_interval"] > 1 and steps > 1 and values["headroom"] >= 1:
            fixes.append(
                "The currents outgrow their range between calibrations: lower "
                f"{keys['calibration_interval']}, or raise {keys['headroom']}."
            )
        else:
            fixes.append(f"Raise {keys['headroom']}.")
    return Cause(f"the ADCs clipped {share:.0%} of their samples", " ".join(dict.fromkeys(fixes)))


def _zeroing(share: float, adcs: Sequence[AdcFacts]) -> Cause:
    fixes = []
    for adc in adcs:
        values, keys = adc.values, adc.keys
        if values["range"] != "calibrated":
            fixes.append(f"Set {keys['range']} to calibrated, or raise {keys['bits']}.")
        elif values["headroom"] > 2:
            fixes.append(f"Lower {keys['headroom']}, or raise {keys['bits']}.")
        else:
            fixes.append(f"Raise {keys['bits']}.")
    fault = f"the ADCs rounded {share:.0%} of their samples to zero"
    return Cause(fault, " ".join(dict.fromkeys(fixes)))


MOSTLY = 0.5
NOTABLE_CLIPPING = 0.1
NOTABLE_LOSS = 0.01, 0.05
"""The accuracy, and the R2, that a trained model may lose on a chip without a warning."""
_LEAST_SAMPLES_LOST = 3
DIVERGED = 10
"""A loss this many times that of guessing."""
NEAR_CHANCE = (0.02, 0.15)
"""The least and most of the way from guessing to perfection that is put down to luck."""


@dataclass(frozen=True)
class RunFacts:
    """What is known of a run beside its figures."""

    training: Training
    steps: int
    adcs: Sequence[AdcFacts]
    data_faults: Sequence[Cause]
    guessing_loss: float
    guessing_accuracy: float
    """The accuracy of always naming the test set's commonest class."""
    test_samples: int
    is_imported: bool
    learns_digitally: bool
    has_activations: bool
    has_batch_norm: bool
    has_cells: bool = True


def divergence_advice(facts: RunFacts) -> str:
    """Return what to do about a run that diverges."""
    has_rate = facts.learns_digitally and facts.training.digital_learning_rate
    rates = f"training.learning_rate{', training.digital_learning_rate' if has_rate else ''}"
    gain = "" if facts.is_imported else " or the layers' gain"
    return _advice(facts.data_faults, f"Lower {rates}{gain}.")


def diagnose(figures: Figures, facts: RunFacts, floats: FloatModel | None = None) -> Iterator[str]:
    """Yield the warnings. `floats` is the score of an imported model that was not trained here."""
    training, adc = facts.training, figures.adc
    diverges = figures.loss is not None and figures.loss > DIVERGED * facts.guessing_loss > 0
    if diverges:
        yield (
            f"Training is diverging: the loss is {figures.loss:.3g}, where guessing gives "
            f"{facts.guessing_loss:.2g}. {divergence_advice(facts)}"
        )
    clipping = _clipping(adc.clipped, facts.adcs, facts.steps)
    zeroing = _zeroing(adc.zeroed, facts.adcs)
    likely = [
        *([clipping] if adc.clipped > NOTABLE_CLIPPING else ()),
        *([zeroing] if adc.zeroed > MOSTLY else ()),
        *facts.data_faults,
    ]
    if shortfall := floats and _shortfall(figures, floats, facts):
        yield f"{shortfall} {_DIAGNOSE}"
    elif failure := _failure(figures, facts, likely, diverges):
        yield failure
    if training.scheme == "software":
        yield "The software scheme simulates no hardware, so every cost is reported as zero."
        return
    if facts.has_cells and training.epochs and not figures.pulses.by_phase["update"].total:
        advice = _advice(likely, "Raise training.learning_rate.")
        yield f"No pulse fired in training, so no cell changed. {advice}"
    for share, (fault, fix) in ((adc.clipped, clipping), (adc.zeroed, zeroing)):
        if share > MOSTLY and floats is None:  # Otherwise the loss against floats is the judge.
            yield f"{fault[0].upper()}{fault[1:]}. {fix}"


def _shortfall(figures: Figures, floats: FloatModel, facts: RunFacts) -> str | None:
    """Say how much worse the chip does than the model in floats, if that is notable."""
    accuracy, fit = figures.accuracy, figures.regression
    if accuracy is not None and floats.accuracy is not None:
        own, best, chance = accuracy.test, floats.accuracy, _chance(facts)
        found = f"accuracy is {own:.1%}, where the model in floats gets {best:.1%}"
        luck = max(_LEAST_SAMPLES_LOST / facts.test_samples, 2 * (floats.standard_error or 0))
        notable = max(NOTABLE_LOSS[0], luck)
    elif fit is not None and fit.r2 is not None and floats.rmse is not None and fit.rmse:
        own, best, chance = fit.r2, 1 - (1 - fit.r2) * (floats.rmse / fit.rmse) ** 2, NEAR_CHANCE[0]
        found = f"RMSE is {fit.rmse:.4g}, where the model in floats gets {floats.rmse:.4g}"
        notable = NOTABLE_LOSS[1]
    else:
        return None
    if best < chance or best - own < notable:
        return None
    state = "is at chance" if own < chance else "falls short of the model"
    return f"The chip {state}: {found} on the same samples. So the loss is in the hardware."


def _chance(facts: RunFacts) -> float:
    """Return the accuracy below which a test is put down to luck."""
    guess = facts.guessing_accuracy
    luck = 2 * math.sqrt(guess * (1 - guess) / facts.test_samples)
    least, most = (share * (1 - guess) for share in NEAR_CHANCE)
    return guess + min(max(luck, least), most)


def _failure(
    figures: Figures, facts: RunFacts, likely: Sequence[Cause], diverges: bool
) -> str | None:
    """Return a warning if the test is no better than guessing."""
    accuracy, fit, guess = figures.accuracy, figures.regression, facts.guessing_accuracy
    if accuracy is not None:
        if accuracy.test >= _chance(facts) or guess == 1:
            return None
        found = f"accuracy is {accuracy.test:.0%}, and guessing gives {guess:.0%}"
        fits_training = accuracy.train is not None and accuracy.train > (1 + guess) / 2
    else:
        if fit is None or fit.r2 is None or fit.r2 >= NEAR_CHANCE[0]:
            return None
        found = f"R2 is {fit.r2:.3g}, and guessing the mean gives 0"
        fits_training = figures.loss is not None and figures.loss < facts.guessing_loss / 2
    if not facts.training.epochs:
        return f"The network is at chance: {found}. {_untrained(facts)}"
    if fits_training:
        last = "Check that the test samples are like the training samples, and train on more."
        return f"The test is at chance, though training is not: {found}. {_advice(likely, last)}"
    nothing = f"Nothing was learned, and the run is at chance: {found}."
    if diverges:
        return f"{nothing} {_advice(likely, 'Stop the divergence first.')}"
    revive = "change the layers' gain" + ("" if facts.has_batch_norm else ", or add batch_norm")
    last = "Try more training.epochs, or another training.learning_rate."
    if facts.has_activations and not facts.is_imported:
        last += f" If hidden units have died, {revive}."
    if facts.training.scheme != "software":
        last += " `cosim diagnose` measures what the hardware takes from learning."
    return f"{nothing} {_advice(likely, last)}"


def _untrained(facts: RunFacts) -> str:
    if not facts.is_imported:
        return "It has not been trained: raise training.epochs, or import a trained model."
    fix = "Check that the data is scaled, laid out and labelled as the model was trained."
    if facts.training.scheme == "software":
        return fix
    return f"The model does about as badly in floats. {fix}"


def _advice(likely: Sequence[Cause], last: str) -> str:
    if not likely:
        return last
    first, *others = (f"{fault}. {fix}" for fault, fix in dict.fromkeys(likely))
    more = "".join(f" Also, {other}" for other in others[:2])
    return f"The likely cause is that {first}{more} If that does not help: {last}"


ORDINARY_TARGETS = (0.03, 10.0)
"""The root mean square of targets that a network of gain 1 and weights within 1 suits."""


def facts_of(design: Design, data: Dataset, steps: int) -> RunFacts:
    scenario, network = design.scenario, design.network
    is_imported = isinstance(scenario.network, ImportedModel)
    shares = [1.0] if data.regression else np.bincount(data.test.labels) / len(data.test)
    return RunFacts(
        training=scenario.training,
        steps=steps,
        adcs=() if design.hardware is None else tuple(_adcs(design.hardware)),
        data_faults=() if is_imported else tuple(_data_faults(data)),
        guessing_loss=_guessing_loss(data, scenario.training.loss),
        guessing_accuracy=float(max(shares)),
        test_samples=len(data.test),
        is_imported=is_imported,
        has_cells=bool(
            design.hardware and not all(config.digital for config in design.hardware.configs)
        ),
        learns_digitally=network.learns_digitally,
        has_activations=any(isinstance(node.op, Activate) for node in network.graph),
        has_batch_norm=any(isinstance(node.op, BatchNormalise) for node in network.graph),
    )


def _guessing_loss(data: Dataset, loss: str) -> float:
    if data.regression:
        return float(quality.targets(data.train.labels, data.outputs).var(axis=0).mean())
    classes = max(data.classes, 2)
    return (classes - 1) / classes**2 if loss == "mse" else math.log(classes)


def _data_faults(data: Dataset) -> Iterator[Cause]:
    train = data.train
    if train.moments is None and (features.is_unscaled(train) or features.scale_fault(train)):
        yield Cause("the features are not scaled", "Set data.normalise to standard.")
    if data.regression:
        size = math.sqrt(np.square(train.labels, dtype=np.float64).mean())
        if size and not ORDINARY_TARGETS[0] < size < ORDINARY_TARGETS[1]:
            fault = f"the targets are about {size:.2g} in size"
            yield Cause(fault, "Shift and scale them to about 1 in the data's file.")


def _adcs(hardware: Hardware) -> Iterator[AdcFacts]:
    for block in hardware.blocks.values():
        context, name = block.context, block.name
        values = block.settings.model_dump()
        reads_products = isinstance(block, Adc) and context.datapaths != {Datapath.VERIFY}
        if not reads_products or values["bits"] == "ideal":
            continue
        usual = hardware.instances[name].settings.model_dump()
        own = f" in the layers entry for {hardware.layers[context.served[0]].name}"
        keys = {
            key: f"hardware.{name}.{key}"
            + ("" if value == usual.get(key) or key in context.derived else own)
            for key, value in values.items()
        }
        yield AdcFacts(values, keys)
