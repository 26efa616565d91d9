"""The range of a bank of DACs: which input drives a line at full scale."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from cosim.config.quantities import Number
from cosim.config.settings import either
from cosim.hardware.block import Problems
from cosim.hardware.context import Context
from cosim.hardware.interface import Params
from cosim.hardware.job import Datapath, Job
from cosim.hardware.read.converter import ConverterSettings
from cosim.kernel.time import Phase
from cosim.physics.backend import Array, Backend

INPUT_RANGE_SETTINGS = ("range", "scaling")
NEEDS_TRAINED_MODEL = "needs a trained model, as a new network would outgrow its first calibration."

_SMALLEST_SCALE = np.float32(1e-30)
_SMALL_BATCH = 0.03125
"""Under `when-needed`, a batch is scaled up if its largest input is below this."""


def trains_from_scratch(context: Context) -> bool:
    return bool(context.training.epochs) and context.layers[0].preset is None


@dataclass(frozen=True)
class FixedInputRange(Params):
    """Says that each input is multiplied by a constant of its layer, which takes digital work."""

    is_on_request: ClassVar[bool] = True


@dataclass(frozen=True)
class ScaledErrors(Params):
    """Says that each sample's errors are searched for their peak, and divided by it."""

    is_on_request: ClassVar[bool] = True


class InputRangeSettings(ConverterSettings):
    range: Annotated[
        Annotated[Number, Field(ge=1e-20, le=1e20)] | Literal["sample", "calibrated"],
        either("a number above 0, 'sample' or 'calibrated'"),
    ] = "sample"
    """The input that full scale stands for: each `sample`'s peak, a calibrated one, or a number."""
    scaling: Literal["always", "when-needed"] | None = None
    """When a sample is scaled to full range. The default is `always` for a trained model."""

    def always_scales(self, context: Context) -> bool:
        is_trained = context.layers[0].preset is not None
        return self.scaling == "always" if self.scaling else is_trained

    def range_problems(self, context: Context) -> Problems:
        if self.range != "sample" and self.scaling:
            yield "scaling", "applies only with range: sample. Remove it."
        if self.range == "calibrated" and trains_from_scratch(context):
            yield "range", f"{NEEDS_TRAINED_MODEL} Set it to sample."

    def uncosted_scaling(self, name: str, context: Context) -> Iterator[str]:
        is_free = context.training.epochs and not context.technology
        if Datapath.BACKWARD in context.datapaths and is_free:
            yield f"Finding the peak of each sample's errors, and dividing by it, before {name}."
        if self.range == "calibrated":
            yield f"A host chooses the ranges of {name}. Only the chip's reads are charged."
        elif self.range == "sample" and self.always_scales(context):
            yield (
                f"Finding each sample's peak, and dividing by it, before {name} drives it. "
                "With range: calibrated, a chip need not."
            )


class InputRange:
    """Chooses the input that each sample's full scale stands for.

    Errors always take their sample's peak, and so does a layer that calibration has not reached.
    """

    def __init__(self, settings: InputRangeSettings, context: Context, backend: Backend) -> None:
        self._backend, self._always_scales = backend, settings.always_scales(context)
        self.is_fixed, layers = settings.range != "sample", len(context.layers)
        given = 0.0 if isinstance(settings.range, str) else settings.range
        self.tops = np.full((layers, 2), given, np.float32)
        """Each layer's range on its rows and on its columns, or 0 if it has none yet."""
        self.signed = np.zeros((layers, 2), bool)
        """Whether calibration met a negative input. Every read then takes both signs."""
        self.given = np.full(layers, bool(given))
        """Whether a layer's range was given, so that calibration leaves it alone."""

    def state(self) -> dict[str, Array]:
        arrays = {"ranges": self.tops, "signed": self.signed, "given_ranges": self.given}
        return arrays if self.is_fixed else {}

    def fitted(self, job: Job, values: Array) -> tuple[Array, Array, bool]:
        """Return a read's (samples, inputs) values, each sample's scale, and if they are signed."""
        backend, where = self._backend, (job.layer, int(job.transposed))
        peaks, negative = backend.extremes(values)
        negative = job.transposed or negative
        top = np.float32(1) if job.is_probe else self.tops[where]
        if self.is_fixed and top and job.phase is not Phase.BACKWARD:
            scales = backend.xp.full_like(peaks, top)
            return values.clip(-top, top), scales, bool(negative or self.signed[where])
        least: Array = _SMALLEST_SCALE
        if not (job.transposed or job.scales_up):
            least = np.float32(1)
        elif not (job.transposed or self._always_scales):  # Eq. 3 drives [0, 1] as it is.
            largest = peaks.max()
            least = backend.xp.maximum((largest >= _SMALL_BATCH) | (largest == 0), least)
        return values, backend.xp.maximum(peaks, least), bool(negative)
