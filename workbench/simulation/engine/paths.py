"""The choice of the shortest exact path through the engine that a net allows."""

from __future__ import annotations

import itertools
from collections import defaultdict

import numpy as np

from workbench.expressions.formulas import YES
from workbench.hazards.families.exponential import Exponential
from workbench.model.net.blueprint import Blueprint, Step

INDEPENDENT, COUNTS, QUEUE = "independent", "counts", "queue"


def choose_path(plan: Blueprint, in_order: bool) -> str:
    """`in_order` asks that events be made in order of time, as stopping at one of them needs."""
    if not plan.tallies and all(_is_plain(plan, step) for step in plan.steps):
        return COUNTS
    return INDEPENDENT if plan.independent and not in_order else QUEUE


def only_races(plan: Blueprint) -> bool:
    """Of an independent net: every stay is one race of clocks that nothing interrupts, and no two can tie."""
    rivals = defaultdict(set)
    for index, step in enumerate(plan.steps):
        rivals[next(iter(step.routes))].add(index)

    def races(index: int, step: Step) -> bool:
        (source, target), *others = step.moves()
        renews = source != target or all(i in (index, *step.restarts) or plan.steps[i].clock for i in rivals[source])
        rule, steady = step.rule, step.gate == step.guard == YES and not step.own.has("timed")
        ties = rule.hazard.outline.fixed_times or (
            rule.hazard.outline.is_abrupt and (step.clock or any(np.any(m.elapsed) for m in plan.markings))
        )
        return (
            steady
            and renews
            and not (others or ties or step.sets or rule.calendar or rule.pace or rule.memory == "resume")
        )

    return all(itertools.starmap(races, enumerate(plan.steps)))


def can_pool(step: Step) -> bool:
    """The paper's coalescing: exponential clocks of tokens that are all alike are one clock."""
    alike = step.guard == step.own == YES and step.clock is None and step.rule.pace is None
    return alike and isinstance(step.rule.hazard, Exponential) and len(step.routes) <= 1 and not step.by


def _is_plain(plan: Blueprint, step: Step) -> bool:
    fixed = all(
        n.op == "constant" and n.value < 1e6 and not (plan.tracked[p] and len(plan.defaults) > 1) for p, n in step.gives
    )
    one_way = all(len(choices) == 1 for choices in step.routes.values()) and all(n < 1e6 for _, n in step.takes)
    # Tokens are named afterwards, move by move, so one that has just arrived could be taken.
    one_way &= not any(target in dict(step.takes) for _, target in step.moves())
    return (
        can_pool(step) and fixed and one_way and not (step.sets or step.offspring or step.partner or step.rule.calendar)
    )
