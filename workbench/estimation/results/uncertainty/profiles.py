"""Upper limits for parameters that may truly be 0, from the profile likelihood.

Such a parameter is fitted as a square. Near 0 the likelihood can be almost flat in the root, so that a Wald limit is
many times too high. It is brought down to the value u at which, with the other parameters at their best,

    2 (log L(estimate) - log L(u)) = 1.96 ** 2
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from workbench.common.arrays import Z95
from workbench.estimation.fitting.maximise import nearby_maximum
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.parameters import SIZE, Block, Parameters
from workbench.estimation.results.model import FittedModel
from workbench.estimation.sample import Sample

NEAR = 4  # standard errors of the root; farther from 0 the two limits are much alike
NEAR_FOR_A_DEVIATION = 2  # of a random effect, whose profile is slow, and farther out lies beyond Wald's limit


def with_profile_limits(summary: pd.DataFrame, model: FittedModel) -> pd.DataFrame:
    """Under clusters there is no true likelihood, so Wald's limits stand."""
    if model.cluster is not None:
        return summary
    summary = summary.copy()
    first_row = 0
    for likelihood in model.likelihoods:
        fitted = likelihood.summary_rows(model.parameters, model.dataset.labels)
        for at_limit in _limits(likelihood, model):
            for index, row in enumerate(likelihood.summary_rows(at_limit, model.dataset.labels)):
                _, root, link, _ = row.parameter
                has_moved = link.is_root and root != fitted[index].parameter.linked
                if has_moved and link.slope(root) > 0:
                    wald = summary.upper[first_row + index]
                    summary.loc[first_row + index, "upper"] = min(link.back(root), wald)
        first_row += len(fitted)
    return summary


def _limits(likelihood: Likelihood, model: FittedModel) -> Iterator[Parameters]:
    """The estimates, with each root that is near 0 put at its upper limit in turn."""
    parameters = model.parameters.of(likelihood.blocks)
    errors = parameters.at(np.sqrt(np.abs(np.diag(model.covariance_of(likelihood)))))
    for block in likelihood.blocks:
        near = NEAR_FOR_A_DEVIATION if block.link == SIZE else NEAR
        if block.link.is_root and not block.is_flexible and abs(parameters[block][0]) < near * errors[block][0]:
            root = _root_at_limit(likelihood, model.sample, parameters, block, errors[block][0])
            yield _with_root(parameters, block, root)


def _with_root(parameters: Parameters, block: Block, root: float) -> Parameters:
    return parameters.updated(Parameters((block,), np.array([root])))


def _root_at_limit(likelihood: Likelihood, sample: Sample, parameters: Parameters, block: Block, error: float) -> float:
    from scipy.optimize import brentq

    log_likelihood = likelihood.on(sample)
    events = likelihood.fewest_events(sample)
    peak = log_likelihood.value(parameters)
    others = [other for other in parameters.blocks if other != block]

    @cache
    def past_the_limit(root: float) -> float:
        best = nearby_maximum(log_likelihood, _with_root(parameters, block, root), events, moving=others)
        loss = np.clip(peak - log_likelihood.value(best), 0, 1e12)
        return float(np.sqrt(2 * loss) - Z95)

    estimate = abs(parameters[block][0])
    wald = estimate + Z95 * error
    if not past_the_limit(estimate) < 0 < past_the_limit(wald):
        return wald
    return brentq(past_the_limit, estimate, wald, xtol=1e-4 * wald, rtol=2e-3, disp=False)
