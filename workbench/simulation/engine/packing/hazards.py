"""Hazards as the engine reads them: two closed forms, and a table for every other."""

import math
from collections.abc import Sequence, Set

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.families.tabulated import Tabulated
from workbench.hazards.families.weibull import Weibull
from workbench.hazards.numerics.table import Table
from workbench.hazards.transforms.modified import Proportional
from workbench.hazards.transforms.periodic import Periodic
from workbench.simulation.engine.layout.net import (
    EXPONENTIAL,
    FIRST_GUIDE_STEP,
    GUIDE_SHIFT,
    GUIDE_STEPS,
    TABULATED,
    WEIBULL,
    HazardRecord,
    Knot,
)
from workbench.simulation.engine.layout.records import array_of, dtype_of, zeros_of

MOST_FACTOR = 1e5  # on a table that is not wide, whose absolute error it multiplies
NEARLY_ALL = 1 - 1e-13  # a table that reaches this share of a hazard's total leaves nothing out


def hazard_arrays(hazards: Sequence[Hazard], wide: Set[Hazard]) -> dict[str, Array]:
    """A record for each hazard, with all their knots and guides. Those in `wide` get tables that serve any factor."""
    splines = _Splines()
    records = {hazard: _record(hazard, hazard in wide, splines) for hazard in dict.fromkeys(hazards)}
    return {
        "hazards": array_of(HazardRecord, [records[hazard] for hazard in hazards]),
        "knots": np.concatenate([zeros_of(Knot, 0), *splines.knots]),
        "guides": np.concatenate([np.zeros(0, int), *splines.guides]).astype(np.int32),
    }


class _Splines:
    """The knots and the guides of all the tables, end to end."""

    def __init__(self) -> None:
        self.knots: list[Array] = []
        self.guides: list[Array] = []
        self.knot_count = 0

    def add(self, table: Table, record: HazardRecord) -> None:
        """Note in `record` where its table lies."""
        record.first_knot = self.knot_count
        record.last_knot = self.knot_count + len(table.ages) - 1
        record.first_guide = len(self.guides) * GUIDE_STEPS

        self.knots.append(np.column_stack(table).view(dtype_of(Knot)).ravel())
        steps = ((FIRST_GUIDE_STEP + np.arange(GUIDE_STEPS, dtype=np.int64)) << GUIDE_SHIFT).view(float)
        self.guides.append(record.first_knot + np.searchsorted(table.cumulative_hazards, steps) - 1)
        self.knot_count += len(table.ages)


def _record(hazard: Hazard, is_wide: bool, splines: _Splines) -> HazardRecord:
    base, factor, period = _unwrapped(hazard)
    record = HazardRecord(
        form=TABULATED,
        factor=factor,
        end=hazard.outline.end,
        period=period,
        cumulative_per_period=float(base.cumulative_hazard(period)) if period else 0.0,
    )
    if isinstance(base, Exponential):
        record.form = EXPONENTIAL
        record.scale = 1 / base.rate if base.rate else math.inf
    elif isinstance(base, Weibull):
        record.form = WEIBULL
        record.scale = base.scale
        record.shape = base.shape
    elif is_wide or isinstance(base, Tabulated):
        splines.add(base.outline.wide_table, record)
    else:
        splines.add(base.outline.table, record)
        record.most_factor = MOST_FACTOR
        record.last_cumulative, record.last_age = _where_table_stops_short(base, period)
    return record


def _unwrapped(hazard: Hazard) -> tuple[Hazard, float, float]:
    """What is left once a factor and a period are taken out; that factor; and that period, or 0."""
    factor = 1.0
    period = 0.0
    while isinstance(hazard, Proportional) or (isinstance(hazard, Periodic) and not period):
        if isinstance(hazard, Periodic):
            period = hazard.amount
        else:
            factor *= hazard.amount
        hazard = hazard.base
    return hazard, factor, period


def _where_table_stops_short(hazard: Hazard, period: float) -> tuple[float, float]:
    """The cumulative hazard and the age past which it only carries its last rate on. Infinite if it is complete."""
    cumulative = hazard.outline.table.cumulative_hazards[-2]
    age = hazard.outline.table.ages[-2]
    if cumulative >= hazard.outline.total * NEARLY_ALL or 0 < period <= age:
        return math.inf, math.inf
    return cumulative, age
