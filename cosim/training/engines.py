"""What holds a network's weights for the trainer: a chip, plain floats, or some of each."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Protocol

import numpy as np

from cosim.config.training import DIGITAL, Training
from cosim.hardware.digital.weight_buffer import initial_weights
from cosim.hardware.job import Counters, StepParams
from cosim.kernel.ledger import Ledger
from cosim.netlist.design import Design
from cosim.network.graph import MatrixLayer
from cosim.network.verbs import Epilogue, Tensor, Verbs
from cosim.physics.backend import Array, Backend
from cosim.physics.device import Floats


class Engine(Verbs, Protocol):
    """What the trainer drives.

    Verbs are called inside `learning`, `calibrating` or `evaluating`.
    """

    @property
    def ledger(self) -> Ledger:
        """The costs of all but evaluation, so far."""

    @property
    def events(self) -> int: ...

    @property
    def parameter_prefix(self) -> str:
        """The start of the digital parameters' names in a checkpoint, with any dot."""

    def initialise(self, counters: Counters) -> None:
        """Give the weights their first values: the presets, or as `training.reinit` says."""

    def learning(self, params: StepParams, counters: Counters) -> AbstractContextManager[None]:
        """Enclose one training step. Its updates have been made when the block ends."""

    def calibrating(self, counters: Counters) -> AbstractContextManager[None]:
        """Enclose forward passes that set the converters' ranges, and count as initialisation."""

    def evaluating(self) -> AbstractContextManager[Ledger]:
        """Enclose forward passes that change nothing. The ledger then holds their costs."""

    def state(self) -> dict[str, Array]:
        """Return the live arrays that hold all that has been learned, as in `Block.state`."""

    def resumed(self) -> None:
        """Bring derived values up to date, after the arrays of `state` have been overwritten."""

    def weights(self) -> list[Floats]:
        """Return each layer's (rows, cols) weights."""


_SMALLEST_MOMENTUM = np.float32(1e-20)
"""Added and taken off again, this flushes momentum before it decays into slow denormal floats."""


class Software:
    """An `Engine` that rounds nothing, and whose work is free."""

    events = 0
    parameter_prefix = ""

    def __init__(
        self, layers: Sequence[MatrixLayer], training: Training, seed: int, backend: Backend
    ) -> None:
        self.ledger = Ledger()
        self.backend = backend
        self.training = training
        self.geometries = [layer.geometry for layer in layers]
        self._rate_factors = [layer.rate_factor for layer in layers]
        self.matrices = [
            backend.to_device(initial_weights(layer, training, seed, index))
            for index, layer in enumerate(layers)
        ]
        self.momenta = [backend.xp.zeros_like(matrix) for matrix in self.matrices]

    def initialise(self, counters: Counters) -> None:
        """The weights were set when the engine was made."""

    @contextmanager
    def learning(self, params: StepParams, counters: Counters) -> Iterator[None]:
        self._rate = params.rate
        yield

    def calibrating(self, counters: Counters) -> AbstractContextManager[None]:
        return nullcontext()

    def evaluating(self) -> AbstractContextManager[Ledger]:
        return nullcontext(Ledger())

    def load(self, values: Array, layer: int = 0) -> Tensor:
        return Tensor(values)

    def forward(self, layer: int, inputs: Tensor, epilogue: Epilogue) -> Sequence[Tensor]:
        backend, geometry, matrix = self.backend, self.geometries[layer], self.matrices[layer]
        return [*map(Tensor, epilogue.run(geometry.outputs(backend, inputs.values, matrix)))]

    def backward(self, layer: int, errors: Tensor, epilogue: Epilogue) -> Sequence[Tensor]:
        backend, geometry, matrix = self.backend, self.geometries[layer], self.matrices[layer]
        vectors = geometry.multiply(backend, errors.values.reshape(-1, geometry.cols), matrix, True)
        sums = geometry.scatter(backend, vectors)
        return [*map(Tensor, epilogue.run(sums.reshape(len(sums), -1)))]

    def update(self, layer: int, operands: Sequence[tuple[Tensor, Tensor]]) -> None:
        backend, geometry, matrix = self.backend, self.geometries[layer], self.matrices[layer]
        gradients = [backend.xp.empty_like(matrix) for _ in operands]
        for (inputs, errors), gradient in zip(operands, gradients, strict=True):
            geometry.gradient(backend, inputs.values, errors.values, gradient)
        rate = np.float32(self._rate * self._rate_factors[layer])
        matrix -= rate * self._smoothed(self.momenta[layer], sum(gradients[1:], gradients[0]))

    def _smoothed(self, momentum: Array, gradient: Array) -> Array:
        if not (keep := np.float32(self.training.momentum)):
            return gradient
        momentum *= keep
        momentum += (1 - keep) * gradient + _SMALLEST_MOMENTUM
        momentum -= _SMALLEST_MOMENTUM
        return momentum

    def state(self) -> dict[str, Array]:
        return {
            **{f"{layer}.weights": matrix for layer, matrix in enumerate(self.matrices)},
            **{f"{layer}.momentum": matrix for layer, matrix in enumerate(self.momenta)},
        }

    def resumed(self) -> None:
        """Nothing is derived from the state."""

    def weights(self) -> list[Floats]:
        return [self.backend.to_host(matrix).astype(np.float64) for matrix in self.matrices]


