"""Draws from a fit's uncertainty. Whatever is predicted from them centres on the fit's own prediction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.fitting.maximise import Maximum, polish
from workbench.estimation.fitting.selection import event_count
from workbench.estimation.likelihoods.likelihood import likelihood, objective, total, widen_instant_events
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.uncertainty.edges import QuadraticLikelihood, Scales
from workbench.estimation.results.uncertainty.ridges import PILOT_DRAWS, is_curved, may_be_curved
from workbench.estimation.terms import COX, EMPIRICAL, Part
from workbench.observations.time_scales import individuals_of

LEAST_WEIGHT = 1e-6


class Uncertainty:
    """Parameters are drawn from their normal approximation, and stepwise baselines by a Bayesian bootstrap.

    Under clusters, one random weight for each cluster moves both, so that they vary together. `edges` and `ridges`
    say what is done where a plain normal draw would be off centre.
    """

    def __init__(self, model: FittedModel) -> None:
        self.model = model
        self.data = model.data.using(widen_instant_events(model.data.spells)) if len(model.point) else model.data
        self.clusters = None if model.cluster is None else model.data.groups(model.cluster)

        self.near_edges: list[tuple[slice, QuadraticLikelihood]] = []
        for part, span in model.spans():
            scales = Scales.of(part)
            if scales.squared.any():
                quadratic = QuadraticLikelihood.around(model.point[span], scales, objective(part, self.data))
                self.near_edges += [(span, quadratic)] if quadratic else []

        self.on_ridges = [(part, span) for part, span in model.spans() if self._is_on_a_ridge(part, span)]

    def draw(self, rng: np.random.Generator) -> FittedModel:
        cluster_weights = self._cluster_weights(rng)
        point = self._normal_point(cluster_weights, rng)
        for part, span in self.on_ridges:
            point[span] = self._reweighted_maximum(part, span, cluster_weights, rng)

        data = self.model.data
        if any(part.form in (COX, EMPIRICAL) for part in self.model.parts):
            weights = np.maximum(self._spell_weights(cluster_weights, rng), LEAST_WEIGHT)
            data = data.using(data.spells._replace(weight=data.spells.weight * weights))
        return replace(self.model, point=point, data=data)

    def _cluster_weights(self, rng: np.random.Generator) -> Array | None:
        return None if self.clusters is None else rng.standard_exponential(self.clusters.max() + 1)

    def _normal_point(self, cluster_weights: Array | None, rng: np.random.Generator) -> Array:
        model = self.model
        if not len(model.point):
            return model.point
        if cluster_weights is not None and model.influence is not None:
            shift = model.influence @ (cluster_weights - 1)
        else:
            shift = rng.multivariate_normal(0 * model.point, model.covariance, method="eigh", check_valid="ignore")

        point = model.point + shift
        for span, quadratic in self.near_edges:
            noise = quadratic.noise(rng) if cluster_weights is None else quadratic.noise_behind(shift[span])
            point[span] = quadratic.maximum(noise)
        return point

    def _is_on_a_ridge(self, part: Part, span: slice) -> bool:
        if not may_be_curved(part):
            return False
        rng = np.random.default_rng(0)  # so that a fit is always drawn in the same way
        draws = (self._normal_point(self._cluster_weights(rng), rng)[span] for _ in range(PILOT_DRAWS))
        return is_curved(objective(part, self.data), Scales.of(part), self.model.point[span], draws)

    def _reweighted_maximum(
        self, part: Part, span: slice, cluster_weights: Array | None, rng: np.random.Generator
    ) -> Array:
        units = likelihood(part, self.data)
        if cluster_weights is None or self.clusters is None:
            weights = rng.gamma(units.weights)
        else:
            weights = units.weights * cluster_weights[self.clusters[units.rows]]
        near = Maximum(self.model.point[span], np.nan, np.linalg.pinv(self.model.covariance[span, span]), True)
        return polish(total(units._replace(weights=weights)), near, event_count(part, self.data.spells))

    def _spell_weights(self, cluster_weights: Array | None, rng: np.random.Generator) -> Array:
        """Each of mean 1, and shared within a cluster, or else within an individual."""
        spells = self.model.data.spells
        if cluster_weights is not None and self.clusters is not None:
            return cluster_weights[self.clusters[spells.row]]
        _, first, individual = np.unique(individuals_of(self.data.dataset), return_index=True, return_inverse=True)
        counted = spells.weight[first]
        return (rng.gamma(counted) / counted)[individual]
