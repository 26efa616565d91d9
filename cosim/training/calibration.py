"""Calibrates a scenario's chip on its training samples."""

from collections.abc import Sequence
from copy import copy
from functools import partial

from cosim.chip.vector_sample import VectorSample
from cosim.config.cache import reused
from cosim.config.layers import ImportedModel
from cosim.data.dataset import Samples
from cosim.netlist.design import Design
from cosim.network.verbs import Epilogue, Tensor
from cosim.physics.device import Floats
from cosim.training.engines import Software
from cosim.training.float_model import model_key
from cosim.training.trainer import Trainer

USUAL_SAMPLES = 256
BATCH = 8
"""Calibration has batches of its own, so that `training.batch_size` cannot change its result."""
PASSED_SAMPLES = 64
"""So many samples then run through the whole chip, for blocks that calibrate on what passes."""


def asked_samples(design: Design) -> int | None:
    network = design.scenario.network
    return network.calibration_samples if isinstance(network, ImportedModel) else None


def spread(samples: Samples, count: int) -> Samples:
    """Return at most `count` samples from all over a set, which may be sorted by class."""
    return samples[:: max(len(samples) // count, 1)][:count]


def sample_vectors(
    design: Design, learner: Trainer, train: Samples, has_trained: bool
) -> VectorSample:
    """Run the network in floats, and return a sample of the vectors of its layers on the chip."""
    count = asked_samples(design) or USUAL_SAMPLES
    has_own_weights = has_trained or design.network.layers[0].preset is None

    def sample() -> VectorSample:
        host = copy(learner)
        host.engine = engine = _Sampling(design, learner)
        if has_own_weights:
            engine.take(learner.weights())
        host.infer(spread(train, count), BATCH)
        return engine.sample

    if has_own_weights:
        return sample()
    return reused(("vectors", count, *design.on_chip, *model_key(design, learner.backend)), sample)


class _Sampling(Software):
    """Makes the products in floats, and shows each to the sample."""

    def __init__(self, design: Design, learner: Trainer) -> None:
        scenario = design.scenario
        super().__init__(design.network.layers, scenario.training, scenario.seed, learner.backend)
        self.sample = VectorSample(learner.backend)
        self._on_chip = {layer: number for number, layer in enumerate(design.on_chip)}

    def take(self, weights: Sequence[Floats]) -> None:
        for matrix, own in zip(self.matrices, weights, strict=True):
            matrix[...] = self.backend.to_device(own.astype(matrix.dtype))

    def forward(self, layer: int, inputs: Tensor, epilogue: Epilogue) -> Sequence[Tensor]:
        if layer in self._on_chip:
            weights = partial(self.backend.to_host, self.matrices[layer])
            self.sample.add(self._on_chip[layer], self.geometries[layer], inputs.values, weights)
        return super().forward(layer, inputs, epilogue)
