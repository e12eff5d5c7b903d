"""Very many exact times as a few thousand weighted ones that give a smooth family nearly the same likelihood.

The likelihood is a sum of smooth functions of log time. Within each narrow cell the times are replaced by a few
nodes whose weights, which may be negative, keep the cell's moments.
"""

import numpy as np

from workbench.common.arrays import Array
from workbench.observations.spells import CENSORED, Spells

CELLS = 512
NODES = (1 - np.cos(np.pi * (np.arange(5) + 0.5) / 5)) / 2
FROM_MOMENTS = np.linalg.inv(np.vander(NODES, increasing=True).T)


def condensed(spells: Spells) -> Spells:
    """Of one state. An entry becomes a censored spell of negative weight, which takes back the time before it."""
    parts = [spells.take(vague)] if (vague := spells.between_visits).any() else []
    exact = spells.take(~vague) if parts else spells
    late = np.flatnonzero(exact.entry > 0)
    for times, weights, outcomes in (
        (exact.exit, exact.weight, exact.outcome),
        (exact.entry[late], -exact.weight[late], 0 * late + CENSORED),
    ):
        if len(times):
            time, weight, outcome = _nodes(times, weights, outcomes)
            parts.append(Spells.unrelated(spells.state[0], outcome, 0.0, time, weight))
    return Spells(*map(np.concatenate, zip(*parts)))


def _nodes(times: Array, weights: Array, outcomes: Array) -> tuple[Array, Array, Array]:
    position = np.log(times)
    low, width = position.min(), (np.ptp(position) + 1e-9) / CELLS
    position -= low
    position /= width
    key = position.astype(np.int64)
    position -= key
    key += (outcomes - CENSORED) * CELLS
    moments, powers = [np.bincount(key, weights)], weights.copy()
    for _ in NODES[1:]:
        powers *= position
        moments.append(np.bincount(key, powers))
    used = np.flatnonzero(moments[0])
    nodes = np.exp(low + width * (used % CELLS + NODES[:, None]))
    return (
        nodes.ravel(),
        (FROM_MOMENTS @ np.array(moments)[:, used]).ravel(),
        np.tile(used // CELLS + CENSORED, len(NODES)),
    )
