"""Where a replicate's individuals stand: on the field's calendar, and part of the way through the field's stays."""

from __future__ import annotations

import numpy as np

from workbench.common.arrays import Array, ends_of_runs
from workbench.estimation.designs.design import one_each
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.estimation.sample import stay_keys
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import clock_zeros
from workbench.observations.spells import CENSORED, Spells

SAME_DATE = 1e-12  # as a share of the dates compared


class Placing:
    """It changes nothing unless some hazard follows the calendar, or remembers a stay's earlier rows.

    In the methods, `start` gives for each individual of the replicates the start of a watch that it repeats.
    """

    def __init__(self, dataset: Dataset, hazards: IndividualHazards, spells: Spells, starts_a_watch: Array) -> None:
        """`spells` are the dataset's, with the `zero` that the design gives them."""
        field = dataset.spells
        self.remembers = hazards.remember_earlier_rows
        self.matters = self.remembers or hazards.follow_the_calendar
        self.individuals = len(dataset.ids if dataset.origins is None else dataset.origins)

        source = one_each(field._replace(individual=np.arange(field.size)).take(starts_a_watch)).individual
        self.copied = field.individual[source]
        self.zero_shift = (field.zero - spells.zero)[source]

        # The study's last date ends every watch. That is no dropout.
        self.watched_to_the_end = np.zeros(field.size, bool)
        self.last_time = np.full(len(source), np.inf)  # since the origin
        if hazards.follow_the_calendar:
            zeros = clock_zeros(dataset, field)
            last_date = (zeros + field.last_seen).max()
            self.watched_to_the_end = zeros + field.exit >= last_date - SAME_DATE * abs(last_date)
            self.last_time = np.maximum(last_date - zeros + spells.zero, spells.zero + spells.last_seen)[source]

        # A row that later ones remember is watched for just as long as it was, unless an event cut it short.
        is_remembered = np.zeros(field.size, bool)
        for state in dataset.outcomes if self.remembers else ():
            here = np.flatnonzero(field.state == state)
            is_remembered[here] = ~ends_of_runs(stay_keys(field)[here])
        self.known_end = np.where(is_remembered & ~field.ended, spells.zero + spells.exit, np.nan)[source]
        self.pasts = field.take(is_remembered)

    def placed(self, spells: Spells, start: Array) -> Spells:
        """Numbered so that the dataset finds their origins, and where the past is remembered, their earlier rows."""
        if not self.matters:
            return spells
        own = start[spells.individual]
        individual = self.copied[own] + (0 if self.remembers else self.individuals * spells.individual)
        return spells._replace(individual=individual, zero=spells.zero + self.zero_shift[own])

    def watched_until(self, lost_at: Array | float, start: Array) -> Array:
        """In time since the origin, for those who would drop out at `lost_at`."""
        known_end = self.known_end[start]
        return np.where(np.isnan(known_end), np.minimum(lost_at, self.last_time[start]), known_end)

    def with_pasts(self, spells: Spells) -> Spells:
        """A fit reads a stay's past from its earlier spells. So the field's are added, with no weight."""
        pasts = self.pasts
        if not pasts.size:
            return spells
        pasts = pasts._replace(outcome=np.full(pasts.size, CENSORED), last_seen=pasts.exit, weight=np.zeros(pasts.size))
        return Spells(*map(np.concatenate, zip(spells, pasts)))
