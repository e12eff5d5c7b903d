"""The Cox model: the partial likelihood with Efron's ties, and Breslow's baseline. Both respect late entry."""

from __future__ import annotations

import numpy as np

from workbench.common.arrays import Array, copies_of, ratio
from workbench.estimation.curves.empirical import tail_rates
from workbench.estimation.fitting.maximise import Maximum
from workbench.estimation.likelihoods.relative_risks import RelativeRisks, sum_at_risk
from workbench.estimation.terms import Data, Term
from workbench.hazards.base import Hazard
from workbench.hazards.families.piecewise import spread

TOO_TIED = 0.02  # a loss to ties that the user is told of
MOST_TIED = 2000  # steps of Efron's method at one time; more are sampled evenly
MOST_ITERATIONS, MOST_HALVINGS = 100, 30


class RiskSets:
    """One transition's risk sets on `(entry, exit]`."""

    def __init__(self, term: Term, data: Data) -> None:
        self.spells = spells = data.spells.in_state(term.state)
        self.matrix, self.hit = data.matrix(term)[spells.row], spells.outcome == term.outcome
        self.times = np.unique(spells.exit[self.hit])
        self.first = np.where(spells.entry > 0, np.searchsorted(self.times, spells.entry, side="right"), 0)
        self.stop = np.searchsorted(self.times, spells.exit, side="right")
        self.events = self.at_events(np.ones((spells.size, 1)))[:, 0]

    def at_events(self, values: Array) -> Array:
        """Weighted sums of each column over those who have the event at each time."""
        weighted = (values * self.spells.weight[:, None])[self.hit]
        return np.transpose([np.bincount(self.stop[self.hit] - 1, column, len(self.times)) for column in weighted.T])

    def at_risk(self, values: Array) -> Array:
        """Weighted sums of each column over those at risk at each time."""
        return sum_at_risk(values * self.spells.weight[:, None], self.first, self.stop, len(self.times))

    def risks(self, slopes: Array) -> RelativeRisks:
        return RelativeRisks(self.matrix @ slopes, self.first, self.stop, len(self.times))

    def breslow(self, slopes: Array) -> Array:
        """The baseline's jump at each time: the events, over the sum of the risks of those at risk."""
        risks = self.risks(slopes)
        return self.events / risks.at_risk(self.spells.weight[:, None])[:, 0] * np.exp(-risks.log_unit)

    def loss_to_ties(self, slopes: Array) -> float:
        """How much too high Breslow's baseline puts survival, by counting tied events as at risk throughout."""
        levels = np.cumsum([self.breslow(slopes), PartialLikelihood(self, slopes).baseline_jumps], axis=1)
        return float(np.ptp(np.exp(-levels), axis=0).max())

    def baseline(self, slopes: Array, tail: str) -> Hazard:
        """Breslow's estimate, spread over the span before each jump as the empirical family is."""
        spells, times = self.spells, np.unique(self.spells.exit)
        jumps, risks = np.zeros(len(times)), np.exp(self.matrix @ slopes)
        jumps[np.searchsorted(times, self.times)] = self.breslow(slopes)
        rate = tail_rates(self.events.sum(keepdims=True), spells._replace(weight=spells.weight * risks), tail)
        return spread(times, jumps[None], spells.entry, rate)[0]


class PartialLikelihood:
    """Cox's likelihood at particular slopes, b. By Efron's method, tied events leave the risk set by equal parts.

    With `d` events at a time, R the sum of exp(x b) over those at risk and D that over those with the event,

        log L = sum over events of x b  -  sum over times, and over k from 0 to d - 1, of log(R - D k / d)

    Each `k` is a step. Its mean covariates are weighted by those same risks.
    """

    def __init__(self, sets: RiskSets, slopes: Array) -> None:
        self.sets = sets
        self.risks = sets.risks(slopes)
        self.event_risks = np.zeros(sets.spells.size)
        self.event_risks[sets.hit] = self.risks.at_exit(sets.hit)

        counts = np.clip(np.round(sets.events), 1, MOST_TIED).astype(int)
        self.time, rank = copies_of(counts)
        tied = counts[self.time]
        self.weight = sets.events[self.time] / tied
        # A step that stands for several events lies at their middle.
        middle = np.where(tied == MOST_TIED, 0.5 - 0.5 / np.maximum(self.weight, 1), 0.0)
        self.gone = (rank + middle) / tied

        values = np.column_stack([np.ones(sets.spells.size), sets.matrix])
        at_risk = self.risks.at_risk(values * sets.spells.weight[:, None])
        at_events = sets.at_events(values * self.event_risks[:, None])
        sums = at_risk[self.time] - self.gone[:, None] * at_events[self.time]
        self.total_risk = sums[:, 0]
        self.means = ratio(sums[:, 1:], sums[:, :1])

    @property
    def value(self) -> float:
        hit = self.sets.hit
        of_events = self.risks.log_risks[hit] - self.risks.log_unit[self.sets.stop[hit] - 1]
        return float(self.sets.spells.weight[hit] @ of_events - self.weight @ np.log(self.total_risk))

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
        scores[sets.hit] += sets.matrix[sets.hit] - mean_at_time[sets.stop[sets.hit] - 1]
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
        missed = self._by_time(jumps * self.gone[:, None])[sets.stop[sets.hit] - 1]
        expected[sets.hit] -= self.event_risks[sets.hit, None] * missed
        return expected

    def _by_time(self, values: Array) -> Array:
        return np.add.reduceat(values, np.searchsorted(self.time, np.arange(len(self.sets.times))))


def cox_maximum(sets: RiskSets, start: Array | None = None) -> Maximum:
    """Newton's method, judged by the score. Its value is NaN, since it compares with no full likelihood.

    Where a covariate separates the events from the rest, the score dies away too, but the step does not.
    """
    size = sets.matrix.shape[1]
    slopes = np.zeros(size) if start is None else start
    information = np.zeros((size, size))
    if not size or not len(sets.times):
        return Maximum(slopes, np.nan, information, not size)

    likelihood = PartialLikelihood(sets, slopes)
    for _ in range(MOST_ITERATIONS):
        score, information = likelihood.score, likelihood.information()
        curvatures, axes = np.linalg.eigh(information)
        informative = curvatures > 1e-13 * sets.events.sum()
        step = axes[:, informative] @ ((score @ axes)[informative] / curvatures[informative])
        if score @ step < 1e-12 * sets.events.sum():
            settled = (np.abs(step) < 1e-3 * (1 + np.abs(slopes))).all()
            return Maximum(slopes + step, np.nan, information, bool(settled and informative.all()))
        climbed = _climb(likelihood, slopes, step)
        if climbed is None:
            break
        slopes, likelihood = climbed
    return Maximum(slopes, np.nan, information, False)


def _climb(likelihood: PartialLikelihood, slopes: Array, step: Array) -> tuple[Array, PartialLikelihood] | None:
    """Newton's step overshoots on a skewed covariate, so it is halved until the likelihood rises."""
    value = likelihood.value
    longest = 2 + np.abs(slopes).max()
    step = step * min(1.0, longest / np.abs(step).max())
    for _ in range(MOST_HALVINGS):
        try:
            trial = PartialLikelihood(likelihood.sets, slopes + step)
        except OverflowError:
            return None
        if trial.value > value - 1e-13 * abs(value):  # the last steps gain less than rounding loses
            return slopes + step, trial
        step = step / 2
    return None
