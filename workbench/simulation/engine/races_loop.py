"""The loop over stays, for a net whose terms hold throughout a life. A clock's age is then  speed * (t - origin).

Seasons are thinned as in `terms.drawing`. But only the soonest of a race's proposals is ever put to the test, so no
clock is followed past the end of the stay. And one that is likely to fire within a window starts in one.

Each step of a life waits on the step before. So a batch of lives takes each step together, and the processor works on
several at once. Every life has its own random numbers, so the batches change no result.
"""

import math

import numpy as np

from workbench.simulation.engine.compiling import by_reference, entry_point, kernel, small_kernel
from workbench.simulation.engine.kernels.hazards import ANY_ORIGIN, age_at, cumulative_at, cumulative_at_firing
from workbench.simulation.engine.kernels.randomness import exponential, substream, uniform
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.races import Life, Rival
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import DONE, NEEDS_ROOM, PAUSED, RUNNING, TIME
from workbench.simulation.engine.stays_loop import (
    STAYS_PER_CALL,
    TOKEN,
    factor_and_origin,
    has_another_life,
    record_move,
    take_properties,
)
from workbench.simulation.engine.terms.seasons import LOOSE_BOUND, highest_in_window, log_season
from workbench.simulation.engine.terms.values import date_of, draw_most_survived, hazard_index_of, speed_of, terms_of


