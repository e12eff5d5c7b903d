"""The clocks of rules with terms, for `settling`. Their `origin` is a plain time, and their age is in an `Ageing`."""

from workbench.expressions.instants import TOGETHER
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import Clock
from workbench.simulation.engine.terms.ages import follow_terms, go_on_at
from workbench.simulation.engine.terms.pasts import start_ageing
from workbench.simulation.engine.terms.values import terms_of
from workbench.simulation.engine.tokens.clocks import ageing_of, factor_for_drawing, redraw, stays_due


@kernel
def update_clock_with_terms(machine: Machine, actor: int, clock: Clock, is_new: bool, head_start: float) -> None:
    """Of one that is enabled. If it starts with no stated origin, it has lived `head_start` before the run."""
    status = machine.status[0]
    rule = machine.rules[clock.rule]
    ageing = ageing_of(machine, actor, clock)
    other_thresholds = status.next_threshold

    factor = factor_for_drawing(machine, clock.rule, actor, actor)
    if is_new and not clock.paused:
        past = (-head_start, 0.0) if rule.origin == NONE else (clock.origin, status.now)
        start_ageing(machine, clock.rule, ageing, machine.actors[actor], actor, actor, past, weight=1.0)
    clock.paused = False
    is_new, has_changed = follow_terms(machine, clock.rule, ageing, actor, actor, clock.origin, is_new)
    if ageing.never_fires:  # so nothing that it reads need be followed
        status.next_threshold = other_thresholds

    has_changed = has_changed or factor != clock.factor
    has_run_out = clock.provisional and clock.due <= status.now * TOGETHER
    clock.factor = factor
    if is_new or has_run_out or (has_changed and (factor == 0 or not stays_due(machine, rule, clock.due))):
        redraw(machine, actor, clock, is_new and not clock.spent)


@small_kernel
def stop_ageing(machine: Machine, actor: int, clock: Clock) -> None:
    """Before a clock is switched off. One that will resume keeps its age, and whether it never fires."""
    rule = machine.rules[clock.rule]
    if rule.resumes and rule.terms != NONE and clock.enabled:
        ageing = ageing_of(machine, actor, clock)
        go_on_at(machine, terms_of(machine, clock.rule), ageing, 0.0, ageing.date)
        clock.paused = True
