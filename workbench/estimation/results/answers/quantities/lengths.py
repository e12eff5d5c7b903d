"""The median and the mean of a stay. Within a cell, the mix of individuals has a constant hazard."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from workbench.common.arrays import Array
from workbench.estimation.likelihoods.base import ALL
from workbench.estimation.parameters import LOG, Link
from workbench.estimation.results.answers.individuals.courses import from_zero
from workbench.estimation.results.answers.quantities.stays import Stay

BRACKET = 1e-3  # of the median
NEGLIGIBLE = 1e-6  # of the mean


class _Length(Stay):
    def rows(self) -> pd.DataFrame:
        return self.rows_of([ALL])

    @property
    def times_since_start(self) -> Array:
        """At the edges."""
        return self.edges[self.first_cell :] - self.setting.start

    def areas(self, overall: Array) -> Array:
        """Under the survival curve in each cell: S(its start) * width * (1 - exp(-H)) / H."""
        return np.exp(-from_zero(overall)[:, :-1]) * np.diff(self.times_since_start) * special.exprel(-overall)


class Median(_Length):
    """The time at which the cumulative hazard since the start reaches log 2."""

    @property
    def link(self) -> Link:
        return Link(lambda x: self.setting.start + np.exp(x), np.exp)

    def linked(self, means: Array) -> Array:
        overall = self.overall(means)
        cumulative = from_zero(overall)
        cell = (cumulative[:, 1:-1] < np.log(2)).sum(axis=1)
        answers = np.arange(len(cell))
        part = (np.log(2) - cumulative[answers, cell]) / overall[answers, cell]
        medians = self.times_since_start[cell] + part * np.diff(self.times_since_start)[cell]
        return np.log(np.where(cumulative[:, -1] < np.log(2), np.inf, medians))[:, None]

    def marks_for(self, estimates: Array) -> Array:
        """Its error is that of the cumulative hazard over the hazard just there, so that cell must be narrow."""
        waits = estimates[np.isfinite(estimates)] - self.setting.start
        return self.setting.start + np.append(waits * (1 - BRACKET), waits * (1 + BRACKET))


class Mean(_Length):
    """The area under the survival curve. Past the grid's end T it falls as t ** -a, which adds S T / (a - 1)."""

    link = LOG

    def linked(self, means: Array) -> Array:
        overall = self.overall(means)
        area = self.areas(overall).sum(axis=1)

        times = self.times_since_start
        midway = np.searchsorted(times, times[-1] / 4) - 1
        exponent = overall[:, midway:].sum(axis=1) / np.log(times[-1] / times[midway])
        at_end = np.exp(-overall.sum(axis=1)) * times[-1]
        tail = np.where(exponent > 1, at_end / (exponent - 1), np.inf)
        return np.log(area + np.where(at_end < NEGLIGIBLE**2 * area, 0.0, tail))[:, None]


class RestrictedMean(_Length):
    """The area up to each time. Its scale is the log of the time spent in the state over the time lost."""

    @property
    def link(self) -> Link:
        spans = self.setting.times - self.setting.start
        return Link(lambda x: spans * special.expit(x), lambda x: spans * special.expit(x) * special.expit(-x))

    def linked(self, means: Array) -> Array:
        overall = self.overall(means)
        before = from_zero(overall)[:, :-1]
        lost_within = np.where(overall < NEGLIGIBLE, overall / 2, 1 - special.exprel(-overall))
        lost = np.diff(self.times_since_start) * (-np.expm1(-before) + np.exp(-before) * lost_within)

        spent = self.windows.sums(self.areas(overall))
        return np.where(spent > 0, np.log(spent) - np.log(self.windows.sums(lost)), -np.inf)
