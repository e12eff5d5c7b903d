"""Hazards that were fitted on a calendar or a cycle. Those of one net must agree on the date."""

import itertools
from collections.abc import Iterator

from workbench.model.net.blueprint import Blueprint
from workbench.model.net.rules import Rule, varies

REMEDY = "If this is meant, state a clock: change(name, clock='-200') starts that hazard 200 after its own 0."


def mixed_dates(plan: Blueprint) -> Iterator[str]:
    """Only the first disagreement is told."""
    seasonal = [step for step in plan.steps if step.rule.is_on_the_calendar and varies(step.rule.hazard)]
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


def _begin_alike(one: Rule, other: Rule) -> bool:
    """A year from "09-01" is in step with a calendar from "2015-09-01"."""
    if one.time_zero is None or other.time_zero is None:
        return True
    shorter, longer = sorted([one.time_zero, other.time_zero], key=len)
    return shorter == longer or longer.endswith(f"-{shorter}")
