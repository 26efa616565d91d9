"""The `software` scheme: the same network in plain floats, as the reference for accuracy."""

import math
from collections.abc import Sequence

import numpy as np

from cosim.config.training import Training
from cosim.data.dataset import Batch, Samples
from cosim.hardware.job import Lesson, Tally
from cosim.kernel.ledger import Ledger
from cosim.network.geometry import chunks
from cosim.network.operations import softmax_cross_entropy
from cosim.network.stage import Program, Stage, learned_parameters
from cosim.physics.backend import Array, Backend
from cosim.physics.device import Floats
from cosim.physics.random import generator
from cosim.training.learner import Evaluation, Logits

_SMALLEST_MOMENTUM = np.float32(1e-20)
"""Added and taken off again, this flushes momentum before it decays into slow denormal floats."""


class Software:
    events = 0

    def __init__(
        self, stages: Sequence[Stage], training: Training, seed: int, backend: Backend
    ) -> None:
        self.ledger = Ledger()
        self.backend = backend
        self.training = training
        self.geometries = [stage.geometry for stage in stages]
        self.programs = [Program(stage, backend) for stage in stages]
        self.matrices = [
            backend.to_device(_initial_weights(stage, training, seed, layer))
            for layer, stage in enumerate(stages)
        ]
        self.momenta = [backend.xp.zeros_like(matrix) for matrix in self.matrices]

    def initialise(self, train: Samples, tally: Tally) -> None:
        """The weights were set when the learner was made, and that costs nothing."""

    def step(self, batch: Batch, lesson: Lesson, tally: Tally) -> tuple[float, Logits]:
        backend = self.backend
        *inputs, logits = self._forward(backend.to_device(batch[0]), training=True)
        loss, errors = softmax_cross_entropy(backend, logits, backend.to_device(batch[1]))
        for layer in reversed(range(len(inputs))):
            geometry, matrix = self.geometries[layer], self.matrices[layer]
            errors = self.programs[layer].backward(errors, lesson.digital_rate)
            gradient = backend.xp.empty_like(matrix)
            geometry.gradient(backend, inputs[layer], errors, gradient)
            if layer:
                errors = geometry.scatter(backend, errors.reshape(-1, geometry.cols) @ matrix.T)
            matrix -= np.float32(lesson.rate) * self._smoothed(self.momenta[layer], gradient)
        return loss, backend.to_host(logits)

    def _smoothed(self, momentum: Array, gradient: Array) -> Array:
        if not (keep := np.float32(self.training.momentum)):
            return gradient
        momentum *= keep
        momentum += (1 - keep) * gradient + _SMALLEST_MOMENTUM
        momentum -= _SMALLEST_MOMENTUM
        return momentum

    def _forward(self, features: Array, training: bool) -> list[Array]:
        """Each layer's input, and then the logits."""
        backend, values, samples = self.backend, [features], len(features)
        for geometry, matrix, program in zip(
            self.geometries, self.matrices, self.programs, strict=True
        ):
            sums = [
                geometry.vectors(backend, values[-1][chunk]) @ matrix
                for chunk in chunks(backend, samples, geometry.positions * geometry.rows)
            ]
            values.append(program.forward(backend.xp.concatenate(sums), training))
        return [*values[:-1], values[-1].reshape(samples, -1)]

    def evaluate(self, samples: Samples) -> Evaluation:
        backend = self.backend
        logits = [
            backend.to_host(self._forward(backend.to_device(features), training=False)[-1])
            for features, _ in samples.batches(self.training.batch_size)
        ]
        return Evaluation(np.concatenate(logits), Ledger())

    def state(self) -> dict[str, Array]:
        return {
            **learned_parameters(self.programs),
            **{f"{layer}.weights": matrix for layer, matrix in enumerate(self.matrices)},
            **{f"{layer}.momentum": matrix for layer, matrix in enumerate(self.momenta)},
        }

    def resumed(self) -> None:
        """Nothing is derived from the state."""

    def weights(self) -> list[Floats]:
        return [self.backend.to_host(matrix).astype(np.float64) for matrix in self.matrices]


def _initial_weights(stage: Stage, training: Training, seed: int, layer: int) -> Logits:
    """Uniform within 1 / sqrt(fan-in), or with `reinit`, with the spread that its bound gives."""
    if stage.preset is not None:
        return stage.preset.weights.astype(np.float32)
    geometry = stage.geometry
    random, shape = generator(seed, "initial weights", layer), (geometry.rows, geometry.cols)
    bound = 1 / math.sqrt(geometry.rows) if training.reinit == "none" else training.reinit_bound
    if training.reinit == "gaussian":
        return random.normal(0, bound / math.sqrt(3), shape).astype(np.float32)
    return random.uniform(-bound, bound, shape).astype(np.float32)
