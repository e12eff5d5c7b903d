"""What competing hazards say of the spells in one state, whether they end at known times or between visits."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, ratio
from workbench.estimation.terms import Data, Member, Term
from workbench.hazards.base import Hazard
from workbench.hazards.transforms.periodic import Periodic

CELLS = 32  # into which an interval is cut, to share its risk among competing outcomes


class Evaluated(NamedTuple):
    exposure: Array  # the cumulative hazard from entry to when each was last seen
    log_rates: Array  # at the exact events
    cells: Array  # the cumulative hazard across each cell of each interval


class Stays:
    """One state's spells, prepared for many evaluations. Outcomes that have no term act as censoring."""

    def __init__(self, data: Data, terms: Sequence[Term]) -> None:
        self.positions = np.flatnonzero(data.spells.state == terms[0].state)
        self.spells = spells = (
            data.spells if len(self.positions) == data.spells.size else data.spells.take(self.positions)
        )
        outcomes, between = [term.outcome for term in terms], spells.between_visits
        self.matrices = [data.matrix(term)[spells.row] if term.design.columns else None for term in terms]
        self.late = np.flatnonzero(spells.entry > 0)
        self.exact = [np.flatnonzero((spells.outcome == outcome) & ~between) for outcome in outcomes]
        self.vague = np.flatnonzero(between)[np.isin(spells.outcome[between], outcomes)]
        self.winner = (spells.outcome[self.vague, None] == outcomes).argmax(axis=1)
        self.edges = cell_edges(spells.last_seen[self.vague], spells.exit[self.vague], len(outcomes) > 1)
        period = data.dataset.period
        self.period = period if period and (self.edges > period).any() else None
        self._entries, self._event_times = spells.entry[self.late], [spells.exit[rows] for rows in self.exact]
        # Most steps of an optimiser leave most hazards as they were.
        self._baseline = lru_cache(maxsize=3 * len(outcomes))(self._evaluate_baseline)

    def _evaluate_baseline(self, index: int, hazard: Hazard) -> Evaluated:
        exposure = hazard._cumulative(self.spells.last_seen)
        if len(self.late):
            exposure[self.late] -= hazard._cumulative(self._entries)
        # An interval may run on into the next cycle, where the seasons start again.
        recurring = hazard if self.period is None else Periodic(hazard, self.period)
        cells = np.diff(recurring.cumulative_hazard(self.edges), axis=0) if len(self.vague) else self.edges
        return Evaluated(exposure, hazard._log_hazard(self._event_times[index]), cells)

    def log_risks(self, index: int, member: Member) -> Array | None:
        matrix = self.matrices[index]
        return None if matrix is None else np.einsum("ij,j", matrix, member.slopes)

    def evaluate(self, members: Sequence[Member]) -> Evaluated:
        """Summed over the outcomes, for each spell; but `cells` is by outcome, cell and interval."""
        total, log_rates, all_cells = np.zeros(self.spells.size), np.zeros(self.spells.size), []
        for index, member in enumerate(members):
            exposure, rates, cells = self._baseline(index, member.hazard)
            if (logs := self.log_risks(index, member)) is not None:
                risks = np.exp(logs)
                exposure, rates, cells = exposure * risks, rates + logs[self.exact[index]], cells * risks[self.vague]
            total += exposure
            log_rates[self.exact[index]] = rates
            all_cells.append(cells)
        return Evaluated(total, log_rates, np.array(all_cells))

    def log_terms(self, members: Sequence[Member]) -> Array:
        """Each spell's log-likelihood, before weighting."""
        exposure, terms, cells = self.evaluate(members)
        if len(self.vague):
            terms[self.vague] += np.log(ending_chances(cells, self.winner))
        terms -= exposure
        return terms


def cell_edges(low: Array, high: Array, competing: bool) -> Array:
    """A column of edges for each interval. They crowd towards age 0, where a hazard may be infinite."""
    steps = np.linspace(0, 1, CELLS + 1 if competing else 2)[:, None]
    return (low**0.25 + steps * (high**0.25 - low**0.25)) ** 4 if competing else low + steps * (high - low)


def ending_chances(cells: Array, winner: Array) -> Array:
    """The chance of ending within each interval by its `winner`. `cells` is by outcome, cell and interval."""
    own, total = cells[winner, :, np.arange(len(winner))].T, cells.sum(axis=0)
    if len(cells) == 1:
        return -np.expm1(-total[0])
    # Richardson's extrapolation from cells of two widths, in logs so that the chance stays positive.
    fine, coarse = _race(own, total), _race(own[::2] + own[1::2], total[::2] + total[1::2])
    return fine * ratio(fine, coarse) ** (1 / 3)


def _race(own: Array, total: Array) -> Array:
    reached = np.exp(total - np.cumsum(total, axis=0))
    return (reached * -np.expm1(-total) * ratio(own, total)).sum(axis=0)
