"""Means over a gamma frailty z of mean 1 and variance v. Each is written so that it stays exact as v goes to 0."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.numerics.chain_rule import Differentiable, Number, recomputed
from workbench.hazards.numerics.functions import (
    clipped,
    exp,
    exp_remainder,
    log,
    log1p,
    log1p_ratio,
    log_gamma,
    log_sum_exp,
)

STIRLING_BELOW = 0.01  # a variance. The series is then right to 1e-13.
STEPS = np.linspace(-3.0, 2.1, 30)[:, None]  # of a trapezoid rule in log frailty, stretched by sinh
LOWEST_LOG = -200.0  # of a frailty


def log_moment(variance: Differentiable, events: Array) -> Differentiable:
    """log E[z ** d] = log[Gamma(1/v + d) / Gamma(1/v)] + d log v"""
    if variance.value >= STIRLING_BELOW:
        shape = variance**-1.0
        return log_gamma(shape + events) - log_gamma(shape) + log(variance) * events

    # The same from Stirling's series, with the large terms cancelled by hand.
    spread = variance * events
    leading = (log1p_ratio(spread) - 1) * events + log1p(spread) * (events - 0.5)
    first_correction = variance * ((1 + spread) ** -1.0 - 1) / 12
    second_correction = variance * variance * variance * ((1 + spread) ** -3.0 - 1) / 360
    return leading + first_correction - second_correction


def log_mean_survival(variance: Differentiable, events: Number, cumulative_hazard: Differentiable) -> Differentiable:
    """log{E[z ** d exp(-z H)] / E[z ** d]} = -(1/v + d) log(1 + v H)"""
    spread = variance * cumulative_hazard
    return -(cumulative_hazard * log1p_ratio(spread) + log1p(spread) * events)


def log_posterior_mean(
    log_function: Callable[[Differentiable], Differentiable],
    root: Differentiable,
    events: Array,
    cumulative_hazard: Differentiable,
    nodes_at_once: int,
) -> Differentiable:
    """log E[f(z)] for each group, given its d events in a cumulative hazard H. `root` is the root of the variance.

        z ~ Gamma(shape = 1/v + d, rate = 1/v + H)

    `log_function` takes a row of frailties for each node. The nodes lie around the mean, at

        log(z / mean) = shift = 2 sinh(step) / sqrt(shape)

    They do not follow a change in H, which weights them instead.
    """
    variance = root**2
    scaled_shape = 1 + variance * events
    mean = scaled_shape / (1 + variance * cumulative_hazard.value)
    deviation = root * np.copysign(1.0, root.value) * scaled_shape**-0.5  # 1 / sqrt(shape)
    change = cumulative_hazard - cumulative_hazard.value  # 0, but with the derivatives of H

    def log_sum_over(steps: Array, with_function: bool) -> Differentiable:
        scores = 2 * np.sinh(steps)
        shifts = deviation * scores
        frailties = mean * exp(clipped(shifts, low=LOWEST_LOG))
        # The log density, up to a constant, is shape (shift + 1 - exp(shift)).
        logs = np.log(np.cosh(steps)) - exp_remainder(shifts) * scores**2 - frailties * change
        if with_function:
            logs = logs + log_function(frailties)
        largest = logs.value.max(axis=0)
        return log(exp(logs - largest).sum()) + largest

    if nodes_at_once >= len(STEPS):
        weighted = log_sum_over(STEPS, with_function=True)
    else:
        parts = np.split(STEPS, range(nodes_at_once, len(STEPS), nodes_at_once))
        weighted = log_sum_exp([recomputed(partial(log_sum_over, steps, with_function=True)) for steps in parts])
    return weighted - log_sum_over(STEPS, with_function=False)
