"""`Cycle`: a fitted season, as a smooth factor that recurs in calendar time."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.numerics import splines


class Cycle(NamedTuple):
    """The log of the factor is a cubic B-spline with even knots around the cycle, one for each coefficient."""

    period: float
    start: float  # a date at which the phase is 0
    coefficients: tuple[float, ...]
    unwatched: tuple[tuple[float, float], ...] = ()  # the spans of the cycle, from `start`, in which nobody was watched

    def __repr__(self) -> str:
        return f"season({self.period:g})"

    def log_factor(self, dates: Array) -> Array:
        phases = (np.ravel(dates) - self.start) / self.period
        return np.reshape(splines.cyclic_basis(len(self.coefficients), phases) @ self.coefficients, np.shape(dates))


def seasonal_factor(cycles: Iterable[Cycle], dates: Array) -> Array:
    return np.exp(sum((cycle.log_factor(dates) for cycle in cycles), np.zeros(np.shape(dates))))
