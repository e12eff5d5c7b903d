"""Hazards as the engine reads them: two closed forms, and a table for every other."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard
from workbench.hazards.exponential import Exponential
from workbench.hazards.table import rise
from workbench.hazards.weibull import Weibull
from workbench.simulation.engine.compiling import small_kernel

CONSTANT, POWER, TABLE = range(3)
GUIDE_CELLS, GUIDE_STEP = 2048, 1 / 256  # a table is indexed by level up to 8, where nearly all draws fall

HAZARD = np.dtype(
    [("form", "i8"), ("scale", "f8"), ("shape", "f8"), ("first", "i8"), ("last", "i8"), ("guide", "i8")], align=True
)
KNOT = np.dtype([("age", "f8"), ("level", "f8"), ("first_slope", "f8"), ("last_slope", "f8")], align=True)

_rise = small_kernel(rise)


def pack(hazards: Sequence[Hazard]) -> tuple[Array, Array, Array]:
    """A record for each hazard, all their knots, and all their guides."""
    records = np.zeros(len(hazards), HAZARD)
    knots, used = [np.zeros(0, KNOT)], 0
    guides: list[Array] = [np.zeros(0, int)]
    for index, hazard in enumerate(hazards):
        if isinstance(hazard, Exponential):
            records[index] = CONSTANT, 1 / hazard.rate if hazard.rate else math.inf, 1, 0, 0, 0
        elif isinstance(hazard, Weibull):
            records[index] = POWER, hazard.scale, hazard.shape, 0, 0, 0
        else:
            table = hazard._table
            records[index] = TABLE, 0, 0, used, used + len(table.ages) - 1, (len(guides) - 1) * (GUIDE_CELLS + 1)
            knots.append(np.column_stack(table).view(KNOT).ravel())
            guides.append(used + np.searchsorted(table.levels, np.arange(GUIDE_CELLS + 1) * GUIDE_STEP))
            used += len(table.ages)
    return records, np.concatenate(knots), np.concatenate(guides).astype(np.int32)


@small_kernel
def level_at(m: Any, hazard: Any, age: float) -> float:
    """The cumulative hazard at `age`. A jump at age 0 still lies ahead of a clock of age 0."""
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
def age_at(m: Any, hazard: Any, level: float) -> float:
    """The first age at which the cumulative hazard reaches a positive `level`."""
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
