"""A network is a list of stages: a weight matrix, and the digital operations that follow it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from cosim.config.document import Document
from cosim.config.layers import Conv, Dense, Layer, Pool
from cosim.errors import InputError
from cosim.network import operations
from cosim.network.batch_norm import Normalise
from cosim.network.geometry import Geometry, Shape
from cosim.network.operations import Operation
from cosim.physics.backend import Array, Backend, Window
from cosim.physics.device import Floats


@dataclass(frozen=True)
class Step:
    """A digital operation that is yet to be put on a back end."""

    kind: type[Operation]
    build: Callable[[Backend], Operation]
    input_values: int
    position: int
    """Of the layer that it belongs to, in the network's list."""


@dataclass(frozen=True)
class Preset:
    """What an imported stage starts from, and how closely write and verify must reach it."""

    weights: Floats
    """(rows, cols), before the gain."""
    parameters: Mapping[int, Mapping[str, Floats]]
    """The digital ones, by the position of their layer and by name."""
    tolerance: float
    max_rounds: int


@dataclass
class Stage:
    geometry: Geometry
    output_shape: Shape
    steps: list[Step] = field(default_factory=list)
    layers: dict[int, Layer] = field(default_factory=dict)
    """The items of the network's list that make up this stage, by position."""
    preset: Preset | None = None

    @cached_property
    def forward_ops(self) -> int:
        """Digital operations for each sample."""
        return sum(step.kind.forward_ops * step.input_values for step in self.steps)

    @cached_property
    def backward_ops(self) -> int:
        return sum(step.kind.backward_ops * step.input_values for step in self.steps)

    @cached_property
    def spans_batch(self) -> bool:
        return any(step.kind.spans_batch for step in self.steps)

    @cached_property
    def learns_digitally(self) -> bool:
        return any(step.kind in (operations.Bias, Normalise) for step in self.steps)

    def add(self, kind: type[Operation], **arguments: Any) -> None:
        """Append an operation of the last of `layers`."""
        values = math.prod(self.output_shape)
        self.steps.append(Step(kind, partial(kind, **arguments), values, max(self.layers)))


class Program:
    """One stage's digital operations on a back end, with their learned parameters."""

    def __init__(self, stage: Stage, backend: Backend) -> None:
        self.stage = stage
        self.backend = backend
        self.operations = [step.build(backend) for step in stage.steps]
        if stage.preset is not None:
            for position, name, values in self.parameters():
                start = stage.preset.parameters[position][name]
                values[...] = backend.to_device(start.astype(np.float32))

    def parameters(self) -> list[tuple[int, str, Array]]:
        """The live parameters, each with its layer's position and its name."""
        return [
            (step.position, name, values)
            for step, operation in zip(self.stage.steps, self.operations, strict=True)
            for name, values in operation.parameters.items()
        ]

    def forward(self, sums: Array, training: bool) -> Array:
        values = sums.reshape(-1, *self.stage.geometry.output_shape)
        for operation in self.operations:
            values = operation.forward(values, training)
        return values

    def backward(self, errors: Array, rate: float) -> Array:
        errors = errors.reshape(-1, *self.stage.output_shape)
        for operation in reversed(self.operations):
            errors = operation.backward(errors, rate)
        return errors


def learned_parameters(programs: Sequence[Program]) -> dict[str, Array]:
    """The live parameters of all digital operations, by `layer.operation.name`."""
    return {
        f"{layer}.{index}.{name}": values
        for layer, program in enumerate(programs)
        for index, operation in enumerate(program.operations)
        for name, values in operation.parameters.items()
    }


def build_stages(
    layers: Sequence[Layer], input_shape: Shape, classes: int, document: Document
) -> tuple[Stage, ...]:
    """Work out every shape. `document` is the scenario's `network` section, for messages."""
    stages: list[Stage] = []
    for index, layer in enumerate(layers):
        shape = stages[-1].output_shape if stages else input_shape
        try:
            if weighted := layer.dense or layer.conv:
                geometry = _geometry(weighted, shape)
                own = {i: layers[i] for i in range(index if stages else 0, index + 1)}
                stages.append(Stage(geometry, geometry.output_shape, layers=own))
                _finish(stages[-1], weighted)
            elif stages:
                stages[-1].layers[index] = layer
                _append(stages[-1], layer)
            elif layer.flatten is not None:
                input_shape = (math.prod(shape),)
            else:
                raise ValueError("cannot come first. Start with a dense or conv layer.")
        except ValueError as error:
            raise InputError(document.problem((index, layer.kind), str(error))) from None
    if not stages or math.prod(stages[-1].output_shape) != classes:
        outputs = math.prod(stages[-1].output_shape if stages else input_shape)
        message = (
            f"gives {outputs} outputs, but the data has {classes} classes. "
            f"End the network with dense: {{units: {classes}}}."
        )
        raise InputError(document.problem((len(layers) - 1,), message))
    return tuple(stages)


def _geometry(layer: Dense | Conv, shape: Shape) -> Geometry:
    if isinstance(layer, Conv):
        if layer.padding == "same" and (layer.kernel % 2 == 0 or layer.stride != 1):
            raise ValueError("'same' needs an odd kernel and stride 1. Give padding in pixels.")
        padding = {"same": layer.kernel // 2, "valid": 0}.get(str(layer.padding), layer.padding)
        window = _fitted(Window(layer.kernel, layer.stride, int(padding)), shape)
        return Geometry(shape, layer.filters, window)
    return Geometry(shape, layer.units)


def _finish(stage: Stage, layer: Dense | Conv) -> None:
    if layer.gain != 1:
        stage.add(operations.Gain, gain=layer.gain)
    if layer.bias:
        stage.add(operations.Bias, channels=stage.geometry.cols)
    if layer.activation != "none":
        stage.add(operations.Activate, function=layer.activation)


def _append(stage: Stage, layer: Layer) -> None:
    shape = stage.output_shape
    pool: Pool | None = layer.max_pool or layer.avg_pool
    if pool is not None:
        if 2 * pool.padding > pool.size:
            raise ValueError("is padded by more than half its size. Lower the padding.")
        window = _fitted(Window(pool.size, pool.stride or pool.size, pool.padding), shape)
        stage.add(operations.MaxPool if layer.max_pool else operations.AveragePool, window=window)
        stage.output_shape = (*map(window.positions, shape[:2]), shape[2])
    elif layer.batch_norm is not None:
        stage.add(Normalise, channels=shape[-1], settings=layer.batch_norm)
    elif layer.flatten is not None:
        stage.add(operations.Flatten)
        stage.output_shape = (math.prod(shape),)
    elif layer.activation != "none":
        stage.add(operations.Activate, function=layer.activation)


def _fitted(window: Window, shape: Shape) -> Window:
    if len(shape) != 3:
        raise ValueError(
            f"needs images, but is given samples of shape {shape}. "
            "Put it before any dense or flatten layer, and give flat data its data.shape."
        )
    if min(map(window.positions, shape[:2])) < 1:
        raise ValueError(
            f"has a window of {window.size}, but its images are {shape[0]} x {shape[1]}. "
            "Use a smaller window, or more padding."
        )
    return window
