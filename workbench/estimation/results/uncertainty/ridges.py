"""Draws where the likelihood is a curved ridge, as when late entry or censoring hides much of a family's shape.

A normal draw follows the ridge's tangent, and so falls off it, to hazards that the data rule out. There a draw is
instead the maximum of the likelihood with random weights of mean 1 on its units (Newton and Raftery 1994).
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from workbench.estimation.likelihoods.log_likelihood import LogLikelihood
from workbench.estimation.parameters import Parameters
from workbench.estimation.results.uncertainty.edges import OwnScale

PILOT_DRAWS = 24
TOO_CURVED = 0.2  # the mean loss of log-likelihood in a draw, beyond what a quadratic would lose
NEAR = 0.05  # of the way to a draw: where the likelihood is still quadratic


def is_curved(log_likelihood: LogLikelihood, parameters: Parameters, draws: Iterable[Parameters]) -> bool:
    """With f(x) the loss at a share x of the way to a draw, a quadratic has f(1) = a + b, where f(x) = a x + b x**2."""
    scale = OwnScale.of(parameters)
    estimate = scale.values(parameters.vector)
    peak = log_likelihood.value(parameters)

    def loss(draw: Parameters, share: float) -> float:
        on_the_way = estimate + share * (scale.values(draw.vector) - estimate)
        return peak - log_likelihood.value(parameters.at(scale.coordinates(on_the_way)))

    excesses = []
    for draw in draws:
        near, further, whole = (loss(draw, share) for share in (NEAR, 2 * NEAR, 1))
        b = (further - 2 * near) / (2 * NEAR**2)
        a = near / NEAR - b * NEAR
        # A draw that leaves some event no hazard at all has only reached an edge.
        excesses.append(whole - a - b if np.isfinite(whole) else 0.0)
    return bool(np.mean(excesses) > TOO_CURVED)
