"""Turns a scenario's `data` section into a checked data set."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.config.cache import reused
from cosim.config.data import FILE_KEYS, TABLE_KEYS, DataChoice
from cosim.config.document import Document
from cosim.config.inputs import note_input
from cosim.data import cifar, features, idx, named
from cosim.data.dataset import Dataset, RawArray, RawSplit, Remarks, Samples
from cosim.data.labels import number_classes, targets
from cosim.data.npz import read_npz
from cosim.data.tabular import read_csv
from cosim.errors import InputError

EMBEDDED = Path(__file__).with_name("mnist-small.npz")

_OTHER_FORMATS = (".npy", ".gz", ".zip", ".parquet", ".h5", ".mat", ".pt", ".pkl")


def find_file(name: str, document: Document, key: str) -> Path:
    """Return the absolute path of the file or folder that `key` of `document` names."""
    try:
        path = (document.place(key).folder / Path(name).expanduser()).absolute()
        if path.is_file() or path.is_dir():
            note_input(path)
            return path
    except (OSError, RuntimeError):
        path = Path(name)
    raise InputError(document.problem((key,), f"there is no {path!s:.500}. Check the path."))


def located(choice: DataChoice, document: Document) -> DataChoice:
    """Return `choice` with absolute paths. `document` is the `data` section."""
    if choice.path is None:
        own = ("shape", "classes") if choice.name == "random" else ()
        keys = tuple(key for key in FILE_KEYS if key not in own)
        _refuse(keys, choice, document, "your own data, under data.path")
    names = {"path": choice.path, "test_path": choice.test_path}
    paths = {k: str(find_file(name, document, k)) for k, name in names.items() if name is not None}
    return choice.model_copy(update=paths)


def load_data(choice: DataChoice, document: Document, regression: bool = False) -> Dataset:
    """Load the data. Under `regression`, a user's numeric labels are targets if no class is set."""
    return reused((repr(choice), regression), lambda: _load(choice, document, regression))


def _load(choice: DataChoice, document: Document, regression: bool) -> Dataset:
    remarks = Remarks()
    notes = remarks.notes
    regression = regression and choice.path is not None and choice.classes is None
    try:
        splits = _read(choice, document, remarks, regression)
        data = _checked(*splits, choice, document, notes, regression)
        data = features.cropped_and_resized(data, choice, document)
        data = _normalised(_limited(data, choice, document, notes), choice, document, remarks)
    except MemoryError:
        raise InputError(
            f"{choice.path or choice.name}: does not fit in memory. "
            "Save fewer samples, as uint8 or float32 in an .npz archive, or allow more memory."
        ) from None
    return replace(data, notes=tuple(notes), warnings=tuple(remarks.warnings))


def _refuse(keys: tuple[str, ...], choice: DataChoice, document: Document, need: str) -> None:
    if given := [key for key in keys if choice.changed(key)]:
        message = f"applies only to {need}. Remove it."
        raise InputError(*(document.problem((key,), message) for key in given))


def _read(
    choice: DataChoice, document: Document, remarks: Remarks, regression: bool
) -> tuple[RawSplit, RawSplit]:
    if choice.name in named.PUBLISHED:
        return named.read(choice.name, remarks)
    if choice.name == "random":
        return _random(choice, document)
    path = EMBEDDED if choice.path is None else Path(choice.path)
    if not idx.find_files(path) and (batches := cifar.find_files(path)):
        _refuse(TABLE_KEYS, choice, document, "CSV files and workbooks")
        return cifar.read(batches)[:2]
    is_idx, suffix = path.is_dir() or idx.NAME.fullmatch(path.name), path.suffix.lower()
    if is_idx or suffix == ".npz":
        _refuse(TABLE_KEYS, choice, document, "CSV files and workbooks")
        return idx.read_set(path) if is_idx else read_npz(path)
    if suffix in _OTHER_FORMATS:
        raise InputError(
            f"{path}: {suffix} files are not read. Give a CSV file, an .xlsx workbook, an .npz "
            "archive with x_train, y_train, x_test and y_test, "
            f"IDX files named as {idx.FILES[0]} is, or an archive named as CIFAR-10's are."
        )
    return read_csv(path, choice, document, remarks, regression)


