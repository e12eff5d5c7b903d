from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.table import Span, Table, rise


class _Pieces(NamedTuple):
    """For each age, the piece between two knots in which it lies."""

    at_start: Array  # the cumulative hazard there
    gain: Array
    width: Array
    position: Array  # of the age within it, from 0 to 1
    first_slope: Array
    last_slope: Array


@dataclass(frozen=True, repr=False)
class Tabulated(Hazard, kind="table"):
    """A hazard as its table, which is how one made from a Python function is saved."""

    ages: Sequence[float]
    levels: Sequence[float]  # the cumulative hazards, under the name that saved files give them
    first_slopes: Sequence[float]
    last_slopes: Sequence[float]

    def __post_init__(self) -> None:
        names = [field.name for field in fields(self)]
        columns = np.array([getattr(self, name) for name in names], dtype=float)
        if columns.ndim != 2 or not _is_sound(Table(*columns)):
            raise InputError("The ages and levels of a table must rise from 0, and its slopes must be positive.")
        self._set(**{name: tuple(column.tolist()) for name, column in zip(names, columns)})

    def __hash__(self) -> int:
        return hash((len(self.ages), self.levels[len(self.levels) // 2]))

    def __repr__(self) -> str:
        return f"Tabulated({len(self.ages):,} knots)"

    @cached_property
    def _table(self) -> Table:
        return Table(*(np.array(getattr(self, field.name)) for field in fields(self)))

    def _tabulated(self, span: Span) -> Table:
        return self._table

    def _located(self, t: Array) -> _Pieces:
        ages, cumulative, first_slopes, last_slopes = self._table
        at = np.minimum(np.searchsorted(ages, t, side="right") - 1, len(ages) - 2)
        gain = np.nan_to_num(cumulative[at + 1] - cumulative[at], posinf=0)
        width = ages[at + 1] - ages[at]
        return _Pieces(cumulative[at], gain, width, (t - ages[at]) / width, first_slopes[at], last_slopes[at])

    def _cumulative(self, t: Array) -> Array:
        """Past the last knot it goes on in a straight line."""
        at_start, gain, _, x, first, last = self._located(t)
        return at_start + gain * np.where(x < 1, rise(x, first, last), x)

    def _log_hazard(self, t: Array) -> Array:
        """h = (gain / width) d rise / dx"""
        at_start, gain, width, x, first, last = self._located(t)
        x = np.minimum(x, 1.0)
        slope = (last * x * x + 2 * x * (1 - x) + first * (1 - x) ** 2) / (1 + (first + last - 2) * x * (1 - x)) ** 2
        return np.where(np.isinf(at_start), np.inf, np.log(gain * slope) - np.log(width))

    @property
    def _total(self) -> float:
        return self.levels[-1] if self.levels[-1] == self.levels[-2] else math.inf

    @cached_property
    def _atoms(self) -> tuple[float, ...]:
        ages, cumulative = self._table[:2]
        jumps = (ages[1:] == ages[:-1]) & (cumulative[1:] > cumulative[:-1])
        return tuple(ages[1:][jumps].tolist())

    @cached_property
    def _breaks(self) -> tuple[float, ...]:
        """Where it starts, stops, or becomes certain."""
        ages, cumulative = self._table[:2]
        flat = cumulative[1:] == cumulative[:-1]
        return tuple(np.unique(ages[1:-1][flat[1:] != flat[:-1]]).tolist())


def _is_sound(table: Table) -> bool:
    ages, cumulative, *slopes = table
    rise_from_zero = all(column[0] == 0 and (column[1:] >= column[:-1]).all() for column in (ages, cumulative))
    return rise_from_zero and ages[-2] < ages[-1] < math.inf and 0 < np.min(slopes) <= np.max(slopes) <= 1e6
