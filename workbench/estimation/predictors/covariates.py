"""The predictor of `covariates=`: a column for each number, and for each level of a category but the first."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, refuse_dates
from workbench.common.errors import InputError, listed
from workbench.common.text import label
from workbench.estimation.parameters import IDENTITY, Reported
from workbench.estimation.predictors.predictor import Predictor
from workbench.observations.dataset import Dataset, require_filled
from workbench.observations.files.dates import written

MOST_LEVELS = 50


class Column(NamedTuple):
    """A numeric covariate, or the indicator of one `level` of a categorical one. The fit works in `spread`s."""

    covariate: str
    level: str | None
    centre: float
    spread: float

    @property
    def name(self) -> str:
        return self.covariate if self.level is None else f"{self.covariate}={self.level}"


@dataclass(frozen=True)
class Covariates(Predictor):
    """Linear effects on the log hazard. They are fitted as the coefficients of (x - centre) / spread."""

    name = "covariates"

    columns: tuple[Column, ...] = ()
    references: tuple[tuple[str, str], ...] = ()  # each categorical covariate, with the level that has no column

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def names(self) -> list[str]:
        """Of the sheet's columns."""
        return list(dict.fromkeys(column.covariate for column in self.columns))

    @cached_property
    def _spreads(self) -> Array:
        return np.array([column.spread for column in self.columns])

    @cached_property
    def _centres(self) -> Array:
        return np.array([column.centre for column in self.columns])

    def per_unit(self, coefficients: Array) -> Array:
        """The log hazard ratio for one of each covariate's own units."""
        return coefficients / self._spreads

    def reported(self, coefficients: Array) -> list[Reported]:
        values = self.per_unit(coefficients).tolist()
        return [Reported(name, value, IDENTITY) for name, value in zip(self.column_names, values)]

    def offset(self, coefficients: Array) -> float:
        return float(self.per_unit(coefficients) @ self._centres)

    def matrix(self, dataset: Dataset, used: Array) -> Array:
        matrix = np.full((len(dataset.covariates), len(self.columns)), np.nan)
        values = self.values({name: _cells(dataset, name, used) for name in self.names})
        standardised = [(raw - column.centre) / column.spread for raw, column in zip(values, self.columns)]
        if standardised:
            matrix[dataset.spells.row[used]] = np.transpose(standardised)
        return matrix

    def values(self, table: Mapping[str, pd.Series]) -> list[Array]:
        """Each column's raw values. A level that the fit never saw has no known effect, and is refused."""
        references = dict(self.references)
        values = []
        for name in self.names:
            require_filled(table[name])
            if name not in references:
                values.append(_numbers(table[name]))
                continue

            codes, found = pd.factorize(table[name])
            levels = np.array([label(level) for level in found], dtype=object)
            with_effects = [column.level for column in self.columns if column.covariate == name]
            seen = [references[name], *with_effects]
            if strange := sorted(set(levels) - set(seen)):
                raise InputError(f"The fit never saw {name} = {listed(strange)}. It has effects for {listed(seen)}.")
            values += [(levels == level)[codes].astype(float) for level in with_effects]
        return values


def covariates_for(
    dataset: Dataset, names: Sequence[str], used: Array, events: Array, centred: bool, where: str
) -> Covariates:
    """Those of the transition `where`. `used` marks its state's spells, and `events` its events among them."""
    columns, references, table = [], [], []
    for name in dict.fromkeys(names):
        cells = _cells(dataset, name, used)
        require_filled(cells)
        if _is_constant(cells):
            raise InputError(f"Covariate {name!r} is constant in the spells of {where}. {_per_transition(name)}")

        by_level: Sequence[tuple[str | None, Array]]
        if cells.dtype.kind in "biuf":
            by_level = [(None, _numbers(cells))]
        else:
            (reference, _), *by_level = _indicators(cells, events, where)
            references.append((str(cells.name), reference))
        for level, values in by_level:
            columns.append(_scaled_column(str(cells.name), level, values, centred))
            table.append(values)

    if table:
        _refuse_collinear(columns, np.transpose(table), where)
    return Covariates(tuple(columns), tuple(references))


