"""Penalised curves: `s(x)` of a covariate, and `season(period)` of the calendar.

Each has a mean of 0 over what was watched, so that the baseline keeps the level.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from workbench.common.arrays import Array
from workbench.estimation.parameters import Block
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.tables import Table
from workbench.expressions.terms import Variable
from workbench.hazards.numerics import splines

MOST_KNOTS = 16  # the penalty, and not their number, sets how smooth a curve is
FEWEST_VALUES = 4


@dataclass(frozen=True, kw_only=True)
class Curve(Predictor):
    title: str  # as the formula has it
    means: tuple[float, ...] = ()  # of each B-spline, over what was watched

    @property
    def name(self) -> str:
        return self.title

    def centred_on(self, table: Table, weights: Array) -> Self:
        return replace(self, means=tuple((weights @ self.basis(table) / weights.sum()).tolist()))

    def _centred(self, contrasts: Array) -> Array:
        """B-splines add up to 1, so a number taken off every coefficient comes off the curve."""
        return contrasts - np.array(self.means) @ contrasts


@dataclass(frozen=True, kw_only=True)
class SmoothEffect(Curve):
    """It goes on as a straight line outside its knots."""

    variable: Variable
    knots: tuple[float, ...]

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (self.variable,)

    def block(self, name: str) -> Block:
        return Block(name, (self.title,) * (len(self.knots) + 1), bends=len(self.knots))

    @cached_property
    def contrasts(self) -> Array:
        return self._centred(splines.contrasts(self.knots, adaptive=False)[:, 1:])

    def basis(self, table: Table) -> sparse.csr_array:
        return self.basis_at(table.numbers(self.variable))

    def basis_at(self, x: Array) -> sparse.csr_array:
        ends = [self.knots[0], self.knots[-1]]
        beyond = np.column_stack([np.minimum(x - ends[0], 0), np.maximum(x - ends[1], 0)])
        slopes = sparse.csr_array(splines.derivatives(self.knots, ends, 1))
        return splines.basis(self.knots, x) + sparse.csr_array(beyond) @ slopes


def knots_for(values: Array) -> tuple[float, ...]:
    """Halfway between even in the values and even in their ranks, so that a skewed covariate is served too."""
    distinct = np.unique(values)
    by_value = (distinct - distinct[0]) / np.ptp(distinct)
    by_rank = np.linspace(0, 1, len(distinct))
    steps = np.linspace(0, 1, min(MOST_KNOTS, len(distinct)))
    return tuple(np.interp(steps, (by_value + by_rank) / 2, distinct).tolist())


@dataclass(frozen=True, kw_only=True)
class Season(Curve):
    period: float
    start: float  # a calendar time at which the phase is 0
    knot_count: int = MOST_KNOTS

    @property
    def variables(self) -> tuple[Variable, ...]:
        return ()

    def block(self, name: str) -> Block:
        return Block(name, (self.title,) * (self.knot_count - 1), bends=self.knot_count - 1)

    @cached_property
    def contrasts(self) -> Array:
        return self._centred(splines.cyclic_contrasts(self.knot_count))

    @property
    def cycle(self) -> tuple[float, float]:
        return self.start, self.period / self.knot_count

    def phases(self, calendar: Array) -> Array:
        """From 0 to 1."""
        return (calendar - self.start) / self.period % 1

    def basis(self, table: Table) -> sparse.csr_array:
        assert table.calendar is not None
        return splines.cyclic_basis(self.knot_count, self.phases(table.calendar))
