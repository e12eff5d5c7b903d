"""The sum of predictors' X b, as a formula."""

from __future__ import annotations

from collections.abc import Sequence

from workbench.common.arrays import Array
from workbench.estimation.parameters import Formula, Variables
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.random_effects import nudge_of, units_of
from workbench.estimation.predictors.tables import Table
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.numerics.chain_rule import Differentiable, linear_predictor
from workbench.hazards.numerics.columns import Columns
from workbench.hazards.numerics.functions import total


def linear_sum(
    transition: TransitionModel,
    predictors: Sequence[Predictor],
    sample: Sample,
    rows: Array,
    calendar: Array | None = None,
) -> Formula:
    """For these rows of the covariate table. Predictors that follow the calendar need a time for each."""
    terms = []
    for predictor in predictors:
        block = transition.predictor_blocks[predictor].name
        if predictor.is_random:
            terms.append(
                _random(block, Columns(units_of(block), sample.matrix(transition.state, predictor)[rows]), rows)
            )
        elif predictor.follows_the_calendar and calendar is not None:
            table = Table.of_moments(sample.dataset, predictor.names, rows, calendar, predictor.environment)
            terms.append(_fixed(predictor.columns_at(table, block)))
        else:
            terms.append(_fixed(Columns(block, sample.matrix(transition.state, predictor)[rows])))
    return lambda variables: total([term(variables) for term in terms])


def _fixed(columns: Columns) -> Formula:
    return lambda variables: linear_predictor(columns, variables[columns.block])


def _random(block: str, groups: Columns, rows: Array) -> Formula:
    """sd * v. Laplace's approximation may nudge v, row by row."""

    def formula(variables: Variables) -> Differentiable:
        (deviation,) = variables[block]
        units = linear_predictor(groups, variables[groups.block])
        if nudge_of(block) in variables:
            units = units + variables[nudge_of(block)].value[rows]
        return deviation * units

    return formula
