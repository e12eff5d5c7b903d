"""In which state each token of a fitted net starts, and with what time elapsed."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Array, refuse_dates, scattered
from workbench.common.errors import InputError, finite, unknown
from workbench.common.text import label
from workbench.conversion.renewal import shares_of
from workbench.estimation.results.later_stays import warn_of_mixed_start
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.starting_states import shares_among, starters, warn_if_few, warn_if_pooled
from workbench.model.fitted.clocks import Elapsed
from workbench.model.fitted.population import Sample, apportioned
from workbench.model.net.markings import are_ages
from workbench.observations.dataset import Dataset
from workbench.observations.time_scales import first_spells

Start: TypeAlias = Hashable | Mapping[str, float]  # a state, a column of states, or shares by state


def checked_elapsed(elapsed: ArrayLike | None, sample: Sample) -> Elapsed:
    """From a number, one for each token, or the name of a column."""
    size = len(sample.table)
    if elapsed is None:
        return Elapsed(np.zeros(size), is_given=False)
    column = elapsed if isinstance(elapsed, str) else None
    given = elapsed if column is None else _column_of_times(column, sample)

    refuse_dates("elapsed", given)
    try:
        values = np.full(size, given, float) if np.isscalar(given) else np.asarray(given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not are_ages(values, size):
        raise InputError(f"elapsed must be a number, a column, or {size:,} numbers, all finite and from 0 up.")

    for_all = finite("elapsed", elapsed, 0) if isinstance(elapsed, Real) else 0.0
    return Elapsed(values, is_given=True, column=column, for_all=for_all)


def _column_of_times(name: str, sample: Sample) -> Array | pd.Series:
    columns = {} if sample.is_given else {"entry": sample.entries}
    columns.update(sample.table.items())
    if name not in columns:
        raise unknown("column of elapsed times", name, columns)
    return columns[name]


def stated_states(start: Start, table: pd.DataFrame, labels: list[str]) -> Array:
    """A state for each row of the table."""
    if isinstance(start, str) and start in table and start not in labels:
        states = table[start].map(label).to_numpy()
        shares_of(dict.fromkeys(pd.unique(states), 1), labels)  # refuses a state that the fit lacks
        return states
    return _dealt_out(shares_of(start, labels), len(table))


def inferred_states(model: FittedModel, sample: Sample, elapsed: Elapsed) -> Array:
    """Where the user names no start: those of entry, or else the shares among those watched at the starting time."""
    dataset = model.dataset
    warn_of_mixed_start(dataset)
    if not sample.is_given and (elapsed.column is not None or not _some_entered_elsewhere(dataset)):
        return sample.states

    watched = starters(dataset, elapsed.for_all)
    warn_if_few(dataset, watched)
    shares = shares_among(dataset, watched)
    if sample.is_given:
        states = stated_states(shares, sample.table, list(dataset.labels))
    else:
        times_of_entry = sample.entries + first_spells(dataset).zero[sample.rows]
        states = _moved_into_shares(shares, sample.states, times_of_entry)

    if (states != sample.states).sum() > len(states) / 20:
        warn_if_pooled(dataset, watched, model.covariates)
    return states


def _some_entered_elsewhere(dataset: Dataset) -> bool:
    """Some were first watched in a state that may not be the one they were in at time 0."""
    first = first_spells(dataset)
    if dataset.period:
        return len(dataset.states) > 1
    if dataset.clock == "forward":
        return bool(first.entry.any() and np.ptp(first.state))
    return bool(first.zero.any())


def _dealt_out(shares: Mapping[str, float], size: int) -> Array:
    """States in these shares, in an order that is unrelated to the covariates."""
    counts = apportioned(np.array(list(shares.values())), size)
    in_order = np.repeat(np.array(list(shares), dtype=object), counts)
    ranks = np.argsort(np.argsort(scattered(np.arange(size))))
    return in_order[ranks]


def _moved_into_shares(shares: Mapping[str, float], states: Array, times_of_entry: Array) -> Array:
    """The states of entry, with as few changed as give these shares, and those of the latest to enter.

    The others keep their own, since a state may go with a covariate.
    """
    wanted = dict(zip(shares, apportioned(np.array(list(shares.values())), len(states))))
    tie_breaks = scattered(np.arange(len(states)))
    earliest_first = np.lexsort((tie_breaks, times_of_entry))

    stays = np.zeros(len(states), bool)
    for state, count in wanted.items():
        in_state = earliest_first[states[earliest_first] == state]
        stays[in_state[:count]] = True

    lacking = [count - (states[stays] == state).sum() for state, count in wanted.items()]
    movers = np.flatnonzero(~stays)
    movers = movers[np.argsort(tie_breaks[movers])]
    moved = states.copy()
    moved[movers] = np.repeat(np.array(list(wanted), dtype=object), lacking)
    return moved
