"""The individuals that a fitted net starts with: copies of those who were observed, or of the user's own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of, scattered, starts_of_runs
from workbench.common.errors import InputError, listed, unknown, warn, whole
from workbench.estimation.predictors.missing import with_unknown_values_filled
from workbench.estimation.results.model import FittedModel
from workbench.model.net.traits import property_name
from workbench.observations import words
from workbench.observations.dataset import Dataset

# A covariate is taken for a time of arrival if it has this many values, and this correlation with it.
FEWEST_VALUES_OF_A_TIME = 5
CORRELATION_OF_A_TIME = 0.999

# A sample is lopsided if a covariate's mean is off by this many of its standard deviations, and standard errors.
LOPSIDED_DEVIATIONS = 0.1
LOPSIDED_ERRORS = 3


class Population(NamedTuple):
    """A row for each individual that can be copied."""

    table: pd.DataFrame
    weights: Array
    states: Array  # in which it was first watched, or None
    entries: Array  # where on its clock it was first watched
    is_given: bool  # the table is the user's own, and nobody in it was watched


class Sample(NamedTuple):
    """A row for each token, with the fields of the individual that it copies."""

    table: pd.DataFrame
    states: Array
    entries: Array
    is_given: bool
    rows: Array  # of the population
    copy_numbers: Array  # which copy of the whole population it belongs to


def observed_population(model: FittedModel, dataset: Dataset, individuals: Array, keys: list[str]) -> Population:
    """`individuals` gives each spell's. A covariate, or a key of the environment, has the first value recorded."""
    is_first = starts_of_runs(individuals)
    names = list(dict.fromkeys([*model.covariates, *keys]))
    if model.frailty_column:
        names.append(model.frailty_column)
    columns = pd.DataFrame({name: dataset.column(name).to_numpy() for name in names}, index=range(dataset.spells.size))
    by_individual = columns.groupby(individuals, sort=False)

    varying = [name for name in names if by_individual[name].nunique().max() > 1]
    if varying:
        warn(
            f"{listed(varying)} changes between an individual's spells. Each token keeps its first value, unless a "
            "transition sets another."
        )
    for name in model.covariates:
        if name not in varying:
            _warn_if_acquired(name, columns[name], dataset, is_first)

    table = by_individual.first().reset_index(drop=True) if names else pd.DataFrame(index=range(is_first.sum()))
    table = with_unknown_values_filled(table)
    first = dataset.spells.take(is_first)
    states = np.array(dataset.labels, dtype=object)[first.state]
    return Population(table, first.weight, states, first.entry, is_given=False)


def _warn_if_acquired(name: str, cells: pd.Series, dataset: Dataset, is_first: Array) -> None:
    """A value that comes with a later state belongs to the history that led there, which a run will not repeat."""
    spells = dataset.spells
    is_known = cells.notna().to_numpy()
    individual = np.cumsum(is_first) - 1
    was_unknown_at_first = ~is_known[is_first][individual]
    known_on_arrival = ~is_first & starts_of_runs(spells.state) & is_known

    for state in np.unique(spells.state[known_on_arrival]):
        here = known_on_arrival & (spells.state == state)
        if was_unknown_at_first[here].any() or _is_time_of_arrival(cells[here], (spells.zero + spells.entry)[here]):
            warn(
                f"{name!r} comes with arrival in {dataset.labels[state]!r}. Each token is given a value from the "
                "sheet, which has nothing to do with its own history, so the early and the late get each other's "
                f"hazards. Set it on arrival, as in net.change(transition, sets={{{property_name(name)!r}: 'time'}})."
            )
            return


def _is_time_of_arrival(cells: pd.Series, arrivals: Array) -> bool:
    """In some unit, and from some origin."""
    if not _is_numeric(cells) or cells.nunique() < FEWEST_VALUES_OF_A_TIME or np.ptp(arrivals) == 0:
        return False
    correlation = np.corrcoef(cells.to_numpy(float), arrivals)[0, 1]
    return bool(abs(correlation) > CORRELATION_OF_A_TIME)


def _is_numeric(cells: pd.Series) -> bool:
    return cells.dtype.kind in "iuf"


def given_population(model: FittedModel, individuals: pd.DataFrame, needed: list[str]) -> Population:
    if not isinstance(individuals, pd.DataFrame) or not len(individuals):
        raise InputError(
            "individuals must be a DataFrame with a row for each individual and a column for each covariate."
        )
    for name in needed:
        if name not in individuals:
            what = "the covariate" if name in model.covariates else "the environment's key"
            raise unknown(f"column of individuals for {what}", name, individuals.columns)
    _warn_of_head_counts(individuals.drop(columns=[*model.covariates, *needed], errors="ignore"))
    size = len(individuals)
    return Population(individuals, np.ones(size), np.full(size, None), np.zeros(size), is_given=True)


