"""Upper limits for parameters that may truly be 0, from the profile likelihood.

Such a parameter is fitted as a square. Near 0 the likelihood can be almost flat in the root, so that a Wald limit is
many times too high. It is brought down to the value u at which, with the other parameters at their best,

    2 (log L(estimate) - log L(u)) = 1.96 ** 2
"""

from functools import cache

import numpy as np
import pandas as pd

from workbench.common.arrays import Z95, Array
from workbench.estimation.fitting.maximise import Maximum, Objective, polish
from workbench.estimation.fitting.selection import event_count
from workbench.estimation.likelihoods.likelihood import objective
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.summary import reported
from workbench.estimation.results.uncertainty.edges import Scales
from workbench.estimation.terms import Data

NEAR = 4  # standard errors of the root; farther from 0 the two limits are much alike


def with_profile_limits(summary: pd.DataFrame, model: FittedModel, data: Data) -> pd.DataFrame:
    """`data` is what the likelihood was fitted to. Under clusters that is no true likelihood, so the limits stand."""
    if model.cluster is not None:
        return summary
    summary, labels, first_row = summary.copy(), data.dataset.labels, 0
    for part, span in model.spans():
        point, covariance, scales = model.point[span], model.covariance[span, span], Scales.of(part)
        if not len(point):
            continue
        fitted = [parameter for *_, parameter in reported(part, point, labels)]
        near_zero = np.abs(point) < NEAR * np.sqrt(np.abs(np.diag(covariance)))
        for index in np.flatnonzero(scales.squared & ~scales.weights & near_zero).tolist():
            at_limit = point.copy()
            at_limit[index] = _root_at_limit(
                objective(part, data), point, covariance, index, event_count(part, data.spells)
            )
            for row, (*_, (_, root, link)) in enumerate(reported(part, at_limit, labels)):
                if link.even and root != fitted[row].linked:
                    summary.loc[first_row + row, "upper"] = min(link.back(root), summary.upper[first_row + row])
        first_row += len(fitted)
    return summary


def _root_at_limit(log_likelihood: Objective, point: Array, covariance: Array, index: int, events: float) -> float:
    from scipy.optimize import brentq

    peak, others = log_likelihood(point), np.arange(len(point)) != index
    near = Maximum(point[others], np.nan, np.linalg.pinv(covariance)[np.ix_(others, others)], True)

    @cache
    def past_the_limit(root: float) -> float:
        def held(rest: Array) -> float:
            return log_likelihood(np.insert(rest, index, root))

        best = held(polish(held, near, events) if others.any() else near.point)
        return float(np.sqrt(2 * np.clip(peak - best, 0, 1e12)) - Z95)

    estimate = abs(point[index])
    wald = estimate + Z95 * np.sqrt(covariance[index, index])
    if not past_the_limit(estimate) < 0 < past_the_limit(wald):
        return wald
    return brentq(past_the_limit, estimate, wald, xtol=1e-4 * wald, rtol=2e-3, disp=False)
