"""Nets of independent individuals, from a fit or from kernels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, refuse_dates, scattered
from workbench.common.errors import InputError, finite, unknown, whole
from workbench.common.text import arrow, label
from workbench.conversion.kernel import Kernel
from workbench.conversion.renewal import shares_of, starting_shares, state_names
from workbench.estimation.results.fit import Fit, model_of
from workbench.estimation.results.later_stays import warn_of_mixed_start, warn_of_recurrence, warn_of_shortened_stays
from workbench.estimation.results.starting_states import (
    shares_among,
    starters,
    warn_if_few,
    warn_if_pooled,
    warn_if_states_unused,
    warn_if_unseen,
)
from workbench.estimation.results.watched import unwatched_spans
from workbench.expressions.syntax import ONE, Node, joined, number, parse
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.model.calendar import Calendar
from workbench.model.fitted.clocks import Clocks, Elapsed, fitted_clocks, warn_of_unused_ages
from workbench.model.fitted.frailty import assign_frailty, survived, warn_of_late_date, warn_of_unknown_pasts
from workbench.model.fitted.population import (
    Population,
    apportioned,
    entered_elsewhere,
    given,
    in_shares,
    observed,
    repeated,
    strata_of,
    warn_if_lopsided,
)
from workbench.model.net.traits import FRAILTY, GROUP, SURVIVED, property_name
from workbench.observations.dataset import Dataset, require_filled
from workbench.observations.time_scales import first_spells, individuals_of, time_scale_of, time_zero_of

if TYPE_CHECKING:
    from workbench.model.net.net import Net


def fill_from_kernels(net: Net, kernels: Mapping[Any, Kernel], start: Any, n: int) -> Net:
    shares = starting_shares(kernels, start)
    counts = dict(zip(shares, apportioned(np.array(list(shares.values())), whole("n", n))))
    for state in state_names(kernels):
        net.place(state, counts.get(state, 0))
    _add_stays(
        net, {(label(s), label(end)): h for s, kernel in kernels.items() for end, h in kernel.hazards.items()}, None
    )
    return net


def fill_from_fit(
    net: Net,
    fit: Fit,
    n: int | None,
    start: Any,
    individuals: pd.DataFrame | None,
    elapsed: Any,
    like: Dataset | None = None,
) -> Net:
    """`like` is a study to stand in for. It is copied as it was watched: on a cycle, by individual-years."""
    if not isinstance(fit, Fit):
        raise InputError(f"from_fit needs what fit returns, not a {type(fit).__name__}.")
    dataset, frailty = model_of(fit).dataset if like is None else like, model_of(fit).frailty_column

    if like is None:
        warn_of_recurrence(dataset)
        warn_of_shortened_stays(model_of(fit))
    if individuals is None:
        population = observed(fit, dataset, individuals_of(dataset) if like is None else dataset.spells.individual)
    else:
        population = given(fit, individuals)
    size = round(population.weights.sum()) if n is None else whole("n", n)
    named_columns = [name for name in (start, elapsed) if isinstance(name, str)]
    strata = strata_of(population, [*model_of(fit).covariates, *named_columns])
    rows, copies = repeated(population.weights, size, population.table.get(frailty), strata)
    table = population.table.iloc[rows].reset_index(drop=True)
    if like is None and frailty in table:
        warn_if_lopsided(population, rows, model_of(fit).covariates)

    elapsed = _checked_elapsed(elapsed, table, population.entries[rows] if individuals is None else None)
    as_sampled = individuals is None and elapsed.column == "entry"
    if start is not None:
        states = _starting_states(start, table, list(dataset.labels))
    elif as_sampled:
        states = population.states[rows]
    else:
        states = _observed_states(fit, population, rows, elapsed)

    tokens = _tokens(fit, table, [] if individuals is None else list(table.columns))
    clocks = fitted_clocks(model_of(fit).dataset, elapsed, _ages(tokens))
    if individuals is not None and not elapsed.is_given and _ages(tokens) is None:
        warn_of_unused_ages(
            model_of(fit).dataset, [name for name in individuals if name not in model_of(fit).covariates]
        )
    tokens = tokens.assign(**clocks.properties)
    if start is None and not as_sampled and dataset.clock == "forward" and len(states):
        warn_if_unseen(dataset, states, clocks.readings)
    if start is None and individuals is not None:
        warn_if_states_unused(dataset, table, states)
    if frailty:
        _add_groups(tokens, fit, table, copies)
        tokens[SURVIVED] = _survived_so_far(fit, tokens, states, clocks, as_sampled)
        if like is None:
            warn_of_unknown_pasts(fit, states, tokens[SURVIVED].to_numpy())
        if time_scale_of(model_of(fit).dataset).is_shared and elapsed.column != "entry":
            warn_of_late_date(fit, tokens, states, clocks.readings)
        assign_frailty(net, fit, tokens)

    net._regrouped = individuals is not None and bool((np.diff(pd.Index(dataset.labels).get_indexer(states)) < 0).any())
    # With no tokens it is kept for `compose` to compare with those of another part. A calendar's date is in its clock.
    for_others = 0.0 if time_scale_of(model_of(fit).dataset).is_shared else elapsed.for_all
    for state in dataset.labels:
        net.place(state, tokens[states == state], elapsed=clocks.elapsed[states == state] if size else for_others)
    _add_stays(net, fit.hazards, clocks.origin)
    for key in fit.hazards:
        net._rules[arrow(*key)] = replace(
            net._rules[arrow(*key)],
            risk=risk_of(fit, key),
            watched=_watched(fit, key),
            time_scale=clocks.time_scale,
            unit=model_of(fit).dataset.unit,
            time_zero=time_zero_of(model_of(fit).dataset),
        )
    return net


def fill_like(net: Net, dataset: Dataset, hazards: Mapping[tuple[str, str], Hazard], n: int) -> Net:
    """`n` individuals that start as the observed ones did, and follow plain hazards."""
    first = dataset.spells.take(dataset.spells.first)
    first = first.take(repeated(first.weight, n, None)[0])
    clocks = fitted_clocks(dataset, Elapsed(first.entry, True, "entry"))
    tokens = pd.DataFrame(clocks.properties, range(first.size))
    for code, state in enumerate(dataset.labels):
        net.place(state, tokens[first.state == code], elapsed=first.entry[first.state == code])
    _add_stays(net, hazards, clocks.origin)
    return net


def risk_of(fit: Fit, key: tuple[str, str]) -> Node:
    model = model_of(fit)
    effects = []
    for name, level, slope in model.effects[model.dataset.pair_of(key)].coefficients:
        value = Node("self", (), property_name(name))
        value = value if level is None else Node("==", (value, Node("text", (), level)))
        effects.append(Node("*", (number(slope), value)))
    relative = Node("exp", (joined("+", effects),)) if effects else ONE
    return joined("*", [relative, parse(f"self.{FRAILTY}") if model_of(fit).frailty_column else ONE])


def _watched(fit: Fit, key: tuple[str, str]) -> Calendar:
    """A constant hazard has no shape to extrapolate, so it is taken to hold past the last observation."""
    period, steps = model_of(fit).dataset.period, {0.0: 1.0}
    for start, end in unwatched_spans(model_of(fit).dataset, key[0]):
        if end < np.inf or not isinstance(fit.hazards[key], Exponential):
            steps |= {start: 0.0, end: 1.0}
    within = {age: seen for age, seen in steps.items() if age < (period or np.inf)}
    return Calendar(list(within), list(within.values()), period)


def _add_stays(net: Net, hazards: Mapping[tuple[str, str], Hazard], clock: str | None) -> None:
    for (state, end), hazard in hazards.items():
        rivals = [arrow(*key) for key in hazards if key[0] == state != key[1]] if end == state and not clock else []
        net.transition(arrow(state, end), state, end, hazard, clock=clock, restarts=rivals)


def _checked_elapsed(elapsed: Any, table: pd.DataFrame, entries: Array | None) -> Elapsed:
    if elapsed is None:
        return Elapsed(np.zeros(len(table)), is_given=False)
    column = elapsed if isinstance(elapsed, str) else None
    if column is not None:
        columns = ({} if entries is None else {"entry": entries}) | dict(table.items())
        if column not in columns:
            raise unknown("column of elapsed times", column, columns)
        elapsed = columns[column]
    refuse_dates("elapsed", elapsed)
    try:
        values = np.full(len(table), elapsed, float) if np.isscalar(elapsed) else np.asarray(elapsed, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (len(table),) or not ((values >= 0) & (values < np.inf)).all():
        raise InputError(f"elapsed must be a number, a column, or {len(table):,} numbers, all finite and from 0 up.")
    return Elapsed(values, True, column, finite("elapsed", elapsed, 0) if isinstance(elapsed, Real) else 0.0)


def _observed_states(fit: Fit, population: Population, rows: Array, elapsed: Elapsed) -> Array:
    """Where the user names no start. `rows` are those of the population that are copied."""
    dataset, own = model_of(fit).dataset, population.states[rows]
    are_the_users = population.states[0] is None
    warn_of_mixed_start(dataset)
    if not are_the_users and (elapsed.column is not None or not entered_elsewhere(dataset)):
        return own

    seen = starters(dataset, elapsed.for_all)
    warn_if_few(dataset, seen)
    if are_the_users:
        states = _starting_states(shares_among(dataset, seen), population.table.iloc[rows], list(dataset.labels))
    else:
        states = in_shares(shares_among(dataset, seen), own, (population.entries + first_spells(dataset).zero)[rows])
    if (states != own).sum() > len(rows) / 20:
        warn_if_pooled(dataset, seen, model_of(fit).covariates)
    return states


def _starting_states(start: Any, table: pd.DataFrame, labels: list[str]) -> Array:
    if isinstance(start, str) and start in table and start not in labels:
        states = table[start].map(label).to_numpy()
        shares_of(dict.fromkeys(pd.unique(states), 1), labels)
        return states
    shares = shares_of(start, labels)
    counts = apportioned(np.array(list(shares.values())), len(table))
    ordered = np.repeat(np.array(list(shares), dtype=object), counts)
    return ordered[np.argsort(np.argsort(scattered(np.arange(len(table)))))]  # unrelated to the covariates


def _tokens(fit: Fit, table: pd.DataFrame, own_columns: list[str]) -> pd.DataFrame:
    """The covariates as properties, with the other columns of the user's own table."""
    tokens = table[[name for name in own_columns if name not in model_of(fit).covariates]].copy()
    for effects in model_of(fit).effects.values():
        effects.require_known(table)
        for name in effects.covariates:
            categorical = effects.is_categorical(name)
            tokens[property_name(name)] = (
                table[name].map(label).astype(object) if categorical else table[name].astype(float)
            )
    return tokens


