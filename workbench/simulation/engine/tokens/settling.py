"""Keeping clocks in step with the marking. After any change, `settle` looks only at what that change reached.

A factor is split into the part that all tokens share and each token's own. A thinned rule draws its clocks under a
bound on the shared part, and keeps a firing with the chance `shared / bound`. Most changes then touch no clock.
"""

import math

from workbench.simulation import limits
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.kernels.programs import evaluate
from workbench.simulation.engine.kernels.progress import fail
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import EACH_EDGE, POOLED
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import Clock
from workbench.simulation.engine.tokens.clocks import (
    clock_of,
    factor_for_drawing,
    redraw,
    requeue,
    reset_clock,
    stays_due,
    switch_off,
)
from workbench.simulation.engine.tokens.contacts import draw_edges_from, redraw_edges_to
from workbench.simulation.engine.tokens.drawing import paced
from workbench.simulation.engine.tokens.marking import mark_changed
from workbench.simulation.engine.tokens.spent import forget_spent, is_spent
from workbench.simulation.engine.tokens.tallies import update_links
from workbench.simulation.engine.tokens.with_terms import stop_ageing, update_clock_with_terms

HEADROOM = 1.25  # of the bound over a shared factor: more means fewer redraws, and more rejections


@kernel
def settle(machine: Machine) -> None:
    """Tallies first, then what each rule's clocks share, and then the clocks."""
    status = machine.status[0]
    status.settlings += 1

    position = 0
    while position < status.changed_count:  # a tally that changes adds its readers to the list
        actor = machine.changed_actors[position]
        status.next_threshold = math.inf
        if status.links_per_token > 0:
            update_links(machine, actor)
        machine.actors[actor].next_threshold = status.next_threshold
        position += 1

    for position in range(status.update_count):
        _update_rule(machine, machine.rules_to_update[position])
    for position in range(status.changed_count):
        _update_actor(machine, machine.changed_actors[position])
    for position in range(status.redraw_count):
        _update_clocks_of_rule(machine, machine.rules_to_redraw[position])

    status.work += status.changed_count + status.update_count
    status.changed_count = status.update_count = status.redraw_count = 0


@kernel
def _update_rule(machine: Machine, rule_index: int) -> None:
    """Work out what all the rule's clocks share. They are looked at only if the bound, gate or sign has changed."""
    rule = machine.rules[rule_index]
    gate_is_open = evaluate(machine, rule.gate, rule_index, rule_index) != 0
    shared_factor = evaluate(machine, rule.shared_factor, rule_index, rule_index)
    if math.isfinite(shared_factor):
        sign = -1.0 if shared_factor < 0 else 1.0
        size = abs(shared_factor)
        sign_changed = sign != rule.shared_sign
    else:  # a fault, but only once some clock is enabled
        sign = math.nan
        size = 0.0
        sign_changed = not math.isnan(rule.shared_sign)
    gate_changed = gate_is_open != rule.gate_is_open

    rule.needs_update = False
    rule.gate_is_open = gate_is_open
    rule.shared_sign = sign
    rule.shared_size = size

    bound_still_serves = size <= rule.bound if rule.thinned else size == rule.bound
    if not bound_still_serves:
        renew_bound(machine, rule_index)
    elif rule.always_redrawn or gate_changed or sign_changed:
        _mark_for_redraw(machine, rule_index)


@small_kernel
def renew_bound(machine: Machine, rule_index: int) -> None:
    rule = machine.rules[rule_index]
    rule.bound = rule.shared_size * HEADROOM if rule.thinned else rule.shared_size
    rule.rejections = 0
    _mark_for_redraw(machine, rule_index)


@small_kernel
def _mark_for_redraw(machine: Machine, rule_index: int) -> None:
    status = machine.status[0]
    rule = machine.rules[rule_index]
    if not rule.held_by_tokens:
        mark_changed(machine, rule_index)
    elif not rule.needs_redraw and not status.starting:  # at the start, every token is marked as changed
        rule.needs_redraw = True
        machine.rules_to_redraw[status.redraw_count] = rule_index
        status.redraw_count += 1


