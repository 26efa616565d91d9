"""Turns a scenario's `data` section into a checked data set."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.config.document import Document
from cosim.config.scenario import DataChoice
from cosim.data import named
from cosim.data.dataset import Dataset, Samples
from cosim.data.npz import read_npz
from cosim.errors import InputError

EMBEDDED = Path(__file__).with_name("mnist-small.npz")


def located(choice: DataChoice, document: Document) -> DataChoice:
    """`choice` with an absolute path. `document` is the `data` section."""
    if choice.path is None:
        return choice
    path = (document.place("path").folder / Path(choice.path).expanduser()).absolute()
    if not path.exists():
        raise InputError(document.problem(("path",), f"there is no {path}. Check the path."))
    return choice.model_copy(update={"path": str(path)})


def load_data(choice: DataChoice, document: Document) -> Dataset:
    if choice.name in named.PUBLISHED:
        origin, arrays = str(choice.name), named.load_published(named.PUBLISHED[choice.name])
    else:
        path = EMBEDDED if choice.path is None else Path(choice.path)
        origin, arrays = str(path), read_npz(path)
    train, test, classes = _checked(origin, *arrays)
    validation = None
    if choice.validation:
        if choice.validation >= len(train):
            message = f"leaves none of the {len(train):,} training samples. Lower it."
            raise InputError(document.problem(("validation",), message))
        train, validation = train[: -choice.validation], train[-choice.validation :]
    return Dataset(train[: choice.train_limit], test[: choice.test_limit], classes, validation)


def _checked(
    origin: str,
    x_train: NDArray[Any],
    y_train: NDArray[Any],
    x_test: NDArray[Any],
    y_test: NDArray[Any],
) -> tuple[Samples, Samples, int]:
    problems = [
        *_problems("train", x_train, y_train),
        *_problems("test", x_test, y_test),
    ]
    if not problems and x_train.shape[1:] != x_test.shape[1:]:
        problems.append(
            f"x_train has samples of shape {x_train.shape[1:]}, but x_test {x_test.shape[1:]}. "
            "Make them equal."
        )
    if problems:
        raise InputError(*(f"{origin}: {problem}" for problem in problems))
    names, labels = np.unique(np.concatenate([y_train, y_test]).ravel(), return_inverse=True)
    labels, split = labels.astype(np.int64), len(x_train)
    train = Samples(_shaped(x_train), labels[:split])
    return train, Samples(_shaped(x_test), labels[split:]), len(names)


def _problems(split: str, features: NDArray[Any], labels: NDArray[Any]) -> list[str]:
    if features.ndim < 1 or not features.size:
        return [f"x_{split} is empty. Give it at least one sample."]
    if features.dtype.kind not in "buif" or not np.isfinite(features).all():
        return [f"x_{split} holds values that are not finite numbers. Remove or fill them."]
    if labels.size != len(features):
        return [f"x_{split} has {len(features)} samples, but y_{split} {labels.size} labels."]
    return []


def _shaped(features: NDArray[Any]) -> NDArray[Any]:
    """Single features and grey images gain a last axis."""
    return features[..., None] if features.ndim in (1, 3) else features
