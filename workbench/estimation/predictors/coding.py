"""From a formula's linear terms to columns, as R codes them. Those whose effect cannot be estimated are refused."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed
from workbench.common.text import label
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.covariates import Column, Covariates, Factor
from workbench.estimation.predictors.tables import Table, is_numeric
from workbench.expressions.terms import Place, Term, Variable
from workbench.observations.files.dates import written

MOST_LEVELS = 50
MOST_COLUMNS = 500  # of a formula


class Watched(NamedTuple):
    """The spells from which a transition is fitted, or under an environment their pieces: one for each line."""

    table: Table
    weights: Array
    has_event: Array
    transition: str  # its name
    role: Role = Role.HAZARD
    strata: Array | None = None

    def error(self, place: Place, message: str, name: object) -> InputError:
        """With how to keep the term in the other transitions."""
        argument = f"{self.role} as {{(state, outcome): formula}}"
        if not place.formula:
            argument = "covariates as {(state, outcome): [names]}"
        return place.error(f"{message} To leave {name!r} out of this transition alone, give {argument}.")


def coded(terms: Sequence[Term], watched: Watched, centred: bool, slopes: Sequence[Term] = ()) -> Covariates:
    """`slopes` are the formula's smooths, each of which holds a straight line in its variable."""
    variables = dict.fromkeys(variable for term in terms for variable in term.variables)
    factors = {variable: _factors_of(variable, watched) for variable in variables}

    places: dict[Column, Place] = {}
    for position, term in enumerate(terms):
        columns = itertools.islice(_columns_of(term, terms[:position], factors), MOST_COLUMNS + 1)
        places |= dict.fromkeys(columns, term.place)
        if len(places) > MOST_COLUMNS and term.place.formula:
            raise term.place.error(f"With this term the formula has over {MOST_COLUMNS} columns, which is the limit.")

    references = tuple(first for first, *_ in factors.values() if first.level is not None)
    unscaled = Covariates(tuple(places), references, role=watched.role)
    values = unscaled.values(watched.table)
    for term in terms:
        _refuse_cells_with_no_event(term, factors, watched)

    lines = [watched.table.numbers(term.variables[0]) for term in slopes]
    names = [*unscaled.column_names, *(term.place.text for term in slopes)]
    _refuse_collinear(names, [*places.values(), *(term.place for term in slopes)], [*values, *lines], watched)
    return replace(unscaled, columns=tuple(_scaled(column, own, centred) for column, own in zip(places, values)))


def _columns_of(term: Term, earlier: Sequence[Term], factors: dict[Variable, list[Factor]]) -> Iterator[Column]:
    """A category loses its first level where the rest of the term is already in the model, and so stands for it."""
    choices = []
    for variable in term.variables:
        rest = set(term.variables) - {variable}
        rest_is_there = not rest or any(_holds(other, rest, factors) for other in earlier)
        is_categorical = factors[variable][0].level is not None
        choices.append(factors[variable][1:] if is_categorical and rest_is_there else factors[variable])

    # With every level of every factor, as in sex:site alone, the baseline stands for the first combination.
    is_every_cell = all(own == factors[own[0].variable] and own[0].level is not None for own in choices)
    products = itertools.islice(itertools.product(*reversed(choices)), int(is_every_cell), None)
    return (Column(product[::-1]) for product in products)


def _holds(term: Term, rest: set[Variable], factors: dict[Variable, list[Factor]]) -> bool:
    """The term is `rest`, or `rest` by further categories."""
    further = set(term.variables) - rest
    return rest <= set(term.variables) and all(factors[variable][0].level is not None for variable in further)


def _factors_of(variable: Variable, watched: Watched) -> list[Factor]:
    cells = watched.table.cells(variable)
    values = cells.to_numpy()
    if (values == values[0]).all():
        message = f"Covariate {variable.name!r} is constant in the spells of {watched.transition}."
        raise watched.error(variable.place, message, variable.name)
    if is_numeric(cells) and not variable.as_category:
        return [Factor(variable, None)]

    levels = levels_in_order(cells)
    if not variable.as_category:
        _refuse_false_categories(variable, cells, levels)
    if len(levels) > MOST_LEVELS:
        raise variable.place.error(
            f"Covariate {variable.name!r} has {len(levels):,} levels, and the limit is {MOST_LEVELS}. Pool them, or "
            f"use it as frailty or as a random effect, (1|{variable.name})."
        )
    return [Factor(variable, level) for level in levels]


