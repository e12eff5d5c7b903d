"""`FittedModel`: likelihoods at particular parameters, from which hazards and relative risks follow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from workbench.common.arrays import Array
from workbench.conversion.kernel import Kernel
from workbench.estimation.curves.empirical import TAILS
from workbench.estimation.designs.design import Design
from workbench.estimation.fitting.maximise import nearby_maximum
from workbench.estimation.fitting.selection import Solution
from workbench.estimation.individual_hazards import GROUP, Frailty, GroupTerm, IndividualHazards
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.likelihoods.laplace.group_errors import GroupErrors
from workbench.estimation.likelihoods.laplace.integrated import Integrated
from workbench.estimation.likelihoods.log_likelihood import GroupEffects
from workbench.estimation.nonproportional.building import nonproportional_hazard, steady_predictor
from workbench.estimation.parameters import Parameters, Role
from workbench.estimation.predictors.effects import Effects
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.random_effects import RandomEffect, units_of
from workbench.estimation.request import FitArguments
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.transforms.periodic import Periodic
from workbench.observations.dataset import Dataset, Pair, Transition
from workbench.observations.environment.series import Environment
from workbench.observations.spells import Spells

TOO_TIED = 0.02  # a loss to ties that the user is told of
# In a refit with random effects, which usually takes three. Laplace's approximation can be too rough to settle on.
MOST_EVALUATIONS = 20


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
    drawn_groups: Mapping[str, Array] | None = None  # in a draw, each random effect's groups, by the name of its block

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
        """The columns of the sheet that it reads."""
        of_environment = self.environment.names if self.environment else []
        names = dict.fromkeys(name for transition in self.transitions.values() for name in transition.names)
        return [name for name in names if name not in of_environment]

    @property
    def predictors(self) -> list[Predictor]:
        return [predictor for transition in self.transitions.values() for predictor in transition.predictors]

    @cached_property
    def environment(self) -> Environment | None:
        return next((predictor.environment for predictor in self.predictors if predictor.environment), None)

    @cached_property
    def group_effects(self) -> dict[str, GroupEffects]:
        """Of each random effect, by the name of its block."""
        effects: dict[str, GroupEffects] = {}
        for likelihood in self.likelihoods:
            if likelihood.has_random_effects:
                effects |= likelihood.on(self.sample).random_effects(self.parameters.of(likelihood.blocks))
        for name, drawn in (self.drawn_groups or {}).items():
            effects[name] = effects[name]._replace(modes=drawn)
        return effects

    @property
    def random_blocks(self) -> dict[str, RandomEffect]:
        """By the name of the block."""
        blocks = (pair for transition in self.transitions.values() for pair in transition.predictor_blocks.items())
        return {block.name: predictor for predictor, block in blocks if isinstance(predictor, RandomEffect)}

    @cached_property
    def group_errors(self) -> dict[Likelihood, GroupErrors]:
        """For each likelihood that has random effects."""
        errors = {}
        for likelihood in self.likelihoods:
            if likelihood.has_random_effects:
                integrated = likelihood.on(self.sample)
                assert isinstance(integrated, Integrated)
                errors[likelihood] = integrated.group_errors(self.parameters.of(likelihood.blocks))
        return errors

    def coefficients(self, transition: TransitionModel, predictor: Predictor) -> Array:
        """The b of its X b. For a random effect they are its groups' likeliest, or those drawn."""
        block = transition.predictor_blocks[predictor]
        if self.drawn_groups and predictor.is_random:
            return self.drawn_groups[block.name]
        return self.group_effects[block.name].modes if predictor.is_random else self.parameters[block]

    @property
    def beyond_one_risk(self) -> list[str]:
        return list(dict.fromkeys(term for one in self.transitions.values() for term in one.beyond_one_risk()))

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
        hazards = {}
        for likelihood in self.likelihoods:
            own = likelihood.centred_hazards(self.parameters, self.sample, self.tail)
            for transition, hazard in zip(likelihood.transitions, own):
                hazards[transition.pair] = self.recurring(hazard)
        return dict(sorted(hazards.items()))

    def baselines(self) -> dict[Transition, Hazard]:
        """At covariates of zero and the reference levels, in the first stratum. Penalised terms are at their means."""
        baselines = {}
        for pair in self.centred_hazards:
            transition = self.transitions[pair]
            at_zero = {role: -transition.offset(self.parameters, role) for role in Role}
            baselines[self.dataset.transition_of(pair)] = self.hazard_at(transition, 0, at_zero)
        return baselines

    def hazard_at(self, transition: TransitionModel, stratum: int, linear: Mapping[Role, float]) -> Hazard:
        """In a stratum, where the predictors of each role add up to `linear` and hold."""
        hazard = self.centred_hazards[transition.pair]
        if stratum or linear[Role.SPEED]:
            likelihood = self.likelihood_of(transition)
            own = likelihood.centred_hazard(
                transition, self.parameters, self.sample, self.tail, stratum, linear[Role.SPEED]
            )
            hazard = self.recurring(own)
        hazard = hazard.proportional(float(np.exp(linear[Role.HAZARD])))
        return transition.with_share_that_never_fires(hazard, self.parameters, stratum, linear[Role.NEVER])

    def likelihood_of(self, transition: TransitionModel) -> Likelihood:
        return next(likelihood for likelihood in self.likelihoods if transition in likelihood.transitions)

    def recurring(self, hazard: Hazard) -> Hazard:
        period = self.dataset.period
        return Periodic(hazard, period) if period and not isinstance(hazard, Exponential) else hazard

    def exposures(self, transition: TransitionModel, spells: Spells, edges: Array) -> Array | None:
        """As `Likelihood.exposures`, with each group at its likeliest effect."""
        variables = self.parameters.variables()
        for name, effects in self.group_effects.items():
            variables |= {name: Differentiable(np.ones(1)), units_of(name): Differentiable(effects.modes)}
        return self.likelihood_of(transition).exposures(transition, variables, self.sample, spells, edges)

    def individual_hazards(self, sample: Sample | None = None, at_median: bool = False) -> IndividualHazards:
        """Of those who were fitted, or of others whose labels begin with the same.

        Each group of a random effect has its likeliest effect, or with `at_median` none.
        """
        sample = sample or self.sample
        groups = sample.groups(self.frailty.column) if self.frailty else None
        return replace(self.hazards_given_frailty(sample, at_median), frailty=self.frailty, groups=groups)

    def hazards_given_frailty(self, sample: Sample, at_median: bool = False) -> IndividualHazards:
        """The same at a frailty of 1."""
        risks = {}
        nonproportional = {}
        random_terms = []
        for pair, transition in self.transitions.items():
            coefficients = {one: self.parameters[block] for one, block in transition.predictor_blocks.items()}
            for one in transition.predictors:
                if one.is_random:
                    (deviation,) = np.abs(coefficients[one])
                    groups = sample.matrix(transition.state, one)
                    coefficients[one] = np.zeros(groups.shape[1]) if at_median else self.coefficients(transition, one)
                    random_terms.append(GroupTerm(pair, one.role, deviation, groups, coefficients[one]))

            if any(transition.beyond_one_risk()):
                baselines = self._centred_by_stratum(transition)
                hazard = nonproportional_hazard(transition, sample, self.parameters, coefficients, baselines)
                nonproportional[pair] = hazard
            elif coefficients:
                risks[pair] = np.exp(steady_predictor(sample, transition.state, coefficients))

        return IndividualHazards(self.centred_hazards, risks, None, None, nonproportional, tuple(random_terms))

    def _centred_by_stratum(self, transition: TransitionModel) -> list[Hazard]:
        likelihood = self.likelihood_of(transition)
        others = [
            self.recurring(likelihood.centred_hazard(transition, self.parameters, self.sample, self.tail, stratum, 0.0))
            for stratum in range(1, len(transition.baseline_blocks))
        ]
        return [self.centred_hazards[transition.pair], *others]

    @cached_property
    def too_tied(self) -> dict[Pair, float]:
        """The Cox baselines that ties put noticeably too low, and the gap in survival."""
        losses: dict[Pair, float] = {}
        for likelihood in self.likelihoods:
            losses |= likelihood.losses_to_ties(self.parameters, self.sample)
        return {pair: loss for pair, loss in losses.items() if loss > TOO_TIED}

    # The same model again

    def refitted(self, sample: Sample) -> FittedModel:
        """To data much like the first, from these estimates and at this smoothness."""
        maxima = []
        for likelihood in self.likelihoods:
            log_likelihood = likelihood.on(likelihood.condensed(sample) or sample)
            start = self.parameters.of(likelihood.blocks)
            budget = MOST_EVALUATIONS if likelihood.has_random_effects else np.inf
            maxima.append(nearby_maximum(log_likelihood, start, likelihood.fewest_events(sample), None, budget))
        return replace(self, parameters=Parameters.joined(maxima), sample=sample, drawn_groups=None)

    def fit_arguments(self) -> FitArguments:
        """Those of `fit` that give it again, though flexible families choose their knots anew."""
        name = self.dataset.transition_of
        texts: dict[Role, dict[Transition, str]] = {role: {} for role in Role}
        for pair, transition in self.transitions.items():
            for role, text in transition.formulas:
                texts[role][name(pair)] = text

        covariates = {
            name(pair): own.covariates for pair, own in self.effects.items() if name(pair) not in texts[Role.HAZARD]
        }
        incomplete: dict[Transition, bool | str] = {
            name(pair): texts[Role.NEVER].get(name(pair), True)
            for pair, transition in self.transitions.items()
            if self.likelihood_of(transition).is_incomplete(transition)
        }
        arguments: FitArguments = {
            "family": self.families,
            "covariates": covariates if any(covariates.values()) else None,
            "incomplete": incomplete,
            **self.likelihoods[0].fit_arguments(),
        }
        if texts[Role.HAZARD]:
            arguments["formula"] = texts[Role.HAZARD]
        if texts[Role.SPEED]:
            arguments["accelerated"] = texts[Role.SPEED]
        if strata := next((one.strata for one in self.transitions.values() if one.strata), None):
            arguments["strata"] = strata.column
        if self.environment:
            arguments["environment"] = self.environment.as_frame(self.dataset)
        if self.cluster:
            arguments["cluster"] = self.cluster
        if self.tail != TAILS[0]:
            arguments["tail"] = self.tail
        return arguments
