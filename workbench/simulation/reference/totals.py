"""A sum from which values leave again."""

import math
from fractions import Fraction


class RunningTotal:
    """It is kept exactly, so that a large value that leaves does not take the small ones with it."""

    def __init__(self) -> None:
        self.count = 0
        self._finite = Fraction(0)
        self._above = self._below = 0  # how many values are infinite each way; NaN counts as both

    def change(self, value: float, sign: int) -> None:
        """Add a value with a `sign` of 1, or take it out with -1."""
        self.count += sign
        if math.isfinite(value):
            self._finite += sign * Fraction(value)
        else:
            self._above += sign * (not value < 0)
            self._below += sign * (not value > 0)

    @property
    def total(self) -> float:
        infinite = (math.inf if self._above else 0.0) - (math.inf if self._below else 0.0)
        try:
            return float(self._finite) + infinite
        except OverflowError:
            return (math.inf if self._finite > 0 else -math.inf) + infinite
