"""Nets of independent individuals, from a fit or from kernels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of, scattered
from workbench.common.errors import InputError, listed, unknown, warn, whole
from workbench.common.text import arrow, label
from workbench.conversion.kernel import Kernel
from workbench.conversion.renewal import shares_of, starting_shares, state_names
from workbench.estimation.fit import Fit
from workbench.estimation.occupancy import shares_at_origin
from workbench.hazards.base import Hazard
from workbench.model.syntax import ONE, Node, joined, number, parse
from workbench.model.traits import FRAILTY, GROUP, SURVIVED, property_name
from workbench.observations.observations import Observations, require_filled

if TYPE_CHECKING:
    from workbench.model.net import Net


def fill_from_kernels(net: Net, kernels: Mapping[Any, Kernel], start: Any, n: int) -> Net:
    shares = starting_shares(kernels, start)
    counts = dict(zip(shares, _apportioned(np.array(list(shares.values())), whole("n", n))))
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
    like: Observations | None = None,
) -> Net:
    """`like` holds the individuals to copy, where they are not the fitted ones."""
    if not isinstance(fit, Fit):
        raise InputError(f"from_fit needs what fit returns, not a {type(fit).__name__}.")
    obs, model = fit._obs if like is None else like, fit._model
    table, weights, states, entries = _observed(fit, obs) if individuals is None else _given(fit, individuals)
    rows, copies = _repeated(weights, round(weights.sum()) if n is None else whole("n", n), table.get(model.frailty[0]))
    table, states = table.iloc[rows].reset_index(drop=True), states[rows]
    if start is None and individuals is None and obs.clock == "forward" and not isinstance(elapsed, str):
        start = shares_at_origin(obs) if entries.any() and len(set(states)) > 1 else None
    if isinstance(start, str) and start in table and start not in obs._labels:
        states = table[start].map(label).to_numpy()
        shares_of(dict.fromkeys(pd.unique(states), 1), list(obs._labels))
    elif start is not None:
        shares = shares_of(start, list(obs._labels))
        ordered = np.repeat(
            np.array(list(shares), dtype=object), _apportioned(np.array(list(shares.values())), len(rows))
        )
        states = ordered[np.argsort(np.argsort(scattered(np.arange(len(rows)))))]  # unrelated to the covariates
    if isinstance(elapsed, str):
        if elapsed not in table and (elapsed != "entry" or individuals is not None):
            raise unknown("column of elapsed times", elapsed, [*table, *["entry"] * (individuals is None)])
        elapsed = table[elapsed].to_numpy() if elapsed in table else entries[rows]
    elapsed = np.full(len(rows), elapsed) if np.isscalar(elapsed) else np.asarray(elapsed)
    if elapsed.shape != (len(rows),):
        raise InputError(f"elapsed must be a number, a column, or {len(rows):,} numbers.")
    if obs.clock == "reset" and {"age", "born"} & (set(table) - set(model.covariates)) and not elapsed.any():
        warn("The fitted clocks start at 0 whatever the age of each. If they count from birth, give elapsed='age'.")
    tokens = _tokens(fit, table, copies, states, elapsed, table.columns if individuals is not None else [])
    net._regrouped = individuals is not None and bool((np.diff(pd.Index(obs._labels).get_indexer(states)) < 0).any())
    for state in obs._labels:
        net.place(state, tokens[states == state], elapsed=elapsed[states == state])
    _add_stays(net, fit.hazards, "self.born" if obs.clock == "forward" else None)
    apply_fit(net, fit, list(fit.hazards))
    return net


def fill_like(net: Net, obs: Observations, hazards: Mapping[tuple[str, str], Hazard], n: int) -> Net:
    """`n` individuals that start as the observed ones did, and follow plain hazards."""
    first = obs._spells.take(obs._spells.first)
    first = first.take(_repeated(first.weight, n, None)[0])
    for code, state in enumerate(obs._labels):
        net.place(state, int((first.state == code).sum()), elapsed=first.entry[first.state == code])
    _add_stays(net, hazards, "self.born" if obs.clock == "forward" else None)
    return net


def apply_fit(net: Net, fit: Fit, transitions: list[tuple[str, str]]) -> None:
    """Give transitions the fit's hazards and relative risks."""
    column, variance = fit._model.frailty
    for key in transitions:
        net.change(arrow(*key), hazard=fit.hazards[key], risk=risk_of(fit, key))
    if column:
        shape = 1 / max(variance, 1e-12)
        # A group whose members have already survived a while is likelier to be robust.
        net.assign(FRAILTY, f"gamma({shape!r}, 1 / ({shape!r} + self.{SURVIVED}))", by=GROUP)


def risk_of(fit: Fit, key: tuple[str, str]) -> Node:
    term, slopes = fit._model.effects[fit._obs._labels.index(key[0]), fit._obs._labels.index(key[1])]
    # Reference levels are written out too, so that a level that the fit never saw can be told from them.
    weights: list[tuple[str, str | None, float]] = [(name, level, 0.0) for name, level in term.design.references]
    weights += [(c.covariate, c.level, slope) for c, slope in zip(term.design.columns, term.design.slopes(slopes))]
    effects = []
    for name, level, slope in weights:
        value = Node("self", (), property_name(name))
        value = value if level is None else Node("==", (value, Node("text", (), level)))
        effects.append(Node("*", (number(slope), value)))
    relative = Node("exp", (joined("+", effects),)) if effects else ONE
    return joined("*", [relative, parse(f"self.{FRAILTY}") if fit._model.frailty[0] else ONE])


