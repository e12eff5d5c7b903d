"""The one likelihood: any family, with late entry, and exact, censored or interval times."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, ratio
from workbench.common.errors import InputError
from workbench.estimation.maximise import Objective
from workbench.estimation.terms import Member, Part
from workbench.hazards.base import Hazard
from workbench.observations.spells import Spells, recording_unit

CELLS = 32  # into which an interval is cut, to share its risk among competing outcomes


class Evaluated(NamedTuple):
    """One outcome's hazard on one state's spells."""

    exposure: Array  # the cumulative hazard from entry to when each was last seen
    log_rates: Array  # at this outcome's exact events
    cells: Array  # the cumulative hazard across each cell of each interval


class Stays:
    """One state's spells, prepared for many evaluations. Outcomes that are not listed act as censoring."""

    def __init__(self, spells: Spells, outcomes: list[int]) -> None:
        self.spells = spells
        self.late = np.flatnonzero(spells.entry > 0)
        self.exact = [np.flatnonzero((spells.outcome == outcome) & ~spells.between_visits) for outcome in outcomes]
        self.vague = np.flatnonzero(np.isin(spells.outcome, outcomes) & spells.between_visits)
        self.winner = (spells.outcome[self.vague, None] == outcomes).argmax(axis=1)
        self.edges = cell_edges(spells.last_seen[self.vague], spells.exit[self.vague], len(outcomes) > 1)
        self._entries, self._event_times = spells.entry[self.late], [spells.exit[rows] for rows in self.exact]
        # Most steps of an optimiser leave most hazards as they were.
        self.evaluate = lru_cache(maxsize=3 * len(outcomes))(self._evaluate)

    def _evaluate(self, index: int, hazard: Hazard) -> Evaluated:
        exposure = hazard._cumulative(self.spells.last_seen)
        if len(self.late):
            exposure[self.late] -= hazard._cumulative(self._entries)
        cells = np.diff(hazard.cumulative_hazard(self.edges), axis=0) if len(self.vague) else self.edges
        return Evaluated(exposure, hazard._log_hazard(self._event_times[index]), cells)

    def log_terms(self, members: list[Member]) -> Array:
        """Each spell's log-likelihood, before weighting."""
        terms, cells = np.zeros(self.spells.size), []
        for index, member in enumerate(members):
            values = self.evaluate(index, member.hazard)
            terms -= values.exposure
            terms[self.exact[index]] += values.log_rates
            cells.append(values.cells)
        if len(self.vague):
            terms[self.vague] += np.log(ending_chances(np.array(cells), self.winner))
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


def objective(part: Part, spells: Spells) -> Objective:
    """The log-likelihood of `part`'s coordinates; minus infinity where they give no valid model."""
    stays = Stays(spells.in_state(part.terms[0].state), [term.outcome for term in part.terms])

    def log_likelihood(free: Array) -> float:
        try:
            with np.errstate(all="ignore"):
                value = float(np.einsum("i,i", stays.spells.weight, stays.log_terms(part.members(free))))
        except (InputError, OverflowError):
            return -np.inf
        return value if np.isfinite(value) else -np.inf

    return log_likelihood


def widen_instant_events(spells: Spells) -> Spells:
    """An event at time 0 has no finite density in most families; it happened within the first unit of recording."""
    instant = spells.exit == 0
    if not instant.any():
        return spells
    if instant.all():
        raise InputError("Every spell ends at time 0, so there is no time at risk to fit. Check the exit column.")
    unit = min(recording_unit(spells.exit) or np.inf, spells.exit[~instant].min())
    return spells._replace(exit=np.where(instant, unit, spells.exit))
