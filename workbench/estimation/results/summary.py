"""The tables of a fit: its parameters, and the families that were compared."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from workbench.common.arrays import Z95, Array, ratio
from workbench.estimation.families import AT_EDGE, LOGIT, SQUARE, SQUARE_ODDS, Parameter
from workbench.estimation.fitting.selection import Solved
from workbench.estimation.results.model import FittedModel
from workbench.estimation.terms import HOLDING, Part

COLUMNS = ["state", "outcome", "family", "parameter", "estimate", "se", "lower", "upper"]
COMPARED = ["state", "outcome", "family", "parameters", "log_likelihood", "aic", "delta_aic", "chosen"]
ALL, STEP = "any", 1e-6
Reported = tuple[str, str, str, Parameter]


def summary_table(model: FittedModel) -> pd.DataFrame:
    """Errors by the delta method. A parameter at its edge of 0 has an upper limit, but no standard error."""
    rows, labels = [], model.dataset.labels
    for part, span in model.spans():
        point = model.point[span]
        if not len(point):
            continue
        slopes = np.array(
            [_linked(part, point + h, labels) - _linked(part, point - h, labels) for h in np.eye(len(point)) * STEP]
        )
        errors = np.sqrt(np.abs(np.diag(slopes.T @ model.covariance[span, span] @ slopes))) / (2 * STEP)
        reaches = (
            np.full(len(errors), Z95)
            if model.influence is None
            else _robust_quantiles(slopes.T @ model.influence[span])
        )
        for (*keys, (name, value, link)), error, reach in zip(reported(part, point, labels), errors, reaches):
            if link.even:
                value = abs(value) * (abs(value) > AT_EDGE * error)
            with np.errstate(over="ignore"):
                limits = link.back(np.maximum(value + reach * error * np.array([-1, 1]), 0.0 if link.even else -np.inf))
                rows.append((*keys, name, link.back(value), error * link.slope(value) or np.nan, *limits))
    return pd.DataFrame(rows, columns=COLUMNS)


def _robust_quantiles(influence: Array) -> Array:
    """A variance from few clusters is itself uncertain, so: Student's t, on Satterthwaite's degrees of freedom."""
    squares = influence**2
    degrees = np.minimum(
        2 * ratio(squares.sum(axis=1) ** 2, squares.var(axis=1) * squares.shape[1]), squares.shape[1] - 1
    )
    return np.where(influence.any(axis=1), special.stdtrit(np.maximum(degrees, 1), 0.975), Z95)


def reported(part: Part, free: Array, labels: Sequence[str]) -> list[Reported]:
    rows = []
    for index, term in enumerate(part.terms):
        parameters = term.parameters(free[part.span(index)])
        if part.form == HOLDING and part.size > term.size:
            chances = part.log_chances(free)
            parameters.insert(
                0, Parameter("probability", chances[index] - np.logaddexp.reduce(np.delete(chances, index)), LOGIT)
            )
        rows += [(labels[term.state], labels[term.outcome], term.family.name, one) for one in parameters]
    if part.stayers:
        rows.append((labels[part.terms[0].state], ALL, HOLDING, Parameter("never", free[-1], SQUARE_ODDS)))
    if part.frailty:
        keys = rows[0][:3] if len(part.terms) == 1 else (ALL, ALL, "gamma")
        rows.append((*keys, Parameter("frailty", free[-1], SQUARE)))
    return rows


def _linked(part: Part, free: Array, labels: Sequence[str]) -> Array:
    return np.array([parameter.linked for *_, parameter in reported(part, free, labels)])


def comparison_table(solved: Sequence[Solved], labels: Sequence[str]) -> pd.DataFrame:
    rows = []
    for part, _, trials in solved:
        for chosen, tried in zip(part.terms, trials):
            best = next(trial.aic for trial in tried if trial.term == chosen)
            keys = labels[chosen.state], labels[chosen.outcome]
            for trial in tried:
                term = trial.term
                rows.append(
                    (
                        *keys,
                        term.family.name,
                        term.size,
                        trial.log_likelihood,
                        trial.aic,
                        trial.aic - best,
                        term == chosen,
                    )
                )
    return pd.DataFrame(rows, columns=COMPARED)
