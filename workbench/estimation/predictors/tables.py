"""The values that a formula reads: of the sheet, of the environment and of the calendar, and arithmetic on them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, refuse_dates
from workbench.common.errors import InputError, listed
from workbench.common.text import figure, label
from workbench.expressions.formulas import OPERATIONS
from workbench.expressions.syntax import Node
from workbench.expressions.terms import Variable
from workbench.observations.dataset import Dataset, require_filled
from workbench.observations.environment.series import Environment

NOT_DEFINED = {
    "log": "takes the log of a value that is negative or 0",
    "log10": "takes the log of a value that is negative or 0",
    "sqrt": "takes the root of a negative value",
    "/": "divides by 0",
}


class Table(NamedTuple):
    """Each line is one individual at one moment. The columns are indexed by the sheet's row numbers."""

    columns: Mapping[str, pd.Series]
    size: int
    calendar: Array | None = None

    @classmethod
    def of_spells(cls, dataset: Dataset, names: Iterable[str], used: Array) -> Table:
        """Of the dataset's spells that are marked in `used`."""
        columns = {name: dataset.column(name) for name in names}
        if not used.all():
            columns = {name: cells[used] for name, cells in columns.items()}
        return cls(columns, int(used.sum()))

    @classmethod
    def of_moments(
        cls, dataset: Dataset, names: Iterable[str], rows: Array, calendar: Array, environment: Environment | None
    ) -> Table:
        """Of these rows of the covariate table, each just before a calendar time."""
        of_environment = environment.names if environment else []
        columns = {}
        for name in names:
            if environment and name in of_environment:
                cells = environment.table[name].iloc[environment.lines(dataset, rows, calendar)]
                columns[name] = cells.set_axis(dataset.covariates.index[rows])
            else:
                columns[name] = dataset.column(name).iloc[dataset.spell_of_row[rows]]
        return cls(columns, len(rows), calendar)

    def cells(self, variable: Variable) -> pd.Series:
        """A column as it is, or the numbers that arithmetic gives. None is missing."""
        for name in variable.columns:
            require_filled(self.columns[name])
        first = self.columns[variable.columns[0]]
        if variable.is_column:
            return first

        try:
            with np.errstate(all="ignore"):
                values = self._evaluated(variable.expression)
                if not np.isfinite(values).all():
                    raise self._not_finite(variable, ~np.isfinite(values), first.index)
        except InputError as error:
            raise variable.place.error(error) from None
        return pd.Series(values, first.index, name=variable.name)

    def numbers(self, variable: Variable) -> Array:
        return as_numbers(self.cells(variable))

    def labels(self, variable: Variable) -> tuple[Array, Array]:
        """Each line's position among the distinct values, and those values as text."""
        codes, found = pd.factorize(self.cells(variable))
        return codes, np.array([label(level) for level in found], dtype=object)

    def _evaluated(self, node: Node) -> Array:
        if node.op == "number":
            return np.full(self.size, node.value)
        if node.op == "name":
            return as_numbers(self.columns[node.value])
        if node.op == "text":
            raise InputError(f"The text {node} can only be compared with a column, by == or !=.")
        if node.op in ("==", "!=") and any(map(self._is_text, node.args)):
            return np.asarray(OPERATIONS[node.op](*map(self._as_text, node.args))) + np.zeros(self.size)

        arguments = [self._evaluated(arg) for arg in node.args]
        # A comparison would turn NaN into false. Only the branch of an `if` that is not taken may hold one.
        needed = arguments[:1] if node.op == "if" else arguments
        return np.where(np.isnan(needed).any(axis=0), np.nan, OPERATIONS[node.op](*arguments))

    def _is_text(self, node: Node) -> bool:
        return node.op == "text" or (node.op == "name" and not is_numeric(self.columns[node.value]))

    def _as_text(self, node: Node) -> Array | str:
        if node.op in ("text", "number"):
            return label(node.value)
        if node.op != "name":
            raise InputError(f"Text cannot be compared with {node}.")
        codes, labels = self.labels(Variable(node))
        return labels[codes]

    def _not_finite(self, variable: Variable, faulty: Array, rows: pd.Index) -> InputError:
        """The cause is the innermost step that has no value in the first such line."""
        line = int(faulty.argmax())
        steps = [node for node in variable.expression.walk() if node.args]
        cause = [node for node in steps if not np.isfinite(self._evaluated(node)[line])][-1]
        values = ", ".join(f"{name} is {_shown(self.columns[name].iloc[line])}" for name in variable.columns)
        why = NOT_DEFINED.get(cause.op, "is not a finite number")
        return InputError(f"{variable.name} {why}, as where {values} (rows {listed(rows[faulty].unique(), 5)}).")


def is_numeric(cells: pd.Series) -> bool:
    return cells.dtype.kind in "biuf"


def as_numbers(cells: pd.Series) -> Array:
    refuse_dates(f"The values of covariate {cells.name!r}", cells)
    numbers = cells if cells.dtype == float else pd.to_numeric(cells, errors="coerce")
    values = numbers.to_numpy(float)
    if not np.isfinite(values).all():
        raise InputError(
            f"Covariate {cells.name!r} must be a finite number (rows {listed(cells.index[~np.isfinite(values)], 5)})."
        )
    return values


def _shown(cell: object) -> str:
    return figure(cell) if isinstance(cell, float) else str(cell)
