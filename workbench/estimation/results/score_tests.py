"""Score tests from the risk sets: between groups, and of proportional hazards."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from workbench.common.arrays import Array, previous, ratio
from workbench.common.errors import InputError
from workbench.estimation.families import Family
from workbench.estimation.likelihoods.partial import PartialLikelihood, RiskSets, cox_maximum
from workbench.estimation.results.model import FittedModel
from workbench.estimation.terms import Data, Term
from workbench.observations.dataset import Dataset
from workbench.observations.observations import Observations, dataset_of


def log_rank(obs: Observations, by: str) -> pd.DataFrame:
    """For each transition, the log-rank test of whether the groups of column `by` have one hazard.

    It allows for late entry and weights, which lifelines' own test does not.
    """
    dataset = dataset_of(obs)
    _require_exact(dataset, "The log-rank test")
    data, rows = Data(dataset, dataset.spells), []
    groups = data.groups(by)
    if not 0 < groups.max() < 200:
        raise InputError(f"The log-rank test needs 2 to 200 groups, and {by!r} has {groups.max() + 1}.")
    for state, outcome in ((state, outcome) for state, ends in dataset.outcomes.items() for outcome in ends):
        sets = RiskSets(Term(state, outcome, Family("cox", 1.0)), data)
        members = np.eye(groups.max() + 1)[groups[sets.spells.row]]
        exposed = sets.at_risk(members)
        total = exposed.sum(axis=1)
        shares = exposed / total[:, None]
        spread = sets.events * ratio(np.maximum(total - sets.events, 0), np.maximum(total - 1, 0))
        excess = sets.at_events(members).sum(axis=0) - sets.events @ shares
        variance = np.diag(spread @ shares) - (shares.T * spread) @ shares
        rows.append((dataset.labels[state], dataset.labels[outcome], *chi_square(excess, variance)))
    return pd.DataFrame(rows, columns=["state", "outcome", "statistic", "df", "p_value"])


def proportionality_table(model: FittedModel) -> pd.DataFrame:
    """The score test for adding each covariate times one minus the Kaplan-Meier curve to the Cox model."""
    dataset, rows = model.dataset, []
    _require_exact(dataset, "The test of proportionality")
    if not model.covariates:
        raise InputError("This fit has no covariates whose proportionality could be tested.")
    for term, slopes in model.terms_and_slopes.values():
        if not len(slopes):
            continue
        sets = RiskSets(term, model.data)
        likelihood = PartialLikelihood(sets, cox_maximum(sets, slopes).point)
        survival = np.cumprod(1 - sets.events / sets.at_risk(np.ones((sets.spells.size, 1)))[:, 0])
        drift = 1 - previous(survival, 1.0)
        residuals = likelihood.residuals
        plain, mixed, square = (likelihood.information(drift**power) for power in range(3))
        variance = square - mixed @ np.linalg.pinv(plain) @ mixed
        for name in term.design.covariates:
            own = np.array([column.covariate == name for column in term.design.columns])
            test = chi_square((drift @ residuals)[own], variance[np.ix_(own, own)])
            rows.append((dataset.labels[term.state], dataset.labels[term.outcome], name, *test))
    return pd.DataFrame(rows, columns=["state", "outcome", "covariate", "statistic", "df", "p_value"])


def chi_square(score: Array, variance: Array) -> tuple[float, int, float]:
    """The statistic, its degrees of freedom and its p-value; NaN where the data hold no information."""
    sizes, axes = np.linalg.eigh(variance)
    real = sizes > 1e-9 * max(sizes.max(), 1e-3)
    statistic = float(((axes.T @ score)[real] ** 2 / sizes[real]).sum())
    return statistic, int(real.sum()), float(special.chdtrc(real.sum(), statistic)) if real.any() else np.nan


def _require_exact(dataset: Dataset, what: str) -> None:
    if dataset.spells.between_visits.any():
        raise InputError(
            f"{what} needs exact times, and these events lie between visits. Compare fits by AIC, or use roundtrip "
            "with by=."
        )
