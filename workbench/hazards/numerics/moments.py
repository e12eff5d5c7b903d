"""The mean of any hazard's firing time."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.hazards.numerics.knots import knots_of
from workbench.hazards.numerics.quadrature import Integral, total_of

if TYPE_CHECKING:
    from workbench.hazards.base import Hazard

# Cumulative hazards:
FOLLOWED_TO = 2000.0
NOTHING_LEFT = 1000.0

NEGLIGIBLE_SURVIVAL = 1e-7


def mean_time(hazard: Hazard, period: float | None = None) -> float:
    """The area under the survival curve. With a period, it is the first cycle's over the chance of firing in it."""
    if hazard.never > 0:
        return math.inf

    def log_survival(t: Array) -> Array:
        return -hazard.cumulative_hazard(t)[None]

    def log_areas(low: Array, high: Array) -> Array:
        return log_survival((low + high) / 2) + np.log(high - low)

    knots = knots_of(hazard, FOLLOWED_TO)
    if period and period < knots[-1]:
        first_cycle = Integral(log_survival, log_areas, np.append(knots[knots < period], period))
        return math.exp(first_cycle.log_total(0)) / -math.expm1(-hazard.cumulative_hazard(period))

    integral = Integral(log_survival, log_areas, knots)
    if integral.end < knots[-1] and hazard.survival(integral.end) > NEGLIGIBLE_SURVIVAL:
        raise InputError(f"{hazard!r} is too rough to integrate past time {integral.end:g}. Average its samples.")
    if hazard.cumulative_hazard(integral.end) < NOTHING_LEFT:
        return total_of(integral, 0)  # a heavy tail, which goes on past the last knot
    return math.exp(integral.log_total(0))
