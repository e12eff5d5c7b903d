"""Nets of independent individuals: a place for each state, and a transition for each way out of it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Array, starts_of_runs
from workbench.common.errors import InputError, whole
from workbench.common.text import arrow, label
from workbench.conversion.kernel import Kernel
from workbench.conversion.renewal import starting_shares, state_names
from workbench.estimation.results.fit import Fit, model_of
from workbench.estimation.results.later_stays import warn_of_recurrence, warn_of_shortened_stays
from workbench.estimation.results.starting_states import warn_if_states_unused, warn_if_unseen
from workbench.hazards.base import Hazard
from workbench.model.fitted import frailty
from workbench.model.fitted.clocks import Clocks, Elapsed, fitted_clocks, warn_of_unused_ages
from workbench.model.fitted.columns import FittedColumns
from workbench.model.fitted.dates import (
    Date,
    Dates,
    dates_of_origins,
    elapsed_on,
    inferred_dates,
    refuse_date_as_start,
    stated_dates,
    warn_of_what_date_leaves,
)
from workbench.model.fitted.environments import (
    chosen_environment,
    require_series,
    require_usable,
    series_for,
    series_of_fit,
)
from workbench.model.fitted.pasts import on_the_clock, watched_ages, with_unwatched
from workbench.model.fitted.population import (
    Sample,
    apportioned,
    given_population,
    observed_population,
    repeated,
    sample_of,
    warn_if_lopsided,
)
from workbench.model.fitted.risks import Transition
from workbench.model.fitted.starting import Start, checked_elapsed, inferred_states, stated_states
from workbench.model.fitted.terms import FittedTerms, Translator
from workbench.model.net.definition import Definition
from workbench.model.net.rules import TRANSITION, Rule
from workbench.model.net.traits import SURVIVED
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import clock_zeros
from workbench.observations.environment.series import Environment
from workbench.observations.spells import Spells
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
    _add_transitions(definition, _plain_rules(hazards), clock=None)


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
    _add_transitions(definition, _plain_rules(hazards), clocks.origin)


def add_fit(
    definition: Definition,
    fit: Fit,
    n: int | None,
    start: Start | None,
    individuals: pd.DataFrame | None,
    elapsed: ArrayLike | None,
    like: Dataset | None = None,
    *,
    date: Date | None = None,
    environment: object = None,
) -> None:
    """With the arguments of `Net.from_fit`.

    `like` is a study to stand in for. It is copied as it was watched: on a cycle, by individual-years.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"from_fit needs what fit returns, not a {type(fit).__name__}.")
    model = model_of(fit)
    is_scenario = like is None
    study = model.dataset if like is None else like
    if is_scenario:
        warn_of_recurrence(study)
        warn_of_shortened_stays(model)
    translator = Translator(fit)
    columns = translator.columns
    replayed = chosen_environment(model, environment)
    keys = list(replayed.keys) if replayed else []
    read = list(dict.fromkeys([*model.covariates, *keys]))
    needed = [name for name in read if name in keys or name not in columns.only_groups]

    # Who is there at the start.
    individual_of_spell = individuals_of(study) if is_scenario else study.spells.individual
    if individuals is None:
        population = observed_population(model, study, individual_of_spell, keys)
    else:
        population = given_population(model, individuals, needed)
    refuse_date_as_start(start, study, population.table)
    named_columns = [name for name in (start, elapsed, date) if isinstance(name, str)]
    sample = sample_of(population, n, [*read, *named_columns], model.frailty_column)
    if is_scenario and model.frailty_column in sample.table:
        warn_if_lopsided(population, sample, model.covariates)
    columns.require_known(sample.table, needed)
    if sample.is_given:
        columns.warn_of_far_values(sample.table)

    # When.
    time_elapsed = checked_elapsed(elapsed, sample)
    is_dated = any(predictor.follows_the_calendar for predictor in model.predictors)
    dates = origins = None
    if date is not None:
        dates = stated_dates(date, study, sample.table)
        time_elapsed = elapsed_on(dates, study, time_elapsed)
        warn_of_what_date_leaves(study, sample, is_dated, time_elapsed)
    elif is_dated:
        origins = dates_of_origins(study, sample, study.spells.take(starts_of_runs(individual_of_spell)))

    # In which states.
    start_as_watched = not sample.is_given and time_elapsed.column == "entry"
    are_inferred = start is None and not start_as_watched
    if are_inferred:
        states = inferred_states(model, sample, time_elapsed)
    elif start is None:
        states = sample.states
    else:
        states = stated_states(start, sample.table, list(study.labels))

    # With what properties, and where on their clocks.
    others = _other_columns(sample, read, dates or origins)
    tokens = others.assign(**columns.properties(sample.table, [name for name in read if name in sample.table]))
    ages = _ages(tokens)
    clocks = fitted_clocks(model.dataset, time_elapsed, ages)
    tokens = tokens.assign(**clocks.properties)
    if sample.is_given and not time_elapsed.is_given and ages is None:
        warn_of_unused_ages(model.dataset, list(others))
    if are_inferred and study.clock == "forward" and len(states):
        warn_if_unseen(study, states, clocks.readings)
    if are_inferred and sample.is_given:
        warn_if_states_unused(study, sample.table, states)

    # Under what hazards.
    rules = _fitted_rules(fit, translator, replayed, tokens, clocks)
    if is_dated:
        dates = dates or inferred_dates(study, origins, clocks.readings, time_elapsed.for_all)
        tokens = tokens.assign(**dates.properties)
        rules = {
            key: replace(one, date=dates.expression) if one.follows_the_date else one for key, one in rules.items()
        }
        if replayed and environment is not None:
            require_usable(replayed, columns, rules.values(), tokens, clocks.readings)

    # How frail.
    if model.frailty_column:
        frailty.add_groups(tokens, model, sample, read)
        tokens[SURVIVED] = frailty.survived_at_start(fit, rules, tokens, states, clocks, start_as_watched)
        if is_scenario:
            frailty.warn_of_unknown_pasts(fit, states, tokens[SURVIVED].to_numpy())
        if clocks.are_on_the_calendar and time_elapsed.column != "entry":
            frailty.warn_of_late_date(fit, rules, tokens, states, clocks.readings)
        definition.assignments |= frailty.assignments_for(tokens, model)

    _add_places(definition, study, tokens, states, clocks, time_elapsed)
    definition.rows_were_regrouped = sample.is_given and not _are_in_order(states, study)
    _add_transitions(definition, rules, clocks.origin)


