"""Turnbull's estimator for events that lie between visits, with competing outcomes and late entry.

It is found by self-consistency in the hazards: share each event among the cells of its interval, count those at
risk, and estimate the hazards again. The result is a table of expected counts, which the usual formulas then read.

On a cycle, an interval may run on into the next one. The cells are then laid end to end as often as it takes, each
with one hazard, and the counts of its copies are added up.
"""

import numpy as np

from workbench.common.arrays import Array, previous, ratio
from workbench.estimation.curves.risk_sets import RiskTable, risk_table
from workbench.observations.layouts.histories import on_clock
from workbench.observations.spells import Spells

MOST_CYCLES = 2000
SETTLED = 1e-9  # the change in a hazard at which the search ends


def counts_of(spells: Spells, outcomes: list[int], turn: float) -> RiskTable:
    """The risk table of one state's spells: counted, or expected where events lie between visits."""
    if spells.between_visits.any():
        return Turnbull(spells, outcomes, turn).table(spells.weight)
    return risk_table(spells, outcomes)


class Turnbull:
    """Cell `k` is the span that ends at `times[k]`. `turn` is the length of the cycle, or infinite."""

    def __init__(self, spells: Spells, outcomes: list[int], turn: float) -> None:
        positions = np.stack([spells.entry, spells.last_seen, spells.exit])
        cycle = np.maximum(np.ceil(positions / turn - 1e-12) - 1, 0).astype(int)
        self.cycles = int(cycle.max(initial=0)) + 1
        if self.cycles > 1:
            in_a_row = np.append(positions, turn)[None], np.append(cycle * turn, 0.0)[None]
            times = on_clock(*in_a_row)[0]
            positions = times[:-1].reshape(cycle.shape)
        else:
            times = positions
        times = np.unique(times)
        self.times = times = times if (spells.exit == 0).any() else times[times > 0]
        after_entry, after_last_seen, self.high = cycle * len(times) + np.searchsorted(times, positions, "right")
        self.entered = np.where(spells.entry > 0, after_entry, 0)
        self.low = np.where(spells.between_visits, np.minimum(after_last_seen, self.high - 1), self.high - 1)
        self.censored = ~np.isin(spells.outcome, outcomes)
        self.cases = [np.flatnonzero(spells.outcome == outcome) for outcome in outcomes]
        # Moving an event later within its interval can only help, until it meets the end of one or a new entrant.
        self.allowed = np.zeros((len(outcomes), len(times)))
        for row, cases in enumerate(self.cases):
            self.allowed[row, (np.append(self.high[cases], self.entered[self.entered > 0]) - 1) % len(times)] = 1.0
            if self.cycles > 1 and (self.high[cases] > len(times)).any():  # as the cycle turns, all enter anew
                self.allowed[row, -1] = 1.0

    def table(self, weights: Array, least_gain: float = 0.0) -> RiskTable:
        """A rough one ends when a cycle gains less than `least_gain` in log-likelihood.

        A looser bound on the hazards would not do: with thousands of cells, each is tiny from the start.
        """
        size, hazards = self.cycles * len(self.times) + 1, self.allowed / (2 + self.allowed.sum())
        watched = np.cumsum(
            np.bincount(self.entered, weights, size) - np.bincount(self.high, weights * self.censored, size)
        )[:-1]

        def step(hazards: Array) -> tuple[Array, float, Array, Array]:
            events, fit = self._events(np.tile(hazards, self.cycles), weights)
            at_risk = np.maximum(watched - previous(np.cumsum(events.sum(axis=0)), 0.0), events.sum(axis=0))
            at_risk, events = self._over_cycles(at_risk), self._over_cycles(events)
            return ratio(events, at_risk), fit, at_risk, events

        fit_before = -np.inf
        for _ in range(MOST_CYCLES):  # each is two steps and Varadhan and Roland's leap along them
            once = step(hazards)[0]
            twice, fit, at_risk, events = step(once)
            change, bend = once - hazards, twice - 2 * once + hazards
            if np.abs(change).max(initial=0.0) < SETTLED or abs(fit - fit_before) < least_gain:
                break
            fit_before = fit
            reach = max(float(ratio(np.linalg.norm(change), np.linalg.norm(bend))), 1.0)
            leap = np.clip(hazards + 2 * reach * change + reach**2 * bend, twice / 20, 1.0)
            landed, leap_fit, *_ = step(leap / np.maximum(leap.sum(axis=0), 1.0))
            hazards = landed if leap_fit >= fit else twice
        return RiskTable(
            self.times, np.maximum(at_risk, 1e-9 * weights.max()), events * (events > 1e-11 * weights.max())
        )

    def _over_cycles(self, counts: Array) -> Array:
        return counts.reshape(*counts.shape[:-1], self.cycles, len(self.times)).sum(axis=-2)

    def _events(self, hazards: Array, weights: Array) -> tuple[Array, float]:
        """The expected events in each cell, and the log-likelihood."""
        size = hazards.shape[1] + 1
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
