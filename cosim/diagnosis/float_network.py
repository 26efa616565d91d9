"""A scenario's network in floats, as the `FloatModel` that errors are added to."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from cosim.chip.chip import SimulatedChip
from cosim.chip.session import Session
from cosim.data.dataset import Samples
from cosim.diagnosis.attribution import Read, squared_errors
from cosim.diagnosis.causes import held_weights
from cosim.hardware.job import Counters, JobType
from cosim.hardware.signals import Batch, Done, Results
from cosim.kernel.time import Phase
from cosim.network.verbs import Epilogue, Tensor
from cosim.physics.types import Array, Floats
from cosim.results.model import Result
from cosim.results.quality import telling
from cosim.training.engines import Software
from cosim.training.experiment import Experiment


class FloatNetwork(Software):
    """Keeps what each product stored in its first pass, and repeats only those after an error."""

    def __init__(self, experiment: Experiment, chip: SimulatedChip, samples: Samples) -> None:
        design, backend = experiment.design, experiment.backend
        layers, scenario = design.network.layers, design.scenario
        super().__init__(layers, scenario.training, scenario.seed, backend)
        self._chip, self._samples, self._trainer = chip, samples, copy(experiment.learner)
        self._trainer.engine = self
        self._on_chip = {layer: number for number, layer in enumerate(design.on_chip)}
        self._is_learned = bool(experiment.step) or layers[0].preset is None
        if self._is_learned:
            for layer, weights in enumerate(experiment.learner.weights()):
                if layer in self._on_chip:
                    weights = held_weights(chip, self._on_chip[layer])
                self.matrices[layer] = backend.to_device(weights.astype(np.float32))
        self._reads: dict[int, list[Read]] = {number: [] for number in self._on_chip.values()}
        self._stored: list[Sequence[Tensor]] = []
        self._is_first = True
        self.exact = self._run(-1, float)
        self._is_first = False

    def reads(self, layer: int) -> list[Read]:
        return self._reads[layer]

    def outputs(self, layer: int, errors: Callable[[], Array]) -> Floats:
        return self.exact if layer < 0 else self._run(layer, errors)

    def _run(self, layer: int, errors: Callable[[], Array]) -> Floats:
        self._layer, self._errors, self._made, self._has_erred = layer, errors, 0, False
        logits = self._trainer.infer(self._samples, len(self._samples))
        return telling(logits, self.training.loss)

    def load(self, values: Array, layer: int = 0) -> Tensor:
        return self._with_rounded(layer, [values], is_loaded=True)[0]

    def forward(self, layer: int, inputs: Tensor, epilogue: Epilogue) -> Sequence[Tensor]:
        number, self._made = self._on_chip.get(layer), self._made + 1
        if self._is_first:
            if number is not None:
                stored = inputs.values if inputs.made_by is None else inputs.made_by
                weights = None if self._is_learned else self.backend.to_host(self.matrices[layer])
                self._reads[number].append(
                    Read(inputs.values, stored, self.geometries[layer], weights)
                )
            arrays = [own.values for own in super().forward(layer, inputs, epilogue)]
            self._stored.append(self._with_rounded(layer, arrays))
            return self._stored[-1]
        if number == self._layer:
            self._has_erred, error, run = True, self.backend.to_device(self._errors()), epilogue.run
            epilogue = replace(epilogue, run=lambda sums: run(sums + error))
        elif not self._has_erred and self._stored[self._made - 1]:
            return self._stored[self._made - 1]
        return super().forward(layer, inputs, epilogue)

    def _with_rounded(
        self, layer: int, arrays: Sequence[Array], is_loaded: bool = False
    ) -> list[Tensor]:
        """Return tensors whose `made_by` holds their values as the layer's buffer rounds them."""
        if not (self._is_first and arrays and layer in self._on_chip):
            return [*map(Tensor, arrays)]
        number = self._on_chip[layer]
        job = self._session.job(JobType.FORWARD, Phase.FORWARD, number, (arrays[0],))
        signal = Batch(job, 1, arrays[0]) if is_loaded else Results(job, 1, arrays)
        buffer = self._chip.hardware.activation_buffer(number)
        _, done = buffer.transform("batch" if is_loaded else "results", signal)
        assert isinstance(done, Done)
        return [*map(Tensor, arrays, done.stored)]

    @cached_property
    def _session(self) -> Session:
        return self._chip.new_session([], Counters())


def with_layer_errors(experiment: Experiment, result: Result, samples: int) -> Result:
    """Return a finished run's result with `float_model.error_by_layer`, from so many samples."""
    chip, floats = experiment.engine, result.float_model
    if not (samples and floats and isinstance(chip, SimulatedChip)):
        return result
    with experiment.calibrated_for_test(), np.errstate(all="ignore"):
        model = FloatNetwork(experiment, chip, experiment.data.test[:samples])
        size, layers = float(np.square(model.exact).sum()) or 1, chip.hardware.layers
        errors = {
            layers[n].name: (sum(squared_errors(chip, model, n, False).values()) / size) ** 0.5
            for n in range(chip.hardware.network_layers)
        }
    floats = floats.model_copy(update={"error_by_layer": errors})
    return result.model_copy(update={"float_model": floats})