def levels_in_order(cells: pd.Series) -> list[str]:
    """The first is the reference: the first of a pandas category, the lowest number, or the first in the alphabet."""
    if isinstance(cells.dtype, pd.CategoricalDtype) or is_numeric(cells):
        return list(dict.fromkeys(map(label, pd.factorize(cells, sort=True)[1])))
    return sorted(set(map(label, cells.unique())))


def _refuse_false_categories(variable: Variable, cells: pd.Series, levels: list[str]) -> None:
    name = variable.name
    may_be_a_slip = len(levels) > 5 and not isinstance(cells.dtype, pd.CategoricalDtype)
    if cells.dtype.kind in "Mm" or (may_be_a_slip and all(map(written, levels[:20]))):
        raise variable.place.error(f"Covariate {name!r} holds dates. Make a number of it, such as the day of the year.")

    texts = pd.Series(levels, dtype=object)
    numeric = pd.to_numeric(texts, errors="coerce").notna()
    if may_be_a_slip and numeric.mean() > 0.7:
        odd = f"{listed(texts[~numeric], 3)} is not a number" if not numeric.all() else "they are stored as text"
        raise variable.place.error(
            f"Covariate {name!r} looks like numbers, but {odd}. Correct it, or make the column a pandas category."
        )


def _refuse_cells_with_no_event(term: Term, factors: dict[Variable, list[Factor]], watched: Watched) -> None:
    """Of a term that is all categories. One that is multiplied by a number may still have a maximum."""
    levels = [[factor.level for factor in factors[variable]] for variable in term.variables]
    if [None] in levels:
        return
    of_events = [labels[codes[watched.has_event]] for codes, labels in map(watched.table.labels, term.variables)]
    seen = set(zip(*of_events))
    if empty := [":".join(map(str, cell)) for cell in itertools.product(*levels) if cell not in seen]:
        name = ":".join(variable.name for variable in term.variables)
        message = (
            f"{watched.transition} has no event where {name} is {listed(empty)}, so the likelihood has no maximum. "
            "Pool that level with another."
        )
        raise watched.error(term.place, message, name)


def _refuse_collinear(names: list[str], places: list[Place], columns: list[Array], watched: Watched) -> None:
    """The diagonal of R, in values = QR, is what each column has beyond the baseline and the columns before it."""
    if not columns:
        return
    values = np.transpose(columns)
    spreads = values.std(axis=0)
    for name, place, is_constant in zip(names, places, np.ptp(values, axis=0) == 0):
        if is_constant:
            raise watched.error(place, f"Covariate {name!r} is constant in the spells of {watched.transition}.", name)

    means = values.mean(axis=0)
    if watched.strata is not None:
        means = pd.DataFrame(values).groupby(watched.strata).transform("mean").to_numpy()
    standardised = (values - means) / spreads
    correlations = standardised.T @ standardised / len(values)
    if np.linalg.eigvalsh(correlations)[0] > 1e-8:  # as is usual, and much quicker to find
        return

    beyond_the_others = np.zeros(len(columns))
    diagonal = np.diag(np.linalg.qr(standardised, mode="r"))
    beyond_the_others[: len(diagonal)] = np.abs(diagonal) / np.sqrt(len(values))
    others = "those before it" if watched.strata is None else "the strata or those before it"
    for name, place, size in zip(names, places, beyond_the_others):
        if size < 1e-6:
            raise place.error(
                f"In {watched.transition}, covariate {name!r} is collinear with {others}. Leave one of them out."
            )


def _scaled(column: Column, values: Array, centred: bool) -> Column:
    is_an_indicator = all(factor.level is not None for factor in column.factors)
    usual = values if is_an_indicator else _without_far_values(values)
    if centred:
        return Column(column.factors, float(usual.mean()), float(usual.std()))
    return Column(column.factors, 0.0, float(np.sqrt(np.mean(usual**2))))


def _without_far_values(values: Array) -> Array:
    """A few far values would set a scale on which the effect of all the others looks infinite."""
    ordered = np.sort(values)
    in_each_tail = math.ceil(0.05 * (len(values) - 1))
    middle = values[(ordered[in_each_tail] <= values) & (values <= ordered[-1 - in_each_tail])]
    return middle if len(middle) and 0 < 10 * middle.std() < values.std() else values
