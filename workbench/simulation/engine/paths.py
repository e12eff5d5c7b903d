"""The choice of the shortest exact path through the engine that a net allows."""

import numpy as np

from workbench.expressions.formulas import TIMED, YES
from workbench.hazards.families.exponential import Exponential
from workbench.model.net.blueprint import Blueprint, Step
from workbench.simulation.reference.terms import has_terms
from workbench.simulation.renewals import clocks_left_running, rivals_by_place

COUNTS = "counts"  # all clocks are exponential, and tokens are alike
INDEPENDENT = "independent"  # no token can affect another, so lives are made one at a time
QUEUE = "queue"  # any net

MOST_MOVED_ON_COUNTS = 1e6  # tokens that one firing takes from a place, or gives to it


def choose_path(plan: Blueprint, in_order: bool) -> str:
    """`in_order` asks that events be made in order of time, as stopping at one of them needs."""
    if not plan.tallies and all(_runs_on_counts(plan, step) for step in plan.steps):
        return COUNTS
    if plan.independent and not in_order:
        return INDEPENDENT
    return QUEUE


def can_pool(step: Step) -> bool:
    """The paper's coalescing: exponential clocks of tokens that are all alike are one clock."""
    tokens_are_alike = step.guard == step.own == YES and step.clock is None and step.rule.pace is None
    is_constant = isinstance(step.rule.hazard, Exponential) and not has_terms(step)
    return tokens_are_alike and is_constant and len(step.routes) <= 1 and not step.by


def only_races(plan: Blueprint) -> bool:
    """Of an independent net: every stay is one race of clocks that nothing interrupts, and no two can tie."""
    for step in plan.steps:
        if len(list(step.moves())) > 1 or step.sets or not _runs_steadily(step) or _can_tie(plan, step):
            return False
        if step.never is not None and step.rule.seasons and _can_start_part_way(plan, step):
            return False  # the hazard that it has survived has no closed form

    rivals = rivals_by_place(plan)
    for index, step in enumerate(plan.steps):
        ((source, target),) = step.moves()
        # The next race can draw again a clock that runs on, but only if an expression gives its origin.
        if source == target and not all(rival.clock for rival in clocks_left_running(plan, index, rivals[source])):
            return False
    return True


def _runs_steadily(step: Step) -> bool:
    """Its clock is enabled throughout a stay, under one factor and speed, and keeps no age for a later stay."""
    rule = step.rule
    always_enabled = step.gate == step.guard == YES
    varies_in_time = any(rate.has(*TIMED) for rate in step.rates) or rule.calendar or rule.pace or rule.speed_seasons
    return always_enabled and not varies_in_time and rule.memory != "resume"


def _can_tie(plan: Blueprint, step: Step) -> bool:
    """A fixed time can. So can a bounded one whose clock may start past its end, and so be due at once."""
    outlines = [hazard.outline for hazard in step.rule.hazards]
    if any(outline.fixed_times for outline in outlines):
        return True
    return any(outline.is_abrupt for outline in outlines) and _can_start_part_way(plan, step)


def _can_start_part_way(plan: Blueprint, step: Step) -> bool:
    return step.clock is not None or any(np.any(marking.elapsed) for marking in plan.markings)


def _runs_on_counts(plan: Blueprint, step: Step) -> bool:
    if not can_pool(step) or step.sets or step.offspring or step.partner or step.rule.calendar:
        return False
    if any(len(targets) != 1 for targets in step.routes.values()):
        return False

    has_properties = len(plan.defaults) > 1  # beside the time of birth
    for place, amount in step.gives:
        is_small_constant = amount.op == "constant" and amount.value < MOST_MOVED_ON_COUNTS
        if not is_small_constant or (plan.tracked[place] and has_properties):
            return False

    taken = dict(step.takes)
    if any(count >= MOST_MOVED_ON_COUNTS for count in taken.values()):
        return False
    # Tokens are named afterwards, move by move, so one that has just arrived could be taken.
    return not any(target in taken for _, target in step.moves())
