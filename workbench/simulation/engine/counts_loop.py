"""The main loop where all clocks are exponential and tokens are alike: Gillespie's direct method on counts."""

import math
from typing import Any

import numpy as np

from workbench.simulation import limits
from workbench.simulation.engine.compiling import entry_point, kernel, small_kernel
from workbench.simulation.engine.intrinsics import by_reference
from workbench.simulation.engine.machine import (
    ABSORBED,
    CONDITION,
    DONE,
    EVENTS,
    FAULTED,
    NEEDS_ROOM,
    NONE,
    PAUSED,
    POOLED,
    RUNNING,
    TIME,
    Machine,
)
from workbench.simulation.engine.marking import check_growth, fail
from workbench.simulation.engine.programs import evaluate
from workbench.simulation.engine.randomness import below, exponential, substream, uniform

FEW = 8  # up to this many rules all rates are worked out at every event; beyond it they are kept in a tree of sums
EVENTS_PER_CALL = 1_000_000


@entry_point
def advance_counts(machine: Machine) -> None:
    """Go on with the runs until all are done, or `code` asks Python for something."""
    m = by_reference(machine)
    s = m.s[0]
    s.code, s.work = RUNNING, 0
    while s.code == RUNNING:
        if s.run == len(m.keys):
            s.code = DONE
        elif s.work > EVENTS_PER_CALL:
            s.code = PAUSED
        elif s.logging and s.logged == len(m.firings):
            s.code = NEEDS_ROOM
        elif not s.started:
            _start(m)
        else:
            _run(m)


@kernel
def _start(m: Any) -> None:
    s = m.s[0]
    s.stream, s.started, s.now, s.population, s.events, s.sample = substream(m.keys[s.run], 0), True, 0.0, 0.0, 0, 0
    for index in range(len(m.places) - 1):
        m.counts[index] = m.places[index].initial
        s.population += m.counts[index]
    for index in range(len(m.rules) if len(m.rules) > FEW else 0):
        _store(m, index)
    s.work += len(m.rules)


@small_kernel
def _rate(m: Any, index: int) -> float:
    term = m.terms[np.uint64(index)]
    if term.general:
        return _general_rate(m, index)
    return term.coefficient * m.counts[term.a] * (m.counts[term.b] * m.counts[term.c])


@kernel
def _general_rate(m: Any, index: int) -> float:
    rule = m.rules[index]
    crowd = m.counts[rule.pool] if rule.kind == POOLED else 1.0
    if crowd == 0 or evaluate(m, rule.gate, index, index) == 0:
        return 0.0
    factor = evaluate(m, rule.shared, index, index)
    if not 0 <= factor < math.inf:
        fail(m, limits.BAD_FACTOR, index, factor)
        return 0.0
    return factor * crowd / m.hazards[index].scale


@kernel
def _store(m: Any, index: int) -> None:
    """Parents are summed afresh, so that no rounding error builds up."""
    node = len(m.sums) // 2 + index
    m.s[0].work += 1
    m.sums[node] = _rate(m, index)
    while node > 1:
        node >>= 1
        m.sums[node] = m.sums[2 * node] + m.sums[2 * node + 1]


@small_kernel
def _total(m: Any) -> float:
    if len(m.rules) > FEW:
        return m.sums[1]
    total = 0.0
    for index in range(len(m.rules)):
        total += _rate(m, index)
        m.sums[index] = total
    return total


@small_kernel
def _chosen(m: Any, share: float) -> int:
    if len(m.rules) <= FEW:
        index = 0
        while m.sums[index] < share:
            index += 1
        return index
    node = 1
    while node < len(m.sums) // 2:
        node *= 2
        if share > m.sums[node] and m.sums[node + 1] > 0:
            share, node = share - m.sums[node], node + 1
    return node - len(m.sums) // 2


