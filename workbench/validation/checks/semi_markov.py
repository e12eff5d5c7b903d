"""`check_semi_markov`: does a stay depend on anything but its state and its age?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, previous
from workbench.common.errors import InputError, as_list
from workbench.common.text import arrow
from workbench.estimation.likelihoods.partial import PartialLikelihood, RiskSets
from workbench.estimation.predictors.covariates import covariates_for
from workbench.estimation.results.score_tests import chi_square, cox_fit
from workbench.estimation.sample import Sample
from workbench.observations.dataset import Dataset
from workbench.observations.layouts.times import SECONDS
from workbench.observations.observations import Observations, dataset_of
from workbench.validation.checks.check import Check

LEVEL, EVENTS_PER_DEGREE = 0.05, 10
QUESTION = "Does each stay depend only on its state and its age?"
REMEDIES = {
    "previous state": "Split the state by where it was entered from, or add that as a covariate.",
    "previous stay": "Add its length as a covariate, or try the other clock.",
    "individual": "Some individuals are steadily quicker than others: try frailty= with the id, or a covariate.",
    "calendar": "Add the season or the year as a covariate, and give the simulated transition a Calendar.",
}


def check_semi_markov(obs: Observations, covariates: Sequence[str] | None = None) -> Check:
    """Test whether a hazard depends on the previous state, the previous stay, the individual or the calendar.

    Each is a score test in a Cox model that holds `covariates`, so it assumes no family. Holm's method allows for
    there being several. A test needs ten events for each degree of freedom, and exact times.
    """
    dataset = dataset_of(obs)
    from statsmodels.stats.multitest import multipletests

    exact = not dataset.spells.between_visits.any()
    rows = [
        row
        for state, ends in dataset.outcomes.items()
        for end in ends
        if exact
        for row in _tests(dataset, state, end, as_list(covariates))
    ]
    table = pd.DataFrame(rows, columns=["transition", "depends_on", "statistic", "df", "p_value"]).dropna()
    if not len(table):
        why = (
            "No transition has enough events with a recorded history or date."
            if exact
            else "These events lie between visits."
        )
        return Check._of(QUESTION, LEVEL, table, [why])
    table["p_value"] = multipletests(table.p_value, method="holm")[1]
    failed = table[table.p_value <= LEVEL].groupby("depends_on", sort=False).transition
    return Check._of(
        QUESTION, LEVEL, table, [f"The {what} bears on {', '.join(names)}. {REMEDIES[what]}" for what, names in failed]
    )


def _tests(dataset: Dataset, state: int, outcome: int, covariates: Sequence[str]) -> Iterator[tuple[object, ...]]:
    here, name = dataset.spells.state == state, arrow(dataset.labels[state], dataset.labels[outcome])
    hit = dataset.spells.outcome[here] == outcome
    try:
        fitted = covariates_for(dataset, covariates, here, hit, True, name)
    except InputError:
        for covariate in covariates:
            dataset.column(covariate)
        return  # this transition's effects cannot be estimated, so it cannot be tested beside them
    sets, slopes = cox_fit(Sample.of(dataset), (state, outcome), fitted)
    known = sets.matrix
    for what, columns in dict(_histories(dataset, here, sets, slopes)).items():
        columns = columns[:, np.ptp(columns, axis=0) > 0]
        if (
            not columns.size
            or sets.spells.weight[hit & columns.any(axis=1)].sum() < EVENTS_PER_DEGREE * columns.shape[1]
        ):
            continue
        sets.matrix = np.column_stack([known, columns])
        at = np.append(slopes, np.zeros(columns.shape[1]))
        size = len(slopes)
        likelihood = PartialLikelihood(sets, at)
        score, information = likelihood.score, likelihood.information()
        variance = (
            information[size:, size:]
            - information[size:, :size] @ np.linalg.pinv(information[:size, :size]) @ information[:size, size:]
        )
        yield name, what, *chi_square(score[size:], variance)


def _histories(dataset: Dataset, here: Array, sets: RiskSets, slopes: Array) -> Iterator[tuple[str, Array]]:
    """Columns that are known when a stay begins, and are 0 where it has no such history."""
    spells = dataset.spells
    begins = ~(spells.follows & ~previous(spells.ended, True))
    came = carry_forward(np.where(spells.follows, previous(spells.state, -1), -1), begins)[here]
    hit = sets.has_event * sets.spells.weight
    common = [s for s in np.unique(came[came >= 0]) if hit[came == s].sum() >= EVENTS_PER_DEGREE]
    if len(common) > 1:
        yield "previous state", np.column_stack([_centred(came == s, np.isin(came, common)) for s in common[1:]])
    yield "previous stay", _ranked(carry_forward(previous(spells.exit, 0.0), begins)[here], came >= 0)[:, None]

    jumps, risks = sets.breslow(slopes), np.exp(sets.matrix @ slopes)
    levels, owner = np.append(0.0, np.cumsum(jumps)), sets.spells.individual
    own = pd.DataFrame({"seen": sets.has_event * 1.0, "due": risks * (levels[sets.stop] - levels[sets.first])})
    earlier = own.groupby(owner).cumsum() - own
    if (earlier.seen > 0).any():
        yield "individual", np.log((earlier.seen + 1) / (earlier.due + 1)).to_numpy()[:, None]

    # On the clock that counts from the origin, only the origin's own date is news.
    start = (spells.zero + (0 if dataset.origins is None else dataset.origins[spells.individual]))[here]
    trend, span = _ranked(start, np.ones(len(start), bool)), np.ptp(start)
    periods = [SECONDS[cycle] / SECONDS[dataset.unit] for cycle in ("days", "years") if dataset.unit in SECONDS]
    phases = [
        2 * np.pi * (start / period % 1)
        for period in periods
        if span > 1.5 * period and np.ptp(np.round(start / period, 6) % 1)
    ]
    yield (
        "calendar",
        np.column_stack([trend, trend**2, *(wave(phase) for phase in phases for wave in (np.sin, np.cos))]),
    )


def _centred(values: Array, known: Array) -> Array:
    return np.where(known, values - values[known].mean(), 0.0) if known.any() else np.zeros(len(values))


def _ranked(values: Array, known: Array) -> Array:
    return _centred(pd.Series(values).where(known).rank(pct=True).to_numpy(), known)
