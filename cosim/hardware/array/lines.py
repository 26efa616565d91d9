"""An array's sensed lines: their full scale, their noise, and how long a read keeps them."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, NamedTuple, Self, cast

from pydantic import Field

from cosim.circuits import noise
from cosim.config.quantities import in_units
from cosim.hardware.context import Context
from cosim.hardware.interface import ArrayParams, Schedule, Sensing
from cosim.hardware.job import Datapath
from cosim.hardware.layout import RowGroups
from cosim.hardware.signals import LineVoltages
from cosim.hardware.signals.base import PRODUCTS
from cosim.integers import ceil_div
from cosim.physics.backend import Backend
from cosim.physics.effects.noise import Normals
from cosim.physics.random import Key, stream_key

ROOM_K = 300.0
NOTABLE_NOISE = 0.05
"""The share of full scale from which noise is worth a warning."""
_ONE_READ = Schedule()
_MOST_TIMINGS = 4096

NoiseAmperes = Annotated[float, Field(ge=0, le=1), in_units("A", "10 nA")]


def read_s(array: ArrayParams, longest_s: float = 0.0) -> float:
    """Return the time of one read with its settling, if the widest input lasts `longest_s`."""
    return max(array.read_s, longest_s) + array.settling_s


@cache
def _one_row(cols: int) -> RowGroups:
    return RowGroups.of((1, cols))


def turns(array: ArrayParams, columns_per_adc: int, lines: int, transposed: bool) -> int:
    """Return how many of `lines` one ADC converts. Rows are spread over the columns' ADCs."""
    if transposed:
        return min(lines, ceil_div(array.rows, ceil_div(array.cols, columns_per_adc)))
    return min(lines, columns_per_adc)


def scan_turns(
    array: ArrayParams, columns_per_adc: int, groups: RowGroups, transposed: bool
) -> int:
    """Return how many conversions one ADC makes in a pass, over all of a tile's groups of rows."""
    return sum(
        [
            times * turns(array, columns_per_adc, rows if transposed else cols, transposed)
            for times, rows, cols in groups.sizes
        ]
    )


class ReadTiming(NamedTuple):
    """How long one vector keeps a tile and the blocks on either side of it. They all ask this.

    Each group of rows takes all of the vector's passes before the next group is selected.
    """

    sensing: Sensing
    schedule: Schedule
    """The reads, samples and conversions of all groups of rows together."""
    vectors: int
    """How many of the signal's vectors reach this tile."""
    groups: int
    """How many groups of rows are read in turn."""
    inputs: float
    """How many lines are driven, in the mean read."""
    outputs: float
    """How many lines are sensed, in the mean read."""
    read_s: float
    """The time of one read, with its settling."""
    front_s: float
    """The time of the front end's samples and resets, and of the reads of any further turns."""
    scan_s: float
    """The time for the ADCs to convert all sensed lines."""
    after_s: float
    """The time from the last read until the tile is free. Without a hold, it takes in the scan."""
    driven_s: float
    """The time for which the cells conduct."""
    turns: float = 1
    """How many times each read is made: once for each turn, if the front ends are multiplexed."""

    @classmethod
    def of(cls, context: Context, signal: Any, tile: int) -> Self:
        """Return the timing of the voltages or currents of a product, or of row reads."""
        job = signal.job
        if hasattr(signal, "drive"):
            datapath, schedule = PRODUCTS[job.transposed], signal.drive.schedule
            sizes = signal.drive.longest_s, signal.vectors, job.tiling.row_groups[tile]
        else:
            datapath, schedule = Datapath.VERIFY, _ONE_READ
            sizes = 0.0, signal.selection.rows_by_tile[tile], _one_row(job.tiling.used_cols[tile])
        # An entry holds its schedule, so that no other can come to have the same id.
        if (found := context.timings.get(key := (datapath, id(schedule), sizes))) is None:
            if len(context.timings) >= _MOST_TIMINGS:
                context.timings.clear()
            timing = cls.of_groups(context, datapath, schedule, *sizes)
            found = context.timings[key] = timing, schedule
        return cast(Self, found[0])

    @classmethod
    def on(
        cls,
        context: Context,
        datapath: Datapath,
        schedule: Schedule,
        longest_s: float,
        sizes: tuple[int, int, int],
    ) -> Self:
        """Return the timing on a datapath. `sizes` are the vectors, the inputs and the outputs."""
        vectors, *shape = sizes
        rows, cols = shape[::-1] if datapath is Datapath.BACKWARD else shape
        groups = RowGroups.cutting(rows, cols, context.interface.array.rows_at_once or rows)
        return cls.of_groups(context, datapath, schedule, longest_s, vectors, groups)

    @classmethod
    def of_groups(
        cls,
        context: Context,
        datapath: Datapath,
        schedule: Schedule,
        longest_s: float,
        vectors: int,
        groups: RowGroups,
    ) -> Self:
        """Return the timing on a datapath, for a tile that is read in some groups of rows."""
        array, sensing = context.interface.array, context.interface.sensing[datapath]
        front_end, adc, transposed = sensing.front_end, sensing.adc, datapath is Datapath.BACKWARD
        each_s, times_s = read_s(array, longest_s), adc.conversion_time_s
        scanned = scan_turns(array, adc.columns_per_adc, groups, transposed)
        scan_s = scanned * sum([times_s[min(bits, len(times_s) - 1)] for bits in schedule.dropped])
        turns = scanned / groups.reads if front_end.is_multiplexed else 1
        if (count := groups.reads) > 1:
            reads, cycles = schedule.reads * count, schedule.cycles * count
            schedule = replace(
                schedule, reads=reads, cycles=cycles, dropped=schedule.dropped * count
            )
        sizes = vectors, count, groups.driven(transposed) / count, groups.sensed(transposed) / count
        conversions, reads_s = len(schedule.dropped), schedule.reads * each_s
        after_s = front_s = (
            schedule.cycles * front_end.cycle_time_s + conversions * front_end.reset_time_s
        )
        if sensing.hold.sample_time_s is not None:
            after_s += conversions * sensing.hold.sample_time_s
        elif context.technology or front_end.circuit:
            after_s += scan_s / turns
        if front_end.circuit == "voltage":  # The word lines close once the columns have settled.
            driven_s = schedule.reads * (array.settling_s or each_s)
        elif front_end.circuit == "precharge":  # They open once the columns have been charged.
            driven_s = schedule.reads * (each_s - array.settling_s)
        else:
            driven_s = reads_s + (0.0 if sensing.keeps_charge else after_s)
        if turns > 1:
            # So far, these are the times of one turn. A hold lets the next begin during its scan.
            turn_s, turn_scan_s = reads_s + after_s, scan_s / turns
            if sensing.is_held:
                turn_s = max(turn_s, after_s - front_s + turn_scan_s)
            after_s += (turns - 1) * turn_s
            front_s += (turns - 1) * (turn_s - turn_scan_s)
            driven_s *= 1 if sensing.feeds_cells else turns  # Else all columns conduct in each.
        return cls(sensing, schedule, *sizes, each_s, front_s, scan_s, after_s, driven_s, turns)

    @property
    def drives(self) -> float:
        """How many times each input is applied. A steady one stays up for all of the turns."""
        return self.turns if self.sensing.keeps_charge else 1

    @property
    def busy_s(self) -> float:
        """The time until the tile can start on the next vector."""
        return self.schedule.reads * self.read_s + self.after_s

    @property
    def duty(self) -> float:
        """The time for which the cells conduct, over the time of the reads."""
        return self.driven_s / (self.schedule.reads * self.read_s)


