"""The individuals that a fitted net starts with: copies of those who were sampled, or of the user's own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of, scattered, starts_of_runs
from workbench.common.errors import InputError, listed, unknown, warn
from workbench.estimation.results.fit import Fit, model_of
from workbench.model.net.traits import property_name
from workbench.observations import words
from workbench.observations.dataset import Dataset
from workbench.observations.time_scales import first_spells


class Population(NamedTuple):
    """A row for each individual."""

    table: pd.DataFrame
    weights: Array
    states: Array  # in which it was first watched, if it was
    entries: Array  # where on its clock it was first watched


def observed(fit: Fit, dataset: Dataset, individuals: Array) -> Population:
    """`individuals` gives each spell's. A covariate has the first value that was recorded."""
    spells, is_first = dataset.spells, starts_of_runs(individuals)
    names = [*model_of(fit).covariates, *filter(None, [model_of(fit).frailty_column])]
    columns = pd.DataFrame({name: dataset.column(name).to_numpy() for name in names}, index=range(spells.size))
    grouped = columns.groupby(individuals, sort=False)

    if varying := [name for name in names if grouped[name].nunique().max() > 1]:
        warn(
            f"{listed(varying)} changes between an individual's spells. Each token keeps its first value, unless a "
            "transition sets another."
        )
    for name in model_of(fit).covariates:
        if name not in varying:
            _warn_if_acquired(name, columns[name], dataset, is_first)

    table = grouped.first().reset_index(drop=True) if names else pd.DataFrame(index=range(is_first.sum()))
    if lacking := [name for name in names if table[name].isna().any()]:
        warn(f"{listed(lacking)} is unknown for some individuals. They are given the values of the others, in turn.")
        for name in lacking:
            table.loc[table[name].isna(), name] = np.resize(table[name].dropna().to_numpy(), table[name].isna().sum())

    first = spells.take(is_first)
    return Population(table, first.weight, np.array(dataset.labels, dtype=object)[first.state], first.entry)


def _warn_if_acquired(name: str, cells: pd.Series, dataset: Dataset, is_first: Array) -> None:
    """A value that comes with a later state belongs to the history that led there, which a run will not repeat."""
    spells, known = dataset.spells, cells.notna().to_numpy()
    unknown_at_first = ~known[is_first][np.cumsum(is_first) - 1]
    arrives = ~is_first & starts_of_runs(spells.state) & known
    for state in np.unique(spells.state[arrives]):
        here = arrives & (spells.state == state)
        if unknown_at_first[here].any() or _tracks(cells[here], (spells.zero + spells.entry)[here]):
            warn(
                f"{name!r} comes with arrival in {dataset.labels[state]!r}. Each token "
                "is given a value from the sheet, "
                "which has nothing to do with its own history, so the early and the late get each other's hazards. "
                f"Set it on arrival, as in net.change(transition, sets={{{property_name(name)!r}: 'time'}})."
            )
            return


def _tracks(cells: pd.Series, times: Array) -> bool:
    """Whether a covariate is the time of arrival, in some unit and from some origin."""
    if cells.dtype.kind not in "iuf" or cells.nunique() < 5 or np.ptp(times) == 0:
        return False
    return bool(abs(np.corrcoef(cells.to_numpy(float), times)[0, 1]) > 0.999)


def entered_elsewhere(dataset: Dataset) -> bool:
    """Some were first watched in a state that may not be the one they were in at time 0."""
    first = first_spells(dataset)
    if dataset.period:
        return len(dataset.states) > 1
    if dataset.clock == "forward":
        return bool(first.entry.any() and np.ptp(first.state))
    return bool(first.zero.any())


def in_shares(shares: Mapping[str, float], states: Array, entries: Array) -> Array:
    """The states of entry, with as few changed as give these shares, and those of the latest to enter.

    The others keep their own, since a state may go with a covariate.
    """
    wanted = dict(zip(shares, apportioned(np.array(list(shares.values())), len(states))))
    shuffled = scattered(np.arange(len(states)))
    order, moves = np.lexsort((shuffled, entries)), np.ones(len(states), bool)
    for state, count in wanted.items():
        moves[order[states[order] == state][:count]] = False

    lacking = [count - (states[~moves] == state).sum() for state, count in wanted.items()]
    movers, changed = np.flatnonzero(moves), states.copy()
    changed[movers[np.argsort(shuffled[movers])]] = np.repeat(np.array(list(wanted), dtype=object), lacking)
    return changed


