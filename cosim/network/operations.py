"""Digital operations, with their derivatives. Arrays are (samples, ..., channels)."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from cosim.config.layers import Activation
from cosim.physics.backend import Array, Backend, Window

F32 = np.float32


class Operation(ABC):
    """`forward` remembers what `backward` needs. Either may overwrite its argument."""

    forward_ops: ClassVar[int] = 1
    """Arithmetic operations for each incoming value."""
    backward_ops: ClassVar[int] = 1
    spans_batch: ClassVar[bool] = False
    """Whether, in training, no output can leave before the whole batch is in."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.xp = backend.xp
        self.parameters: dict[str, Array] = {}

    @abstractmethod
    def forward(self, values: Array, training: bool) -> Array: ...

    @abstractmethod
    def backward(self, errors: Array, rate: float) -> Array:
        """Errors at the input, from those at the output. Parameters take a step of `rate`."""


def channel_sums(backend: Backend, values: Array) -> Array:
    """Sums over all but the last axis, as a matrix product, which is far faster than `sum`."""
    matrix = values.reshape(-1, values.shape[-1])
    return backend.xp.ones(len(matrix), F32) @ matrix


def along_rows(backend: Backend, values: Array, per_channel: Array) -> tuple[Array, Array]:
    """`values` as a row a sample, and `per_channel` repeated to match: long loops run faster."""
    rows = values.reshape(len(values), -1)
    repeats = rows.shape[1] // len(per_channel)
    return rows, per_channel if repeats == 1 else backend.xp.tile(per_channel, repeats)


class Gain(Operation):
    def __init__(self, backend: Backend, gain: float) -> None:
        super().__init__(backend)
        self.gain = F32(gain)

    def forward(self, values: Array, training: bool) -> Array:
        values *= self.gain
        return values

    def backward(self, errors: Array, rate: float) -> Array:
        return self.forward(errors, True)


class Bias(Operation):
    def __init__(self, backend: Backend, channels: int) -> None:
        super().__init__(backend)
        self.parameters["bias"] = self.xp.zeros(channels, F32)

    def forward(self, values: Array, training: bool) -> Array:
        rows, bias = along_rows(self.backend, values, self.parameters["bias"])
        rows += bias
        return values

    def backward(self, errors: Array, rate: float) -> Array:
        self.parameters["bias"] -= F32(rate) * channel_sums(self.backend, errors)
        return errors


class Activate(Operation):
    def __init__(self, backend: Backend, function: Activation) -> None:
        super().__init__(backend)
        self.function = function

    def forward(self, values: Array, training: bool) -> Array:
        xp, function = self.xp, self.function
        if function in ("relu", "clipped_relu"):
            top = F32(1 if function == "clipped_relu" else np.inf)
            if training:
                self._slope = (values > 0) & (values < top)
            return values.clip(F32(0), top, out=values)
        if function == "tanh":
            values = xp.tanh(values)
            self._slope = 1 - values * values
        else:
            values = F32(0.5) + F32(0.5) * xp.tanh(F32(0.5) * values)
            self._slope = values * (1 - values)
        return values

    def backward(self, errors: Array, rate: float) -> Array:
        errors *= self._slope
        return errors


class MaxPool(Operation):
    def __init__(self, backend: Backend, window: Window) -> None:
        super().__init__(backend)
        self.window = window

    def forward(self, values: Array, training: bool) -> Array:
        self._shape = values.shape
        pooled, self._places = self.backend.max_pool(values, self.window)
        return pooled

    def backward(self, errors: Array, rate: float) -> Array:
        images = self.xp.empty(self._shape, F32)
        self.backend.max_unpool(errors, self._places, self.window, images)
        return images


class AveragePool(Operation):
    """Padding counts as zeros in the average."""

    def __init__(self, backend: Backend, window: Window) -> None:
        super().__init__(backend)
        self.window = window

    def forward(self, values: Array, training: bool) -> Array:
        self._shape = samples, height, width, channels = values.shape
        patches = self.backend.unfold(values, self.window)
        down, across = self.window.positions(height), self.window.positions(width)
        return patches.reshape(samples, down, across, -1, channels).mean(axis=3)

    def backward(self, errors: Array, rate: float) -> Array:
        area = self.window.size**2
        images = self.xp.empty(self._shape, F32)
        self.backend.fold(self.xp.tile(errors / F32(area), area), self.window, images)
        return images


class Flatten(Operation):
    forward_ops = backward_ops = 0

    def forward(self, values: Array, training: bool) -> Array:
        self._shape = values.shape
        return values.reshape(len(values), -1)

    def backward(self, errors: Array, rate: float) -> Array:
        return errors.reshape(self._shape)


def softmax_cross_entropy(backend: Backend, logits: Array, labels: Array) -> tuple[float, Array]:
    """The batch's mean loss, and its derivative with respect to the logits."""
    xp, samples = backend.xp, len(logits)
    shifted = logits - logits.max(axis=1, keepdims=True)
    # The floor keeps tiny probabilities out of the denormal range, which is slow.
    errors = xp.exp(xp.maximum(shifted, F32(-40)))
    totals = errors.sum(axis=1, keepdims=True)
    right = (xp.arange(samples), labels)
    loss = (xp.log(totals).sum() - shifted[right].sum()) / samples
    errors /= totals
    errors[right] -= 1
    errors *= F32(1 / samples)
    return float(backend.to_host(loss)), errors


LOSS_OPS = 5
"""For each logit: compare, subtract, exponentiate, add and divide."""
