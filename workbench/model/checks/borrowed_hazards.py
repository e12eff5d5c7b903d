"""Where a transition that the user added has a fitted hazard, but not the clock or the covariates that go with it."""

from collections.abc import Iterator

from workbench.expressions.syntax import ONE
from workbench.hazards.base import Hazard
from workbench.model.checks.lost_ages import can_open_later
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step
from workbench.model.terms.reshaping import reshaping_of
from workbench.observations.time_scales import TimeScale

REMEDY = "Add its place to the fitted transition's source instead, and use self.at(place) in the factor"


def borrowed_hazards(plan: Blueprint) -> Iterator[str]:
    fitted = {hazard: step for step in plan.steps if step.rule.watched is not None for hazard in step.rule.hazards}
    if not fitted:
        return
    added = [step for step in plan.steps if step.routes and not step.rule.is_fitted]
    lenders = {hazard: _lender(hazard, fitted) for hazard in {step.rule.hazard for step in added}}

    for step in added:
        lender = lenders[step.rule.hazard]
        if lender is None:
            continue
        borrows = f"{step.name!r} has the fitted hazard of {lender.name!r}"
        if lender.rule.risk != ONE and not step.own.has("self"):
            yield f"{borrows}, but not its covariates or frailty, so all have the baseline's risk. {REMEDY}."
        elif lost := [term for term in lender.rule.terms_beside_risk() if term != "speed" or step.rule.speed == ONE]:
            yield f"{borrows}, but not its fitted {' or '.join(lost)}. {REMEDY}."
        elif step.clock is None and step.rule.age_matters() and _loses_the_time(plan, step, lender):
            yield (
                f"{borrows}, but its own clock starts from 0, so it reads that hazard at the wrong time. {REMEDY}; or "
                "state its clock, such as 'self.born' for age."
            )


def _lender(hazard: Hazard, fitted: dict[Hazard, Step]) -> Step | None:
    for fitted_hazard, step in fitted.items():
        if reshaping_of(hazard, fitted_hazard):
            return step
    return None


def _loses_the_time(plan: Blueprint, step: Step, lender: Step) -> bool:
    """Whether the clock of `step`, which starts on arrival, can read another time than that of `lender`."""
    origins = plan.origins(step.routes)
    is_on_a_date = lender.clock is not None and not lender.clock.has("self")
    if is_on_a_date:
        return True
    if lender.clock is not None or lender.rule.time_scale == TimeScale.AGE:
        return bool(origins - {NOWHERE}) or can_open_later(plan, step)
    return lender.rule.time_scale == TimeScale.STAY and not origins.isdisjoint(lender.routes)
