"""What happens when a clock comes up. Every expression is worked out before anything changes."""

import math
from typing import Any

import numpy as np

from workbench.model.net.vocabulary import BORN
from workbench.simulation import limits
from workbench.simulation.engine.clocks import (
    clock_of,
    draw_edge,
    is_source,
    rebound,
    redraw,
    requeue,
    reset,
    soonest_edge,
    switch_off,
)
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.drawing import is_at_its_end
from workbench.simulation.engine.machine import EACH, EDGES, IDLE, NEEDS_ROOM, NONE, POOLED, RUNNING, SINGLE
from workbench.simulation.engine.marking import any_member, fail, move, touch
from workbench.simulation.engine.programs import evaluate
from workbench.simulation.engine.randomness import below, substream, uniform
from workbench.simulation.engine.spent import mark_spent
from workbench.simulation.reference.clocks import MOST_IDLE
from workbench.simulation.results.trace import MOVED, PARTNER, SET

TRIES = 100  # of a random partner, before all are weighed


@kernel
def attempt(m: Any, actor: int) -> int:
    """Fire the actor's soonest clock and return its rule, or `NONE` if it turns out not to be a firing."""
    s, luck = m.s[0], m.tokens[actor]
    clock, stream = clock_of(m, actor, luck.slot), luck.stream
    index, me, other = clock.rule, actor, NONE
    rule, s.actor = m.rules[index], actor
    if rule.kind == EDGES:
        me, other = len(m.rules) + clock.receiver, actor
    gone = rule.kind == EDGES and not is_source(m, rule, m.where[me])
    rejected = rule.thinned and not gone and uniform(luck) * rule.bound >= rule.value
    if rejected and rule.value > 0 and is_at_its_end(m, index, clock.origin):
        rejected = False
    if gone or rejected or clock.provisional:
        _pass_over(m, actor, clock, gone)
        return NONE
    if rule.kind in (POOLED, SINGLE):
        me = any_member(m, rule.pool, luck) if rule.kind == POOLED else NONE
    if not _fire(m, index, me, other):
        luck.stream = stream  # the same firing is tried again once there is room
        return NONE
    s.early, s.idle = False, 0
    if rule.kind == EDGES:
        m.edge_due[clock.edge], s.wake = math.inf, luck.wake
        if clock.on:
            soonest_edge(m, actor, clock)
        requeue(m, actor)
    else:
        switch_off(m, clock, False)
        if rule.fires_once:
            mark_spent(m, actor, index, clock.origin)
        touch(m, actor)
    return index


@kernel
def _pass_over(m: Any, actor: int, clock: Any, gone: bool) -> None:
    s, index = m.s[0], clock.rule
    rule, s.wake = m.rules[index], m.tokens[actor].wake
    if clock.provisional and s.until == math.inf:
        s.idle += 1
        if s.idle > MOST_IDLE + s.actors:
            fail(m, IDLE, index, 0.0)
    if rule.kind == EDGES:
        m.edge_due[clock.edge] = math.inf
        if not gone:
            draw_edge(m, actor, clock, clock.edge, False)
        soonest_edge(m, actor, clock)
    else:
        redraw(m, actor, clock, False)
    requeue(m, actor)
    if not gone and rule.bound > 2 * rule.value:
        # A bound is lowered once rejections have cost as much as redrawing every clock will.
        rule.rejected += 1
        if rule.rejected > (s.actors if rule.scans else _crowd(m, rule.first_holders, rule.last_holders)) / 4:
            rebound(m, index)


@small_kernel
def _crowd(m: Any, first: Any, last: Any) -> float:
    """The tokens in the places of a span of items."""
    total = 0.0
    for position in range(first, last):
        total += m.counts[m.items[position].a]
    return total


@small_kernel
def _fire(m: Any, index: int, me: int, other: int) -> bool:
    s, rule = m.s[0], m.rules[index]
    if rule.first_partners < rule.last_partners:
        other = _partner(m, index, me)
        if other == NONE:
            return False
    source, target = rule.carry_source, rule.carry_target
    if me != NONE:
        source = m.where[me]
        target = _target(m, index, rule.first_routes, rule.last_routes, me, me, other)
    if rule.most_effects > 0:
        _side_effects(m, index, me, other)
    if s.code != RUNNING:
        return False
    token = me
    if rule.carry_source != NONE and m.places[source].tracked:
        token = any_member(m, source, m.tokens[s.actor])
    move(m, token, source, target, 1.0)
    if s.logging:
        row = m.firings[s.logged]
        row.time, row.rule, row.source, row.target = s.now, index, source, target
        row.token, s.logged = NONE if token == NONE else m.tokens[token].id, s.logged + 1
    for position in range(rule.first_restarts, rule.last_restarts):
        _restart(m, m.items[position].a, me)
    return True


