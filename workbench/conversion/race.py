"""Survival and incidence of a race of hazards, on a grid."""

from collections.abc import Sequence

import numpy as np

from workbench.common.arrays import Array, ratio
from workbench.hazards.base import Hazard

LONGEST_STEP = 700.0  # of cumulative hazard: nobody survives it, and it keeps infinities out of the sums


def increments(hazards: Sequence[Hazard], edges: Array) -> Array:
    """Each hazard's integral over each cell. A first edge of 0 takes in what happens at age 0."""
    cumulative = np.array([hazard.cumulative_hazard(edges) for hazard in hazards]).reshape(len(hazards), len(edges))
    cumulative[:, edges == 0] = 0.0
    with np.errstate(invalid="ignore"):
        return np.minimum(np.nan_to_num(np.diff(cumulative, axis=1)), LONGEST_STEP)


def race(steps: Array) -> tuple[Array, Array]:
    """Survival to the end of each cell, and each outcome's chance within it.

    `steps` holds increments, with outcomes on its first axis and cells on its last. Survival is exact. The
    chances are too where the hazards are proportional within a cell, and of second order otherwise.
    """
    total = steps.sum(axis=0)
    cumulative = np.cumsum(total, axis=-1)
    reaching = np.exp(total - cumulative)
    leaving = -np.expm1(-total)
    return np.exp(-cumulative), reaching * leaving * ratio(steps, total)


def refined(times: Array, start: float, parts: int) -> Array:
    """Edges from `start` with each span up to one of `times` cut into equal parts; `times` is `edges[parts::parts]`."""
    knots = np.concatenate([[start], times])
    return np.interp(np.arange(len(times) * parts + 1) / parts, np.arange(len(knots)), knots)
