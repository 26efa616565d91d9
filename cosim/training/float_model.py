"""How well an imported model does in plain floats, which its hardware is measured against."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.config.cache import reused
from cosim.config.layers import ImportedModel
from cosim.data.dataset import Dataset, Samples
from cosim.integers import ceil_div
from cosim.netlist.design import Design
from cosim.physics.backend import Backend
from cosim.results import quality
from cosim.results.model import FloatModel
from cosim.training.engines import Software
from cosim.training.trainer import Logits, Trainer

_TRIAL_SAMPLES = 200
_CLEARLY_BETTER = 0.15
_LEAST_HITS_GAINED = 10


@dataclass(frozen=True)
class FloatRun:
    """An imported model's test in floats, before any training."""

    score: FloatModel
    classes: NDArray[np.intp] | None
    """The class that it names for each test sample. None for a regression."""
    warnings: Sequence[str]
    logits: Logits
    loss: str

    def agreement(self, logits: Logits) -> float | None:
        """Return the share of the first test samples for which `logits` name the same class."""
        return (
            None if self.classes is None else quality.accuracy(logits, self.classes[: len(logits)])
        )

    def beside(self, logits: Logits, labels: NDArray[Any]) -> FloatModel:
        """Return the score, with how it compares with a chip that gave `logits`."""
        ours, theirs = (quality.telling(own, self.loss) for own in (self.logits, logits))
        size = float(np.linalg.norm(ours))
        compared = {"error": float(np.linalg.norm(theirs - ours)) / size if size else None}
        if self.classes is None:
            return self.score.model_copy(update=compared)
        lost = 1.0 * (self.classes == labels) - (logits.argmax(axis=1) == labels)
        error = float(lost.std(ddof=1) / np.sqrt(len(lost))) if len(lost) > 1 else None
        compared |= {"agreement": self.agreement(logits), "standard_error": error}
        return self.score.model_copy(update=compared)


def run_in_floats(design: Design, data: Dataset, backend: Backend) -> FloatRun | None:
    """Test an imported model. Return None for any other network."""
    if not isinstance(design.scenario.network, ImportedModel):
        return None
    return reused(("floats", *model_key(design, backend)), lambda: _tested(design, data, backend))


def model_key(design: Design, backend: Backend) -> tuple[object, ...]:
    """Return all that an imported model's passes in floats depend on."""
    scenario, digest = design.scenario, hashlib.sha256()
    assert isinstance(scenario.network, ImportedModel)
    for layer in design.network.layers:
        digest.update(np.ascontiguousarray(layer.preset and layer.preset.weights).data)
    training = scenario.training.loss, scenario.training.batch_size
    return scenario.network.checksum, digest.digest(), repr(scenario.data), training, backend.name


def _tested(design: Design, data: Dataset, backend: Backend) -> FloatRun:
    scenario, network = design.scenario, design.network
    engine = Software(network.layers, scenario.training, scenario.seed, backend)
    trainer = Trainer(network, engine, backend, scenario.training)
    logits, labels = trainer.evaluate(data.test).logits, data.test.labels
    rmse = quality.rmse(logits, labels) if (loss := scenario.training.loss) == "mse" else None
    if data.regression:
        score = FloatModel(accuracy=None, rmse=rmse, samples=len(labels))
        return FloatRun(score, None, (), logits, loss)
    score = FloatModel(accuracy=quality.accuracy(logits, labels), rmse=rmse, samples=len(labels))
    doubts = list(_scaled_twice(trainer, data.train))
    return FloatRun(score, logits.argmax(axis=1), doubts, logits, loss)


def _scaled_twice(trainer: Trainer, train: Samples) -> Iterator[str]:
    """Yield a warning if the model seems to want raw bytes, which only its accuracy shows."""
    if train.features.dtype != np.uint8 or train.moments is not None:
        return
    few = train[:: ceil_div(len(train), _TRIAL_SAMPLES)]
    raw = replace(few, features=few.features.astype(np.float32))
    now, then = (
        quality.hits(trainer.evaluate(samples).logits, few.labels) for samples in (few, raw)
    )
    if then - now >= max(_CLEARLY_BETTER * len(few), _LEAST_HITS_GAINED):
        yield (
            f"The pixels seem to be scaled twice: they are divided by 255, and the model then gets "
            f"{now / len(few):.0%} of some training samples right, against {then / len(few):.0%} "
            "from the bytes as they are. Set data.normalise to {std: 0.00392157}, which is 1/255."
        )
