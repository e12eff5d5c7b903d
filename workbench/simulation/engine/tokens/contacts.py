"""The clocks of contacts. Each edge has a time of its own, and its sender's one clock stands for the soonest.

Node `i` of a graph is the `i`th starting token, which is actor `len(machine.rules) + i`.
"""

import math

import numpy as np

from workbench.simulation.engine.compiling import kernel, prefetch, small_kernel
from workbench.simulation.engine.kernels.programs import evaluate
from workbench.simulation.engine.kernels.randomness import as_uniform, hashed, substream
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import RuleRecord
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import STEPS_PER_WORK, Clock
from workbench.simulation.engine.terms.ages import follow_terms
from workbench.simulation.engine.terms.drawing import next_due_with_terms
from workbench.simulation.engine.terms.pasts import start_ageing
from workbench.simulation.engine.tokens.clocks import FIRST_RANK, clock_of, factor_for_drawing, requeue, stays_due
from workbench.simulation.engine.tokens.drawing import next_due

MIDDLE_RANK = 0.5  # for a time that cannot tie


@small_kernel
def can_receive(machine: Machine, rule: RuleRecord, token: int) -> bool:
    """The token is in one of the contact's sources."""
    place = machine.place_of[token]
    found = False
    for position in range(rule.routes.start, rule.routes.end):
        found |= machine.routes[position].source == place
    return found


@small_kernel
def _follows_enabling(rule: RuleRecord) -> bool:
    """It matters whether an edge has only now been enabled."""
    return rule.has_fixed_time or rule.terms != NONE


@kernel
def draw_edge(machine: Machine, sender: int, clock: Clock, edge: int, is_new: bool) -> None:
    rule = machine.rules[clock.rule]
    receiver = len(machine.rules) + machine.receivers[edge]
    enabled = (
        rule.gate_is_open
        and can_receive(machine, rule, receiver)
        and evaluate(machine, rule.guard, receiver, sender) != 0
    )
    if _follows_enabling(rule):
        is_new = is_new or not machine.edges[edge].enabled
        machine.edges[edge].enabled = enabled
    if not enabled:
        machine.edge_due[edge] = math.inf
        return

    weight = 1.0 if rule.first_weight == NONE else machine.weights[rule.first_weight + edge - rule.first_edge]
    if rule.terms != NONE:
        _draw_edge_with_terms(machine, sender, clock, edge, weight, is_new)
        return
    factor = factor_for_drawing(machine, clock.rule, receiver, sender) * weight
    if factor == 0:
        machine.edge_due[edge] = math.inf
    elif is_new or not stays_due(machine, rule, machine.edge_due[edge]):
        holder = machine.actors[sender]
        machine.edge_due[edge] = next_due(machine, clock.rule, holder, clock.origin, factor, is_new, lapses=True)
        if rule.calendar != NONE:
            machine.edges[edge].provisional = machine.status[0].drew_provisional


@kernel
def _draw_edge_with_terms(machine: Machine, sender: int, clock: Clock, edge: int, weight: float, is_new: bool) -> None:
    """Terms may read the receiver, so each edge has an age of its own. Its past goes back to the sender's origin."""
    status = machine.status[0]
    receiver = len(machine.rules) + machine.receivers[edge]
    holder = machine.actors[sender]
    ageing = machine.edge_ageings[edge]
    other_thresholds = status.next_threshold

    factor = factor_for_drawing(machine, clock.rule, receiver, sender) * weight
    if is_new:
        start_ageing(machine, clock.rule, ageing, holder, receiver, sender, (clock.origin, status.now), weight)
    is_new, _ = follow_terms(machine, clock.rule, ageing, receiver, sender, clock.origin, is_new)
    if ageing.never_fires:
        status.next_threshold = other_thresholds

    if is_new or factor == 0 or not stays_due(machine, machine.rules[clock.rule], machine.edge_due[edge]):
        machine.edge_due[edge] = next_due_with_terms(machine, clock.rule, ageing, holder, factor, is_new, lapses=True)
        machine.edges[edge].provisional = status.drew_provisional


@kernel
def draw_edges_from(machine: Machine, sender: int, clock: Clock, is_new: bool) -> None:
    rule = machine.rules[clock.rule]
    node = sender - len(machine.rules)
    if node >= rule.node_count:
        return
    start = machine.first_out[rule.first_node + node]
    end = machine.first_out[rule.first_node + node + 1]
    for edge in range(start, end):
        prefetch(machine.place_of, len(machine.rules) + machine.receivers[edge])
    for edge in range(start, end):
        draw_edge(machine, sender, clock, edge, is_new)
    set_to_soonest_edge(machine, sender, clock)


@kernel
def redraw_edges_to(machine: Machine, receiver: int) -> None:
    """After a token has moved or changed. A sender that has changed too is left, since all its edges will be drawn."""
    status = machine.status[0]
    node = receiver - len(machine.rules)
    for rule_index in range(len(machine.rules)):
        rule = machine.rules[rule_index]
        if not (rule.follows_receivers and 0 <= node < rule.node_count):
            continue
        # The edges to a token that has left are dropped when they come up, unless they have to know at once.
        if not (_follows_enabling(rule) or can_receive(machine, rule, receiver)):
            continue

        row = rule.first_in_node + node
        for position in range(machine.first_in[row], machine.first_in[row + 1]):
            status.work += 1
            sender = len(machine.rules) + machine.in_senders[position]
            clock = clock_of(machine, sender, rule.slot)
            if clock.rule == rule_index and clock.enabled and not machine.actors[sender].changed:
                status.next_threshold = machine.actors[sender].next_threshold
                draw_edge(machine, sender, clock, machine.in_edges[position], is_new=False)
                set_to_soonest_edge(machine, sender, clock)
                requeue(machine, sender)


@kernel
def set_to_soonest_edge(machine: Machine, sender: int, clock: Clock) -> None:
    status = machine.status[0]
    rule = machine.rules[clock.rule]
    row = rule.first_node + sender - len(machine.rules)
    start = machine.first_out[row]
    end = machine.first_out[row + 1]

    clock.due = math.inf
    for edge in range(start, end):
        due = machine.edge_due[edge]
        if not (due <= clock.due and due < math.inf):
            continue
        provisional = (rule.calendar != NONE or rule.terms != NONE) and machine.edges[edge].provisional
        if provisional:
            rank = FIRST_RANK
        elif rule.is_abrupt:  # random, and yet it needs no storing, since the same edge and time give it again
            rank = as_uniform(hashed(substream(status.key, edge), due))
        else:
            rank = MIDDLE_RANK

        if due < clock.due or np.float32(rank) < clock.rank:
            clock.due = due
            clock.rank = rank
            clock.provisional = provisional
            clock.edge = edge
            clock.receiver = machine.receivers[edge]
    status.work += (end - start) // STEPS_PER_WORK
