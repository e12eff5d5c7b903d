"""Stays in one state, with late entry, that end at a known time, between two visits, or unseen.

With H the cumulative hazard of all outcomes together, a spell's log-likelihood is

    - [H(last_seen) - H(entry)]          it stayed for as long as it was seen to
    + log h(exit), of its outcome        if it ended at a known time
    + log P(its outcome came first)      if it ended between visits

An outcome that is not among the transitions acts as censoring.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.exposure.hazard_formulas import HazardFormulas
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.likelihoods.intervals import Intervals
from workbench.estimation.likelihoods.log_likelihood import Contribution, SumOfTerms, batches
from workbench.estimation.parameters import Formula, Variables
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.functions import total
from workbench.observations.spells import Spells

INTERVALS_AT_ONCE = 4000


class StayLikelihood(Likelihood):
    form = "hazard"

    def by_unit(self, sample: Sample) -> SumOfTerms:
        spells = sample.widened.spells.in_state(self.transitions[0].state)
        stays = Stays(self.transitions, sample, spells)
        intervals = [
            (Intervals(self.transitions, sample, spells.take(positions)), positions)
            for positions in batches(stays.interval_censored, INTERVALS_AT_ONCE)
        ]

        def contributions(variables: Variables) -> Iterator[Contribution]:
            yield Contribution(-stays.exposure(variables), slice(None))
            for log_hazard, positions in stays.log_hazards:
                yield Contribution(log_hazard(variables), positions)
            for batch, positions in intervals:
                yield Contribution(batch.cells(variables).log_chance(), positions)

        return SumOfTerms(spells.weight, spells.row, contributions, self.family_members)


class Stays:
    """One state's spells, prepared for many evaluations. Positions are among those spells."""

    def __init__(self, transitions: Sequence[TransitionModel], sample: Sample, spells: Spells) -> None:
        between_visits = spells.between_visits
        self._exposures = []
        self.log_hazards: list[tuple[Formula, Array]] = []  # of each outcome's exact events, and their positions
        interval_censored = np.zeros(spells.size, dtype=bool)
        for transition in transitions:
            formulas = HazardFormulas(transition, sample)
            self._exposures.append(formulas.exposure(spells, spells.entry, spells.last_seen))
            has_outcome = spells.outcome == transition.outcome
            interval_censored |= has_outcome & between_visits
            exact = np.flatnonzero(has_outcome & ~between_visits)
            if len(exact):
                self.log_hazards.append((formulas.log_hazard(spells.take(exact), spells.exit[exact]), exact))
        self.interval_censored = np.flatnonzero(interval_censored)

    def exposure(self, variables: Variables) -> Differentiable:
        """H(last_seen) - H(entry), for each spell."""
        return total([exposure(variables) for exposure in self._exposures])
