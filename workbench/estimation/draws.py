"""Draws from a fit's uncertainty. Whatever is predicted from them centres on the fit's own prediction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.model import Model
from workbench.estimation.terms import COX, EMPIRICAL
from workbench.observations.time_scales import individuals_of

LEAST_WEIGHT = 1e-6


def drawn(model: Model, rng: np.random.Generator) -> Model:
    """Parameters from their normal approximation, and stepwise baselines from a Bayesian bootstrap.

    Under clusters, one random weight for each cluster moves both, so that they vary together.
    """
    cluster_weights = None
    if model.cluster is not None:
        cluster_weights = rng.standard_exponential(model.data.groups(model.cluster).max() + 1)

    shift = _shift(model, cluster_weights, rng)
    point = model.point + shift
    for span, approximation in model.near_edges:
        noise = approximation.noise(rng) if cluster_weights is None else approximation.noise_behind(shift[span])
        point[span] = approximation.maximum(noise)

    data = model.data
    if any(part.form in (COX, EMPIRICAL) for part in model.parts):
        weights = np.maximum(_spell_weights(model, cluster_weights, rng), LEAST_WEIGHT)
        data = data.using(data.spells._replace(weight=data.spells.weight * weights))
    return replace(model, point=point, data=data)


def _shift(model: Model, cluster_weights: Array | None, rng: np.random.Generator) -> Array:
    """Of the coordinates from their estimates. Its covariance is the fit's."""
    if not len(model.point):
        return model.point
    if cluster_weights is not None and model.influence is not None:
        return model.influence @ (cluster_weights - 1)
    return rng.multivariate_normal(np.zeros(len(model.point)), model.covariance, method="eigh", check_valid="ignore")


def _spell_weights(model: Model, cluster_weights: Array | None, rng: np.random.Generator) -> Array:
    """Each of mean 1, and shared within a cluster, or else within an individual."""
    spells = model.data.spells
    if cluster_weights is not None:
        return cluster_weights[model.data.groups(str(model.cluster))[spells.row]]
    _, first, individual = np.unique(individuals_of(model.data.obs), return_index=True, return_inverse=True)
    counted = spells.weight[first]
    return (rng.gamma(counted) / counted)[individual]
