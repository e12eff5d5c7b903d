"""A hazard's seasons, averaged over a span with the rest of the hazard as the weight.

    mean = integral of seasons(date + t) dH(age(t))  /  integral of dH(age(t))

So the mean times the rise of H is the seasonal hazard integrated over the span. Spans are cut into panels in which all
is smooth. Within a panel the mean is taken by Gauss's rule, and panels are weighted by their exact rises of H.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, overlaps, ratio
from workbench.expressions.instants import NUDGE
from workbench.model.terms.seasons import Cycle, seasonal_factor
from workbench.simulation.reference.clocks import FOREVER, RunningClock
from workbench.simulation.reference.paces import (
    SeasonalPace,
    calendar_in,
    gauss_nodes,
    knots_around,
    pace_at,
    steps_around,
)

TOLERANCE = 1e-10  # of the integral over a panel, beside 1 + H
MOST_HALVINGS = 40
MOST_PANELS = 20_000  # worked on at once


class _Panels(NamedTuple):
    span: Array  # the row of the span that each is a part of
    low: Array
    high: Array

    def take(self, chosen: Array | slice) -> _Panels:
        return _Panels(self.span[chosen], self.low[chosen], self.high[chosen])

    def halved(self) -> _Panels:
        middle = (self.low + self.high) / 2
        return _Panels(np.tile(self.span, 2), np.append(self.low, middle), np.append(middle, self.high))


def mean_season(clocks: RunningClock[Array], cycles: Sequence[Cycle], dates: Array, low: Array, high: Array) -> Array:
    """Each span, from `low` to `high`, has a clock and a date. Where H does not rise, it is the season at `high`."""
    if clocks.hazard.outline.fixed_times:  # one at either end is no part of the span
        rounding = NUDGE * (np.abs(low) + np.abs(high))
        low, high = low + rounding, high - rounding
    integrals = np.zeros(len(low))
    rises = np.zeros(len(low))
    spans = _Panels(np.arange(len(low)), low, high).take((high > low) & (clocks.speed > 0))
    for panels in _smooth_panels(spans, clocks, cycles, dates):
        for halvings in range(MOST_HALVINGS + 1):
            mean, rise, is_rough = _means(panels, clocks.take(panels.span), cycles, dates[panels.span])
            is_done = ~is_rough | (halvings == MOST_HALVINGS)
            np.add.at(integrals, panels.span[is_done], (mean * rise)[is_done])
            np.add.at(rises, panels.span[is_done], rise[is_done])
            if is_done.all():
                break
            panels = panels.take(~is_done).halved()
    return np.where(rises > 0, ratio(integrals, rises), seasonal_factor(cycles, dates + high))


def _means(
    panels: _Panels, clocks: RunningClock[Array], cycles: Sequence[Cycle], dates: Array
) -> tuple[Array, Array, Array]:
    """Each panel's mean and rise of H, and whether it is too rough for the rule, as where the hazard is infinite."""
    times, weights = gauss_nodes(panels.low, panels.high)
    ages = clocks.age(times.T).T
    hazards = clocks.hazard.hazard(ages) * pace_at(clocks.pace, times) * np.reshape(clocks.speed, (-1, 1))
    masses = weights * np.nan_to_num(hazards, posinf=0.0)
    seasons = seasonal_factor(cycles, dates[:, None] + times)
    mass = masses.sum(axis=1)
    mean = np.where(mass > 0, ratio((masses * seasons).sum(axis=1), mass), seasons.mean(axis=1))

    ages_at_ends = clocks.age(np.array([panels.low, panels.high]))
    at_low, at_high = np.minimum(clocks.hazard.cumulative_hazard(ages_at_ends), FOREVER)
    rise = at_high - at_low
    # What the rule misses of the rise may have been given any season within the panel's range.
    error = np.abs(rise - mass) * np.ptp(seasons, axis=1) / mean
    return mean, rise, error > TOLERANCE * (1 + at_high)


def _smooth_panels(
    spans: _Panels, clocks: RunningClock[Array], cycles: Sequence[Cycle], dates: Array
) -> Iterator[_Panels]:
    """The spans, cut at the hazard's breaks, the pace's steps and the knots of all seasons."""
    if not len(spans.span):
        return
    first, last = spans.low.min(), spans.high.max()
    pace = clocks.pace
    changes_of_pace = steps_around(calendar_in(pace), first, last)
    if isinstance(pace, SeasonalPace):
        changes_of_pace = np.union1d(changes_of_pace, knots_around(pace.cycles, first, last))
    knots = knots_around(cycles, first + dates.min(), last + dates.max())

    def age(span: Array, times: Array) -> Array:
        return clocks.take(span).age(times)

    def time_of_age(span: Array, ages: Array) -> Array:
        return clocks.take(span).time_of_age(ages, max(last, -first))

    breaks = np.unique([0.0, *clocks.hazard.outline.breaks])
    for by_age in _cut(spans, breaks, age, time_of_age):
        for by_pace in _cut(by_age, changes_of_pace, lambda _, times: times, lambda _, times: times):
            yield from _cut(by_pace, knots, lambda span, times: times + dates[span], lambda span, at: at - dates[span])


Conversion = Callable[[Array, Array], Array]  # for each of some spans, from a time to another scale or back


def _cut(panels: _Panels, cuts: Array, to_scale: Conversion, to_time: Conversion) -> Iterator[_Panels]:
    """At `cuts`, which are on another scale than time. Ends that are not cut keep their exact times."""
    first = to_scale(panels.span, panels.low)
    last = to_scale(panels.span, panels.high)
    for rows, _, start, stop in overlaps(first, last, np.append(-np.inf, cuts)):
        parts = panels.take(rows)
        for ends, on_scale, is_cut in ((parts.low, start, start > first[rows]), (parts.high, stop, stop < last[rows])):
            times = to_time(parts.span[is_cut], on_scale[is_cut])
            ends[is_cut] = np.clip(times, panels.low[rows[is_cut]], panels.high[rows[is_cut]])
        for chunk in range(0, len(rows), MOST_PANELS):
            yield parts.take(slice(chunk, chunk + MOST_PANELS))
