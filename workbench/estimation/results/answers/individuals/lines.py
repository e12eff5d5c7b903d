"""A cohort under each row of `at`. One member under one row is a line, and lines are worked on in chunks."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.tables import Table
from workbench.estimation.results.answers.conditions import Conditions
from workbench.hazards.numerics.columns import Columns

VALUES_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Cohort:
    """A row for each member, who stands for `weights` individuals."""

    values: pd.DataFrame
    weights: Array
    dates: Array  # on which its clock reads 0
    states: Array  # in which it starts
    scores: Mapping[Hashable, Array] = field(default_factory=dict)  # standard normal, for each unseen effect

    @property
    def size(self) -> int:
        return len(self.weights)

    def take(self, members: Array) -> Cohort:
        scores = {effect: own[members] for effect, own in self.scores.items()}
        values = self.values.iloc[members].reset_index(drop=True)
        return Cohort(values, self.weights[members], self.dates[members], self.states[members], scores)

    def pooled(self) -> Cohort:
        """With one member for all who are alike."""
        kinds = np.zeros(self.size, int)
        for column in [self.states, self.dates, *(cells for _, cells in self.values.items())]:
            codes, distinct = pd.factorize(column)
            kinds = pd.factorize(kinds * len(distinct) + codes)[0]
        first = np.unique(kinds, return_index=True)[1]
        return replace(self.take(first), weights=np.bincount(kinds, self.weights))

    def starting_in(self, shares: Mapping[int, float]) -> Cohort:
        """Each member in each of these states."""
        members, position = copies_of(np.full(self.size, len(shares)))
        weights = self.weights[members] * np.array(list(shares.values()))[position]
        return replace(self.take(members), weights=weights, states=np.array(list(shares))[position]).pooled()

    def thinned(self, most: int) -> Cohort:
        """A systematic sample in the members' order, with chances in proportion to their weights."""
        if self.size <= most:
            return self
        running = np.cumsum(self.weights) / self.weights.sum()
        members, counts = np.unique(np.searchsorted(running, (np.arange(most) + 0.5) / most), return_counts=True)
        return replace(self.take(members), weights=counts.astype(float))


@dataclass(frozen=True, eq=False)
class Lines:
    """`answers` gives each one's row of `at`, in order."""

    cohort: Cohort
    answers: Array
    _columns: dict[Predictor, Columns] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.cohort.size

    @cached_property
    def table(self) -> Table:
        cited = pd.Index(self.answers + 1)  # a fault can lie only in a row of `at`
        return Table({str(name): cells.set_axis(cited) for name, cells in self.cohort.values.items()}, self.size)

    def columns(self, predictor: Predictor) -> Columns:
        """Of a predictor that holds through time."""
        if predictor not in self._columns:
            self._columns[predictor] = predictor.columns_at(self.table)
        return self._columns[predictor]

    def on_later_dates(self, delays: Array) -> Lines:
        """Each line once for each delay, with its clock started so much later."""
        lines, position = copies_of(np.full(self.size, len(delays)))
        cohort = self.cohort.take(lines)
        return Lines(replace(cohort, dates=cohort.dates + delays[position]), self.answers[lines])


class Population(NamedTuple):
    cohort: Cohort
    conditions: Conditions

    @property
    def size(self) -> int:
        return self.cohort.size * self.conditions.size

    def chunks(self, values_in_a_line: int) -> Iterator[Lines]:
        at_once = max(VALUES_AT_ONCE // values_in_a_line, 1)
        for first in range(0, self.size, at_once):
            yield self.lines(np.arange(first, min(first + at_once, self.size)))

    def lines(self, positions: Array) -> Lines:
        answers, members = np.divmod(positions, self.cohort.size)
        cohort = self.cohort.take(members)
        values = pd.concat([cohort.values, self.conditions.values.iloc[answers].reset_index(drop=True)], axis=1)
        dates = cohort.dates if self.conditions.dates is None else self.conditions.dates[answers]
        return Lines(replace(cohort, values=values, dates=dates), answers)
