"""Long-lived clocks: the age of an enabled cause, and its hazard in absolute time.

A clock's age at time t is `speed * paced(pace, t) - origin`. It fires at the rate `factor * speed * pace(t) * h(age)`,
so the hazard integrated from s to t is `factor * (H(age at t) - H(age at s))`, where H is the cumulative hazard.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, cast

import numpy as np

from workbench.common.arrays import Array, FloatOrArray, where
from workbench.expressions.instants import NUDGE, TOGETHER, snapped
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.numerics.table import raised
from workbench.model.calendar import factor_at
from workbench.simulation.reference.paces import Pace, SeasonalPace, calendar_in, paced, time_of_paced

SHORT = 1e-10  # relative; a bounded time comes at least so far before its end, and so never ties with a fixed time
MOST_SHORT = 1e-4  # as a share of that end, so that a brief wait at a late time keeps its distribution
MOST_IDLE = 1_000_000  # looks at a calendar or a threshold in a row with no firing, in a run that has no end in time

TINY = 1e-300  # stands for "just above 0"
FOREVER = 1e300  # stands for the end of time, where infinity would give NaN


def last_age(end: float, origin: FloatOrArray) -> FloatOrArray:
    """The latest age at which a clock fires, if it is sure to have fired before the age `end`.

    The engine compiles this function.
    """
    return end * (1 - np.minimum(SHORT * (1 + abs(origin) / end), MOST_SHORT))


@dataclass(frozen=True, slots=True)
class RunningClock(Generic[FloatOrArray]):
    """An enabled clock. Every time here is absolute. Its numbers may be arrays, for many clocks at once."""

    hazard: Hazard
    pace: Pace
    origin: FloatOrArray  # when its age was 0, on the scale of its present speed and pace
    factor: FloatOrArray
    speed: FloatOrArray | float = 1.0

    @property
    def is_constant(self) -> bool:
        return isinstance(self.hazard, Exponential) and self.pace is None

    def take(self: RunningClock[Array], rows: Array) -> RunningClock[Array]:
        speed = np.broadcast_to(self.speed, self.origin.shape)
        return RunningClock(self.hazard, self.pace, self.origin[rows], self.factor[rows], speed[rows])

    def age(self, time: FloatOrArray | float) -> FloatOrArray:
        return self.speed * paced(self.pace, cast(FloatOrArray, time)) - self.origin

    def time_of_age(self: RunningClock[Array], ages: Array | float, latest: float) -> Array:
        """When each is first reached, given that this is between `-latest` and `latest`."""
        pace = self.pace
        if isinstance(pace, SeasonalPace):
            pace = pace._replace(horizon=pace.reach_beyond(latest))
        return time_of_paced(pace, (self.origin + ages) / self.speed)

    def exact_age(self: RunningClock[float], time: float) -> float:
        """An age that is a fixed time but for rounding is that time, and so stays one under another speed."""
        age = self.age(time)
        fixed_times = self.hazard.outline.fixed_times
        return next((fixed for fixed in fixed_times if abs(age - fixed) <= self._rounding(age)), age)

    def was_ageing(self, time: float) -> bool:
        """Just before `time`."""
        calendar = calendar_in(self.pace)
        return bool(self.speed) and (calendar is None or factor_at(calendar, time / TOGETHER) > 0)

    def rate(self, time: float) -> FloatOrArray:
        if isinstance(self.pace, SeasonalPace):
            pace = float(self.pace.rate(np.asarray(time)))
        else:
            pace = factor_at(self.pace, time) if self.pace else 1.0
        return self.factor * self.hazard.hazard(self.age(time)) * (self.speed * pace)

    def cumulative_hazard(self, time: float) -> FloatOrArray:
        """H(age) just after `time`, without the factor."""
        age = self.age(time)
        if isinstance(self.hazard, Exponential):
            return self.hazard.rate * np.maximum(age, 0.0)
        if not self.hazard.outline.is_abrupt:
            return self.hazard.cumulative_hazard(age)
        age = age + self._rounding(age)
        is_overdue = age >= last_age(self.hazard.outline.end, self.origin)
        return where(is_overdue, np.inf, self.hazard.cumulative_hazard(age))

    def jump(self, time: float) -> float:
        """Of H at exactly `time`, without the factor. It is 0 except at a fixed time."""
        age = self.age(time)
        rounding = self._rounding(age)
        if not any(abs(age - fixed_time) <= rounding for fixed_time in self.hazard.outline.fixed_times):
            return 0.0
        before = self.hazard.cumulative_hazard(age - rounding)
        return float(self.cumulative_hazard(time) - before) if before < np.inf else 0.0

    def integrated_hazard(self, start: float, end: float) -> FloatOrArray:
        return self.factor * (self.cumulative_hazard(end) - self.cumulative_hazard(start))

    def firing_time(self, now: float, integrated_hazard: float | FloatOrArray) -> FloatOrArray:
        """When the hazard integrated from `now` reaches `integrated_hazard`, which a sampler draws.

        H(age at firing) = H(age now) + integrated_hazard / factor
        """
        hazard = self.hazard
        at_firing = raised(self.cumulative_hazard(now), integrated_hazard / self.factor)
        if isinstance(hazard, Exponential):
            age = np.divide(at_firing, hazard.rate)
        else:
            age = np.minimum(hazard.inverse_cumulative_hazard(at_firing), last_age(hazard.outline.end, self.origin))

        time = time_of_paced(self.pace, (self.origin + age) / self.speed)
        if hazard.outline.fixed_times:
            time = snapped(time)
        return np.maximum(time, now)

    def _rounding(self, age: FloatOrArray) -> FloatOrArray:
        """How far off an age may be, as the difference of two times."""
        return NUDGE * (abs(age) + abs(self.origin)) + TINY
