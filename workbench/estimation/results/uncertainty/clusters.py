"""Errors that are robust to dependence within clusters, after Huber and White.

With V the model's covariance and u the score summed within a cluster, that cluster's influence on the estimate is V u:

    robust covariance = sum over clusters of (V u) (V u)'  +  V S V

S is the penalty on any smooth terms. Its part stands for the bias of smoothing, as it does in V itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, warn
from workbench.estimation.parameters import AT_EDGE
from workbench.estimation.results.model import FittedModel
from workbench.hazards.numerics.columns import Matrix, summing

FEWEST_CLUSTERS = 30


def with_robust_errors(model: FittedModel, column: str) -> FittedModel:
    _require_sound_clusters(model, column)
    influence = model.covariance @ _scores_by_cluster(model, model.sample.groups(column))

    # A parameter at its edge of 0 has no score in any cluster, so it keeps the upper limit that the model gave it.
    variances = np.diag(model.covariance)
    is_root = model.parameters.where(lambda block: block.link.is_root)
    at_edge = is_root & (np.abs(model.parameters.vector) <= AT_EDGE * np.sqrt(np.abs(variances)))
    influence[at_edge] = 0.0
    covariance = influence @ influence.T + np.diag(np.where(at_edge, variances, 0.0))
    covariance += (model.covariance * model.parameters.precisions_for_errors) @ model.covariance
    return replace(model, covariance=covariance, influence=influence, cluster=column)


def _require_sound_clusters(model: FittedModel, column: str) -> None:
    rows = model.sample.spells.row
    clusters = model.sample.groups(column)
    if model.frailty:
        groups = model.sample.groups(model.frailty.column)[rows]
        if len(set(zip(groups, clusters[rows]))) > len(set(groups)):
            raise InputError(f"Each group of {model.frailty.column!r} must lie within one cluster of {column!r}.")

    for transition in model.transitions.values():
        for predictor in transition.predictors:
            if predictor.is_random:
                _require_nested(model.sample.matrix(transition.state, predictor), clusters, predictor.name, column)

    count = clusters.max() + 1
    size = round(model.parameters.effective)
    if count <= size:
        raise InputError(f"Robust errors need more clusters than parameters, and {column!r} has {count} for {size}.")
    if count < FEWEST_CLUSTERS:
        warn(f"With only {count} clusters of {column!r}, robust errors tend to be too small.")


def _require_nested(groups: Matrix, clusters: Array, name: str, column: str) -> None:
    """Clusters that shared a random effect would not be independent."""
    rows, group = groups.nonzero()
    if len(set(zip(group, clusters[rows]))) > len(set(group)):
        raise InputError(
            f"Each group of ({name}) must lie within one cluster of {column!r}. Or write (1|{column}) in the formula, "
            "in place of cluster."
        )


def _scores_by_cluster(model: FittedModel, clusters: Array) -> Array:
    """A row for each coordinate, and a column for each cluster."""
    count = clusters.max() + 1
    scores = np.zeros((len(model.parameters), count))
    for likelihood in model.likelihoods:
        if likelihood.size:
            units = likelihood.integrated(model.sample)
            by_unit = units.unit_scores(model.parameters.of(likelihood.blocks))
            to_clusters = summing(clusters[units.rows], count, units.weights)
            scores[model.parameters.positions(likelihood.blocks)] = by_unit @ to_clusters.T
    return scores
