"""When a clock is next due, given its hazard, its pace and its calendar."""

import math
from typing import Any

import numpy as np

from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.hazards import age_at, level_at, level_of_firing
from workbench.simulation.engine.machine import NONE
from workbench.simulation.engine.programs import snap
from workbench.simulation.engine.randomness import exponential, uniform
from workbench.simulation.plain.clocks import NUDGE


@kernel
def _season_at(m: Any, calendar: Any, within: float) -> int:
    low, high = calendar.first, calendar.last
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if m.seasons[middle].start <= within else (low, middle)
    return low


@kernel
def _piece(m: Any, calendar: Any, time: float) -> tuple[float, float]:
    """The factor from `time` on, and when it ends."""
    if calendar.period == 0:
        index = _season_at(m, calendar, time)
        return m.seasons[index].factor, m.seasons[index + 1].start if index + 1 < calendar.last else math.inf
    cycle = np.floor(time / calendar.period)
    index = max(_season_at(m, calendar, time - cycle * calendar.period) - 1, calendar.first)
    for _ in range(8):
        cycle, following = (cycle, index + 1) if index + 1 < calendar.last else (cycle + 1, calendar.first)
        end = cycle * calendar.period + m.seasons[following].start
        if end > time:
            return m.seasons[index].factor, end
        index = following
    return calendar.whole / calendar.period, math.inf  # so late that a whole period is lost in rounding


@kernel
def _integral(m: Any, calendar: Any, time: float) -> float:
    cycles = np.floor(time / calendar.period) if calendar.period > 0 else 0.0
    within = time - cycles * calendar.period
    season = m.seasons[_season_at(m, calendar, within)]
    return cycles * calendar.whole + season.sum + season.factor * (within - season.start)


@kernel
def _time_of(m: Any, calendar: Any, amount: float) -> float:
    if amount == math.inf:
        return amount
    cycles, within = 0.0, amount
    if calendar.period > 0 and calendar.whole > 0:
        cycles = np.ceil(amount / calendar.whole) - 1
        within = min(max(amount - cycles * calendar.whole, 1e-300), calendar.whole)
    low, high = calendar.first, calendar.last
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if m.seasons[middle].sum < within else (low, middle)
    season = m.seasons[low]
    if season.factor == 0:
        return 0.0 if within <= 0 else math.inf
    return cycles * calendar.period + season.start + (within - season.sum) / season.factor


@small_kernel
def paced(m: Any, rule: Any, time: float) -> float:
    return time if rule.pace == NONE else _integral(m, m.calendars[rule.pace], time)


@small_kernel
def _level(m: Any, index: int, origin: float, time: float, fresh: bool) -> float:
    """Just after `time`. But a fixed time of 0 still lies ahead of a clock that starts at this moment."""
    rule = m.rules[index]
    age = paced(m, rule, time) - origin
    if rule.fixed and (age > 0 or not fresh):
        age += NUDGE * (abs(age) + abs(origin)) + 1e-300
    return level_at(m, m.hazards[index], age)


@small_kernel
def _reaching(m: Any, index: int, origin: float, level: float) -> float:
    reading, rule = origin + age_at(m, m.hazards[index], level), m.rules[index]
    time = reading if rule.pace == NONE else _time_of(m, m.calendars[rule.pace], reading)
    return snap(time) if rule.fixed else time


@kernel
def next_due(m: Any, index: int, luck: Any, origin: float, rate: float, fresh: bool, lapses: bool) -> float:
    """Given no firing so far. A clock past the end of its hazard is overdue, unless it `lapses`."""
    if rate == 0:
        return math.inf
    now = m.s[0].now
    level = _level(m, index, origin, now, fresh)
    if m.rules[index].calendar != NONE:
        return _through_seasons(m, index, luck, origin, rate, level, lapses)
    if level == math.inf:
        return level if lapses else now
    goal = level_of_firing(m, index, origin, level, rate, exponential(luck))
    return max(now, _reaching(m, index, origin, goal))


@kernel
def _through_seasons(m: Any, index: int, luck: Any, origin: float, rate: float, level: float, lapses: bool) -> float:
    """By turns, try the present season exactly, and leap ahead by thinning against the calendar's peak."""
    calendar, time, exact = m.calendars[m.rules[index].calendar], m.s[0].now, True
    while calendar.peak > 0 and time < math.inf and not (level == math.inf and lapses):
        factor, end = _piece(m, calendar, time)
        speed = factor if exact or level == math.inf else calendar.peak
        goal = level_of_firing(m, index, origin, level, rate * speed, exponential(luck)) if speed > 0 else math.inf
        due = math.inf if speed == 0 else time if level == math.inf else max(time, _reaching(m, index, origin, goal))
        if exact or level == math.inf:
            if due < end or (due == end < math.inf and _piece(m, calendar, end)[0] > 0):
                return due
            time, level = end, _level(m, index, origin, end, False) if end < math.inf else level
        elif due == math.inf or uniform(luck) * calendar.peak < _piece(m, calendar, due)[0]:
            return due
        else:
            time, level = due, goal
        exact = not exact
    return math.inf
