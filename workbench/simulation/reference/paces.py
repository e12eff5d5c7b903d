"""The time scale on which a clock ages: time itself, or the integral of its pace and of the seasons of its speed.

paced(t) = integral from 0 to t of  pace(u) * speed_seasons(date + u) du
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from workbench.common.arrays import Array, FloatOrArray, ratio
from workbench.model.calendar import Calendar, integral_to, seasons_of, time_of_integral
from workbench.model.terms.seasons import Cycle, seasonal_factor
from workbench.simulation.limits import Fault

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)  # Gauss's rule on -1 to 1
MOST_CYCLES = 2**15  # through which a seasonal speed is followed
NEWTON_STEPS = 30


class SeasonalPace(NamedTuple):
    """A calendar times smooth seasons. It has no integral in closed form, so that is tabulated as far as is needed.

    A sampler may ask about any time, however late. It gets a pace that is 0 from a `horizon` on, and then a new one.
    """

    calendar: Calendar | None
    cycles: tuple[Cycle, ...]  # in the run's time
    horizon: float = math.inf

    def reach_beyond(self, time: float) -> float:
        """The shortest period, doubled until it exceeds `time`."""
        period = min(cycle.period for cycle in self.cycles)
        if not time < MOST_CYCLES * period:
            raise Fault(
                f"A seasonal speed is followed for at most {MOST_CYCLES:,} cycles here. Stop earlier with until."
            )
        reach = period
        while reach <= time:
            reach *= 2
        return reach

    def rate(self, times: Array) -> Array:
        return calendar_at(self.calendar, times) * seasonal_factor(self.cycles, times) * (times <= self.horizon)

    def integral_to(self, times: Array) -> Array:
        times = np.minimum(times, self.horizon)
        table = _table(self.calendar, self.cycles, self.reach_beyond(np.abs(times).max(initial=0.0)))
        return table.integral_to(times, np.searchsorted(table.edges, times, side="right") - 1)

    def time_of_integral(self, integrals: Array) -> Array:
        """When each is first reached. Infinite if that is after the horizon."""
        table = _table(self.calendar, self.cycles, self.reach_beyond(self.horizon))
        panel = np.searchsorted(table.integrals, integrals) - 1
        is_in_table = panel < len(table.factors)
        times = np.full(integrals.shape, np.inf)
        times[is_in_table] = table.time_of_integral(integrals[is_in_table], np.maximum(panel[is_in_table], 0))
        return np.where(times <= self.horizon, times, np.inf)


Pace: TypeAlias = Calendar | SeasonalPace | None


def pace_of(calendar: Calendar | None, speed_seasons: Sequence[Cycle], date: float) -> Pace:
    """For a clock whose seasons stand at `date` when the run starts."""
    if not speed_seasons:
        return calendar
    cycles = tuple(cycle._replace(start=(cycle.start - date) % cycle.period) for cycle in speed_seasons)
    return SeasonalPace(calendar, cycles)


def calendar_in(pace: Pace) -> Calendar | None:
    return pace.calendar if isinstance(pace, SeasonalPace) else pace


def paced(pace: Pace, time: FloatOrArray) -> FloatOrArray:
    """`time` on the scale on which a clock with this pace ages."""
    if pace is None:
        return time
    if isinstance(pace, SeasonalPace):
        return cast(FloatOrArray, pace.integral_to(np.asarray(time))[()])
    return integral_to(pace, time)


def time_of_paced(pace: Pace, reading: FloatOrArray) -> FloatOrArray:
    """When `paced` first reaches `reading`. Infinite if it never does."""
    if pace is None:
        return reading
    if isinstance(pace, SeasonalPace):
        return cast(FloatOrArray, pace.time_of_integral(np.asarray(reading)))
    return cast(FloatOrArray, time_of_integral(pace, reading))


def pace_at(pace: Pace, times: Array) -> Array:
    return pace.rate(times) if isinstance(pace, SeasonalPace) else calendar_at(pace, times)


def calendar_at(calendar: Calendar | None, times: Array) -> Array:
    """Its factor just after each time. One that does not recur has its first factor before time 0."""
    if calendar is None:
        return np.ones(np.shape(times))
    starts, factors, _, _ = seasons_of(calendar)
    in_cycle = times % calendar.period if calendar.period else times
    return factors[np.maximum(np.searchsorted(starts, in_cycle, side="right") - 1, 0)]


def steps_around(calendar: Calendar | None, low: float, high: float) -> Array:
    """Times at which it changes, among them all from `low` to `high`."""
    if calendar is None:
        return np.zeros(0)
    starts = seasons_of(calendar).starts
    if calendar.period is None:
        return starts
    cycle_starts = np.arange(low // calendar.period, high // calendar.period + 1) * calendar.period
    return (cycle_starts[:, None] + starts).ravel()


def largest_step(cycle: Cycle) -> float:
    """From one coefficient to the next. The season's log changes by no more between two knots."""
    return float(np.abs(np.diff(cycle.coefficients, append=cycle.coefficients[0])).max())


