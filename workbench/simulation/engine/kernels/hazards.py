"""A cumulative hazard H and its inverse. These are of the hazard's form alone, before any factor."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from workbench.expressions.instants import NUDGE
from workbench.hazards.numerics import table
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.kernels.progress import fail
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import (
    EXPONENTIAL,
    FIRST_GUIDE_STEP,
    GUIDE_SHIFT,
    GUIDE_STEPS,
    WEIBULL,
    HazardRecord,
)
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import NEEDS_WIDE_TABLE
from workbench.simulation.reference import clocks

BARELY_POSITIVE = 1e-300
NEARLY_WHOLE = 1 - 1e-8  # of a period's cumulative hazard, which a table may miss by its own error
ANY_ORIGIN = -math.inf  # for a clock that may reach any age before the run is over

_rise = cast("Callable[[float, float, float], float]", small_kernel(table.rise))  # written for arrays
_raised = small_kernel(table.raised)
last_age = small_kernel(clocks.last_age)


@small_kernel
def cumulative_at_firing(
    machine: Machine,
    rule_index: int,
    hazard: HazardRecord,
    origin: float,
    cumulative_now: float,
    factor: float,
    unit_exponential: float,
) -> float:
    """For a clock that has not fired so far:

        H(age at firing) = H(age now) + unit_exponential / factor

    If its table does not reach so far, the run is given up, to be made again on a wide table.
    """
    factor *= hazard.factor
    cumulative = _raised(cumulative_now, unit_exponential / factor)

    # Running off the table does no harm if the run is sure to be over by then.
    runs_off_table = cumulative > hazard.last_cumulative and (
        origin + hazard.last_age <= machine.status[0].until or machine.rules[rule_index].pace != NONE
    )
    if runs_off_table or factor > hazard.most_factor:
        fail(machine, NEEDS_WIDE_TABLE, rule_index, factor)
    return cumulative


@small_kernel
def cumulative_at(machine: Machine, hazard: HazardRecord, age: float) -> float:
    """H(age). A jump at age 0 still lies ahead of a clock of age 0."""
    if hazard.period > 0 and age > 0:
        return _recurring_cumulative(machine, hazard, age)
    return _cumulative_of_form(machine, hazard, age)


@small_kernel
def rounding_of_age(age: float, origin: float) -> float:
    """How far off it may be, as the difference of two times."""
    return NUDGE * (abs(age) + abs(origin)) + BARELY_POSITIVE


@kernel
def abrupt_cumulative_at(
    machine: Machine, hazard: HazardRecord, age: float, origin: float, is_new: bool, lies_ahead: bool
) -> float:
    """H just after `age`, unless a fixed time at that very age `lies_ahead`. One of 0 does for a clock that is new."""
    rounding = rounding_of_age(age, origin)
    if age + rounding >= last_age(hazard.end, origin):
        return math.inf
    if lies_ahead:
        age -= rounding
    elif not (is_new and age <= 0):
        age += rounding
    return cumulative_at(machine, hazard, age)


@small_kernel
def age_at(machine: Machine, hazard: HazardRecord, cumulative: float) -> float:
    """The first age at which H reaches a positive value."""
    if hazard.period > 0:
        return _recurring_age(machine, hazard, cumulative)
    return _age_of_form(machine, hazard, cumulative)


@kernel
def _recurring_cumulative(machine: Machine, hazard: HazardRecord, age: float) -> float:
    """H(n * period + rest) = n * H(period) + H(rest)"""
    periods = np.floor(age / hazard.period)
    rest = age - periods * hazard.period
    return periods * hazard.cumulative_per_period + _cumulative_of_form(machine, hazard, rest)


@kernel
def _recurring_age(machine: Machine, hazard: HazardRecord, cumulative: float) -> float:
    per_period = hazard.cumulative_per_period
    periods = np.ceil(cumulative / per_period) - 1
    if not periods < math.inf:
        return math.inf
    rest = min(max(cumulative - periods * per_period, BARELY_POSITIVE), per_period * NEARLY_WHOLE)
    return periods * hazard.period + min(_age_of_form(machine, hazard, rest), hazard.period)


@small_kernel
def _cumulative_of_form(machine: Machine, hazard: HazardRecord, age: float) -> float:
    if age <= 0:
        return 0.0
    if hazard.form == EXPONENTIAL:
        return age / hazard.scale
    if hazard.form == WEIBULL:
        return (age / hazard.scale) ** hazard.shape

    knots = machine.knots
    low = hazard.first_knot
    high = hazard.last_knot
    if age >= knots[high].age:
        return knots[high].cumulative
    while high - low > 1:
        middle = (low + high) >> 1
        if knots[middle].age <= age:
            low = middle
        else:
            high = middle

    start = knots[low]
    end = knots[high]
    if end.cumulative == math.inf:
        return start.cumulative
    share_of_width = (age - start.age) / (end.age - start.age)
    share_of_rise = _rise(share_of_width, start.first_slope, start.last_slope)
    return start.cumulative + share_of_rise * (end.cumulative - start.cumulative)


@small_kernel
def _age_of_form(machine: Machine, hazard: HazardRecord, cumulative: float) -> float:
    if hazard.form == EXPONENTIAL:
        return cumulative * hazard.scale
    if hazard.form == WEIBULL:
        return hazard.scale * cumulative ** (1 / hazard.shape)

    knots = machine.knots
    if cumulative > knots[np.uint64(hazard.last_knot)].cumulative:
        return math.inf
    index = _last_knot_below(machine, hazard, cumulative)
    start = knots[np.uint64(index)]
    end = knots[np.uint64(index + 1)]
    if end.cumulative == math.inf:
        return start.age if start.cumulative == math.inf else end.age

    # The share x of the segment's width in which it makes this share of its rise solves
    #     (1 - b) x^2 + b x = share,  where  b = first_slope - share * (first_slope + last_slope - 2),
    # so that  x = 2 share / (b + sqrt(b^2 + 4 (1 - b) share)).
    share = (cumulative - start.cumulative) / (end.cumulative - start.cumulative)
    b = start.first_slope - share * (start.first_slope + start.last_slope - 2)
    root = math.sqrt(max(b * b + 4 * (1 - b) * share, 0.0))
    return start.age + (end.age - start.age) * 2 * share / (b + root)


@small_kernel
def _last_knot_below(machine: Machine, hazard: HazardRecord, cumulative: float) -> int:
    """It is nearly always the guide's knot or the next, and telling which takes no branch."""
    knots = machine.knots
    low = hazard.first_knot
    step = (int(np.float64(cumulative).view(np.int64)) >> GUIDE_SHIFT) - FIRST_GUIDE_STEP
    if 0 <= step < GUIDE_STEPS:
        low = machine.guides[np.uint64(hazard.first_guide + step)]
        low += int(knots[np.uint64(low + 1)].cumulative < cumulative)
        if knots[np.uint64(low + 1)].cumulative >= cumulative:
            return low

    high = hazard.last_knot
    if 0 <= step < GUIDE_STEPS - 1:
        high = min(machine.guides[hazard.first_guide + step + 1] + 1, high)
    while high - low > 1:
        middle = (low + high) >> 1
        if knots[middle].cumulative < cumulative:
            low = middle
        else:
            high = middle
    return low
