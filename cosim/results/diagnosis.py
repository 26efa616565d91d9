"""Warnings for runs whose figures are valid, but probably not what was meant."""

import math
from collections.abc import Iterator

from cosim.config.training import Training
from cosim.results.model import Figures

MOSTLY = 0.5
DIVERGED = 10
"""A loss this many times that of guessing."""

NEAR_CHANCE = 0.02

CALM_DOWN = (
    "Lower training.learning_rate, training.digital_learning_rate or the layers' gain, "
    "or scale the data down with data.normalise."
)


def diagnose(figures: Figures, training: Training, classes: int) -> Iterator[str]:
    guessing = math.log(max(classes, 2))
    if figures.loss is not None and figures.loss > DIVERGED * guessing:
        yield (
            f"Training is diverging: the loss is {figures.loss:.3g}, where guessing gives "
            f"{guessing:.2g}. {CALM_DOWN}"
        )
    accuracy, chance = figures.accuracy, 1 / classes
    if accuracy.train is not None and max(accuracy.train, accuracy.test) < chance + NEAR_CHANCE:
        yield (
            f"Nothing was learned: accuracy is {accuracy.test:.0%}, and guessing gives "
            f"{chance:.0%}. Try another training.learning_rate. If hidden units have died, add "
            "batch_norm or change the layers' gain."
        )
    if training.scheme == "software":
        yield "The software scheme simulates no hardware, so every cost is reported as zero."
        return
    if training.epochs and not figures.pulses.by_phase["update"].total:
        yield (
            "No pulse fired in training, so no cell changed. Raise training.learning_rate, and "
            "check that the ADC, the momentum word and the random bits are not too narrow."
        )
    if figures.adc.clipped > MOSTLY:
        yield (
            f"The ADCs clipped {figures.adc.clipped:.0%} of their samples. "
            "Raise hardware.adc.range, or set it to calibrated."
        )
    if figures.adc.zeroed > MOSTLY:
        yield (
            f"The ADCs rounded {figures.adc.zeroed:.0%} of their samples to zero. "
            "Raise hardware.adc.bits, or narrow hardware.adc.range."
        )
