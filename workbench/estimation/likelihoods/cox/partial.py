"""The Cox model: the partial likelihood with Efron's ties, and Breslow's baseline. Both respect late entry."""

from __future__ import annotations

import numpy as np

from workbench.common.arrays import Array, copies_of, ratio
from workbench.estimation.curves.empirical import tail_rates
from workbench.estimation.likelihoods.cox.relative_risks import RelativeRisks, sum_at_risk
from workbench.hazards.base import Hazard
from workbench.hazards.families.piecewise import spread
from workbench.observations.spells import Spells

MOST_TIED = 2000  # steps of Efron's method at one time; more are sampled evenly


class RiskSets:
    """One transition's risk sets on `(entry, exit]`."""

    def __init__(self, spells: Spells, outcome: int, matrix: Array) -> None:
        """Spell `i` is at risk at the event times from `first[i]` up to, but not including, `stop[i]`."""
        self.spells = spells
        self.matrix = np.asfortranarray(matrix)  # of covariates, with a row for each spell. It is read by columns.
        self.has_event = spells.outcome == outcome
        self.times = np.unique(spells.exit[self.has_event])
        self.first = np.where(spells.entry > 0, np.searchsorted(self.times, spells.entry, side="right"), 0)
        self.stop = np.searchsorted(self.times, spells.exit, side="right")
        self.events = self.at_events(np.ones((spells.size, 1)))[:, 0]

    def at_events(self, values: Array) -> Array:
        """Weighted sums of each column over those who have the event at each time."""
        weights = self.spells.weight[self.has_event]
        time = self.stop[self.has_event] - 1
        return np.transpose(
            [np.bincount(time, weights * column[self.has_event], len(self.times)) for column in values.T]
        )

    def at_risk(self, values: Array) -> Array:
        """Weighted sums of each column over those at risk at each time."""
        return sum_at_risk(values * self.spells.weight[:, None], self.first, self.stop, len(self.times))

    def risks(self, coefficients: Array) -> RelativeRisks:
        return RelativeRisks(self.matrix @ coefficients, self.first, self.stop, len(self.times))

    def breslow(self, coefficients: Array) -> Array:
        """The baseline's jump at each time: the events, over the sum of the risks of those at risk."""
        risks = self.risks(coefficients)
        return self.events / risks.at_risk(self.spells.weight[:, None])[:, 0] * np.exp(-risks.log_unit)

    def loss_to_ties(self, coefficients: Array) -> float:
        """How much too high Breslow's baseline puts survival, by counting tied events as at risk throughout."""
        if self.events.max() < 1.5:  # no ties
            return 0.0
        breslow = np.exp(-np.cumsum(self.breslow(coefficients)))
        efron = np.exp(-np.cumsum(PartialLikelihood(self, coefficients).baseline_jumps))
        return float(np.abs(breslow - efron).max())

    def baseline(self, coefficients: Array, tail: str) -> Hazard:
        """Breslow's estimate, spread over the span before each jump as the empirical family is."""
        spells = self.spells
        times = np.unique(spells.exit)
        risks = np.exp(self.matrix @ coefficients)
        jumps = np.zeros(len(times))
        jumps[np.searchsorted(times, self.times)] = self.breslow(coefficients)
        rate = tail_rates(self.events.sum(keepdims=True), spells._replace(weight=spells.weight * risks), tail)
        return spread(times, jumps[None], spells.entry, rate)[0]


class PartialLikelihood:
    """Cox's likelihood at particular coefficients, b. By Efron's method, tied events leave the risk set by equal parts.

    With `d` events at a time, R the sum of exp(x b) over those at risk and D that over those with the event,

        log L = sum over events of x b  -  sum over times, and over k from 0 to d - 1, of log(R - D k / d)

    Each `k` is a step. Its mean covariates are weighted by those same risks.
    """

    def __init__(self, sets: RiskSets, coefficients: Array) -> None:
        self.sets = sets
        self.risks = sets.risks(coefficients)
        self.event_risks = np.zeros(sets.spells.size)
        self.event_risks[sets.has_event] = self.risks.at_exit(sets.has_event)

        counts = np.clip(np.round(sets.events), 1, MOST_TIED).astype(int)
        self.time, rank = copies_of(counts)
        tied = counts[self.time]
        self.weight = sets.events[self.time] / tied
        # A step that stands for several events lies at their middle.
        middle = np.where(tied == MOST_TIED, 0.5 - 0.5 / np.maximum(self.weight, 1), 0.0)
        self.gone = (rank + middle) / tied

        values = np.vstack([np.ones(sets.spells.size), sets.matrix.T]).T
        at_risk = self.risks.at_risk(values * sets.spells.weight[:, None])
        at_events = sets.at_events(values * self.event_risks[:, None])
        sums = at_risk[self.time] - self.gone[:, None] * at_events[self.time]
        self.total_risk = sums[:, 0]
        self.means = ratio(sums[:, 1:], sums[:, :1])

    @property
    def value(self) -> float:
        has_event = self.sets.has_event
        of_events = self.risks.log_risks[has_event] - self.risks.log_unit[self.sets.stop[has_event] - 1]
        return float(self.sets.spells.weight[has_event] @ of_events - self.weight @ np.log(self.total_risk))

    @property
    def baseline_jumps(self) -> Array:
        return self._by_time((self.weight / self.total_risk)[:, None])[:, 0] * np.exp(-self.risks.log_unit)

    @property
    def residuals(self) -> Array:
        """Schoenfeld's: at each time, the covariates of those with the event, less the means of its steps."""
        return self.sets.at_events(self.sets.matrix) - self._by_time(self.weight[:, None] * self.means)

    @property
    def score(self) -> Array:
        return self.residuals.sum(axis=0)

    def spell_scores(self) -> Array:
        """Each spell's part in the score, before weighting: (x - mean) times (events seen - events expected)."""
        sets = self.sets
        expected = self._expected(np.column_stack([np.ones(len(self.time)), self.means]))
        scores = expected[:, 1:] - sets.matrix * expected[:, :1]
        mean_at_time = self._by_time(self.weight[:, None] * self.means) / sets.events[:, None]
        scores[sets.has_event] += sets.matrix[sets.has_event] - mean_at_time[sets.stop[sets.has_event] - 1]
        return scores

    def information(self, time_weights: Array | None = None) -> Array:
        """The sum over steps of the covariance of x among those at risk. Each time may be given a weight."""
        matrix = self.sets.matrix
        step_weights = np.ones(len(self.time)) if time_weights is None else time_weights[self.time]
        expected = self.sets.spells.weight * self._expected(step_weights[:, None])[:, 0]
        return (matrix.T * expected) @ matrix - (self.means.T * self.weight * step_weights) @ self.means

    def _expected(self, values: Array) -> Array:
        """For each spell, the sum over steps of the events expected of it times each column of `values`."""
        sets = self.sets
        jumps = values * (self.weight / self.total_risk)[:, None]
        expected = self.risks.accumulated(self._by_time(jumps))
        # One who has the event is partly gone from the later steps at that time.
        missed = self._by_time(jumps * self.gone[:, None])[sets.stop[sets.has_event] - 1]
        expected[sets.has_event] -= self.event_risks[sets.has_event, None] * missed
        return expected

    def _by_time(self, values: Array) -> Array:
        return np.add.reduceat(values, np.searchsorted(self.time, np.arange(len(self.sets.times))))