@entry_point
def advance_races(arrays: Machine) -> None:
    """Go on with the runs until all are done, or `status.phase` asks Python for something."""
    machine = by_reference(arrays)
    status = machine.status[0]
    status.phase = RUNNING
    for _ in range(STAYS_PER_CALL // len(machine.lives)):
        if status.run == len(machine.keys):
            status.phase = DONE
        elif status.keeps_log and status.firing_count + len(machine.lives) > len(machine.firings):
            status.phase = NEEDS_ROOM
        elif status.living_count:
            _make_proposals(machine)
            _test_the_soonest(machine)
            _act_on_the_tests(machine)
        elif has_another_life(machine):
            _start_batch(machine)
        if status.phase != RUNNING:
            return
    status.phase = PAUSED


@kernel
def _start_batch(machine: Machine) -> None:
    status = machine.status[0]
    status.now = 0.0
    for index in range(min(len(machine.lives), len(machine.start_ids) - status.life)):
        life = machine.lives[index]
        life.row = status.life
        life.number = 1 + status.run * len(machine.start_ids) + life.row
        life.first_rival = index * len(machine.rules)
        life.stream = substream(machine.keys[status.run], machine.start_ids[life.row])
        life.place = machine.start_places[life.row]
        status.life += 1
        if _start_stay(machine, life, -machine.start_elapsed[life.row]):
            _keep_living(machine, index)


# The three steps of a round
# --------------------------


@kernel
def _make_proposals(machine: Machine) -> None:
    """For each rival that waits for one: the next time that is drawn under its bound."""
    status = machine.status[0]
    for position in range(status.waiting_count):
        rival = machine.rivals[np.uint64(machine.waiting[np.uint64(position)])]
        hazard = machine.hazards[np.uint64(rival.hazard)]
        factor = rival.factor * rival.bound
        at_due = cumulative_at_firing(machine, rival.rule, hazard, ANY_ORIGIN, rival.cumulative, factor, rival.unit)
        rival.at_due = at_due
        rival.due = min(rival.origin + age_at(machine, hazard, at_due) * rival.slowness, rival.window_end)
    status.waiting_count = 0


@kernel
def _test_the_soonest(machine: Machine) -> None:
    """In each life. A proposal is a firing with the chance  season / bound."""
    for position in range(machine.status[0].living_count):
        life = _living(machine, position)
        life.winner = _soonest_rule(machine, life)
        rival = _rival(machine, life, life.winner)
        life.fires = True
        if rival.seasons.start < rival.seasons.end and rival.cumulative < math.inf:
            life.season = math.exp(log_season(machine, rival.seasons, rival.date, rival.due))
            life.fires = (uniform(life) * rival.bound < life.season) & (rival.due < rival.window_end)


@kernel
def _act_on_the_tests(machine: Machine) -> None:
    status = machine.status[0]
    tested = status.living_count
    status.living_count = 0
    for position in range(tested):
        if status.phase == RUNNING and _goes_on(machine, _living(machine, position)):
            _keep_living(machine, machine.living[np.uint64(position)])


@small_kernel
def _goes_on(machine: Machine, life: Life) -> bool:
    """It moves, or its winner is made ready for another proposal. Or else it is over."""
    status = machine.status[0]
    rival = _rival(machine, life, life.winner)
    if rival.due == math.inf or rival.due > status.until:
        if rival.due < math.inf:
            status.stop_reason = TIME
        _note_ages(machine, life, status.until)
        return False
    if not life.fires:
        _move_on(machine, life, rival)
        return True

    status.now = max(life.now, rival.due)
    _note_ages(machine, life, status.now)
    life.place = record_move(machine, life.winner, machine.start_ids[np.uint64(life.row)], life.place)
    return _start_stay(machine, life, status.now)


@small_kernel
def _move_on(machine: Machine, life: Life, rival: Rival) -> None:
    """From the end of a window, or from a proposal that was no firing."""
    if rival.due == rival.window_end:
        age = rival.speed * (rival.due - rival.origin)
        rival.cumulative = max(rival.cumulative, cumulative_at(machine, machine.hazards[rival.hazard], age))
        rival.time = rival.due
        _set_bound(machine, rival, opens_window=False)
    else:
        window_pays = (life.season * LOOSE_BOUND < rival.bound) & (rival.due - rival.time < rival.window)
        rival.time = rival.due
        rival.cumulative = rival.at_due
        if window_pays:
            _set_bound(machine, rival, opens_window=True)
    _wait_for_a_proposal(machine, life, rival)


# The start of a stay
# -------------------


@small_kernel
def _start_stay(machine: Machine, life: Life, began: float) -> bool:
    """At `status.now`. It is False if the life has no clock there."""
    life.now = machine.status[0].now
    has_a_clock = False
    for slot in range(machine.status[0].clocks_per_actor):
        rule_index = machine.slot_rules[life.place, np.uint64(slot)]
        if rule_index != NONE:
            _start_clock(machine, life, rule_index, began)
            has_a_clock = True
    return has_a_clock


@small_kernel
def _start_clock(machine: Machine, life: Life, rule_index: int, began: float) -> None:
    rival = _rival(machine, life, rule_index)
    if rival.life != life.number:
        _work_out_terms(machine, life, rival, rule_index)
    if rival.starts_with_the_stay:
        rival.origin = began

    hazard = machine.hazards[np.uint64(rival.hazard)]
    age = rival.speed * (life.now - rival.origin)
    rival.cumulative = cumulative_at(machine, hazard, age)
    rival.time = rival.due = life.now
    is_overdue = rival.cumulative == math.inf
    never_fires = False
    if rival.may_never_fire:
        take_properties(machine, life.row, life.place)
        survived = math.inf if is_overdue else rival.factor * hazard.factor * rival.cumulative
        never_fires = survived > draw_most_survived(machine, rule_index, life, TOKEN, TOKEN)

    if never_fires or rival.factor == 0 or rival.speed == 0:
        rival.due = math.inf
    elif not is_overdue:
        _set_bound(machine, rival, rival.starts_in_a_window)
        _wait_for_a_proposal(machine, life, rival)


@kernel
def _work_out_terms(machine: Machine, life: Life, rival: Rival, rule_index: int) -> None:
    rule = machine.rules[np.uint64(rule_index)]
    take_properties(machine, life.row, life.place)
    rival.life = life.number
    rival.rule = rival.hazard = rule_index
    rival.starts_with_the_stay = rule.origin == NONE
    rival.factor, rival.origin = factor_and_origin(machine, rule_index)
    rival.speed = rival.slowness = rival.peak = 1.0
    if rule.terms == NONE:
        return

    terms = terms_of(machine, rule_index)
    rival.hazard = hazard_index_of(machine, rule_index, TOKEN, TOKEN)
    rival.date = date_of(machine, rule_index, TOKEN, TOKEN)
    rival.speed = speed_of(machine, rule_index, TOKEN, TOKEN)
    rival.slowness = 1 / rival.speed
    rival.may_never_fire = terms.never != NONE

    rival.seasons = terms.seasons
    rival.peak = terms.peak
    rival.window = terms.window
    rival.starts_in_a_window = rival.factor * rival.speed * terms.peak * terms.cumulative_in_window > 1


@small_kernel
def _set_bound(machine: Machine, rival: Rival, opens_window: bool) -> None:
    """From the rival's `time` on."""
    if opens_window:
        rival.bound = highest_in_window(machine, rival.seasons, rival.date, rival.time)
        rival.window_end = rival.time + rival.window
    else:
        rival.bound = rival.peak
        rival.window_end = math.inf


# Keeping track
# -------------


@small_kernel
def _living(machine: Machine, position: int) -> Life:
    return machine.lives[np.uint64(machine.living[np.uint64(position)])]


@small_kernel
def _rival(machine: Machine, life: Life, rule_index: int) -> Rival:
    return machine.rivals[np.uint64(life.first_rival + rule_index)]


@small_kernel
def _keep_living(machine: Machine, index: int) -> None:
    status = machine.status[0]
    machine.living[np.uint64(status.living_count)] = index
    status.living_count += 1


@small_kernel
def _wait_for_a_proposal(machine: Machine, life: Life, rival: Rival) -> None:
    status = machine.status[0]
    rival.unit = exponential(life)
    machine.waiting[np.uint64(status.waiting_count)] = life.first_rival + rival.rule
    status.waiting_count += 1


@small_kernel
def _soonest_rule(machine: Machine, life: Life) -> int:
    winner = NONE
    soonest = math.inf
    for slot in range(machine.status[0].clocks_per_actor):
        rule_index = machine.slot_rules[np.uint64(life.place), np.uint64(slot)]
        if rule_index != NONE:
            due = _rival(machine, life, rule_index).due
            winner = rule_index if (due < soonest) | (winner == NONE) else winner
            soonest = min(due, soonest)
    return winner


@small_kernel
def _note_ages(machine: Machine, life: Life, time: float) -> None:
    """That the clocks have reached, as a stay ends."""
    for slot in range(machine.status[0].clocks_per_actor):
        rule_index = machine.slot_rules[np.uint64(life.place), np.uint64(slot)]
        if rule_index != NONE:
            rival = _rival(machine, life, rule_index)
            age = rival.speed * (time - rival.origin)
            if age > machine.oldest_ages[np.uint64(rival.hazard)]:
                machine.oldest_ages[rival.hazard] = age
