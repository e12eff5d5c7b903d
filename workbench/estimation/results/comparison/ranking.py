"""The AICc table. With k parameters, a log-likelihood L and a sample of n (Burnham and Anderson 2002),

AIC = 2 k - 2 L        AICc = AIC + 2 k (k + 1) / (n - k - 1)        weight is proportional to exp(-AICc / 2)
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from workbench.common.errors import InputError, listed, warn
from workbench.estimation.results.comparison.sample_sizes import SampleSize
from workbench.estimation.results.fit import Fit, model_of


def aicc_table(fits: Mapping[str, Fit], size: SampleSize) -> pd.DataFrame:
    parameters = np.array([model_of(fit).parameters.effective for fit in fits.values()], dtype=float)
    log_likelihood = np.array([_log_likelihood(fit) for fit in fits.values()])
    aic = 2 * parameters - 2 * log_likelihood

    spare = size.value - parameters - 1
    _doubt_large_models([name for name, own in zip(fits, spare) if own <= 0], len(fits), size)
    aicc = aic + np.divide(2 * parameters * (parameters + 1), spare, out=np.full(len(fits), np.inf), where=spare > 0)

    table = pd.DataFrame(
        {
            "model": list(fits),
            "parameters": parameters,
            "log_likelihood": log_likelihood,
            "aic": aic,
            "aicc": aicc,
            "delta": aicc - aicc.min(),
            "weight": special.softmax(-aicc / 2),
        }
    )
    return table.sort_values("aicc", kind="stable", ignore_index=True)


def _log_likelihood(fit: Fit) -> float:
    """A fit shows none if it has a Cox transition, whose partial likelihood serves here. An empirical one adds 0."""
    model = model_of(fit)
    if not model.stepwise_transitions:
        return fit.log_likelihood
    total = model.parameters.penalty  # which each value has had taken off
    for likelihood in model.likelihoods:
        total += likelihood.on(model.sample).value(model.parameters.of(likelihood.blocks))
    return total


def _doubt_large_models(too_large: list[str], models: int, size: SampleSize) -> None:
    if not too_large:
        return
    cause = f"AICc needs a sample larger than the parameters plus 1, and n is {size.value:g}, {size.meaning}."
    if len(too_large) == models:
        raise InputError(f"{cause} No model here is that small. Fit a simpler one, or give another sample_size.")
    warn(f"{cause} So it is infinite for {listed(too_large)}, which gets no weight.")
