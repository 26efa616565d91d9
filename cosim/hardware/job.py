"""The jobs that the controller issues. Every signal refers to the job that it belongs to."""

from dataclasses import dataclass, field
from enum import StrEnum

from cosim.aliases import with_released_names
from cosim.hardware.layout import Layout
from cosim.kernel.time import Phase
from cosim.network.geometry import Geometry
from cosim.network.verbs import Epilogue
from cosim.physics.backend import Array, Backend, Conversion


class Datapath(StrEnum):
    """A path through the netlist. Every signal is on one, which decides where it fans out to."""

    FORWARD = "forward"
    BACKWARD = "backward"
    VERIFY = "verify"
    """Reads of one row at a time."""
    WRITE = "write"
    UPDATE = "update"
    CONTROL = "control"


class JobType(StrEnum):
    FORWARD = "forward"
    BACKWARD = "backward"
    UPDATE = "update"
    REINIT = "reinit"
    PROGRAM = "program"


class Flaw(StrEnum):
    """What a read can be made without, so that a diagnosis can measure it."""

    COST = "cost"
    """The read is not booked, so the cells' power need not be found."""
    SATURATION = "saturation"
    NOISE = "noise"
    CLIPPING = "clipping"
    """An ADC that rounds also clips, so this needs `ROUNDING` too."""
    ADC_NOISE = "adc noise"
    ROUNDING = "rounding"
    TRIM = "trim"


@dataclass(slots=True)
class Counters:
    """Counts that blocks keep beside the ledger. The lists are indexed by `Phase`."""

    potentiation: list[int] = field(default_factory=lambda: [0] * len(Phase))
    depression: list[int] = field(default_factory=lambda: [0] * len(Phase))
    pulse_j: float = 0.0
    adc_samples: int = 0
    adc_clipped: int = 0
    adc_zeroed: int = 0

    def add_conversion(self, found: Conversion) -> None:
        self.adc_clipped += found.clipped
        self.adc_zeroed += found.zeroed

    def __add__(self, other: "Counters") -> "Counters":
        return Counters(
            [a + b for a, b in zip(self.potentiation, other.potentiation, strict=True)],
            [a + b for a, b in zip(self.depression, other.depression, strict=True)],
            self.pulse_j + other.pulse_j,
            self.adc_samples + other.adc_samples,
            self.adc_clipped + other.adc_clipped,
            self.adc_zeroed + other.adc_zeroed,
        )


@dataclass(frozen=True, slots=True)
class StepParams:
    """What one training step learns with."""

    step: int
    rate: float
    digital_rate: float

    def scaled(self, factor: float) -> "StepParams":
        return StepParams(self.step, self.rate * factor, self.digital_rate * factor)


@with_released_names
@dataclass(slots=True, eq=False)
class Job:
    """One read, update or programming of one layer, for one batch."""

    type: JobType
    phase: Phase
    layer: int
    time_ps: int
    """When the job was issued, on the training clock. Physics that depends on time uses it."""
    counters: Counters
    geometry: Geometry
    tiling: Layout
    backend: Backend
    samples: int = 0
    operands: tuple[Array, ...] = ()
    """A read's vectors, an update's inputs and errors, or the weights to program."""
    then: Epilogue | None = None
    """What the digital unit does with a read's sums."""
    params: StepParams | None = None
    """The step and its learning rates, or None outside a training step."""
    calibrating: bool = False
    """Whether the read's only use is to set the ADC's range."""
    gain: float | None = None
    """What the accumulator multiplies a read's sums by, to make up for drift."""
    repeat: int = 0
    """How many like reads of this layer the step or the evaluation has made before."""
    stream: str = ""
    """The name of the pass, where several would otherwise have the same `step` and `repeat`."""
    scales_up: bool = True
    """Whether DACs may scale inputs up. The ADC's range in an older state assumes they do not."""
    draws: int = 0
    """How many random generators blocks have taken for it."""
    is_probe: bool = False
    """Whether the chip reads to measure itself. A fixed input range is then 1, with no trim."""
    sequence: int = 1
    """How many of its samples, which are then single vectors, make one sample of the model."""
    backoff: float = 1.0
    """A reread divides its inputs by this factor, and multiplies its sums by it again."""
    clipped: Array = None
    """If set, the ADCs mark here each sample that reached the end of their range."""
    muted: frozenset[Flaw] = frozenset()
    """What the built-in blocks leave out of this read."""
    transposed: bool = field(init=False)

    def __post_init__(self) -> None:
        self.transposed = self.type is JobType.BACKWARD

    @property
    def step(self) -> int:
        """The number of the training step, or -1 outside one."""
        return -1 if self.params is None else self.params.step

    @property
    def label(self) -> str:
        """A name that no other read of this layer has in this step. It keys the read's noise."""
        name = f"{self.type.value} {self.repeat}" if self.repeat else self.type.value
        return f"{name} in {self.stream}" if self.stream else name
