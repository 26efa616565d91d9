"""What the loop over epochs needs of whatever it trains."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from cosim.data.dataset import Batch, Samples
from cosim.hardware.job import Lesson, Tally
from cosim.kernel.ledger import Ledger
from cosim.network.stage import Program
from cosim.physics.backend import Array
from cosim.physics.device import Floats

Logits = NDArray[np.float32]


@dataclass(frozen=True)
class Evaluation:
    logits: Logits
    ledger: Ledger
    """What the evaluation cost, booked apart from training."""


class Learner(Protocol):
    @property
    def ledger(self) -> Ledger:
        """The costs of training so far."""

    @property
    def events(self) -> int: ...

    @property
    def programs(self) -> list[Program]:
        """Each layer's digital operations."""

    def initialise(self, train: Samples, tally: Tally) -> None: ...

    def step(self, batch: Batch, lesson: Lesson, tally: Tally) -> tuple[float, Logits]:
        """Learn from one batch. Returns its loss and logits, from before the update."""

    def evaluate(self, samples: Samples) -> Evaluation:
        """Run samples forward, changing nothing that training depends on."""

    def state(self) -> dict[str, Array]:
        """The live arrays that hold all that has been learned, as in `Block.state`."""

    def resumed(self) -> None:
        """Called after the arrays of `state` have been overwritten."""

    def weights(self) -> list[Floats]:
        """Each layer's (rows, cols) weights."""
