"""The multi-state Aalen-Johansen estimate: the share in each state over time."""

import itertools
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, previous, ratio
from workbench.common.errors import warn
from workbench.estimation.curves.estimators import Curve, Curves, grouped
from workbench.estimation.curves.risk_sets import at_risk
from workbench.estimation.results.later_stays import warn_of_mixed_start, warn_of_recurrence
from workbench.observations.layouts.histories import on_clock
from workbench.observations.observations import Observations, dataset_of
from workbench.observations.spells import Spells
from workbench.observations.time_scales import dated_when_found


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
    if dataset.spells.between_visits.any():
        warn("Moves that lie between visits are dated here at the visit that found them, so the curves lag.")
    warn_of_recurrence(dataset)
    warn_of_mixed_start(dataset)
    for group, part in grouped(dataset, by):
        moves = flows(dated_when_found(part), len(dataset.labels))
        shares = state_shares(moves)
        errors = np.sqrt(np.maximum(_variances(moves, shares), 0.0))
        times = np.concatenate([[0.0], moves.times])
        keep = slice(1 if len(times) > 1 and times[1] == 0 else 0, None)
        for state, name in enumerate(dataset.labels):
            curves.append(Curve({**group, "state": name}, times[keep], shares[keep, state], errors[keep, state]))
    return Curves(tuple(curves), "Share in each state", "Aalen-Johansen", dataset.time_axis())


def flows(spells: Spells, states: int) -> Flows:
    spells = _since_origin(spells)
    moved = spells.take(spells.ended & (spells.outcome != spells.state))
    times, step = np.unique(moved.exit, return_inverse=True)
    keys, position = np.unique((step * states + moved.state) * states + moved.outcome, return_inverse=True)
    step, source, target = keys // states**2, keys // states % states, keys % states
    exposed = np.zeros(len(keys))
    for state in np.unique(source):
        exposed[source == state] = at_risk(spells.in_state(state), times)[step[source == state]]
    early = spells.first & ((spells.entry < (times[0] if len(times) else np.inf)) | (spells.entry == 0))
    initial = np.bincount(spells.state[early], spells.weight[early], states)
    share = ratio(np.bincount(position, moved.weight, len(keys)), exposed)
    return Flows(initial / initial.sum(), initial.sum(), times, step, source, target, share, exposed)


def _since_origin(spells: Spells) -> Spells:
    """Spells on the individual's time line, with stays of no length folded into the move before them."""
    entry, end = on_clock(np.stack([spells.entry, spells.exit]), -spells.zero)
    passing = (entry == end) & spells.follows & previous(spells.ended, False)
    kept = np.flatnonzero(~passing)
    final = spells.outcome[np.append(kept[1:], spells.size) - 1]
    spells = spells._replace(entry=entry, exit=end).take(kept)._replace(outcome=final)
    # One who arrives at time 0 was not also at risk in the new state at time 0.
    arrives_at_zero = (spells.entry == 0) & ~spells.first
    spells = spells._replace(entry=np.where(arrives_at_zero, np.finfo(float).tiny, spells.entry))
    return spells.take((spells.entry < spells.exit) | (spells.exit == 0))


def state_shares(moves: Flows) -> Array:
    """A row for the start and for each time, a column for each state."""
    shares = np.empty((len(moves.times) + 1, len(moves.initial)))
    shares[0] = before = moves.initial
    now, current = moves.initial.tolist(), 0
    for step, source, target, share in zip(*(column.tolist() for column in moves[3:7])):
        if step != current:
            shares[step], before, current = now, now.copy(), step
        now[source] -= before[source] * share
        now[target] += before[source] * share
    shares[-1] = now
    return np.clip(shares, 0.0, 1.0)


def _variances(moves: Flows, shares: Array) -> Array:
    """Greenwood's recursion. It takes the moves to be Markov; the shares themselves need no such assumption."""
    size = len(moves.initial)
    covariance = (np.diag(moves.initial) - np.outer(moves.initial, moves.initial)) / moves.starters
    variances = [np.diag(covariance)]
    bounds = np.searchsorted(moves.step, np.arange(len(moves.times) + 1))
    for step, (low, high) in enumerate(itertools.pairwise(bounds)):
        source, matrix, weight = moves.source[low:high], np.zeros((size, size)), np.zeros(size)
        matrix[source, moves.target[low:high]] = moves.share[low:high]
        matrix += np.diag(1 - matrix.sum(axis=1))
        weight[source] = shares[step, source] ** 2 / moves.at_risk[low:high]
        covariance = matrix.T @ (covariance - np.diag(weight)) @ matrix + np.diag(weight @ matrix)
        variances.append(np.diag(covariance))
    return np.array(variances)
