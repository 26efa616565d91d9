"""`kernel.noc` and `kernel.transfer`, with each generator cut into steps at its waits."""

from typing import Any

from cosim.chip.compiled import blocks, clock
from cosim.chip.compiled.records import NEVER, NONE, Step, Tables
from cosim.physics.jit import inline


@inline
def _credit(t: Tables, link: Any, count: int) -> int:
    return int(link.first_credit + count % t.clock[0].credits)


@inline
def _next_train(t: Tables, link: Any) -> tuple[int, int]:
    """Return when a link can start, and the request before the one that has waited longest."""
    process = t.processes[link.process]
    found = after = NONE
    request, best = t.fifos[process.requests].head, (NEVER, 0)
    if request == NONE or link.spent == link.returned:
        return NEVER, NONE
    while request != NONE:
        queue = t.queues[t.hops[t.tokens[request].place].source]
        if (queue.ready_ps, queue.rank) < best:
            found, best = after, (queue.ready_ps, queue.rank)
        after, request = request, t.tokens[request].next
    return max(best[0], process.free_ps, t.numbers[_credit(t, link, link.spent)]), found


@inline
def _reconsider(t: Tables, link: Any) -> None:
    clock.wake_at(t, t.processes[link.process], _next_train(t, link)[0])


@inline
def _offer(t: Tables, queue: Any) -> None:
    train = t.tokens[t.fifos[queue.trains].head]
    queue.ready_ps = max(train.first_ps, queue.free_ps)
    for hop in range(t.hops[train.place].first_hop, t.hops[train.place].end_hop):
        link = t.links[t.hops[hop].link]
        queue.branches += 1
        clock.append(t, t.processes[link.process].requests, clock.new_token(t, hop, 0, 0, 0, 0))
        _reconsider(t, link)


@inline
def _join(t: Tables, hop: int, vectors: Any, first_ps: int, last_ps: int, piece: int) -> None:
    queue = t.queues[t.hops[hop].queue]
    train = clock.new_token(t, hop, vectors.start, vectors.length, first_ps, last_ps)
    t.tokens[train].mark = piece
    clock.append(t, queue.trains, train)
    if t.fifos[queue.trains].length == 1:
        _offer(t, queue)


@inline
def _note_sent(t: Tables, queue: Any, end_ps: int) -> None:
    queue.free_ps = max(queue.free_ps, end_ps)
    queue.branches -= 1
    if not queue.branches:
        clock.discard(t, clock.pop(t, queue.trains, NONE))
        if queue.feeder != NONE:
            feeder = t.links[queue.feeder]
            t.numbers[_credit(t, feeder, feeder.returned)] = queue.free_ps + feeder.wire_ps
            feeder.returned += 1
            _reconsider(t, feeder)
        if t.fifos[queue.trains].length:
            _offer(t, queue)


@inline
def _arrive(t: Tables, hop: Any, train: Any, first_ps: int, last_ps: int) -> None:
    now_ps = t.clock[0].now_ps
    if train.mark != NONE:
        t.tokens[train.mark].last_ps = last_ps
        clock.resume_at(t, train.mark, now_ps)
    elif hop.relay != NONE:
        ready_ps = now_ps + t.clock[0].relay_ps
        handed = clock.new_token(t, hop.relay, 0, 0, ready_ps, ready_ps + last_ps - first_ps)
        t.tokens[handed].step = Step.HANDED.value
        clock.resume_at(t, handed, now_ps)
    for leg in range(hop.first_leg, hop.end_leg):
        t.channels[t.legs[leg].channel].coming -= 1
        blocks.deliver(t, t.legs[leg], train, first_ps, last_ps, NONE)


@inline
def forward(t: Tables, number: int) -> Step:
    link = t.links[t.tokens[number].place]
    process, (start_ps, after) = t.processes[link.process], _next_train(t, link)
    if start_ps > t.clock[0].now_ps:
        process.wake_ps = NEVER
        clock.wake_at(t, process, start_ps)
        return Step.WAIT
    process.wake_ps = -1
    request = clock.pop(t, process.requests, after)
    place = t.tokens[request].place
    clock.discard(t, request)
    hop = t.hops[place]
    source = t.queues[hop.source]
    train = t.tokens[t.fifos[source.trains].head]
    work_ps = train.length * hop.each_ps
    waits_ps = round(hop.wait * (train.length - 1 / hop.packets) * t.clock[0].cycle_ps)
    last_ps = max(train.last_ps, start_ps + (train.length - 1) * hop.pace_ps)
    process.stalled_ps += waits_ps + start_ps - max(source.ready_ps, process.free_ps)
    clock.book(t, process, hop.booking, start_ps, start_ps + work_ps, work_ps)
    process.free_ps = start_ps + work_ps + waits_ps
    if hop.queue == NONE:
        _arrive(t, hop, train, start_ps + hop.length_ps, last_ps + hop.length_ps)
    else:
        link.spent += 1
        _join(t, place, train, start_ps + link.delay_ps, last_ps + link.delay_ps, train.mark)
    _note_sent(t, source, process.free_ps)
    return Step.FORWARD


