"""The age of a clock with terms. Its speed holds between one look and the next, so that

age(t) = age + speed * gain(since, t)
"""

import math

from workbench.expressions.instants import TOGETHER
from workbench.simulation.engine.compiling import kernel
from workbench.simulation.engine.kernels.progress import note_threshold
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import Ageing
from workbench.simulation.engine.layout.terms import TermsRecord
from workbench.simulation.engine.terms.paces import gain_between
from workbench.simulation.engine.terms.seasons import log_season
from workbench.simulation.engine.terms.values import date_of, hazard_index_of, speed_of, terms_of


@kernel
def age_by(machine: Machine, terms: TermsRecord, ageing: Ageing, time: float) -> float:
    if ageing.speed == 0 or time == ageing.since:
        return ageing.age
    return ageing.age + ageing.speed * gain_between(machine, terms, terms.pace, ageing.date, ageing.since, time)


@kernel
def go_on_at(machine: Machine, terms: TermsRecord, ageing: Ageing, speed: float, date: float) -> None:
    """From now on the clock has this speed and date. It keeps its age."""
    now = machine.status[0].now
    ageing.age = age_by(machine, terms, ageing, now)
    if now > ageing.since * TOGETHER:
        ageing.was_running = ageing.speed > 0
    ageing.since = now
    ageing.speed = speed
    ageing.date = date

    rate = speed * math.exp(log_season(machine, terms.speed_seasons, date, now))
    if terms.pace != NONE:
        rate *= machine.calendars[terms.pace].peak
    ageing.time_as_age = max(ageing.time_as_age, rate * now)


@kernel
def follow_terms(
    machine: Machine, rule_index: int, ageing: Ageing, me: int, other: int, origin: float, is_new: bool
) -> tuple[bool, bool]:
    """Work an enabled clock's terms out again. Returns whether it is as good as new, and whether its rate has changed.

    It is as good as new when its stratum changes, or its origin comes.
    """
    hazard_index = hazard_index_of(machine, rule_index, me, other)
    date = date_of(machine, rule_index, me, other)
    speed = speed_of(machine, rule_index, me, other)
    if ageing.never_fires:
        return is_new, False

    awaits_origin = origin > machine.status[0].now * TOGETHER
    if awaits_origin:
        note_threshold(machine, origin)
        speed = 0.0
    is_new = is_new or hazard_index != ageing.hazard or awaits_origin != ageing.awaits_origin
    ageing.hazard = hazard_index
    ageing.awaits_origin = awaits_origin

    has_changed = speed != ageing.speed or date != ageing.date
    if has_changed:
        go_on_at(machine, terms_of(machine, rule_index), ageing, speed, date)
    if is_new and speed > 0:
        ageing.was_running = True
    return is_new, has_changed
