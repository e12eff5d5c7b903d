"""Long-lived clocks: the age of each enabled cause, and its hazard in absolute time.

A clock's age at time t is `paced(pace, t) - origin`. It fires at the rate `factor * pace(t) * h(age)`, so the hazard
integrated from s to t is `factor * (H(age at t) - H(age at s))`, where H is the cumulative hazard.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np

from workbench.common.arrays import FloatOrArray, where
from workbench.expressions.instants import NUDGE, TOGETHER, snapped
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.numerics.table import raised
from workbench.model.calendar import Calendar, factor_at, integral_to, time_of_integral
from workbench.model.state import Clock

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


def paced(pace: Calendar | None, time: FloatOrArray) -> FloatOrArray:
    """`time` on the scale on which a clock with this pace ages."""
    return time if pace is None else integral_to(pace, time)


@dataclass(frozen=True, slots=True)
class RunningClock(Generic[FloatOrArray]):
    """An enabled clock. Every time here is absolute. `origin` and `factor` may be arrays, for many clocks at once."""

    hazard: Hazard
    pace: Calendar | None
    origin: FloatOrArray  # when its age was 0, on the scale of its pace
    factor: FloatOrArray

    @property
    def is_constant(self) -> bool:
        return isinstance(self.hazard, Exponential) and self.pace is None

    def age(self, time: float) -> FloatOrArray:
        return paced(self.pace, time) - self.origin

    def was_ageing(self, time: float) -> bool:
        """Just before `time`."""
        return self.pace is None or factor_at(self.pace, time / TOGETHER) > 0

    def rate(self, time: float) -> FloatOrArray:
        speed = factor_at(self.pace, time) if self.pace else 1.0
        return self.factor * self.hazard.hazard(self.age(time)) * speed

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

        time = self.origin + age
        if self.pace is not None:
            time = time_of_integral(self.pace, time)
        if hazard.outline.fixed_times:
            time = snapped(time)
        return np.maximum(time, now)

    def _rounding(self, age: FloatOrArray) -> FloatOrArray:
        """How far off an age may be, as the difference of two times."""
        return NUDGE * (abs(age) + abs(self.origin)) + TINY


class EnabledClock(NamedTuple):
    """A clock as it runs, and as its cause declared it."""

    running: RunningClock[float]
    declared: Clock


class Clocks:
    """Gives each cause its origin: a clock that stays enabled keeps its age, whatever else changes."""

    def __init__(self) -> None:
        self.enabled: dict[Hashable, EnabledClock] = {}
        self._paused_at: dict[Hashable, float] = {}  # the age of each disabled clock that will resume

    def update(
        self, name: Hashable, declared: Clock | None, restart: bool, now: float
    ) -> tuple[EnabledClock | None, bool]:
        """The clock from now on, and whether it is newly started."""
        old = self.enabled.pop(name, None)
        if restart:
            old = None
            self._paused_at.pop(name, None)

        if declared is None:
            if old is not None and old.declared.resumes:
                self._paused_at[name] = old.running.age(now)
            return None, False

        if declared.origin is not None:
            origin = paced(declared.pace, declared.origin) - declared.elapsed
        elif old is not None:
            origin = old.running.origin
        else:
            origin = paced(declared.pace, now) - self._paused_at.pop(name, declared.elapsed)

        running = RunningClock(declared.hazard, declared.pace, float(origin), float(declared.factor))
        clock = self.enabled[name] = EnabledClock(running, declared)
        return clock, old is None or old.running.origin != running.origin