@kernel
def _restart(m: Any, index: int, me: int) -> None:
    rule = m.rules[index]
    holder = index if rule.kind == SINGLE else me if rule.kind in (EACH, EDGES) else NONE
    if holder != NONE and clock_of(m, holder, rule.slot).rule == index:
        switch_off(m, clock_of(m, holder, rule.slot), False)
        touch(m, holder)


@small_kernel
def _target(m: Any, index: int, first: Any, last: Any, token: int, me: int, other: int) -> int:
    if last - first == 1:
        return m.items[first].b
    return _drawn_target(m, index, first, last, token, me, other)


@kernel
def _drawn_target(m: Any, index: int, first: int, last: int, token: int, me: int, other: int) -> int:
    """One pass: each choice replaces the one held with the chance of its share of the weight so far."""
    total, chosen = 0.0, NONE
    for position in range(first, last):
        item = m.items[position]
        if item.a == m.where[token]:
            weight = evaluate(m, item.program, me, other)
            total += weight if weight >= 0 else math.nan
            if weight == total or uniform(m.tokens[m.s[0].actor]) * total < weight:
                chosen = item.b
    if not 0 < total < math.inf:
        fail(m, limits.BAD_WEIGHTS, index, total)
    return chosen


@kernel
def _partner(m: Any, index: int, me: int) -> int:
    rule, luck = m.rules[index], m.tokens[m.s[0].actor]
    first, last = rule.first_candidates, rule.last_candidates
    crowd, peak = _crowd(m, first, last), 1.0 if rule.tally == NONE else m.cells[rule.tally].peak
    for _ in range(TRIES if 0 < peak < math.inf else 0):
        member, position = below(luck, crowd), first
        while member >= m.counts[m.items[position].a]:
            member, position = member - np.int64(m.counts[m.items[position].a]), position + 1
        token = m.members[m.places[m.items[position].a].start + member]
        weight = 0.0 if token == me else evaluate(m, rule.weight, me, token)
        if not weight >= 0:
            break
        if uniform(luck) * peak < weight:
            return token
    total, chosen = 0.0, NONE
    for position in range(first, last):
        place = m.items[position].a
        for member in range(np.int64(m.counts[place])):
            token = m.members[m.places[place].start + member]
            weight = 0.0 if token == me else evaluate(m, rule.weight, me, token)
            total += weight if weight >= 0 else math.nan
            if weight > 0 and uniform(luck) * total < weight:
                chosen = token
    m.s[0].work += np.int64(crowd)
    if not 0 < total < math.inf:
        fail(m, limits.BAD_WEIGHTS, index, total)
        return NONE
    return chosen


@small_kernel
def has_room(m: Any, births: int, effects: int) -> bool:
    s = m.s[0]
    s.wanted = births
    return (
        s.actors + births <= len(m.tokens) + s.free
        and (not s.logging or (s.logged < len(m.firings) and s.effects + effects <= len(m.effects)))
        and (s.arena_margin == 0 or s.arena + 4 * (s.actors + births) + s.arena_margin <= len(m.members))
        and s.cells + s.keyed * (s.actors + births) <= len(m.cells)  # every token may change its group at once
        and s.spent < len(m.spent)
    )


@kernel
def _side_effects(m: Any, index: int, me: int, other: int) -> None:
    """All but the move of the token itself. `scratch` holds the numbers given, then the values set."""
    s, rule = m.s[0], m.rules[index]
    births, gives = _count_births(m, index, me, other), rule.last_gives - rule.first_gives
    if s.code == RUNNING and not has_room(m, births, rule.most_effects + births * (1 + len(m.defaults))):
        s.code = NEEDS_ROOM
    if s.code != RUNNING:
        return
    destination = NONE if other == NONE else m.where[other]
    if rule.first_partners < rule.last_partners:
        destination = _target(m, index, rule.first_partners, rule.last_partners, other, me, other)
    for position in range(rule.first_sets, rule.last_sets):
        m.scratch[gives + position - rule.first_sets] = _new_value(m, index, position, me, other)
    for child in range(births):
        m.newborn[child] = _conceive(m, index, me, other)
    if s.code != RUNNING:
        return
    if other != NONE:
        _log(m, PARTNER, other, m.where[other], destination, 1.0)
        if destination != m.where[other]:
            move(m, other, m.where[other], destination, 1.0)
    for position in range(rule.first_sets, rule.last_sets):
        item, value = m.items[position], m.scratch[gives + position - rule.first_sets]
        token = other if item.b else me
        m.properties[token, item.a] = value
        touch(m, token)
        _log(m, SET, token, item.a, NONE, value)
    _exchange(m, index, me, other)


