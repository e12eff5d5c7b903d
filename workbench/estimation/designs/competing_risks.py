"""Independent competing risks, drawn. Every design of stays gets its fates from here."""

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.hazards.base import Hazard
from workbench.observations.spells import CENSORED, Spells


class Fates(NamedTuple):
    time: Array  # infinite where nothing ever happens
    outcome: Array


def draw_fates(
    spells: Spells, hazards: IndividualHazards, frailties: Array, limit: Array, rng: np.random.Generator
) -> Fates:
    """When each stay truly ends after its entry, and how. Each outcome is due at the time T at which

        frailty  [H(T) - H(entry)]  =  a unit exponential,   where H is the individual's own cumulative hazard

    The first to be due happens. A tie, as between fixed times, is settled at random. What would come after `limit`
    cannot be seen, and may be given as never.
    """
    time = np.full(spells.size, np.inf)
    outcome = np.full(spells.size, CENSORED)
    winning_lot = np.ones(spells.size)
    for pair in hazards.baselines:
        state, own_outcome = pair
        here = np.flatnonzero(spells.state == state)
        draws = rng.standard_exponential(len(here))
        if pair in hazards.nonproportional:
            with np.errstate(divide="ignore", over="ignore"):
                exposures = draws / frailties[here]
            due = hazards.nonproportional[pair].due(spells.take(here), exposures, np.minimum(limit, time)[here])
        else:
            factor = hazards.relative_risk(pair, spells.row[here]) * frailties[here]
            due = _due_in_proportion(hazards.baselines[pair], spells.entry[here], draws, factor)

        lot = rng.random(len(here))
        wins = (due < time[here]) | ((due == time[here]) & (lot < winning_lot[here]))
        time[here[wins]] = due[wins]
        outcome[here[wins]] = own_outcome
        winning_lot[here[wins]] = lot[wins]
    return Fates(time, outcome)


def _due_in_proportion(baseline: Hazard, entry: Array, draws: Array, factor: Array) -> Array:
    at_entry = np.where(entry > 0, baseline.cumulative_hazard(entry), 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        at_firing = at_entry + draws / factor
    return np.maximum(baseline.inverse_cumulative_hazard(at_firing), entry)