def _warn_of_head_counts(individuals: pd.DataFrame) -> None:
    """A census by class has a row for each class, however many it holds."""
    for name, cells in individuals.items():
        if words.says(words.HEAD_COUNT, name) and _is_numeric(cells) and cells.nunique() > 1:
            warn(
                f"Each row of individuals is copied equally often, whatever its {name!r}. If that counts individuals, "
                f"repeat the rows: table.loc[table.index.repeat(table[{name!r}])].drop(columns={name!r}). If not, "
                "rename it."
            )


def sample_of(population: Population, n: int | None, balanced: list[str], group_column: str | None) -> Sample:
    """`n` copies, or as many as the population has. They are balanced in those columns, or made by whole groups."""
    size = round(population.weights.sum()) if n is None else whole("n", n)
    strata = _strata(population, balanced)
    rows, copy_numbers = repeated(population.weights, size, population.table.get(group_column), strata)
    table = population.table.iloc[rows].reset_index(drop=True)
    return Sample(table, population.states[rows], population.entries[rows], population.is_given, rows, copy_numbers)


def _strata(population: Population, columns: list[str]) -> list[Array]:
    """What bears on an individual's fate, as ranks. That with the fewest values comes first."""
    names = [name for name in dict.fromkeys([*columns, "age", "born"]) if name in population.table]
    traits = [pd.Series(population.states), *(population.table[name] for name in names)]
    ranks = [pd.factorize(cells, sort=_is_numeric(cells))[0] for cells in traits]
    return sorted(ranks, key=np.max)


def repeated(weights: Array, total: int, groups: pd.Series | None, strata: Sequence[Array] = ()) -> tuple[Array, Array]:
    """The row of each new individual, and which copy of the study it belongs to. Groups are kept together.

    Without groups, a part of a copy is a systematic sample through the `strata`. Every run starts with that one
    sample, so its error would not average out.
    """
    # The order is unrelated to the sheet's, so that a pattern in its rows cannot bias a part of a copy.
    if groups is None:
        order = np.lexsort((scattered(np.arange(len(weights))), *reversed(strata)))
    else:
        order = np.argsort(scattered(pd.factorize(groups)[0]), kind="stable")

    counts = np.empty(len(weights), dtype=int)
    if groups is not None and np.array_equal(weights, np.round(weights)):
        counts[order] = _filled_in_turn(weights[order], total)
    else:
        counts[order] = apportioned(weights[order], total)

    rows, repeats = copies_of(counts)
    return rows, repeats // np.ceil(weights[rows]).astype(int)


def apportioned(weights: Array, total: int) -> Array:
    """Whole numbers in proportion to the weights, which add up to `total`: the steps of their rounded running sum."""
    running_shares = np.cumsum(np.append(0.0, weights)) / weights.sum()
    return np.diff(np.floor(running_shares * total + 0.5)).astype(int)


def _filled_in_turn(weights: Array, total: int) -> Array:
    """As many whole copies as fit in `total`, and then one more of each row in turn until it is reached."""
    whole_copies = int(total // weights.sum())
    remainder = total - whole_copies * weights.sum()
    taken_before = np.cumsum(weights) - weights
    return whole_copies * weights + np.clip(remainder - taken_before, 0, weights)


def warn_if_lopsided(population: Population, sample: Sample, covariates: list[str]) -> None:
    """Groups are copied whole, so a few of them can have another mix of covariates than the study."""
    if not len(sample.rows):
        return
    lopsided = [name for name in covariates if _is_lopsided(population.table[name], population.weights, sample.rows)]
    if lopsided:
        warn(
            f"Groups are copied whole, and with n={len(sample.rows):,} those copied differ from the rest in "
            f"{listed(lopsided)}, in every run. Give a multiple of {round(population.weights.sum()):,} as n, or your "
            "own individuals."
        )


def _is_lopsided(cells: pd.Series, weights: Array, rows: Array) -> bool:
    values = (cells.to_frame() if _is_numeric(cells) else pd.get_dummies(cells)).astype(float)
    mean = np.average(values, axis=0, weights=weights)
    deviation = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))
    shift = np.abs(values.iloc[rows].mean().to_numpy() - mean)

    allowed = max(LOPSIDED_DEVIATIONS, LOPSIDED_ERRORS / np.sqrt(len(rows))) * deviation
    rounding = 1e-9 * np.abs(mean)
    return bool((shift > allowed + rounding).any())
