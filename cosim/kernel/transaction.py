"""What the kernel knows of a signal: where it goes, how long it is, and what it costs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from cosim.kernel.clock import Clock, Gate, StreamProgress
from cosim.kernel.split import Split
from cosim.kernel.time import Phase

ALL_TILES = -1

Packets: TypeAlias = tuple[tuple[int, tuple[int, ...]], ...]
"""The payloads of each vector on a mesh: so many bits, to some router ports at once."""


@dataclass(slots=True)
class Cost:
    """The time and energy that one copy of a block spends on one signal.

    By default the copy streams: each vector leaves as soon as it has been served. Times are whole
    picoseconds, and energies are joules.
    """

    service_ps: int
    """The time spent on each incoming vector."""
    energy_j: float
    """The dynamic energy for the whole signal."""
    emit_ps: int | None = None
    """If set, nothing leaves until all vectors are in. Each outgoing one then takes this long."""
    handover_ps: Sequence[int] | None = None
    """The delay until each of the copy's tiles may begin, if it drives them in turn."""
    supply_j: float = 0.0
    """The energy that this signal burns in the upstream block whose port `drives` it.

    It counts as drivers.
    """
    early_ps: int = 0
    """The time for which the copy stays busy with a vector that has already left."""
    split: Split | None = None
    """The proportions in which `energy_j` falls on several circuits, such as each one's joules."""
    drawn_ps: int = 0
    """The least time over which each vector's energy is drawn, as by an amplifier's bias."""


@dataclass(slots=True, eq=False)
class Transaction:
    """A stream of `vectors` on one wire. It holds no values.

    The stream travels only over channels whose own mask meets its `tile_mask`.
    """

    wire: int
    layer: int
    phase: Phase
    vectors: int
    tile_mask: int
    costs: Mapping[int, Cost]
    """The cost to each copy at the wire's end, keyed by that copy's first tile."""
    next: Transaction | None = None
    """The transaction that those copies send on."""
    signal: Any = None
    """The signal that the stream stands for. It is kept only for listeners."""
    packets: Mapping[int, Packets] | None = None
    """The packets of each writer that has readers across the mesh, keyed by its first tile."""
    relays: Mapping[int, int] | None = None
    """The next writer in a chain of sums, which adds its vectors to these. Both are first tiles."""
    carried_j: dict[Any, float] | None = None
    """The energy spent in links and memories, by process. It is kept only for listeners."""
    burst: int | None = None
    """The most vectors in one of its bursts, if not the clock's."""
    gate: Gate | None = None
    progress: StreamProgress | None = None
    """The count of the vectors that the reader has served."""
    share: float = 1.0
    """The share of its costs' energy that these vectors take, if they are only some samples'."""

    def burst_on(self, clock: Clock) -> int:
        """Return the vectors in each burst, if a block emits it."""
        return self.burst or clock.burst_length or self.vectors
