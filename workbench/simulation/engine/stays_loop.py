"""The main loop for the commonest net: independent lives in which every move ends a stay, and restarts its clocks.

Nothing need be remembered between stays but when the last began, so each is one race. Such a life is a Markov
renewal process. `tokens_loop` gives the same distribution, at about twice the cost.
"""

import math

from workbench.simulation import limits
from workbench.simulation.engine.compiling import by_reference, entry_point, kernel, small_kernel
from workbench.simulation.engine.kernels.hazards import ANY_ORIGIN, age_at, cumulative_at, cumulative_at_firing
from workbench.simulation.engine.kernels.programs import evaluate
from workbench.simulation.engine.kernels.progress import fail, find_next_sample, log_firing
from workbench.simulation.engine.kernels.randomness import exponential, substream
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import ABSORBED, DONE, NEEDS_ROOM, PAUSED, RUNNING, TIME
from workbench.simulation.engine.layout.terms import RISE_IN_A_WINDOW
from workbench.simulation.engine.terms.seasons import LOOSE_BOUND, log_season
from workbench.simulation.engine.terms.values import date_of, draw_most_survived, hazard_index_of, speed_of, terms_of

STAYS_PER_CALL = 1_000_000  # then Python gets a turn, and with it Ctrl-C
TOKEN = 0  # the one actor, which is each token in turn


@entry_point
def advance_stays(arrays: Machine) -> None:
    """Go on with the runs until all are done, or `status.phase` asks Python for something."""
    machine = by_reference(arrays)
    status = machine.status[0]
    status.phase = RUNNING
    for _ in range(STAYS_PER_CALL):
        if status.run == len(machine.keys):
            status.phase = DONE
        elif status.keeps_log and status.firing_count == len(machine.firings):
            status.phase = NEEDS_ROOM
        elif status.started:
            _make_stay(machine)
        else:
            _start_life(machine)
        if status.phase != RUNNING:
            return
    status.phase = PAUSED


@kernel
def _start_life(machine: Machine) -> None:
    """Or move on to the next run, if this one has no token left."""
    status = machine.status[0]
    row = status.life
    if row == 0:
        status.events = 0
        status.stop_reason = ABSORBED  # unless some life is cut short by `until`
    if row == len(machine.start_ids):
        status.run += 1
        status.life = 0
        return

    status.life += 1
    status.started = True
    status.stream = substream(machine.keys[status.run], machine.start_ids[row])
    status.now = 0.0
    status.stay_began = -machine.start_elapsed[row]
    machine.actors[TOKEN].id = machine.start_ids[row]
    machine.place_of[TOKEN] = machine.start_places[row]
    for column in range(len(machine.default_properties)):
        machine.properties[TOKEN, column] = machine.start_properties[row, column]


@small_kernel
def _make_stay(machine: Machine) -> None:
    """Race the clocks of the token's place. The soonest moves it, or else its life is over."""
    status = machine.status[0]
    source = machine.place_of[TOKEN]
    winner = NONE
    soonest = math.inf
    for slot in range(status.clocks_per_actor):
        rule_index = machine.slot_rules[source, slot]
        if rule_index != NONE:
            due = _draw_due(machine, rule_index, soonest)
            if due < soonest:
                winner, soonest = rule_index, due
    if winner == NONE or soonest > status.until or status.phase != RUNNING:
        status.started = False
        if winner != NONE:
            status.stop_reason = TIME
        return

    target = machine.routes[machine.rules[winner].routes.start].target
    machine.place_of[TOKEN] = target
    status.now = status.stay_began = max(status.now, soonest)

    if status.keeps_log:
        log_firing(machine, winner, machine.actors[TOKEN].id, source, target)
    else:
        find_next_sample(machine)
        if status.next_sample < len(machine.times):
            machine.samples[status.run, status.next_sample, source] -= 1
            if target != NONE:
                machine.samples[status.run, status.next_sample, target] += 1
    status.events += 1
    if status.events > status.most_events:
        fail(machine, limits.MANY_EVENTS, winner, status.most_events)


@small_kernel
def _draw_due(machine: Machine, rule_index: int, soonest: float) -> float:
    """The time `due` that solves  H(due - origin) = H(now - origin) + (a unit exponential) / factor."""
    status = machine.status[0]
    rule = machine.rules[rule_index]
    hazard = machine.hazards[rule_index]
    factor = evaluate(machine, rule.shared_factor, TOKEN, TOKEN) * evaluate(machine, rule.own_factor, TOKEN, TOKEN)
    origin = status.stay_began if rule.origin == NONE else evaluate(machine, rule.origin, TOKEN, TOKEN)
    if not 0 <= factor < math.inf:
        fail(machine, limits.BAD_FACTOR, rule_index, factor)
        return math.inf
    if not math.isfinite(origin):
        fail(machine, limits.BAD_CLOCK, rule_index, origin)
        return math.inf
    if rule.terms != NONE:
        return _draw_due_with_terms(machine, rule_index, origin, factor, min(soonest, status.until))
    if factor == 0:
        return math.inf

    cumulative = cumulative_at(machine, hazard, status.now - origin)
    if cumulative == math.inf:  # it is overdue
        return status.now
    at_firing = cumulative_at_firing(machine, rule_index, hazard, origin, cumulative, factor, exponential(status))
    return origin + age_at(machine, hazard, at_firing)


@kernel
def _draw_due_with_terms(machine: Machine, rule_index: int, origin: float, factor: float, horizon: float) -> float:
    """The speed holds throughout the stay, so  age(t) = speed * (t - origin).  Any time after `horizon` is as good.

    Seasons are thinned as in `terms.drawing`: under their peak, or where they are far below it, through a window.
    """
    status = machine.status[0]
    terms = terms_of(machine, rule_index)
    hazard = machine.hazards[hazard_index_of(machine, rule_index, TOKEN, TOKEN)]
    date = date_of(machine, rule_index, TOKEN, TOKEN)
    speed = speed_of(machine, rule_index, TOKEN, TOKEN)

    cumulative = cumulative_at(machine, hazard, speed * (status.now - origin))
    survived = math.inf if cumulative == math.inf else factor * hazard.factor * cumulative
    never_fires = survived > draw_most_survived(machine, rule_index, status, TOKEN, TOKEN)
    if never_fires or factor == 0 or speed == 0:
        return math.inf
    if cumulative == math.inf:  # it is overdue
        return status.now

    log_bound, window_end = terms.log_peak, math.inf
    while True:
        most = factor * math.exp(log_bound)
        at_due = cumulative_at_firing(machine, rule_index, hazard, ANY_ORIGIN, cumulative, most, exponential(status))
        due = origin + age_at(machine, hazard, at_due) / speed
        if due > window_end:
            cumulative = max(cumulative, cumulative_at(machine, hazard, speed * (window_end - origin)))
            log_bound, window_end = terms.log_peak, math.inf
            continue
        if due > horizon or due == math.inf:
            return due

        # It is a firing with the chance  season / bound = P(a unit exponential > log bound - log season).
        log_now = log_season(machine, terms.seasons, date, due)
        if exponential(status) > log_bound - log_now:
            return due
        cumulative = at_due
        if log_bound - log_now > math.log(LOOSE_BOUND):
            log_bound, window_end = log_now + RISE_IN_A_WINDOW, due + terms.window
