"""The mean of any hazard's firing time."""

import math

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.hazards.base import Hazard
from workbench.hazards.integrated import knots_of
from workbench.hazards.quadrature import Integral, total_of


def mean_time(hazard: Hazard) -> float:
    """The area under the survival curve."""
    if hazard.never > 0:
        return math.inf

    def log_survival(t: Array) -> Array:
        return -hazard.cumulative_hazard(t)[None]

    def log_areas(low: Array, high: Array) -> Array:
        return log_survival((low + high) / 2) + np.log(high - low)

    integral = Integral(log_survival, log_areas, knots := knots_of(hazard, 2000.0))
    if integral.end < knots[-1] and hazard.survival(integral.end) > 1e-7:
        raise InputError(f"{hazard!r} is too rough to integrate past time {integral.end:g}. Average its samples.")
    return total_of(integral, 0) if hazard.cumulative_hazard(integral.end) < 1000 else math.exp(integral.log_total(0))