@dataclass(frozen=True)
class LineSignal:
    """The full scale and the noise of a sensed line, in amperes, for cells at mid-range."""

    context: Context
    datapath: Datapath

    @classmethod
    def first_of(cls, context: Context) -> Self:
        """Return the line that sizes a block which may lie on several datapaths."""
        own = (datapath for datapath in PRODUCTS if datapath in context.datapaths)
        return cls(context, next(own, Datapath.VERIFY))

    @property
    def sensing(self) -> Sensing:
        return self.context.interface.sensing[self.datapath]

    @property
    def _is_row_read(self) -> bool:
        return self.datapath is Datapath.VERIFY

    @property
    def cells(self) -> int:
        """How many weights add into the line."""
        array = self.context.interface.array
        cells = {Datapath.FORWARD: array.rows_at_once, Datapath.BACKWARD: array.cols}
        return cells.get(self.datapath, 1)

    @property
    def length(self) -> int:
        """How many cells lie on the line, and add to its capacitance whether or not they are on."""
        array = self.context.interface.array
        return array.cols if self.datapath is Datapath.BACKWARD else array.rows

    @property
    def _idle_cells(self) -> int:
        """How many cells conduct in a product without being read, since they have no transistor."""
        is_passive = self.context.interface.array.access_drop is None
        return self.length - self.cells if is_passive and not self._is_row_read else 0

    @property
    def voltage_v(self) -> float:
        if self._is_row_read:
            return self.context.device.read_voltage_v
        return self.context.interface.drive.voltage_v

    @property
    def cell_siemens(self) -> float:
        """The conductance of a weight's cell, together with its partner or its reference."""
        both_s = sum(self.context.device.conductance_range_s)
        return both_s if self.context.interface.analog_offset else both_s / 2

    @property
    def siemens(self) -> float:
        return (self.cells + self._idle_cells) * self.cell_siemens

    @property
    def unit_a(self) -> float:
        """The current of a weight of 1 at full drive."""
        context = self.context
        return self.voltage_v / context.device.weight_per_siemens * context.interface.array.planes

    @property
    def full_scale_a(self) -> float:
        """A calibrated range is assumed to be that of a sum of full weights of random sign."""
        context, given = self.context, self.sensing.adc.range_a
        if not isinstance(given, str):
            return given
        weights = self.cells if given == "full" else math.sqrt(self.cells)
        if not context.interface.analog_offset:
            weights += self.cells * context.device.weight_offset
        return weights * self.unit_a

    @property
    def step_a(self) -> float:
        """One step of the ADC. It is no finer than the spacing of the sums that can occur."""
        sides = 2 if self.context.interface.analog_offset else 1
        return max(sides * self.full_scale_a / 2.0**self.sensing.resolution, self.least_sum_a)

    @property
    def least_sum_a(self) -> float:
        """What sums are multiples of, if word lines switch cells with few levels. Otherwise 0."""
        context, sensing = self.context, self.sensing
        slicing = context.tilings[context.served[0]].slicing
        is_snapped = context.interface.analog_offset and isinstance(sensing.adc.range_a, str)
        if not (is_snapped and sensing.feeds_cells) or sensing.sums_reads or self._is_row_read:
            return 0.0
        return slicing.least_sum * self.unit_a

    @property
    def pulse_s(self) -> float:
        """The time of a read once its lines have settled."""
        array, drive = self.context.interface.array, self.context.interface.drive
        return array.read_s if self._is_row_read else max(array.read_s, drive.longest_s)

    @property
    def mean_s(self) -> float:
        """The time that noise is averaged over. A TIA's is two of its time constants."""
        if self.sensing.circuit not in ("tia", "clamp") or self.sensing.integrates:
            return self.pulse_s
        return 2 * self.pulse_s / ((self.sensing.resolution + 1) * math.log(2))

    @property
    def cell_variances_a2(self) -> tuple[float, float]:
        """A cell's thermal noise, and its shot noise at full drive. A floating line has kT / C."""
        if self.sensing.circuit == "voltage":
            return 0.0, 0.0
        technology, siemens = self.context.technology, self.cell_siemens
        kelvin = ROOM_K if technology is None else technology.temperature_k
        thermal_a2 = noise.thermal_a2(siemens, self.mean_s, kelvin)
        return thermal_a2, noise.shot_a2(siemens * self.voltage_v, self.mean_s)

    @property
    def circuit_variance_a2(self) -> float:
        """The noise of the circuits and of idle cells. A row read has a higher gain.

        Each driver's noise is taken to pass a weight of 1, and anew for each line that it crosses.
        """
        variance_a2 = self.sensing.front_end.noise_a**2 + self.sensing.hold.noise_a**2
        if not self._is_row_read:
            noise_v = self.context.interface.drive.noise_v
            variance_a2 += self.cells * (noise_v / self.voltage_v * self.unit_a) ** 2
        if self._idle_cells and self.context.technology:
            variance_a2 += self._idle_cells * self.cell_variances_a2[0]
        return variance_a2 / (self.context.interface.array.rows_at_once if self._is_row_read else 1)

    @property
    def noise_a(self) -> float:
        """The line's whole noise, with the inputs at half of full scale."""
        thermal_a2, shot_a2 = self.cell_variances_a2
        return math.sqrt(self.cells * (thermal_a2 + shot_a2 / 2) + self.circuit_variance_a2)

    @property
    def variances(self) -> tuple[float, float, float]:
        """The thermal, shot and circuit noise that is simulated, in weights squared.

        The first two are those of each cell, and are modelled only with a technology.
        """
        thermal_a2, shot_a2 = self.cell_variances_a2 if self.context.technology else (0.0, 0.0)
        unit_a2 = self.unit_a**2
        return thermal_a2 / unit_a2, shot_a2 / unit_a2, self.circuit_variance_a2 / unit_a2


