"""`kernel.process` and `kernel.component`, with each generator cut into steps at its waits.

A step gets its generator's token, and returns the step to take at once, or else WAIT.
"""

from typing import Any

from cosim.chip.compiled import clock
from cosim.chip.compiled.records import NEVER, NONE, Step, Tables
from cosim.physics.jit import inline


@inline
def _is_complete(t: Tables, inlet: Any, burst: Any) -> bool:
    """Note that `burst` heads one of the inlet's channels. Was it the last that was missing?"""
    if inlet.missing:
        inlet.missing -= 1
        inlet.arrival_ps = max(inlet.arrival_ps, burst.first_ps)
    else:
        visit = t.visits[burst.place]
        inlet.expecting, inlet.arrival_ps = burst.place, burst.first_ps
        inlet.missing = visit.end_input - visit.first_input - 1
    return not inlet.missing


@inline
def deliver(t: Tables, leg: Any, sender: Any, first_ps: int, last_ps: int, mark: int) -> None:
    """Write the vectors that `sender` holds to a channel. Only a marked burst can be held up."""
    channel = t.channels[leg.channel]
    number = clock.new_token(t, leg.visit, sender.start, sender.length, first_ps, last_ps)
    burst, inlet = t.tokens[number], t.inlets[channel.inlet]
    burst.process, burst.mark = sender.process, mark
    clock.append(t, channel.queue, number)
    if t.fifos[channel.queue].length == 1 and _is_complete(t, inlet, burst):
        reader = t.processes[inlet.process]
        clock.append(t, reader.requests, clock.new_token(t, channel.inlet, 0, 0, 0, 0))
        if reader.owner == NONE or reader.owner == channel.inlet:
            clock.wake_at(t, reader, max(inlet.arrival_ps, reader.free_ps))


@inline
def _grant(t: Tables, process: Any) -> int:
    """Return the inlet to serve now. Otherwise set the alarm, and return NONE."""
    process.wake_ps = NEVER
    found = found_after = after = NONE
    request, arrival_ps = t.fifos[process.requests].head, NEVER
    while request != NONE:
        inlet = t.tokens[request].place
        is_allowed = process.owner == NONE or process.owner == inlet
        if is_allowed and t.inlets[inlet].arrival_ps < arrival_ps:
            found, found_after, arrival_ps = inlet, after, t.inlets[inlet].arrival_ps
        after, request = request, t.tokens[request].next
    start_ps = max(arrival_ps, process.free_ps)
    if start_ps > t.clock[0].now_ps:
        clock.wake_at(t, process, start_ps)
        return NONE
    process.wake_ps = -1
    clock.discard(t, clock.pop(t, process.requests, found_after))
    return found


@inline
def _forget_sources(t: Tables, process: Any) -> None:
    while t.fifos[process.sources].length:
        clock.discard(t, clock.pop(t, process.sources, NONE))


@inline
def has_taken(t: Tables, number: int) -> bool:
    """Read the next burst that is due, if any. The generator then holds its latest part."""
    token = t.tokens[number]
    process = t.processes[token.process]
    granted = _grant(t, process)
    if granted == NONE:
        return False
    inlet = t.inlets[granted]
    expected = t.visits[inlet.expecting]
    _forget_sources(t, process)
    token.last_ps = -NEVER
    for leg in range(expected.first_input, expected.end_input):
        channel = t.channels[t.legs[leg].channel]
        taken = clock.pop(t, channel.queue, NONE)
        clock.append(t, process.sources, taken)
        burst, queue = t.tokens[taken], t.fifos[channel.queue]
        if burst.last_ps > token.last_ps:
            token.place, token.start, token.length = burst.place, burst.start, burst.length
            token.last_ps = burst.last_ps
        if channel.writer_waits != NONE:
            clock.sleep_until(t, channel.writer_waits, t.clock[0].now_ps)
            channel.writer_waits = NONE
        if queue.length and _is_complete(t, inlet, t.tokens[queue.head]):
            clock.append(t, process.requests, clock.new_token(t, granted, 0, 0, 0, 0))
    is_last = token.start + token.length >= t.visits[token.place].vectors
    process.owner = NONE if is_last else granted
    token.mark = granted
    return True


@inline
def has_room(t: Tables, number: int) -> bool:
    """Tell whether all channels have room. If not, the generator is resumed to ask again."""
    visit = t.visits[t.tokens[number].place]
    for leg in range(visit.first_leg, visit.end_leg):
        channel = t.channels[t.legs[leg].channel]
        if t.fifos[channel.queue].length + channel.coming >= channel.depth:
            channel.writer_waits = number
            return False
    return True


@inline
def _take_turn(t: Tables, number: int, work_ps: int, then: Step) -> Step:
    token, now_ps = t.tokens[number], t.clock[0].now_ps
    process = t.processes[token.process]
    if process.unit != NONE and work_ps:
        unit = t.processes[process.unit]
        begin_ps = max(now_ps, process.free_ps, unit.free_ps)
        unit.free_ps = begin_ps + work_ps
        if begin_ps > now_ps:
            clock.sleep_until(t, number, begin_ps)
            token.step = then.value
            return Step.WAIT
    return then


@inline
def _push_back(t: Tables, held: int, release_ps: int, pace_ps: int, depth: int) -> None:
    """Hold up the writers of a process's burst, and theirs. A stack stands in for the recursion."""
    top = clock.new_token(t, held, 0, 0, release_ps, 0)
    while top != NONE:
        held, release_ps, below = t.tokens[top].place, t.tokens[top].first_ps, t.tokens[top].next
        clock.discard(t, top)
        top, source = below, t.fifos[t.processes[held].sources].head
        while source != NONE:
            burst = t.tokens[source]
            writer = t.processes[burst.process]
            if burst.mark != NONE and writer.sent == burst.mark and release_ps > writer.free_ps:
                writer.stalled_ps += release_ps - writer.booked_ps
                writer.free_ps = writer.booked_ps = release_ps
                sooner_ps = release_ps - (depth + 1) * pace_ps
                below, top = top, clock.new_token(t, burst.process, 0, 0, sooner_ps, 0)
                t.tokens[top].next = below
            source = burst.next


