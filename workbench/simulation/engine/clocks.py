"""Keeping clocks in step with the marking. After any change, `settle` looks only at what that change reached."""

import math
from typing import Any

import numpy as np

from workbench.expressions.instants import TOGETHER
from workbench.simulation import limits
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.drawing import next_due, paced
from workbench.simulation.engine.intrinsics import prefetch
from workbench.simulation.engine.machine import EACH, EDGES, NONE, POOLED
from workbench.simulation.engine.marking import fail, touch
from workbench.simulation.engine.programs import evaluate
from workbench.simulation.engine.queue import schedule
from workbench.simulation.engine.randomness import rank_of, substream, uniform
from workbench.simulation.engine.spent import forget_spent, is_spent
from workbench.simulation.engine.tallies import update_shares

HEADROOM = 1.25  # of the bound over a shared factor: more means fewer renewals, and more rejections
WAKE_RANK = np.float32(-1)  # a threshold acts before any firing at the same instant


@small_kernel
def clock_of(m: Any, actor: Any, slot: Any) -> Any:
    return m.clocks[np.uint64(actor * m.s[0].slots + slot)]


@small_kernel
def reset(clock: Any, rule: Any) -> None:
    clock.rule, clock.on, clock.spent, clock.origin, clock.due = rule, False, False, 0.0, math.inf


@small_kernel
def switch_off(m: Any, clock: Any, keep_age: bool) -> None:
    """While a clock is off, `origin` holds the age from which it will go on, unless its origin is stated."""
    rule = m.rules[clock.rule]
    if rule.clock == NONE and (clock.on or not keep_age):
        clock.origin = paced(m, rule, m.s[0].now) - clock.origin if keep_age else 0.0
    clock.on, clock.due = False, math.inf


@kernel
def settle(m: Any) -> None:
    s, position = m.s[0], 0
    s.settles += 1
    while position < s.touched:  # tallies may add their watchers to the list
        actor = m.touched[position]
        s.wake, position = math.inf, position + 1
        if s.shares > 0:
            update_shares(m, actor)
        m.tokens[actor].wake = s.wake
    for position in range(s.dirty):
        _update_rule(m, m.dirty[position])
    for position in range(s.touched):
        _refresh(m, m.touched[position])
    for position in range(s.stale):
        _refresh_rule(m, m.stale[position])
    s.work += s.touched + s.dirty
    s.touched = s.dirty = s.stale = 0


@kernel
def _update_rule(m: Any, index: int) -> None:
    """Work out what all the rule's clocks share. They are looked at only if a bound or a gate has moved."""
    rule = m.rules[index]
    is_open, shared = evaluate(m, rule.gate, index, index) != 0, evaluate(m, rule.shared, index, index)
    sign, value = (-1.0 if shared < 0 else 1.0, abs(shared)) if math.isfinite(shared) else (math.nan, 0.0)
    changed = (
        rule.mixed or is_open != rule.open or (sign != rule.sign and not (sign != sign and rule.sign != rule.sign))
    )
    rule.dirty, rule.open, rule.sign, rule.value = False, is_open, sign, value
    if value > rule.bound or (value != rule.bound and not rule.thinned):
        rebound(m, index)
    elif changed:
        _mark_stale(m, index)


@small_kernel
def rebound(m: Any, index: int) -> None:
    rule = m.rules[index]
    rule.bound, rule.rejected = rule.value * (HEADROOM if rule.thinned else 1.0), 0
    _mark_stale(m, index)


@small_kernel
def _mark_stale(m: Any, index: int) -> None:
    s, rule = m.s[0], m.rules[index]
    if rule.kind not in (EACH, EDGES):
        touch(m, index)
    elif not rule.stale and not s.starting:
        rule.stale = True
        m.stale[s.stale], s.stale = index, s.stale + 1


@kernel
def _refresh_rule(m: Any, index: int) -> None:
    s, rule = m.s[0], m.rules[index]
    rule.stale = False
    for position in range(rule.first_holders, rule.first_holders + 1 if rule.scans else rule.last_holders):
        place = m.items[position].a
        size = s.actors - len(m.rules) if rule.scans else np.int64(m.counts[place])
        for member in range(size):
            token = len(m.rules) + member if rule.scans else m.members[m.places[place].start + member]
            if m.slot_rules[m.where[token], rule.slot] == index:
                s.wake = m.tokens[token].wake
                _tend(m, token, clock_of(m, token, rule.slot))
                requeue(m, token)
        s.work += size


