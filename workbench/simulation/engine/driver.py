"""Runs the kernels: gives them memory, lets Ctrl-C through, and turns what they leave into a trace."""

from __future__ import annotations

import weakref

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.formulas import NO
from workbench.hazards.base import Hazard
from workbench.model.net.blueprint import Blueprint
from workbench.simulation import limits
from workbench.simulation.engine import machine
from workbench.simulation.engine.counted_trace import CountedTrace
from workbench.simulation.engine.counts_loop import advance_counts
from workbench.simulation.engine.machine import Machine
from workbench.simulation.engine.memory import new_machine, with_room
from workbench.simulation.engine.paths import COUNTS, INDEPENDENT, choose_path, only_races
from workbench.simulation.engine.sorting import in_order
from workbench.simulation.engine.stays_loop import advance_stays
from workbench.simulation.engine.tables import Tables
from workbench.simulation.engine.tokens_loop import advance_tokens
from workbench.simulation.limits import Fault, Limits, fault
from workbench.simulation.reference.stepping import idle_fault
from workbench.simulation.results.trace import Trace

ONE_BY_ONE = 3  # hazards are given wide tables as a run needs them; after so many, all the others are
STOPPED = (limits.TIME, limits.CONDITION, limits.EVENTS, limits.ABSORBED)
_TABLES: weakref.WeakKeyDictionary[Blueprint, dict[tuple[str, frozenset[Hazard]], Tables]] = weakref.WeakKeyDictionary()


def run_compiled(plan: Blueprint, bounds: Limits, key: int) -> tuple[Trace, str, str, float, Fault | None]:
    """The trace, the path taken, why it stopped, when, and the error if there was one."""
    m, path = _complete(plan, bounds, np.array([key], np.uint64), np.zeros(0))
    s = m.s[0]
    firings, effects = m.firings[: s["logged"]], m.effects[: s["effects"]]
    if path == INDEPENDENT:
        firings, effects = in_order(firings, effects)
    trace = (CountedTrace if path == COUNTS else Trace)(plan, key, firings, effects)
    error = _fault(plan, m)
    return trace, path, limits.FAULT if error else STOPPED[s["stopped"]], float(s["now"]), error


def count_compiled(plan: Blueprint, bounds: Limits, keys: Array, times: Array) -> Array:
    """A row of counts for each run and time. No log is kept."""
    m, path = _complete(plan, bounds, keys, times)
    if error := _fault(plan, m):
        raise Fault(str(error).partition(" The error's .run")[0])
    if path != COUNTS:
        m.samples[:, 0] += plan.counts
        np.cumsum(m.samples, axis=1, out=m.samples)
    return m.samples.reshape(-1, len(plan.places))


def _complete(
    plan: Blueprint,
    bounds: Limits,
    keys: Array,
    times: Array,
    queued: bool = False,
    wide: frozenset[Hazard] = frozenset(),
) -> tuple[Machine, str]:
    path = choose_path(plan, queued or plan.stop != NO or bounds.max_events is not None)
    known = _TABLES.setdefault(plan, {})
    if (path, wide) not in known:
        known[path, wide] = Tables(plan, path, wide)
    m = new_machine(plan, known[path, wide], bounds, keys, times)
    if path == COUNTS:
        advance = advance_counts
    else:
        advance = advance_stays if path == INDEPENDENT and only_races(plan) else advance_tokens
    while (code := m.s[0]["code"]) not in (machine.DONE, machine.FAULTED):
        limits.heed_halt()
        m = with_room(m) if code == machine.NEEDS_ROOM else m
        advance(m)
    if code == machine.FAULTED and m.s[0]["fault"] == machine.NEEDS_WIDE_TABLES:
        steps = [plan.steps[m.s[0]["fault_rule"]]] if len(wide) < ONE_BY_ONE else plan.steps
        del m
        return _complete(plan, bounds, keys, times, queued, wide | {step.rule.hazard for step in steps})
    if code == machine.FAULTED and path == INDEPENDENT and not len(times):
        del m  # lives were made out of order, so what came before the fault is not known
        return _complete(plan, bounds, keys, times, queued=True, wide=wide)
    return m, path


def _fault(plan: Blueprint, m: Machine) -> Fault | None:
    s = m.s[0]
    if s["code"] != machine.FAULTED:
        return None
    if s["fault"] == machine.IDLE:
        return idle_fault(s["now"])
    return fault(s["fault"], plan.steps[s["fault_rule"]].name, s["now"], s["fault_value"])
