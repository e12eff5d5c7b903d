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
from workbench.estimation.fitting.selection import Problem, Solution, solve
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.covariates import Column, Covariates
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.observations.dataset import Dataset

CENTRE = "Subtract a typical value from it, as in year - 2000"
OFF_CENTRE, FAR = 0.5, 8.0  # distances of zero from a covariate's mean, in standard deviations
CLEAR = 4.0  # a difference in AIC


def far_from_zero(transition: TransitionModel, dataset: Dataset) -> list[str]:
    return list(_uncentred(transition, dataset, FAR))


def zero_doubts(problem: Problem, solution: Solution, sample: Sample) -> Iterator[str]:
    chosen = solution.likelihood.transitions
    far = {name: transition for transition in chosen for name in far_from_zero(transition, sample.dataset)}
    for name, transition in far.items():
        yield (
            f"The {transition.family.name} shape holds where {name!r} is 0, far from its values, and that distorts its "
            f"effect. {CENTRE}."
        )
    if not far:
        yield from _beside_a_centred_fit(problem, solution, sample)


def _beside_a_centred_fit(problem: Problem, solution: Solution, sample: Sample) -> Iterator[str]:
    """Fit again with the covariates centred, and say so if that gives a clearly different fit."""
    dataset = sample.dataset
    uncentred = {one: _uncentred(one, dataset, OFF_CENTRE) for own in problem.candidates for one in own}
    affected = [candidate for candidate, columns in uncentred.items() if columns]
    if not affected:
        return

    rivals = [
        [_centred(candidate, uncentred[candidate]) for candidate in own if uncentred[candidate] or candidate == chosen]
        for own, chosen in zip(problem.candidates, solution.likelihood.transitions)
    ]
    likelihood = replace(solution.likelihood, transitions=tuple(own[0] for own in rivals))
    centred = solve(Problem(likelihood, rivals), sample)
    gain = solution.aic - centred.aic

    # Where zero lies among the data and serves better than the mean, the data bear it out.
    columns = {name: values for own in uncentred.values() for name, values in own.items()}
    zero_was_seen = all(values.min() <= 0 <= values.max() for values in columns.values())
    differs = gain > CLEAR or (gain < -CLEAR and not zero_was_seen)
    if centred.maximum.found and differs:
        transitions = dict.fromkeys(arrow(*dataset.transition_of(candidate.pair)) for candidate in affected)
        centres = ", ".join(f"{name} - {figure(values.mean())}" for name, values in columns.items())
        yield (
            f"The fit of {listed(transitions, 3)} depends on where the zero of {listed(columns)} lies, since a Gamma, "
            f"log-normal, log-logistic or incomplete shape holds only there. With {centres} the AIC is "
            f"{abs(gain):.0f} {'lower' if gain > 0 else 'higher'}, and predictions differ. Subtract a typical value, "
            "or choose a family to which the zero is of no account: 'weibull', 'gompertz' or 'spline'."
        )


def _uncentred(transition: TransitionModel, dataset: Dataset, distance: float) -> dict[str, Array]:
    """The values of each numeric covariate that is fitted without centring, and whose zero lies off by `distance`."""
    found = {}
    for covariates in _on_the_hazard(transition):
        uncentred = [own for own in covariates.columns if not own.centre and _is_a_number(own)]
        if not uncentred:
            continue
        table = covariates.table_at_exits(dataset, dataset.spells.in_state(transition.state))
        for column in uncentred:
            values = table.numbers(column.factors[0].variable)
            is_an_indicator = np.isin(values, (0, 1)).all()
            if abs(values.mean()) > distance * values.std() and not is_an_indicator:
                found[column.name] = values
    return found


def _on_the_hazard(transition: TransitionModel) -> list[Covariates]:
    return [one for one in transition.predictors_on(Role.HAZARD) if isinstance(one, Covariates)]


def _is_a_number(column: Column) -> bool:
    return len(column.factors) == 1 and column.factors[0].level is None


def _centred(transition: TransitionModel, values: dict[str, Array]) -> TransitionModel:
    def centred(column: Column) -> Column:
        own = values.get(column.name)
        return column if own is None else Column(column.factors, float(own.mean()), float(own.std()))

    new: dict[Predictor, Predictor] = {
        old: replace(old, columns=tuple(map(centred, old.columns))) for old in _on_the_hazard(transition)
    }
    return replace(transition, predictors=tuple(new.get(one, one) for one in transition.predictors))
