"""The weighted choices that a firing makes: where a token goes, and who its partner is.

A choice among all takes one pass: each candidate replaces the one held, with the chance
`weight / (the sum of the weights so far)`.
"""

import math

from workbench.simulation import limits
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.kernels.programs import evaluate
from workbench.simulation.engine.kernels.progress import fail
from workbench.simulation.engine.kernels.randomness import random_index, uniform
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import Span
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.tokens.marking import tokens_in

PARTNER_TRIES = 100  # of a random candidate, before all are weighed


@small_kernel
def choose_target(machine: Machine, rule_index: int, routes: Span, source: int, me: int, other: int) -> int:
    if routes.end - routes.start == 1:
        return machine.routes[routes.start].target
    return _target_among_all(machine, rule_index, routes, source, me, other)


@kernel
def _target_among_all(machine: Machine, rule_index: int, routes: Span, source: int, me: int, other: int) -> int:
    chooser = machine.actors[machine.status[0].firing_actor]
    total = 0.0
    chosen = NONE
    for position in range(routes.start, routes.end):
        route = machine.routes[position]
        if route.source == source:
            weight = evaluate(machine, route.weight, me, other)
            total += weight if weight >= 0 else math.nan
            if weight == total or uniform(chooser) * total < weight:
                chosen = route.target
    if not 0 < total < math.inf:
        fail(machine, limits.BAD_WEIGHTS, rule_index, total)
    return chosen


@kernel
def choose_partner(machine: Machine, rule_index: int, me: int) -> int:
    """By rejection: a random candidate is kept with the chance `weight / (the largest weight)`. `NONE` is a fault."""
    rule = machine.rules[rule_index]
    chooser = machine.actors[machine.status[0].firing_actor]
    candidates = tokens_in(machine, rule.partner_places)
    peak = 1.0 if rule.partner_tally == NONE else machine.groups[rule.partner_tally].peak
    if 0 < peak < math.inf:
        for _ in range(PARTNER_TRIES):
            token = _nth_member(machine, rule.partner_places, random_index(chooser, candidates))
            weight = 0.0 if token == me else evaluate(machine, rule.partner_weight, me, token)
            if not weight >= 0:
                break
            if uniform(chooser) * peak < weight:
                return token

    machine.status[0].work += int(candidates)
    return _partner_among_all(machine, rule_index, me)


@small_kernel
def _nth_member(machine: Machine, places: Span, n: int) -> int:
    """Counting from 0, through one place after another."""
    position = places.start
    while n >= machine.counts[machine.indices[position]]:
        n -= int(machine.counts[machine.indices[position]])
        position += 1
    return machine.members[machine.places[machine.indices[position]].first_member + n]


@kernel
def _partner_among_all(machine: Machine, rule_index: int, me: int) -> int:
    rule = machine.rules[rule_index]
    chooser = machine.actors[machine.status[0].firing_actor]
    total = 0.0
    chosen = NONE
    for position in range(rule.partner_places.start, rule.partner_places.end):
        place = machine.indices[position]
        first_member = machine.places[place].first_member
        for member in range(first_member, first_member + int(machine.counts[place])):
            token = machine.members[member]
            weight = 0.0 if token == me else evaluate(machine, rule.partner_weight, me, token)
            total += weight if weight >= 0 else math.nan
            if weight > 0 and uniform(chooser) * total < weight:
                chosen = token
    if not 0 < total < math.inf:
        fail(machine, limits.BAD_WEIGHTS, rule_index, total)
        return NONE
    return chosen
