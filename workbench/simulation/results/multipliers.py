"""The step function of time by which all the clocks of a transition have their hazards multiplied."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, overlaps, ratio
from workbench.model.calendar import Calendar, seasons_until


class Multiplier(NamedTuple):
    """The product of a step function, given as each value with its start, and a calendar."""

    shared: Sequence[tuple[float, float]]
    calendar: Calendar | None

    def steps(self, until: float) -> tuple[Array, Array]:
        """The times at which it changes, and its value from each."""
        starts = [0.0, *(time for time, _ in self.shared)]
        if self.calendar:
            starts.extend(seasons_until(self.calendar, until)[0])
        changes = np.unique(starts)
        return changes, self.at(changes, just_after=np.ones(len(changes), bool))

    def at(self, times: Array, just_after: Array) -> Array:
        """Where the shared factor changes at that very time, its earlier value is taken unless that is 0."""
        starts, values = np.transpose(self.shared or [(0.0, 1.0)])
        after = np.searchsorted(starts, times, side="right") - 1
        before = np.maximum(np.searchsorted(starts, times) - 1, 0)
        shared = values[np.where(just_after | (values[before] == 0), after, before)]
        return shared if self.calendar is None else shared * _factors_at(self.calendar, times)

    def at_firings(self, times: Array, just_after: Array) -> Array:
        """The same, but a 0 that a later firing of the same instant brought about is passed over."""
        last_positive = {time: value for time, value in self.shared if value > 0}  # within each instant
        values = self.at(times, just_after)
        is_zero = values == 0
        values[is_zero] = [last_positive.get(time, 0.0) for time in times[is_zero].tolist()]
        if self.calendar:
            values[is_zero] *= _factors_at(self.calendar, times[is_zero])
        return values


def _factors_at(calendar: Calendar, times: Array) -> Array:
    starts, factors = seasons_until(calendar, times.max(initial=0.0))
    return factors[np.searchsorted(starts, times, side="right") - 1]


def mean_between(starts: Array, values: Array, low: Array, high: Array) -> Array:
    """Of the step function that takes `values` from `starts`."""
    areas = np.append(0.0, np.cumsum(values[:-1] * np.diff(starts)))

    def area_to(times: Array) -> Array:
        step = np.searchsorted(starts, times, side="right") - 1
        return areas[step] + values[step] * (times - starts[step])

    area = area_to(high) - area_to(low)
    # After a vast value, a difference of running sums is all rounding, so those spans are summed afresh.
    swamped = np.flatnonzero(area < 1e-6 * area_to(high))
    area[swamped] = 0.0
    for rows, step, start, stop in overlaps(low[swamped], high[swamped], starts):
        area[swamped] += np.bincount(rows, values[step] * (stop - start), len(swamped))
    return ratio(area, high - low)