@dataclass(frozen=True, slots=True)
class LineNoise:
    """The noise of an array's reads, which is drawn anew for every vector and pass."""

    normals: Normals
    seed: int
    fluctuates: bool
    """Whether the cells have a `read_noise`."""
    of_products: tuple[tuple[float, float, float], ...]
    """The `LineSignal.variances` of a forward read, and of a transposed one."""
    of_row_read: float
    """The standard deviation of a row read, in weights."""

    @classmethod
    def of(cls, context: Context, backend: Backend, fluctuates: bool) -> Self | None:
        """Return None if reads are free of noise."""
        *products, row = (
            LineSignal(context, datapath).variances for datapath in (*PRODUCTS, Datapath.VERIFY)
        )
        if not (fluctuates or any(map(any, (*products, row)))):
            return None
        return cls(Normals(backend), context.seed, fluctuates, tuple(products), math.sqrt(sum(row)))

    def key(self, signal: LineVoltages) -> Key:
        job = signal.job
        purpose = f"read noise/{job.label}/{job.calibrating}"
        return stream_key(self.seed, purpose, job.layer, job.step)

    def of_pass(self, signal: LineVoltages) -> tuple[float, float, float]:
        """Return one pass's variances: of the circuits, of each cell, and of each at full drive.

        Both signs of one read are two passes, which share the noise that does not follow the drive.
        """
        thermal, shot, circuits = self.of_products[signal.job.transposed]
        share = signal.drive.schedule.reads / signal.drive.passes
        return circuits * share, thermal * min(share, 1), shot
