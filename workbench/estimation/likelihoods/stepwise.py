"""Baselines that come from the risk sets: Cox's model, and the empirical family. Each has one transition."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.curves.empirical import empirical_hazards
from workbench.estimation.families.family import COX, EMPIRICAL
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.likelihoods.cox.laying_out import risk_sets_of
from workbench.estimation.likelihoods.cox.partial import PartialLikelihood, RiskSets
from workbench.estimation.likelihoods.log_likelihood import Derivatives, LogLikelihood, SumOfTerms
from workbench.estimation.parameters import Block, Parameters, Variables
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.observations.dataset import Pair
from workbench.observations.spells import Spells
from workbench.observations.time_scales import turn_of_cycle


class StepwiseLikelihood(Likelihood):
    """It takes events at time 0 as they are, and needs the order of every spell, so nothing stands in for a sample."""

    is_stepwise = True

    @property
    def transition(self) -> TransitionModel:
        (transition,) = self.transitions
        return transition

    def reads_only_times(self, sample: Sample) -> bool:
        return False

    def subsample(self, sample: Sample) -> None:
        return None

    def centred_hazards(self, parameters: Parameters, sample: Sample, tail: str) -> list[Hazard]:
        return [self.centred_hazard(self.transition, parameters, sample, tail, stratum=0, speed=0.0)]

    def centred_hazard(
        self, transition: TransitionModel, parameters: Parameters, sample: Sample, tail: str, stratum: int, speed: float
    ) -> Hazard:
        spells = self.spells_in(sample, stratum)
        if not (spells.outcome == transition.outcome).any():  # as in some replicates
            return Exponential(0)
        return self._baseline(parameters, sample, spells, tail)

    def exposures(
        self, transition: TransitionModel, variables: Variables, sample: Sample, spells: Spells, edges: Array
    ) -> None:
        return None

    def spells_in(self, sample: Sample, stratum: int) -> Spells:
        spells = sample.spells.in_state(self.transition.state)
        if self.transition.strata is None:
            return spells
        return spells.take(sample.strata(self.transition.state, self.transition.strata)[spells.row] == stratum)

    def risk_sets(self, sample: Sample, stratum: int) -> RiskSets:
        return risk_sets_of(self.transition, sample, self.spells_in(sample, stratum))

    def shares_that_stay(self, sets: RiskSets) -> Array:
        """Of those at risk at each event time, as the baseline counts them. Breslow's lets none leave."""
        return np.ones(len(sets.times))

    def _baseline(self, parameters: Parameters, sample: Sample, spells: Spells, tail: str) -> Hazard:
        raise NotImplementedError


class CoxLikelihood(StepwiseLikelihood):
    form = COX

    def by_unit(self, sample: Sample) -> LogLikelihood:
        sets = risk_sets_of(self.transition, sample, sample.spells.in_state(self.transition.state), stratified=True)
        return _LogPartialLikelihood(sets.spells.weight, sets.spells.row, sets, self.transition.outcome)

    def losses_to_ties(self, parameters: Parameters, sample: Sample) -> dict[Pair, float]:
        """In the first stratum, whose baseline the fit shows."""
        sets = self.risk_sets(sample, 0)
        return {self.transition.pair: sets.loss_to_ties(parameters.of(self.blocks).vector)} if len(sets.times) else {}

    def _baseline(self, parameters: Parameters, sample: Sample, spells: Spells, tail: str) -> Hazard:
        return risk_sets_of(self.transition, sample, spells).baseline(parameters.of(self.blocks).vector, tail)


class EmpiricalLikelihood(StepwiseLikelihood):
    form = EMPIRICAL

    def by_unit(self, sample: Sample) -> LogLikelihood:
        """It has no parameters, and so no terms."""
        return SumOfTerms(sample.spells.weight, sample.spells.row, lambda variables: (), lambda parameters: None)

    def shares_that_stay(self, sets: RiskSets) -> Array:
        spells = sets.spells
        leaves_then = spells.ended & np.isin(spells.exit, sets.times)
        leaving = np.bincount(sets.stop[leaves_then] - 1, spells.weight[leaves_then], len(sets.times))
        return np.round(1 - leaving / sets.at_risk(np.ones((spells.size, 1)))[:, 0], 12)

    def _baseline(self, parameters: Parameters, sample: Sample, spells: Spells, tail: str) -> Hazard:
        outcomes = sample.dataset.outcomes[self.transition.state]
        hazards = empirical_hazards(spells, outcomes, tail, turn_of_cycle(sample.dataset), sample.dataset.recording)
        return hazards[outcomes.index(self.transition.outcome)]


STEPWISE_LIKELIHOODS: dict[str, type[Likelihood]] = {COX: CoxLikelihood, EMPIRICAL: EmpiricalLikelihood}


@dataclass(frozen=True, eq=False)
class _LogPartialLikelihood(LogLikelihood):
    """Its parameters are the coefficients of the risk sets' columns, and no others."""

    sets: RiskSets
    outcome: int

    def evaluate(self, parameters: Parameters, moving: Sequence[Block]) -> Derivatives:
        positions = parameters.positions(moving)
        if not len(self.sets.times):
            return Derivatives(0.0, np.zeros(len(positions)), np.zeros((len(positions), len(positions))))
        likelihood = PartialLikelihood(self.sets, parameters.vector)
        if not len(positions):
            return Derivatives(likelihood.value, np.zeros(0), np.zeros((0, 0)))
        information = likelihood.information()[np.ix_(positions, positions)]
        return Derivatives(likelihood.value, likelihood.score[positions], information)

    def unit_scores(self, parameters: Parameters) -> Array:
        return PartialLikelihood(self.sets, parameters.vector).spell_scores().T

    def reweighted(self, weights: Array) -> LogLikelihood:
        sets = RiskSets(self.sets.spells._replace(weight=weights), self.outcome, self.sets.matrix)
        return _LogPartialLikelihood(weights, self.rows, sets, self.outcome)
