"""The options of `fit` that cannot work together, each refused by name."""

from __future__ import annotations

from workbench.common.errors import InputError, listed
from workbench.common.text import arrow
from workbench.estimation.exposure.hazard_formulas import HazardFormulas
from workbench.estimation.families.family import COX, EMPIRICAL, FLEXIBLE
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.building import environment_read_by
from workbench.estimation.request import Request, TransitionRequest
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.expressions.terms import Kind
from workbench.observations.dataset import Dataset

HOLDING, MIXTURE, RANDOM = "form='holding'", "a formula for incomplete", "a random effect"
OF_CALENDAR = ("season()", "environment")


def refuse_misfits(request: Request, dataset: Dataset) -> None:
    for key, own in request.transitions.items():
        given = _options(request, own)
        for family in own.families:
            _refuse_for_family(family, given, own, arrow(*key))

        if request.holding_times and dataset.period:
            raise InputError("A day of the recurring year is not the length of a stay, so it needs form='hazard'.")
        if request.holding_times and ("covariates" in given or request.frailty):
            raise InputError(
                "Covariates and frailty multiply hazards, so they need form='hazard'. Or fit each group apart."
            )
        if request.holding_times:
            _refuse(given, ["formula", "accelerated", MIXTURE, "strata"], HOLDING, "Use form='hazard'.")
        if request.frailty:
            _refuse(given, [RANDOM, MIXTURE], "frailty", f"Write (1|{request.frailty}) in the formula in its place.")
        if dataset.period:
            why = "Its clock starts again in each cycle. Read the sheet on age, and use season()."
            _refuse(given, ["accelerated", MIXTURE], "A recurring time scale", why)
        if dataset.is_panel:
            why = "Their hazards are constant between visits, and are fitted with plain and smooth effects only."
            _refuse(given, ["accelerated", "strata", RANDOM, *OF_CALENDAR], "Histories with unseen arrivals", why)


def _options(request: Request, own: TransitionRequest) -> list[str]:
    on_hazard = own.formulas.get(Role.HAZARD)
    terms = own.terms()
    given = {
        "formula" if on_hazard and on_hazard.text else "covariates": own.terms(Role.HAZARD),
        "accelerated": own.terms(Role.SPEED),
        "strata": own.strata,
        "frailty": request.frailty,
        "incomplete": own.incomplete,
        HOLDING: request.holding_times,
        "knots": own.knots is not None,
        MIXTURE: Role.NEVER in own.formulas,
        RANDOM: any(term.kind == Kind.RANDOM for term in terms),
        "season()": any(term.kind == Kind.SEASON for term in terms),
        "environment": any(environment_read_by(term.variables, request.environment) for term in terms),
    }
    return [option for option, value in given.items() if value]


def _refuse_for_family(family: str, given: list[str], own: TransitionRequest, transition: str) -> None:
    effects = ["covariates", "formula", "strata", *OF_CALENDAR]
    if family == EMPIRICAL:
        clash = given
    elif family == COX:
        clash = [option for option in given if option not in effects]
    elif family in FLEXIBLE:  # their likelihoods have a corner wherever an event passes a knot
        clash = [option for option in given if option == "accelerated"]
    else:
        clash = [option for option in given if option == "knots" and not set(own.families) & set(FLEXIBLE)]
    if not clash:
        return

    remedy = "family='spline' or 'piecewise'"
    if set(clash) <= set(effects):
        remedy = "family='cox'"
    elif {"accelerated", RANDOM} & set(clash):
        remedy = "family='smooth' or 'auto'"
    raise InputError(f"Family {family!r} of {transition} cannot take {listed(clash)}. Try {remedy}.")


def _refuse(given: list[str], options: list[str], what: str, remedy: str) -> None:
    if clash := [option for option in options if option in given]:
        raise InputError(f"{what} cannot be combined with {listed(clash)}. {remedy}")


def refuse_changes(transition: TransitionModel, sample: Sample) -> None:
    """Some predictors must hold through a stay, and only the data show whether they do."""
    name = arrow(*sample.dataset.transition_of(transition.pair))
    changing = HazardFormulas(transition, sample).changing
    for predictor in changing[Role.NEVER]:
        what = listed(predictor.names or [predictor.name])
        raise InputError(
            f"Whether {name} can ever fire is settled when a stay begins, but {what} changes during one. "
            "Give incomplete a column that holds the value at the start."
        )
    for predictor in [*changing[Role.SPEED], *changing[Role.HAZARD]]:
        if predictor.is_random:
            raise InputError(
                f"With accelerated or a formula for incomplete, the group of ({predictor.name}) cannot change during "
                f"a stay, as it does in {name}."
            )
    for predictor in transition.predictors_on(Role.SPEED):
        if predictor.is_random and changing[Role.HAZARD]:
            raise InputError(
                f"In {name}, ({predictor.name}) in accelerated cannot be combined with a formula whose values change "
                "during a stay. Move it to formula."
            )
