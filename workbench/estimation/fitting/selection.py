"""Fitting one part: try each transition's candidate families, keep the best by AIC, then fit them together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.fitting.maximise import Maximum, Objective, maximise
from workbench.estimation.likelihoods.likelihood import objective
from workbench.estimation.likelihoods.partial import RiskSets, cox_maximum
from workbench.estimation.terms import COX, EMPIRICAL, Data, Part, Term
from workbench.observations.spells import Spells

WARM_UP_SPELLS = 20_000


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


def solve(part: Part, candidates: list[list[Term]], data: Data) -> Solved:
    """Where terms share a likelihood, each candidate is tried with the other terms held at their best so far."""
    if part.form in (COX, EMPIRICAL):
        return Solved(part, cox_maximum(RiskSets(part.terms[0], data)), [])
    free, alone = part.start(), len(part.terms) == 1
    trials: list[list[Trial]] = [[] for _ in candidates]
    reached: dict[Term, Array] = {}  # the second round starts each candidate where the first left it
    for _ in range(1 if alone or all(len(terms) == 1 for terms in candidates) else 2):
        for index, terms in enumerate(candidates):
            attempts = [_attempt(part, free, index, term, data, reached.get(term)) for term in terms]
            reached |= {term: top.point for term, (*_, top) in zip(terms, attempts) if top.found}
            trials[index] = [
                Trial(term, top.value if top.found else np.nan) for term, (*_, top) in zip(terms, attempts)
            ]
            part, free, top = attempts[int(np.nan_to_num([trial.aic for trial in trials[index]], nan=np.inf).argmin())]
            if not top.found and not alone:
                part, free = part.swapped(index, part.terms[index], free)
        if not alone and (top := _climb(part, free, np.arange(len(free)), data)).found:
            free = top.point
    return Solved(part, top, trials)


def _attempt(
    part: Part, free: Array, index: int, term: Term, data: Data, start: Array | None
) -> tuple[Part, Array, Maximum]:
    part, free = part.swapped(index, term, free)
    positions = np.arange(len(free))
    if len(part.terms) == 1:
        free = part.start()
    moving = positions if len(part.terms) == 1 else positions[part.span(index)]
    if start is not None:
        free[moving] = start
    top = _climb(part, free, moving, data)
    free[moving] = top.point
    return part, free, top


def _climb(part: Part, free: Array, moving: Array, data: Data) -> Maximum:
    """Maximise over the `moving` coordinates. On large data most of the way, or all, is made on a stand-in."""
    start, spells = free[moving], data.spells

    def over(source: Data) -> Objective:
        log_likelihood = objective(part, source)

        def of_moving(values: Array) -> float:
            point = free.copy()
            point[moving] = values
            return log_likelihood(point)

        return of_moving

    exact = over(data)
    if (small := data.condensed(part)) is not None:
        rough = maximise(over(small), start, event_count(part, small.spells))
        if rough.found and abs((value := exact(rough.point)) - rough.value) < 1e-3:
            return rough._replace(value=value)
        start = rough.point if rough.found else start
    elif spells.size > 3 * WARM_UP_SPELLS and not part.frailty:
        sampled = spells.individual % (spells.size // WARM_UP_SPELLS) == 0
        if (
            sampled.sum() <= 3 * WARM_UP_SPELLS
            and (rough := _climb(part, free, moving, data.using(spells.take(sampled)))).found
        ):
            start = rough.point
    return maximise(exact, start, event_count(part, spells))


def event_count(part: Part, spells: Spells) -> float:
    """The events of the part's rarest transition."""
    counts = [
        spells.weight[(spells.state == term.state) & (spells.outcome == term.outcome)].sum() for term in part.terms
    ]
    return float(min(counts)) or 1.0
