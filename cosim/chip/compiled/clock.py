"""SimPy's event queue, with the lists, counters and gates on which generators wait."""

from typing import Any

from cosim.chip.compiled.records import NEVER, NONE, Tables
from cosim.physics.jit import inline


@inline
def new_token(t: Tables, place: int, start: int, length: int, first_ps: int, last_ps: int) -> int:
    clock = t.clock[0]
    number: int = clock.spare
    if number == NONE:
        number = clock.tokens
        clock.tokens += 1
        if number == len(t.tokens):
            raise OverflowError
    else:
        clock.spare = t.tokens[number].next
    token = t.tokens[number]
    token.place, token.start, token.length = place, start, length
    token.first_ps, token.last_ps = first_ps, last_ps
    token.process = token.mark = token.next = NONE
    return number


@inline
def discard(t: Tables, token: int) -> None:
    t.tokens[token].next = t.clock[0].spare
    t.clock[0].spare = token


@inline
def append(t: Tables, number: int, token: int) -> None:
    fifo = t.fifos[number]
    t.tokens[token].next = NONE
    if fifo.length:
        t.tokens[fifo.tail].next = token
    else:
        fifo.head = token
    fifo.tail = token
    fifo.length += 1


@inline
def pop(t: Tables, number: int, after: int) -> int:
    """Take out the token that follows `after`, or with NONE the first."""
    fifo = t.fifos[number]
    token: int = fifo.head if after == NONE else t.tokens[after].next
    if after == NONE:
        fifo.head = t.tokens[token].next
    else:
        t.tokens[after].next = t.tokens[token].next
    if fifo.tail == token:
        fifo.tail = after
    fifo.length -= 1
    return token


@inline
def _is_before(event: Any, time_ps: int, order: int) -> bool:
    return bool(event.time_ps < time_ps or (event.time_ps == time_ps and event.order < order))


@inline
def _enter(t: Tables, time_ps: int, order: int, token: int, alarm: int) -> None:
    events, place = t.events, t.clock[0].pending
    if place == len(events):
        raise OverflowError
    t.clock[0].pending += 1
    while place and not _is_before(events[(place - 1) >> 1], time_ps, order):
        events[place] = events[(place - 1) >> 1]
        place = (place - 1) >> 1
    event = events[place]
    event.time_ps, event.order, event.token, event.alarm = time_ps, order, token, alarm


@inline
def next_event(t: Tables) -> tuple[int, int]:
    """Move on to the earliest event of the heap, and return its token and its alarm."""
    clock, events = t.clock[0], t.events
    clock.now_ps, token, alarm = events[0].time_ps, events[0].token, events[0].alarm
    clock.pending -= 1
    last, place = events[clock.pending], 0
    while 2 * place + 1 < clock.pending:
        child = 2 * place + 1
        if _is_before(events[child + 1], events[child].time_ps, events[child].order):
            child += 1
        if not _is_before(events[child], last.time_ps, last.order):
            break
        events[place] = events[child]
        place = child
    events[place] = last
    return token, alarm


@inline
def serial(t: Tables) -> int:
    t.clock[0].serial += 1
    return int(t.clock[0].serial)


@inline
def begin(t: Tables, token: int) -> None:
    """Start a generator. As in SimPy, that comes before all other events of the same time."""
    _enter(t, t.clock[0].now_ps, serial(t) - NEVER, token, NONE)


@inline
def resume_at(t: Tables, token: int, time_ps: int) -> None:
    """Resume a generator, and then those that are listed after it. It is not counted."""
    _enter(t, time_ps, serial(t), token, NONE)


@inline
def sleep_until(t: Tables, token: int, time_ps: int) -> None:
    t.clock[0].events += 1
    resume_at(t, token, time_ps)


@inline
def wake_at(t: Tables, process: Any, time_ps: int) -> None:
    if time_ps < process.wake_ps:
        process.wake_ps = time_ps
        process.alarm += 1
        t.clock[0].events += 1
        _enter(t, max(time_ps, t.clock[0].now_ps), serial(t), process.sleeper, process.alarm)


@inline
def book(t: Tables, process: Any, booking: int, begin_ps: int, end_ps: int, busy_ps: int) -> None:
    t.busy_ps[booking] += busy_ps
    if len(t.log):
        row = t.clock[0].logged
        if row == len(t.log):
            raise OverflowError
        t.clock[0].logged += 1
        for column, value in enumerate((booking, begin_ps, end_ps, busy_ps, process.stalled_ps)):
            t.log[row, column] = value


@inline
def note(t: Tables, number: int, count: int, time_ps: int) -> None:
    progress = t.progress[number]
    if progress.end_note == progress.end_of_room:
        raise OverflowError
    t.numbers[progress.end_note], t.numbers[progress.end_note + 1] = count, time_ps
    progress.end_note += 2
    waiting = t.fifos[progress.waiting]
    if waiting.length:
        sleep_until(t, waiting.head, t.clock[0].now_ps)
        waiting.length = 0


@inline
def has_reached(t: Tables, token: int, number: int, count: int) -> bool:
    """Tell whether a stream has come so far. If not, the generator is resumed to ask again."""
    progress, numbers = t.progress[number], t.numbers
    if numbers[progress.end_note - 2] < count:
        append(t, progress.waiting, token)
        return False
    low, high = 0, (progress.end_note - progress.first_note) >> 1
    while low < high:
        middle = (low + high) >> 1
        if numbers[progress.first_note + 2 * middle] < count:
            low = middle + 1
        else:
            high = middle
    time_ps = numbers[progress.first_note + 2 * low + 1]
    if time_ps > t.clock[0].now_ps:
        sleep_until(t, token, time_ps)
        return False
    return True


@inline
def passes(t: Tables, token: int, number: int, burst: int) -> bool:
    gate = t.gates[number]
    for wait in range(gate.waits):
        first = gate.first_wait + wait * (gate.bursts + 1)
        if not has_reached(t, token, t.numbers[first], t.numbers[first + 1 + burst]):
            return False
    t.numbers[gate.first_opening + burst] = t.clock[0].now_ps
    return True
