"""Long-lived clocks: the age of each enabled cause, and its hazard in absolute time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from workbench.hazards.base import Hazard
from workbench.hazards.exponential import Exponential
from workbench.hazards.table import raised
from workbench.model.calendar import Calendar, snapped
from workbench.model.state import Clock

NUDGE = 1e-13  # relative; it carries an age across a fixed time that rounding would leave it just short of
TOGETHER = 1 + 4 * NUDGE  # a clock due this soon is due already, since a fresh draw would start past its fixed time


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
        return self.hazard.cumulative_hazard(age + NUDGE * (abs(age) + abs(self.origin)) if self.hazard._atoms else age)

    def spent(self, start: float, end: float) -> Any:
        """The hazard integrated between two times."""
        return self.factor * (self.level(end) - self.level(start))

    def rate(self, time: float) -> Any:
        return self.factor * self.hazard.hazard(self.age(time)) * (self.pace._piece(time)[0] if self.pace else 1.0)

    def due(self, now: float, amount: Any) -> Any:
        """When the hazard integrated from `now` reaches `amount`."""
        level, hazard = raised(self.level(now), amount / self.factor), self.hazard
        reading = self.origin + (
            np.divide(level, hazard.rate)
            if isinstance(hazard, Exponential)
            else hazard.inverse_cumulative_hazard(level)
        )
        time = reading if self.pace is None else self.pace._time_of(reading)
        return np.maximum(snapped(time) if hazard._atoms else time, now)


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
