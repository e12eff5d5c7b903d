"""The states in which a prediction or a scenario starts, where the user does not say."""

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.occupancy import flows
from workbench.observations.observations import Observations
from workbench.observations.spells import Spells
from workbench.observations.time_scales import first_spells


def observed_start(obs: Observations, time: float = 0.0) -> dict[str, float]:
    """As observed at time 0, or on a cycle at `time`. One who enters late need not have begun in its state of entry."""
    shares = _in_season(obs, time % obs._year) if obs._year else None
    if shares is None:
        shares = _at_origin(obs)
    return {state: share for state, share in zip(obs._labels, shares.tolist()) if share}


def watched_at(spells: Spells, time: float, states: int) -> Array:
    """The weight in each state, on the forward clock."""
    watched = spells.take((spells.entry <= time) & (time < spells.exit))
    return np.bincount(watched.state, watched.weight, states)


def _at_origin(obs: Observations) -> Array:
    first = first_spells(obs)
    if (first.zero == 0).any():  # the others are known to have arrived since
        first = first.take(first.zero == 0)
    shares = np.bincount(first.state, first.weight) / first.weight.sum()
    if obs.clock == "forward" and first.entry.any() and np.count_nonzero(shares) > 1:
        return flows(_first_cycles(obs), len(obs._labels)).initial
    return shares


def _in_season(obs: Observations, time: float) -> Array | None:
    """Of animals in their first cycle, unless few were watched so early in it; then of all."""
    enough = first_spells(obs).weight.sum() / 10
    for spells in (_first_cycles(obs), obs._spells):
        weights = watched_at(spells, time, len(obs._labels))
        if weights.sum() >= enough:
            return weights / weights.sum()
    return None


def _first_cycles(obs: Observations) -> Spells:
    return obs._spells.take(np.isin(obs._spells.individual, first_spells(obs).individual))
