"""The multi-state Aalen-Johansen estimate: the share in each state over time."""

import itertools
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, previous, ratio
from workbench.common.errors import warn
from workbench.estimation.curves.results import Curve, Curves, grouped
from workbench.estimation.curves.risk_sets import at_risk
from workbench.estimation.results.later_stays import warn_of_mixed_start, warn_of_recurrence
from workbench.observations.dataset import Dataset
from workbench.observations.observations import Observations, dataset_of
from workbench.observations.recording.recorded import from_first_whole_step, has_own_intervals
from workbench.observations.recording.rules import Inspected, Rounded
from workbench.observations.rounding import on_clock
from workbench.observations.spells import Spells


class Flows(NamedTuple):
    """Moves since the origin. Those that one individual makes at one instant are taken as a single move."""

    initial: Array
    starters: float  # the weight from which `initial` was estimated
    times: Array
    step: Array  # for each distinct move: its position in `times`, ascending
    source: Array
    target: Array
    share: Array  # of those at risk in the source
    at_risk: Array


def occupancy(obs: Observations, by: str | None = None) -> Curves:
    """The share of individuals in each state, against time since their origin.

    The shares at the start are those among the individuals watched before the first move.
    """
    dataset = dataset_of(obs)
    curves = []
    _warn_of_dating(dataset)
    warn_of_recurrence(dataset)
    warn_of_mixed_start(dataset)
    for group, observed in grouped(dataset, by):
        moves = flows(from_first_whole_step(observed), len(dataset.labels))
        shares = state_shares(moves)
        errors = np.sqrt(np.maximum(_variances(moves, shares), 0.0))
        times = np.concatenate([[0.0], moves.times])
        if len(times) > 1 and times[1] == 0:  # the shares after any moves at time 0 stand for the start
            times, shares, errors = times[1:], shares[1:], errors[1:]
        for state, name in enumerate(dataset.labels):
            curves.append(Curve({**group, "state": name}, times, shares[:, state], errors[:, state]))
    return Curves(tuple(curves), "Share in each state", "Aalen-Johansen", dataset.time_axis())


def _warn_of_dating(dataset: Dataset) -> None:
    if not dataset.spells.between_visits.any():
        return
    if isinstance(dataset.recording, Inspected):
        warn(
            "With inspected=, moves are dated here at the inspection that found them, so the curves lag, except at "
            "times when everyone was inspected. For the shares in between, fit a model and use fit.occupancy."
        )
    elif has_own_intervals(dataset):
        warn(
            "Moves that lie between visits are dated here at the visit that found them, so the curves lag. If "
            "last_seen only stands for times that were rounded to the nearest step, give rounding= instead."
        )
    if isinstance(dataset.recording, Rounded):
        warn(
            "With rounding=, moves are dated here at their recorded times, so the shares at such a time are those "
            "of up to half a step later. For the shares at an exact time, fit a model and use fit.occupancy."
        )


def flows(spells: Spells, states: int) -> Flows:
    spells = _since_origin(spells)
    moved = spells.take(spells.ended & (spells.outcome != spells.state))
    times, step = np.unique(moved.exit, return_inverse=True)
    shape = (len(times), states, states)
    distinct, which = np.unique(np.ravel_multi_index((step, moved.state, moved.outcome), shape), return_inverse=True)
    step, source, target = np.unravel_index(distinct, shape)

    exposed = np.zeros(len(distinct))
    for state in np.unique(source):
        from_here = source == state
        exposed[from_here] = at_risk(spells.in_state(state), times[step[from_here]])
    share = ratio(np.bincount(which, moved.weight, len(distinct)), exposed)

    first_move = times[0] if len(times) else np.inf
    starts = spells.first & ((spells.entry < first_move) | (spells.entry == 0))
    initial = np.bincount(spells.state[starts], spells.weight[starts], states)
    return Flows(initial / initial.sum(), initial.sum(), times, step, source, target, share, exposed)


def _since_origin(spells: Spells) -> Spells:
    """Spells on the individual's time line, with stays of no length folded into the move before them."""
    entry, end = on_clock(np.stack([spells.entry, spells.exit]), -spells.zero)
    passing = (entry == end) & spells.follows & previous(spells.ended, False)
    kept = np.flatnonzero(~passing)
    final_outcome = spells.outcome[np.append(kept[1:], spells.size) - 1]
    spells = spells._replace(entry=entry, exit=end).take(kept)._replace(outcome=final_outcome)

    # One who arrives at time 0 was not also at risk in the new state at time 0.
    arrives_at_zero = (spells.entry == 0) & ~spells.first
    spells = spells._replace(entry=np.where(arrives_at_zero, np.finfo(float).tiny, spells.entry))
    return spells.take((spells.entry < spells.exit) | (spells.exit == 0))


def state_shares(moves: Flows) -> Array:
    """A row for the start and for each time, a column for each state."""
    shares = np.empty((len(moves.times) + 1, len(moves.initial)))
    shares[0] = moves.initial

    # Plain lists, since each move touches only two numbers.
    before = moves.initial.tolist()
    after = before.copy()
    current_step = 0
    columns = (moves.step, moves.source, moves.target, moves.share)
    for step, source, target, share in zip(*(column.tolist() for column in columns)):
        if step != current_step:
            shares[step] = after
            before = after.copy()
            current_step = step
        after[source] -= before[source] * share
        after[target] += before[source] * share
    shares[-1] = after
    return np.clip(shares, 0.0, 1.0, out=shares)


def _variances(moves: Flows, shares: Array) -> Array:
    """Greenwood's recursion. It takes the moves to be Markov; the shares themselves need no such assumption.

    With P the step's transition matrix, and w each state's squared share over its number at risk,

        covariance after = P' (covariance - diag(w)) P + diag(w P)
    """
    covariance = (np.diag(moves.initial) - np.outer(moves.initial, moves.initial)) / moves.starters
    variances = np.empty(shares.shape)
    variances[0] = covariance.diagonal()
    weights = shares[moves.step, moves.source] ** 2 / moves.at_risk

    bounds = np.searchsorted(moves.step, np.arange(len(moves.times) + 1))
    for step, (first, stop) in enumerate(itertools.pairwise(bounds.tolist())):
        if stop - first == 1:
            _apply_one_move(covariance, moves.source[first], moves.target[first], moves.share[first], weights[first])
        else:
            tied = slice(first, stop)
            covariance = _after_moves(
                covariance, moves.source[tied], moves.target[tied], moves.share[tied], weights[tied]
            )
        variances[step + 1] = covariance.diagonal()
    return variances


def _after_moves(covariance: Array, source: Array, target: Array, share: Array, weights: Array) -> Array:
    transitions = np.zeros(covariance.shape)
    transitions[source, target] = share
    transitions += np.diag(1 - transitions.sum(axis=1))
    by_state = np.zeros(len(covariance))
    by_state[source] = weights
    return transitions.T @ (covariance - np.diag(by_state)) @ transitions + np.diag(by_state @ transitions)


def _apply_one_move(covariance: Array, source: int, target: int, share: float, weight: float) -> None:
    """The same in place, where only two rows and two columns change."""
    covariance[source, source] -= weight
    for rows in (covariance, covariance.T):
        rows[target] += share * rows[source]
        rows[source] *= 1 - share
    covariance[source, source] += weight * (1 - share)
    covariance[target, target] += weight * share
