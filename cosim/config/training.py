"""The scenario's `training` section."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from cosim.config.quantities import Count, Number
from cosim.config.settings import Settings

Positive = Annotated[Number, Field(gt=0, le=1e6)]
Weight = Annotated[Number, Field(gt=0, le=2)]

_LEARNING_RATES = {
    "software": (0.3, 0.1),
    "open-loop": (30.0, 3.0),
    "closed-loop": (0.5, 0.15),
    "ssm": (1.0, 0.3),
    "error-feedback": (2.0, 0.2),
    "tiki-taka": (0.01, 0.01),
    "pulsed-sgd": (0.3, 0.1),
    "c-ttv2": (0.2, 0.2),
    "agad": (0.2, 0.2),
    "analog-ssm": (0.6, 0.6),
}
"""Each scheme's default rate under cross-entropy, and under the unbounded squared error."""
SCHEMES = tuple(_LEARNING_RATES)
"""The built-in schemes. A plugin's block may name another."""
VARIANTS = {"c-ttv2": "tiki-taka", "agad": "tiki-taka", "analog-ssm": "ssm"}
"""The schemes that end in the same block as another does."""
DIGITAL = "sgd"
"""The scheme of a chip with no cells. It has the rates of `software`."""


def scheme_name(written: str) -> str:
    return written.strip().lower().replace("_", "-").replace(" ", "-")


Scheme = Annotated[str, AfterValidator(scheme_name)]


class Training(Settings):
    """The `training` section. Its defaults are those of `ssm` until `for_scheme` is called."""

    epochs: Annotated[int, Field(ge=0, le=1_000_000)] = 8
    """The number of passes over the training set. With 0, the network is only tested."""
    epoch_samples: Count | None = None
    """The number of samples in an epoch, if it is not to be one pass over the training set."""
    batch_size: Count = 100
    """The number of samples in one step, and in one batch of the test."""
    target_accuracy: Annotated[Number, Field(gt=0, le=1)] | None = None
    """A test accuracy. The result gives the cost of first reaching it, and the run goes on."""
    stop_at_target: bool | None = None
    """Whether the run ends with the first epoch that reaches `target_accuracy`."""
    loss: Literal["cross-entropy", "mse"] = "cross-entropy"
    """The function that training minimises."""
    scheme: Scheme = "ssm"
    """The way in which gradients become pulses. It fills the netlist's update slot."""
    learning_rate: Positive = 1.0
    """The learning rate of the weights in cells. Its default depends on the scheme."""
    digital_learning_rate: Annotated[Number, Field(ge=0, le=1e6)] = 0.1
    """The learning rate of biases and batch normalisation, which are digital."""
    schedule: Literal["exponential", "cosine"] = "exponential"
    """How both rates fall: by `decay` each epoch, or along half a cosine."""
    decay: Annotated[Number, Field(gt=0, le=1)] = 1.0
    """The factor on both learning rates after each epoch."""
    momentum: Annotated[Number, Field(ge=0, lt=1)] = 0.9
    """The v in m = v m + (1 - v) gradient. By default it is 0.9 in `ssm`, and else 0."""
    pulse_coefficient: Positive = 2.0
    """The N of `open-loop` and `ssm`, in which a step asks for N |step| / 2 pulses."""
    pulse_rounding: bool = True
    """Whether pulse counts are whole. If not, the last pulse has a fractional width."""
    max_pulses: Annotated[int, Field(ge=1, le=10_000)] = 64
    """The most pulses for one cell in one step of `open-loop` or `closed-loop`."""
    reinit: Literal["none", "uniform", "gaussian", "crossing"] = "uniform"
    """How cells are pulsed toward zero before training. Its default depends on the scheme."""
    reinit_bound: Weight = 0.1
    """The weight beyond which `uniform` re-initialisation pulses a cell."""
    reinit_spread: Annotated[Number, Field(ge=0, le=2)] = 0.0
    """The standard deviation of the weights at which re-initialisation stops."""
    reinit_cycles: Annotated[int, Field(ge=1, le=10_000)] = 40
    """The most rounds of re-initialisation."""
    compensation: Literal["none", "predicted", "verify"] = "none"
    """How `ssm` corrects a pulse: `predicted` from one read, or by reading again to `verify`."""
    compensation_step: Weight = 0.1
    """The change of weight that a compensated pulse should make."""
    compensation_tolerance: Weight = 0.04
    """How near to that change `verify` must come."""
    compensation_pulses: Annotated[int, Field(ge=1, le=10_000)] = 8
    """The most extra pulses of a compensation."""

    def for_scheme(self, scheme: Scheme, has_momentum: bool = True) -> "Training":
        """Return these settings under `scheme`, with its defaults for those that were not given."""
        like = "software" if scheme == DIGITAL else scheme
        smooths = scheme == "ssm" or (scheme == DIGITAL and self.epochs > 0)
        defaults = {
            "learning_rate": _LEARNING_RATES.get(like, (1.0, 0.3))[self.loss == "mse"],
            "momentum": 0.9 if smooths and has_momentum else 0.0,
            "reinit": "none" if like in ("software", "open-loop", "closed-loop") else "uniform",
        }
        unset = {key: value for key, value in defaults.items() if key not in self.model_fields_set}
        return self.model_copy(update={**unset, "scheme": scheme})

    def rate_factor(self, epoch: int) -> float:
        """Return what both learning rates are multiplied by in `epoch`, counted from 0."""
        if self.schedule == "cosine":
            return (1 + math.cos(math.pi * epoch / max(self.epochs, 1))) / 2
        return self.decay**epoch

    def is_met_by(self, accuracy: float) -> bool:
        """Return whether a test accuracy reaches the target, if there is one."""
        # A percentage and a share of the samples may differ in their last bit.
        return self.target_accuracy is not None and accuracy >= self.target_accuracy - 1e-12

    def inapplicable(self) -> Iterator[tuple[str, str]]:
        """Yield each changed setting that would have no effect, and what it needs."""
        scheme, cells = self.scheme, self.scheme not in ("software", DIGITAL)
        own = cells and scheme not in SCHEMES  # A plugin's block may read any of them.
        counted = own or scheme in ("open-loop", "closed-loop")
        reinit = cells and self.reinit != "none"
        bounded = self.reinit == "uniform" or (not cells and self.reinit == "gaussian")
        needs = {
            "stop_at_target": (bool(self.target_accuracy), "a target_accuracy"),
            "decay": (self.schedule == "exponential", "schedule: exponential"),
            "pulse_coefficient": (
                own or scheme in ("open-loop", "ssm"),
                "scheme: open-loop or ssm",
            ),
            "pulse_rounding": (counted, "scheme: open-loop or closed-loop"),
            "max_pulses": (counted, "scheme: open-loop or closed-loop"),
            "reinit": (cells or self.reinit != "crossing", "cells to pulse. Use gaussian"),
            "reinit_bound": (bounded, "reinit: uniform"),
            "reinit_spread": (reinit, "cells that are re-initialised"),
            "reinit_cycles": (reinit, "cells that are re-initialised"),
            "compensation": (own or scheme == "ssm", "scheme: ssm"),
            "compensation_step": (self.compensation != "none", "a compensation"),
            "compensation_pulses": (self.compensation != "none", "a compensation"),
            "compensation_tolerance": (self.compensation == "verify", "compensation: verify"),
        }
        for name, (applies, need) in needs.items():
            if not applies and self.changed(name):
                yield name, f"applies only with {need}"
