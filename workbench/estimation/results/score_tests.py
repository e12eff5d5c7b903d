"""Score tests from the risk sets: between groups, and of proportional hazards."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from workbench.common.arrays import Array, previous, ratio
from workbench.common.errors import InputError, listed
from workbench.estimation.families.family import COX, StepwiseFamily
from workbench.estimation.fitting.maximise import maximise
from workbench.estimation.likelihoods.cox.partial import PartialLikelihood, RiskSets
from workbench.estimation.likelihoods.stepwise import CoxLikelihood
from workbench.estimation.parameters import Parameters
from workbench.estimation.predictors.covariates import Covariates
from workbench.estimation.results.model import FittedModel
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel, predictors_of
from workbench.observations.dataset import Dataset, Pair
from workbench.observations.observations import Observations, dataset_of
from workbench.observations.recording.recorded import as_recorded

MOST_GROUPS = 200


class ChiSquare(NamedTuple):
    statistic: float
    df: int
    p_value: float  # NaN where the data hold no information


def log_rank(obs: Observations, by: str) -> pd.DataFrame:
    """For each transition, the log-rank test of whether the groups of column `by` have one hazard.

    It allows for late entry and weights, which lifelines' own test does not. Rounded and inspected events tie at
    their recorded times.
    """
    dataset = _with_exact_times(dataset_of(obs), "The log-rank test")
    groups = Sample.of(dataset).groups(by)
    count = groups.max() + 1
    if not 2 <= count <= MOST_GROUPS:
        raise InputError(f"The log-rank test needs 2 to {MOST_GROUPS} groups, and {by!r} has {count}.")

    rows = []
    for state, outcome in dataset.pairs:
        spells = dataset.spells.in_state(state)
        membership = np.eye(count)[groups[spells.row]]
        rows.append((*dataset.transition_of((state, outcome)), *_log_rank(RiskSets(spells, outcome, membership))))
    return pd.DataFrame(rows, columns=["state", "outcome", *ChiSquare._fields])


def _log_rank(sets: RiskSets) -> ChiSquare:
    """At a time with d events among n at risk, of whom the groups have the shares p, their events are hypergeometric:

    mean = d p        variance = d (n - d) / (n - 1)  [diag(p) - p p']
    """
    at_risk = sets.at_risk(sets.matrix)
    n = at_risk.sum(axis=1)
    d = sets.events
    shares = at_risk / n[:, None]
    excess = sets.at_events(sets.matrix).sum(axis=0) - d @ shares
    spread = d * ratio(np.maximum(n - d, 0), np.maximum(n - 1, 0))
    variance = np.diag(spread @ shares) - (shares.T * spread) @ shares
    return chi_square(excess, variance)


def proportionality_table(model: FittedModel) -> pd.DataFrame:
    """The score test for adding each covariate times one minus the Kaplan-Meier curve to the Cox model."""
    dataset = _with_exact_times(model.dataset, "The test of proportionality")
    sample = model.sample if dataset is model.dataset else Sample.of(dataset)
    terms = [*model.beyond_one_risk, *(one.name for one in model.predictors if not isinstance(one, Covariates))]
    if terms:
        found = listed(dict.fromkeys(terms))
        raise InputError(f"The test of proportionality takes linear effects alone, and this fit has {found}.")
    if not model.covariates:
        raise InputError("This fit has no covariates whose proportionality could be tested.")

    rows = []
    for pair, transition in model.transitions.items():
        covariates = transition.covariates
        if not covariates.columns or pair not in dataset.pairs:
            continue
        sets, coefficients = cox_fit(sample, pair, covariates)
        likelihood = PartialLikelihood(sets, coefficients)
        at_risk = sets.at_risk(np.ones((sets.spells.size, 1)))[:, 0]
        drift = 1 - previous(np.cumprod(1 - sets.events / at_risk), 1.0)

        score = drift @ likelihood.residuals
        of_fitted, between, of_added = (likelihood.information(drift**power) for power in range(3))
        variance = of_added - between @ np.linalg.pinv(of_fitted) @ between
        for name in dict.fromkeys(column.term for column in covariates.columns):
            own = np.array([column.term == name for column in covariates.columns])
            rows.append((*model.dataset.transition_of(pair), name, *chi_square(score[own], variance[np.ix_(own, own)])))
    return pd.DataFrame(rows, columns=["state", "outcome", "covariate", *ChiSquare._fields])


def cox_fit(sample: Sample, pair: Pair, covariates: Covariates) -> tuple[RiskSets, Array]:
    """The risk sets and the coefficients of a Cox model, for a score test. The spells keep their order."""
    transition = TransitionModel(*pair, StepwiseFamily(COX, 1.0), predictors=predictors_of(covariates))
    likelihood = CoxLikelihood((transition,))
    start = Parameters.starting(likelihood.blocks)
    maximum = maximise(likelihood.on(sample), start, likelihood.fewest_events(sample))

    spells = sample.spells.in_state(transition.state)
    return RiskSets(spells, transition.outcome, transition.matrix(sample, spells.row)), maximum.parameters.vector


def chi_square(score: Array, variance: Array) -> ChiSquare:
    """score' variance^-1 score, over the directions in which there is any variance."""
    sizes, axes = np.linalg.eigh(variance)
    varies = sizes > 1e-9 * max(sizes.max(), 1e-3)
    statistic = float(((axes.T @ score)[varies] ** 2 / sizes[varies]).sum())
    df = int(varies.sum())
    return ChiSquare(statistic, df, float(special.chdtrc(df, statistic)) if df else np.nan)


def _with_exact_times(dataset: Dataset, what: str) -> Dataset:
    dataset = as_recorded(dataset, what)
    if dataset.spells.between_visits.any():
        raise InputError(
            f"{what} needs exact times, and these events lie between visits. Compare fits by AIC, or use roundtrip "
            "with by=."
        )
    return dataset
