"""Starting a clock with terms: the age that it has gathered over its past, and whether it is one that never fires.

The past has properties and counts as they are now, but thresholds and the environment as they were then.
"""

import math

from workbench.simulation import limits
from workbench.simulation.engine.compiling import kernel
from workbench.simulation.engine.kernels.calendars import factor_and_end
from workbench.simulation.engine.kernels.hazards import cumulative_at
from workbench.simulation.engine.kernels.programs import evaluate
from workbench.simulation.engine.kernels.progress import fail, just_after
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import FAULTED, Actor, Ageing
from workbench.simulation.engine.layout.terms import RISE_IN_A_WINDOW
from workbench.simulation.engine.terms.paces import gain_between
from workbench.simulation.engine.terms.seasons import log_season
from workbench.simulation.engine.terms.values import date_of, draw_most_survived, hazard_index_of, speed_of, terms_of

REFINEMENT = 4  # each time that the sum over the seasons is too rough to tell, its steps are so many times shorter
MOST_REFINEMENTS = 7  # after these, under one draw in 1e9 is told wrongly


@kernel
def start_ageing(
    machine: Machine,
    rule_index: int,
    ageing: Ageing,
    holder: Actor,
    me: int,
    other: int,
    past: tuple[float, float],
    weight: float,
) -> None:
    """The clock has the age gathered over the times `past`, and stands still until its terms are followed.

    `weight` is that of a contact's edge.
    """
    ageing.hazard = hazard_index_of(machine, rule_index, me, other)
    ageing.date = date_of(machine, rule_index, me, other)
    ageing.since = machine.status[0].now
    ageing.speed = ageing.time_as_age = 0.0
    ageing.was_running = ageing.awaits_origin = False

    # The hazard survived is needed only well enough to tell on which side of the draw it lies.
    most_survived = draw_most_survived(machine, rule_index, holder, me, other)
    terms = terms_of(machine, rule_index)
    step = terms.window
    log_error = RISE_IN_A_WINDOW / 2 if step < math.inf else 0.0  # of a season that is read at a step's middle
    for _ in range(MOST_REFINEMENTS + 1):
        surely_never = most_survived * math.exp(log_error)
        survived = _go_over_past(machine, rule_index, ageing, me, other, past, weight, step, surely_never)
        ageing.never_fires = survived > most_survived
        if survived > surely_never or survived <= most_survived * math.exp(-log_error):
            return
        step /= REFINEMENT
        log_error /= REFINEMENT


@kernel
def _go_over_past(
    machine: Machine,
    rule_index: int,
    ageing: Ageing,
    me: int,
    other: int,
    past: tuple[float, float],
    weight: float,
    step: float,
    enough: float,
) -> float:
    """Set the age, and return the hazard survived. Both are sums over stretches in which only the seasons change:

        age      = the sum of  speed * gain(the stretch)
        survived = the sum of  factor * calendar * seasons(its middle) * (the rise of H(age))

    It stops once `survived` is above `enough`. If nothing is enough, only the age is summed.
    """
    status = machine.status[0]
    rule = machine.rules[rule_index]
    terms = terms_of(machine, rule_index)
    hazard = machine.hazards[ageing.hazard]
    now, own_threshold = status.now, status.next_threshold

    time, end = past
    ageing.age = cumulative = survived = 0.0
    while time < end and survived <= enough and status.phase != FAULTED:
        status.work += 1
        status.now = time
        status.next_threshold = min(end, 0.0) if time < 0 else end
        speed = speed_of(machine, rule_index, me, other)
        factor = 0.0 if enough == math.inf else _factor_then(machine, rule_index, me, other)
        stop = status.next_threshold
        if factor > 0:
            stop = min(stop, max(time + step, just_after(time)))
            factor *= math.exp(log_season(machine, terms.seasons, ageing.date, (time + stop) / 2))

        # Time lived before the run counts at a pace of 1. A stated origin counts on the pace's own scale.
        pace = NONE if time < 0 and rule.origin == NONE else terms.pace
        ageing.age += speed * gain_between(machine, terms, pace, ageing.date, time, stop)
        time = stop

        if enough < math.inf:
            before = cumulative
            cumulative = cumulative_at(machine, hazard, ageing.age)
            survived += math.inf if cumulative == math.inf else weight * hazard.factor * factor * (cumulative - before)

    status.now, status.next_threshold = now, own_threshold
    return survived


@kernel
def _factor_then(machine: Machine, rule_index: int, me: int, other: int) -> float:
    """At the time that `status.now` has been set back to, with the calendar's. Its next change is a threshold."""
    status = machine.status[0]
    rule = machine.rules[rule_index]
    factor = evaluate(machine, rule.shared_factor, me, other) * evaluate(machine, rule.own_factor, me, other)
    if not 0 <= factor < math.inf:
        fail(machine, limits.BAD_FACTOR, rule_index, factor)
        return 0.0
    if rule.calendar == NONE or status.now < 0:
        return factor
    season_factor, season_end = factor_and_end(machine, machine.calendars[rule.calendar], just_after(status.now))
    status.next_threshold = min(status.next_threshold, season_end)
    return factor * season_factor
