"""A calendar, which is a step function of time: its value, its integral, and the inverse of that."""

import math

import numpy as np

from workbench.simulation.engine.compiling import kernel
from workbench.simulation.engine.kernels.hazards import BARELY_POSITIVE
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import CalendarRecord
from workbench.simulation.engine.layout.records import NONE

MOST_SEASONS_TRIED = 8  # about the one in which a time seems to lie


@kernel
def _season_index(machine: Machine, calendar: CalendarRecord, time_in_period: float) -> int:
    low = calendar.seasons.start
    high = calendar.seasons.end
    while high - low > 1:
        middle = (low + high) >> 1
        if machine.seasons[middle].start <= time_in_period:
            low = middle
        else:
            high = middle
    return low


@kernel
def factor_and_end(machine: Machine, calendar: CalendarRecord, time: float) -> tuple[float, float]:
    """The factor from `time` on, and when its season ends."""
    seasons = machine.seasons
    if calendar.period == 0:
        index = _season_index(machine, calendar, time)
        end = seasons[index + 1].start if index + 1 < calendar.seasons.end else math.inf
        return seasons[index].factor, end

    # Begin a season early, and go on by the very sums that give the ends. Rounding then cannot give one that is over.
    cycle = np.floor(time / calendar.period)
    index = max(_season_index(machine, calendar, time - cycle * calendar.period) - 1, calendar.seasons.start)
    for _ in range(MOST_SEASONS_TRIED):
        following = index + 1
        if following == calendar.seasons.end:
            following = calendar.seasons.start
            cycle += 1
        end = cycle * calendar.period + seasons[following].start
        if end > time:
            return seasons[index].factor, end
        index = following
    return calendar.period_integral / calendar.period, math.inf  # so late that a whole period is lost in rounding


@kernel
def has_ended(machine: Machine, calendar_index: int, time: float) -> bool:
    """It is 0 for ever from `time` on. No calendar is never 0."""
    if calendar_index == NONE:
        return False
    calendar = machine.calendars[calendar_index]
    factor, end = factor_and_end(machine, calendar, time)
    return calendar.peak == 0 or (factor == 0 and end == math.inf)


@kernel
def integral_to(machine: Machine, calendar: CalendarRecord, time: float) -> float:
    """From 0: the whole periods, then the whole seasons of the last period, then a part of one season."""
    cycles = np.floor(time / calendar.period) if calendar.period > 0 else 0.0
    time_in_period = time - cycles * calendar.period
    season = machine.seasons[_season_index(machine, calendar, time_in_period)]
    return cycles * calendar.period_integral + season.integral + season.factor * (time_in_period - season.start)


@kernel
def time_of_integral(machine: Machine, calendar: CalendarRecord, integral: float) -> float:
    """When the integral from 0 first reaches this value."""
    if integral == math.inf:
        return math.inf
    cycles = 0.0
    rest = integral
    if calendar.period > 0 and calendar.period_integral > 0:
        cycles = np.ceil(integral / calendar.period_integral) - 1
        rest = min(max(integral - cycles * calendar.period_integral, BARELY_POSITIVE), calendar.period_integral)

    low = calendar.seasons.start
    high = calendar.seasons.end
    while high - low > 1:
        middle = (low + high) >> 1
        if machine.seasons[middle].integral < rest:
            low = middle
        else:
            high = middle

    season = machine.seasons[low]
    if season.factor == 0:
        return 0.0 if rest <= 0 else math.inf
    return cycles * calendar.period + season.start + (rest - season.integral) / season.factor
