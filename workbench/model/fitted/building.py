"""Nets of independent individuals: a place for each state, and a transition for each way out of it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Array
from workbench.common.errors import InputError, whole
from workbench.common.text import arrow, label
from workbench.conversion.kernel import Kernel
from workbench.conversion.renewal import starting_shares, state_names
from workbench.estimation.results.fit import Fit, model_of
from workbench.estimation.results.later_stays import warn_of_recurrence, warn_of_shortened_stays
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.starting_states import warn_if_states_unused, warn_if_unseen
from workbench.estimation.results.watched import unwatched_spans
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.model.calendar import Calendar
from workbench.model.fitted import frailty
from workbench.model.fitted.clocks import Clocks, Elapsed, fitted_clocks, warn_of_unused_ages
from workbench.model.fitted.population import (
    apportioned,
    given_population,
    observed_population,
    repeated,
    sample_of,
    warn_if_lopsided,
)
from workbench.model.fitted.risks import Transition, risk_of
from workbench.model.fitted.starting import Start, checked_elapsed, inferred_states, stated_states
from workbench.model.net.definition import Definition
from workbench.model.net.rules import TRANSITION, Rule
from workbench.model.net.traits import SURVIVED, property_name
from workbench.observations.dataset import Dataset
from workbench.observations.time_scales import individuals_of, time_zero_of

State = TypeVar("State", bound=Hashable)


def add_kernels(definition: Definition, kernels: Mapping[State, Kernel], start: Start | None, n: int) -> None:
    shares = starting_shares(kernels, start)
    counts = dict(zip(shares, apportioned(np.array(list(shares.values())), whole("n", n))))
    for name in state_names(kernels):
        definition.add_place(name, counts.get(name, 0))

    hazards = {}
    for state, kernel in kernels.items():
        for outcome, hazard in kernel.hazards.items():
            hazards[label(state), label(outcome)] = hazard
    _add_transitions(definition, hazards, clock=None)


def add_study(definition: Definition, dataset: Dataset, hazards: Mapping[Transition, Hazard], n: int) -> None:
    """`n` individuals that start as the observed ones did, and follow plain hazards."""
    first_spells = dataset.spells.take(dataset.spells.first)
    rows, _ = repeated(first_spells.weight, n, groups=None)
    starters = first_spells.take(rows)

    clocks = fitted_clocks(dataset, Elapsed(starters.entry, is_given=True, column="entry"))
    tokens = pd.DataFrame(clocks.properties, range(starters.size))
    for code, state in enumerate(dataset.labels):
        here = starters.state == code
        definition.add_place(state, tokens[here], starters.entry[here])
    _add_transitions(definition, hazards, clocks.origin)


def add_fit(
    definition: Definition,
    fit: Fit,
    n: int | None,
    start: Start | None,
    individuals: pd.DataFrame | None,
    elapsed: ArrayLike | None,
    like: Dataset | None = None,
) -> None:
    """With the arguments of `Net.from_fit`.

    `like` is a study to stand in for. It is copied as it was watched: on a cycle, by individual-years.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"from_fit needs what fit returns, not a {type(fit).__name__}.")
    model = model_of(fit)
    model.require_plain_covariates("A net made from a fit")
    is_scenario = like is None
    study = model.dataset if like is None else like
    if is_scenario:
        warn_of_recurrence(study)
        warn_of_shortened_stays(model)

    # Who is there at the start.
    if individuals is None:
        individual_of_spell = individuals_of(study) if is_scenario else study.spells.individual
        population = observed_population(model, study, individual_of_spell)
    else:
        population = given_population(model, individuals)
    named_columns = [name for name in (start, elapsed) if isinstance(name, str)]
    sample = sample_of(population, n, [*model.covariates, *named_columns], model.frailty_column)
    if is_scenario and model.frailty_column in sample.table:
        warn_if_lopsided(population, sample, model.covariates)

    # In which states.
    time_elapsed = checked_elapsed(elapsed, sample)
    start_as_watched = not sample.is_given and time_elapsed.column == "entry"
    are_inferred = start is None and not start_as_watched
    if are_inferred:
        states = inferred_states(model, sample, time_elapsed)
    elif start is None:
        states = sample.states
    else:
        states = stated_states(start, sample.table, list(study.labels))

    # With what properties, and where on their clocks.
    tokens = _properties(model, sample.table, keep_other_columns=sample.is_given)
    ages = _ages(tokens)
    clocks = fitted_clocks(model.dataset, time_elapsed, ages)
    tokens = tokens.assign(**clocks.properties)
    if sample.is_given and not time_elapsed.is_given and ages is None:
        warn_of_unused_ages(model.dataset, [name for name in sample.table if name not in model.covariates])
    if are_inferred and study.clock == "forward" and len(states):
        warn_if_unseen(study, states, clocks.readings)
    if are_inferred and sample.is_given:
        warn_if_states_unused(study, sample.table, states)

    # How frail.
    if model.frailty_column:
        frailty.add_groups(tokens, model, sample)
        tokens[SURVIVED] = frailty.survived_at_start(fit, tokens, states, clocks, start_as_watched)
        if is_scenario:
            frailty.warn_of_unknown_pasts(fit, states, tokens[SURVIVED].to_numpy())
        if clocks.are_on_the_calendar and time_elapsed.column != "entry":
            frailty.warn_of_late_date(fit, tokens, states, clocks.readings)
        definition.assignments |= frailty.assignments_for(tokens, model)

    _add_places(definition, study, tokens, states, clocks, time_elapsed)
    definition.rows_were_regrouped = sample.is_given and not _are_in_order(states, study)
    _add_transitions(definition, fit.hazards, clocks.origin)
    _mark_as_fitted(definition, fit, clocks)


