"""`Averages`: the mean of each line's values v over the lines at risk, and how it moves when they do.

V = sum of share * v,   where share is in proportion to the line's weight times its chance of being at risk, exp(r)

dV = sum of share * (dv + (v - V) dr)
"""

from __future__ import annotations

import numpy as np

from workbench.common.arrays import Array, starts_of_runs
from workbench.estimation.results.answers.individuals.lines import Lines, Population
from workbench.estimation.results.answers.quantities.base import Each, Quantity


class Averages:
    """`means` is by kind, row of `at` and column. Weights are kept as logs, since all may be far below 1e-308."""

    def __init__(self, quantity: Quantity, population: Population) -> None:
        self.quantity = quantity
        self.population = population
        for index, lines in enumerate(population.chunks(quantity.work)):
            each = quantity.prepared(lines)(quantity.setting.fitted)
            if not index:
                kinds, _, columns = each.values.shape
                self.means = np.zeros((kinds, population.conditions.size, columns))
                self._log_totals = np.full((population.conditions.size, columns), -np.inf)
            self._add(lines, each)
        self.linked = quantity.linked(self.means)

    @property
    def estimates(self) -> Array:
        return np.asarray(self.quantity.link.back(self.linked))

    def _add(self, lines: Lines, each: Each) -> None:
        starts = np.flatnonzero(starts_of_runs(lines.answers))
        answers = lines.answers[starts]
        before = self._log_totals[answers]
        self._log_totals[answers] = np.logaddexp(before, _log_sums(_log_weights(lines, each), starts))

        self.means[:, answers] *= np.exp(before - self._log_totals[answers])
        self.means[:, answers] += np.add.reduceat(self.shares(lines, each) * each.values, starts, axis=1)

    def shares(self, lines: Lines, each: Each) -> Array:
        return np.exp(_log_weights(lines, each) - self._log_totals[lines.answers])

    def changes(self, lines: Lines, shares: Array, each: Each, moved: Each) -> Array:
        """Each line's part in dV."""
        of_weights = (each.values - self.means[:, lines.answers]) * (moved.log_weights - each.log_weights)
        return shares * (moved.values - each.values + of_weights)

    def effects(self, changes: Array, answers: Array) -> Array:
        """Of changes in the means of these answers, on the linked scale. One at the end of its range stays there."""
        effects = self.quantity.linked(self.means[:, answers] + changes) - self.linked[answers]
        return np.where(np.isfinite(effects), effects, 0.0)


def _log_weights(lines: Lines, each: Each) -> Array:
    return each.log_weights + np.log(lines.cohort.weights)[:, None]


def _log_sums(logs: Array, starts: Array) -> Array:
    """Of exp(logs), over the runs of rows that begin at `starts`."""
    peaks = np.maximum.reduceat(logs, starts)
    scaled = np.exp(logs - np.repeat(peaks, np.diff(starts, append=len(logs)), axis=0))
    return peaks + np.log(np.add.reduceat(scaled, starts))
