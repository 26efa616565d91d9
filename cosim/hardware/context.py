"""All that a block is told of its design. It cannot reach any other block."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from cosim.aliases import with_released_names
from cosim.circuits.array import ArrayCircuit
from cosim.circuits.scaling import GATED_LEAKAGE, WAKE_UP_CYCLES
from cosim.circuits.technology import Technology
from cosim.config.training import Training
from cosim.hardware.interface import InterfaceParams
from cosim.hardware.job import Datapath, Job, JobType
from cosim.hardware.layout import Layout
from cosim.hardware.placement import UNMAPPED, ChipMap
from cosim.integers import ceil_div
from cosim.kernel.split import Circuit, Split
from cosim.network.graph import MatrixLayer
from cosim.network.shard import height_of
from cosim.physics.device import Device
from cosim.physics.effects.pair import Pair, Response


@dataclass(frozen=True)
class Footprint:
    """The size of one copy of a block.

    Args:
        area_m2: Its area, in square metres.
        leakage_w: The power that it draws while awake, in watts.
        area_split: The proportions in which its area falls on several circuits.
        leakage_split: The same for its leakage.
        raised_m2: The part of its area that lies in the metal, and leaves the silicon beneath free.
    """

    area_m2: float
    leakage_w: float
    area_split: Split | None = field(default=None, compare=False)
    leakage_split: Split | None = field(default=None, compare=False)
    raised_m2: float = 0.0

    @classmethod
    def of(cls, parts: Mapping[Circuit, "Footprint"]) -> Self:
        """Return the footprint of a block that holds several circuits.

        Args:
            parts: The footprint of each circuit, by its name.
        """
        areas_m2 = {name: part.area_m2 for name, part in parts.items()}
        leakages_w = {name: part.leakage_w for name, part in parts.items()}
        return cls(sum(areas_m2.values()), sum(leakages_w.values()), areas_m2, leakages_w)


@dataclass(frozen=True)
class PowerGate:
    leakage_share: float
    """The share of its leakage that is left while the block sleeps."""
    wake_ps: int


@with_released_names
@dataclass(frozen=True)
class Context:
    """Layers that differ in settings, device or interface are served by separate block objects."""

    layers: tuple[MatrixLayer, ...]
    """Every layer on the chip, whether or not this object serves it."""
    tilings: tuple[Layout, ...]
    """How each of those layers is cut into tiles."""
    served: tuple[int, ...]
    """The layers that this object serves."""
    routed: tuple[int, ...]
    """The layers that are routed through the instance, to this object or to another."""
    device: Device
    interface: InterfaceParams
    training: Training
    seed: int
    """The scenario's seed for the first instance of a kind, and another for each further one."""
    datapaths: frozenset[Datapath]
    """The datapaths that the instance lies on."""
    analog: frozenset[str]
    """The instance's ports that meet an analog port."""
    technology: Technology | None = None
    derived: frozenset[str] = frozenset()
    """The block's settings that came from the technology."""
    chip_map: ChipMap = UNMAPPED
    spans_m2: Mapping[int, float] = field(default_factory=dict)
    """The area that the wires of a copy span, for each layer, if the block `has_length`."""

    @property
    def reads_backward(self) -> bool:
        """Whether the chip ever trains, and so drives its columns and senses its rows."""
        return bool(self.training.epochs)

    def starts(self, job: Job) -> int:
        """Return how many times a job's blocks take up its work, and so wake and raise word lines.

        A chip that streams starts afresh for each sample, and a shared tile for each row of one.
        """
        if not self.chip_map.streams or job.type is not JobType.FORWARD:
            return 1
        takes_turns = len(self.chip_map.sharing(job.layer)) > 1
        return job.samples // job.sequence * (height_of(job.geometry) if takes_turns else 1)

    def rows_below(self, layer: int) -> int:
        """Return how many rows of other layers lie between a layer's cells and the sensing."""
        layers = self.chip_map.sharing(layer)
        return sum(self.tilings[other].rows for other in layers[: layers.index(layer)])

    @property
    def cols_at_once(self) -> int:
        """How many columns conduct in a read. Sensing that feeds them feeds only those it reads."""
        sensing, array = self.interface.sensing[Datapath.FORWARD], self.interface.array
        is_selective = sensing.feeds_cells and sensing.front_end.is_multiplexed
        if is_selective and array.access_drop is not None and not self.reads_backward:
            return ceil_div(array.cols, sensing.adc.columns_per_adc)
        return array.cols

    def power_gate(self, sort: str, cycle_ps: int) -> PowerGate | None:
        """Return the gate of "logic" or of a "memory", if the technology gates power."""
        if self.technology is None or not self.technology.gates_power:
            return None
        return PowerGate(GATED_LEAKAGE[sort], WAKE_UP_CYCLES[sort] * cycle_ps)

    @cached_property
    def timings(self) -> dict[Hashable, Any]:
        """The timings of reads that have been worked out for this block."""
        return {}

    @cached_property
    def array(self) -> ArrayCircuit:
        """One plane of a tile, as the technology would build it."""
        assert self.technology is not None
        array, waveform, device = self.interface.array, self.interface.write.waveform, self.device
        pulses = waveform.up, waveform.down
        volts = np.array([[device.polarity * pulse.voltage_v] for pulse in pulses])
        written_s = float((device.current_a(np.array([0.0, 1.0]), volts) / volts).max())
        return ArrayCircuit(
            self.technology,
            array.rows,
            array.cols,
            float(abs(volts).max()),
            max(written_s, *device.conductance_range_s),
            sum(device.conductance_range_s) / 2,
            *(array.access_drop, array.driver_drop, array.cell_area_m2, array.wire_thickness_m),
            read_siemens=max(device.conductance_range_s),
            rows_at_once=array.rows_at_once,
            cols_at_once=self.cols_at_once,
            cells_per_write=array.cells_per_write,
            rows_per_write=self.interface.rows_per_write,
            reads_backward=self.reads_backward,
            overdrive=array.overdrive,
        )

    @property
    def response(self) -> Response:
        """How a weight is expected to answer pulses. Controllers plan with this."""
        return Pair(self.device) if self.interface.array.planes == 2 else self.device