@kernel
def _quick_events(m: Any, budget: int, horizon: float) -> None:
    """The usual case, with nothing to check: a few rates that are products of counts, and no limit near.

    The event that would pass `horizon` is left unmade, with its random number, for the careful loop.
    """
    s, terms, counts, sums, changes, rules, log = m.s[0], m.terms, m.counts, m.sums, m.changes, m.rules, m.firings
    now, made, population, logging = s.now, 0, s.population, s.logging
    while made < budget:
        total, stream = 0.0, s.stream
        for each in range(np.uint64(len(terms))):
            term = terms[each]
            total += term.coefficient * counts[term.a] * (counts[term.b] * counts[term.c])
            sums[each] = total
        time, share, index = now + exponential(s) / total, uniform(s) * total, np.uint64(0)
        for earlier in range(np.uint64(len(terms) - 1)):  # counted, since a branch here could not be predicted
            index += np.uint64(sums[earlier] < share)
        rule = rules[index]
        if not (time <= horizon and total > 0 and population + rule.growth <= s.most_tokens):
            s.stream = stream
            break
        for place in range(np.uint64(changes.shape[1])):
            counts[place] += changes[index, place]
        if logging:
            log[s.logged + made].time, log[s.logged + made].rule = time, index
        now, made, population = time, made + 1, population + rule.growth
    s.now, s.population = now, population
    s.events, s.work, s.logged = s.events + made, s.work + made, s.logged + made * logging


@kernel
def _run(m: Any) -> None:
    """Make events until the run ends, the log is full, or it is time to pause."""
    s = m.s[0]
    budget = min(EVENTS_PER_CALL // 8, len(m.firings) - s.logged) if s.logging else EVENTS_PER_CALL // 8
    horizon = min(s.until, m.times[s.sample]) if s.sample < len(m.times) else s.until
    quick = len(m.changes) > 0
    if quick:
        _quick_events(m, min(budget, s.most_events - s.events) - 1, horizon)
    for _ in range(1 if quick else budget):
        total = _total(m)
        if s.code == FAULTED or s.work > EVENTS_PER_CALL:
            return None
        if s.stop != NONE and evaluate(m, s.stop, s.stop, s.stop) != 0:
            return _finish(m, CONDITION)
        if s.limit_stated and s.events == s.most_events:
            return _finish(m, EVENTS)
        time = s.now + exponential(s) / total
        if time > horizon or total == 0:
            if time > s.until or total == 0:
                return _finish(m, TIME if total > 0 else ABSORBED)
            _sample_until(m, time)
            horizon = min(s.until, m.times[s.sample]) if s.sample < len(m.times) else s.until
        s.now, s.events, s.work = time, s.events + 1, s.work + 1
        _fire(m, _chosen(m, uniform(s) * total))
    return None


@small_kernel
def _fire(m: Any, index: int) -> None:
    s, rule = m.s[0], m.rules[np.uint64(index)]
    for position in range(np.uint64(rule.first_changes), np.uint64(rule.last_changes)):
        m.counts[np.uint64(m.items[position].a)] += m.items[position].b
    for position in range(rule.first_affects, rule.last_affects):
        _store(m, m.items[position].a)
    if s.logging:
        m.firings[s.logged].time, m.firings[s.logged].rule, s.logged = s.now, index, s.logged + 1
    s.population += rule.growth
    check_growth(m, index)


@kernel
def _sample_until(m: Any, time: float) -> None:
    s = m.s[0]
    while s.sample < len(m.times) and (m.times[s.sample] < time or time == math.inf):
        for place in range(len(m.places) - 1):
            m.samples[s.run, s.sample, place] = m.counts[place]
        s.sample += 1


@kernel
def _finish(m: Any, why: int) -> None:
    s = m.s[0]
    _sample_until(m, math.inf)
    s.stopped, s.run, s.started = why, s.run + 1, False


@entry_point
def name_tokens(s: Any, moves: Any, places: Any, members: Any) -> None:
    """Say afterwards which token made each move. They are all alike, so any one in the source is as likely."""
    for move in moves:
        token = NONE
        if move.source != NONE and places[move.source].tracked:
            place = places[move.source]
            chosen, place.room = place.start + below(s[0], place.room), place.room - 1
            token, members[chosen] = members[chosen], members[place.start + place.room]
        if move.target != NONE and places[move.target].tracked:
            if token == NONE:
                token, s[0].next_id = s[0].next_id, s[0].next_id + 1
            place = places[move.target]
            members[place.start + place.room], place.room = token, place.room + 1
        move.token = token
