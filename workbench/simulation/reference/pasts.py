"""What a clock that starts part-way has gathered over its past: its age, and the hazard that it has survived."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, overlaps
from workbench.expressions.instants import TOGETHER
from workbench.model.state import Clock, Terms
from workbench.simulation.reference.clocks import RunningClock
from workbench.simulation.reference.paces import calendar_at, pace_of, paced, steps_around
from workbench.simulation.reference.seasonal_means import mean_season


class Gathered(NamedTuple):
    age: float = 0.0
    hazard: float = 0.0  # integrated. It is worked out only for a clock that may never fire


def gathered(declared: Clock, terms: Terms, now: float) -> Gathered:
    """Over the time `elapsed` before the run, which counts at a pace of 1, and then from a stated origin to now."""
    so_far = Gathered()
    if declared.elapsed > 0:
        so_far = _carried_on(so_far, declared._replace(pace=None), terms, -declared.elapsed, 0.0)
    if declared.origin is not None and declared.origin < now:
        so_far = _carried_on(so_far, declared, terms, declared.origin, now)
    return so_far


def _carried_on(so_far: Gathered, declared: Clock, terms: Terms, start: float, end: float) -> Gathered:
    """age = the sum over stretches of speed * (paced(its end) - paced(its start))"""
    pace = pace_of(declared.pace, terms.speed_seasons, terms.date)
    starts, speeds, factors = np.transpose(terms.past.stretches(start, end))
    readings = paced(pace, np.append(starts, end))
    ages = so_far.age + np.append(0.0, np.cumsum(speeds * np.diff(readings)))
    if not terms.never:
        return Gathered(float(ages[-1]))

    clocks = RunningClock(declared.hazard, pace, speeds * readings[:-1] - ages[:-1], factors, speeds)
    survived = _integrated_hazard(clocks, declared, terms, starts, np.append(starts[1:], end))
    return Gathered(float(ages[-1]), so_far.hazard + survived)


def _integrated_hazard(clocks: RunningClock[Array], declared: Clock, terms: Terms, starts: Array, ends: Array) -> float:
    """The sum over stretches, cut where the calendar changes, of factor * calendar * mean season * the rise of H."""
    steps = steps_around(declared.calendar, 0.0, max(ends[-1], 0.0))
    total = 0.0
    for stretch, _, low, high in overlaps(starts, ends, np.append(-np.inf, steps)):
        parts = clocks.take(stretch)
        scale = parts.factor * np.where(low < 0, 1.0, calendar_at(declared.calendar, (low + high) / 2))
        if terms.seasons:
            scale *= mean_season(parts, terms.seasons, np.full(len(low), terms.date), low, high)

        ages = parts.age(np.array([low, high]))
        if declared.hazard.outline.fixed_times:  # one that is reached but for rounding has been passed
            ages *= TOGETHER
        at_low, at_high = np.where(ages > 0, declared.hazard.cumulative_hazard(ages), 0.0)
        if np.isinf(at_high).any():  # it is overdue, unless it is one that never fires
            return math.inf
        total += float(scale @ (at_high - at_low))
    return total
