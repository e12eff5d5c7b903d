"""A fit, extended to histories that the field did not have.

In a replicate or a simulation, an individual may reach a state that its group never did, or outlive the part of the
environment that the fit needed.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.common.text import label
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.random_effects import RandomEffect, groups_in
from workbench.estimation.predictors.tables import Table
from workbench.estimation.results.model import FittedModel
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.observations.dataset import Dataset
from workbench.observations.environment.series import Environment


def extended(model: FittedModel, dataset: Dataset | None = None) -> FittedModel:
    """Its environment has a value in every line. Its random effects know every group of `dataset`, in every state."""
    environment = model.environment and _filled(model, model.environment)
    is_widened = dataset is not None and bool(model.random_blocks)
    if environment is model.environment and not is_widened:
        return model

    def of_predictor(predictor: Predictor, state: int) -> Predictor:
        if isinstance(predictor, RandomEffect) and dataset is not None:
            return _with_groups_of(predictor, dataset, state)
        return replace(predictor, environment=environment) if predictor.environment else predictor

    def of_transition(transition: TransitionModel) -> TransitionModel:
        predictors = tuple(of_predictor(predictor, transition.state) for predictor in transition.predictors)
        return replace(transition, predictors=predictors)

    likelihoods = [replace(one, transitions=tuple(map(of_transition, one.transitions))) for one in model.likelihoods]
    sample = Sample(model.dataset, model.sample.spells)
    drawn_groups = None if is_widened else model.drawn_groups
    return replace(model, likelihoods=tuple(likelihoods), sample=sample, drawn_groups=drawn_groups)


def _with_groups_of(effect: RandomEffect, dataset: Dataset, state: int) -> RandomEffect:
    """Those of all its spells, unless other states' lack them."""
    groups = set(effect.groups)
    for used in (dataset.spells.state == state, np.ones(len(dataset), bool)):
        with suppress(InputError):
            groups.update(groups_in(effect.grouping, Table.of_spells(dataset, effect.names, used)))
    return replace(effect, groups=tuple(sorted(groups)))


def _filled(model: FittedModel, environment: Environment) -> Environment:
    """Where a line is blank, or has a value that a formula cannot take, the one before it holds."""
    values = environment.table[environment.names]
    is_unusable = values.isna()
    for transition in model.transitions.values():
        for predictor in transition.predictors:
            if predictor.environment:
                for name in set(predictor.names) & set(environment.names):
                    is_unusable[name] |= _are_refused(predictor, values[name], model.dataset, transition.state)
    if not is_unusable.to_numpy().any():
        return environment

    table = environment.table.copy()
    lines = pd.DataFrame({name: np.arange(len(table)) for name in values}, values.index).mask(is_unusable)
    stand_ins = lines.groupby(environment.series).ffill().groupby(environment.series).bfill().ffill().bfill()
    for name in values:
        table[name] = values[name].iloc[stand_ins[name].astype(int)].set_axis(table.index)
    return Environment(environment.keys, environment.times, table)


def with_values_for_every_state(dataset: Dataset, model: FittedModel) -> Dataset:
    """Blank where some state's hazards cannot take a value, such as a level that was never seen in it.

    A token keeps its covariates from state to state, and where it has a blank it is given another's value.
    """
    if len(dataset.outcomes) < 2:
        return dataset
    table = dataset.covariates.copy()
    for transition in model.transitions.values():
        for predictor in transition.predictors:
            for name in [] if predictor.is_random else set(predictor.names) & set(table):
                table[name] = _blanked(
                    table[name], _are_refused(predictor, table[name], model.dataset, transition.state)
                )
        if transition.strata and (name := transition.strata.column) in table:
            table[name] = _blanked(table[name], ~table[name].map(label).isin(transition.strata.levels).to_numpy())

    if model.environment:
        lacks_series = ~model.environment.has_series(dataset, np.arange(len(table)))
        for name in set(model.environment.keys) & set(table):
            table[name] = _blanked(table[name], lacks_series)
    return replace(dataset, covariates=table)


def _blanked(cells: pd.Series, refused: Array) -> pd.Series:
    return cells.mask(refused) if refused.any() and not refused.all() else cells


def _are_refused(predictor: Predictor, cells: pd.Series, dataset: Dataset, state: int) -> Array:
    """For each cell of a column: the predictor cannot take it, when all else is as at one exit in the field."""
    name = str(cells.name)
    spells = dataset.spells.in_state(state)
    codes, distinct = pd.factorize(cells)

    def refused(values: pd.Index) -> Array:
        others = predictor.table_at_exits(dataset, spells.take(np.zeros(len(values), int)))
        column = pd.Series(values, others.columns[name].index, name=name)
        try:
            predictor.basis(others._replace(columns={**others.columns, name: column}))
        except InputError:
            half = len(values) // 2
            return np.append(refused(values[:half]), refused(values[half:])) if half else np.ones(1, bool)
        return np.zeros(len(values), bool)

    return np.append(refused(distinct), True)[codes]
