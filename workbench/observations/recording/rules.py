"""What a recorded event time stands for. All times here are on the sheet's own time line."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from workbench.common.arrays import Array

SAME_INSPECTION = 1e-4  # of the shortest gap between two
LAST_DIGITS = 1e-13  # of a time's size


class Interval(NamedTuple):
    """An event lies in `(last_seen, exit]`."""

    last_seen: Array
    exit: Array
    moved_at: Array  # when a stay that follows it is taken to begin


@dataclass(frozen=True, eq=False)
class Rounded:
    """Event times were rounded to the nearest step. Each array has a value for every row of the sheet."""

    has_own_interval: Array  # the row's last_seen says when its event was, and this rule does not
    units: Array  # the length of a step: 0 for an exact time, and NaN where it is not given
    steps_from: Array  # a time that lies on a step
    of_lengths: bool  # what was rounded is the length of each stay

    @staticmethod
    def interval(start: Array, recorded: Array, units: Array) -> Interval:
        """Within half a unit of the recorded time, and after the `start` of the spell."""
        last_seen = np.maximum(recorded - units / 2, start)
        exit = np.maximum(recorded + units / 2, start)
        return Interval(last_seen, exit, moved_at=np.maximum(recorded, start))


@dataclass(frozen=True, eq=False)
class Inspected:
    """Events were found only when the study looked."""

    has_own_interval: Array  # for every row of the sheet: its last_seen says when its event was, and this rule does not
    times: Array  # in order

    def interval(self, start: Array, recorded: Array) -> Interval:
        """Since the inspection before the recorded time, and after the `start` of the spell."""
        last_seen = np.maximum(self.before(recorded), start)
        return Interval(last_seen, recorded, moved_at=(last_seen + recorded) / 2)

    def before(self, times: Array) -> Array:
        """The last inspection before each time, or minus infinity."""
        return np.append(-np.inf, self.times)[np.searchsorted(self.times, times - self.tolerance)]

    def at_or_after(self, times: Array) -> Array:
        """The first inspection that is not before each time, or infinity."""
        return np.append(self.times, np.inf)[np.searchsorted(self.times, times - self.tolerance)]

    def includes(self, times: Array) -> Array:
        return self.at_or_after(times) <= times + self.tolerance

    @cached_property
    def tolerance(self) -> float:
        """A time this near an inspection is that inspection, as 0.1 + 0.2 is 0.3."""
        size = np.abs(self.times).max()
        shortest_gap = np.diff(self.times).min() if len(self.times) > 1 else 0.0
        return float(max(SAME_INSPECTION * shortest_gap, LAST_DIGITS * size))


Recording: TypeAlias = Rounded | Inspected
