"""Means over a gamma frailty of mean 1, as weighted sums over a few of its values."""

import numpy as np
from scipy import special

from workbench.common.arrays import Array

TOLERANCE = 1e-3


def frailty_nodes(variance: float, highest_cumulative_hazard: float) -> tuple[Array, Array]:
    """Values and weights. They are tried on the mean survival, E[exp(-z H)] = (1 + variance H) ** (-1 / variance)."""
    highest = float(np.clip(highest_cumulative_hazard, 1e-3, 1e12))
    frailties, weights = _at_normal_scores(variance)
    levels = np.geomspace(1e-3, highest, 50)
    miss = weights @ np.exp(-np.outer(frailties, levels)) - np.exp(-np.log1p(variance * levels) / variance)
    return (frailties, weights) if np.abs(miss).max() < TOLERANCE else _evenly_in_logs(variance, highest)


def _at_normal_scores(variance: float) -> tuple[Array, Array]:
    scores, weights = np.polynomial.hermite_e.hermegauss(20)
    kept = weights > 1e-6
    return variance * special.gammainccinv(1 / variance, special.ndtr(scores[kept])), weights[kept] / weights.sum()


def _evenly_in_logs(variance: float, highest: float) -> tuple[Array, Array]:
    """A large variance spreads frailty over many powers of ten. All that is too small to act is put at 0."""
    shape, step = 1 / variance, 0.8
    logs = np.arange(np.log(1e-4 / highest), np.log(variance * special.gammainccinv(shape, 1e-7)), step)
    weights = step * np.exp(shape * (np.log(shape) + logs - np.exp(logs)) - special.gammaln(shape))
    return np.append(0.0, np.exp(logs)), np.append(max(1 - weights.sum(), 0.0), weights)
