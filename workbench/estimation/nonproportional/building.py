"""From a fitted transition to its `NonProportionalHazard`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from workbench.common.arrays import Array, starts_of_runs
from workbench.estimation.nonproportional.calendar_effects import calendar_effects, codes_by_row
from workbench.estimation.nonproportional.hazard import NonProportionalHazard
from workbench.estimation.parameters import Parameters, Role
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.sample import Sample, stay_keys
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.base import Hazard
from workbench.observations.dataset import Dataset


def nonproportional_hazard(
    transition: TransitionModel,
    sample: Sample,
    parameters: Parameters,
    coefficients: Mapping[Predictor, Array],
    baselines: Sequence[Hazard],
) -> NonProportionalHazard:
    """`baselines` has the hazard of each stratum, where the predictors' columns are 0."""
    dataset = sample.dataset
    strata = sample.strata(transition.state, transition.strata)

    steady = {}
    dated = {}
    for role in Role:
        if own := {predictor: coefficients[predictor] for predictor in transition.predictors_on(role)}:
            steady[role] = steady_predictor(sample, transition.state, own)
            dated[role] = calendar_effects(dataset, own)
    if transition.is_a_mixture:
        intercepts = np.array([parameters[block][0] for block in transition.never_blocks])
        steady[Role.NEVER] = steady.get(Role.NEVER, 0.0) + intercepts[strata]

    remembers = _past_differs_by_row(transition, dataset)
    return NonProportionalHazard(dataset, transition.state, baselines, strata, steady, dated, remembers)


def steady_predictor(sample: Sample, state: int, coefficients: Mapping[Predictor, Array]) -> Array:
    """The sum of X b for each row, over those predictors that hold through a spell."""
    terms = [sample.matrix(state, one) @ own for one, own in coefficients.items() if not one.follows_the_calendar]
    return sum(terms, np.zeros(len(sample.dataset.covariates)))


def _past_differs_by_row(transition: TransitionModel, dataset: Dataset) -> bool:
    """The age that a clock has reached, or the hazard that a mixture has survived, depends on a stay's earlier rows."""
    roles = [Role.HAZARD, Role.SPEED] if transition.is_a_mixture else [Role.SPEED]
    predictors = [predictor for role in roles for predictor in transition.predictors_on(role)]
    if not predictors:
        return False
    spells = dataset.spells.in_state(transition.state)
    later = np.flatnonzero(~starts_of_runs(stay_keys(spells)))
    if not len(later):
        return False
    columns = codes_by_row(dataset, predictors)
    return any((codes[spells.row[later]] != codes[spells.row[later - 1]]).any() for codes in columns)