def _cells(dataset: Dataset, name: str, used: Array) -> pd.Series:
    cells = dataset.column(name)
    return cells if used.all() else cells[used]


def _is_constant(cells: pd.Series) -> bool:
    values = cells.to_numpy()
    return bool((values == values[0]).all())


def _scaled_column(covariate: str, level: str | None, values: Array, centred: bool) -> Column:
    usual = _without_far_values(values) if level is None else values
    if centred:
        return Column(covariate, level, float(usual.mean()), float(usual.std()))
    return Column(covariate, level, 0.0, float(np.sqrt(np.mean(usual**2))))


def _refuse_collinear(columns: Sequence[Column], values: Array, where: str) -> None:
    """The diagonal of R, in values = QR, is what each column has beyond those before it."""
    standardised = (values - values.mean(axis=0)) / values.std(axis=0)
    correlations = standardised.T @ standardised / len(values)
    if np.linalg.eigvalsh(correlations)[0] > 1e-8:  # as is usual, and much quicker to find
        return

    beyond_the_others = np.zeros(len(columns))
    diagonal = np.diag(np.linalg.qr(standardised, mode="r"))
    beyond_the_others[: len(diagonal)] = np.abs(diagonal) / np.sqrt(len(values))
    for column, size in zip(columns, beyond_the_others):
        if size < 1e-6:
            raise InputError(
                f"In {where}, covariate {column.name!r} is collinear with those before it. Leave one of them out."
            )


def _without_far_values(values: Array) -> Array:
    """A few far values would set a scale on which the effect of all the others looks infinite."""
    ordered = np.sort(values)
    in_each_tail = math.ceil(0.05 * (len(values) - 1))
    middle = values[(ordered[in_each_tail] <= values) & (values <= ordered[-1 - in_each_tail])]
    return middle if len(middle) and 0 < 10 * middle.std() < values.std() else values


def _numbers(cells: pd.Series) -> Array:
    refuse_dates(f"The values of covariate {cells.name!r}", cells)
    numbers = cells if cells.dtype == float else pd.to_numeric(cells, errors="coerce")
    values = numbers.to_numpy(float)
    if not np.isfinite(values).all():
        raise InputError(
            f"Covariate {cells.name!r} must be a finite number (rows {listed(cells.index[~np.isfinite(values)], 5)})."
        )
    return values


def _indicators(cells: pd.Series, events: Array, where: str) -> list[tuple[str, Array]]:
    """The first level is the reference: the first of a pandas category, or else the first in the alphabet."""
    name = cells.name
    ordered = isinstance(cells.dtype, pd.CategoricalDtype)
    codes, levels = pd.factorize(cells if ordered else cells.map(label), sort=True)
    if cells.dtype.kind in "Mm" or (not ordered and len(levels) > 5 and all(map(written, levels[:20]))):
        raise InputError(f"Covariate {name!r} holds dates. Make a number of it, such as the day of the year.")
    numeric = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna().to_numpy()
    if not ordered and len(levels) > 5 and numeric.mean() > 0.7:
        odd = f"{listed(levels[~numeric], 3)} is not a number" if not numeric.all() else "they are stored as text"
        raise InputError(
            f"Covariate {name!r} looks like numbers, but {odd}. Correct it, or make the column a pandas category."
        )
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"Covariate {name!r} has {len(levels):,} levels, and the limit is {MOST_LEVELS}. Pool them, or use it as "
            "frailty."
        )
    if empty := [label(level) for code, level in enumerate(levels) if not events[codes == code].any()]:
        raise InputError(
            f"{where} has no event where {name} is {listed(empty)}, so the likelihood has no maximum. "
            f"Pool that level with another. {_per_transition(name)}"
        )
    return [(label(level), (codes == code).astype(float)) for code, level in enumerate(levels)]


def _per_transition(name: object) -> str:
    return f"To leave {name!r} out of this transition alone, give covariates as {{(state, outcome): [names]}}."
