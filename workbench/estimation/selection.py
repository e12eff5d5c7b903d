"""Fitting one part: try each transition's candidate families, keep the best by AIC, then fit them together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.likelihood import objective
from workbench.estimation.maximise import Maximum, maximise
from workbench.estimation.terms import Part, Term
from workbench.observations.spells import Spells

WARM_UP_SPELLS = 5000


class Trial(NamedTuple):
    term: Term
    log_likelihood: float  # NaN where the likelihood has no maximum

    @property
    def aic(self) -> float:
        return 2 * self.term.size - 2 * self.log_likelihood


class Solved(NamedTuple):
    part: Part
    maximum: Maximum
    trials: list[list[Trial]]  # for each term


def solve(part: Part, candidates: list[list[Term]], spells: Spells) -> Solved:
    """Where terms share a likelihood, each candidate is tried with the other terms held at their best so far."""
    free, alone = part.start(), len(part.terms) == 1
    trials: list[list[Trial]] = [[] for _ in candidates]
    for _ in range(1 if alone or all(len(terms) == 1 for terms in candidates) else 2):
        for index, terms in enumerate(candidates):
            attempts = [_attempt(part, free, index, term, spells) for term in terms]
            trials[index] = [
                Trial(term, top.value if top.found else np.nan) for term, (*_, top) in zip(terms, attempts)
            ]
            part, free, top = attempts[int(np.nan_to_num([trial.aic for trial in trials[index]], nan=np.inf).argmin())]
            if not top.found and not alone:
                part, free = part.swapped(index, part.terms[index], free)
    return Solved(part, top if alone else _climb(part, free, np.arange(len(free)), spells), trials)


def _attempt(part: Part, free: Array, index: int, term: Term, spells: Spells) -> tuple[Part, Array, Maximum]:
    part, free = part.swapped(index, term, free)
    moving = np.arange(len(free))[part.span(index)]
    top = _climb(part, free, moving, spells)
    free[moving] = top.point
    return part, free, top


def _climb(part: Part, free: Array, moving: Array, spells: Spells) -> Maximum:
    """Maximise over the `moving` coordinates. On large data most of the way is made on a sample."""
    start = free[moving]
    if spells.size > 10 * WARM_UP_SPELLS:
        sampled = spells.individual % (spells.size // (4 * WARM_UP_SPELLS)) == 0
        if sampled.sum() <= 10 * WARM_UP_SPELLS and (rough := _climb(part, free, moving, spells.take(sampled))).found:
            start = rough.point
    log_likelihood = objective(part, spells)

    def of_moving(values: Array) -> float:
        point = free.copy()
        point[moving] = values
        return log_likelihood(point)

    return maximise(of_moving, start, event_count(part, spells))


def event_count(part: Part, spells: Spells) -> float:
    """The events of the part's rarest transition."""
    counts = [
        spells.weight[(spells.state == term.state) & (spells.outcome == term.outcome)].sum() for term in part.terms
    ]
    return float(min(counts)) or 1.0
