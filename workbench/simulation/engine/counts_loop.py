"""The main loop where all clocks are exponential and tokens are alike: Gillespie's direct method on counts.

    wait = (a unit exponential) / (the sum of the rates),   P(rule i fires) = (rate i) / (the sum of the rates)

With few rules, `rate_sums` holds the running sums of their rates. With more it is a binary tree: node 1 is the root,
the children of node `n` are `2 n` and `2 n + 1`, and the second half of the array holds the rates.
"""

import math

import numpy as np

from workbench.simulation import limits
from workbench.simulation.engine.compiling import by_reference, entry_point, kernel, small_kernel
from workbench.simulation.engine.kernels.programs import evaluate
from workbench.simulation.engine.kernels.progress import check_limits, fail, finish_run
from workbench.simulation.engine.kernels.randomness import exponential, substream, uniform
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import FEW_RULES, POOLED, MassAction
from workbench.simulation.engine.layout.records import NONE, Floats
from workbench.simulation.engine.layout.state import (
    ABSORBED,
    CONDITION,
    DONE,
    EVENTS,
    FAULTED,
    NEEDS_ROOM,
    PAUSED,
    RUNNING,
    TIME,
)

WORK_PER_CALL = 1_000_000  # then Python gets a turn, and with it Ctrl-C
EVENTS_PER_BATCH = WORK_PER_CALL // 8
ROOT = 1


@entry_point
def advance_counts(arrays: Machine) -> None:
    """Go on with the runs until all are done, or `status.phase` asks Python for something."""
    machine = by_reference(arrays)
    status = machine.status[0]
    status.phase = RUNNING
    status.work = 0
    while status.phase == RUNNING:
        if status.run == len(machine.keys):
            status.phase = DONE
        elif status.work > WORK_PER_CALL:
            status.phase = PAUSED
        elif status.keeps_log and status.firing_count == len(machine.firings):
            status.phase = NEEDS_ROOM
        elif not status.started:
            _start_run(machine)
        else:
            batch = EVENTS_PER_BATCH
            if status.keeps_log:
                batch = min(batch, len(machine.firings) - status.firing_count)
            if len(machine.stoichiometry) > 0:  # all but one event of the batch can go unchecked
                _make_quick_events(machine, min(batch, status.most_events - status.events) - 1)
                batch = 1
            _make_events(machine, batch)


@kernel
def _start_run(machine: Machine) -> None:
    status = machine.status[0]
    status.started = True
    status.stream = substream(machine.keys[status.run], 0)
    status.now = status.population = 0.0
    status.events = status.next_sample = 0
    for place in range(len(machine.places) - 1):
        machine.counts[place] = machine.places[place].initial_count
        status.population += machine.counts[place]
    if len(machine.rules) > FEW_RULES:
        for rule_index in range(len(machine.rules)):
            _update_tree(machine, rule_index)
    status.work += len(machine.rules)


@kernel
def _make_events(machine: Machine, most: int) -> None:
    """Up to so many, with every check. It returns early if the run ends, or it is time to pause."""
    status = machine.status[0]
    horizon = _horizon(machine)
    for _ in range(most):
        total_rate = _total_rate(machine)
        if status.phase == FAULTED or status.work > WORK_PER_CALL:
            return
        stop = status.stop_condition
        if stop != NONE and evaluate(machine, stop, NONE, NONE) != 0:
            _end_run(machine, CONDITION)
            return
        if status.stops_at_most_events and status.events == status.most_events:
            _end_run(machine, EVENTS)
            return

        time = status.now + exponential(status) / total_rate
        if time > horizon or total_rate == 0:
            if time > status.until or total_rate == 0:
                _end_run(machine, TIME if total_rate > 0 else ABSORBED)
                return
            _sample_before(machine, time)
            horizon = _horizon(machine)

        status.now = time
        status.events += 1
        status.work += 1
        _fire(machine, _rule_at(machine, uniform(status) * total_rate))


@kernel
def _make_quick_events(machine: Machine, most: int) -> None:
    """The usual case, with nothing to check: a few rates that are products of counts, and no limit near.

    An event that would pass the horizon or a limit is left unmade, with its random numbers, for `_make_events`.
    """
    # In local variables, these stay in the processor's registers.
    status = machine.status[0]
    mass_actions = machine.mass_actions
    stoichiometry = machine.stoichiometry
    rules = machine.rules
    counts = machine.counts
    rate_sums = machine.rate_sums
    firings = machine.firings
    keeps_log = status.keeps_log
    now = status.now
    population = status.population
    horizon = _horizon(machine)

    made = 0
    while made < most:
        total_rate = 0.0
        for each in range(np.uint64(len(mass_actions))):
            total_rate += _mass_action_rate(mass_actions[each], counts)
            rate_sums[each] = total_rate

        stream_before = status.stream
        time = now + exponential(status) / total_rate
        point = uniform(status) * total_rate
        chosen = np.uint64(0)
        for earlier in range(np.uint64(len(mass_actions) - 1)):  # counted, since a branch here could not be predicted
            chosen += np.uint64(rate_sums[earlier] < point)
        growth = rules[chosen].growth
        if not (time <= horizon and total_rate > 0 and population + growth <= status.most_tokens):
            status.stream = stream_before
            break

        for place in range(np.uint64(stoichiometry.shape[1])):
            counts[place] += stoichiometry[chosen, place]
        if keeps_log:
            firing = firings[status.firing_count + made]
            firing.time = time
            firing.rule = int(chosen)
        now = time
        population += growth
        made += 1

    status.now = now
    status.population = population
    status.events += made
    status.work += made
    if keeps_log:
        status.firing_count += made


