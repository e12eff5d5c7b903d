"""When a clock is next due, given its hazard, its pace and its calendar.

    age(t)    = paced(t) - origin,  where paced(t) is the integral of the pace, or else t itself
    hazard(t) = factor * calendar(t) * pace(t) * h(age(t))

`cumulative` is always the integral of h alone, up to some age.
"""

import math

from workbench.expressions.instants import TOGETHER
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.kernels.calendars import factor_and_end, integral_to, time_of_integral
from workbench.simulation.engine.kernels.hazards import (
    abrupt_cumulative_at,
    age_at,
    cumulative_at,
    cumulative_at_firing,
    last_age,
)
from workbench.simulation.engine.kernels.programs import snapped
from workbench.simulation.engine.kernels.randomness import exponential, uniform
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import RuleRecord
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import Actor

SEASONS_AT_ONCE = 16  # then the main loop has a turn, and with it `until` and Ctrl-C


@kernel
def next_due(
    machine: Machine, rule_index: int, holder: Actor, origin: float, factor: float, is_new: bool, lapses: bool
) -> float:
    """Given no firing so far. A clock past the end of its hazard is overdue, unless it `lapses`.

    It also sets `status.drew_provisional`, for the caller to keep with the time.
    """
    status = machine.status[0]
    status.drew_provisional = False
    if factor == 0:
        return math.inf

    cumulative = _cumulative_by(machine, rule_index, origin, status.now, is_new, status.before_firings)
    if machine.rules[rule_index].calendar != NONE:
        return _due_through_seasons(machine, rule_index, holder, origin, factor, cumulative, lapses)
    if cumulative == math.inf:
        return math.inf if lapses else status.now
    at_firing = _draw_cumulative(machine, rule_index, holder, origin, cumulative, factor)
    return max(status.now, _time_of_cumulative(machine, rule_index, origin, at_firing))


@kernel
def _due_through_seasons(
    machine: Machine, rule_index: int, holder: Actor, origin: float, factor: float, cumulative: float, lapses: bool
) -> float:
    """By turns, leap ahead by thinning against the calendar's peak, and try the rest of that season exactly."""
    status = machine.status[0]
    rule = machine.rules[rule_index]
    if rule.never_in_season:
        return 2 * status.until + 1  # any time after the run has ended

    calendar = machine.calendars[rule.calendar]
    time = status.now
    for turn in range(SEASONS_AT_ONCE):
        status.work += 1
        if calendar.peak == 0 or (cumulative == math.inf and lapses):
            return math.inf

        # A time drawn under the peak is a firing with the chance calendar(time) / peak.
        if turn > 0 and cumulative < math.inf:
            peak_factor = factor * calendar.peak
            cumulative = _draw_cumulative(machine, rule_index, holder, origin, cumulative, peak_factor)
            time = max(time, _time_of_cumulative(machine, rule_index, origin, cumulative))
            if time == math.inf:
                return math.inf
            if uniform(holder) * calendar.peak < factor_and_end(machine, calendar, time * TOGETHER)[0]:
                return time

        # A time drawn under the season's own factor is a firing if it falls within the season.
        season_factor, season_end = factor_and_end(machine, calendar, time * TOGETHER)
        if season_factor > 0:
            if cumulative == math.inf:
                return time
            full_factor = factor * season_factor
            at_firing = _draw_cumulative(machine, rule_index, holder, origin, cumulative, full_factor)
            due = max(time, _time_of_cumulative(machine, rule_index, origin, at_firing))
            if due * TOGETHER < season_end:
                return due

        if season_end == math.inf:
            return math.inf
        time = season_end
        cumulative = _cumulative_by(machine, rule_index, origin, time, is_new=False, before_firings=True)

    status.drew_provisional = True
    return time


@small_kernel
def _draw_cumulative(
    machine: Machine, rule_index: int, holder: Actor, origin: float, cumulative: float, factor: float
) -> float:
    hazard = machine.hazards[rule_index]
    return cumulative_at_firing(machine, rule_index, hazard, origin, cumulative, factor, exponential(holder))


@small_kernel
def paced(machine: Machine, rule: RuleRecord, time: float) -> float:
    """A time on the scale by which the rule's clocks age."""
    if rule.pace == NONE:
        return time
    return integral_to(machine, machine.calendars[rule.pace], time)


@small_kernel
def is_at_its_end(machine: Machine, rule_index: int, origin: float) -> bool:
    """Of a clock with a bounded time. It then fires under any factor but 0."""
    if not machine.rules[rule_index].is_abrupt:
        return False
    now = machine.status[0].now
    return _abrupt_cumulative_by(machine, rule_index, origin, now, is_new=False, before_firings=False) == math.inf


@small_kernel
def _cumulative_by(
    machine: Machine, rule_index: int, origin: float, time: float, is_new: bool, before_firings: bool
) -> float:
    rule = machine.rules[rule_index]
    if rule.is_abrupt:
        return _abrupt_cumulative_by(machine, rule_index, origin, time, is_new, before_firings)
    return cumulative_at(machine, machine.hazards[rule_index], paced(machine, rule, time) - origin)


@kernel
def _abrupt_cumulative_by(
    machine: Machine, rule_index: int, origin: float, time: float, is_new: bool, before_firings: bool
) -> float:
    """Just after `time`, unless a fixed time at that very moment still lies ahead.

    One does before the first firing of an instant, if the clock has aged into it.
    """
    rule = machine.rules[rule_index]
    age = paced(machine, rule, time) - origin
    aged_into_instant = (
        before_firings
        and rule.has_fixed_time
        and (rule.pace == NONE or factor_and_end(machine, machine.calendars[rule.pace], time / TOGETHER)[0] > 0)
    )
    return abrupt_cumulative_at(machine, machine.hazards[rule_index], age, origin, is_new, aged_into_instant)


@small_kernel
def _time_of_cumulative(machine: Machine, rule_index: int, origin: float, cumulative: float) -> float:
    rule = machine.rules[rule_index]
    hazard = machine.hazards[rule_index]
    age = age_at(machine, hazard, cumulative)
    if rule.is_abrupt:
        age = min(age, last_age(hazard.end, origin))

    time = origin + age
    if rule.pace != NONE:
        time = time_of_integral(machine, machine.calendars[rule.pace], time)
    return snapped(time) if rule.has_fixed_time else time
