"""The base classes of all that a netlist names: elements, and the blocks that signals pass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeAlias, TypeVar

from numpy.random import Generator

from cosim.config.quantities import Count, parse_quantity, unit_of
from cosim.config.settings import Settings
from cosim.hardware.context import Context, Footprint, PowerGate
from cosim.hardware.interface import Params
from cosim.hardware.job import Datapath, Job
from cosim.hardware.signals import Message
from cosim.kernel.ports import In, LayerBinding, Out
from cosim.kernel.split import OTHER, Circuit
from cosim.kernel.transaction import Cost
from cosim.physics.backend import Array, Backend
from cosim.physics.device import Device
from cosim.physics.random import generator

Scope = Literal["tile", "cluster", "layer", "chip"]
Ports = Mapping[str, In | Out]
Problems = Iterator[tuple[str, str]]
"""Pairs of a setting's name, or "" for the block as a whole, and what is wrong with it."""
Published = Iterator[Params]

T = TypeVar("T")
CostOnly: TypeAlias = Annotated[T, "cost only"]
"""Marks a setting that changes time, energy or area, and no field of any signal."""


class BlockSettings(Settings):
    """The base of every block's settings. It is a frozen pydantic model.

    Give a field a quantity type, such as `cosim.Seconds`, for it to take text such as `2 ns`.
    """

    per: Scope = "chip"
    """What one copy of the block serves: a tile, a cluster of a mesh, a layer or the chip."""
    shared_by: Count = 1
    """How many tiles share a copy, with `per: tile`."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        """Let a default be written with its unit too. pydantic does not validate defaults."""
        super().__pydantic_init_subclass__(**kwargs)
        for field in cls.model_fields.values():
            is_text = isinstance(field.default, str) and not field.default[:1].isalpha()
            if is_text and (unit := unit_of(field)):
                field.default = parse_quantity(field.default, unit, f"1 {unit}")


S = TypeVar("S", bound=BlockSettings)


class Element(ABC, Generic[S]):
    """One named instance of a netlist. It stands for all copies that serve the same layers.

    An element has settings, a size and state. Most are `Block`s, which connections join. A mesh
    and off-chip memory have no ports, since they carry whatever has to travel.

    Args:
        name: The instance's name in the netlist.
        settings: An object of `settings_type`, in SI units.
        context: All that the element may know of the design.
    """

    kind: ClassVar[str]
    """The name by which netlists and parts ask for the class."""
    ports: ClassVar[Ports] = {}
    """An `In` or an `Out` for each port's name."""
    settings_type: ClassVar[type[BlockSettings]]
    scopes: ClassVar[tuple[Scope, ...]] = ("tile", "layer", "chip")
    """The values that the setting `per` may have."""
    scheme: ClassVar[str | None] = None
    """The training scheme that a block implements, if it turns a gradient into requests."""
    keeps_momentum: ClassVar[bool] = False
    """Whether the block applies `training.momentum`."""
    scales_as: ClassVar[Literal["logic", "converter", "memory"]] = "logic"
    """The law by which its parts' figures move to a technology's node."""
    counts_as: ClassVar[Circuit] = OTHER
    """The circuit of a tile that its area and energy count as, where they come with no split."""
    derives: ClassVar[Mapping[str, str | None]] = {}
    """The settings that `derived_figures` gives, each with what it assumes, if anything."""
    has_length: ClassVar[bool] = False
    """Whether its wires grow with the area that it serves, which `context.spans_m2` then gives."""
    chooses: ClassVar[tuple[str, ...]] = ()
    """Those of `derives` that are derived only if a part lists them, starting from its values."""
    extra_cells: ClassVar[int] = 0
    """How many cells it simulates for each weight beside the store's. They need host memory."""
    runs_on_gpu: ClassVar[bool] = False
    """Whether a plugin's arithmetic goes through `backend.xp`. If not, `auto` picks the CPU."""
    requests: ClassVar[tuple[type[Params], ...]] = ()
    """The classes of record that it needs in `context.interface`, of those told only on request."""

    def __init__(self, name: str, settings: S, context: Context) -> None:
        self.name = name
        self.settings = settings
        self.context = context

    @classmethod
    def publishes(cls, settings: S, device: Device, datapaths: frozenset[Datapath]) -> Published:
        """Yield what other blocks may rely on. They find it in `context.interface`."""
        return iter(())

    def cost_only(self) -> set[str]:
        """Return the settings that leave all values alone, so that a sweep need not train again."""
        fields = type(self.settings).model_fields.items()
        marked = (name for name, field in fields if "cost only" in field.metadata)
        return {"per", "shared_by", *marked}

    @property
    def depends_on_time(self) -> bool:
        """Whether the values that this block gives depend on the simulated clock."""
        return False

    def problems(self) -> Problems:
        """Yield (setting, message) for each setting that contradicts the design, or has no effect.

        Any problem refuses the design. The message follows the setting's name in the error.
        """
        return iter(())

    def warnings(self) -> Iterator[str]:
        """Yield what a reader of this design's figures should know. It may precede `start`."""
        return iter(())

    def derived_figures(self) -> Mapping[str, float]:
        """Return the values, in SI units, that `context.technology` gives for `derives`."""
        return {}

    def exceeded_limits(self) -> Iterator[str]:
        """Yield why it could not be built in its technology: the figure, its limit, and the fix."""
        return iter(())

    def uncosted_work(self) -> Iterator[str]:
        """Yield a sentence for each thing that it does, or relies on, and nothing pays for."""
        fields = type(self.settings).model_fields.items()
        energies = [name for name, field in fields if field.is_required() and unit_of(field) == "J"]
        if energies and not any(getattr(self.settings, name) for name in energies):
            yield f"The work of {self.name} takes no energy, as its {energies[0]} is 0."

    @property
    def power_gate(self) -> PowerGate | None:
        """How the block sleeps between signals, or None if it never does."""
        return None

    def start(self, backend: Backend) -> None:
        """Allocate state. Call the base's first. Checking a design never gets this far.

        Args:
            backend: The back end of the run, whose `xp` is NumPy or CuPy. It is `self.backend`.
        """
        self.backend = backend

    def state(self) -> dict[str, Array]:
        """Return the live arrays, on the host or the back end, that hold all that outlasts a step.

        A checkpoint copies them out. Resuming writes into them, and then calls `resumed`.
        """
        return {}

    def resumed(self) -> None:
        """Derive again whatever follows from `state`."""

    def digests(self) -> dict[str, str]:
        """Return hashes, by name, of what defines the block besides its class and its settings."""
        return {}

    def findings(self, elapsed_s: float) -> dict[str, float]:
        """Return figures of the block's own, by name, for the result.

        Args:
            elapsed_s: The simulated time so far, in seconds.
        """
        return {}

    def wants_calibration(self, job: Job) -> bool:
        """Return whether the read `job` should be preceded by one that calibrates this block."""
        return False

    def ranges(self) -> list[Array]:
        """Return the arrays of `state` that calibration sets. By default they all are."""
        return list(self.state().values())

    @abstractmethod
    def footprint(self, bindings: Sequence[LayerBinding]) -> Footprint:
        """Return the area (m2) and leakage (W) of one copy.

        Args:
            bindings: The layers that the copy serves, each with the tiles that it serves there.
        """


