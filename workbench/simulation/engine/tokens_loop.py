"""The main loop where tokens are told apart: through one queue, or one life after another where they cannot meet."""

import math
from typing import Any

from workbench.expressions.instants import TOGETHER
from workbench.simulation import limits
from workbench.simulation.engine.clocks import clock_of, requeue, settle
from workbench.simulation.engine.compiling import entry_point, kernel, small_kernel
from workbench.simulation.engine.firing import attempt, has_room, prepare
from workbench.simulation.engine.intrinsics import by_reference, prefetch
from workbench.simulation.engine.machine import (
    ABSORBED,
    CONDITION,
    DONE,
    EVENTS,
    NEEDS_ROOM,
    NONE,
    PAUSED,
    RUNNING,
    TIME,
    Machine,
)
from workbench.simulation.engine.marking import check_growth, enlist, fail, find_sample, touch
from workbench.simulation.engine.programs import evaluate
from workbench.simulation.engine.queue import schedule
from workbench.simulation.engine.randomness import substream
from workbench.simulation.engine.tallies import clear_cell, link_cell

CROWDED = 2000  # actors in the queue, past which their records no longer stay in the cache
WORK_PER_CALL = 500_000  # then Python gets a turn, and with it Ctrl-C


@entry_point
def advance_tokens(machine: Machine) -> None:
    """Go on with the runs until all are done, or `code` asks Python for something."""
    m = by_reference(machine)
    s = m.s[0]
    s.code, s.work = RUNNING, 0
    for position in range(len(m.tallies), s.cells if s.relink else 0):
        link_cell(m, position)
    s.relink = False
    while s.code == RUNNING:
        if s.run == len(m.keys):
            s.code = DONE
        elif s.work > WORK_PER_CALL:
            s.code = PAUSED
        elif not s.started:
            _start(m)
        elif not has_room(m, 0, 0):
            s.code = NEEDS_ROOM
        else:
            _step(m)


@small_kernel
def _step(m: Any) -> None:
    s = m.s[0]
    time, actor = m.queue[0].time, m.queue[0].actor
    if s.stop != NONE and evaluate(m, s.stop, actor, actor) != 0:
        return _finish(m, CONDITION)
    if s.limit_stated and s.events == s.most_events:
        return _finish(m, EVENTS)
    if time > s.until or time == math.inf:
        s.stopped = TIME if time < math.inf else s.stopped
        s.next_token += 1
        return _next_life(m) if s.alone and s.next_token < len(m.start_ids) else _finish(m, s.stopped)
    s.now, s.work, index = time, s.work + 1, NONE
    if s.queued > CROWDED:
        _look_ahead(m)
    if len(m.times) > 0:
        find_sample(m)
    if time != s.instant:
        s.early = time > 0 and (s.early or time > s.instant * TOGETHER)
        s.instant, s.at_instant, s.allowed = time, 0, limits.AT_ONE_INSTANT + s.per_token * s.population
    population = s.population
    if m.tokens[actor].slot == NONE or (s.together > 1 and time != s.gathered and _can_tie(m, actor)):
        _gather(m)
    else:
        index = attempt(m, actor)
    if s.code == RUNNING:
        settle(m)
    if index != NONE:
        s.events, s.at_instant = s.events + 1, s.at_instant + 1
        if s.population > population:
            _allow_for_births(m, index, s.population - population)
        if s.at_instant > s.allowed:
            fail(m, limits.CYCLE, index, 0.0)
        check_growth(m, index)
    return None


@small_kernel
def _can_tie(m: Any, actor: int) -> bool:
    clock = clock_of(m, actor, m.tokens[actor].slot)
    return clock.provisional or m.rules[clock.rule].abrupt


@kernel
def _gather(m: Any) -> None:
    """Make one instant of all that is due now but for rounding. Its thresholds act together, and its clocks tie."""
    s, gathered, count = m.s[0], m.newborn, 0
    s.gathered = s.now
    while m.queue[0].time <= s.now * TOGETHER:
        gathered[count], count = m.queue[0].actor, count + 1
        if s.alone:
            break
        schedule(m, m.queue[0].actor, math.inf, m.queue[0].rank)
    for position in range(count):
        actor = gathered[position]
        s.wake = m.tokens[actor].wake
        if s.wake <= s.now * TOGETHER:
            touch(m, actor)
        else:
            requeue(m, actor)


