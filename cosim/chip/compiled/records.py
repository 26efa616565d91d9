"""The kernel's objects as rows of tables. A field that refers to a row holds its number, or NONE.

Times are picoseconds from the start of the run. A pair `first_x`, `end_x` is a range of rows.
"""

from enum import IntEnum, auto
from typing import Any, Final, NamedTuple

NONE: Final = -1
NEVER: Final = 1 << 62


class Step(IntEnum):
    """The places at which the kernel's generators can wait."""

    WAIT = 0
    GRANT = auto()
    WORK = auto()
    HAND_OVER = auto()
    EMIT = auto()
    GATE = auto()
    BOOK_EMISSION = auto()
    SEND = auto()
    RECEIVE = auto()
    REPLY = auto()
    COLLECT = auto()
    RESERVE = auto()
    RELAY = auto()
    ENTER = auto()
    HANDED = auto()
    FORWARD = auto()
    RELEASE = auto()
    THROTTLE = auto()
    READ = auto()
    CROSS = auto()
    LAND = auto()
    WRITE = auto()
    COUNT = auto()


class Token(NamedTuple):
    """A burst, a train, a request, or a generator with the burst that it is working on."""

    step: int = 0
    process: int = NONE
    """The process that runs this generator, or that wrote this burst."""
    place: int = NONE
    """The visit, hop, inlet or transfer that it is at."""
    start: int = 0
    length: int = 0
    first_ps: int = 0
    last_ps: int = 0
    mark: int = NONE
    """A burst's serial number, the piece in a train, or what a generator keeps over a wait."""
    next: int = NONE
    """The token after it in its list."""


class Fifo(NamedTuple):
    head: int = NONE
    tail: int = NONE
    length: int = 0


class ProcessRow(NamedTuple):
    requests: int
    sources: int
    """Both are lists. The requests to a link are hops, and all others are inlets."""
    unit: int
    free_ps: int
    sleeper: int = NONE
    """The generator that its alarm wakes."""
    wake_ps: int = NEVER
    alarm: int = 0
    """The number of the alarm that counts. Earlier ones ring idly."""
    owner: int = NONE
    sent: int = NONE
    booked_ps: int = 0
    stalled_ps: int = 0


class InletRow(NamedTuple):
    process: int
    joins: int
    depth: int
    missing: int = 0
    arrival_ps: int = 0
    expecting: int = NONE
    """The visit whose channels it waits for."""


class ChannelRow(NamedTuple):
    inlet: int
    queue: int
    depth: int
    coming: int = 0
    writer_waits: int = NONE


class Leg(NamedTuple):
    """A channel that a transaction takes, and its visit at the far end."""

    channel: int
    visit: int = NONE
    handover_ps: int = 0


class Visit(NamedTuple):
    """What one copy of a block, or one network interface, does with one transaction."""

    vectors: int = 0
    first_input: int = 0
    end_input: int = 0
    first_leg: int = 0
    end_leg: int = 0
    booking: int = NONE
    progress: int = NONE
    service_ps: int = 0
    early_ps: int = 0
    hands_over: int = False
    emit_ps: int = NONE
    emit_booking: int = NONE
    emitted: int = 0
    """The vectors that it emits, in bursts of `burst` that pass `gate`."""
    burst: int = 0
    gate: int = NONE
    then: int = NONE
    """The controller's next command."""
    hop: int = NONE
    flight_ps: int = 0
    handed: int = NONE
    """The list of the bursts that another interface has relayed to this one."""
    awaiting: int = NONE
    replied_ps: int = NONE


class Hop(NamedTuple):
    """One link on a transaction's way over the mesh. The first hop has only a queue."""

    queue: int = NONE
    first_hop: int = 0
    end_hop: int = 0
    link: int = NONE
    source: int = NONE
    """The queue from which it takes its trains."""
    booking: int = NONE
    each_ps: int = 0
    pace_ps: int = 0
    wait: float = 0.0
    packets: int = 1
    length_ps: int = 0
    first_leg: int = 0
    end_leg: int = 0
    relay: int = NONE
    """The visit that takes its trains over. Otherwise they are unloaded onto the legs."""


class LinkRow(NamedTuple):
    process: int
    wire_ps: int
    delay_ps: int
    first_credit: int
    """The start of its ring of credits, among the numbers."""
    spent: int
    returned: int


class QueueRow(NamedTuple):
    trains: int
    rank: int
    feeder: int
    free_ps: int
    ready_ps: int = 0
    branches: int = 0


class TransferRow(NamedTuple):
    pieces: int
    window: int
    gate: int
    progress: int
    hop: int
    reader: int
    read_booking: int
    read_ps: int
    read_latency_ps: int
    writer: int
    write_booking: int
    write_ps: int
    write_latency_ps: int


class ProgressRow(NamedTuple):
    waiting: int
    first_note: int
    end_note: int
    """Its notes are pairs of numbers: a count and a time."""
    end_of_room: int


class GateRow(NamedTuple):
    first_wait: int
    waits: int
    """Each wait is a run of numbers: a progress, and the count that each burst needs."""
    bursts: int
    first_opening: int


class Event(NamedTuple):
    time_ps: int
    order: int
    token: int
    alarm: int


class Clock(NamedTuple):
    cycle_ps: int
    relay_ps: int
    credits: int
    """The length of each link's ring."""
    tokens: int
    """The tokens that have ever been in use. Those that were given back are listed from `spare`."""
    spare: int = NONE
    now_ps: int = 0
    pending: int = 0
    serial: int = 0
    events: int = 0
    logged: int = 0


class Tables(NamedTuple):
    """All of a run. Each field before `numbers` is an array of one of the kinds of row above."""

    clock: Any
    events: Any
    tokens: Any
    fifos: Any
    processes: Any
    inlets: Any
    channels: Any
    legs: Any
    visits: Any
    hops: Any
    links: Any
    queues: Any
    transfers: Any
    progress: Any
    gates: Any
    numbers: Any
    busy_ps: Any
    """The time of each booking, which is one process's work on one transaction."""
    log: Any
    """For each burst: its booking, beginning, end and busy time, and its process's stalls."""
