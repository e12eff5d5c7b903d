"""From a formula to one transition's predictors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from workbench.common.arrays import copies_of, previous, scattered
from workbench.common.errors import InputError, unknown
from workbench.common.text import arrow
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.coding import Watched, coded, levels_in_order
from workbench.estimation.predictors.covariates import Covariates
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.random_effects import RandomEffect, groups_in
from workbench.estimation.predictors.smooths import FEWEST_VALUES, Season, SmoothEffect, knots_for
from workbench.estimation.predictors.strata import Strata
from workbench.estimation.predictors.tables import Table
from workbench.expressions.syntax import Node
from workbench.expressions.terms import Kind, ModelFormula, Term, Variable
from workbench.observations.dataset import Dataset, Pair
from workbench.observations.environment.calendar import clock_zeros, new_year_before
from workbench.observations.environment.series import Environment

MOMENTS = 8  # of each spell, for the mean of a season over the time watched
OF_TIME = ("age", "time", "date", "day", "t")


def with_headers(formula: ModelFormula, dataset: Dataset, environment: Environment | None) -> ModelFormula:
    """With each name spelt as its column's header is. An unknown one is refused."""

    def spelt(variable: Variable) -> Variable:
        def header(node: Node) -> Node:
            return node._replace(value=_header(node.value, dataset, environment)) if node.op == "name" else node

        try:
            return replace(variable, expression=variable.expression.mapped(header))
        except InputError as error:
            raise variable.place.error(error) from None

    terms = [replace(term, variables=tuple(map(spelt, term.variables))) for term in formula.terms]
    return formula.with_terms(terms)


def _header(name: str, dataset: Dataset, environment: Environment | None) -> str:
    of_environment = environment.names if environment else []
    for header in of_environment:
        if str(name).casefold() == header.casefold():
            return header
    try:
        return str(dataset.column(name).name)
    except InputError as error:
        message = str(error)
        if of_environment and name not in dataset.headers.values():
            message = str(unknown("covariate", name, [*dataset.covariates.columns, *of_environment]))
        hint = " For a curve in age use family='smooth', and in the date, season()." if name in OF_TIME else ""
        raise InputError(message + hint) from None


def covariates_for(dataset: Dataset, pair: Pair, names: Sequence[str]) -> Covariates:
    """Plain columns, centred."""
    formula = with_headers(ModelFormula.of_columns(names), dataset, None)
    return coded(formula.terms, _watched(dataset, pair, formula, None), centred=True)


def predictors_for(
    dataset: Dataset,
    pair: Pair,
    role: Role,
    formula: ModelFormula,
    centred: bool,
    environment: Environment | None,
    strata: Strata | None,
) -> Iterator[Predictor]:
    environment = environment_read_by(formula.variables, environment)
    watched = _watched(dataset, pair, formula, environment, strata)._replace(role=role)

    smooths = formula.of_kind(Kind.SMOOTH)
    covariates = coded(formula.of_kind(Kind.LINEAR), watched, centred, slopes=smooths)
    yield from _apart_by_environment(covariates, environment)
    for term in smooths:
        yield _smooth(term, watched, environment_read_by(term.variables, environment))
    for term in formula.of_kind(Kind.SEASON):
        yield _season(term, dataset, pair, role)
    for term in formula.of_kind(Kind.RANDOM):
        if environment_read_by(term.variables, environment):
            raise term.place.error("The groups of a random effect must be in the sheet, and not in the environment.")
        yield _random_effect(term, watched)


def environment_read_by(variables: Sequence[Variable], environment: Environment | None) -> Environment | None:
    names = {name for variable in variables for name in variable.columns}
    return environment if environment and names & set(environment.names) else None