def given(fit: Fit, individuals: pd.DataFrame) -> Population:
    if not isinstance(individuals, pd.DataFrame) or not len(individuals):
        raise InputError(
            "individuals must be a DataFrame with a row for each individual and a column for each covariate."
        )
    for name in model_of(fit).covariates:
        if name not in individuals:
            raise unknown("column of individuals for the covariate", name, individuals.columns)
    _warn_of_head_counts(individuals.drop(columns=list(model_of(fit).covariates)))
    size = len(individuals)
    return Population(individuals, np.ones(size), np.full(size, None), np.zeros(size))


def _warn_of_head_counts(individuals: pd.DataFrame) -> None:
    """A census by class has a row for each class, however many it holds."""
    for name, cells in individuals.items():
        if words.says(words.HEAD_COUNT, name) and cells.dtype.kind in "iuf" and cells.nunique() > 1:
            warn(
                f"Each row of individuals is copied equally often, whatever its {name!r}. If that counts individuals, "
                f"repeat the rows: table.loc[table.index.repeat(table[{name!r}])].drop(columns={name!r}). If not, "
                "rename it."
            )


def warn_if_lopsided(population: Population, rows: Array, covariates: list[str]) -> None:
    """Groups are copied whole, so a few of them can have another mix of covariates than the study."""
    lopsided = []
    for name in covariates if len(rows) else ():
        cells = population.table[name]
        values = (cells.to_frame() if cells.dtype.kind in "iuf" else pd.get_dummies(cells)).astype(float)
        mean = np.average(values, axis=0, weights=population.weights)
        spread = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=population.weights))
        shift = np.abs(values.iloc[rows].mean().to_numpy() - mean)
        if (shift > max(0.1, 3 / np.sqrt(len(rows))) * spread + 1e-9 * np.abs(mean)).any():
            lopsided.append(name)
    if lopsided:
        warn(
            f"Groups are copied whole, and with n={len(rows):,} those copied differ from the rest in "
            f"{listed(lopsided)}, in every run. Give a multiple of {round(population.weights.sum()):,} as n, or your "
            "own individuals."
        )


def apportioned(weights: Array, total: int) -> Array:
    return np.diff(np.floor(np.cumsum(np.append(0.0, weights)) / weights.sum() * total + 0.5)).astype(int)


def strata_of(population: Population, traits: list[str]) -> list[Array]:
    """What bears on an individual's fate, as ranks. That with the fewest values comes first."""
    names = [name for name in dict.fromkeys([*traits, "age", "born"]) if name in population.table]
    columns = [pd.Series(population.states), *(population.table[name] for name in names)]
    ranks = [pd.factorize(cells, sort=cells.dtype.kind in "iuf")[0] for cells in columns]
    return sorted(ranks, key=np.max)


def repeated(weights: Array, total: int, groups: pd.Series | None, strata: Sequence[Array] = ()) -> tuple[Array, Array]:
    """The row of each new individual, and which copy of the study it belongs to. Groups are kept together.

    Without groups, a part of a copy is a systematic sample through the `strata`. Every run starts with that one
    sample, so its error would not average out.
    """
    codes = np.arange(len(weights)) if groups is None else pd.factorize(groups)[0]
    # In an order unrelated to the sheet's, so that a pattern in its rows cannot bias a part of a copy.
    order = np.lexsort((scattered(codes), *reversed(strata if groups is None else ())))
    whole_copies = int(total // weights.sum()) if groups is not None else 0
    counts = np.empty(len(weights), dtype=int)
    if groups is None or not np.array_equal(weights, np.round(weights)):
        counts[order] = apportioned(weights[order], total)
    else:
        rest = np.clip(
            total - whole_copies * weights.sum() - (np.cumsum(weights[order]) - weights[order]), 0, weights[order]
        )
        counts[order] = whole_copies * weights[order] + rest
    rows, copy = copies_of(counts)
    return rows, copy // np.ceil(weights[rows]).astype(int)