@small_kernel
def _allow_for_births(m: Any, index: int, growth: float) -> None:
    """New tokens may fire at once too. Only a rule's first firings count, since a cycle may itself make tokens."""
    s, rule = m.s[0], m.rules[index]
    rule.births = rule.births + 1 if rule.last_birth == s.now else 1
    rule.last_birth = s.now
    if rule.births <= limits.AT_ONE_INSTANT:
        s.allowed += s.per_token * growth


@small_kernel
def _look_ahead(m: Any) -> None:
    """Waiting for memory is most of the cost of a large run, so fetch what the next few events will need."""
    soonest = 1
    for child in range(1, 5):
        _fetch(m, m.queue[child].actor)
        soonest = child if m.queue[child].time < m.queue[soonest].time else soonest
    for grandchild in range(4 * soonest + 1, 4 * soonest + 5):
        _fetch(m, m.queue[grandchild].actor)
    actor = m.queue[soonest].actor
    if len(m.receivers) > 0 and m.tokens[actor].slot != NONE:
        clock = clock_of(m, actor, m.tokens[actor].slot)
        prefetch(m.edge_due, clock.edge - 4)
        prefetch(m.edge_due, clock.edge + 4)
        prefetch(m.receivers, clock.edge)
        _fetch(m, len(m.rules) + clock.receiver)


@small_kernel
def _fetch(m: Any, actor: int) -> None:
    prefetch(m.tokens, actor)
    prefetch(m.where, actor)
    prefetch(m.position, actor)
    prefetch(m.first_out, actor - len(m.rules))
    prefetch(m.clocks, actor * m.s[0].slots)
    prefetch(m.clocks, actor * m.s[0].slots + 1)
    prefetch(m.clocks, actor * m.s[0].slots + 2)


@small_kernel
def _finish(m: Any, why: Any) -> None:
    s = m.s[0]
    s.stopped, s.run, s.started = why, s.run + 1, False


@kernel
def _start(m: Any) -> None:
    s = m.s[0]
    _clear(m)
    s.key, s.stopped, s.started, s.starting = m.keys[s.run], ABSORBED, True, True
    for index in range(len(m.rules)):
        rule = m.rules[index]
        rule.bound, rule.rejected, rule.dirty, rule.stale, m.dirty[index] = 0.0, 0, True, False, index
        rule.births = 0
        prepare(m, index, NONE, substream(s.key ^ rule.salt, 0))
        touch(m, index)
    s.dirty, s.actors = len(m.rules), len(m.rules) + (1 if s.alone else len(m.start_ids))
    for row in range(0 if s.alone else len(m.start_ids)):
        token, place = len(m.rules) + row, m.start_places[row]
        _place(m, token, row)
        if m.places[place].listed:
            enlist(m, token, place)
        m.counts[place] += 1
    settle(m)
    s.starting = False
    if s.alone and len(m.start_ids) > 0:
        _next_life(m)


@kernel
def _clear(m: Any) -> None:
    s = m.s[0]
    for position in range(s.queued + 1):
        m.queue[position].time = math.inf
    _rewind(m)
    s.population = 0.0
    s.events = s.sample = s.next_token = s.queued = s.free = s.touched = s.stale = s.arena = 0
    s.next_id, s.cells = s.first_id, len(m.tallies)
    for index in range(len(m.places) - 1):
        place = m.places[index]
        m.counts[index], place.start = 0 if place.tracked else place.initial, s.arena
        place.room = place.initial if place.listed else 0
        s.arena, s.population = s.arena + place.room, s.population + place.initial
    for index in range(len(m.tallies)):
        clear_cell(m, index, index)
    for index in range(len(m.buckets)):
        m.buckets[index] = NONE


@small_kernel
def _rewind(m: Any) -> None:
    s = m.s[0]
    s.now, s.instant, s.gathered, s.early = 0.0, -1.0, -1.0, False
    s.idle, s.spent, s.free_spent = 0, 0, NONE


@kernel
def _place(m: Any, token: int, row: int) -> None:
    prepare(m, token, m.start_ids[row], substream(m.s[0].key, m.start_ids[row]))
    m.where[token] = m.start_places[row]
    for key in range(len(m.defaults)):
        m.properties[token, key] = m.start_properties[row, key]
    touch(m, token)


@kernel
def _next_life(m: Any) -> None:
    s = m.s[0]
    _rewind(m)
    s.starting, s.free = True, 0
    _place(m, len(m.rules), s.next_token)
    settle(m)
    s.starting = False