def _other_columns(sample: Sample, read: list[str], dates: Dates | None) -> pd.DataFrame:
    """Those of the user's own table that the fit does not read. Where dates count, a column of them is no property."""
    table = sample.table
    others = [name for name in table if name not in read] if sample.is_given else []
    if dates is not None:
        others = [name for name in others if name != dates.column and table[name].dtype.kind != "M"]
    return table[others]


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


def _plain_rules(hazards: Mapping[Transition, Hazard]) -> dict[Transition, Rule]:
    return {transition: Rule(TRANSITION, hazard) for transition, hazard in hazards.items()}


def _add_transitions(definition: Definition, rules: Mapping[Transition, Rule], clock: str | None) -> None:
    for (state, outcome), rule in rules.items():
        restarts = []
        if outcome == state and clock is None:  # a new stay in the same state begins, for its other exits too
            restarts = [arrow(state, end) for source, end in rules if source == state and end != state]
        options = {"source": state, "target": outcome, "clock": clock, "restarts": restarts}
        definition.add_transition(arrow(state, outcome), rule, options)


def _fitted_rules(
    fit: Fit, translator: Translator, environment: Environment | None, tokens: pd.DataFrame, clocks: Clocks
) -> dict[Transition, Rule]:
    """Each with the fit's terms, and with what checks need to know of how it was fitted."""
    model = model_of(fit)
    dataset = model.dataset
    rules = {}
    for name in fit.hazards:
        transition = model.transitions[dataset.pair_of(name)]
        terms = translator.terms(fit, name)
        rule = _with_what_was_watched(terms.as_rule(), translator.columns, name, terms)
        if environment and (series := series_for(environment, translator.columns, transition, terms, tokens)):
            require_series(series, tokens)
            rule = replace(rule, environment=series)
        rules[name] = replace(rule, time_scale=clocks.time_scale, unit=dataset.unit, time_zero=time_zero_of(dataset))
    return rules


def _with_what_was_watched(rule: Rule, columns: FittedColumns, name: Transition, terms: FittedTerms) -> Rule:
    """The ages, and the parts of each season, at which anyone was watched."""
    dataset = columns.model.dataset
    state, _ = dataset.pair_of(name)
    rule = replace(rule, watched=watched_ages(_watched_spells(columns, name, terms), dataset.period, rule.hazard))
    if not terms.cycles:
        return rule

    spells = dataset.spells.in_state(state)
    zeros = clock_zeros(dataset, spells)
    seasons = [with_unwatched(cycle, zeros + spells.entry, zeros + spells.exit) for cycle in rule.seasons]
    of_speed = [with_unwatched(cycle, zeros, zeros + spells.exit) for cycle in rule.speed_seasons]
    return replace(rule, seasons=tuple(seasons), speed_seasons=tuple(of_speed))


def _watched_spells(columns: FittedColumns, name: Transition, terms: FittedTerms) -> Spells:
    """Those in the transition's state, from and to the ages that its clock read."""
    model = columns.model
    dataset = model.dataset
    transition = model.transitions[dataset.pair_of(name)]
    in_state = dataset.spells.state == transition.state
    spells = dataset.spells.take(in_state)
    if not terms.as_rule().has_own_speed:
        return spells

    rule = replace(terms.as_rule(), environment=series_of_fit(columns, name, terms))
    names = [column for column in transition.names if column not in columns.of_environment]
    tokens = columns.of_spells([*names, *(model.environment.keys if model.environment else ())])[in_state]
    zeros = clock_zeros(dataset, spells) if rule.follows_the_date else np.zeros(spells.size)
    return on_the_clock(rule, spells, tokens, zeros)
