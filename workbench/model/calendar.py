"""`Calendar`: a step function of absolute time, and the arithmetic that samplers do on it.

A season is one of its steps. As a pace, its integral is the time that a clock reads, such as degree-days.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple, cast

import numpy as np

from workbench.common.arrays import Array, FloatOrArray, ratio
from workbench.common.errors import InputError, positive
from workbench.expressions.instants import TOGETHER
from workbench.hazards.families.piecewise import checked_steps

MOST_SEASONS_TRIED = 8  # about the one in which a time seems to lie
MOST_CYCLES = 400  # of either of two calendars, before they are in step again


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

    @cached_property
    def _seasons(self) -> Seasons:
        starts = np.array(self.starts)
        factors = np.array(self.factors)
        lengths = np.diff(starts, append=self.period or starts[-1])
        at_ends = np.cumsum(factors * lengths)
        return Seasons(starts, factors, np.append(0.0, at_ends[:-1]), float(at_ends[-1]))


class Seasons(NamedTuple):
    """A calendar's first cycle, as arrays."""

    starts: Array
    factors: Array
    integrals: Array  # up to each start
    cycle_integral: float


def seasons_of(calendar: Calendar) -> Seasons:
    return calendar._seasons


def season_at(calendar: Calendar, time: float) -> tuple[float, float]:
    """The factor from `time` on, and when it ends."""
    starts, factors, period = calendar.starts, calendar.factors, calendar.period
    if period is None:
        following = max(bisect.bisect_right(starts, time), 1)
        end = starts[following] if following < len(starts) else math.inf
        return factors[following - 1], end

    # Start a season early and step on by the very sums that give the ends, so rounding cannot give one that is over.
    cycle = math.floor(time / period)
    first = max(bisect.bisect_right(starts, time - cycle * period) - 2, 0)
    for season in range(first, first + MOST_SEASONS_TRIED):
        later_cycles, following = divmod(season + 1, len(starts))
        end = (cycle + later_cycles) * period + starts[following]
        if end > time:
            return factors[season % len(starts)], end

    # It is so late that a whole period is lost in rounding, and only the mean factor has a meaning.
    return seasons_of(calendar).cycle_integral / period, math.inf


def factor_at(calendar: Calendar, time: float) -> float:
    return season_at(calendar, time)[0]


def seasons_until(calendar: Calendar, end: float) -> tuple[Array, Array]:
    """The starts and factors of the seasons of every cycle that begins by `end`."""
    period = calendar.period
    cycle_starts = np.arange(end // period + 1) * period if period else np.zeros(1)
    starts = cycle_starts[:, None] + calendar.starts
    return starts.ravel(), np.tile(calendar.factors, len(cycle_starts))


def integral_to(calendar: Calendar, time: FloatOrArray) -> FloatOrArray:
    """Of the factor from 0 to `time`: over the whole cycles, the whole seasons after them, and the present season."""
    starts, factors, integrals, cycle_integral = seasons_of(calendar)
    cycles, time_in_cycle = np.divmod(time, calendar.period) if calendar.period else (0.0, time)
    season = np.maximum(np.searchsorted(starts, time_in_cycle, side="right") - 1, 0)
    in_season = np.where(factors[season] > 0, factors[season] * (time_in_cycle - starts[season]), 0.0)
    return cast(FloatOrArray, cycles * cycle_integral + integrals[season] + in_season)


def time_of_integral(calendar: Calendar, integral: float | Array) -> Array:
    """When the factor's integral from 0 first reaches `integral`. Infinite if it never does."""
    starts, factors, integrals, cycle_integral = seasons_of(calendar)
    is_finite = np.isfinite(integral)
    remainder = np.where(is_finite, integral, 0.0)

    cycle_start: float | Array = 0.0
    if calendar.period and cycle_integral:
        cycles = np.ceil(remainder / cycle_integral) - 1
        cycle_start = cycles * calendar.period
        remainder = np.clip(remainder - cycles * cycle_integral, 1e-300, cycle_integral)

    season = np.maximum(np.searchsorted(integrals, remainder) - 1, 0)
    time = cycle_start + starts[season] + ratio(remainder - integrals[season], factors[season])
    is_reached = is_finite & ((factors[season] > 0) | (remainder <= 0))
    return np.where(is_reached, time, np.inf)


@lru_cache(maxsize=64)
def never_together(one: Calendar | None, other: Calendar | None) -> bool:
    """Both recur, and one is 0 whenever the other is not."""
    if not (one and one.period and other and other.period):
        return False

    # Unless their periods are in a simple ratio, they drift through each other and meet in the end.
    exact = one.period / other.period
    simple = Fraction(exact).limit_denominator(MOST_CYCLES)
    if simple.numerator > MOST_CYCLES or not math.isclose(simple, exact, rel_tol=1e-15):
        return False

    common_period = one.period * simple.denominator
    starts = np.concatenate([seasons_until(calendar, common_period)[0] for calendar in (one, other)])
    return not any(factor_at(one, time) and factor_at(other, time) for time in (starts * TOGETHER).tolist())
