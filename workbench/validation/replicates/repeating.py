"""The field study repeated on a candidate model, by the design of its likelihood."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import singledispatch

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.designs.design import Design
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.estimation.results.model import FittedModel
from workbench.observations.spells import Spells
from workbench.validation.candidate import Candidate
from workbench.validation.replicates.curves import Curves, Grids, compare_stays
from workbench.validation.replicates.dates import calendar_axes
from workbench.validation.replicates.groups import groups_of
from workbench.validation.replicates.sightings import compare_sightings

PILOT_SPELLS = 2000  # simulated, to choose the times of comparison
ROUNDING_TRIALS, ROUNDING_ROUNDS = 9, 3
NOTICEABLE_SHIFT = 1.5  # standard errors
LONGEST_SHIFT = 0.5  # in a coordinate, in one round


class RepeatedStudy:
    def __init__(self, candidate: Candidate, by: str | None, rng: np.random.Generator) -> None:
        kind = candidate.design
        self.dataset = kind.as_replicated(candidate.dataset)
        self.candidate = candidate if self.dataset is candidate.dataset else replace(candidate, dataset=self.dataset)
        self.rng = rng
        self.hazards = self.candidate.hazards
        self.groups = groups_of(self.dataset, by, self.candidate.covariates)
        self.design = kind(self.dataset, self.hazards, self.groups.strata, fitted=candidate.fit is not None)

        self.truth = self.hazards  # from which the replicates are drawn
        if self.design.recording_unit and self.candidate.own_model and not self.design.borrows_frailties:
            self.truth = self._before_rounding(self.candidate.own_model)
        self.grids = self._grids()

        # Refitting would only pin stepwise curves to each replicate's. Where they are all there is, it is left out.
        only_pooled_stays = (
            len(self.groups.members) == 1 and self.grids.since_origin is None and not self.grids.calendar
        )
        only_copies = only_pooled_stays and set(self.hazards.baselines) == self.candidate.stepwise
        self.refits = not only_copies and not self.design.borrows_frailties

    def curves(self, spells: Spells) -> Curves:
        """Of the field or of a replicate, each beside the model that it would itself have led to."""
        hazards = self.candidate.refitted(self.design.for_refitting(spells)) if self.refits else self.hazards
        return _seen_and_expected(self.design, spells, hazards, self.grids, self.groups.members)

    def replicates(self, count: int) -> Iterator[Spells]:
        if self.candidate.fit is None or self.candidate.is_own_fit:
            yield from self.design.replicates(self.truth, count, self.rng)
            return
        for _ in range(count):
            yield from self.design.replicates(self.candidate.possible_truth(self.rng), 1, self.rng)

    def _grids(self) -> Grids:
        pilots = self.design.replicates(self.hazards, 1 + PILOT_SPELLS // len(self.dataset), self.rng)
        pilot = Spells(*map(np.concatenate, zip(*pilots)))
        states = [state for state in self.dataset.outcomes if self.hazards.outcomes(state)]
        occupancy = self.design.whole_histories and len(states) > 1
        calendar = calendar_axes(self.dataset, self.candidate.model.predictors if self.candidate.model else [])
        return Grids.of(self.dataset, pilot, states, self.design.recording_unit, occupancy, calendar)

    def _before_rounding(self, fitted: FittedModel) -> IndividualHazards:
        """A fit to rounded times already holds the rounding, so replicates of it would be rounded twice.

        Where that matters, find by trial the parameters whose rounded replicates give back the fit.
        """
        sample = self.candidate.sample
        errors = np.sqrt(np.diag(fitted.covariance))
        # Smoothing and Laplace's approximation shift these in replicates, with or without rounding.
        of_terms = [
            block
            for transition in fitted.transitions.values()
            for predictor, block in transition.predictor_blocks.items()
            if predictor.is_random or block.bends
        ]
        truth = fitted
        for _ in range(ROUNDING_ROUNDS):
            replicates = self.design.replicates(truth.individual_hazards(sample), ROUNDING_TRIALS, self.rng)
            refitted = [fitted.refitted(sample.using(self.design.for_refitting(spells))) for spells in replicates]
            shift = fitted.parameters.vector - np.median([one.parameters.vector for one in refitted], axis=0)
            shift[fitted.parameters.positions(of_terms)] = 0.0
            for likelihood in fitted.likelihoods:
                own = fitted.parameters.positions(likelihood.blocks)
                if not (np.abs(shift[own]) > NOTICEABLE_SHIFT * errors[own]).any():
                    shift[own] = 0.0
            if not shift.any():
                break
            shifted = truth.parameters.vector + np.clip(shift, -LONGEST_SHIFT, LONGEST_SHIFT)
            truth = replace(truth, parameters=truth.parameters.at(shifted))
        return self.hazards if truth is fitted else truth.individual_hazards(sample)


@singledispatch
def _seen_and_expected(
    design: Design, spells: Spells, hazards: IndividualHazards, grids: Grids, groups: Mapping[str, Array]
) -> Curves:
    """The curves on which a study is compared with its model. A design that is not one of stays registers its own."""
    return compare_stays(spells, hazards, grids, groups)


_seen_and_expected.register(compare_sightings)