@inline
def grant(t: Tables, number: int) -> Step:
    if not has_taken(t, number):
        return Step.WAIT
    token = t.tokens[number]
    return _take_turn(t, number, token.length * t.visits[token.place].service_ps, Step.WORK)


@inline
def work(t: Tables, number: int) -> Step:
    token, now_ps = t.tokens[number], t.clock[0].now_ps
    process, visit, inlet = t.processes[token.process], t.visits[token.place], t.inlets[token.mark]
    service_ps, count = visit.service_ps, token.length
    process.booked_ps = end_ps = now_ps + count * service_ps
    sets_pace = token.last_ps + service_ps < end_ps
    if not sets_pace:
        end_ps = token.last_ps + service_ps
    if (sets_pace or inlet.joins) and count > inlet.depth:
        pace_ps = (end_ps - service_ps - now_ps) // (count - 1)
        release_ps = end_ps - service_ps - inlet.depth * pace_ps
        _push_back(t, token.process, release_ps, pace_ps, inlet.depth)
    process.free_ps = end_ps
    clock.book(t, process, visit.booking, now_ps, end_ps, count * service_ps)
    if visit.progress != NONE:
        clock.note(t, visit.progress, token.start + count, end_ps)
    token.mark = NONE
    if visit.emit_ps != NONE:
        token.start = token.length = 0
        return Step.EMIT if process.owner == NONE else Step.GRANT
    if visit.hands_over:
        token.first_ps = now_ps
        return Step.HAND_OVER
    token.first_ps, token.last_ps = now_ps + service_ps - visit.early_ps, end_ps - visit.early_ps
    return Step.SEND


@inline
def hand_over(t: Tables, number: int) -> Step:
    if not has_room(t, number):
        return Step.WAIT
    token = t.tokens[number]
    for leg in range(t.visits[token.place].first_leg, t.visits[token.place].end_leg):
        at_ps = token.first_ps + t.legs[leg].handover_ps
        deliver(t, t.legs[leg], token, at_ps, at_ps, NONE)
    return Step.GRANT


@inline
def emit(t: Tables, number: int) -> Step:
    """Go on to the burst after the one that the generator holds."""
    token = t.tokens[number]
    process, visit = t.processes[token.process], t.visits[token.place]
    start = token.start + token.length
    if not start:
        _forget_sources(t, process)
    if start < visit.emitted:
        if start and process.free_ps > t.clock[0].now_ps:
            clock.sleep_until(t, number, process.free_ps)
            return Step.WAIT
        token.start, token.length = start, min(visit.burst, visit.emitted - start)
        return Step.GATE
    if visit.booking != NONE:
        return Step.GRANT
    token.place, token.start, token.length = visit.then, 0, 0
    return Step.WAIT if visit.then == NONE else Step.EMIT


@inline
def gate(t: Tables, number: int) -> Step:
    token = t.tokens[number]
    visit = t.visits[token.place]
    if visit.gate != NONE and not clock.passes(t, number, visit.gate, token.start // visit.burst):
        return Step.WAIT
    return _take_turn(t, number, token.length * visit.emit_ps, Step.BOOK_EMISSION)


@inline
def book_emission(t: Tables, number: int) -> Step:
    token = t.tokens[number]
    process, visit = t.processes[token.process], t.visits[token.place]
    begin_ps, work_ps = max(process.free_ps, t.clock[0].now_ps), token.length * visit.emit_ps
    process.booked_ps = token.last_ps = begin_ps + work_ps
    token.first_ps, token.mark = begin_ps + visit.emit_ps, NONE
    clock.book(t, process, visit.emit_booking, begin_ps, token.last_ps, work_ps)
    return Step.SEND


@inline
def send(t: Tables, number: int) -> Step:
    token, now_ps = t.tokens[number], t.clock[0].now_ps
    process, visit = t.processes[token.process], t.visits[token.place]
    emits = visit.emit_ps != NONE
    if not has_room(t, number):
        if token.mark == NONE:
            process.sent, token.mark = NONE, now_ps
        return Step.WAIT
    if token.mark != NONE and now_ps > token.first_ps:
        process.stalled_ps += now_ps - token.first_ps
        process.booked_ps += now_ps - token.first_ps
        pace_ps = visit.emit_ps if emits else visit.service_ps
        token.first_ps = now_ps
        token.last_ps = max(token.last_ps, now_ps + (token.length - 1) * pace_ps)
    process.sent = clock.serial(t)
    process.free_ps = token.last_ps + (0 if emits else visit.early_ps)
    for leg in range(visit.first_leg, visit.end_leg):
        deliver(t, t.legs[leg], token, token.first_ps, token.last_ps, process.sent)
    return Step.EMIT if emits else Step.GRANT


@inline
def receive(t: Tables, number: int) -> Step:
    token = t.tokens[number]
    if not has_taken(t, number):
        return Step.WAIT
    if token.last_ps <= t.clock[0].now_ps:
        return Step.REPLY
    clock.sleep_until(t, number, token.last_ps)
    token.step = Step.REPLY.value
    return Step.WAIT


@inline
def reply(t: Tables, number: int) -> Step:
    token = t.tokens[number]
    if t.processes[token.process].owner == NONE:
        t.visits[token.place].replied_ps = t.clock[0].now_ps
    return Step.RECEIVE