# A network interface


@inline
def collect(t: Tables, number: int) -> Step:
    return Step.RESERVE if blocks.has_taken(t, number) else Step.WAIT


@inline
def reserve(t: Tables, number: int) -> Step:
    if not blocks.has_room(t, number):
        return Step.WAIT
    visit = t.visits[t.tokens[number].place]
    for leg in range(visit.first_leg, visit.end_leg):
        t.channels[t.legs[leg].channel].coming += 1
    return Step.ENTER if visit.handed == NONE else Step.RELAY


@inline
def relay(t: Tables, number: int) -> Step:
    token = t.tokens[number]
    visit = t.visits[token.place]
    if not t.fifos[visit.handed].length:
        visit.awaiting = number
        return Step.WAIT
    handed = clock.pop(t, visit.handed, NONE)
    token.last_ps, token.step = max(token.last_ps, t.tokens[handed].last_ps), Step.ENTER.value
    clock.sleep_until(t, number, max(t.tokens[handed].first_ps, t.clock[0].now_ps))
    clock.discard(t, handed)
    return Step.WAIT


@inline
def hand(t: Tables, number: int) -> Step:
    visit = t.visits[t.tokens[number].place]
    clock.append(t, visit.handed, number)
    awaiting, visit.awaiting = visit.awaiting, NONE
    return Step.WAIT if awaiting == NONE else relay(t, awaiting)


@inline
def enter(t: Tables, number: int) -> Step:
    token, now_ps = t.tokens[number], t.clock[0].now_ps
    visit, rounds = t.visits[token.place], (token.length - 1) // t.inlets[token.mark].depth
    _join(t, visit.hop, token, now_ps, max(token.last_ps, now_ps + rounds * visit.flight_ps), NONE)
    return Step.COLLECT


# A transfer


@inline
def release(t: Tables, number: int) -> Step:
    token = t.tokens[number]
    transfer = t.transfers[token.place]
    if token.start == transfer.pieces or not clock.passes(t, number, transfer.gate, token.start):
        return Step.WAIT
    token.mark = t.clock[0].now_ps
    return Step.THROTTLE


@inline
def throttle(t: Tables, number: int) -> Step:
    token = t.tokens[number]
    transfer = t.transfers[token.place]
    if not clock.has_reached(t, number, transfer.progress, token.start + 1 - transfer.window):
        return Step.WAIT
    if transfer.reader != NONE:
        t.processes[transfer.reader].stalled_ps += t.clock[0].now_ps - token.mark
    piece = clock.new_token(t, token.place, token.start, 1, 0, 0)
    t.tokens[piece].step = Step.READ.value
    clock.begin(t, piece)
    token.start += 1
    return Step.RELEASE


@inline
def _access(t: Tables, number: int, access: tuple[int, int, int, int], then: Step) -> Step:
    memory, booking, work_ps, latency_ps = access
    if memory == NONE:
        return then
    unit = t.processes[memory]
    begin_ps = max(t.clock[0].now_ps, unit.free_ps)
    unit.free_ps = begin_ps + work_ps
    clock.book(t, unit, booking, begin_ps, unit.free_ps, work_ps)
    clock.sleep_until(t, number, unit.free_ps + latency_ps)
    t.tokens[number].step = then.value
    return Step.WAIT


@inline
def read(t: Tables, number: int) -> Step:
    own = t.transfers[t.tokens[number].place]
    access = own.reader, own.read_booking, own.read_ps, own.read_latency_ps
    return _access(t, number, access, Step.CROSS)


@inline
def cross(t: Tables, number: int) -> Step:
    token, now_ps = t.tokens[number], t.clock[0].now_ps
    hop = t.transfers[token.place].hop
    if hop == NONE:
        return Step.WRITE
    _join(t, hop, token, now_ps, now_ps, number)
    token.step = Step.LAND.value
    return Step.WAIT


@inline
def land(t: Tables, number: int) -> Step:
    clock.resume_at(t, number, t.tokens[number].last_ps)
    t.tokens[number].step = Step.WRITE.value
    return Step.WAIT


@inline
def write(t: Tables, number: int) -> Step:
    own = t.transfers[t.tokens[number].place]
    access = own.writer, own.write_booking, own.write_ps, own.write_latency_ps
    return _access(t, number, access, Step.COUNT)


@inline
def count(t: Tables, number: int) -> Step:
    token = t.tokens[number]
    clock.note(t, t.transfers[token.place].progress, token.start + 1, t.clock[0].now_ps)
    clock.discard(t, number)
    return Step.WAIT
