"""The tables of a fit: its parameters, and the families that were compared."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from workbench.common.arrays import Z95, Array, ratio
from workbench.common.errors import listed
from workbench.common.text import arrow
from workbench.estimation.families.family import FLEXIBLE
from workbench.estimation.fitting.selection import Solution
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.parameters import AT_EDGE, COUNT, Parameters, Reported, Role
from workbench.estimation.results.model import FittedModel

NUMBERS = ["estimate", "se", "lower", "upper"]
COLUMNS = ["state", "outcome", "family", "parameter", *NUMBERS]
COLUMNS_WITH_ROLES = ["state", "outcome", "family", "acts_on", "parameter", *NUMBERS]
COMPARED = ["state", "outcome", "family", "parameters", "log_likelihood", "aic", "delta_aic", "chosen"]
ACTS_ON = {None: "baseline", Role.HAZARD: "hazard", Role.SPEED: "speed", Role.NEVER: "never"}
STEP = 1e-6


def summary_table(model: FittedModel) -> pd.DataFrame:
    """Errors by the delta method: with J the Jacobian of the reported parameters, their covariance is J V J'."""
    labels = model.dataset.labels
    rows = []
    for likelihood in model.likelihoods:
        parameters = model.parameters.of(likelihood.blocks)
        own_rows = likelihood.summary_rows(parameters, labels)
        if not own_rows:
            continue
        jacobian = _jacobian(likelihood, parameters, labels)
        errors = np.sqrt(np.abs(np.diag(jacobian @ model.covariance_of(likelihood) @ jacobian.T)))
        quantiles = np.full(len(errors), Z95)
        if model.influence is not None:
            quantiles = robust_quantiles(jacobian @ model.influence[model.parameters.positions(likelihood.blocks)])

        for row, error, quantile in zip(own_rows, errors, quantiles):
            names = row.state, row.outcome, row.family, ACTS_ON[row.parameter.role], row.parameter.name
            rows.append((*names, *_numbers(row.parameter, error, quantile)))

    # Where all effects are on the hazard, there is no need to say so.
    table = pd.DataFrame(rows, columns=COLUMNS_WITH_ROLES)
    return table if any(predictor.role != Role.HAZARD for predictor in model.predictors) else table[COLUMNS]


def _jacobian(likelihood: Likelihood, parameters: Parameters, labels: Sequence[str]) -> Array:
    """By differences, since this change of scale touches no data."""

    def linked(vector: Array) -> Array:
        return np.array([row.parameter.linked for row in likelihood.summary_rows(parameters.at(vector), labels)])

    steps = STEP * np.eye(len(parameters))
    differences = [linked(parameters.vector + step) - linked(parameters.vector - step) for step in steps]
    return np.transpose(differences) / (2 * STEP)


def _numbers(parameter: Reported, error: float, quantile: float) -> tuple[float, ...]:
    """`error` is on the linked scale. A parameter at its edge of 0 has an upper limit, but no standard error."""
    _, linked, link, _ = parameter
    if link == COUNT:
        return linked, np.nan, np.nan, np.nan
    lowest = -np.inf
    if link.is_root:
        linked = abs(linked) if abs(linked) > AT_EDGE * error else 0.0
        lowest = 0.0
    with np.errstate(over="ignore"):
        ends = max(linked - quantile * error, lowest), linked + quantile * error
        lower, upper = sorted(float(link.back(end)) for end in ends)
        se = abs(error * float(link.slope(linked)))
        return float(link.back(linked)), se or np.nan, lower, upper


def robust_quantiles(influence: Array) -> Array:
    """A variance from few clusters is itself uncertain, so: Student's t, on Satterthwaite's degrees of freedom.

    degrees = 2 variance**2 / var(variance),   where the variance is the sum of the clusters' squared influences
    """
    squares = influence**2
    clusters = squares.shape[1]
    degrees = 2 * ratio(squares.sum(axis=1) ** 2, clusters * squares.var(axis=1))
    degrees = np.maximum(np.minimum(degrees, clusters - 1), 1)
    return np.where(influence.any(axis=1), special.stdtrit(degrees, 0.975), Z95)


def edge_notes(summary: pd.DataFrame) -> Iterator[str]:
    """A flexible hazard usually has weights of 0, and a frailty of 0 has a warning of its own."""
    at_edge = summary[(summary.estimate == 0) & summary.se.isna() & summary.upper.notna()]
    is_expected = at_edge.family.isin(FLEXIBLE) & ~at_edge.parameter.str.match(r"never|sd\(")
    at_edge = at_edge[~is_expected & (at_edge.parameter != "frailty")]
    for (state, outcome), rows in at_edge.groupby(["state", "outcome"], sort=False):
        yield (
            f"For {arrow(state, outcome)}, {listed(rows.parameter)} is at its edge of 0, so it has an upper limit but "
            "no standard error."
        )


def comparison_table(solutions: Sequence[Solution], labels: Sequence[str]) -> pd.DataFrame:
    rows = []
    for solution in solutions:
        for chosen, trials in zip(solution.likelihood.transitions, solution.trials):
            lowest = next(trial.aic for trial in trials if trial.transition == chosen)
            for trial in trials:
                tried = trial.transition
                names = labels[tried.state], labels[tried.outcome], tried.family.name
                rows.append(
                    (*names, trial.parameters, trial.log_likelihood, trial.aic, trial.aic - lowest, tried == chosen)
                )
    return pd.DataFrame(rows, columns=COMPARED)
