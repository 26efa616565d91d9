"""Finds how much of the error in a network's outputs comes from each layer and cause.

The model runs in floats, with the error of one cause added to the sums of one layer.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from cosim.chip.chip import SimulatedChip
from cosim.diagnosis.causes import ReadSplit
from cosim.hardware.job import Counters, JobType
from cosim.kernel.time import Phase
from cosim.network.geometry import Geometry
from cosim.physics.types import Array, Floats
from cosim.results.diagnosis import Cause

_NEGLIGIBLE = 1e-4
"""A cause is not followed if it has less than this share of its layer's squared error."""
_FLOAT_ERROR = 1e-10
"""Nor if its squared error is less than this share of the sums' own squares."""


class Read(NamedTuple):
    """One product of a model that runs in floats. Its arrays are on the back end."""

    inputs: Array
    stored: Array
    """The inputs as the chip's buffer would have rounded them."""
    geometry: Geometry
    weights: Floats | None
    """What the cells should hold, or None if they have learned their weights."""
    transposed: bool = False


class FloatModel(Protocol):
    def reads(self, layer: int) -> list[Read]:
        """Return the products of one of the chip's layers, in order."""

    def outputs(self, layer: int, errors: Callable[[], Array]) -> Floats:
        """Return the model's outputs. Each product of `layer` has the next of `errors` added.

        They are (samples, sums) on the host, in the cells' weights. A layer of -1 adds none.
        """


def squared_errors(
    chip: SimulatedChip, model: FloatModel, layer: int, by_cause: bool = True
) -> dict[Cause, float]:
    """Return the outputs' sum of squared errors, for each cause in one layer alone.

    Unless it goes `by_cause`, all of them are taken together, under the first one's name.
    """
    errors: dict[Cause, list[Array]] = defaultdict(list)
    size = 0.0
    for repeat, read in enumerate(model.reads(layer)):
        split = _split(chip, layer, read, repeat)
        own: dict[Cause, Array] = defaultdict(float)
        exact = split.product(read.inputs)
        buffered = split.product(read.stored) - exact
        found = split.errors() if by_cause else [(Cause("buffer"), split.whole())]
        for cause, error in ((Cause("buffer"), buffered), *found):
            own[cause] = own[cause] + error
        for cause, error in own.items():
            errors[cause].append(error)
        size += _squares(exact)
    sizes = {cause: sum(map(_squares, own)) for cause, own in errors.items()}
    least = max(_NEGLIGIBLE * sum(sizes.values()), _FLOAT_ERROR * size)
    floats = model.outputs(-1, float)
    return {
        cause: _squares(model.outputs(layer, _in_turn(errors[cause]).__next__) - floats)
        for cause in errors
        if sizes[cause] > least
    }


def _split(chip: SimulatedChip, layer: int, read: Read, repeat: int) -> ReadSplit:
    session = chip.new_session([], Counters(), is_rested=True, stream="diagnosis")
    kind = JobType.BACKWARD if read.transposed else JobType.FORWARD
    job = session.job(kind, Phase.FORWARD, layer, (read.stored,))
    job = replace(job, geometry=read.geometry, repeat=repeat, gain=chip.drift.gain(layer))
    return ReadSplit(chip, job, read.weights)


def _in_turn(errors: list[Array]) -> Iterator[Array]:
    """A model that decides its own path may make more products than it did without errors."""
    return (errors[number] if number < len(errors) else None for number in count())


def _squares(values: Array) -> float:
    return float(np.square(values, dtype=np.float64).sum())
