"""Linear effects: a column for each number, for each level of a category but the first, and for products of those."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed
from workbench.estimation.parameters import IDENTITY, Block, Reported
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.tables import Table
from workbench.expressions.terms import Variable


class Factor(NamedTuple):
    """A numeric variable, or the indicator of one `level` of a categorical one."""

    variable: Variable
    level: str | None

    @property
    def name(self) -> str:
        return self.variable.name if self.level is None else f"{self.variable.name}={self.level}"


class Column(NamedTuple):
    """The product of its factors. The fit works in `spread`s from its `centre`."""

    factors: tuple[Factor, ...]
    centre: float = 0.0
    spread: float = 1.0

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    @property
    def term(self) -> str:
        return ":".join(factor.variable.name for factor in self.factors)

    @property
    def is_plain(self) -> bool:
        """It is a column of the sheet, or one level of it."""
        return len(self.factors) == 1 and self.factors[0].variable.is_column


@dataclass(frozen=True)
class Covariates(Predictor):
    """They are fitted as the coefficients of (x - centre) / spread."""

    columns: tuple[Column, ...] = ()
    references: tuple[Factor, ...] = ()  # the first level of each categorical variable

    @property
    def name(self) -> str:
        return "environment" if self.environment else "covariates"

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(dict.fromkeys(factor.variable for column in self.columns for factor in column.factors))

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    def block(self, name: str) -> Block:
        return Block(name, self.column_names)

    @cached_property
    def _spreads(self) -> Array:
        return np.array([column.spread for column in self.columns])

    @cached_property
    def _centres(self) -> Array:
        return np.array([column.centre for column in self.columns])

    def per_unit(self, coefficients: Array) -> Array:
        """The effect of one of each column's own units."""
        return coefficients / self._spreads

    def reported(self, coefficients: Array) -> list[Reported]:
        values = self.per_unit(coefficients).tolist()
        return [Reported(name, value, IDENTITY, self.role) for name, value in zip(self.column_names, values)]

    def offset(self, coefficients: Array) -> float:
        return float(self.per_unit(coefficients) @ self._centres)

    def basis(self, table: Table) -> Array:
        values = np.reshape(self.values(table), (len(self.columns), table.size))
        return (values.T - self._centres) / self._spreads

    def values(self, table: Table) -> list[Array]:
        """Each column's raw values."""
        factors = dict.fromkeys([*self.references, *(factor for column in self.columns for factor in column.factors)])
        values: dict[Factor, Array] = {}
        for variable in self.variables:
            values |= _values_of(table, variable, [factor for factor in factors if factor.variable == variable])
        return [np.prod([values[factor] for factor in column.factors], axis=0) for column in self.columns]


def _values_of(table: Table, variable: Variable, factors: list[Factor]) -> dict[Factor, Array]:
    """A level that the fit never saw has no known effect, and is refused."""
    seen = [factor.level for factor in factors]
    if seen == [None]:
        return {factors[0]: table.numbers(variable)}
    codes, levels = table.labels(variable)
    if strange := sorted(set(levels) - set(seen)):
        raise InputError(f"The fit never saw {variable.name} = {listed(strange)}. It has effects for {listed(seen)}.")
    return {factor: (levels == factor.level)[codes].astype(float) for factor in factors}
