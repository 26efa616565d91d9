"""The controller's orders, which every signal that follows from them refers to."""

from dataclasses import dataclass, field
from enum import StrEnum

from cosim.hardware.layout import Layout
from cosim.kernel.time import Phase
from cosim.network.geometry import Geometry
from cosim.network.verbs import Epilogue
from cosim.physics.backend import Array, Backend


class Way(StrEnum):
    """A path through the netlist. Every signal is on one, which decides where it fans out to."""

    FORWARD = "forward"
    BACKWARD = "backward"
    VERIFY = "verify"
    """Reads of one row at a time."""
    WRITE = "write"
    UPDATE = "update"
    CONTROL = "control"


class Task(StrEnum):
    FORWARD = "forward"
    BACKWARD = "backward"
    UPDATE = "update"
    REINIT = "reinit"
    PROGRAM = "program"


@dataclass(slots=True)
class Tally:
    """Counts that blocks keep beside the ledger. The lists are indexed by `Phase`."""

    potentiation: list[int] = field(default_factory=lambda: [0] * len(Phase))
    depression: list[int] = field(default_factory=lambda: [0] * len(Phase))
    pulse_j: float = 0.0
    adc_samples: int = 0
    adc_clipped: int = 0
    adc_zeroed: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            [a + b for a, b in zip(self.potentiation, other.potentiation, strict=True)],
            [a + b for a, b in zip(self.depression, other.depression, strict=True)],
            self.pulse_j + other.pulse_j,
            self.adc_samples + other.adc_samples,
            self.adc_clipped + other.adc_clipped,
            self.adc_zeroed + other.adc_zeroed,
        )


@dataclass(frozen=True, slots=True)
class Lesson:
    """What one training step learns with."""

    step: int
    rate: float
    digital_rate: float

    def scaled(self, factor: float) -> "Lesson":
        return Lesson(self.step, self.rate * factor, self.digital_rate * factor)


@dataclass(slots=True, eq=False)
class Job:
    """One task on one layer, for one batch."""

    task: Task
    phase: Phase
    layer: int
    time_ps: int
    """When the job was issued, on the training clock. Physics that depends on time uses it."""
    tally: Tally
    geometry: Geometry
    tiling: Layout
    backend: Backend
    samples: int = 0
    operands: tuple[Array, ...] = ()
    """What the buffer holds for it: a read's vectors, or an update's inputs and errors.

    For programming, the weights to reach.
    """
    then: Epilogue | None = None
    """What the digital unit does with a read's sums."""
    lesson: Lesson | None = None
    """None in inference, which must change no state."""
    calibrating: bool = False
    """A read whose only use is to set the ADC's range."""
    gain: float | None = None
    """What the accumulator multiplies a read's sums by, to make up for drift."""
    repeat: int = 0
    """How many like reads of this layer the step has made before, or the evaluation."""
    draws: int = 0
    """How many random generators blocks have taken for it."""
    transposed: bool = field(init=False)

    def __post_init__(self) -> None:
        self.transposed = self.task is Task.BACKWARD

    @property
    def label(self) -> str:
        """Tells the random draws of a step's reads apart."""
        return (
            f"{self.task.value} {self.repeat}" if self.repeat and self.lesson else self.task.value
        )