@kernel
def _update_clocks_of_rule(machine: Machine, rule_index: int) -> None:
    status = machine.status[0]
    rule = machine.rules[rule_index]
    rule.needs_redraw = False
    if rule.scans_all_tokens:
        for token in range(len(machine.rules), status.actor_count):
            _update_clock_if_held(machine, rule_index, token)
        return

    for position in range(rule.holders.start, rule.holders.end):
        place = machine.indices[position]
        first_member = machine.places[place].first_member
        for member in range(first_member, first_member + int(machine.counts[place])):
            _update_clock_if_held(machine, rule_index, machine.members[member])


@small_kernel
def _update_clock_if_held(machine: Machine, rule_index: int, token: int) -> None:
    status = machine.status[0]
    status.work += 1
    slot = machine.rules[rule_index].slot
    if machine.slot_rules[machine.place_of[token], slot] == rule_index:
        status.next_threshold = machine.actors[token].next_threshold
        _update_clock(machine, token, clock_of(machine, token, slot))
        requeue(machine, token)


@kernel
def _update_actor(machine: Machine, actor: int) -> None:
    """Give it the clocks of the place where it now is, and bring each up to date."""
    status = machine.status[0]
    is_token = actor >= len(machine.rules)
    place = machine.place_of[actor]
    machine.actors[actor].changed = False
    status.next_threshold = machine.actors[actor].next_threshold

    for slot in range(status.clocks_per_actor):
        rule_index = NONE
        if is_token:
            rule_index = machine.slot_rules[place, slot]
        elif slot == 0 and not machine.rules[actor].held_by_tokens:
            rule_index = actor

        clock = clock_of(machine, actor, slot)
        if clock.rule != rule_index:
            if clock.rule != NONE and machine.rules[clock.rule].resumes:
                stop_ageing(machine, actor, clock)
                switch_off(machine, clock, keep_age=True)
            else:
                reset_clock(clock, rule_index)
        if rule_index != NONE:
            _update_clock(machine, actor, clock)
    requeue(machine, actor)

    if place != NONE:
        if len(machine.in_edges) > 0 and not status.starting:
            redraw_edges_to(machine, actor)
    elif is_token:  # it has been removed
        if machine.first_spent[actor] != NONE:
            forget_spent(machine, actor)
        if actor >= status.first_reusable_actor:
            machine.free_actors[status.free_count] = actor
            status.free_count += 1


@kernel
def _update_clock(machine: Machine, actor: int, clock: Clock) -> None:
    """Enable, disable or redraw one clock. Given its age a clock has no memory, so a new draw is always exact."""
    status = machine.status[0]
    rule = machine.rules[clock.rule]
    if status.starting and rule.origin == NONE and actor >= len(machine.rules):
        row = status.life if status.one_life_at_a_time else actor - len(machine.rules)
        clock.origin = machine.start_elapsed[row]  # the age from which it goes on

    # Is it enabled? A sender's clock always is, and each edge is asked for itself.
    pool_size = machine.counts[rule.pool] if rule.kind == POOLED else 1.0
    if rule.kind != EACH_EDGE:
        enabled = rule.gate_is_open and pool_size != 0 and evaluate(machine, rule.guard, actor, actor) != 0
        if not enabled:
            stop_ageing(machine, actor, clock)
            switch_off(machine, clock, keep_age=rule.resumes)
            return

    # From when does it count?
    is_new = not clock.enabled
    age = 0.0
    if rule.origin != NONE:
        stated_origin = evaluate(machine, rule.origin, actor, actor)
        if not math.isfinite(stated_origin):
            fail(machine, limits.BAD_CLOCK, clock.rule, stated_origin)
            return
        origin = paced(machine, rule, stated_origin)
        if is_new or origin != clock.origin:
            is_new = True
            clock.origin = origin
            clock.spent = rule.fires_once and is_spent(machine, actor, clock.rule, origin)
    elif is_new:
        age = clock.origin
        clock.origin = paced(machine, rule, status.now) - age
    clock.enabled = True

    # When is it due?
    if rule.kind == EACH_EDGE:
        draw_edges_from(machine, actor, clock, is_new)
        return
    if rule.terms != NONE:
        update_clock_with_terms(machine, actor, clock, is_new, head_start=age)
        return
    factor = factor_for_drawing(machine, clock.rule, actor, actor) * pool_size
    factor_changed = factor != clock.factor
    clock.factor = factor
    if is_new or (factor_changed and (factor == 0 or not stays_due(machine, rule, clock.due))):
        redraw(machine, actor, clock, is_new and not clock.spent)
