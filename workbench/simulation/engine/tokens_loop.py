"""The main loop where tokens are told apart: through one queue, or one life after another where they cannot meet."""

import math

from workbench.expressions.instants import TOGETHER
from workbench.simulation import limits
from workbench.simulation.engine.compiling import by_reference, entry_point, kernel, prefetch, small_kernel
from workbench.simulation.engine.kernels.programs import evaluate
from workbench.simulation.engine.kernels.progress import check_limits, fail, find_next_sample, finish_run
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import CONDITION, DONE, EVENTS, NEEDS_ROOM, PAUSED, RUNNING, TIME
from workbench.simulation.engine.tokens.actors import has_room
from workbench.simulation.engine.tokens.clocks import clock_of, requeue
from workbench.simulation.engine.tokens.firing import try_to_fire
from workbench.simulation.engine.tokens.marking import mark_changed
from workbench.simulation.engine.tokens.queue import schedule
from workbench.simulation.engine.tokens.settling import settle
from workbench.simulation.engine.tokens.starting import start_life, start_run
from workbench.simulation.engine.tokens.tallies import put_in_bucket

WORK_PER_CALL = 500_000  # then Python gets a turn, and with it Ctrl-C
LONG_QUEUE = 2000  # actors, past which their records no longer stay in the processor's cache


@entry_point
def advance_tokens(arrays: Machine) -> None:
    """Go on with the runs until all are done, or `status.phase` asks Python for something."""
    machine = by_reference(arrays)
    status = machine.status[0]
    status.phase = RUNNING
    status.work = 0
    if status.buckets_are_new:
        for group_index in range(len(machine.tallies), status.group_count):
            put_in_bucket(machine, group_index)
        status.buckets_are_new = False

    while status.phase == RUNNING:
        if status.run == len(machine.keys):
            status.phase = DONE
        elif status.work > WORK_PER_CALL:
            status.phase = PAUSED
        elif not status.started:
            start_run(machine)
        elif not has_room(machine, births=0, effects=0):
            status.phase = NEEDS_ROOM
        else:
            _step(machine)


@small_kernel
def _step(machine: Machine) -> None:
    """Deal with the head of the queue, unless the run or the life is over."""
    status = machine.status[0]
    time = machine.queue[0].time
    actor = machine.queue[0].actor
    if status.stop_condition != NONE and evaluate(machine, status.stop_condition, actor, actor) != 0:
        finish_run(machine, CONDITION)
    elif status.stops_at_most_events and status.events == status.most_events:
        finish_run(machine, EVENTS)
    elif time <= status.until and time < math.inf:
        _advance_to(machine, time, actor)
    else:
        if time < math.inf:
            status.stop_reason = TIME
        status.life += 1
        if status.one_life_at_a_time and status.life < len(machine.start_ids):
            start_life(machine)
        else:
            finish_run(machine, status.stop_reason)


@small_kernel
def _advance_to(machine: Machine, time: float, actor: int) -> None:
    """Move on to the time for which the actor is queued. That may be a firing, a threshold, or neither."""
    status = machine.status[0]
    status.now = time
    status.work += 1
    if status.queue_length > LONG_QUEUE:
        _fetch_ahead(machine)
    if len(machine.times) > 0:
        find_next_sample(machine)
    if time != status.instant:
        status.before_firings = time > 0 and (status.before_firings or time > status.instant * TOGETHER)
        status.instant = time
        status.instant_firings = 0
        status.most_instant_firings = limits.AT_ONE_INSTANT + status.instant_firings_per_token * status.population

    population_before = status.population
    fired = NONE
    if _has_to_gather(machine, actor):
        _gather_instant(machine)
    else:
        fired = try_to_fire(machine, actor)
    if status.phase == RUNNING:
        settle(machine)

    if fired != NONE:
        status.events += 1
        _check_for_cycle(machine, fired, status.population - population_before)
        check_limits(machine, fired)


@small_kernel
def _has_to_gather(machine: Machine, actor: int) -> bool:
    """The actor is queued for a threshold, or for a clock that may tie with others that are not yet gathered."""
    status = machine.status[0]
    slot = machine.actors[actor].soonest_slot
    if slot == NONE:
        return True
    if status.tie_ratio == 1 or status.now == status.gathered_instant:
        return False
    clock = clock_of(machine, actor, slot)
    return clock.provisional or machine.rules[clock.rule].is_abrupt


@kernel
def _gather_instant(machine: Machine) -> None:
    """Make one instant of all that is due now but for rounding. Its thresholds act together, and its clocks tie."""
    status = machine.status[0]
    status.gathered_instant = status.now
    instant_end = status.now * TOGETHER

    head = machine.queue[0]
    count = 0
    while head.time <= instant_end:
        machine.held_actors[count] = head.actor
        count += 1
        if status.one_life_at_a_time:
            break
        schedule(machine, head.actor, math.inf, head.rank)  # takes it out

    for position in range(count):
        actor = machine.held_actors[position]
        status.next_threshold = machine.actors[actor].next_threshold
        if status.next_threshold <= instant_end:
            mark_changed(machine, actor)
        else:
            requeue(machine, actor)


@small_kernel
def _check_for_cycle(machine: Machine, rule_index: int, growth: float) -> None:
    """Count a firing against those that are allowed with no time passing.

    New tokens may fire at once too, and so add to the allowance. Only a rule's first births do, since a cycle may
    itself make tokens.
    """
    status = machine.status[0]
    if growth > 0:
        rule = machine.rules[rule_index]
        if rule.last_birth_time != status.now:
            rule.last_birth_time = status.now
            rule.births_at_that_time = 0
        rule.births_at_that_time += 1
        if rule.births_at_that_time <= limits.AT_ONE_INSTANT:
            status.most_instant_firings += status.instant_firings_per_token * growth

    status.instant_firings += 1
    if status.instant_firings > status.most_instant_firings:
        fail(machine, limits.CYCLE, rule_index, 0.0)


@small_kernel
def _fetch_ahead(machine: Machine) -> None:
    """Waiting for memory is most of the cost of a large run, so fetch what the next few events will need."""
    queue = machine.queue
    soonest = 1
    for child in range(1, 5):
        _fetch_actor(machine, queue[child].actor)
        if queue[child].time < queue[soonest].time:
            soonest = child
    for grandchild in range(4 * soonest + 1, 4 * soonest + 5):
        _fetch_actor(machine, queue[grandchild].actor)

    actor = queue[soonest].actor
    if len(machine.receivers) > 0 and machine.actors[actor].soonest_slot != NONE:
        clock = clock_of(machine, actor, machine.actors[actor].soonest_slot)
        prefetch(machine.edge_due, clock.edge - 4)  # the sender's other edges lie on either side
        prefetch(machine.edge_due, clock.edge + 4)
        prefetch(machine.receivers, clock.edge)
        _fetch_actor(machine, len(machine.rules) + clock.receiver)


@small_kernel
def _fetch_actor(machine: Machine, actor: int) -> None:
    prefetch(machine.actors, actor)
    prefetch(machine.place_of, actor)
    prefetch(machine.queue_position, actor)
    prefetch(machine.first_out, actor - len(machine.rules))
    first_clock = actor * machine.status[0].clocks_per_actor
    prefetch(machine.clocks, first_clock)
    prefetch(machine.clocks, first_clock + 1)
    prefetch(machine.clocks, first_clock + 2)