class _OffChip:
    """Marks a tensor that the chip has yet to load, and then holds what it loaded."""

    loaded: Tensor | None = None


class WithFloatLayers:
    """An `Engine` made of two. The chip pays for loading what it reads of a float layer's."""

    def __init__(self, chip: Engine, design: Design, backend: Backend) -> None:
        scenario, layers = design.scenario, design.network.layers
        floats = [layer for layer in range(len(layers)) if layer not in design.on_chip]
        self._chip, self._is_mixed = chip, scenario.training.scheme != DIGITAL
        self._host = Software(
            [layers[n] for n in floats], scenario.training, scenario.seed, backend
        )
        self._on_chip = {layer: number for number, layer in enumerate(design.on_chip)}
        self._on_host = {layer: number for number, layer in enumerate(floats)}

    @property
    def ledger(self) -> Ledger:
        return self._chip.ledger

    @property
    def events(self) -> int:
        return self._chip.events

    @property
    def parameter_prefix(self) -> str:
        return self._chip.parameter_prefix

    def initialise(self, counters: Counters) -> None:
        self._chip.initialise(counters)

    @contextmanager
    def learning(self, params: StepParams, counters: Counters) -> Iterator[None]:
        own = replace(params, rate=params.digital_rate) if self._is_mixed else params
        with self._chip.learning(params, counters), self._host.learning(own, counters):
            yield

    def calibrating(self, counters: Counters) -> AbstractContextManager[None]:
        return self._chip.calibrating(counters)

    def evaluating(self) -> AbstractContextManager[Ledger]:
        return self._chip.evaluating()

    def load(self, values: Array, layer: int = 0) -> Tensor:
        if layer in self._on_host:
            return Tensor(values, _OffChip())
        return self._chip.load(values, self._on_chip[layer])

    def forward(self, layer: int, inputs: Tensor, epilogue: Epilogue) -> Sequence[Tensor]:
        if layer in self._on_host:
            return _off_chip(self._host.forward(self._on_host[layer], inputs, epilogue))
        return self._chip.forward(*self._for_chip(layer, inputs, epilogue))

    def backward(self, layer: int, errors: Tensor, epilogue: Epilogue) -> Sequence[Tensor]:
        if layer in self._on_host:
            return _off_chip(self._host.backward(self._on_host[layer], errors, epilogue))
        return self._chip.backward(*self._for_chip(layer, errors, epilogue))

    def update(self, layer: int, operands: Sequence[tuple[Tensor, Tensor]]) -> None:
        if layer in self._on_host:
            self._host.update(self._on_host[layer], operands)
        else:
            own = [(self._loaded(a, layer), self._loaded(b, layer)) for a, b in operands]
            self._chip.update(self._on_chip[layer], own)

    def _for_chip(
        self, layer: int, operand: Tensor, epilogue: Epilogue
    ) -> tuple[int, Tensor, Epilogue]:
        reads = tuple(self._loaded(tensor, layer) for tensor in epilogue.reads)
        return self._on_chip[layer], self._loaded(operand, layer), replace(epilogue, reads=reads)

    def _loaded(self, tensor: Tensor, layer: int) -> Tensor:
        if not isinstance(mark := tensor.made_by, _OffChip):
            return tensor
        mark.loaded = mark.loaded or self._chip.load(tensor.values, self._on_chip[layer])
        return mark.loaded

    def state(self) -> dict[str, Array]:
        floats = {f"float.{name}": values for name, values in self._host.state().items()}
        return self._chip.state() | floats

    def resumed(self) -> None:
        self._chip.resumed()

    def weights(self) -> list[Floats]:
        found = dict(zip(self._on_chip, self._chip.weights(), strict=True))
        found |= zip(self._on_host, self._host.weights(), strict=True)
        return [found[layer] for layer in sorted(found)]


def _off_chip(tensors: Sequence[Tensor]) -> list[Tensor]:
    return [Tensor(tensor.values, _OffChip()) for tensor in tensors]
