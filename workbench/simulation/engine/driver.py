"""Runs the kernels: gives them memory, lets Ctrl-C through, and turns what they leave into a trace."""

import math
import weakref
from collections.abc import Callable

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.formulas import NO
from workbench.hazards.base import Hazard
from workbench.model.net.blueprint import Blueprint, Step
from workbench.simulation import limits
from workbench.simulation.engine.counted_trace import CountedTrace
from workbench.simulation.engine.counts_loop import advance_counts
from workbench.simulation.engine.layout import state
from workbench.simulation.engine.layout.machine import Machine, status_of
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.packing.memory import new_machine, with_room
from workbench.simulation.engine.packing.tables import Tables, pack
from workbench.simulation.engine.paths import COUNTS, INDEPENDENT, choose_path, only_races
from workbench.simulation.engine.races_loop import advance_races
from workbench.simulation.engine.sorting import in_order_of_time
from workbench.simulation.engine.stays_loop import advance_stays
from workbench.simulation.engine.tokens_loop import advance_tokens
from workbench.simulation.limits import Fault, Limits, fault
from workbench.simulation.reference.stepping import idle_fault
from workbench.simulation.reference.terms import has_terms
from workbench.simulation.results.trace import Trace

MOST_WIDENED_SINGLY = 3  # hazards are given wide tables as a run needs them; after so many, all the others are
STOP_REASONS = {
    state.TIME: limits.TIME,
    state.CONDITION: limits.CONDITION,
    state.EVENTS: limits.EVENTS,
    state.ABSORBED: limits.ABSORBED,
}

# For each blueprint that is still in use, by path and by the hazards that have wide tables.
_TABLES: weakref.WeakKeyDictionary[Blueprint, dict[tuple[str, frozenset[Hazard]], Tables]] = weakref.WeakKeyDictionary()


def run_compiled(plan: Blueprint, bounds: Limits, key: int) -> tuple[Trace, str, str, float, Fault | None]:
    """The trace, the path taken, why it stopped, when, and the error if there was one."""
    machine, path = _make_runs(plan, bounds, keys=np.array([key], np.uint64), times=np.zeros(0))
    status = status_of(machine)

    firings = np.asarray(machine.firings)[: status.firing_count]
    effects = np.asarray(machine.effects)[: status.effect_count]
    if path == INDEPENDENT:
        firings, effects = in_order_of_time(firings, effects)
    trace = (CountedTrace if path == COUNTS else Trace)(plan, key, firings, effects)
    if _main_loop(plan, path) is advance_races and np.isfinite(machine.oldest_ages).all():
        trace.oldest_ages = _oldest_ages(plan, machine)

    error = _fault(plan, status)
    stop_reason = limits.FAULT if error else STOP_REASONS[status.stop_reason]
    return trace, path, stop_reason, float(status.now), error


def count_compiled(plan: Blueprint, bounds: Limits, keys: Array, times: Array) -> Array:
    """A row of counts for each run and time. No log is kept."""
    machine, path = _make_runs(plan, bounds, keys, times)
    if error := _fault(plan, status_of(machine)):
        raise Fault(str(error).partition(" The error's .run")[0])  # with no log, there is no run to point to

    samples = machine.samples
    if path != COUNTS:  # the other loops book changes
        samples[:, 0] += plan.counts
        np.cumsum(samples, axis=1, out=samples)
    return samples.reshape(-1, len(plan.places))


def _make_runs(plan: Blueprint, bounds: Limits, keys: Array, times: Array) -> tuple[Machine, str]:
    """The machine once its runs are done or one has failed, and the path taken. Two faults make it start again."""
    in_order = plan.stop != NO or bounds.max_events is not None
    wide: frozenset[Hazard] = frozenset()
    while True:
        path = choose_path(plan, in_order)
        tables = _tables(plan, path, wide)
        machine = _run_to_end(_main_loop(plan, path), new_machine(plan, tables, bounds, keys, times))
        status = status_of(machine)
        if status.phase == state.DONE:
            return machine, path

        if status.fault == state.NEEDS_WIDE_TABLE:
            steps = [plan.steps[status.fault_rule]] if len(wide) < MOST_WIDENED_SINGLY else plan.steps
            wide |= {hazard for step in steps for hazard in step.rule.hazards}
        elif path == INDEPENDENT and status.keeps_log:
            in_order = True  # lives were made one at a time, so what came before the fault is not known
        else:
            return machine, path
        del machine  # before the next takes as much memory


def _tables(plan: Blueprint, path: str, wide: frozenset[Hazard]) -> Tables:
    known = _TABLES.setdefault(plan, {})
    if (path, wide) not in known:
        known[path, wide] = pack(plan, path, wide)
    return known[path, wide]


def _main_loop(plan: Blueprint, path: str) -> Callable[[Machine], None]:
    if path == COUNTS:
        return advance_counts
    if path == INDEPENDENT and only_races(plan):
        return advance_races if any(map(_needs_the_races, plan.steps)) else advance_stays
    return advance_tokens


def _needs_the_races(step: Step) -> bool:
    """Only that loop reads terms, and notes whether a clock outlives its hazard's last knot."""
    return has_terms(step) or step.rule.hazard.outline.known_until < math.inf


def _run_to_end(advance: Callable[[Machine], None], machine: Machine) -> Machine:
    status = status_of(machine)
    while status.phase not in (state.DONE, state.FAULTED):
        limits.heed_halt()
        if status.phase == state.NEEDS_ROOM:
            machine = with_room(machine)
        advance(machine)
    return machine


def _oldest_ages(plan: Blueprint, machine: Machine) -> dict[str, Array]:
    first_hazards = np.asarray(machine.terms)["first_hazard"]
    oldest = {}
    for index, (step, terms) in enumerate(zip(plan.steps, np.asarray(machine.rules)["terms"])):
        first = index if terms == NONE else first_hazards[terms]
        oldest[step.name] = machine.oldest_ages[first : first + len(step.rule.hazards)]
    return oldest


def _fault(plan: Blueprint, status: state.Status) -> Fault | None:
    if status.phase != state.FAULTED:
        return None
    if status.fault == state.IDLE:
        return idle_fault(status.now)
    return fault(status.fault, plan.steps[status.fault_rule].name, status.now, status.fault_value)
