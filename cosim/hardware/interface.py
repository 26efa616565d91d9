"""The parameters that the blocks of a layer share, such as the drive voltage.

A block publishes records, and the others find each by its class. Any block may define a new class.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal, Self, TypeAlias, TypeVar

from cosim.aliases import with_released_names
from cosim.hardware.folding import MacShape
from cosim.hardware.job import Datapath
from cosim.physics.backend import Array
from cosim.physics.device import Waveform
from cosim.physics.slicing import Slicing

SenseCircuit: TypeAlias = Literal["tia", "integrator", "voltage", "clamp", "precharge", "conveyor"]

USUAL_BITS = 8
"""The resolution that circuits are sized for, where the ADC is ideal."""


@dataclass(frozen=True)
class Params:
    """A record that a block publishes. Blocks that publish the same one must agree on its values.

    Name a field after its setting, with or without a unit, so that a disagreement can be placed.
    """

    datapath: Datapath | None = field(default=None, kw_only=True)
    """The datapath that the record describes, if each has a record of its own."""
    is_on_request: ClassVar[bool] = False
    """Whether only blocks that `request` it are told, so that it splits no other block by layer."""


P = TypeVar("P", bound=Params)


@dataclass(frozen=True, kw_only=True)
class ArrayParams(Params):
    """The tiles that hold a layer's weights. The defaults describe a layer that has none."""

    rows: int = 0
    cols: int = 0
    rows_at_once: int = 0
    """How many rows one read drives."""
    cells_per_write: int = 0
    """How many cells of a line one pulse slot may write."""
    planes: int = 1
    """How many cells hold a weight, or one slice of it."""
    slicing: Slicing = field(default_factory=Slicing)
    read_s: float = 0.0
    settling_s: float = 0.0
    """The time that comes before `read_s` in each read."""
    is_resistive: bool = False
    """Whether wires, switches or transistors drop any voltage."""
    effects: tuple[str, ...] = ()
    """The names of the settings that make the array less than ideal."""
    leakage_per_cell_w: float = 0.0
    access_drop: float | None = None
    driver_drop: float = 0.05
    overdrive: float = 1.0
    cell_area_m2: float | None = None
    wire_thickness_m: float | None = None
    """The last five size the layout, as in `ArrayCircuit`."""

    @property
    def most_lines(self) -> int:
        """The size of a bank that serves the rows in one direction and the columns in the other."""
        return max(self.rows, self.cols)


@dataclass(frozen=True)
class DriveParams(Params):
    """The drivers of a product's inputs."""

    voltage_v: float
    """The full scale of the drive."""
    supply_v: float = 0.0
    """The drivers' supply, or 0 if they lose nothing."""
    longest_s: float = 0.0
    """The widest pulse of a pulse-width drive."""
    output_ohms: float = 0.0
    """What a driver's amplifier puts in series with one line of one plane."""
    noise_v: float = 0.0
    """The standard deviation of a driven line's voltage, over a read."""
    is_switched: bool = False
    """Whether every line is either off or at full scale, with one sign in a read."""
    sums_bits: bool = False
    """Whether the reads of several input bits are added before they are converted."""


@dataclass(frozen=True)
class OffsetParams(Params):
    """Whether the cells' offset current is taken off before conversion, or after it."""

    offset_subtraction: Literal["analog", "digital"] = "analog"


@dataclass(frozen=True)
class WriteParams(Params):
    """The programming pulses, and the figures of the driver of one line."""

    waveform: Waveform
    efficiency: float = 1.0
    setup_time_s: float = 0.0
    setup_energy_j: float = 0.0
    line_energy_j: float = 0.0
    area_m2: float = 0.0
    leakage_w: float = 0.0


@dataclass(frozen=True)
class TrainParams(Params):
    """Pulse trains update the layer. They write its weights, unless there is a `SecondArray`."""

    rows_per_slot: int | None = None
    is_chopped: bool = False
    is_automatic: bool = False
    """Whether their gain follows the size of the operands."""


@dataclass(frozen=True)
class SecondArray(Params):
    """The pulse trains write an array beside the weights."""


@dataclass(frozen=True)
class AdcParams(Params):
    bits: int | None = None
    """The resolution, or None for an ideal converter."""
    range_a: float | Literal["calibrated", "full"] = "calibrated"
    columns_per_adc: int = 1
    conversion_time_s: tuple[float, ...] = (0.0,)
    """The time of one conversion, by how many bits it drops."""
    counts: bool = field(default=False, kw_only=True)
    """Whether it counts an oscillator's cycles while the array is read."""
    cell_range: float = field(default=2.0, kw_only=True)
    """The range, in weights, when single cells are read."""
    rereads: int = field(default=0, kw_only=True)
    """How often a sample that clips is read again."""


@dataclass(frozen=True)
class FrontEndParams(Params):
    circuit: SenseCircuit | None = None
    """What senses a line, or None if there is no front end."""
    cycle_time_s: float = 0.0
    reset_time_s: float = 0.0
    noise_a: float = 0.0
    input_ohms: float = 0.0
    """What its amplifier puts in series with one line of one plane."""
    full_scale_a: float = 0.0
    """The current at which it clips, or 0 if it never does."""
    is_multiplexed: bool = False
    """Whether there is one for each ADC, behind the multiplexer, and not one for each line."""


