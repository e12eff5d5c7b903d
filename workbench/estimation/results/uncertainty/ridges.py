"""Draws where the likelihood is a curved ridge, as when late entry or censoring hides much of a family's shape.

A normal draw follows the ridge's tangent, and so falls off it, to hazards that the data rule out. There a draw is
instead the maximum of the likelihood with random weights of mean 1 on its units (Newton and Raftery 1994).
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.fitting.maximise import Objective
from workbench.estimation.results.uncertainty.edges import Scales
from workbench.estimation.terms import HOLDING, Part

PILOT_DRAWS = 24
TOO_CURVED = 0.2  # the mean loss of log-likelihood in a draw, beyond what a quadratic would lose
NEAR = 0.05  # of the way to a draw: where the likelihood is still quadratic


def may_be_curved(part: Part) -> bool:
    """A plain family that stays itself under a factor has a log-likelihood that is concave, or nearly so."""
    is_plain = all(term.family.takes_factors and not term.incomplete for term in part.terms)
    return not is_plain or part.form == HOLDING or bool(part.frailty)


def is_curved(log_likelihood: Objective, scales: Scales, point: Array, draws: Iterable[Array]) -> bool:
    """With f(x) the loss at a share x of the way to a draw, a quadratic has f(1) = a + b, where f(x) = a x + b x**2."""
    peak, estimate, excesses = log_likelihood(point), scales.values(point), []
    for draw in draws:
        way = scales.values(draw) - estimate
        near, further, whole = (peak - log_likelihood(scales.point(estimate + x * way)) for x in (NEAR, 2 * NEAR, 1))
        bend = (further - 2 * near) / (2 * NEAR**2)
        slope = near / NEAR - bend * NEAR
        # A draw that leaves some event no hazard at all has only reached an edge.
        excesses.append(whole - slope - bend if np.isfinite(whole) else 0.0)
    return bool(np.mean(excesses) > TOO_CURVED)