def knots_around(cycles: Sequence[Cycle], low: float, high: float) -> Array:
    """Dates from before `low` to after `high`. Between two, each season's log is one cubic that changes by under 1."""
    knots = [np.zeros(0)]
    for cycle in cycles:
        start = cycle.start
        spacing = cycle.period / len(cycle.coefficients) / (math.floor(largest_step(cycle)) + 1)
        knots.append(start + spacing * np.arange((low - start) // spacing - 1, (high - start) // spacing + 3))
    return np.unique(np.concatenate(knots))


def gauss_nodes(low: Array, high: Array) -> tuple[Array, Array]:
    """Nodes and weights, along a last axis, for the integral from each `low` to its `high`."""
    half_width = np.expand_dims((high - low) / 2, -1)
    return np.expand_dims(low, -1) + half_width * (NODES + 1), half_width * WEIGHTS


def _integral_of_seasons(cycles: tuple[Cycle, ...], low: Array, high: Array) -> Array:
    nodes, weights = gauss_nodes(low, high)
    return (weights * seasonal_factor(cycles, nodes)).sum(axis=-1)


class _Table(NamedTuple):
    """Panels, within each of which the calendar is constant and the seasons are smooth."""

    cycles: tuple[Cycle, ...]
    edges: Array
    factors: Array  # of the calendar, in each panel
    integrals: Array  # from time 0 to each edge

    def integral_to(self, times: Array, panel: Array) -> Array:
        within = _integral_of_seasons(self.cycles, self.edges[panel], times)
        return self.integrals[panel] + self.factors[panel] * within

    def time_of_integral(self, integrals: Array, panel: Array) -> Array:
        """By Newton's method, from a straight line across the panel."""
        low, high = self.edges[panel], self.edges[panel + 1]
        share = ratio(integrals - self.integrals[panel], self.integrals[panel + 1] - self.integrals[panel])
        times = low + (high - low) * np.clip(share, 0, 1)
        for _ in range(NEWTON_STEPS):
            rate = self.factors[panel] * seasonal_factor(self.cycles, times)
            step = ratio(integrals - self.integral_to(times, panel), rate)
            times = np.clip(times + step, low, high)
            if (np.abs(step) <= 1e-9 * (high - low)).all():  # the error that is left is about its square
                break
        return times


@lru_cache(maxsize=1024)
def _table(calendar: Calendar | None, cycles: tuple[Cycle, ...], reach: float) -> _Table:
    """From `-reach` to `reach`. It is summed outwards from 0, so that tables of any reach agree to the last digit."""
    knots = knots_around(cycles, -reach, reach)
    steps = steps_around(calendar, knots[0], knots[-1])
    edges = np.unique(np.concatenate([knots, [0.0], steps[(knots[0] < steps) & (steps < knots[-1])]]))

    low, high = edges[:-1], edges[1:]
    factors = calendar_at(calendar, (low + high) / 2)
    gains = factors * _integral_of_seasons(cycles, low, high)
    before_zero = -np.cumsum(gains[low < 0][::-1])[::-1]
    return _Table(cycles, edges, factors, np.concatenate([before_zero, [0.0], np.cumsum(gains[low >= 0])]))
