"""Where a transition that the user added has a fitted hazard, but not the clock or the covariates that go with it."""

from collections.abc import Iterator

import numpy as np

from workbench.expressions.syntax import ONE
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.transforms.modified import Transformed
from workbench.model.checks.lost_ages import can_open_later
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step
from workbench.model.net.rules import AGES, age_matters
from workbench.observations.time_scales import TimeScale


def borrowed_hazards(plan: Blueprint) -> Iterator[str]:
    fitted = {step.rule.hazard: step for step in plan.steps if step.rule.watched is not None}
    added = [step for step in plan.steps if step.routes and not step.rule.is_fitted] if fitted else []
    lenders = {
        hazard: next((step for own, step in fitted.items() if _is_made_from(hazard, own)), None)
        for hazard in {step.rule.hazard for step in added}
    }
    for step in added:
        if (lender := lenders[step.rule.hazard]) is None:
            continue
        borrows = f"{step.name!r} has the fitted hazard of {lender.name!r}"
        remedy = "Add its place to the fitted transition's source instead, and use self.at(place) in the factor"
        if lender.rule.risk != ONE and not step.own.has("self"):
            yield f"{borrows}, but not its covariates or frailty, so all have the baseline's risk. {remedy}."
        elif step.clock is None and age_matters(step.rule) and _loses_the_time(plan, step, lender):
            yield (
                f"{borrows}, but its own clock starts from 0, so it reads that hazard at the wrong time. {remedy}; or "
                "state its clock, such as 'self.born' for age."
            )


def _is_made_from(hazard: Hazard, fitted: Hazard) -> bool:
    """It is the same, a multiple of it, or transformed from it. Any two constant hazards are multiples."""
    if hazard == fitted or (isinstance(hazard, Transformed) and _is_made_from(hazard.base, fitted)):
        return True
    if type(hazard) is not type(fitted) or isinstance(hazard, Exponential):
        return False
    with np.errstate(all="ignore"):
        ratios = hazard.cumulative_hazard(AGES) / fitted.cumulative_hazard(AGES)
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    return len(ratios) > 2 and bool(np.allclose(ratios, ratios[0], rtol=1e-9, atol=0))


def _loses_the_time(plan: Blueprint, step: Step, lender: Step) -> bool:
    moves = (move for other in plan.steps for move in other.moves())
    origins = {source for source, target in moves if target in step.routes} - set(step.routes)
    if lender.clock is not None:
        is_a_date = not lender.clock.has("self")
        return is_a_date or bool(origins - {NOWHERE}) or can_open_later(plan, step)
    if lender.rule.time_scale == TimeScale.AGE:
        return bool(origins - {NOWHERE}) or can_open_later(plan, step)
    return lender.rule.time_scale == TimeScale.STAY and bool(origins & set(lender.routes))
