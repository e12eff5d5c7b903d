"""The mean of any hazard's firing time."""

import math

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.numerics.integrated import knots_of
from workbench.hazards.numerics.quadrature import Integral, total_of
from workbench.hazards.transforms.combined import Earliest
from workbench.hazards.transforms.periodic import Periodic


def period_of(hazard: Hazard) -> float | None:
    """The period with which a hazard recurs, or all of those in a race do."""
    parts = hazard.hazards if isinstance(hazard, Earliest) else [hazard]
    periods = {
        part.amount if isinstance(part, Periodic) else None for part in parts if not isinstance(part, Exponential)
    }
    return periods.pop() if len(periods) == 1 else None


def mean_time(hazard: Hazard, period: float | None = None) -> float:
    """The area under the survival curve. With a period, it is the first cycle's over the chance of firing in it."""
    if hazard.never > 0:
        return math.inf

    def log_survival(t: Array) -> Array:
        return -hazard.cumulative_hazard(t)[None]

    def log_areas(low: Array, high: Array) -> Array:
        return log_survival((low + high) / 2) + np.log(high - low)

    knots, period = knots_of(hazard, 2000.0), period or period_of(hazard)
    if period and period < knots[-1]:
        first_cycle = Integral(log_survival, log_areas, np.append(knots[knots < period], period))
        return math.exp(first_cycle.log_total(0)) / -math.expm1(-hazard.cumulative_hazard(period))

    integral = Integral(log_survival, log_areas, knots)
    if integral.end < knots[-1] and hazard.survival(integral.end) > 1e-7:
        raise InputError(f"{hazard!r} is too rough to integrate past time {integral.end:g}. Average its samples.")
    return total_of(integral, 0) if hazard.cumulative_hazard(integral.end) < 1000 else math.exp(integral.log_total(0))
