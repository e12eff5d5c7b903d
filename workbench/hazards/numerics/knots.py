"""The ages at which an integral over a hazard must stop."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.numerics.inversion import LADDER

if TYPE_CHECKING:
    from workbench.hazards.base import Hazard

LOWEST = math.exp(-100)  # the cumulative hazard below which an integral needs no knots
MOST_OVERSHOOT = 100  # times the highest cumulative hazard that was asked for


def knots_of(hazard: Hazard, highest: float) -> Array:
    """Ages from 0 to where the cumulative hazard passes `highest`, close enough that no feature lies unseen."""
    outline = hazard.outline
    abrupt = outline.breaks + outline.fixed_times
    first, last = np.minimum(np.searchsorted(outline.ladder, [LOWEST, highest]), len(LADDER) - 1)
    doublings = LADDER[max(first - 1, 1) : max(last, 2) + 1]
    knots = np.unique(np.concatenate([[0.0], doublings, abrupt, outline.landmarks]))
    knots = knots[(knots == 0) | ((knots >= LADDER[1]) & (knots <= LADDER[-1]))]

    past = np.flatnonzero(hazard.cumulative_hazard(knots) >= highest)
    if len(past):
        knots = knots[: max(past[0] + 1, 2)]

    # A very steep hazard would overflow within the last doubling.
    if hazard.cumulative_hazard(knots[-1]) > MOST_OVERSHOOT * highest and knots[-1] not in abrupt:
        knots[-1] = max(hazard.inverse_cumulative_hazard(highest), np.nextafter(knots[-2], np.inf))
    return knots
