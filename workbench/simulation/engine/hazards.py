"""Hazards as the engine reads them: two closed forms, and a table for every other."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard
from workbench.hazards.exponential import Exponential
from workbench.hazards.periodic import Periodic
from workbench.hazards.table import rise
from workbench.hazards.weibull import Weibull
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.machine import record

CONSTANT, POWER, TABLE = range(3)
GUIDE_CELLS, GUIDE_STEP = 2048, 1 / 256  # a table is indexed by level up to 8, where nearly all draws fall

HAZARD = record(f8="scale shape period per_period", i8="form first last guide")  # a period of 0 is none
KNOT = np.dtype([("age", "f8"), ("level", "f8"), ("first_slope", "f8"), ("last_slope", "f8")], align=True)

_rise = small_kernel(rise)


def pack(hazards: Sequence[Hazard]) -> tuple[Array, Array, Array]:
    """A record for each hazard, all their knots, and all their guides."""
    records = np.zeros(len(hazards), HAZARD)
    knots, used = [np.zeros(0, KNOT)], 0
    guides: list[Array] = [np.zeros(0, int)]
    for row, hazard in zip(records, hazards):
        if isinstance(hazard, Periodic):
            row["period"], row["per_period"], hazard = hazard.amount, hazard._per_period, hazard.base
        if isinstance(hazard, Exponential):
            row["form"], row["scale"] = CONSTANT, 1 / hazard.rate if hazard.rate else math.inf
        elif isinstance(hazard, Weibull):
            row["form"], row["scale"], row["shape"] = POWER, hazard.scale, hazard.shape
        else:
            table = hazard._table
            row["form"], row["guide"] = TABLE, (len(guides) - 1) * (GUIDE_CELLS + 1)
            row["first"], row["last"] = used, used + len(table.ages) - 1
            knots.append(np.column_stack(table).view(KNOT).ravel())
            guides.append(used + np.searchsorted(table.levels, np.arange(GUIDE_CELLS + 1) * GUIDE_STEP))
            used += len(table.ages)
    return records, np.concatenate(knots), np.concatenate(guides).astype(np.int32)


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
