"""The tables of a fit: its parameters, and the families that were compared."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from workbench.common.arrays import Z95, Array
from workbench.estimation.families import LINKS, Parameter
from workbench.estimation.selection import Solved
from workbench.estimation.terms import Part

COLUMNS = ["state", "outcome", "family", "parameter", "estimate", "se", "lower", "upper"]
Reported = tuple[str, str, str, Parameter]


def summary_table(solved: Sequence[Solved], labels: Sequence[str]) -> pd.DataFrame:
    rows = []
    for part, top, _ in solved:
        slopes = np.array(
            [_linked(part, top.point + h, labels) - _linked(part, top.point - h, labels) for h in _shifts(top.point)]
        )
        errors = np.sqrt(np.diag(slopes.T @ top.covariance @ slopes)) / 2e-6
        for (*keys, (name, value, link)), error in zip(_reported(part, top.point, labels), errors):
            forward, back, slope = LINKS[link]
            with np.errstate(over="ignore"):
                limits = back(forward(value) + Z95 * error * np.array([-1, 1]))
            rows.append((*keys, name, value, error * slope(value), *limits))
    return pd.DataFrame(rows, columns=COLUMNS)


def _shifts(point: Array) -> Array:
    return np.eye(len(point)) * 1e-6


def _reported(part: Part, free: Array, labels: Sequence[str]) -> list[Reported]:
    return [
        (labels[term.state], labels[term.outcome], term.family.name, parameter)
        for term, member in zip(part.terms, part.members(free))
        for parameter in term.family.parameters(member.hazard)
    ]


def _linked(part: Part, free: Array, labels: Sequence[str]) -> Array:
    return np.array([LINKS[link][0](value) for *_, (_, value, link) in _reported(part, free, labels)])


def comparison_table(solved: Sequence[Solved], labels: Sequence[str]) -> pd.DataFrame:
    rows = []
    for part, _, trials in solved:
        for chosen, tried in zip(part.terms, trials):
            best = next(trial.aic for trial in tried if trial.term == chosen)
            keys = labels[chosen.state], labels[chosen.outcome]
            for term, value in tried:
                aic = 2 * term.size - 2 * value
                rows.append((*keys, term.family.name, term.size, value, aic, aic - best, term == chosen))
    columns = ["state", "outcome", "family", "parameters", "log_likelihood", "aic", "delta_aic", "chosen"]
    return pd.DataFrame(rows, columns=columns)