@small_kernel
def _fire(machine: Machine, rule_index: int) -> None:
    status = machine.status[0]
    rule = machine.rules[np.uint64(rule_index)]
    for position in range(np.uint64(rule.count_changes.start), np.uint64(rule.count_changes.end)):
        count_change = machine.count_changes[position]
        machine.counts[np.uint64(count_change.place)] += count_change.change
    for reader in range(rule.affected_rules.start, rule.affected_rules.end):
        _update_tree(machine, machine.indices[reader])
    status.population += rule.growth

    if status.keeps_log:  # `CountedTrace` fills in the rest
        firing = machine.firings[status.firing_count]
        firing.time = status.now
        firing.rule = rule_index
        status.firing_count += 1
    check_limits(machine, rule_index)


@small_kernel
def _mass_action_rate(rate: MassAction, counts: Floats) -> float:
    return rate.constant * counts[rate.first] * (counts[rate.second] * counts[rate.third])


@small_kernel
def _rate(machine: Machine, rule_index: int) -> float:
    mass_action = machine.mass_actions[np.uint64(rule_index)]
    if mass_action.applies:
        return _mass_action_rate(mass_action, machine.counts)
    return _general_rate(machine, rule_index)


@kernel
def _general_rate(machine: Machine, rule_index: int) -> float:
    """factor * (the tokens that have the clock) / (the mean wait), while the gate is open."""
    rule = machine.rules[rule_index]
    pool_size = machine.counts[rule.pool] if rule.kind == POOLED else 1.0
    if pool_size == 0 or evaluate(machine, rule.gate, NONE, NONE) == 0:
        return 0.0
    factor = evaluate(machine, rule.shared_factor, NONE, NONE)
    if not 0 <= factor < math.inf:
        fail(machine, limits.BAD_FACTOR, rule_index, factor)
        return 0.0
    return factor * pool_size / machine.hazards[rule_index].scale


@kernel
def _update_tree(machine: Machine, rule_index: int) -> None:
    """Each ancestor is summed afresh from its children, so that no rounding error builds up."""
    tree = machine.rate_sums
    node = len(tree) // 2 + rule_index
    tree[node] = _rate(machine, rule_index)
    while node > ROOT:
        node >>= 1
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    machine.status[0].work += 1


@small_kernel
def _total_rate(machine: Machine) -> float:
    if len(machine.rules) > FEW_RULES:
        return machine.rate_sums[ROOT]
    total = 0.0
    for rule_index in range(len(machine.rules)):
        total += _rate(machine, rule_index)
        machine.rate_sums[rule_index] = total
    return total


@small_kernel
def _rule_at(machine: Machine, point: float) -> int:
    """With the rates laid end to end from 0, the rule whose rate covers this point."""
    sums = machine.rate_sums
    if len(machine.rules) <= FEW_RULES:
        rule_index = 0
        while sums[rule_index] < point:
            rule_index += 1
        return rule_index

    first_leaf = len(sums) // 2
    node = ROOT
    while node < first_leaf:
        node *= 2
        if point > sums[node] and sums[node + 1] > 0:  # rounding must not lead to a rate of 0
            point -= sums[node]
            node += 1
    return node - first_leaf


@small_kernel
def _horizon(machine: Machine) -> float:
    """The time up to which events need no sample taken, and do not end the run."""
    status = machine.status[0]
    if status.next_sample < len(machine.times):
        return min(status.until, machine.times[status.next_sample])
    return status.until


@kernel
def _sample_before(machine: Machine, time: float) -> None:
    """Record the present counts for every time asked that is before this one. Infinity stands for all that are left."""
    status = machine.status[0]
    while status.next_sample < len(machine.times) and (machine.times[status.next_sample] < time or time == math.inf):
        for place in range(len(machine.places) - 1):
            machine.samples[status.run, status.next_sample, place] = machine.counts[place]
        status.next_sample += 1


@kernel
def _end_run(machine: Machine, stop_reason: int) -> None:
    _sample_before(machine, math.inf)
    finish_run(machine, stop_reason)
