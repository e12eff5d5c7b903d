"""The loop over stays, for a net with terms that hold throughout a life. A clock's age is then  speed * (t - origin).

Seasons are thinned as in `terms.drawing`. But only the soonest of a race's proposals is ever put to the test, so no
clock is followed past the end of the stay. And one that is likely to fire within a window starts in one.
"""

import math

import numpy as np

from workbench.simulation.engine.compiling import by_reference, entry_point, kernel, small_kernel
from workbench.simulation.engine.kernels.hazards import ANY_ORIGIN, age_at, cumulative_at, cumulative_at_firing
from workbench.simulation.engine.kernels.randomness import exponential, uniform
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import PAUSED, RUNNING, Rival
from workbench.simulation.engine.stays_loop import STAYS_PER_CALL, TOKEN, end_stay, factor_and_origin, stay_is_next
from workbench.simulation.engine.terms.seasons import LOOSE_BOUND, highest_in_window, log_season
from workbench.simulation.engine.terms.values import date_of, draw_most_survived, hazard_index_of, speed_of, terms_of


@entry_point
def advance_races(arrays: Machine) -> None:
    """Go on with the runs until all are done, or `status.phase` asks Python for something."""
    machine = by_reference(arrays)
    status = machine.status[0]
    status.phase = RUNNING
    for _ in range(STAYS_PER_CALL):
        if stay_is_next(machine):
            winner, soonest = _race(machine)
            end_stay(machine, winner, soonest)
        if status.phase != RUNNING:
            return
    status.phase = PAUSED


@small_kernel
def _race(machine: Machine) -> tuple[int, float]:
    """The rule that fires first, and when. It notes the ages that the clocks reach."""
    status = machine.status[0]
    rules = machine.slot_rules[machine.place_of[TOKEN]]
    for rule_index in rules:
        if rule_index != NONE:
            _enter(machine, rule_index)

    while True:
        winner, soonest = NONE, math.inf
        for rule_index in rules:
            if rule_index != NONE and _rival(machine, rule_index).due < soonest:
                winner, soonest = rule_index, _rival(machine, rule_index).due
        if winner == NONE or soonest > status.until or status.phase != RUNNING or _fires_or_moves_on(machine, winner):
            break
        _propose(machine, winner)

    for rule_index in rules:
        if rule_index != NONE:
            rival = _rival(machine, rule_index)
            age = rival.speed * (min(soonest, status.until) - rival.origin)
            if age > machine.oldest_ages[np.uint64(rival.hazard)]:
                machine.oldest_ages[rival.hazard] = age
    return winner, soonest


@small_kernel
def _rival(machine: Machine, rule_index: int) -> Rival:
    return machine.rivals[np.uint64(rule_index)]


@small_kernel
def _enter(machine: Machine, rule_index: int) -> None:
    """Start the rule's clock for this stay, and make its first proposal."""
    status = machine.status[0]
    rule = machine.rules[rule_index]
    rival = _rival(machine, rule_index)
    life = status.run * len(machine.start_ids) + status.life
    if rival.life != life:
        rival.life = life
        _work_out_terms(machine, rule_index)
    if rule.origin == NONE:
        rival.origin = status.stay_began

    hazard = machine.hazards[rival.hazard]
    rival.cumulative = cumulative_at(machine, hazard, rival.speed * (status.now - rival.origin))
    rival.time = rival.due = status.now
    is_overdue = rival.cumulative == math.inf
    never_fires = False
    if rival.may_never_fire:
        survived = math.inf if is_overdue else rival.factor * hazard.factor * rival.cumulative
        never_fires = survived > draw_most_survived(machine, rule_index, status, TOKEN, TOKEN)

    if never_fires or rival.factor == 0 or rival.speed == 0:
        rival.due = math.inf
    elif not is_overdue:
        _set_bound(machine, rule_index, rival.starts_in_a_window)
        _propose(machine, rule_index)


@kernel
def _work_out_terms(machine: Machine, rule_index: int) -> None:
    rival = _rival(machine, rule_index)
    rival.factor, rival.origin = factor_and_origin(machine, rule_index)
    rival.hazard = rule_index
    rival.speed = rival.slowness = rival.peak = 1.0
    if machine.rules[rule_index].terms == NONE:
        return

    terms = terms_of(machine, rule_index)
    rival.hazard = hazard_index_of(machine, rule_index, TOKEN, TOKEN)
    rival.date = date_of(machine, rule_index, TOKEN, TOKEN)
    rival.speed = speed_of(machine, rule_index, TOKEN, TOKEN)
    rival.slowness = 1 / rival.speed
    rival.peak = terms.peak
    rival.has_seasons = terms.seasons.start < terms.seasons.end
    rival.starts_in_a_window = rival.factor * rival.speed * terms.peak * terms.cumulative_in_window > 1
    rival.may_never_fire = terms.never != NONE


@small_kernel
def _set_bound(machine: Machine, rule_index: int, opens_window: bool) -> None:
    """From the rival's `time` on."""
    rival = _rival(machine, rule_index)
    if opens_window:
        terms = terms_of(machine, rule_index)
        rival.bound = highest_in_window(machine, terms.seasons, rival.date, rival.time)
        rival.window_end = rival.time + terms.window
    else:
        rival.bound = rival.peak
        rival.window_end = math.inf


@small_kernel
def _propose(machine: Machine, rule_index: int) -> None:
    """The next time that is drawn under the bound."""
    rival = _rival(machine, rule_index)
    hazard = machine.hazards[np.uint64(rival.hazard)]
    factor = rival.factor * rival.bound
    unit = exponential(machine.status[0])
    rival.at_due = cumulative_at_firing(machine, rule_index, hazard, ANY_ORIGIN, rival.cumulative, factor, unit)
    rival.due = min(rival.origin + age_at(machine, hazard, rival.at_due) * rival.slowness, rival.window_end)


@small_kernel
def _fires_or_moves_on(machine: Machine, rule_index: int) -> bool:
    """A proposal is a firing with the chance  season / bound.  If not, the rival is made ready for its next."""
    rival = _rival(machine, rule_index)
    if not rival.has_seasons or rival.cumulative == math.inf:
        return True
    if rival.due == rival.window_end:
        age = rival.speed * (rival.due - rival.origin)
        rival.cumulative = max(rival.cumulative, cumulative_at(machine, machine.hazards[rival.hazard], age))
        rival.time = rival.due
        _set_bound(machine, rule_index, opens_window=False)
        return False

    terms = terms_of(machine, rule_index)
    season = math.exp(log_season(machine, terms.seasons, rival.date, rival.due))
    if uniform(machine.status[0]) * rival.bound < season:
        return True

    window_pays = rival.due - rival.time < terms.window and season * LOOSE_BOUND < rival.bound
    rival.time, rival.cumulative = rival.due, rival.at_due
    if window_pays:
        _set_bound(machine, rule_index, opens_window=True)
    return False