@dataclass(frozen=True)
class HoldParams(Params):
    sample_time_s: float | None = None
    """The time to take a sample, or None if there is no hold."""
    noise_a: float = 0.0


@dataclass(frozen=True)
class MacParams(Params):
    """The size of a MAC array, as in `MacShape`."""

    rows: int = 1
    cols: int = 1
    depth: int = 1


@dataclass(frozen=True)
class InputWidth(Params):
    word_bits: int = 8


@dataclass(frozen=True)
class WeightWidth(Params):
    word_bits: int = 8


@dataclass(frozen=True)
class SumWidth(Params):
    word_bits: int = 32


@dataclass(frozen=True, slots=True)
class Schedule:
    """How one vector is read. A pass is one bit slice of one sign."""

    reads: int = 1
    cycles: int = 1
    """How many times a front end takes a sample."""
    dropped: tuple[int, ...] = (0,)
    """How many of the ADC's bits each conversion does without."""
    mixing: Array = None
    """The (conversions, passes) weights, if passes are summed before they are converted."""
    weights: Array = None
    """What each of those conversions is worth."""
    is_bipolar: bool = False
    """Whether lines of both signs are driven in one read."""


@dataclass(frozen=True)
class Sensing:
    """The blocks on one datapath from an array's lines to their codes."""

    front_end: FrontEndParams
    hold: HoldParams
    adc: AdcParams

    @property
    def resolution(self) -> int:
        return self.adc.bits or USUAL_BITS

    @property
    def circuit(self) -> SenseCircuit | None:
        return self.front_end.circuit

    @property
    def is_held(self) -> bool:
        return self.hold.sample_time_s is not None

    @property
    def keeps_charge(self) -> bool:
        """Whether a result is kept once the array is off."""
        return self.sums_reads or self.circuit == "precharge"

    @property
    def integrates(self) -> bool:
        """Whether the result is the charge of a read, so that a pulse's width can be an input."""
        return self.circuit in ("integrator", "conveyor") or self.adc.counts

    @property
    def sums_reads(self) -> bool:
        """Whether several reads can be added before they are converted."""
        return self.integrates or self.circuit == "voltage"

    @property
    def feeds_cells(self) -> bool:
        """Whether the sensed line gives the cells their voltage, and inputs are on word lines."""
        return self.circuit in ("clamp", "precharge", "conveyor")


@with_released_names
@dataclass(frozen=True)
class InterfaceParams:
    """The records that a layer's blocks have published. The properties find the built-in ones."""

    records: tuple[Params, ...]

    def find(self, record_type: type[P], datapath: Datapath | None = None) -> P | None:
        """Return the record of a class, for a datapath if it has one for each. None if absent."""
        for record in self.records:
            if isinstance(record, record_type) and record.datapath is datapath:
                return record
        return None

    def with_records(self, *records: Params) -> Self:
        """Return these parameters with some records added, or put in the place of their like."""
        by_key = {(type(record), record.datapath): record for record in (*self.records, *records)}
        return type(self)(tuple(sorted(by_key.values(), key=repr)))

    def told_to(self, requests: tuple[type[Params], ...]) -> Self:
        """Return what a block is told, given the classes of record that it requests."""
        if requests not in self._told:
            own = (
                one for one in self.records if not one.is_on_request or isinstance(one, requests)
            )
            self._told[requests] = type(self)(tuple(own))
        return self._told[requests]

    @cached_property
    def _told(self) -> dict[tuple[type[Params], ...], Self]:
        return {}

    @cached_property
    def array(self) -> ArrayParams:
        return self.find(ArrayParams) or ArrayParams()

    @cached_property
    def drive(self) -> DriveParams:
        """Without a DAC, the device's read voltage stands here."""
        return next(record for record in self.records if isinstance(record, DriveParams))

    @cached_property
    def write(self) -> WriteParams:
        """Without a pulse generator, the device's own pulses stand here."""
        return next(record for record in self.records if isinstance(record, WriteParams))

    @cached_property
    def train_rows(self) -> int:
        """How many rows one slot of pulse trains writes, or 1 if there are none."""
        trains, rows = self.find(TrainParams), self.array.rows
        return 1 if trains is None else min(trains.rows_per_slot or rows, rows)

    @cached_property
    def rows_per_write(self) -> int:
        """How many rows of the tiles themselves are written at once."""
        return 1 if self.find(SecondArray) else self.train_rows

    @cached_property
    def analog_offset(self) -> bool:
        return (self.find(OffsetParams) or OffsetParams()).offset_subtraction == "analog"

    @cached_property
    def sensing(self) -> dict[Datapath, Sensing]:
        return {
            datapath: Sensing(
                self.find(FrontEndParams, datapath) or FrontEndParams(),
                self.find(HoldParams, datapath) or HoldParams(),
                self.find(AdcParams, datapath) or AdcParams(),
            )
            for datapath in Datapath
        }

    @cached_property
    def has_mac(self) -> bool:
        return self.find(MacParams) is not None

    @cached_property
    def mac(self) -> MacShape:
        size = self.find(MacParams) or MacParams()
        inputs = self.find(InputWidth) or InputWidth()
        weights = self.find(WeightWidth) or WeightWidth()
        sums = self.find(SumWidth) or SumWidth()
        widths = inputs.word_bits, weights.word_bits, sums.word_bits
        return MacShape(size.rows, size.cols, size.depth, *widths)
