"""Bounded channels, and the inlets that join them."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cosim.kernel.signal import ALL_SITES, Burst

if TYPE_CHECKING:
    from cosim.kernel.process import Process


@dataclass(slots=True, eq=False)
class Lane:
    """One stream of work through a component. A shared component has several.

    Channels join lanes of the same `index`. `sites` are the places that this component serves.
    """

    index: int
    sites: tuple[int, ...]
    inlets: dict[str, Inlet] = field(default_factory=dict)
    outlets: dict[str, list[Channel]] = field(default_factory=dict)


class Channel:
    """A first-in first-out queue of at most `depth` transactions, with one writer and reader."""

    __slots__ = ("depth", "inlet", "queue", "sites", "writer_waits")

    def __init__(self, inlet: Inlet, sites: int, depth: int) -> None:
        self.inlet = inlet
        self.sites = sites
        self.depth = depth
        self.queue: deque[Burst] = deque()
        self.writer_waits: Process | None = None
        inlet.channels.append(self)
        inlet.joins = len(inlet.channels) > 1


class Inlet:
    """One input port of one lane. It is ready when each channel it expects holds a burst."""

    __slots__ = (
        "arrival_ps",
        "channels",
        "expected",
        "joins",
        "lane",
        "missing",
        "port",
        "process",
    )

    def __init__(self, process: Process, lane: Lane, port: str) -> None:
        self.process = process
        self.lane = lane
        self.port = port
        self.channels: list[Channel] = []
        self.joins = False
        self.expected: Sequence[Channel] = self.channels
        self.missing = 0
        self.arrival_ps = 0

    def completed_by(self, burst: Burst) -> bool:
        """Note that `burst` heads one of several channels. Was it the last that was missing?"""
        if self.missing:
            self.missing -= 1
            if burst[3] > self.arrival_ps:
                self.arrival_ps = burst[3]
        else:
            self.expected = route(self.channels, burst[0].sites)
            self.missing = len(self.expected) - 1
            self.arrival_ps = burst[3]
        return not self.missing


def route(channels: list[Channel], sites: int) -> list[Channel]:
    """Those of a port's channels that a signal for `sites` travels over."""
    return channels if sites == ALL_SITES else [c for c in channels if c.sites & sites]
