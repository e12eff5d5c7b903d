"""The arguments of `fit`, checked, with each transition's share of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypedDict, TypeVar

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, as_list, listed, one_of, unknown
from workbench.common.files import PathLike
from workbench.common.text import arrow
from workbench.estimation.families.family import STEPWISE
from workbench.estimation.families.named import family_names
from workbench.estimation.individual_hazards import GROUP, MEMBER
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.building import with_headers
from workbench.estimation.sample import Sample
from workbench.expressions.term_parser import parse_formula
from workbench.expressions.terms import ModelFormula, Term
from workbench.observations.dataset import Dataset, Transition, transition_key
from workbench.observations.environment.reading import read_environment
from workbench.observations.environment.series import Environment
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
    incomplete: ByTransition[bool | str]
    form: str
    cluster: str | None
    knots: ByTransition[Sequence[float] | None]
    tail: str
    truncation: str
    formula: ByTransition[str | None]
    accelerated: ByTransition[str | None]
    strata: str | None
    environment: pd.DataFrame | PathLike | None


@dataclass(frozen=True)
class TransitionRequest:
    families: tuple[str, ...]
    formulas: Mapping[Role, ModelFormula] = field(default_factory=dict)
    incomplete: bool = False
    knots: Sequence[float] | None = None
    strata: str | None = None

    def terms(self, *roles: Role) -> list[Term]:
        """Of these roles, by default all."""
        return [term for role, formula in self.formulas.items() if role in (roles or Role) for term in formula.terms]

    def names(self, *roles: Role) -> list[str]:
        return [name for term in self.terms(*roles) for variable in term.variables for name in variable.columns]


@dataclass(frozen=True)
class Request:
    transitions: dict[Transition, TransitionRequest]
    frailty: str | None
    truncation: str
    holding_times: bool
    environment: Environment | None

    def needs(self, dataset: Dataset) -> dict[int, list[str]]:
        """By state, the sheet's columns that a formula or the strata read. A blank in `covariates=` is refused."""
        of_environment = self.environment.names if self.environment else []
        needs: dict[int, list[str]] = {}
        for transition, own in self.transitions.items():
            names = [name for role, formula in own.formulas.items() if formula.text for name in own.names(role)]
            names += [own.strata] if own.strata else []
            state, _ = dataset.pair_of(transition)
            needs.setdefault(state, []).extend(name for name in names if name not in of_environment)
        return needs


def checked_request(dataset: Dataset, arguments: FitArguments) -> Request:
    families = _by_transition(dataset, arguments.get("family", AUTO), AUTO)
    incomplete = _by_transition(dataset, arguments.get("incomplete", False), False)
    knots = _by_transition(dataset, arguments.get("knots"), None)
    holding_times = one_of("form", arguments.get("form", HAZARD), [HAZARD, HOLDING]) == HOLDING
    sample = Sample.of(dataset)
    frailty = arguments.get("frailty")
    truncation = _settled_truncation(sample, frailty, arguments.get("truncation", MEMBER))

    source = arguments.get("environment")
    environment = None if source is None else read_environment(source, dataset)
    formulas = _formulas(dataset, arguments, environment)
    strata = _strata_column(dataset, arguments.get("strata"))
    transitions = {
        key: TransitionRequest(_family_names(families[key]), formulas[key], bool(incomplete[key]), knots[key], strata)
        for key in dataset.transitions
    }

    request = Request(transitions, frailty, truncation, holding_times, _part_read(environment, transitions))
    if dataset.is_panel:
        request = _for_a_panel(request)
    if frailty and len(np.unique(sample.groups(frailty)[dataset.spells.row])) < 2:
        raise InputError(f"Column {frailty!r} has one value, and a frailty needs several groups.")
    return request


def _formulas(
    dataset: Dataset, arguments: FitArguments, environment: Environment | None
) -> dict[Transition, dict[Role, ModelFormula]]:
    covariates = _by_transition(dataset, arguments.get("covariates"), None)
    texts: dict[Role, Mapping[Transition, object]] = {
        Role.HAZARD: _by_transition(dataset, arguments.get("formula"), None),
        Role.SPEED: _by_transition(dataset, arguments.get("accelerated"), None),
        Role.NEVER: _by_transition(dataset, arguments.get("incomplete", False), False),
    }

    formulas = {}
    for key in dataset.transitions:
        own = {}
        for role in Role:
            text = texts[role][key]
            is_a_flag = role == Role.NEVER and not (text and isinstance(text, str | list | tuple))
            if text is not None and not is_a_flag:
                own[role] = parse_formula(text, role)
        if names := as_list(covariates[key]):
            if Role.HAZARD in own:
                raise InputError(f"{arrow(*key)} has both covariates and formula. Add the covariates to the formula.")
            own = {Role.HAZARD: ModelFormula.of_columns(names), **own}
        formulas[key] = {role: with_headers(formula, dataset, environment) for role, formula in own.items()}
    return formulas


def _strata_column(dataset: Dataset, strata: object) -> str | None:
    if strata is None:
        return None
    if not isinstance(strata, str):
        raise InputError(f"strata takes the name of one column, not {strata!r}. To cross two, join them in a new one.")
    return str(dataset.column(strata).name)


def _part_read(environment: Environment | None, asked: Mapping[Transition, TransitionRequest]) -> Environment | None:
    if environment is None:
        return None
    read = {name for own in asked.values() for name in own.names()}
    if not read & set(environment.names):
        raise InputError(
            f"No formula reads the environment, whose values are {listed(environment.names)}. A column that the sheet "
            "has too is a key, and not a value."
        )
    return environment.only(name for name in environment.names if name in read)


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
    known = [AUTO, *family_names()]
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
