"""Long-lived clocks: the age of each enabled cause, and its hazard in absolute time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from workbench.expressions.instants import NUDGE, TOGETHER, snapped
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.numerics.table import raised
from workbench.model.calendar import Calendar
from workbench.model.state import Clock

SHORT = 1e-10  # relative; a bounded time comes at least so far before its end, and so never ties with a fixed time
MOST_SHORT = 1e-4  # as a share of that end, so that a brief wait at a late time keeps its distribution
MOST_IDLE = 1_000_000  # looks at a calendar or a threshold in a row with no firing, in a run that has no end in time


def last_age(end: float, origin: Any) -> Any:
    """The latest age at which a clock fires, if it is sure to have fired before the age `end`."""
    return end * (1 - np.minimum(SHORT * (1 + abs(origin) / end), MOST_SHORT))


def paced(pace: Calendar | None, time: Any) -> Any:
    return time if pace is None else pace._integral(time)


class Ticking(NamedTuple):
    """An enabled clock. Every time here is absolute. `origin` and `factor` may be arrays, for many clocks at once."""

    hazard: Hazard
    pace: Calendar | None
    origin: Any  # when its age was 0, on the scale of its pace
    factor: Any

    @property
    def is_constant(self) -> bool:
        return isinstance(self.hazard, Exponential) and self.pace is None

    def age(self, time: Any) -> Any:
        return paced(self.pace, time) - self.origin

    def level(self, time: Any) -> Any:
        """The cumulative hazard, before the factor, just after `time`."""
        age = self.age(time)
        if isinstance(self.hazard, Exponential):
            return self.hazard.rate * np.maximum(age, 0.0)
        if not self.hazard.outline.is_abrupt:
            return self.hazard.cumulative_hazard(age)
        age = age + self._slack(age)
        return np.where(
            age >= last_age(self.hazard.outline.end, self.origin), np.inf, self.hazard.cumulative_hazard(age)
        )[()]

    def jump(self, time: float) -> float:
        """Of the cumulative hazard, before the factor, at exactly `time`."""
        age = self.age(time)
        if not any(abs(age - atom) <= self._slack(age) for atom in self.hazard.outline.fixed_times):
            return 0.0
        before = self.hazard.cumulative_hazard(age - self._slack(age))
        return float(self.level(time) - before) if before < np.inf else 0.0

    def was_ageing(self, time: float) -> bool:
        """Just before `time`."""
        return self.pace is None or self.pace._piece(time / TOGETHER)[0] > 0

    def _slack(self, age: Any) -> Any:
        return NUDGE * (abs(age) + abs(self.origin)) + 1e-300

    def spent(self, start: float, end: float) -> Any:
        """The hazard integrated between two times."""
        return self.factor * (self.level(end) - self.level(start))

    def rate(self, time: float) -> Any:
        return self.factor * self.hazard.hazard(self.age(time)) * (self.pace._piece(time)[0] if self.pace else 1.0)

    def due(self, now: float, amount: Any) -> Any:
        """When the hazard integrated from `now` reaches `amount`."""
        level, hazard = raised(self.level(now), amount / self.factor), self.hazard
        if isinstance(hazard, Exponential):
            age = np.divide(level, hazard.rate)
        else:
            age = np.minimum(hazard.inverse_cumulative_hazard(level), last_age(hazard.outline.end, self.origin))
        reading = self.origin + age
        time = reading if self.pace is None else self.pace._time_of(reading)
        return np.maximum(snapped(time) if hazard.outline.fixed_times else time, now)


class Clocks:
    """Gives each cause its origin: a clock that stays enabled keeps its age, whatever else changes."""

    def __init__(self) -> None:
        self.enabled: dict[Any, tuple[Ticking, Clock]] = {}
        self._kept: dict[Any, float] = {}

    def update(self, name: Any, clock: Clock | None, restart: bool, now: float) -> tuple[Ticking | None, bool]:
        """The clock from now on, and whether it is newly started."""
        old, said = self.enabled.pop(name, (None, None))
        if restart:
            old = None
            self._kept.pop(name, None)
        if clock is None:
            if old and said and said.resumes:
                self._kept[name] = old.age(now)
            return None, False
        if clock.origin is not None:
            origin = paced(clock.pace, clock.origin) - clock.elapsed
        else:
            origin = old.origin if old else paced(clock.pace, now) - self._kept.pop(name, clock.elapsed)
        new = Ticking(clock.hazard, clock.pace, float(origin), float(clock.factor))
        self.enabled[name] = new, clock
        return new, old is None or old.origin != new.origin
