"""`FittedModel`: likelihoods at particular parameters, from which hazards and relative risks follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from workbench.common.arrays import Array
from workbench.conversion.kernel import Kernel
from workbench.estimation.designs.design import Design
from workbench.estimation.fitting.maximise import nearby_maximum
from workbench.estimation.fitting.selection import Solution
from workbench.estimation.individual_hazards import GROUP, Frailty, IndividualHazards
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.parameters import Parameters
from workbench.estimation.predictors.effects import Effects
from workbench.estimation.request import FitArguments
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.transforms.periodic import Periodic
from workbench.observations.dataset import Dataset, Pair, Transition

TOO_TIED = 0.02  # a loss to ties that the user is told of


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The likelihoods share no parameter. Stepwise baselines come from `sample`, and end as `tail` says."""

    likelihoods: tuple[Likelihood, ...]
    parameters: Parameters
    covariance: Array
    sample: Sample
    tail: str
    influence: Array | None = None  # of each cluster on each coordinate, where the covariance is robust
    cluster: str | None = None  # the column of those clusters

    @classmethod
    def from_solutions(cls, solutions: Sequence[Solution], sample: Sample, tail: str) -> FittedModel:
        likelihoods = tuple(solution.likelihood for solution in solutions)
        parameters = Parameters.joined([solution.maximum.parameters for solution in solutions])
        covariances = [solution.maximum.covariance for solution in solutions if solution.likelihood.size]
        return cls(likelihoods, parameters, block_diag(*covariances, np.zeros((0, 0))), sample, tail)

    @property
    def dataset(self) -> Dataset:
        return self.sample.dataset

    @cached_property
    def transitions(self) -> dict[Pair, TransitionModel]:
        return {transition.pair: transition for likelihood in self.likelihoods for transition in likelihood.transitions}

    @property
    def families(self) -> dict[Transition, str]:
        return {self.dataset.transition_of(pair): one.family.name for pair, one in self.transitions.items()}

    @property
    def stepwise_transitions(self) -> list[TransitionModel]:
        """Those whose baselines copy the data's own curves."""
        return [one for likelihood in self.likelihoods if likelihood.is_stepwise for one in likelihood.transitions]

    @property
    def design(self) -> type[Design]:
        """All the likelihoods of a fit watch in one way."""
        return self.likelihoods[0].design

    def covariance_of(self, likelihood: Likelihood) -> Array:
        positions = self.parameters.positions(likelihood.blocks)
        return self.covariance[np.ix_(positions, positions)]

    # Covariates and frailty

    @cached_property
    def effects(self) -> dict[Pair, Effects]:
        """What the covariates do to each transition's hazard."""
        return {pair: transition.effects(self.parameters) for pair, transition in self.transitions.items()}

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(name for effects in self.effects.values() for name in effects.covariates))

    @cached_property
    def frailty(self) -> Frailty | None:
        """A frailty ties all the transitions into one likelihood."""
        return self.likelihoods[0].frailty(self.parameters)

    @property
    def frailty_column(self) -> str | None:
        return self.frailty.column if self.frailty else None

    @property
    def frailty_variance(self) -> float:
        return self.frailty.variance if self.frailty else 0.0

    @property
    def whole_groups_entered(self) -> bool:
        """A frailty group was in the study only if all of it lived until its entry."""
        return self.frailty is not None and self.frailty.truncation == GROUP

    # Hazards

    @cached_property
    def kernels(self) -> dict[int, Kernel]:
        """Of the states whose holding times were fitted."""
        kernels: dict[int, Kernel] = {}
        for likelihood in self.likelihoods:
            kernels |= likelihood.kernels(self.parameters, self.dataset.labels)
        return kernels

    @cached_property
    def centred_hazards(self) -> dict[Pair, Hazard]:
        """Where the predictors' columns are 0. On a cycle they recur."""
        period = self.dataset.period
        hazards = {}
        for likelihood in self.likelihoods:
            own = likelihood.centred_hazards(self.parameters, self.sample, self.tail)
            for transition, hazard in zip(likelihood.transitions, own):
                is_constant = isinstance(hazard, Exponential)
                hazards[transition.pair] = Periodic(hazard, period) if period and not is_constant else hazard
        return dict(sorted(hazards.items()))

    def baselines(self) -> dict[Transition, Hazard]:
        """At covariates of zero and the reference levels."""
        baselines = {}
        for pair, hazard in self.centred_hazards.items():
            factor = float(np.exp(-self.transitions[pair].offset(self.parameters)))
            baselines[self.dataset.transition_of(pair)] = hazard.proportional(factor)
        return baselines

    def individual_hazards(self, sample: Sample | None = None) -> IndividualHazards:
        """Of those who were fitted, or of others whose labels begin with the same."""
        sample = sample or self.sample
        groups = sample.groups(self.frailty.column) if self.frailty else None
        return IndividualHazards(self.centred_hazards, self.relative_risks(sample), self.frailty, groups)

    def relative_risks(self, sample: Sample) -> dict[Pair, Array]:
        with_predictors = [transition for transition in self.transitions.values() if transition.predictors]
        return {transition.pair: transition.relative_risks(self.parameters, sample) for transition in with_predictors}

    @cached_property
    def too_tied(self) -> dict[Pair, float]:
        """The Cox baselines that ties put noticeably too low, and the gap in survival."""
        losses: dict[Pair, float] = {}
        for likelihood in self.likelihoods:
            losses |= likelihood.losses_to_ties(self.parameters, self.sample)
        return {pair: loss for pair, loss in losses.items() if loss > TOO_TIED}

    # The same model again

    def refitted(self, sample: Sample) -> FittedModel:
        """To data much like the first."""
        maxima = []
        for likelihood in self.likelihoods:
            log_likelihood = likelihood.on(likelihood.condensed(sample) or sample)
            start = self.parameters.of(likelihood.blocks)
            maxima.append(nearby_maximum(log_likelihood, start, likelihood.fewest_events(sample)))
        return replace(self, parameters=Parameters.joined(maxima), sample=sample)

    def fit_arguments(self) -> FitArguments:
        """Those of `fit` that give it."""
        name = self.dataset.transition_of
        covariates = {name(pair): effects.covariates for pair, effects in self.effects.items()}
        incomplete = [
            name(transition.pair)
            for likelihood in self.likelihoods
            for transition in likelihood.transitions
            if likelihood.is_incomplete(transition)
        ]
        return {
            "family": self.families,
            "covariates": covariates if self.covariates else None,
            "incomplete": dict.fromkeys(incomplete, True),
            **self.likelihoods[0].fit_arguments(),
        }
