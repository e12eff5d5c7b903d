"""The states in which a prediction or a scenario starts, where the user does not say, and when to doubt them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import listed, warn
from workbench.common.text import counted, label
from workbench.observations.dataset import Dataset
from workbench.observations.spells import Spells
from workbench.observations.time_scales import first_spells

ENOUGH = 20  # individuals, to tell shares from
REMEDY = "Say where they start with start=."


def starters(dataset: Dataset, time: float = 0.0) -> Spells:
    """The spells that show where individuals were at time 0, or on a cycle at `time`.

    One who enters late need not have begun in its state of entry.
    """
    first = first_spells(dataset)
    if dataset.period:
        first_cycles = dataset.spells.take(np.isin(dataset.spells.individual, first.individual))
        as_caught = watched_at(first_cycles, time % dataset.period)
        in_any_cycle = watched_at(dataset.spells, time % dataset.period)
        if as_caught.weight.sum() >= 0.9 * first.weight.sum():
            return as_caught
        if in_any_cycle.size:
            return in_any_cycle
    if dataset.clock != "forward":  # those whose clock started later are known to have arrived since
        return first.take(first.zero == 0) if (first.zero == 0).any() else first
    if not np.ptp(first.state):
        return first
    first_move = dataset.spells.exit[dataset.spells.ended].min(initial=np.inf)
    return first.take((first.entry < first_move) | (first.entry == first.entry.min()))


def shares_among(dataset: Dataset, spells: Spells) -> dict[str, float]:
    shares = np.bincount(spells.state, spells.weight) / spells.weight.sum()
    return {state: share for state, share in zip(dataset.labels, shares.tolist()) if share}


def warn_if_few(dataset: Dataset, spells: Spells) -> None:
    """A few are enough only if they are all in a state that is never reached from another, as eggs are."""
    first = first_spells(dataset)
    count = spells.weight.sum()
    reached = dataset.spells.outcome[dataset.spells.outcome != dataset.spells.state]
    at_the_beginning = not np.ptp(spells.state) and spells.state[0] not in reached
    if len(dataset.states) > 1 and count < min(ENOUGH, first.weight.sum() / 2) and not at_the_beginning:
        warn(f"The starting states are those of only {counted(count, 'individual')}, and may be far off. {REMEDY}")


def warn_if_pooled(dataset: Dataset, spells: Spells, covariates: Iterable[str]) -> None:
    """For shares that are dealt out whatever the covariates. One that goes with the state is named."""
    if not np.ptp(spells.state):
        return
    states = pd.get_dummies(spells.state).to_numpy(float)
    linked = []
    for name in covariates:
        by_row = pd.Series(dataset.column(name).to_numpy(), dataset.spells.row)
        cells = by_row[~by_row.index.duplicated()].loc[spells.row]
        values = cells.to_frame().fillna(cells.mean()) if cells.dtype.kind in "iuf" else pd.get_dummies(cells)
        correlation = _largest_correlation(states, values.to_numpy(float), spells.weight)
        if correlation > max(0.1, 4 / np.sqrt(spells.weight.sum())):
            linked.append(name)
    if linked:
        warn(
            f"In the sheet the starting state goes with {listed(linked)}, but here every group starts in the shares of "
            f"all together. {REMEDY}"
        )


def warn_if_unseen(dataset: Dataset, states: Array, readings: Array) -> None:
    """Tokens that start late on the forward clock, as old animals do, may be in states that all had left by then."""
    unseen: list[str] = []
    sample = np.argsort(readings, kind="stable")[np.linspace(0, len(states) - 1, 50).astype(int)]
    for time in np.unique(readings[sample]):
        watched = watched_at(dataset.spells, time % (dataset.period or np.inf))
        if watched.weight.sum() >= ENOUGH:
            shares = shares_among(dataset, watched)
            unseen += [state for state in states[sample][readings[sample] == time] if shares.get(state, 0) < 0.02]
    if len(unseen) > len(sample) / 5:
        warn(
            f"Tokens start in {listed(sorted(set(unseen)))}, but hardly anyone in the sheet was there at the time or "
            f"age that they start at. {REMEDY}"
        )
    elif readings.any() and not dataset.period:
        _warn_if_other_shares(dataset, states, readings[sample])


def _warn_if_other_shares(dataset: Dataset, states: Array, times: Array) -> None:
    """The sheet's shares are averaged over the `times` at which the tokens start."""
    distinct, tokens = np.unique(times, return_counts=True)
    watched = [watched_at(dataset.spells, time) for time in distinct]
    counts = np.array([spells.weight.sum() for spells in watched])
    known = np.flatnonzero(counts >= ENOUGH)
    if tokens[known].sum() <= len(times) / 2:
        return
    at_each_time = pd.DataFrame([shares_among(dataset, watched[index]) for index in known]).fillna(0)
    shares = dict(zip(at_each_time, np.average(at_each_time, axis=0, weights=tokens[known]).tolist()))
    chance = 2 / np.sqrt(np.average(counts[known], weights=tokens[known]))
    if max(abs(share - np.mean(states == state)) for state, share in shares.items()) > max(0.05, chance):
        rounded = {state: round(share, 2) for state, share in shares.items()}
        when = f"{distinct[0]:g}" + (f" to {distinct[-1]:g}" if len(distinct) > 1 else "")
        warn(f"Tokens start in the shares of the earliest watched, but at {when} the sheet has {rounded}. {REMEDY}")


def warn_if_states_unused(dataset: Dataset, table: pd.DataFrame, states: Array) -> None:
    """A table of the user's own may say where each one is, but only `start` makes it count."""
    for name, cells in table.items():
        is_numeric = cells.dtype.kind in "iufb"  # any small numbers look like coded states
        if is_numeric and name != dataset.headers.get("state"):
            continue
        stated = cells.map(label).to_numpy()
        if np.isin(pd.unique(stated), dataset.labels).all() and (stated != states).any():
            warn(f"Column {name!r} holds states, but tokens do not start in them. If they should, give start={name!r}.")
            return


def watched_at(spells: Spells, time: float) -> Spells:
    return spells.take((spells.entry <= time) & (time < spells.exit))


def _largest_correlation(left: Array, right: Array, weights: Array) -> float:
    """Between any column of one and any of the other."""
    covariance = np.cov(left, right, rowvar=False, aweights=weights, ddof=0)
    spread = np.sqrt(np.diag(covariance))
    with np.errstate(invalid="ignore", divide="ignore"):
        between = (covariance / np.outer(spread, spread))[: left.shape[1], left.shape[1] :]
    return float(np.abs(np.nan_to_num(between, posinf=0, neginf=0)).max(initial=0))
