"""Hazards as the engine reads them: two closed forms, and a table for every other."""

import math
from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.families.tabulated import Tabulated
from workbench.hazards.families.weibull import Weibull
from workbench.hazards.numerics.table import Table, raised, rise
from workbench.hazards.transforms.modified import Proportional
from workbench.hazards.transforms.periodic import Periodic
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.machine import NEEDS_WIDE_TABLES, NONE, record
from workbench.simulation.engine.marking import fail

CONSTANT, POWER, TABLE = range(3)
GUIDE_CELLS, GUIDE_STEP = 2048, 1 / 256  # a table is indexed by level up to 8, where nearly all draws fall
MOST_FACTOR = 1e5  # on a usual table, whose absolute error it multiplies

# The hazard is `factor` times its form, and recurs unless `period` is 0. Its table serves for factors up to
# `most_factor`, and up to `last_level`, which it reaches at `last_age`.
HAZARD = record(
    f8="factor scale shape period per_period end most_factor last_level last_age", i8="form first last guide"
)
KNOT = np.dtype([("age", "f8"), ("level", "f8"), ("first_slope", "f8"), ("last_slope", "f8")], align=True)

_rise = small_kernel(rise)
_raised = small_kernel(raised)


def pack(hazards: Sequence[Hazard], wide: Set[Hazard]) -> tuple[Array, Array, Array]:
    """A record for each hazard, all their knots, and all their guides. Those in `wide` serve for any factor."""
    distinct = {hazard: position for position, hazard in enumerate(dict.fromkeys(hazards))}
    records = np.zeros(len(distinct), HAZARD)
    records["most_factor"] = records["last_level"] = math.inf
    knots, used = [np.zeros(0, KNOT)], 0
    guides: list[Array] = [np.zeros(0, int)]
    for row, whole in zip(records, distinct):
        hazard, row["factor"], row["period"] = _unwrapped(whole)
        row["end"] = whole.outline.end
        if row["period"]:
            row["per_period"] = hazard.cumulative_hazard(row["period"])
        if isinstance(hazard, Exponential):
            row["form"], row["scale"] = CONSTANT, 1 / hazard.rate if hazard.rate else math.inf
        elif isinstance(hazard, Weibull):
            row["form"], row["scale"], row["shape"] = POWER, hazard.scale, hazard.shape
        else:
            usual = whole not in wide and not isinstance(hazard, Tabulated)
            table = hazard.outline.table if usual else hazard.outline.wide_table
            row["form"], row["guide"] = TABLE, (len(guides) - 1) * (GUIDE_CELLS + 1)
            row["first"], row["last"] = used, used + len(table.ages) - 1
            if usual:
                row["most_factor"] = MOST_FACTOR
                row["last_level"], row["last_age"] = _where_it_stops_short(table, hazard, row["period"])
            knots.append(np.column_stack(table).view(KNOT).ravel())
            guides.append(used + np.searchsorted(table.levels, np.arange(GUIDE_CELLS + 1) * GUIDE_STEP))
            used += len(table.ages)
    rows = np.array([distinct[hazard] for hazard in hazards], dtype=int)
    return records[rows], np.concatenate(knots), np.concatenate(guides).astype(np.int32)


def _unwrapped(hazard: Hazard) -> tuple[Hazard, float, float]:
    """What is left once a factor and a period are taken out; that factor; and that period, or 0."""
    factor, period = 1.0, 0.0
    while isinstance(hazard, Proportional) or (isinstance(hazard, Periodic) and not period):
        if isinstance(hazard, Periodic):
            period = hazard.amount
        else:
            factor *= hazard.amount
        hazard = hazard.base
    return hazard, factor, period


def _where_it_stops_short(table: Table, hazard: Hazard, period: float) -> tuple[float, float]:
    """The level and the age past which a table only carries its last rate on. Infinite if nothing is left out."""
    level, age = table.levels[-2], table.ages[-2]
    if level >= hazard.outline.total * (1 - 1e-13) or 0 < period <= age:
        return math.inf, math.inf
    return level, age


@small_kernel
def level_of_firing(m: Any, index: int, origin: float, level: float, factor: float, draw: float) -> float:
    """The cumulative hazard at which a clock fires, `level + draw / factor`, for a unit exponential `draw`.

    If its table does not reach so far, the run is given up, to be made again on a wide table.
    """
    hazard = m.hazards[index]
    factor *= hazard.factor
    goal = _raised(level, draw / factor)
    past_the_table = goal > hazard.last_level and (
        origin + hazard.last_age <= m.s[0].until or m.rules[index].pace != NONE
    )
    if past_the_table or factor > hazard.most_factor:
        fail(m, NEEDS_WIDE_TABLES, index, factor)
    return goal


@small_kernel
def level_at(m: Any, hazard: Any, age: float) -> float:
    """The cumulative hazard at `age`. A jump at age 0 still lies ahead of a clock of age 0."""
    return _recurring_level(m, hazard, age) if hazard.period > 0 and age > 0 else _level(m, hazard, age)


@small_kernel
def age_at(m: Any, hazard: Any, level: float) -> float:
    """The first age at which the cumulative hazard reaches a positive `level`."""
    return _recurring_age(m, hazard, level) if hazard.period > 0 else _age(m, hazard, level)


@kernel
def _recurring_level(m: Any, hazard: Any, age: float) -> float:
    periods = np.floor(age / hazard.period)
    return periods * hazard.per_period + _level(m, hazard, age - periods * hazard.period)


@kernel
def _recurring_age(m: Any, hazard: Any, level: float) -> float:
    periods = np.ceil(level / hazard.per_period) - 1
    if not periods < math.inf:
        return math.inf
    # Just short of a period's whole rise, which a table may miss by its own error.
    within = min(max(level - periods * hazard.per_period, 1e-300), hazard.per_period * (1 - 1e-8))
    return periods * hazard.period + min(_age(m, hazard, within), hazard.period)


@small_kernel
def _level(m: Any, hazard: Any, age: float) -> float:
    if age <= 0:
        return 0.0
    if hazard.form == CONSTANT:
        return age / hazard.scale
    if hazard.form == POWER:
        return (age / hazard.scale) ** hazard.shape
    low, high = hazard.first, hazard.last
    if age >= m.knots[high].age:
        return m.knots[high].level
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if m.knots[middle].age <= age else (low, middle)
    start, end = m.knots[low], m.knots[high]
    if end.level == math.inf:
        return start.level
    share = _rise((age - start.age) / (end.age - start.age), start.first_slope, start.last_slope)
    return start.level + share * (end.level - start.level)


@small_kernel
def _age(m: Any, hazard: Any, level: float) -> float:
    if hazard.form == CONSTANT:
        return level * hazard.scale
    if hazard.form == POWER:
        return hazard.scale * level ** (1 / hazard.shape)
    low, high = hazard.first, hazard.last
    if level > m.knots[high].level:
        return math.inf
    if level < GUIDE_CELLS * GUIDE_STEP:
        cell = hazard.guide + int(level / GUIDE_STEP)
        low, high = max(m.guides[cell] - 1, low), min(m.guides[cell + 1], high)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if m.knots[middle].level < level else (low, middle)
    start, end = m.knots[low], m.knots[high]
    if end.level == math.inf:
        return start.age if start.level == math.inf else end.age
    share = (level - start.level) / (end.level - start.level)
    b = start.first_slope - share * (start.first_slope + start.last_slope - 2)
    return start.age + (end.age - start.age) * 2 * share / (b + math.sqrt(max(b * b + 4 * (1 - b) * share, 0.0)))
