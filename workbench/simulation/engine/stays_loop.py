"""The main loop for the commonest net: independent lives in which every move ends a stay, and restarts its clocks.

Nothing need be remembered between stays but when the last began, so each is one race. Such a life is a Markov
renewal process. `tokens_loop` gives the same distribution, at about twice the cost.
"""

import math

import numpy as np

from workbench.simulation import limits
from workbench.simulation.engine.compiling import by_reference, entry_point, kernel, small_kernel
from workbench.simulation.engine.kernels.hazards import age_at, cumulative_at, cumulative_at_firing
from workbench.simulation.engine.kernels.programs import evaluate
from workbench.simulation.engine.kernels.progress import fail, find_next_sample, log_firing
from workbench.simulation.engine.kernels.randomness import exponential, substream
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import ABSORBED, DONE, NEEDS_ROOM, PAUSED, RUNNING, TIME

STAYS_PER_CALL = 1_000_000  # then Python gets a turn, and with it Ctrl-C
TOKEN = 0  # the one actor, which is each token in turn


@entry_point
def advance_stays(arrays: Machine) -> None:
    """Go on with the runs until all are done, or `status.phase` asks Python for something."""
    machine = by_reference(arrays)
    status = machine.status[0]
    status.phase = RUNNING
    for _ in range(STAYS_PER_CALL):
        if _stay_is_next(machine):
            winner, soonest = _race(machine)
            _end_stay(machine, winner, soonest)
        if status.phase != RUNNING:
            return
    status.phase = PAUSED


@small_kernel
def _stay_is_next(machine: Machine) -> bool:
    """If not, it does what is next instead."""
    status = machine.status[0]
    if status.run == len(machine.keys):
        status.phase = DONE
    elif status.keeps_log and status.firing_count == len(machine.firings):
        status.phase = NEEDS_ROOM
    elif status.started:
        return True
    elif has_another_life(machine):
        _start_life(machine)
    return False


@small_kernel
def has_another_life(machine: Machine) -> bool:
    """In this run. If not, it moves on to the next."""
    status = machine.status[0]
    if status.life == 0:
        status.events = 0
        status.stop_reason = ABSORBED  # unless some life is cut short by `until`
    if status.life < len(machine.start_ids):
        return True
    status.run += 1
    status.life = 0
    return False


@kernel
def _start_life(machine: Machine) -> None:
    status = machine.status[0]
    row = status.life
    status.life += 1
    status.started = True
    status.stream = substream(machine.keys[status.run], machine.start_ids[row])
    status.now = 0.0
    status.stay_began = -machine.start_elapsed[row]
    machine.actors[TOKEN].id = machine.start_ids[row]
    take_properties(machine, row, machine.start_places[row])


@small_kernel
def take_properties(machine: Machine, row: int, place: int) -> None:
    """Expressions of `TOKEN` then read those of this starting token, in that place."""
    machine.place_of[TOKEN] = place
    for column in range(len(machine.default_properties)):
        machine.properties[TOKEN, np.uint64(column)] = machine.start_properties[np.uint64(row), np.uint64(column)]


@small_kernel
def _race(machine: Machine) -> tuple[int, float]:
    """Of the clocks of the token's place: the rule that fires first, and when."""
    status = machine.status[0]
    source = machine.place_of[TOKEN]
    winner = NONE
    soonest = math.inf
    for slot in range(status.clocks_per_actor):
        rule_index = machine.slot_rules[source, slot]
        if rule_index != NONE:
            due = _draw_due(machine, rule_index)
            if due < soonest:
                winner, soonest = rule_index, due
    return winner, soonest


@small_kernel
def _end_stay(machine: Machine, winner: int, soonest: float) -> None:
    """The winner of the race moves the token, or else its life is over."""
    status = machine.status[0]
    if winner == NONE or soonest > status.until or status.phase != RUNNING:
        status.started = False
        if winner != NONE:
            status.stop_reason = TIME
        return

    status.now = status.stay_began = max(status.now, soonest)
    machine.place_of[TOKEN] = record_move(machine, winner, machine.actors[TOKEN].id, machine.place_of[TOKEN])


@small_kernel
def record_move(machine: Machine, winner: int, token_id: int, source: int) -> int:
    """At `status.now`, in the log or in the counts. It gives the place to which the token goes."""
    status = machine.status[0]
    target = machine.routes[np.uint64(machine.rules[np.uint64(winner)].routes.start)].target
    if status.keeps_log:
        log_firing(machine, winner, token_id, source, target)
    else:
        find_next_sample(machine)
        if status.next_sample < len(machine.times):
            machine.samples[status.run, status.next_sample, source] -= 1
            if target != NONE:
                machine.samples[status.run, status.next_sample, target] += 1
    status.events += 1
    if status.events > status.most_events:
        fail(machine, limits.MANY_EVENTS, winner, status.most_events)
    return target


@small_kernel
def factor_and_origin(machine: Machine, rule_index: int) -> tuple[float, float]:
    """Of the rule's clock in this stay. After a fault its factor is 0."""
    status = machine.status[0]
    rule = machine.rules[rule_index]
    factor = evaluate(machine, rule.shared_factor, TOKEN, TOKEN) * evaluate(machine, rule.own_factor, TOKEN, TOKEN)
    origin = status.stay_began if rule.origin == NONE else evaluate(machine, rule.origin, TOKEN, TOKEN)
    if not 0 <= factor < math.inf:
        fail(machine, limits.BAD_FACTOR, rule_index, factor)
        return 0.0, 0.0
    if not math.isfinite(origin):
        fail(machine, limits.BAD_CLOCK, rule_index, origin)
        return 0.0, 0.0
    return factor, origin


@small_kernel
def _draw_due(machine: Machine, rule_index: int) -> float:
    """The time `due` that solves  H(due - origin) = H(now - origin) + (a unit exponential) / factor."""
    status = machine.status[0]
    hazard = machine.hazards[rule_index]
    factor, origin = factor_and_origin(machine, rule_index)
    if factor == 0:
        return math.inf

    cumulative = cumulative_at(machine, hazard, status.now - origin)
    if cumulative == math.inf:  # it is overdue
        return status.now
    at_firing = cumulative_at_firing(machine, rule_index, hazard, origin, cumulative, factor, exponential(status))
    return origin + age_at(machine, hazard, at_firing)