def _add_stays(net: Net, hazards: Mapping[tuple[str, str], Hazard], clock: str | None) -> None:
    for (state, end), hazard in hazards.items():
        rivals = [arrow(*key) for key in hazards if key[0] == state != key[1]] if end == state and not clock else []
        net.transition(arrow(state, end), state, end, hazard, clock=clock, restarts=rivals)


def _observed(fit: Fit, obs: Observations) -> tuple[pd.DataFrame, Array, Array, Array]:
    """Each individual's covariates, weight, first state and entry. A covariate has the first value recorded."""
    spells = obs._spells
    names = [*fit._model.covariates, *filter(None, fit._model.frailty[:1])]
    columns = pd.DataFrame({name: obs._column(name).to_numpy() for name in names}, index=range(spells.size))
    grouped = columns.groupby(spells.individual)
    if varying := [name for name in names if grouped[name].nunique().max() > 1]:
        warn(
            f"{listed(varying)} changes between an individual's spells. Each token keeps its first value, unless a "
            "transition sets another."
        )
    table = grouped.first().reset_index(drop=True) if names else pd.DataFrame(index=range(spells.first.sum()))
    if lacking := [name for name in names if table[name].isna().any()]:
        warn(f"{listed(lacking)} is unknown for some individuals. They are given the values of the others, in turn.")
        for name in lacking:
            table.loc[table[name].isna(), name] = np.resize(table[name].dropna().to_numpy(), table[name].isna().sum())
    first = spells.take(spells.first)
    return table, first.weight, np.array(obs._labels, dtype=object)[first.state], first.entry


def _given(fit: Fit, individuals: pd.DataFrame) -> tuple[pd.DataFrame, Array, Array, Array]:
    if not isinstance(individuals, pd.DataFrame) or not len(individuals):
        raise InputError(
            "individuals must be a DataFrame with a row for each individual and a column for each covariate."
        )
    for name in fit._model.covariates:
        if name not in individuals:
            raise unknown("column of individuals for the covariate", name, individuals.columns)
    shares = shares_at_origin(fit._obs)
    usual = max(shares, key=shares.__getitem__)
    return (
        individuals,
        np.ones(len(individuals)),
        np.full(len(individuals), usual, dtype=object),
        np.zeros(len(individuals)),
    )


def _apportioned(weights: Array, total: int) -> Array:
    return np.diff(np.floor(np.cumsum(np.append(0.0, weights)) / weights.sum() * total + 0.5)).astype(int)


def _repeated(weights: Array, total: int, groups: pd.Series | None) -> tuple[Array, Array]:
    """The row of each new individual, and which copy of the study it belongs to. Groups are kept together."""
    codes = np.arange(len(weights)) if groups is None else pd.factorize(groups)[0]
    # In an order unrelated to the sheet's, so that a pattern in its rows cannot bias a part of a copy.
    order = np.argsort(scattered(codes), kind="stable")
    whole_copies = int(total // weights.sum()) if groups is not None else 0
    counts = np.empty(len(weights), dtype=int)
    if groups is None or not np.array_equal(weights, np.round(weights)):
        counts[order] = _apportioned(weights[order], total)
    else:
        rest = np.clip(
            total - whole_copies * weights.sum() - (np.cumsum(weights[order]) - weights[order]), 0, weights[order]
        )
        counts[order] = whole_copies * weights[order] + rest
    rows, copy = copies_of(counts)
    return rows, copy // np.ceil(weights[rows]).astype(int)


def _tokens(fit: Fit, table: pd.DataFrame, copies: Array, states: Array, elapsed: Array, extra: Any) -> pd.DataFrame:
    model, column = fit._model, fit._model.frailty[0]
    tokens = table[[name for name in extra if name not in model.covariates]].copy()
    exposure = np.zeros(len(table))
    for term, slopes in model.effects.values():
        values, key = term.design.values(table), (fit._obs._labels[term.state], fit._obs._labels[term.outcome])
        for name in term.design.covariates:
            categorical = name in dict(term.design.references)
            tokens[property_name(name)] = (
                table[name].map(label).astype(object) if categorical else table[name].astype(float)
            )
        if column:
            risk = np.exp(term.design.slopes(slopes) @ np.reshape(values, (len(slopes), len(table))))
            exposure += np.where(
                (states == key[0]) & (elapsed > 0), fit.hazards[key].cumulative_hazard(elapsed) * risk, 0.0
            )
    if column:
        if column in table:
            require_filled(table[column])
        groups = (
            pd.factorize(table[column])[0] * (copies.max(initial=0) + 1) + copies
            if column in table
            else np.arange(len(table))
        )
        tokens[GROUP], tokens[SURVIVED] = groups, np.bincount(groups, exposure)[groups]
        if column not in model.covariates and (column not in tokens or copies.any()):
            tokens[property_name(column)] = groups  # so that a run can be fitted with the same arguments
    return tokens
