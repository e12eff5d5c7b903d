"""Independent competing risks, drawn. Every design of stays gets its fates from here."""

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.observations.spells import CENSORED, Spells


class Fates(NamedTuple):
    time: Array  # infinite where nothing ever happens
    outcome: Array


def draw_fates(spells: Spells, hazards: IndividualHazards, frailties: Array, rng: np.random.Generator) -> Fates:
    """When each stay truly ends after its entry, and how. Each outcome is due at the time T at which

        frailty  relative risk  [H(T) - H(entry)]  =  a unit exponential

    The first to be due happens. A tie, as between fixed times, is settled at random.
    """
    time = np.full(spells.size, np.inf)
    outcome = np.full(spells.size, CENSORED)
    winning_lot = np.ones(spells.size)
    for (state, own_outcome), baseline in hazards.baselines.items():
        here = np.flatnonzero(spells.state == state)
        entry = spells.entry[here]
        factor = hazards.relative_risk((state, own_outcome), spells.row[here]) * frailties[here]
        at_entry = np.where(entry > 0, baseline.cumulative_hazard(entry), 0.0)
        with np.errstate(divide="ignore", over="ignore"):
            at_firing = at_entry + rng.standard_exponential(len(here)) / factor
        due = np.maximum(baseline.inverse_cumulative_hazard(at_firing), entry)

        lot = rng.random(len(here))
        wins = (due < time[here]) | ((due == time[here]) & (lot < winning_lot[here]))
        time[here[wins]] = due[wins]
        outcome[here[wins]] = own_outcome
        winning_lot[here[wins]] = lot[wins]
    return Fates(time, outcome)
