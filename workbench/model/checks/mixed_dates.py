"""Hazards that were fitted on a calendar or a cycle, or with seasons or an environment, must agree on the date."""

import itertools
from collections.abc import Iterator

import numpy as np

from workbench.common.errors import listed
from workbench.expressions.formulas import TALLIED
from workbench.model.net.blueprint import Blueprint, Step, reachable
from workbench.model.net.rules import Rule, varies
from workbench.model.net.traits import START_DATE

REMEDY = "If this is meant, state a clock: change(name, clock='-200') starts that hazard 200 after its own 0."


def mixed_dates(plan: Blueprint) -> Iterator[str]:
    """Only the first disagreement is told."""
    seasonal = [step for step in plan.steps if step.rule.is_on_the_calendar and any(map(varies, step.rule.hazards))]
    distinct = {(step.rule.time_zero, step.rule.clock): step for step in seasonal}
    for one, other in itertools.combinations(distinct.values(), 2):
        if not _begin_alike(one.rule, other.rule):
            yield (
                f"{one.name!r} counts from {one.rule.time_zero}, and {other.name!r} from {other.rule.time_zero}, but "
                "the run takes those for one date, so their seasons are out of step. Read both sheets with the same "
                f"origin or year_starts. {REMEDY}"
            )
            return
        if one.rule.clock != other.rule.clock:
            yield (
                f"{one.name!r} and {other.name!r} start the run on different dates, so their seasons are out of step. "
                f"Give each from_fit the same elapsed. {REMEDY}"
            )
            return


def tokens_on_different_dates(plan: Blueprint) -> Iterator[str]:
    """Copies of a study's individuals live on their own dates, which is right only while they do not meet."""
    dated = [step for step in plan.steps if step.rule.follows_the_date]
    if not dated:
        return
    meetings = [step.name for step in plan.steps if _joins_tokens(step)]
    with_own_dates = [step.name for step in dated if step.date.op != "constant"]
    if meetings and with_own_dates and _starting_dates_differ(plan):
        yield (
            f"The tokens start on different dates, so at any moment {listed(with_own_dates, 4)} has them in different "
            f"seasons or weather. Yet they act on each other, by {listed(meetings, 4)}. Give date= to Net.from_fit."
        )
        return

    by_date = {step.date: step for step in dated}
    for one, other in itertools.combinations(by_date.values(), 2):
        if not _are_one_date(one, other) and (meetings or _share_tokens(plan, one, other)):
            yield (
                f"{one.name!r} and {other.name!r} start the run on different dates, so their seasons or environments "
                "are out of step. Give each from_fit the same date."
            )
            return


def _joins_tokens(step: Step) -> bool:
    """A birth alone does not: the newborn lives on its parent's dates."""
    if step.by or step.partner or step.takes or step.carries:
        return True
    return any(expression.has("place", *TALLIED) for expression in step.expressions())


def _starting_dates_differ(plan: Blueprint) -> bool:
    dates = [marking.table()[START_DATE].dropna() for marking in plan.markings if marking.has(START_DATE)]
    return len(np.unique(np.concatenate([np.zeros(0), *dates]))) > 1


def _are_one_date(one: Step, other: Step) -> bool:
    are_constant = one.date.op == other.date.op == "constant"
    return are_constant and bool(np.isclose(one.date.value, other.date.value, rtol=1e-12))


def _share_tokens(plan: Blueprint, one: Step, other: Step) -> bool:
    """A token, or its young, can come under both."""
    births = [(source, place) for step in plan.steps for source in step.routes for place in step.places_given]
    ways = [*plan.moves, *births]
    return any(
        not reachable(first.routes, ways).isdisjoint(second.routes) for first, second in ((one, other), (other, one))
    )


def _begin_alike(one: Rule, other: Rule) -> bool:
    """A year from "09-01" is in step with a calendar from "2015-09-01"."""
    if one.time_zero is None or other.time_zero is None:
        return True
    shorter, longer = sorted([one.time_zero, other.time_zero], key=len)
    return shorter == longer or longer.endswith(f"-{shorter}")
