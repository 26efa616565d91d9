"""How near a network's (samples, outputs) values come to their labels."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[Any]


def hits(outputs: Values, classes: Values) -> int:
    return int(np.count_nonzero(outputs.argmax(axis=1) == classes))


def accuracy(outputs: Values, classes: Values) -> float:
    return hits(outputs, classes) / len(classes)


def targets(labels: Values, outputs: int) -> NDArray[np.float64]:
    """Return (samples, outputs) targets. A class stands for 1 at its output, and 0 elsewhere."""
    wanted = labels[:, None] == np.arange(outputs) if labels.ndim == 1 else labels
    return np.asarray(wanted, np.float64)


def rmse(outputs: Values, labels: Values) -> float:
    return math.sqrt(np.square(outputs - targets(labels, outputs.shape[1])).mean())


def r2(outputs: Values, labels: Values) -> float | None:
    """Return the mean over the targets that vary. None if none does."""
    wanted = targets(labels, outputs.shape[1])
    if not (varies := np.ptp(wanted, axis=0) > 0).any():
        return None
    errors = np.square(outputs - wanted).mean(axis=0)
    return float(1 - (errors[varies] / wanted.var(axis=0)[varies]).mean())


def telling(outputs: NDArray[Any], loss: str) -> NDArray[np.float64]:
    """Return what matters of (samples, n) outputs. No softmax sees an offset that all share."""
    values = outputs.astype(np.float64)
    return values if loss == "mse" else values - values.mean(axis=1, keepdims=True)
