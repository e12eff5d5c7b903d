"""Very many exact times as a few thousand weighted ones that give a smooth family nearly the same likelihood.

The likelihood is a sum of smooth functions of log time. Within each narrow cell the times are replaced by a few
nodes whose weights, which may be negative, keep the cell's moments.
"""

import numpy as np

from workbench.common.arrays import Array
from workbench.observations.spells import CENSORED, Spells

CONDENSED_FROM = 15_000  # spells
CELLS = 512
NODES = (1 - np.cos(np.pi * (np.arange(5) + 0.5) / 5)) / 2
FROM_MOMENTS = np.linalg.inv(np.vander(NODES, increasing=True).T)


def condensed(spells: Spells) -> Spells:
    """Of one state. An entry becomes a censored spell of negative weight, which takes back the time before it."""
    if spells.size < CONDENSED_FROM:
        return spells
    interval_censored = spells.between_visits
    exact = spells.take(~interval_censored) if interval_censored.any() else spells
    left_truncated = exact.take(np.flatnonzero(exact.entry > 0))
    state = spells.state[0]

    parts = [spells.take(np.flatnonzero(interval_censored))]
    if exact.size:
        parts.append(_nodes(state, exact.exit, exact.weight, exact.outcome))
    if left_truncated.size:
        censored = np.full(left_truncated.size, CENSORED)
        parts.append(_nodes(state, left_truncated.entry, -left_truncated.weight, censored))
    return Spells(*map(np.concatenate, zip(*parts)))


def _nodes(state: int, times: Array, weights: Array, outcomes: Array) -> Spells:
    # Each time's cell, and its position within it from 0 to 1. The arrays are large, so they are changed in place.
    position = np.log(times)
    low = position.min()
    width = (np.ptp(position) + 1e-9) / CELLS
    position -= low
    position /= width
    cell = position.astype(np.int64)
    position -= cell
    cell += (outcomes - CENSORED) * CELLS  # each outcome has cells of its own

    moments = [np.bincount(cell, weights)]
    powers = weights.copy()
    for _ in NODES[1:]:
        powers *= position
        moments.append(np.bincount(cell, powers))

    used = np.flatnonzero(moments[0])
    node_times = np.exp(low + width * (used % CELLS + NODES[:, None]))
    node_weights = FROM_MOMENTS @ np.array(moments)[:, used]
    node_outcomes = np.tile(used // CELLS + CENSORED, len(NODES))
    return Spells.unrelated(state, node_outcomes, 0.0, node_times.ravel(), node_weights.ravel())
