"""What travels over a channel, and what a component says it costs to handle."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from cosim.kernel.time import Phase

if TYPE_CHECKING:
    from cosim.kernel.process import Process

ALL_SITES = -1


class Activity(Protocol):
    """The piece of work that a signal belongs to."""

    @property
    def phase(self) -> Phase: ...


@dataclass(slots=True, eq=False)
class Signal:
    """A stream of `vectors` values. Subclasses add the values, and are the types of ports.

    `sites` is a bit mask. The signal travels only over channels whose own mask meets it.
    `outcomes` holds what each model made of the signal, so that like components evaluate it once.
    """

    job: Activity
    vectors: int
    sites: int = field(default=ALL_SITES, kw_only=True)
    outcomes: dict[object, Any] = field(default_factory=dict, init=False, repr=False)


Burst: TypeAlias = tuple[Signal, int, int, int, int, "Process"]
"""One transaction: (signal, index of the first vector, vector count, first_ps, last_ps, writer).

The two times are when the first and the last vector arrive.
"""


@dataclass(slots=True)
class Cost:
    """What one component spends on one signal.

    By default the component streams: each vector leaves as soon as it has been served.
    """

    service_ps: int
    """Time spent on each incoming vector."""
    energy_j: float
    """Dynamic energy for the whole signal."""
    emit_ps: int | None = None
    """If set, nothing leaves until all vectors are in. Each outgoing one then takes this long."""
    handover_ps: Sequence[int] | None = None
    """For a driver that works together with its loads: when, after its own start, each begins."""
    supply_j: float = 0.0
    """Energy that handling this signal burns in the component that drives it."""