def _watched(
    dataset: Dataset, pair: Pair, formula: ModelFormula, environment: Environment | None, strata: Strata | None = None
) -> Watched:
    in_state = dataset.spells.state == pair[0]
    spells = dataset.spells.in_state(pair[0])
    names = [name for variable in formula.variables for name in variable.columns]
    names += [strata.column] if strata else []
    has_event = spells.outcome == pair[1]
    weights = spells.weight

    if environment is None:
        table = Table.of_spells(dataset, names, in_state)
    else:
        # A piece ends at each change of the environment, and at the spell's exit.
        zeros = clock_zeros(dataset, spells)
        changed, times = environment.changes(dataset, spells.row, zeros + spells.entry, zeros + spells.exit)
        spell = np.append(changed, np.arange(spells.size))
        order = np.argsort(spell, kind="stable")
        spell = spell[order]
        ends = np.append(times, zeros + spells.exit)[order]
        starts = np.where(spell == previous(spell, -1), previous(ends, 0.0), (zeros + spells.entry)[spell])

        table = Table.of_moments(dataset, names, spells.row[spell], ends, environment)
        has_event = has_event[spell] & (ends >= (zeros + spells.last_seen)[spell])
        weights = weights[spell] * (ends - starts)

    positions = strata.positions(table) if strata else None
    return Watched(table, weights, has_event, arrow(*dataset.transition_of(pair)), strata=positions)


def _apart_by_environment(covariates: Covariates, environment: Environment | None) -> Iterator[Covariates]:
    """Columns that hold through a spell stay outside its integral."""
    reads = [environment_read_by([one.variable for one in own.factors], environment) for own in covariates.columns]
    for read in dict.fromkeys([None, environment]):
        columns = tuple(column for column, own in zip(covariates.columns, reads) if own is read)
        part = replace(covariates, columns=columns, environment=read)
        if columns:
            yield replace(part, references=tuple(one for one in part.references if one.variable in part.variables))


def _smooth(term: Term, watched: Watched, environment: Environment | None) -> SmoothEffect:
    (variable,) = term.variables
    values = watched.table.numbers(variable)
    if (count := len(np.unique(values))) < FEWEST_VALUES:
        raise term.place.error(
            f"In {watched.transition}, {variable.name!r} has {count} distinct values, and a smooth needs "
            f"{FEWEST_VALUES}. Use it as a number, or as a category with C()."
        )
    smooth = SmoothEffect(
        title=term.place.text, variable=variable, knots=knots_for(values), role=watched.role, environment=environment
    )
    return smooth.centred_on(watched.table, watched.weights)


def _season(term: Term, dataset: Dataset, pair: Pair, role: Role) -> Season:
    spells = dataset.spells.in_state(pair[0])
    zeros = clock_zeros(dataset, spells)
    season = Season(title=term.place.text, period=term.period, start=new_year_before(dataset), role=role)

    dated = (spells.outcome == pair[1]) & ~spells.between_visits
    phases = np.round(season.phases((zeros + spells.exit)[dated]), 5) % 1
    if len(phases) >= 3 * FEWEST_VALUES and len(np.unique(phases)) < FEWEST_VALUES:
        raise term.place.error(
            f"The events of {arrow(*dataset.transition_of(pair))} all fall on the same few points of this cycle, so "
            "their times are too coarse to show it, or they were not left to chance, as in a cull. The period is in "
            "the observations' unit of time."
        )

    spell, moment = copies_of(np.full(spells.size, MOMENTS))
    lengths = (spells.exit - spells.entry)[spell]
    calendar = (zeros + spells.entry)[spell] + lengths * scattered(moment + 1)
    return season.centred_on(Table({}, len(spell), calendar), spells.weight[spell] * lengths)


def _random_effect(term: Term, watched: Watched) -> RandomEffect:
    effect = RandomEffect(term.variables, groups_in(term.variables, watched.table), role=watched.role)
    if len(effect.groups) < 2:
        raise term.place.error(
            f"In {watched.transition}, {effect.title!r} has one value, and a random effect needs several groups."
        )
    return effect


def watched_strata(dataset: Dataset, state: int, column: str) -> Strata:
    cells = Table.of_spells(dataset, [column], dataset.spells.state == state).cells(Variable.of_column(column))
    return Strata(column, tuple(levels_in_order(cells)))