@kernel
def _refresh(m: Any, actor: int) -> None:
    s, token, place = m.s[0], m.tokens[actor], m.where[actor]
    token.touched, s.wake = False, token.wake
    for slot in range(s.slots):
        clock, index = clock_of(m, actor, slot), m.slot_rules[place, slot]
        if actor < len(m.rules):
            index = actor if slot == 0 and m.rules[actor].kind not in (EACH, EDGES) else NONE
        if clock.rule != index:
            if clock.rule != NONE and m.rules[clock.rule].resumes:
                switch_off(m, clock, True)
            else:
                reset(clock, index)
        if index != NONE:
            _tend(m, actor, clock)
    requeue(m, actor)
    if place == NONE:
        if actor >= len(m.rules) and m.first_spent[actor] != NONE:
            forget_spent(m, actor)
        if actor >= s.reusable:
            m.free[s.free], s.free = actor, s.free + 1
    elif len(m.inward) > 0 and not s.starting:
        _hear(m, actor)


@small_kernel
def requeue(m: Any, actor: int) -> None:
    """Queue an actor at its soonest clock, or at `s.wake`, the first threshold that its expressions met."""
    s, token = m.s[0], m.tokens[actor]
    time, rank, token.wake, soonest = s.wake, WAKE_RANK, s.wake, NONE
    for slot in range(s.slots):
        clock = clock_of(m, actor, slot)
        due = s.now if clock.due <= s.now * s.together else clock.due
        if due < time or (due == time and clock.rank < rank):
            time, rank, soonest = due, clock.rank, slot
    token.slot = soonest
    if s.alone:
        m.queue[0].time, m.queue[0].actor = time, actor
    else:
        schedule(m, actor, time, rank)


@small_kernel
def _own_factor(m: Any, index: int, me: int, other: int) -> float:
    rule = m.rules[index]
    own = evaluate(m, rule.own, me, other)
    if 0 <= own * rule.sign < math.inf:
        return abs(own) * rule.bound
    fail(m, limits.BAD_FACTOR, index, own * evaluate(m, rule.shared, me, other))
    return 0.0


@kernel
def _tend(m: Any, actor: int, clock: Any) -> None:
    """Enable, disable or redraw one clock. Given its age a clock has no memory, so a fresh draw is always exact."""
    s, index = m.s[0], clock.rule
    rule, fresh = m.rules[index], not clock.on
    if s.starting and rule.clock == NONE and actor >= len(m.rules):
        clock.origin = m.start_elapsed[s.next_token if s.alone else actor - len(m.rules)]
    if rule.kind != EDGES:
        crowd = m.counts[rule.pool] if rule.kind == POOLED else 1.0
        if not rule.open or crowd == 0 or evaluate(m, rule.guard, actor, actor) == 0:
            return switch_off(m, clock, rule.resumes)
    if rule.clock != NONE:
        origin = evaluate(m, rule.clock, actor, actor)
        if not math.isfinite(origin):
            return fail(m, limits.BAD_CLOCK, index, origin)
        origin = paced(m, rule, origin)
        if fresh or origin != clock.origin:
            clock.origin, fresh = origin, True
            clock.spent = rule.fires_once and is_spent(m, actor, index, origin)
    elif fresh:
        clock.origin = paced(m, rule, s.now) - clock.origin
    clock.on = True
    if rule.kind == EDGES:
        return _send(m, actor, clock, fresh)
    rate = _own_factor(m, index, actor, actor) * crowd
    if fresh or (rate != clock.rate and (rate == 0 or not _stays_due(m, rule, clock.due))):
        clock.rate = rate
        redraw(m, actor, clock, fresh and not clock.spent)
    clock.rate = rate
    return None


@small_kernel
def _stays_due(m: Any, rule: Any, due: float) -> bool:
    """A fixed or bounded time that has come is not drawn again. But thresholds act before a fixed time comes."""
    s = m.s[0]
    return rule.abrupt and due <= s.now * TOGETHER and not (s.early and rule.fixed)


