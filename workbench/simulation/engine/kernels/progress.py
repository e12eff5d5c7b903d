"""The progress of a run, in any of the main loops: its thresholds, faults, limits, log, samples and end."""

import numpy as np

from workbench.expressions.instants import TOGETHER
from workbench.simulation import limits
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.state import FAULTED


@small_kernel
def just_after(time: float) -> float:
    """The end of its instant. In a clock's past, a time may be negative."""
    return time * TOGETHER if time >= 0 else time / TOGETHER


@small_kernel
def note_threshold(machine: Machine, time: float) -> None:
    """What is being worked out holds only until then."""
    status = machine.status[0]
    status.next_threshold = min(status.next_threshold, time)


@small_kernel
def fail(machine: Machine, fault: int, rule_index: int, value: float) -> None:
    """Note the first fault. The kernels carry on until the main loop sees it."""
    status = machine.status[0]
    if status.phase != FAULTED:
        status.phase = FAULTED
        status.fault = fault
        status.fault_rule = rule_index
        status.fault_value = value


@small_kernel
def check_limits(machine: Machine, rule_index: int) -> None:
    """After this rule has fired."""
    status = machine.status[0]
    if status.population > status.most_tokens:
        fail(machine, limits.MANY_TOKENS, rule_index, status.most_tokens)
    if status.events > status.most_events:
        fail(machine, limits.MANY_EVENTS, rule_index, status.most_events)


@small_kernel
def log_firing(machine: Machine, rule_index: int, token_id: int, source: int, target: int) -> None:
    status = machine.status[0]
    firing = machine.firings[np.uint64(status.firing_count)]
    firing.time = status.now
    firing.rule = rule_index
    firing.token = token_id
    firing.source = source
    firing.target = target
    status.firing_count += 1


@kernel
def find_next_sample(machine: Machine) -> None:
    """The first of `times` that is not before now. Changes of counts are booked there, and summed afterwards."""
    status = machine.status[0]
    times = machine.times
    sample = status.next_sample
    is_late_enough = sample == len(times) or times[sample] >= status.now
    if is_late_enough and (sample == 0 or times[sample - 1] < status.now):
        return

    low = 0
    high = len(times)
    while low < high:
        middle = (low + high) >> 1
        if times[middle] < status.now:
            low = middle + 1
        else:
            high = middle
    status.next_sample = low


@small_kernel
def finish_run(machine: Machine, stop_reason: int) -> None:
    status = machine.status[0]
    status.stop_reason = stop_reason
    status.run += 1
    status.started = False
