"""A sum from which values leave again."""

import math
from fractions import Fraction


class RunningTotal:
    """It is kept exactly, so that a large value that leaves does not take the small ones with it."""

    def __init__(self) -> None:
        self.count = 0
        self._finite_sum = Fraction(0)
        # NaN counts as one of each, since inf - inf is NaN.
        self._plus_infinities = 0
        self._minus_infinities = 0

    def change(self, value: float, sign: int) -> None:
        """Add a value with a `sign` of 1, or take it out with -1."""
        self.count += sign
        if math.isfinite(value):
            self._finite_sum += sign * Fraction(value)
            return
        if value != -math.inf:
            self._plus_infinities += sign
        if value != math.inf:
            self._minus_infinities += sign

    @property
    def total(self) -> float:
        try:
            total = float(self._finite_sum)
        except OverflowError:
            total = math.inf if self._finite_sum > 0 else -math.inf
        if self._plus_infinities:
            total += math.inf
        if self._minus_infinities:
            total -= math.inf
        return total
