from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.table import Span, Table, rise


@dataclass(frozen=True, repr=False)
class Tabulated(Hazard, kind="table"):
    """A hazard as its table, which is how one made from a Python function is saved."""

    ages: Sequence[float]
    levels: Sequence[float]
    first_slopes: Sequence[float]
    last_slopes: Sequence[float]

    def __post_init__(self) -> None:
        ages, levels, *slopes = columns = np.array([getattr(self, field.name) for field in fields(self)], dtype=float)
        rising = all((column[1:] >= column[:-1]).all() and column[0] == 0 for column in (ages, levels))
        if columns.ndim != 2 or not (
            rising and ages[-2] < ages[-1] < math.inf and 0 < np.min(slopes) <= np.max(slopes) <= 1e6
        ):
            raise InputError("The ages and levels of a table must rise from 0, and its slopes must be positive.")
        self._set(**{field.name: tuple(column.tolist()) for field, column in zip(fields(self), columns)})

    def __hash__(self) -> int:
        return hash((len(self.ages), self.levels[len(self.levels) // 2]))

    def __repr__(self) -> str:
        return f"Tabulated({len(self.ages):,} knots)"

    @cached_property
    def _table(self) -> Table:
        return Table(*(np.array(getattr(self, field.name)) for field in fields(self)))

    def _tabulated(self, span: Span) -> Table:
        return self._table

    def _located(self, t: Array) -> tuple[Array, ...]:
        ages, levels, first, last = self._table
        at = np.minimum(np.searchsorted(ages, t, side="right") - 1, len(ages) - 2)
        gain, width = np.nan_to_num(levels[at + 1] - levels[at], posinf=0), ages[at + 1] - ages[at]
        return levels[at], gain, width, (t - ages[at]) / width, first[at], last[at]

    def _cumulative(self, t: Array) -> Array:
        level, gain, _, x, first, last = self._located(t)
        return level + gain * np.where(x < 1, rise(x, first, last), x)

    def _log_hazard(self, t: Array) -> Array:
        level, gain, width, x, first, last = self._located(t)
        x = np.minimum(x, 1.0)
        slope = (last * x * x + 2 * x * (1 - x) + first * (1 - x) ** 2) / (1 + (first + last - 2) * x * (1 - x)) ** 2
        return np.where(np.isinf(level), np.inf, np.log(gain * slope) - np.log(width))

    @property
    def _total(self) -> float:
        return self.levels[-1] if self.levels[-1] == self.levels[-2] else math.inf

    @cached_property
    def _atoms(self) -> tuple[float, ...]:
        ages, levels = self._table[:2]
        return tuple(ages[1:][(ages[1:] == ages[:-1]) & (levels[1:] > levels[:-1])].tolist())

    @cached_property
    def _breaks(self) -> tuple[float, ...]:
        """Where it starts, stops, or becomes certain."""
        ages, levels = self._table[:2]
        flat = levels[1:] == levels[:-1]
        return tuple(np.unique(ages[1:-1][flat[1:] != flat[:-1]]).tolist())
