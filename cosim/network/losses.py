"""Losses: from (samples, outputs) values and their labels, a batch's mean and its derivative."""

from collections.abc import Callable
from typing import NamedTuple

from cosim.network import op_counts
from cosim.network.operations import F32
from cosim.physics.backend import Array, Backend


class Loss(NamedTuple):
    of: Callable[[Backend, Array, Array], tuple[float, Array]]
    operations: int
    """The arithmetic operations for each output."""


def _cross_entropy(backend: Backend, logits: Array, labels: Array) -> tuple[float, Array]:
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
    return backend.later(float, loss), errors


def _squared_error(backend: Backend, outputs: Array, labels: Array) -> tuple[float, Array]:
    """Return the mean over samples and outputs.

    A class stands for 1 at its output, and 0 elsewhere.
    """
    errors = outputs.copy()
    if labels.ndim == 1:
        errors[backend.xp.arange(len(labels)), labels] -= 1
    else:
        errors -= labels
    loss = (errors * errors).mean()
    errors *= F32(2 / errors.size)
    return backend.later(float, loss), errors


LOSSES = {
    "cross-entropy": Loss(_cross_entropy, op_counts.CROSS_ENTROPY.forward),
    "mse": Loss(_squared_error, op_counts.SQUARED_ERROR.forward),
}
