"""The one likelihood: any family, with late entry, covariates, and exact, censored or interval times."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, log_sum
from workbench.common.errors import InputError
from workbench.estimation.fitting.maximise import Objective
from workbench.estimation.likelihoods.frailty import FrailGroups
from workbench.estimation.likelihoods.panel import Visits
from workbench.estimation.likelihoods.stays import Stays
from workbench.estimation.terms import HAZARD, HOLDING, PANEL, Data, Part
from workbench.hazards.base import Hazard
from workbench.observations.rounding import recording_unit
from workbench.observations.spells import Spells


class Likelihood(NamedTuple):
    """A sum over independent units, which are spells or else frailty groups."""

    log_terms: Callable[[Array], Array]
    weights: Array
    rows: Array  # a row of covariates that belongs to each unit


def likelihood(part: Part, data: Data) -> Likelihood:
    if part.frailty:
        groups = FrailGroups(part, data)
        return Likelihood(groups.log_terms, np.ones(len(groups.rows)), groups.rows)
    if part.form == PANEL:
        return Likelihood(Visits(part, data).log_terms, data.spells.weight, data.spells.row)
    if part.form == HOLDING:
        spells = data.spells.in_state(part.terms[0].state)
        return Likelihood(_holding_terms(part, spells), spells.weight, spells.row)
    stays = Stays(data, part.terms)
    return Likelihood(lambda free: stays.log_terms(part.members(free)), stays.spells.weight, stays.spells.row)


def objective(part: Part, data: Data) -> Objective:
    """The log-likelihood of `part`'s coordinates; minus infinity where they give no valid model."""
    head = data.spells.exit[:2000]
    depends_on_its_row = part.frailty or any(term.design.columns for term in part.terms)
    depends_on_its_neighbours = part.form == PANEL and data.dataset.period
    if not depends_on_its_row and not depends_on_its_neighbours and len(set(head.tolist())) < len(head) / 4:
        data = data.using(data.spells.pooled())  # rounded times repeat
    return total(_from_basis(part, data) or likelihood(part, data))


def total(units: Likelihood) -> Objective:
    log_terms, weights, _ = units

    def log_likelihood(free: Array) -> float:
        try:
            with np.errstate(all="ignore"):
                value = float(np.einsum("i,i", weights, log_terms(free)))
        except (InputError, OverflowError):
            return -np.inf
        return value if np.isfinite(value) else -np.inf

    return log_likelihood


def _from_basis(part: Part, data: Data) -> Likelihood | None:
    """A lone flexible hazard is a weighted sum of fixed shapes, so at exact times each is worked out only once.

    The units are the events, and lastly all the time at risk. Trying many sets of knots is then several times as fast.
    """
    term = part.terms[0]
    if part.form != HAZARD or part.size != term.family.size or not term.family.knots or len(part.terms) > 1:
        return None
    if (data.spells.between_visits & (data.spells.state == term.state) & (data.spells.outcome == term.outcome)).any():
        return None
    stays = Stays(data, part.terms)
    with np.errstate(divide="ignore"):
        shapes, events = [stays.evaluate(part.members(free)) for free in np.eye(part.size)], stays.exact[0]
    rates = np.exp([shape.log_rates[events] for shape in shapes])
    exposures = np.array([stays.spells.weight @ shape.exposure for shape in shapes])
    return Likelihood(
        lambda free: np.append(np.log(np.einsum("i,ij", free**2, rates)), -exposures @ free**2),
        np.append(stays.spells.weight[events], 1.0),
        np.zeros(0, int),
    )


def _holding_terms(part: Part, spells: Spells) -> Callable[[Array], Array]:
    """The outcome of a censored spell is unknown, so it counts as the whole mixture's survival."""
    censored, late = np.flatnonzero(~spells.ended), np.flatnonzero(spells.entry > 0)
    survived, slot = np.unique(np.concatenate([spells.exit[censored], spells.entry[late]]), return_inverse=True)
    ends = [np.flatnonzero(spells.outcome == term.outcome) for term in part.terms]

    @lru_cache(maxsize=3 * len(ends))
    def evaluate(index: int, holding: Hazard) -> tuple[Array, Array]:
        low, high = spells.last_seen[ends[index]], spells.exit[ends[index]]
        level = holding._cumulative(low)
        ending = holding._log_hazard(high)
        if (vague := low < high).any():
            ending[vague] = np.log(-np.expm1(level[vague] - holding._cumulative(high[vague])))
        return ending - level, holding._cumulative(survived)

    def log_terms(free: Array) -> Array:
        terms, chances = np.zeros(spells.size), part.log_chances(free)
        staying = np.tile(chances[:, None], len(survived))
        for index, member in enumerate(part.members(free)):
            ending, levels = evaluate(index, member.hazard)
            terms[ends[index]] = chances[index] + ending
            staying[index] -= levels
        log_survival = log_sum(staying)[slot]
        terms[censored] = log_survival[: len(censored)]
        terms[late] -= log_survival[len(censored) :]
        return terms

    return log_terms


def widen_instant_events(spells: Spells, field: Spells | None = None) -> Spells:
    """An event at time 0 has no finite density in most families; it happened within the first unit of recording."""
    instant = spells.exit == 0
    if not instant.any():
        return spells
    times = (spells if field is None or not instant.all() else field).exit  # a replicate may have no other times
    if not times.any():
        raise InputError("Every spell ends at time 0, so there is no time at risk to fit. Check the exit column.")
    unit = min(recording_unit(times) or np.inf, times[times > 0].min())
    return spells._replace(exit=np.where(instant, unit, spells.exit))
