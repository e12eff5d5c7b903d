"""Whether a fit depends on where a covariate's zero lies.

The hazard is the family's own only at covariates of 0, and elsewhere a multiple of that. A multiple of a Weibull is a
Weibull, so there the zero is of no account. But a multiple of a Gamma, a log-normal, a log-logistic or an incomplete
hazard has another shape, and moving the zero gives another model.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import listed
from workbench.common.text import arrow, figure
from workbench.estimation.fitting.selection import Solved, solve
from workbench.estimation.predictors.covariates import Column
from workbench.estimation.terms import Data, Term
from workbench.observations.dataset import Dataset

CENTRE = "Subtract a typical value from it, as in year - 2000"
OFF_CENTRE, FAR = 0.5, 8.0  # distances of zero from a covariate's mean, in standard deviations
CLEAR = 4.0  # a difference in AIC


def far_from_zero(term: Term, dataset: Dataset) -> list[str]:
    return list(_uncentred(term, dataset, FAR))


def zero_doubts(solved: Solved, candidates: list[list[Term]], data: Data) -> Iterator[str]:
    """Fit again with the covariates centred, and say so if that gives a clearly different fit."""
    dataset = data.dataset
    if far := {name: term for term in solved.part.terms for name in far_from_zero(term, dataset)}:
        for name, term in far.items():
            yield (
                f"The {term.family.name} shape holds where {name!r} is 0, far from its values, and that distorts its "
                f"effect. {CENTRE}."
            )
        return

    affected = {
        term: values for terms in candidates for term in terms if (values := _uncentred(term, dataset, OFF_CENTRE))
    }
    if not affected:
        return
    rivals = [
        [_centred(term, affected.get(term, {})) for term in terms if term in affected or term == chosen]
        for terms, chosen in zip(candidates, solved.part.terms)
    ]
    again = solve(replace(solved.part, terms=tuple(terms[0] for terms in rivals)), rivals, data)
    gain = _aic(solved) - _aic(again)
    columns = {name: values for own in affected.values() for name, values in own.items()}
    zero_was_seen = all(values.min() <= 0 <= values.max() for values in columns.values())
    # Where zero lies among the data and serves better than the mean, the data bear it out.
    if again.maximum.found and (gain > CLEAR or (gain < -CLEAR and not zero_was_seen)):
        transitions = dict.fromkeys(
            arrow(dataset.labels[term.state], dataset.labels[term.outcome]) for term in affected
        )
        centres = ", ".join(f"{name} - {figure(values.mean())}" for name, values in columns.items())
        yield (
            f"The fit of {listed(transitions, 3)} depends on where the zero of {listed(columns)} lies, since a Gamma, "
            f"log-normal, log-logistic or incomplete shape holds only there. With {centres} the AIC is "
            f"{abs(gain):.0f} {'lower' if gain > 0 else 'higher'}, and predictions differ. Subtract a typical value, "
            "or choose a family to which the zero is of no account: 'weibull', 'gompertz' or 'spline'."
        )


def _uncentred(term: Term, dataset: Dataset, distance: float) -> dict[str, Array]:
    """The values of each numeric covariate that is fitted without centring, and whose zero lies off by `distance`."""
    here, found = dataset.spells.state == term.state, {}
    for column in term.design.columns:
        if column.level is None and not column.centre:
            values = dataset.column(column.covariate)[here].to_numpy(float)
            is_an_indicator = np.isin(values, (0, 1)).all()
            if abs(values.mean()) > distance * values.std() and not is_an_indicator:
                found[column.covariate] = values
    return found


def _centred(term: Term, values: dict[str, Array]) -> Term:
    columns = tuple(
        Column(column.covariate, None, float(own.mean()), float(own.std()))
        if (own := values.get(column.covariate)) is not None
        else column
        for column in term.design.columns
    )
    return replace(term, design=replace(term.design, columns=columns))


def _aic(solved: Solved) -> float:
    return 2 * solved.part.size - 2 * solved.maximum.value
