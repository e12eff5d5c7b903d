"""Histories seen only at visits. With constant hazards, each pair of sightings follows a matrix exponential."""

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.conversion.markov import exponentials, generators_of
from workbench.estimation.terms import Data, Part
from workbench.observations.time_scales import whole_intervals


class Visits:
    """Each spell is in its state at `last_seen`, and then in its outcome at `exit`, by whatever route."""

    def __init__(self, part: Part, data: Data) -> None:
        self.part, self.spells, self.size = part, data.spells, len(data.dataset.labels)
        spells, self.unbroken = data.spells, not data.dataset.visit_to_visit
        # An individual may pass unseen through other states, whose hazards need its covariates too.
        matrices = [data.matrix(term)[spells.row] for term in part.terms]
        if any(np.isnan(matrix).any() for matrix in matrices):
            raise InputError(
                "With unseen moves, every covariate and each of its levels must be recorded in every state."
            )
        intervals, first_pieces = whole_intervals(data.dataset, spells)
        before, within = np.zeros(spells.size), spells.exit - spells.last_seen
        before[first_pieces] = intervals.last_seen - intervals.entry
        table = np.column_stack([np.concatenate([before, within]), np.tile(np.column_stack(matrices), (2, 1))])
        distinct, slot = np.unique(table, axis=0, return_inverse=True)
        self.spans, (self.before, self.within) = distinct[:, 0], slot.reshape(2, -1)
        self.matrices = np.split(distinct[:, 1:], np.cumsum([matrix.shape[1] for matrix in matrices])[:-1], axis=1)

    def log_terms(self, free: Array) -> Array:
        spells, rates = self.spells, np.zeros((len(self.spans), self.size, self.size))
        for term, member, matrix in zip(self.part.terms, self.part.members(free), self.matrices):
            rates[:, term.state, term.outcome] = member.hazard.hazard(0) * np.exp(matrix @ member.slopes)
        leaving = rates.sum(axis=2)
        chances = exponentials(generators_of(rates) * self.spans[:, None, None])
        state, outcome = spells.state, spells.outcome
        if self.unbroken:
            stayed = -leaving[self.before, state] * self.spans[self.before]
        else:
            stayed = np.log(chances[self.before, state, state])
        moved = np.where(
            spells.between_visits, chances[self.within, state, outcome], rates[self.within, state, outcome]
        )
        return stayed + np.where(spells.ended, np.log(moved), 0.0)
