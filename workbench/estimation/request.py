"""The arguments of `fit`, checked, with each transition's share of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, TypedDict, TypeVar

import numpy as np

from workbench.common.errors import InputError, as_list, listed, one_of, unknown
from workbench.common.text import arrow
from workbench.estimation.families import COX, EMPIRICAL, FLEXIBLE, STEPWISE, parametric_names
from workbench.estimation.individual_hazards import GROUP, MEMBER
from workbench.estimation.sample import Sample
from workbench.observations.dataset import Dataset, Transition, transition_key
from workbench.observations.time_scales import first_spells, time_scale_of

T = TypeVar("T")
AUTO = "auto"
HAZARD, HOLDING = "hazard", "holding"

# One value for all transitions, or a mapping from some of them, as ("alive", "dead") or "alive -> dead".
ByTransition: TypeAlias = T | Mapping[Transition, T] | Mapping[str, T]


class FitArguments(TypedDict, total=False):
    """Those of `fit` after the observations, for code that passes them on."""

    family: ByTransition[str | Sequence[str]]
    covariates: ByTransition[Sequence[str] | None]
    frailty: str | None
    incomplete: ByTransition[bool]
    form: str
    cluster: str | None
    knots: ByTransition[Sequence[float] | None]
    tail: str
    truncation: str


@dataclass(frozen=True)
class TransitionRequest:
    families: tuple[str, ...]
    covariates: list[str]
    incomplete: bool
    knots: Sequence[float] | None


@dataclass(frozen=True)
class Request:
    transitions: dict[Transition, TransitionRequest]
    frailty: str | None
    truncation: str
    holding_times: bool


def checked_request(
    sample: Sample,
    family: ByTransition[str | Sequence[str]],
    covariates: ByTransition[Sequence[str] | None],
    incomplete: ByTransition[bool],
    knots: ByTransition[Sequence[float] | None],
    frailty: str | None,
    form: str,
    truncation: str,
) -> Request:
    dataset = sample.dataset
    families = _by_transition(dataset, family, AUTO)
    names = _by_transition(dataset, covariates, None)
    may_never_fire = _by_transition(dataset, incomplete, False)
    own_knots = _by_transition(dataset, knots, None)
    holding_times = one_of("form", form, [HAZARD, HOLDING]) == HOLDING
    truncation = _settled_truncation(sample, frailty, truncation)

    transitions = {
        key: TransitionRequest(
            _family_names(families[key]), list(as_list(names[key])), bool(may_never_fire[key]), own_knots[key]
        )
        for key in dataset.transitions
    }
    request = Request(transitions, frailty, truncation, holding_times)
    if dataset.is_panel:
        request = _for_a_panel(request)
    for key in transitions:
        _refuse_misfits(request, key, dataset)
    if frailty and len(np.unique(sample.groups(frailty)[dataset.spells.row])) < 2:
        raise InputError(f"Column {frailty!r} has one value, and a frailty needs several groups.")
    return request


def _by_transition(dataset: Dataset, argument: ByTransition[T], default: T) -> dict[Transition, T]:
    if not isinstance(argument, Mapping):
        return dict.fromkeys(dataset.transitions, argument)
    values = dict.fromkeys(dataset.transitions, default)
    for key, value in argument.items():
        transition = transition_key(key)
        if transition not in values:
            raise unknown("transition", transition, values)
        values[transition] = value
    return values


def _family_names(asked: str | Sequence[str]) -> tuple[str, ...]:
    known = [AUTO, *parametric_names(), *FLEXIBLE, *STEPWISE]
    names = [one_of("family", str(name).lower().replace("-", ""), known) for name in as_list(asked) or [asked]]
    if len(names) > 1 and set(names) & set(STEPWISE):
        raise InputError(f"AIC cannot compare {listed(STEPWISE)} with other families. Give such a family alone.")
    return tuple(dict.fromkeys(names))


def _settled_truncation(sample: Sample, frailty: str | None, truncation: str) -> str:
    """A group of one is in the study only if all of it lived to be entered, so for those the two are the same."""
    one_of("truncation", truncation, [MEMBER, GROUP])
    if frailty is None:
        if truncation == GROUP:
            raise InputError("truncation says how the groups of a frailty were sampled. Name those with frailty=.")
        return MEMBER
    # Entering on a later date is not having survived since the calendar began.
    if time_scale_of(sample.dataset).is_shared:
        return truncation
    first = first_spells(sample.dataset)
    members = np.bincount(sample.groups(frailty)[first.row], first.weight)
    return GROUP if members.max() <= 1 else truncation


def _for_a_panel(request: Request) -> Request:
    asked = request.transitions.values()
    may_be_constant = all({AUTO, "exponential"} & set(own.families) for own in asked)
    if not may_be_constant or request.frailty or request.holding_times or any(own.incomplete for own in asked):
        raise InputError(
            "In these histories the arrival in a state lies between visits, so the time spent in it is unknown. "
            "Only constant hazards can be fitted to that: use family='exponential', with no frailty, incomplete "
            "or form."
        )
    if any(state == outcome for state, outcome in request.transitions):
        raise InputError("A move from a state to itself cannot be seen between visits. Mark such rows as censored.")
    constant = {key: replace(own, families=("exponential",)) for key, own in request.transitions.items()}
    return replace(request, transitions=constant)


def _refuse_misfits(request: Request, key: Transition, dataset: Dataset) -> None:
    own = request.transitions[key]
    family = next((name for name in own.families if name in FLEXIBLE), own.families[0])
    given = {
        "covariates": own.covariates,
        "frailty": request.frailty,
        "incomplete": own.incomplete,
        "form='holding'": request.holding_times,
        "knots": own.knots is not None,
    }
    if family == EMPIRICAL:
        allowed = []
    elif family == COX:
        allowed = ["covariates"]
    else:
        allowed = [option for option in given if option != "knots" or family in FLEXIBLE]
    if clash := [option for option, value in given.items() if value and option not in allowed]:
        remedy = "family='cox'" if clash == ["covariates"] else "family='spline' or 'piecewise'"
        raise InputError(f"Family {family!r} of {arrow(*key)} cannot take {listed(clash)}. Try {remedy}.")

    if request.holding_times and dataset.period:
        raise InputError("A day of the recurring year is not the length of a stay, so it needs form='hazard'.")
    if request.holding_times and (own.covariates or request.frailty):
        raise InputError(
            "Covariates and frailty multiply hazards, so they need form='hazard'. Or fit each group apart."
        )
