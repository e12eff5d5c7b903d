"""Draws from a fit's uncertainty. Whatever is predicted from them centres on the fit's own prediction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.fitting.maximise import nearby_maximum
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.parameters import Parameters
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.uncertainty.edges import QuadraticLikelihood
from workbench.estimation.results.uncertainty.ridges import PILOT_DRAWS, is_curved
from workbench.observations.time_scales import individuals_of

LEAST_WEIGHT = 1e-6


class Uncertainty:
    """Parameters are drawn from their normal approximation, and stepwise baselines by a Bayesian bootstrap.

    Under clusters, one random weight for each cluster moves both, so that they vary together. `edges` and `ridges`
    say what is done where a plain normal draw would be off centre.
    """

    def __init__(self, model: FittedModel) -> None:
        self.model = model
        self.clusters = None if model.cluster is None else model.sample.groups(model.cluster)

        self.near_edges: list[QuadraticLikelihood] = []
        for likelihood in model.likelihoods:
            if any(block.link.is_root for block in likelihood.blocks):
                parameters = model.parameters.of(likelihood.blocks)
                if quadratic := QuadraticLikelihood.around(parameters, likelihood.on(model.sample)):
                    self.near_edges.append(quadratic)

        self.on_ridges = [likelihood for likelihood in model.likelihoods if self._is_on_a_ridge(likelihood)]

    def draw(self, rng: np.random.Generator) -> FittedModel:
        cluster_weights = self._cluster_weights(rng)
        parameters = self._normal_draw(cluster_weights, rng)
        for likelihood in self.on_ridges:
            parameters = parameters.updated(self._reweighted_maximum(likelihood, cluster_weights, rng))

        sample = self.model.sample
        if self.model.stepwise_transitions:
            weights = np.maximum(self._spell_weights(cluster_weights, rng), LEAST_WEIGHT)
            sample = sample.using(sample.spells._replace(weight=sample.spells.weight * weights))
        return replace(self.model, parameters=parameters, sample=sample, drawn_groups=self._groups(parameters, rng))

    def _groups(self, drawn: Parameters, rng: np.random.Generator) -> dict[str, Array] | None:
        """The fitted groups' effects move with the parameters, and have errors of their own besides."""
        model = self.model
        estimates = model.parameters.vector
        is_root = model.parameters.where(lambda block: block.link.is_root)
        shift = np.where(is_root, np.copysign(drawn.vector, estimates), drawn.vector) - estimates

        groups: dict[str, Array] = {}
        for likelihood, errors in model.group_errors.items():
            change = errors.slopes @ shift[model.parameters.positions(likelihood.blocks)] + errors.noise(rng)
            groups |= {name: model.group_effects[name].modes + change[span] for name, span in errors.spans.items()}
        return groups or None

    def _cluster_weights(self, rng: np.random.Generator) -> Array | None:
        return None if self.clusters is None else rng.standard_exponential(self.clusters.max() + 1)

    def _normal_draw(self, cluster_weights: Array | None, rng: np.random.Generator) -> Parameters:
        model = self.model
        estimates = model.parameters
        if not len(estimates):
            return estimates
        if cluster_weights is not None and model.influence is not None:
            shift = model.influence @ (cluster_weights - 1)
            if estimates.precisions.any():  # the bias of smoothing is no cluster's doing
                shift += _normal(model.covariance - model.influence @ model.influence.T, rng)
        else:
            shift = _normal(model.covariance, rng)

        drawn = estimates.at(estimates.vector + shift)
        for quadratic in self.near_edges:
            if cluster_weights is None:
                noise = quadratic.noise(rng)
            else:
                noise = quadratic.noise_behind(shift[estimates.positions(quadratic.parameters.blocks)])
            drawn = drawn.updated(quadratic.maximum(noise))
        return drawn

    def _is_on_a_ridge(self, likelihood: Likelihood) -> bool:
        if likelihood.is_nearly_concave or likelihood.has_random_effects:  # those have no independent units to reweight
            return False
        rng = np.random.default_rng(0)  # so that a fit is always drawn in the same way
        draws = [self._normal_draw(self._cluster_weights(rng), rng).of(likelihood.blocks) for _ in range(PILOT_DRAWS)]
        return is_curved(likelihood.on(self.model.sample), self.model.parameters.of(likelihood.blocks), draws)

    def _reweighted_maximum(
        self, likelihood: Likelihood, cluster_weights: Array | None, rng: np.random.Generator
    ) -> Parameters:
        sample = self.model.sample
        units = likelihood.by_unit(sample)
        if cluster_weights is None or self.clusters is None:
            weights = rng.gamma(units.weights)
        else:
            weights = units.weights * cluster_weights[self.clusters[units.rows]]
        estimates = self.model.parameters.of(likelihood.blocks)
        return nearby_maximum(units.reweighted(weights), estimates, likelihood.fewest_events(sample))

    def _spell_weights(self, cluster_weights: Array | None, rng: np.random.Generator) -> Array:
        """Each of mean 1, and shared within a cluster, or else within an individual."""
        spells = self.model.sample.spells
        if cluster_weights is not None and self.clusters is not None:
            return cluster_weights[self.clusters[spells.row]]
        _, first, individual = np.unique(individuals_of(self.model.dataset), return_index=True, return_inverse=True)
        counted = spells.weight[first]
        return (rng.gamma(counted) / counted)[individual]


def _normal(covariance: Array, rng: np.random.Generator) -> Array:
    return rng.multivariate_normal(np.zeros(len(covariance)), covariance, method="eigh", check_valid="ignore")