class Block(Element[S]):
    """An element that turns signals into signals. A plugin subclasses it.

    `transform` runs once for each signal, for all copies together, and holds all state. `cost` runs
    once for each copy, whose SimPy process then spends that time and energy.
    """

    adds_partial_sums: ClassVar[bool] = False
    """Whether the block pays for adding up partial sums, and so is given only their totals."""

    def tile_groups(self, layer: int) -> list[tuple[int, ...]]:
        """Return the tiles that each copy serves in a layer, which follow from `per`."""
        settings, placement = self.settings, self.context.chip_map.placement
        tiles, size = tuple(range(self.context.tilings[layer].tiles)), settings.shared_by
        if settings.per == "tile":
            return [tiles[start : start + size] for start in tiles[::size]]
        if settings.per == "cluster" and placement is not None:
            return list(placement.tiles_by_cluster[layer].values())
        return [tiles]

    def random(self, signal: Message) -> Generator:
        """Return a NumPy generator whose draws no order of events, and no resuming, can change.

        Args:
            signal: The signal being transformed. Each call gives another stream for its job.
        """
        job = signal.job
        job.draws += 1
        purpose = f"{self.name}/{job.type.value}/{job.calibrating}/{job.repeat}/{job.draws}"
        return generator(self.context.seed, purpose + job.stream, job.layer, job.step)

    @abstractmethod
    def transform(self, port: str, signal: Any, /) -> tuple[str, Message]:
        """Return the name of an output port, and the signal that leaves by it.

        Args:
            port: The name of the input port.
            signal: What came in. It holds the values of the whole batch, for all tiles of a layer.
        """

    @abstractmethod
    def cost(self, binding: LayerBinding, signal: Any, result: Any, /) -> Cost:
        """Return what one copy spends: picoseconds for each vector, joules for the whole signal.

        Args:
            binding: The copy serves the tiles `binding.tiles` of the layer `binding.layer`.
            signal: What came in.
            result: What `transform` made of it.
        """
