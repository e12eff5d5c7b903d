"""What happens when a clock comes up: it fires, or it turns out to be no firing and is drawn again.

`me` is the token that the rule moves, and `other` is its partner or, in a contact, the sender.
"""

import math

from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.kernels.progress import fail, log_firing
from workbench.simulation.engine.kernels.randomness import uniform
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import EACH_EDGE, POOLED, SINGLE
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import IDLE, RUNNING, Clock
from workbench.simulation.engine.terms.drawing import cumulative_by
from workbench.simulation.engine.tokens.choices import choose_partner, choose_target
from workbench.simulation.engine.tokens.clocks import ageing_of, clock_of, redraw, requeue, switch_off
from workbench.simulation.engine.tokens.contacts import can_receive, draw_edge, set_to_soonest_edge
from workbench.simulation.engine.tokens.drawing import is_at_its_end
from workbench.simulation.engine.tokens.marking import mark_changed, move, random_member, tokens_in
from workbench.simulation.engine.tokens.settling import renew_bound
from workbench.simulation.engine.tokens.side_effects import apply_side_effects
from workbench.simulation.engine.tokens.spent import mark_spent
from workbench.simulation.reference.clocks import MOST_IDLE

LOOSE_BOUND = 2  # times the shared factor; rejections under a higher bound count towards lowering it
REDRAWS_PER_REJECTION = 4  # that cost about as much


@kernel
def try_to_fire(machine: Machine, actor: int) -> int:
    """Fire the actor's soonest clock and return its rule, or `NONE` if nothing fired."""
    status = machine.status[0]
    status.firing_actor = actor
    holder = machine.actors[actor]
    stream_before = holder.stream
    clock = clock_of(machine, actor, holder.soonest_slot)
    rule_index = clock.rule
    rule = machine.rules[rule_index]

    me = actor
    other = NONE
    receiver_has_left = False
    if rule.kind == EACH_EDGE:
        me = len(machine.rules) + clock.receiver
        other = actor
        receiver_has_left = not can_receive(machine, rule, me)

    # Thinning keeps a firing with the chance shared / bound, and always keeps one at the end of a bounded time.
    rejected = False
    if rule.thinned and not receiver_has_left:
        rejected = uniform(holder) * rule.bound >= rule.shared_size
        if rejected and rule.shared_size > 0 and _is_at_its_end(machine, actor, clock):
            rejected = False
    if receiver_has_left or rejected or clock.provisional:
        _pass_over(machine, actor, clock, receiver_has_left)
        return NONE

    if rule.kind == POOLED:
        me = random_member(machine, rule.pool, holder)
    elif rule.kind == SINGLE:
        me = NONE
    if not _fire(machine, rule_index, me, other):
        holder.stream = stream_before  # the same firing is tried again once there is room
        return NONE
    status.before_firings = False
    status.idle_looks = 0

    if rule.kind == EACH_EDGE:  # the sender's other edges stand
        machine.edge_due[clock.edge] = math.inf
        if rule.terms != NONE:
            machine.edges[clock.edge].enabled = False  # so that it starts anew
        status.next_threshold = holder.next_threshold
        if clock.enabled:
            set_to_soonest_edge(machine, actor, clock)
        requeue(machine, actor)
    else:
        switch_off(machine, clock, keep_age=False)
        if rule.fires_once:
            mark_spent(machine, actor, rule_index, clock.origin)
        mark_changed(machine, actor)
    return rule_index


@small_kernel
def _is_at_its_end(machine: Machine, actor: int, clock: Clock) -> bool:
    rule = machine.rules[clock.rule]
    if rule.terms == NONE or not rule.is_abrupt:
        return is_at_its_end(machine, clock.rule, clock.origin)
    ageing = machine.edge_ageings[clock.edge] if rule.kind == EACH_EDGE else ageing_of(machine, actor, clock)
    now = machine.status[0].now
    return cumulative_by(machine, clock.rule, ageing, now, is_new=False, before_firings=False) == math.inf


@kernel
def _pass_over(machine: Machine, actor: int, clock: Clock, receiver_has_left: bool) -> None:
    status = machine.status[0]
    rule = machine.rules[clock.rule]
    if clock.provisional and status.until == math.inf:
        status.idle_looks += 1
        if status.idle_looks > MOST_IDLE + status.actor_count:
            fail(machine, IDLE, clock.rule, 0.0)

    status.next_threshold = machine.actors[actor].next_threshold
    if rule.kind == EACH_EDGE:
        machine.edge_due[clock.edge] = math.inf
        if not receiver_has_left:
            draw_edge(machine, actor, clock, clock.edge, is_new=False)
        set_to_soonest_edge(machine, actor, clock)
    else:
        redraw(machine, actor, clock, is_new=False)
    requeue(machine, actor)

    # A bound is lowered once rejections have cost as much as redrawing every clock will.
    if not receiver_has_left and rule.bound > LOOSE_BOUND * rule.shared_size:
        rule.rejections += 1
        redraws = status.actor_count if rule.scans_all_tokens else tokens_in(machine, rule.holders)
        if rule.rejections > redraws / REDRAWS_PER_REJECTION:
            renew_bound(machine, clock.rule)


@small_kernel
def _fire(machine: Machine, rule_index: int, me: int, other: int) -> bool:
    """False if there is a fault or no room, and the marking is then as it was."""
    status = machine.status[0]
    rule = machine.rules[rule_index]
    if rule.partner_routes.start < rule.partner_routes.end:
        other = choose_partner(machine, rule_index, me)
        if other == NONE:
            return False

    if me == NONE:
        source, target = rule.carry_source, rule.carry_target
    else:
        source = machine.place_of[me]
        target = choose_target(machine, rule_index, rule.routes, source, me, other)
    if rule.most_effects > 0:
        apply_side_effects(machine, rule_index, me, other)
    if status.phase != RUNNING:
        return False

    token = me
    if rule.carry_source != NONE and machine.places[source].tracked:
        token = random_member(machine, source, machine.actors[status.firing_actor])
    move(machine, token, source, target, 1.0)
    if status.keeps_log:
        log_firing(machine, rule_index, NONE if token == NONE else machine.actors[token].id, source, target)

    for position in range(rule.restarts.start, rule.restarts.end):
        _restart(machine, machine.indices[position], me)
    return True


@kernel
def _restart(machine: Machine, rule_index: int, me: int) -> None:
    """A reaction's one clock, or the clock that `me` holds. A pooled clock has no age to lose."""
    rule = machine.rules[rule_index]
    actor = NONE
    if rule.kind == SINGLE:
        actor = rule_index
    elif rule.held_by_tokens:
        actor = me
    if actor == NONE:
        return

    clock = clock_of(machine, actor, rule.slot)
    if clock.rule == rule_index:
        switch_off(machine, clock, keep_age=False)
        mark_changed(machine, actor)