def _properties(model: FittedModel, table: pd.DataFrame, keep_other_columns: bool) -> pd.DataFrame:
    """The covariates as properties, with the other columns if the table is the user's own."""
    others = [name for name in table.columns if name not in model.covariates] if keep_other_columns else []
    tokens = table[others].copy()
    for effects in model.effects.values():
        effects.require_known(table)
        for name in effects.covariates:
            if effects.is_categorical(name):
                tokens[property_name(name)] = table[name].map(label).astype(object)
            else:
                tokens[property_name(name)] = table[name].astype(float)
    return tokens


def _ages(tokens: pd.DataFrame) -> Array | None:
    """At time 0, where a column dates the births. A value that is no number is refused when the tokens are placed."""
    for name, sign in (("age", 1), ("born", -1)):
        if name in tokens:
            values = pd.to_numeric(tokens[name], errors="coerce").to_numpy(float, na_value=np.nan)
            return np.fmax(sign * values, 0.0)
    return None


def _add_places(
    definition: Definition, study: Dataset, tokens: pd.DataFrame, states: Array, clocks: Clocks, elapsed: Elapsed
) -> None:
    # A net with no tokens keeps the time elapsed, for `compose` to compare with that of another part's tokens.
    # A calendar's date is already in its clock.
    without_tokens = 0.0 if clocks.are_on_the_calendar else elapsed.for_all
    for state in study.labels:
        here = states == state
        definition.add_place(state, tokens[here], clocks.elapsed[here] if len(tokens) else without_tokens)


def _are_in_order(states: Array, study: Dataset) -> bool:
    """Placing the tokens state by state leaves them in their order."""
    places = pd.Index(study.labels).get_indexer(states)
    return bool((np.diff(places) >= 0).all())


def _add_transitions(definition: Definition, hazards: Mapping[Transition, Hazard], clock: str | None) -> None:
    for (state, outcome), hazard in hazards.items():
        restarts = []
        if outcome == state and clock is None:  # a new stay in the same state begins, for its other exits too
            restarts = [arrow(state, end) for source, end in hazards if source == state and end != state]
        options = {"source": state, "target": outcome, "clock": clock, "restarts": restarts}
        definition.add_transition(arrow(state, outcome), Rule(TRANSITION, hazard), options)


def _mark_as_fitted(definition: Definition, fit: Fit, clocks: Clocks) -> None:
    """Give each transition its relative risk, and what checks need to know of how it was fitted."""
    model = model_of(fit)
    time_zero = time_zero_of(model.dataset)
    for (state, outcome), hazard in fit.hazards.items():
        name = arrow(state, outcome)
        definition.transitions[name] = replace(
            definition.transitions[name],
            risk=risk_of(model, (state, outcome)),
            watched=_watched_ages(model.dataset, state, hazard),
            time_scale=clocks.time_scale,
            unit=model.dataset.unit,
            time_zero=time_zero,
        )


def _watched_ages(dataset: Dataset, state: str, hazard: Hazard) -> Calendar:
    """1 at the ages at which anyone was watched in the state, and 0 at the others.

    A constant hazard has no shape to extrapolate, so it is taken to hold past the last observation.
    """
    from_age = {0.0: 1.0}
    for start, end in unwatched_spans(dataset, state):
        if end < np.inf or not isinstance(hazard, Exponential):
            from_age[start] = 0.0
            from_age[end] = 1.0
    starts = [age for age in from_age if age < (dataset.period or np.inf)]
    return Calendar(starts, [from_age[age] for age in starts], dataset.period)
