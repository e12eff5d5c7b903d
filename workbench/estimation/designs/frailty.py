"""A study of stays in groups that share a gamma frailty, repeated. Late entry favours the robust."""

from __future__ import annotations

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.designs.design import one_each
from workbench.estimation.designs.stays import Entrants, StayDesign
from workbench.estimation.individual_hazards import GROUP, IndividualHazards
from workbench.observations.dataset import Dataset
from workbench.observations.time_scales import time_scale_of
from workbench.observations.unwatched import recurring_events, unwatched_before


class FrailtyDesign(StayDesign):
    def __init__(self, dataset: Dataset, hazards: IndividualHazards, strata: Array, fitted: bool) -> None:
        super().__init__(dataset, hazards, strata, fitted)
        self.field = dataset.spells
        self.unwatched = one_each(unwatched_before(self.field).take(self.starts_a_watch))
        self.recurring = recurring_events(self.field)
        self.entrants_are_survivors = not time_scale_of(dataset).is_shared
        self.borrows_frailties = self.some_start_again and hazards.frailty_variance > 1e-6

    def entrants(self, hazards: IndividualHazards, replicates: int, rng: np.random.Generator) -> Entrants:
        if hazards.frailty is None or hazards.groups is None or hazards.frailty.variance < 1e-12:
            return super().entrants(hazards, replicates, rng)
        before_entry = hazards.total_exposure(self.unwatched, leaving_out=self.recurring)
        whole_groups = hazards.frailty.truncation == GROUP

        survived_by_all = before_entry if whole_groups else np.zeros(self.starts.size)
        frailties = self._frailties(hazards, hazards.groups, survived_by_all, replicates, rng)
        if whole_groups or self.some_start_again or not self.entrants_are_survivors:
            return Entrants(np.ones(frailties.shape, int), frailties)
        return Entrants(_times_found(hazards.frailty.variance, frailties, before_entry, rng), frailties)

    def _frailties(
        self, hazards: IndividualHazards, groups: Array, before_entry: Array, replicates: int, rng: np.random.Generator
    ) -> Array:
        """Where an individual starts more than once, its later starts are there because of what it survived. The
        frailty z is then drawn given the field's own record of the group:

            z ~ Gamma(shape = 1 / variance + events, rate = 1 / variance + cumulative hazard survived)
        """
        count = groups.max() + 1
        of_starts = groups[self.starts.row]
        survived = np.bincount(of_starts, self.starts.weight * before_entry, count)
        events = np.zeros(count)
        if self.some_start_again:
            field = self.field
            watched = hazards.total_exposure(field._replace(exit=(field.last_seen + field.exit) / 2))
            survived += np.bincount(groups[field.row], field.weight * watched, count)
            events += np.bincount(groups[field.row], field.weight * field.ended, count)

        shape = 1 / hazards.frailty_variance
        return rng.gamma(shape + events, 1 / (shape + survived), (replicates, count))[:, of_starts]


def _times_found(variance: float, frailties: Array, before_entry: Array, rng: np.random.Generator) -> Array:
    """How many enter in place of each start. Where members are found one by one, a frail group has fewer.

    One who survived a cumulative hazard H to enter stands for 1 / E[exp(-z H)] = (1 + variance H) ** (1 / variance)
    that might have, and each of those is found with the chance exp(-z H).
    """
    expected = np.exp(np.log1p(variance * before_entry) / variance - frailties * before_entry)
    found = np.floor(expected + rng.random(frailties.shape)).astype(int)
    found[~found.any(axis=1)] = 1  # a study that found nobody would not have been checked
    return found
