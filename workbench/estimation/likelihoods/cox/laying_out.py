"""A transition's spells as Cox's risk sets, with strata, and with covariates that follow the calendar."""

from __future__ import annotations

import numpy as np

from workbench.common.arrays import Array, copies_of
from workbench.common.errors import InputError
from workbench.estimation.likelihoods.cox.partial import RiskSets
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.observations.spells import CENSORED, Spells

MOST_ENTRIES = 100_000_000  # of the covariates of every risk set


def risk_sets_of(transition: TransitionModel, sample: Sample, spells: Spells, stratified: bool = False) -> RiskSets:
    """The spells are put in order of exit, so that sums over very many of them read memory in order."""
    if any(predictor.follows_the_calendar for predictor in transition.predictors):
        spells = _cut_at_events(transition, spells)
    spells = spells.take(np.argsort(spells.exit))
    matrix = _matrix_at_exits(transition, sample, spells)
    if stratified and transition.strata:
        spells = _strata_end_to_end(spells, sample.strata(transition.state, transition.strata)[spells.row])
    return RiskSets(spells, transition.outcome, matrix)


def _cut_at_events(transition: TransitionModel, spells: Spells) -> Spells:
    """Each piece is then in one risk set, at its exit, and has the covariates of that moment."""
    times = np.unique(spells.exit[spells.outcome == transition.outcome])
    first = np.where(spells.entry > 0, np.searchsorted(times, spells.entry, side="right"), 0)
    counts = np.maximum(np.searchsorted(times, spells.exit) - first, 0) + 1
    if counts.sum() * transition.size > MOST_ENTRIES:
        raise InputError(
            f"With a season or an environment, the Cox model needs each spell at each event time, and that is "
            f"{counts.sum():,} rows. Use family='smooth'."
        )
    source, step = copies_of(counts)
    pieces = spells.take(source)
    is_last = step == counts[source] - 1
    edges = np.concatenate([[0.0], times, [np.inf]])
    entry = np.where(step == 0, pieces.entry, edges[first[source] + step])
    exit = np.where(is_last, pieces.exit, edges[first[source] + step + 1])

    # An entry of 0 is at risk at time 0, so a piece that follows an event then starts an instant later.
    entry = np.where((step > 0) & (entry == 0), np.nextafter(0, 1), entry)
    return pieces._replace(entry=entry, last_seen=exit, exit=exit, outcome=np.where(is_last, pieces.outcome, CENSORED))


def _matrix_at_exits(transition: TransitionModel, sample: Sample, spells: Spells) -> Array:
    matrices = [np.zeros((spells.size, 0))]
    for predictor in transition.predictors:
        if predictor.follows_the_calendar:
            table = predictor.table_at_exits(sample.dataset, spells)
            matrices.append(predictor.columns_at(table).dense)
        else:
            matrices.append(sample.matrix(transition.state, predictor)[spells.row])
    return np.hstack(matrices)


def _strata_end_to_end(spells: Spells, strata: Array) -> Spells:
    """Only the order of times counts. So each stratum gets a stretch of time to itself, and shares no risk set."""
    distinct, ranks = np.unique(np.stack([spells.entry, spells.exit]), return_inverse=True)
    entry, exit = ranks.reshape(2, -1) + 2.0 + strata * (len(distinct) + 2)
    return spells._replace(entry=entry - 0.5 * (spells.entry == 0), last_seen=exit, exit=exit)