@small_kernel
def redraw(m: Any, actor: int, clock: Any, fresh: bool) -> None:
    token = m.tokens[actor]
    clock.due = next_due(m, clock.rule, token, clock.origin, clock.rate, fresh, clock.spent)
    clock.provisional = m.s[0].provisional
    clock.rank = WAKE_RANK if clock.provisional else uniform(token)


@small_kernel
def is_source(m: Any, rule: Any, place: Any) -> bool:
    found = False
    for position in range(rule.first_routes, rule.last_routes):
        found |= m.items[position].a == place
    return found


@kernel
def draw_edge(m: Any, sender: int, clock: Any, edge: int, fresh: bool) -> None:
    index = clock.rule
    rule, rate = m.rules[index], 0.0
    receiver = len(m.rules) + m.receivers[edge]
    enabled = rule.open and is_source(m, rule, m.where[receiver]) and evaluate(m, rule.guard, receiver, sender) != 0
    if enabled:
        weight = 1.0 if rule.first_weight == NONE else m.weights[rule.first_weight + edge - rule.first_edge]
        rate = _own_factor(m, index, receiver, sender) * weight
    if rule.fixed:
        fresh = fresh or not m.edges[edge].on
        m.edges[edge].on = enabled
    if rate == 0:
        m.edge_due[edge] = math.inf
    elif fresh or not _stays_due(m, rule, m.edge_due[edge]):
        m.edge_due[edge] = next_due(m, index, m.tokens[sender], clock.origin, rate, fresh, rule.kind == EDGES)
        if rule.calendar != NONE:
            m.edges[edge].provisional = m.s[0].provisional


@kernel
def _send(m: Any, sender: int, clock: Any, fresh: bool) -> None:
    rule, node = m.rules[clock.rule], sender - len(m.rules)
    if node < rule.nodes:
        first, last = m.first_out[rule.first_node + node], m.first_out[rule.first_node + node + 1]
        for edge in range(first, last):
            prefetch(m.where, len(m.rules) + m.receivers[edge])
        for edge in range(first, last):
            draw_edge(m, sender, clock, edge, fresh)
        soonest_edge(m, sender, clock)


@kernel
def soonest_edge(m: Any, sender: int, clock: Any) -> None:
    """A sender's one clock stands for its first edge. An edge whose receiver has left is dropped when it comes up."""
    rule = m.rules[clock.rule]
    node, clock.due = rule.first_node + sender - len(m.rules), math.inf
    for edge in range(m.first_out[node], m.first_out[node + 1]):
        due = m.edge_due[edge]
        if due <= clock.due and due < math.inf:
            provisional = rule.calendar != NONE and m.edges[edge].provisional
            rank = np.float32(rank_of(substream(m.s[0].key, edge), due) if rule.abrupt else 0.5)
            rank = WAKE_RANK if provisional else rank
            if due < clock.due or rank < clock.rank:
                clock.due, clock.rank, clock.provisional = due, rank, provisional
                clock.edge, clock.receiver = edge, m.receivers[edge]
    m.s[0].work += (m.first_out[node + 1] - m.first_out[node]) >> 4


@kernel
def _hear(m: Any, receiver: int) -> None:
    """A token has moved or changed, so the edges that lead to it are drawn again."""
    s, node = m.s[0], receiver - len(m.rules)
    for index in range(len(m.rules)):
        rule = m.rules[index]
        if not (rule.hears and 0 <= node < rule.nodes and (rule.fixed or is_source(m, rule, m.where[receiver]))):
            continue
        for position in range(m.first_in[rule.first_sender + node], m.first_in[rule.first_sender + node + 1]):
            sender, s.work = len(m.rules) + m.senders[position], s.work + 1
            clock = clock_of(m, sender, rule.slot)
            if clock.rule == index and clock.on and not m.tokens[sender].touched:
                s.wake, edge = m.tokens[sender].wake, m.inward[position]
                draw_edge(m, sender, clock, edge, False)
                soonest_edge(m, sender, clock)
                requeue(m, sender)