def _random(choice: DataChoice, document: Document) -> tuple[RawSplit, RawSplit]:
    """Make features from -1 to 1 and labels that say nothing of them, for finding costs."""
    shape, classes = choice.shape, choice.classes
    if shape is None or not isinstance(classes, int) or max(math.prod(shape) / 100, classes) > 1e4:
        message = "needs a shape of up to a million values, and up to 10,000 classes. Give both."
        raise InputError(document.problem(("name",), message))
    count = max(500, classes) if math.prod(shape) <= 10_000 else 32
    values = np.random.default_rng(0).uniform(-1, 1, (2, count, *shape)).astype(np.float32)
    labels = RawArray(np.arange(count) % classes, "random:")
    train, test = (RawSplit(RawArray(half, "random:"), labels) for half in values)
    return train, test


def _checked(
    train: RawSplit,
    test: RawSplit,
    choice: DataChoice,
    document: Document,
    notes: list[str],
    regression: bool,
) -> Dataset:
    if problems := [*filter(None, map(features.problem_with, (train, test)))]:
        raise InputError(*problems)
    x_train, x_test = train.features.values, test.features.values
    if x_train.shape[1:] != x_test.shape[1:]:
        raise InputError(
            f"{test.features.place} has samples of shape {x_test.shape[1:]}, but the training "
            f"samples have {x_train.shape[1:]}. Make them equal."
        )
    if (x_train.dtype == np.uint8) != (x_test.dtype == np.uint8):
        raise InputError(
            f"{test.features.place} holds {x_test.dtype} values, but the training samples "
            f"{x_train.dtype}, and only uint8 is divided by 255. Save both as one type."
        )
    y_train, y_test, names = _labels(train.labels, test.labels, choice, notes, regression)
    shape = features.stored_shape(x_train.shape[1:], choice, document)
    first = features.has_channels_first(shape, choice)
    if first and choice.channels is None and choice.name != named.CIFAR10:
        notes.append(
            f"Samples of shape {shape} are read as (channels, height, width). "
            "If they are not, set data.channels to last."
        )
    return Dataset(
        Samples(features.shaped(x_train, shape, first), y_train),
        Samples(features.shaped(x_test, shape, first), y_test),
        names,
        channels_first=first,
    )


def _labels(
    train: RawArray, test: RawArray, choice: DataChoice, notes: list[str], regression: bool
) -> tuple[NDArray[Any], NDArray[Any], tuple[str, ...]]:
    if regression and train.values.dtype.kind not in "SU":
        ours, theirs = targets(train, test)
        if ours.shape[1] == 1 and (ours == np.rint(ours)).all():
            notes.append(
                "The labels are whole numbers, and are taken as values to predict. "
                "If they stand for classes, set data.classes."
            )
        return ours, theirs, ()
    y_train, y_test, names = number_classes(train, test, choice.classes)
    if len(lone := np.flatnonzero(np.bincount(np.concatenate([y_train, y_test])) == 1)):
        listed = ", ".join(repr(names[index]) for index in lone)
        notes.append(f"These labels occur only once, so check their spelling: {listed:.200}.")
    return y_train, y_test, names


def _limited(data: Dataset, choice: DataChoice, document: Document, notes: list[str]) -> Dataset:
    """Split off the validation samples, and apply the limits on the number of samples."""
    train, validation = data.train, None
    if choice.validation:
        if choice.validation >= len(train):
            message = f"leaves none of the {len(train):,} training samples. Lower it."
            raise InputError(document.problem(("validation",), message))
        train, validation = train[: -choice.validation], train[-choice.validation :]
    test = data.test
    if validation is not None and choice.test_on == "validation":
        test, validation = validation, None
        notes.append("The validation samples stand in for the test set, which was not used.")
    train, test = train[: choice.train_limit], test[: choice.test_limit]
    if not data.regression and len(unseen := np.setdiff1d(test.labels, train.labels)):
        names = ", ".join(data.class_names[index] for index in unseen)
        notes.append(f"These classes are tested, but have no training sample: {names:.200}.")
    return replace(data, train=train, test=test, validation=validation)


def _normalised(data: Dataset, choice: DataChoice, document: Document, remarks: Remarks) -> Dataset:
    method = choice.normalise
    if method is None and features.is_unscaled(data.train):
        method = "range"
        remarks.notes.append(
            "The features are far from 1 in size, so each is scaled to the range 0 to 1. "
            "To keep them as they are, set data.normalise to none."
        )
    if method is None and (fault := features.scale_fault(data.train)):
        remarks.warnings.append(
            f"{fault}, so the network may learn poorly. Set data.normalise to standard, "
            "or to none to keep the features as they are."
        )
    if method is None or method == "none":
        return data
    moments = features.moments(data.train, method, document)
    train, test = replace(data.train, moments=moments), replace(data.test, moments=moments)
    validation = None if data.validation is None else replace(data.validation, moments=moments)
    return replace(data, train=train, test=test, validation=validation)
