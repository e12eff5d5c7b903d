"""Tests of a hazard's level and shape by time rescaling.

Measured in integrated hazard over the time at risk, the firings of a right simulator are a Poisson process of
rate 1. Their number tests the level, and their spread over the clock's age tests the shape.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from workbench.common.arrays import Array

LEVEL_SHARE = 0.6  # of the error rate; the shape takes the rest


class Rescaled(NamedTuple):
    """One transition's events, each placed at the number of events expected at younger ages."""

    ages: Array
    positions: Array
    weights: Array
    expected: float

    @property
    def observed(self) -> float:
        return float(self.weights.sum())

    @property
    def level_p(self) -> float:
        as_many = special.gammainc(self.observed, self.expected) if self.observed else 1.0
        as_few = special.gammaincc(self.observed + 1, self.expected)
        return float(min(1.0, 2 * as_many, 2 * as_few))

    @property
    def shape_p(self) -> float:
        """Kolmogorov's test that the positions are uniform, by its limit with Stephens' correction for size."""
        if self.observed < 2 or not self.expected:
            return 1.0
        root = self.observed**0.5
        return float(special.kolmogorov(np.abs(self._excess()).max() * (root + 0.12 + 0.11 / root)))

    @property
    def p_value(self) -> float:
        return min(1.0, self.level_p / LEVEL_SHARE, self.shape_p / (1 - LEVEL_SHARE))

    @property
    def furthest_age(self) -> float:
        """Where the running count of events is furthest from what was expected."""
        if not len(self.ages):
            return np.nan
        return float(self.ages[np.abs(np.cumsum(self.weights) - self.positions).argmax()])

    def _excess(self) -> Array:
        after = np.cumsum(self.weights) / self.observed
        return np.stack([after, after - self.weights / self.observed]) - self.positions / self.expected
