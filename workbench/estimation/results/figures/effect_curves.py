"""Each penalised term of a fit at a grid of values, with its errors, on the log scale.

For f = X b the variances are the diagonal of X V X'. V is the inverse of the penalised information, so the bands allow
for the bias of smoothing, and cover 95% on average along the curve (Nychka 1988).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.families.family import SMOOTH
from workbench.estimation.parameters import Block
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.smooths import Season, SmoothEffect
from workbench.estimation.predictors.tables import Table
from workbench.estimation.results.model import FittedModel
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.numerics.chain_rule import Differentiable, parameter_block
from workbench.hazards.numerics.columns import Columns, picking
from workbench.observations.environment.calendar import clock_zeros

POINTS = 200


class EffectCurve(NamedTuple):
    x: Array
    estimate: Array
    se: Array
    effective: float  # parameters
    watched: Array  # where along x there are data: for a season, true or false at each x


def smooth_curve(model: FittedModel, transition: TransitionModel, smooth: SmoothEffect) -> EffectCurve:
    x = np.linspace(smooth.knots[0], smooth.knots[-1], POINTS)
    spells = model.dataset.spells.in_state(transition.state)
    values = smooth.table_at_exits(model.dataset, spells).numbers(smooth.variable)
    return _of_predictor(model, transition, smooth, x, Columns("", smooth.basis_at(x), smooth.contrasts), values)


def season_curve(model: FittedModel, transition: TransitionModel, season: Season) -> EffectCurve:
    x = np.linspace(0, season.period, POINTS)
    spells = model.dataset.spells.in_state(transition.state)
    starts = season.period * season.phases(clock_zeros(model.dataset, spells) + spells.entry)
    watched = np.array([((phase - starts) % season.period <= spells.exit - spells.entry).any() for phase in x])
    return _of_predictor(model, transition, season, x, season.columns_at(Table({}, POINTS, season.start + x)), watched)


def _of_predictor(
    model: FittedModel, transition: TransitionModel, predictor: Predictor, x: Array, columns: Columns, watched: Array
) -> EffectCurve:
    block = transition.predictor_blocks[predictor]
    return _with_errors(model, block, x, columns.times(model.parameters[block]), columns.dense, watched)


def age_curves(model: FittedModel, transition: TransitionModel) -> Iterator[EffectCurve]:
    """For each stratum, the log of a smooth baseline, where the covariates are at their means."""
    if transition.family.name != SMOOTH:
        return
    spells = model.dataset.spells.in_state(transition.state)
    strata = model.sample.strata(transition.state, transition.strata)[spells.row]
    # After the last event, nobody may be left who can fire.
    oldest = spells.exit[spells.outcome == transition.outcome].max() if transition.incomplete else spells.exit.max()
    ages = np.linspace(spells.entry.min(), oldest, 2 * POINTS)
    formula = transition.family.log_hazard(ages)
    for stratum, block in enumerate(transition.baseline_blocks):
        log_hazard: Differentiable = formula(parameter_block(block.name, model.parameters[block]))
        slopes = log_hazard.regrouped(picking(np.arange(len(ages)), len(ages))).gradient[block.name]
        events = spells.exit[(spells.outcome == transition.outcome) & (strata == stratum)]
        yield _with_errors(model, block, ages, log_hazard.value, slopes.T, events)


def _with_errors(
    model: FittedModel, block: Block, x: Array, estimate: Array, slopes: Array, watched: Array
) -> EffectCurve:
    positions = model.parameters.positions([block])
    variances = ((slopes @ model.covariance[np.ix_(positions, positions)]) * slopes).sum(axis=1)
    effective = model.parameters.smoothing_of(block).effective
    return EffectCurve(x, estimate, np.sqrt(np.maximum(variances, 0.0)), effective, watched)
