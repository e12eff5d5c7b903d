"""When a clock is next due, given its hazard, its pace and its calendar."""

import math
from typing import Any

import numpy as np

from workbench.expressions.instants import NUDGE, TOGETHER
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.hazards import age_at, level_at, level_of_firing
from workbench.simulation.engine.machine import NONE
from workbench.simulation.engine.programs import snap
from workbench.simulation.engine.randomness import exponential, uniform
from workbench.simulation.reference.clocks import last_age

SEASONS_AT_ONCE = 16  # then the main loop has a turn, and with it `until` and Ctrl-C

_last_age = small_kernel(last_age)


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
def _level(m: Any, index: int, origin: float, time: float, fresh: bool, early: bool) -> float:
    if m.rules[index].abrupt:
        return _abrupt_level(m, index, origin, time, fresh, early)
    return level_at(m, m.hazards[index], paced(m, m.rules[index], time) - origin)


@kernel
def _abrupt_level(m: Any, index: int, origin: float, time: float, fresh: bool, early: bool) -> float:
    """Just after `time`, unless a fixed time at that moment still lies ahead.

    It does `early` in an instant, before the first firing; and a fixed time of 0 does for a clock that starts then.
    """
    rule, hazard = m.rules[index], m.hazards[index]
    age = paced(m, rule, time) - origin
    slack = NUDGE * (abs(age) + abs(origin)) + 1e-300
    if age + slack >= _last_age(hazard.end, origin):
        return math.inf
    if early and rule.fixed and (rule.pace == NONE or _piece(m, m.calendars[rule.pace], time / TOGETHER)[0] > 0):
        return level_at(m, hazard, age - slack)
    return level_at(m, hazard, age if fresh and age <= 0 else age + slack)


@small_kernel
def is_at_its_end(m: Any, index: int, origin: float) -> bool:
    """Of a bounded hazard. It then fires under any factor but 0."""
    return m.rules[index].abrupt and _abrupt_level(m, index, origin, m.s[0].now, False, False) == math.inf


@small_kernel
def _reaching(m: Any, index: int, origin: float, level: float) -> float:
    rule, age = m.rules[index], age_at(m, m.hazards[index], level)
    reading = origin + (min(age, _last_age(m.hazards[index].end, origin)) if rule.abrupt else age)
    time = reading if rule.pace == NONE else _time_of(m, m.calendars[rule.pace], reading)
    return snap(time) if rule.fixed else time


@kernel
def next_due(m: Any, index: int, luck: Any, origin: float, rate: float, fresh: bool, lapses: bool) -> float:
    """Given no firing so far. A clock past the end of its hazard is overdue, unless it `lapses`.

    It also sets `s.provisional`, for the caller to keep with the time.
    """
    s = m.s[0]
    s.provisional = False
    if rate == 0:
        return math.inf
    level = _level(m, index, origin, s.now, fresh, s.early)
    if m.rules[index].calendar != NONE:
        return _through_seasons(m, index, luck, origin, rate, level, lapses)
    if level == math.inf:
        return level if lapses else s.now
    goal = level_of_firing(m, index, origin, level, rate, exponential(luck))
    return max(s.now, _reaching(m, index, origin, goal))


@kernel
def _through_seasons(m: Any, index: int, luck: Any, origin: float, rate: float, level: float, lapses: bool) -> float:
    """By turns, leap ahead by thinning against the calendar's peak, and try the rest of that season exactly."""
    s, calendar, time = m.s[0], m.calendars[m.rules[index].calendar], m.s[0].now
    if m.rules[index].never_in_season:
        return 2 * s.until + 1
    for turn in range(SEASONS_AT_ONCE):
        s.work += 1
        if calendar.peak == 0 or (level == math.inf and lapses):
            return math.inf
        if turn > 0 and level < math.inf:
            level = level_of_firing(m, index, origin, level, rate * calendar.peak, exponential(luck))
            time = max(time, _reaching(m, index, origin, level))
            if time == math.inf or uniform(luck) * calendar.peak < _piece(m, calendar, time * TOGETHER)[0]:
                return time
        factor, end = _piece(m, calendar, time * TOGETHER)
        if factor > 0:
            if level == math.inf:
                return time
            goal = level_of_firing(m, index, origin, level, rate * factor, exponential(luck))
            due = max(time, _reaching(m, index, origin, goal))
            if due * TOGETHER < end:
                return due
        if end == math.inf:
            return end
        time, level = end, _level(m, index, origin, end, False, True)
    s.provisional = True
    return time
