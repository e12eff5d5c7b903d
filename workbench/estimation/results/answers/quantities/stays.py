"""Survival, incidence and hazards of a stay in one state, for a mix of individuals.

In each cell, those still at risk have on average a chance p[j] of leaving by outcome j. The mix therefore has the
hazard -log(1 - sum of p), shared among the outcomes as the p are, and from then on it is treated as one individual.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of, ratio
from workbench.conversion.race import LONGEST_STEP
from workbench.estimation.likelihoods.base import ALL
from workbench.estimation.parameters import LOG, Link
from workbench.estimation.results.answers.individuals.courses import from_zero, hazard_between
from workbench.estimation.results.answers.individuals.lines import Lines
from workbench.estimation.results.answers.individuals.variants import Variant
from workbench.estimation.results.answers.quantities.base import Each, Quantity, side_by_side

# From the log of a cumulative hazard, which is the complementary log-log scale.
TO_SURVIVAL = Link(lambda x: np.exp(-np.exp(x)), lambda x: -np.exp(x - np.exp(x)))
TO_INCIDENCE = Link(lambda x: -np.expm1(-np.exp(x)), lambda x: np.exp(x - np.exp(x)))
INSTANT = 1e-7  # of the latest time


class Windows(NamedTuple):
    """The spans that the answers cover, as cells that count from the start."""

    cells: Array
    openings: Array  # for each of `cells`, the first of its window
    sums: Callable[[Array], Array]  # over each window, of values at `cells`


class Stay(Quantity):
    """The values of a line are, for each cell from the start on, its chance of staying and that of each outcome."""

    def prepared(self, lines: Lines) -> Callable[[Variant], Each]:
        courses = self.setting.courses(lines, self.edges)
        first = self.first_cell

        def each(variant: Variant) -> Each:
            steps = courses.increments(self.setting.pairs, variant)
            totals = steps.sum(axis=0)
            overall = np.minimum(self._over_frailty(totals, variant.frailty_variance), LONGEST_STEP)
            leaving = steps[..., first:] * ratio(-np.expm1(-overall), totals)[:, first:]
            staying = np.exp(-overall[None, :, first:])
            return Each(-self.since_mixed(overall)[:, first:], np.concatenate([staying, leaving]))

        return each

    def since_mixed(self, steps: Array) -> Array:
        """Their sum before each cell."""
        return from_zero(steps * (self.edges[:-1] >= self.setting.mixed_at))[:, :-1]

    def _over_frailty(self, totals: Array, variance: float) -> Array:
        """The rises of -log E[exp(-z H)] = log(1 + variance H) / variance."""
        if not variance:
            return totals
        return np.log1p(variance * totals / (1 + variance * self.since_mixed(totals))) / variance

    def overall(self, means: Array) -> Array:
        """The mix's hazard of leaving, integrated over each cell."""
        return hazard_between(means[1:].sum(axis=0), means[0])

    @cached_property
    def windows(self) -> Windows:
        closings = self.cells_until(self.setting.ends)
        if self.setting.step is None:
            cells = np.arange(len(self.edges) - 1 - self.first_cell)
            return Windows(cells, np.zeros_like(cells), lambda values: from_zero(values)[..., closings])

        openings = self.cells_until(self.setting.times)
        window, position = copies_of(closings - openings)
        starts = np.flatnonzero(position == 0)
        return Windows(openings[window] + position, openings[window], lambda x: np.add.reduceat(x, starts, axis=-1))

    def rows_of(self, outcomes: list[str]) -> pd.DataFrame:
        state = self.setting.model.dataset.labels[self.setting.pairs[0][0]]
        outcome, time = copies_of(np.full(len(outcomes), len(self.setting.times)))
        return pd.DataFrame({"state": state, "outcome": np.array(outcomes)[outcome], "time": time})


class Survival(Stay):
    """S = exp(-H), with H the hazard of leaving summed over the window."""

    is_a_chance = True
    link = TO_SURVIVAL

    def linked(self, means: Array) -> Array:
        return np.log(self.windows.sums(self.overall(means)[:, self.windows.cells]))

    def rows(self) -> pd.DataFrame:
        return self.rows_of([ALL])


class _ByOutcome(Stay):
    def rows(self) -> pd.DataFrame:
        return self.rows_of([self.setting.model.dataset.labels[outcome] for _, outcome in self.setting.pairs])


class Incidence(_ByOutcome):
    """F[j] = the sum over cells of P(reaching the cell) * p[j]."""

    is_a_chance = True
    link = TO_INCIDENCE

    def linked(self, means: Array) -> Array:
        cells, openings, sums = self.windows
        overall = self.overall(means)
        cumulative = from_zero(overall)
        reaching = np.exp(cumulative[:, openings] - cumulative[:, cells])
        incidence = sums(reaching * means[1:, :, cells])

        survival = np.exp(-sums(overall[:, cells]))
        of_others = np.tensordot(1 - np.eye(len(incidence)), incidence, axes=1)
        return side_by_side(np.log(hazard_between(incidence, survival + of_others)))


class CumulativeHazard(_ByOutcome):
    link = LOG

    def linked(self, means: Array) -> Array:
        leaving = means[1:]
        steps = leaving * ratio(self.overall(means), leaving.sum(axis=0))
        return side_by_side(np.log(self.windows.sums(steps[..., self.windows.cells])))


class MeanHazard(CumulativeHazard):
    """Over a step."""

    def linked(self, means: Array) -> Array:
        return super().linked(means) - np.log(self.setting.step or 1.0)


class InstantHazard(_ByOutcome):
    """The mean hazard of those at risk. Their mean frailty is 1 / (1 + variance H)."""

    link = LOG

    @cached_property
    def edges(self) -> Array:
        """Each time opens a cell so short that the predictors have their values of that moment."""
        times = self.setting.times
        return np.union1d(super().edges, times + INSTANT * (times.max() or 1.0))

    def prepared(self, lines: Lines) -> Callable[[Variant], Each]:
        courses = self.setting.courses(lines, self.edges)
        cells = np.searchsorted(self.edges, self.setting.times)

        def each(variant: Variant) -> Each:
            totals = courses.increments(self.setting.pairs, variant).sum(axis=0)
            survived = self.since_mixed(totals)[:, cells]
            rates = courses.rates(self.setting.pairs, variant, cells)
            if variance := variant.frailty_variance:
                return Each(-np.log1p(variance * survived) / variance, rates / (1 + variance * survived))
            return Each(-survived, rates)

        return each

    def linked(self, means: Array) -> Array:
        return side_by_side(np.log(means))
