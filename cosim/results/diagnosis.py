"""Warnings for runs whose figures are valid, but probably not what was meant."""

from collections.abc import Iterator

from cosim.config.training import Training
from cosim.results.model import Figures

MOSTLY = 0.5


def diagnose(figures: Figures, training: Training) -> Iterator[str]:
    if training.scheme == "software":
        yield "The software scheme simulates no hardware, so every cost is reported as zero."
        return
    if training.epochs and not figures.pulses.by_phase["update"].total:
        yield (
            "No pulse fired in training, so no weight changed. Raise training.learning_rate, and "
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
