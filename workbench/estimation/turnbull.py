"""Turnbull's estimator for events that lie between visits, with competing outcomes and late entry.

It is found by self-consistency in the hazards: share each event among the cells of its interval, count those at
risk, and estimate the hazards again. The result is a table of expected counts, which the usual formulas then read.
"""

import numpy as np

from workbench.common.arrays import Array, previous, ratio
from workbench.estimation.risk_sets import RiskTable, risk_table
from workbench.observations.spells import Spells

MOST_CYCLES = 2000


def counts_of(spells: Spells, outcomes: list[int]) -> RiskTable:
    """The risk table of one state's spells: counted, or expected where events lie between visits."""
    return (
        Turnbull(spells, outcomes).table(spells.weight) if spells.between_visits.any() else risk_table(spells, outcomes)
    )


class Turnbull:
    """Cell `k` is the span that ends at `times[k]`."""

    def __init__(self, spells: Spells, outcomes: list[int]) -> None:
        times = np.unique(np.concatenate([spells.entry, spells.last_seen, spells.exit]))
        self.times = times = times if (spells.exit == 0).any() else times[times > 0]
        self.entered = np.where(spells.entry > 0, np.searchsorted(times, spells.entry) + 1, 0)
        self.high = np.searchsorted(times, spells.exit) + 1
        self.low = np.where(spells.between_visits, np.searchsorted(times, spells.last_seen, "right"), self.high - 1)
        self.censored = ~np.isin(spells.outcome, outcomes)
        self.cases = [np.flatnonzero(spells.outcome == outcome) for outcome in outcomes]
        # Moving an event later within its interval can only help, until it meets the end of one or a new entrant.
        self.allowed = np.zeros((len(outcomes), len(times)))
        for row, cases in enumerate(self.cases):
            self.allowed[row, np.concatenate([self.high[cases], self.entered[self.entered > 0]]) - 1] = 1.0

    def table(self, weights: Array, tolerance: float = 1e-9) -> RiskTable:
        size, hazards = len(self.times) + 1, self.allowed / (2 + self.allowed.sum())
        watched = np.cumsum(
            np.bincount(self.entered, weights, size) - np.bincount(self.high, weights * self.censored, size)
        )[:-1]

        def step(hazards: Array) -> tuple[Array, float, Array, Array]:
            events, fit = self._events(hazards, weights)
            at_risk = np.maximum(watched - previous(np.cumsum(events.sum(axis=0)), 0.0), events.sum(axis=0))
            return ratio(events, at_risk), fit, at_risk, events

        for _ in range(MOST_CYCLES):  # each is two steps and Varadhan and Roland's leap along them
            once = step(hazards)[0]
            twice, fit, at_risk, events = step(once)
            change, bend = once - hazards, twice - 2 * once + hazards
            if np.abs(change).max(initial=0.0) < tolerance:
                break
            reach = max(float(ratio(np.linalg.norm(change), np.linalg.norm(bend))), 1.0)
            leap = np.clip(hazards + 2 * reach * change + reach**2 * bend, twice / 20, 1.0)
            landed, leap_fit, *_ = step(leap / np.maximum(leap.sum(axis=0), 1.0))
            hazards = landed if leap_fit >= fit else twice
        return RiskTable(
            self.times, np.maximum(at_risk, 1e-9 * weights.max()), events * (events > 1e-11 * weights.max())
        )

    def _events(self, hazards: Array, weights: Array) -> tuple[Array, float]:
        """The expected events in each cell, and the log-likelihood."""
        size = len(self.times) + 1
        log_alive = np.concatenate([[0.0], np.cumsum(np.log(np.maximum(1 - hazards.sum(axis=0), 1e-10)))])
        masses, events = hazards * np.exp(np.maximum(log_alive[:-1], -600)), np.zeros(hazards.shape)
        fit = weights @ (log_alive[self.high] * self.censored - log_alive[self.entered])
        for row, cases in enumerate(self.cases):
            later = np.append(np.cumsum(masses[row, ::-1])[::-1], 0.0)
            chances = np.maximum(later[self.low[cases]] - later[self.high[cases]], 1e-300)
            claims = weights[cases] / chances
            covering = np.cumsum(
                np.bincount(self.low[cases], claims, size) - np.bincount(self.high[cases], claims, size)
            )
            events[row], fit = masses[row] * np.maximum(covering[:-1], 0.0), fit + weights[cases] @ np.log(chances)
        return events, float(fit)
