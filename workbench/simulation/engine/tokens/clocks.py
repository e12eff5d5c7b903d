"""An actor's clocks: switching one off, drawing one again, and queueing the actor for its soonest."""

import math

import numpy as np

from workbench.expressions.instants import TOGETHER
from workbench.simulation import limits
from workbench.simulation.engine.compiling import small_kernel
from workbench.simulation.engine.kernels.programs import evaluate
from workbench.simulation.engine.kernels.progress import fail
from workbench.simulation.engine.kernels.randomness import uniform
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import RuleRecord
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import Ageing, Clock
from workbench.simulation.engine.terms.drawing import next_due_with_terms
from workbench.simulation.engine.tokens.drawing import next_due, paced
from workbench.simulation.engine.tokens.queue import schedule

# A firing's rank is uniform from 0 to 1, so a threshold or a provisional time comes before any at the same instant.
FIRST_RANK = -1.0


@small_kernel
def clock_of(machine: Machine, actor: int, slot: int) -> Clock:
    return machine.clocks[np.uint64(actor * machine.status[0].clocks_per_actor + slot)]


@small_kernel
def ageing_of(machine: Machine, actor: int, clock: Clock) -> Ageing:
    return machine.ageings[actor * machine.status[0].clocks_per_actor + machine.rules[clock.rule].slot]


@small_kernel
def reset_clock(clock: Clock, rule_index: int) -> None:
    """Give it to a rule, or to `NONE`, with no past."""
    clock.rule = rule_index
    clock.enabled = False
    clock.spent = False
    clock.paused = False
    clock.origin = 0.0
    clock.due = math.inf


@small_kernel
def switch_off(machine: Machine, clock: Clock, keep_age: bool) -> None:
    """While a clock is off, `origin` holds the age from which it will go on, unless its rule states the origin."""
    rule = machine.rules[clock.rule]
    if rule.origin == NONE:
        if not keep_age:
            clock.origin = 0.0
            clock.paused = False
        elif clock.enabled:
            clock.origin = paced(machine, rule, machine.status[0].now) - clock.origin
    clock.enabled = False
    clock.due = math.inf


@small_kernel
def factor_for_drawing(machine: Machine, rule_index: int, me: int, other: int) -> float:
    """|own factor| * (the bound on the shared factor). The two factors may both be negative, but not just one."""
    rule = machine.rules[rule_index]
    own_factor = evaluate(machine, rule.own_factor, me, other)
    if 0 <= own_factor * rule.shared_sign < math.inf:
        return abs(own_factor) * rule.bound
    fail(machine, limits.BAD_FACTOR, rule_index, own_factor * evaluate(machine, rule.shared_factor, me, other))
    return 0.0


@small_kernel
def stays_due(machine: Machine, rule: RuleRecord, due: float) -> bool:
    """A fixed or bounded time that has come is not drawn again. But thresholds act before a fixed time comes."""
    status = machine.status[0]
    return rule.is_abrupt and due <= status.now * TOGETHER and not (status.before_firings and rule.has_fixed_time)


@small_kernel
def redraw(machine: Machine, actor: int, clock: Clock, is_new: bool) -> None:
    holder = machine.actors[actor]
    if machine.rules[clock.rule].terms == NONE:
        clock.due = next_due(machine, clock.rule, holder, clock.origin, clock.factor, is_new, lapses=clock.spent)
    else:
        ageing = ageing_of(machine, actor, clock)
        clock.due = next_due_with_terms(machine, clock.rule, ageing, holder, clock.factor, is_new, lapses=clock.spent)
    clock.provisional = machine.status[0].drew_provisional
    clock.rank = FIRST_RANK if clock.provisional else uniform(holder)


@small_kernel
def requeue(machine: Machine, actor: int) -> None:
    """Queue an actor for its soonest clock, or for `status.next_threshold`, which becomes its own.

    So the caller sets that to the actor's threshold so far, before it evaluates any more of the actor's expressions.
    """
    status = machine.status[0]
    time = status.next_threshold
    rank = FIRST_RANK
    soonest_slot = NONE
    for slot in range(status.clocks_per_actor):
        clock = clock_of(machine, actor, slot)
        due = status.now if clock.due <= status.now * status.tie_ratio else clock.due
        if due < time or (due == time and clock.rank < rank):
            time, rank, soonest_slot = due, clock.rank, slot

    holder = machine.actors[actor]
    holder.next_threshold = status.next_threshold
    holder.soonest_slot = soonest_slot
    if status.one_life_at_a_time:
        machine.queue[0].time = time
        machine.queue[0].actor = actor
    else:
        schedule(machine, actor, time, rank)
