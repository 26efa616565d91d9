"""The scenario's `data` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cosim.config.quantities import Count, Number
from cosim.config.settings import ONE_OR_MORE, Settings, either

MAX_CLASSES = 100_000

Column = Annotated[Count | str, either("a column's name, or its number counted from 1")]


class Moments(Settings):
    """Features become (x - mean) / std. Each is one number, or one for each channel."""

    mean: Annotated[tuple[Number, ...], ONE_OR_MORE] = (0.0,)
    """The value that is subtracted from each feature."""
    std: Annotated[tuple[Annotated[Number, Field(gt=0)], ...], ONE_OR_MORE] = (1.0,)
    """The value that each feature is then divided by."""


class DataChoice(Settings):
    """The `data` section."""

    name: Literal["mnist", "fashion-mnist", "mnist-small", "cifar10", "random"] | None = None
    """A data set that cosim knows by name."""
    path: str | None = None
    """Your own data, in place of `name`: an .npz archive, IDX files, a CSV file or a workbook."""
    train_limit: Count | None = None
    """The number of training samples to keep, from the start. All by default."""
    test_limit: Count | None = None
    """The number of test samples to keep, from the start. All by default."""
    validation: Annotated[int, Field(ge=0)] = 0
    """The number of samples that are held out from the end of the training set."""
    test_on: Literal["test", "validation"] | None = None
    """The samples that are tested. `validation` keeps the test set unseen while you choose."""
    normalise: Annotated[
        Literal["none", "range", "standard"] | Moments | None,
        either("none, range, standard, or {mean: 0.13, std: 0.31} with std above 0"),
    ] = None
    """How features are scaled. `range` and `standard` are fitted to the training samples."""
    shape: Annotated[tuple[Count, ...], Field(min_length=1, max_length=8)] | None = None
    """The shape that each sample is given, as in [28, 28]."""
    crop: tuple[Count, Count] | None = None
    """The [height, width] that is kept from the middle of each image."""
    resize: tuple[Count, Count] | None = None
    """The [height, width] that each image is shrunk to, after any crop."""
    channels: Literal["first", "last"] | None = None
    """The channel axis of a sample that has three axes."""
    classes: Annotated[
        Annotated[int, Field(ge=2, le=MAX_CLASSES)]
        | Annotated[tuple[str, ...], Field(min_length=2)]
        | None,
        either("a number of classes, or a list of two or more labels"),
    ] = None
    """The labels in the order of the outputs, or a number N for the labels 0 to N - 1."""
    label: Annotated[
        Count | str | Annotated[tuple[Column, ...], Field(min_length=1)] | None,
        either("a column's name, its number counted from 1, or a list of those"),
    ] = None
    """A table's column of labels, by name or by number from 1. A list gives several targets."""
    ignore: Annotated[tuple[Column, ...], ONE_OR_MORE] | None = None
    """The columns of a table to leave out."""
    sheet: str | None = None
    """The sheet of a workbook to read. The longest by default."""
    test_path: str | None = None
    """A second table, which holds the test set."""
    test_share: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """The share of each class that is held out if there is no `test_path`. 20% by default."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.name is None) == (self.path is None):
            raise ValueError("needs either 'name' or 'path'. Give exactly one.")
        if self.test_path is not None and self.test_share is not None:
            raise ValueError("has both 'test_path' and 'test_share'. Give only one.")
        if self.test_on == "validation" and not self.validation:
            raise ValueError("has 'test_on: validation', but holds none out. Set 'validation'.")
        return self


TABLE_KEYS = ("label", "ignore", "sheet", "test_path", "test_share")
FILE_KEYS = ("shape", "channels", "classes", *TABLE_KEYS)
"""The settings that describe a user's own file."""
