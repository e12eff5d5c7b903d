"""When a clock with terms is next due. Its calendar and its seasons are sampled by thinning.

A time is proposed under a bound on `calendar * seasons`, and is a firing with the chance `calendar * seasons / bound`.
The bound is their peak. But where that is loose, a close bound serves for a window: the rest of the calendar's season,
or as long as smooth seasons cannot rise far.

`cumulative` is always the integral of h alone, up to some age.
"""

import math

from workbench.expressions.instants import TOGETHER
from workbench.simulation.engine.compiling import kernel
from workbench.simulation.engine.kernels.calendars import factor_and_end, has_ended
from workbench.simulation.engine.kernels.hazards import (
    ANY_ORIGIN,
    abrupt_cumulative_at,
    age_at,
    cumulative_at,
    cumulative_at_firing,
    last_age,
    rounding_of_age,
)
from workbench.simulation.engine.kernels.programs import snapped
from workbench.simulation.engine.kernels.randomness import exponential, uniform
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import Actor, Ageing
from workbench.simulation.engine.terms.ages import age_by, go_on_at
from workbench.simulation.engine.terms.paces import has_speed_seasons, time_of_gain
from workbench.simulation.engine.terms.seasons import LOOSE_BOUND, highest_in_window, log_season
from workbench.simulation.engine.terms.values import terms_of

WINDOWS_AT_ONCE = 32  # then the main loop has a turn, and with it `until` and Ctrl-C


@kernel
def next_due_with_terms(
    machine: Machine, rule_index: int, ageing: Ageing, holder: Actor, factor: float, is_new: bool, lapses: bool
) -> float:
    """As `tokens.drawing.next_due` does for a rule with none."""
    status = machine.status[0]
    rule = machine.rules[rule_index]
    terms = terms_of(machine, rule_index)
    status.drew_provisional = False
    if factor == 0 or ageing.never_fires or ageing.awaits_origin or (ageing.speed == 0 and not rule.is_abrupt):
        return math.inf
    if rule.never_in_season:
        return 2 * status.until + 1  # any time after the run has ended

    # A seasonal speed is costly to follow, and past the next threshold that may be in vain.
    horizon = math.inf
    if has_speed_seasons(terms):
        go_on_at(machine, terms, ageing, ageing.speed, ageing.date)
        horizon = min(status.now + terms.reach, status.next_threshold)

    time = status.now
    cumulative = cumulative_by(machine, rule_index, ageing, time, is_new, status.before_firings)
    for _ in range(WINDOWS_AT_ONCE):
        if cumulative == math.inf and lapses:
            return math.inf
        time, fires = _through_one_window(machine, rule_index, ageing, holder, factor, time, cumulative, horizon)
        if fires or time == math.inf:
            return time

        cumulative = cumulative_by(machine, rule_index, ageing, time, is_new=False, before_firings=True)
        has_stopped = ageing.speed == 0 or has_ended(machine, terms.pace, time / TOGETHER)
        if has_ended(machine, rule.calendar, time) or (has_stopped and cumulative < math.inf):
            return math.inf
        if time == horizon:
            break

    status.drew_provisional = True
    return time


@kernel
def _through_one_window(
    machine: Machine,
    rule_index: int,
    ageing: Ageing,
    holder: Actor,
    factor: float,
    time: float,
    cumulative: float,
    end: float,
) -> tuple[float, bool]:
    """Thin under the peak, and then through one window. Returns the time reached, and whether the clock fires then."""
    rule = machine.rules[rule_index]
    terms = terms_of(machine, rule_index)
    hazard = machine.hazards[ageing.hazard]
    calendar_peak = 1.0 if rule.calendar == NONE else machine.calendars[rule.calendar].peak
    peak = terms.peak * calendar_peak

    bound = peak
    while bound > 0:
        machine.status[0].work += 1
        before = time
        if cumulative < math.inf:  # otherwise it is overdue
            unit = exponential(holder)
            cumulative = cumulative_at_firing(machine, rule_index, hazard, ANY_ORIGIN, cumulative, factor * bound, unit)
            age = min(age_at(machine, hazard, cumulative), last_age(hazard.end, ageing.time_as_age))
            if age == math.inf and bound == peak:  # its hazard has run out
                return math.inf, False
            time = max(time, _time_of_age(machine, rule_index, ageing, age, end))
        if time * TOGETHER >= end:
            break

        of_calendar, season_end = 1.0, math.inf
        if rule.calendar != NONE:
            of_calendar, season_end = factor_and_end(machine, machine.calendars[rule.calendar], time * TOGETHER)
        season = of_calendar * math.exp(log_season(machine, terms.seasons, ageing.date, time))
        if uniform(holder) * bound < season:
            return time, True

        # A window does not pay where it is shorter than the leaps under the peak, unless the calendar is to blame.
        pays = time - before < terms.window or of_calendar * LOOSE_BOUND < calendar_peak
        if pays and season * LOOSE_BOUND < bound:
            bound = of_calendar * highest_in_window(machine, terms.seasons, ageing.date, time)
            end = min(end, season_end, time + terms.window if of_calendar > 0 else math.inf)
    return end, False


@kernel
def cumulative_by(
    machine: Machine, rule_index: int, ageing: Ageing, time: float, is_new: bool, before_firings: bool
) -> float:
    """Just after `time`. But before the first firing of an instant, a fixed time that it has aged into lies ahead."""
    rule = machine.rules[rule_index]
    terms = terms_of(machine, rule_index)
    hazard = machine.hazards[ageing.hazard]
    age = age_by(machine, terms, ageing, time)
    if not rule.is_abrupt:
        return cumulative_at(machine, hazard, age)

    was_running = ageing.speed > 0 if time > ageing.since * TOGETHER else ageing.was_running
    aged_into_instant = (
        before_firings
        and rule.has_fixed_time
        and was_running
        and (terms.pace == NONE or factor_and_end(machine, machine.calendars[terms.pace], time / TOGETHER)[0] > 0)
    )
    return abrupt_cumulative_at(machine, hazard, age, ageing.time_as_age, is_new, aged_into_instant)


@kernel
def _time_of_age(machine: Machine, rule_index: int, ageing: Ageing, age: float, limit: float) -> float:
    """A time after `limit` may be given as infinite."""
    rule = machine.rules[rule_index]
    to_go = max(age - ageing.age, 0.0)
    if rule.is_abrupt and to_go <= rounding_of_age(ageing.age, ageing.time_as_age):  # even a stopped clock is there
        return ageing.since
    time = time_of_gain(machine, terms_of(machine, rule_index), ageing.date, ageing.since, to_go / ageing.speed, limit)
    return snapped(time) if rule.has_fixed_time else time
