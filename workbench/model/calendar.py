"""`Calendar`: a step function of absolute time."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from workbench.common.arrays import Array, ratio
from workbench.common.errors import InputError, positive
from workbench.expressions.instants import TOGETHER
from workbench.hazards.families.piecewise import checked_steps


@dataclass(frozen=True)
class Calendar:
    """`factors[i]` holds from `starts[i]`, and `starts[0]` is 0. It repeats every `period`, or else the last holds on.

    As a transition's `calendar` it multiplies the hazard. As its `pace` it is the speed at which the clock ages,
    such as degrees above a threshold.
    """

    starts: Sequence[float]
    factors: Sequence[float]
    period: float | None = None

    def __post_init__(self) -> None:
        starts, factors = checked_steps("Calendar", self.starts, self.factors, "factors")
        period = None if self.period is None else positive("The period of a Calendar", self.period)
        if period is not None and period <= starts[-1]:
            raise InputError(f"The period of a Calendar must exceed its last start, {starts[-1]:g}, unlike {period:g}.")
        for name, value in (("starts", starts), ("factors", factors), ("period", period)):
            object.__setattr__(self, name, value)

    def _piece(self, time: float) -> tuple[float, float]:
        """The factor from `time` on, and when it ends."""
        if self.period is None:
            index = max(bisect.bisect_right(self.starts, time), 1)
            return self.factors[index - 1], self.starts[index] if index < len(self.starts) else math.inf
        cycle = math.floor(time / self.period)
        index = max(bisect.bisect_right(self.starts, time - cycle * self.period) - 2, 0)
        for _ in range(8):  # by the very sums that give the ends, so that rounding cannot return a piece that is over
            later, following = divmod(index + 1, len(self.starts))
            if (end := (cycle + later) * self.period + self.starts[following]) > time:
                return self.factors[index % len(self.starts)], end
            index += 1
        return self._sums[3] / self.period, math.inf  # so late that a whole period is lost in rounding

    def _changes(self, end: float) -> tuple[Array, Array]:
        """The starts and factors of all the pieces up to `end`."""
        cycles = np.arange(end // self.period + 1) * self.period if self.period else np.zeros(1)
        return (cycles[:, None] + self.starts).ravel(), np.tile(self.factors, len(cycles))

    @cached_property
    def _sums(self) -> tuple[Array, Array, Array, float]:
        """Starts, factors, the integral up to each start, and that over one period."""
        starts, factors = np.array(self.starts), np.array(self.factors)
        sums = np.cumsum(factors * np.diff(starts, append=self.period or starts[-1]))
        return starts, factors, np.append(0.0, sums[:-1]), float(sums[-1])

    def _integral(self, time: Any) -> Any:
        starts, factors, sums, whole = self._sums
        cycles, within = np.divmod(time, self.period) if self.period else (0.0, time)
        index = np.maximum(np.searchsorted(starts, within, side="right") - 1, 0)
        return (
            cycles * whole + sums[index] + np.where(factors[index] > 0, factors[index] * (within - starts[index]), 0.0)
        )

    def _time_of(self, amount: Any) -> Any:
        """When the integral first reaches `amount`."""
        starts, factors, sums, whole = self._sums
        finite = np.where(np.isfinite(amount), amount, 0.0)
        cycles = np.ceil(finite / whole) - 1 if self.period and whole else 0.0
        within = np.clip(finite - cycles * whole, 1e-300, whole) if self.period and whole else finite
        index = np.maximum(np.searchsorted(sums, within) - 1, 0)
        time = cycles * (self.period or 0.0) + starts[index] + ratio(within - sums[index], factors[index])
        return np.where(np.isfinite(amount) & ((factors[index] > 0) | (within <= 0)), time, np.inf)


@lru_cache(maxsize=64)
def never_together(one: Calendar | None, other: Calendar | None) -> bool:
    """Both recur, and one is 0 whenever the other is not."""
    if not (one and one.period and other and other.period):
        return False
    periods = Fraction(one.period / other.period).limit_denominator(400)
    if not (periods.numerator <= 400 and math.isclose(periods, one.period / other.period, rel_tol=1e-15)):
        return False
    common = one.period * periods.denominator
    starts = np.concatenate([one._changes(common)[0], other._changes(common)[0]]) * TOGETHER
    return not any(one._piece(start)[0] and other._piece(start)[0] for start in starts.tolist())