@kernel
def _count_births(m: Any, index: int, me: int, other: int) -> int:
    s, rule, births = m.s[0], m.rules[index], 0.0
    for position in range(rule.first_gives, rule.last_gives):
        amount = m.scratch[position - rule.first_gives] = evaluate(m, m.items[position].program, me, other)
        if not (0 <= amount < 2.0**53 and amount == np.floor(amount)):
            fail(m, limits.BAD_AMOUNT, index, amount)
        elif m.places[m.items[position].a].tracked:
            births += amount
    if births > 0 and (s.actors - len(m.rules) - s.free + births > s.most_tracked or s.next_id + births >= 2**31):
        fail(m, limits.MANY_TOKENS, index, s.most_tracked)
    return int(births)


@kernel
def _new_value(m: Any, index: int, position: int, me: int, other: int) -> float:
    value = evaluate(m, m.items[position].program, me, other)
    if math.isnan(value):
        fail(m, limits.BAD_VALUE, index, value)
    return value


@kernel
def _conceive(m: Any, index: int, me: int, other: int) -> int:
    """A new token with its properties, as yet nowhere. Its stream comes from its parent's, as common luck needs."""
    s, rule = m.s[0], m.rules[index]
    if s.free > 0:
        child, s.free = m.free[s.free - 1], s.free - 1
    else:
        child, s.actors = s.actors, s.actors + 1
    uniform(m.tokens[s.actor])
    prepare(m, child, s.next_id, substream(m.tokens[s.actor].stream, 0))
    s.next_id += 1
    for key in range(len(m.defaults)):
        m.properties[child, key] = m.defaults[key] if me == NONE else m.properties[me, key]
    m.properties[child, BORN] = s.now
    for position in range(rule.first_offspring, rule.last_offspring):
        m.properties[child, m.items[position].a] = _new_value(m, index, position, me, other)
    return child


@small_kernel
def prepare(m: Any, actor: int, identity: Any, stream: Any) -> None:
    s, token = m.s[0], m.tokens[actor]
    token.id, token.stream, token.touched, token.wake = identity, stream, False, math.inf
    m.where[actor] = m.position[actor] = m.first_spent[actor] = NONE
    for slot in range(s.slots):
        reset(clock_of(m, actor, slot), NONE)
    for position in range(actor * s.shares, (actor + 1) * s.shares):
        m.shares[position].cell = NONE


@kernel
def _exchange(m: Any, index: int, me: int, other: int) -> None:
    """Take and give."""
    rule, births = m.rules[index], 0
    for position in range(rule.first_takes, rule.last_takes):
        place, amount = m.items[position].a, evaluate(m, m.items[position].program, me, me)
        tracked = m.places[place].tracked
        for _ in range(np.int64(amount) if tracked else 1):
            token = any_member(m, place, m.tokens[m.s[0].actor]) if tracked else NONE
            while tracked and token in (me, other):
                token = any_member(m, place, m.tokens[m.s[0].actor])
            _log(m, MOVED, token, place, NONE, 1.0 if tracked else amount)
            move(m, token, place, NONE, 1.0 if tracked else amount)
    for position in range(rule.first_gives, rule.last_gives):
        place, amount = m.items[position].a, m.scratch[position - rule.first_gives]
        tracked = m.places[place].tracked
        for _ in range(np.int64(amount) if tracked else 1):
            token, births = (m.newborn[births], births + 1) if tracked else (NONE, births)
            _log(m, MOVED, token, NONE, place, 1.0 if tracked else amount)
            move(m, token, NONE, place, 1.0 if tracked else amount)
            for key in range(len(m.defaults) if tracked else 0):
                _log(m, SET, token, key, NONE, m.properties[token, key])


@small_kernel
def _log(m: Any, kind: int, token: int, source: Any, target: Any, value: float) -> None:
    s = m.s[0]
    if s.logging:
        row, s.effects = m.effects[s.effects], s.effects + 1
        row.event, row.kind, row.source, row.target, row.value = s.logged, kind, source, target, value
        row.token = NONE if token == NONE else m.tokens[token].id
