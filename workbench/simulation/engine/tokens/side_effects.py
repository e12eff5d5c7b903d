"""All that a firing does beside moving its own token: it moves a partner, sets properties, and takes and gives."""

import math

import numpy as np

from workbench.model.net.vocabulary import BORN
from workbench.simulation import limits
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.kernels.programs import evaluate
from workbench.simulation.engine.kernels.progress import fail
from workbench.simulation.engine.kernels.randomness import substream, uniform
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import Program, RuleRecord
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import MOST_EXACT_COUNT, NEEDS_ROOM, RUNNING
from workbench.simulation.engine.tokens.actors import has_room, reset_actor
from workbench.simulation.engine.tokens.choices import choose_target
from workbench.simulation.engine.tokens.marking import mark_changed, move, random_member
from workbench.simulation.results.trace import MOVED, PARTNER, SET

MOST_IDS = 2**31  # the log holds a token's id in 32 bits


@kernel
def apply_side_effects(machine: Machine, rule_index: int, me: int, other: int) -> None:
    """Every expression is worked out before anything changes. With a fault, or no room, the marking is left alone."""
    status = machine.status[0]
    rule = machine.rules[rule_index]

    births = _work_out_amounts(machine, rule_index, me, other)
    if status.phase != RUNNING:
        return
    if not has_room(machine, births, rule.most_effects + births * (1 + len(machine.default_properties))):
        status.phase = NEEDS_ROOM
        return

    others_source = NONE if other == NONE else machine.place_of[other]
    others_target = others_source
    if rule.partner_routes.start < rule.partner_routes.end:
        others_target = choose_target(machine, rule_index, rule.partner_routes, others_source, me, other)
    first_value = rule.gives.end - rule.gives.start  # in `held_values`, after the amounts
    for offset in range(rule.sets.end - rule.sets.start):
        program = machine.assignments[rule.sets.start + offset].value
        machine.held_values[first_value + offset] = _property_value(machine, rule_index, program, me, other)
    for birth in range(births):
        machine.held_actors[birth] = _new_token(machine, rule_index, me, other)
    if status.phase != RUNNING:
        return

    if other != NONE:
        _log_effect(machine, PARTNER, other, others_source, others_target, 1.0)
        if others_target != others_source:
            move(machine, other, others_source, others_target, 1.0)
    for offset in range(rule.sets.end - rule.sets.start):
        assignment = machine.assignments[rule.sets.start + offset]
        token = other if assignment.to_other else me
        value = machine.held_values[first_value + offset]
        machine.properties[token, assignment.column] = value
        mark_changed(machine, token)
        _log_effect(machine, SET, token, assignment.column, NONE, value)
    _take(machine, rule, me, other)
    _give(machine, rule)


@kernel
def _work_out_amounts(machine: Machine, rule_index: int, me: int, other: int) -> int:
    """Put what the rule gives to each place in `held_values`. Returns how many of those tokens are told apart."""
    status = machine.status[0]
    gives = machine.rules[rule_index].gives
    births = 0.0
    for offset in range(gives.end - gives.start):
        given = machine.amounts[gives.start + offset]
        amount = evaluate(machine, given.tokens, me, other)
        machine.held_values[offset] = amount
        if not (0 <= amount < MOST_EXACT_COUNT and amount == np.floor(amount)):
            fail(machine, limits.BAD_AMOUNT, rule_index, amount)
        elif machine.places[given.place].tracked:
            births += amount

    tracked = status.actor_count - len(machine.rules) - status.free_count
    if births > 0 and (tracked + births > status.most_tracked_tokens or status.next_id + births >= MOST_IDS):
        fail(machine, limits.MANY_TOKENS, rule_index, status.most_tracked_tokens)
    return int(births)


@kernel
def _property_value(machine: Machine, rule_index: int, program: Program, me: int, other: int) -> float:
    value = evaluate(machine, program, me, other)
    if math.isnan(value):
        fail(machine, limits.BAD_VALUE, rule_index, value)
    return value


@kernel
def _new_token(machine: Machine, rule_index: int, me: int, other: int) -> int:
    """With its properties, but as yet in no place."""
    status = machine.status[0]
    if status.free_count > 0:
        status.free_count -= 1
        child = machine.free_actors[status.free_count]
    else:
        child = status.actor_count
        status.actor_count += 1

    # Its stream comes from its parent's, so that two scenarios under one seed give it the same random numbers.
    parent = machine.actors[status.firing_actor]
    uniform(parent)  # moves the stream on, so that siblings differ
    reset_actor(machine, child, status.next_id, substream(parent.stream, 0))
    status.next_id += 1

    for column in range(len(machine.default_properties)):
        inherited = machine.default_properties[column] if me == NONE else machine.properties[me, column]
        machine.properties[child, column] = inherited
    machine.properties[child, BORN] = status.now
    offspring = machine.rules[rule_index].offspring
    for position in range(offspring.start, offspring.end):
        assignment = machine.assignments[position]
        machine.properties[child, assignment.column] = _property_value(machine, rule_index, assignment.value, me, other)
    return child


@kernel
def _take(machine: Machine, rule: RuleRecord, me: int, other: int) -> None:
    """Tokens that are told apart are picked at random, but never the two that take part in the firing."""
    chooser = machine.actors[machine.status[0].firing_actor]
    for position in range(rule.takes.start, rule.takes.end):
        place = machine.amounts[position].place
        amount = evaluate(machine, machine.amounts[position].tokens, me, me)
        if not machine.places[place].tracked:
            _move_and_log(machine, NONE, place, NONE, amount)
            continue
        for _ in range(int(amount)):
            token = random_member(machine, place, chooser)
            while token in (me, other):
                token = random_member(machine, place, chooser)
            _move_and_log(machine, token, place, NONE, 1.0)


@kernel
def _give(machine: Machine, rule: RuleRecord) -> None:
    """The amounts are in `held_values`, and the new tokens in `held_actors`."""
    birth = 0
    for offset in range(rule.gives.end - rule.gives.start):
        place = machine.amounts[rule.gives.start + offset].place
        amount = machine.held_values[offset]
        if not machine.places[place].tracked:
            _move_and_log(machine, NONE, NONE, place, amount)
            continue
        for _ in range(int(amount)):
            token = machine.held_actors[birth]
            birth += 1
            _move_and_log(machine, token, NONE, place, 1.0)
            for column in range(len(machine.default_properties)):
                _log_effect(machine, SET, token, column, NONE, machine.properties[token, column])


@kernel
def _move_and_log(machine: Machine, token: int, source: int, target: int, amount: float) -> None:
    _log_effect(machine, MOVED, token, source, target, amount)
    move(machine, token, source, target, amount)


@small_kernel
def _log_effect(machine: Machine, kind: int, token: int, source: int, target: int, value: float) -> None:
    status = machine.status[0]
    if status.keeps_log:
        effect = machine.effects[status.effect_count]
        effect.event = status.firing_count
        effect.kind = kind
        effect.token = NONE if token == NONE else machine.actors[token].id
        effect.source = source
        effect.target = target
        effect.value = value
        status.effect_count += 1