def _ages(tokens: pd.DataFrame) -> Array | None:
    """At time 0, where a column dates the births. A value that is no number is refused when the tokens are placed."""
    for name, sign in (("age", 1), ("born", -1)):
        if name in tokens:
            values = pd.to_numeric(tokens[name], errors="coerce").to_numpy(float, na_value=np.nan)
            return np.fmax(sign * values, 0.0)
    return None


def _add_groups(tokens: pd.DataFrame, fit: Fit, table: pd.DataFrame, copies: Array) -> None:
    """Each copy of a group is a new one. Without the frailty's column, each token is a group."""
    column, groups = str(model_of(fit).frailty_column), np.arange(len(table))
    if column in table:
        require_filled(table[column])
        groups = pd.factorize(table[column])[0] * (copies.max(initial=0) + 1) + copies
    tokens[GROUP] = groups
    if column not in model_of(fit).covariates and (column not in tokens or copies.any()):
        tokens[property_name(column)] = groups  # so that a run can be fitted with the same arguments


def _survived_so_far(fit: Fit, tokens: pd.DataFrame, states: Array, clocks: Clocks, as_sampled: bool) -> Array:
    """The cumulative hazard that bears on each token's frailty."""
    own = survived(fit, tokens, states, clocks.readings)
    if as_sampled and model_of(fit).whole_groups_entered:  # the study's own groups, all of which lived to enter
        return np.bincount(tokens[GROUP], own)[tokens[GROUP]]
    if time_scale_of(model_of(fit).dataset).is_shared:  # a later date is not a longer life
        return np.zeros(len(tokens))
    return own
