"""Errors that are robust to dependence within clusters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, warn
from workbench.estimation.families import AT_EDGE
from workbench.estimation.likelihoods.likelihood import likelihood
from workbench.estimation.likelihoods.partial import PartialLikelihood, RiskSets
from workbench.estimation.results.model import FittedModel
from workbench.estimation.terms import COX, EMPIRICAL, Data

FEWEST_CLUSTERS = 30


def with_robust_errors(model: FittedModel, widened: Data, cluster: str) -> FittedModel:
    """A parameter at its edge of 0 has no score in any cluster, so it keeps the upper limit that the model gave it."""
    influence = _cluster_influence(model, widened, cluster)
    variances = np.diag(model.covariance)
    squared = np.concatenate([part.squared_coordinates()[0] for part in model.parts])
    at_edge = squared & (np.abs(model.point) <= AT_EDGE * np.sqrt(np.abs(variances)))
    influence[at_edge] = 0.0
    covariance = influence @ influence.T + np.diag(np.where(at_edge, variances, 0.0))
    return replace(model, covariance=covariance, influence=influence, cluster=cluster)


def _cluster_influence(model: FittedModel, widened: Data, cluster: str) -> Array:
    """From the scores summed within clusters. Its square is Huber and White's covariance."""
    groups, rows = widened.groups(cluster), widened.spells.row
    count = groups.max() + 1
    if (frailty := model.frailty_column) and len(set(zip(widened.groups(frailty)[rows], groups[rows]))) > len(
        set(widened.groups(frailty)[rows])
    ):
        raise InputError(f"Each group of {frailty!r} must lie within one cluster of {cluster!r}.")
    if count <= len(model.point):
        raise InputError(
            f"Robust errors need more clusters than parameters, and {cluster!r} has {count} for {len(model.point)}."
        )
    if count < FEWEST_CLUSTERS:
        warn(f"With only {count} clusters of {cluster!r}, robust errors tend to be too small.")
    sums = []
    for part, span in model.spans():
        point = model.point[span]
        if part.form == COX:
            sets = RiskSets(part.terms[0], model.data)
            scores = list(PartialLikelihood(sets, point).spell_scores().T)
            weights, owners = sets.spells.weight, sets.spells.row
        elif part.form != EMPIRICAL:
            log_terms, weights, owners = likelihood(part, widened)
            with np.errstate(all="ignore"):
                scores = [(log_terms(point + h) - log_terms(point - h)) / 2e-5 for h in np.eye(len(point)) * 1e-5]
        sums += [np.bincount(groups[owners], weights * score, count) for score in (scores if len(point) else ())]
    return model.covariance @ np.reshape(sums, (len(model.point), count))
