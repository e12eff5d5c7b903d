"""A fit's columns in a net: those of the sheet become properties, and those of the environment are looked up."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import warn
from workbench.common.text import figure
from workbench.estimation.predictors.covariates import Column, Covariates, Factor
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.smooths import SmoothEffect
from workbench.estimation.predictors.tables import Table, as_numbers, is_numeric
from workbench.estimation.results.model import FittedModel
from workbench.expressions.syntax import Node
from workbench.expressions.terms import Variable
from workbench.model.net.traits import property_name
from workbench.model.terms.groups import number_of
from workbench.observations.dataset import require_filled
from workbench.observations.files.cells import labelled

LARGEST_EXACT = 2**53  # beyond it, floats skip whole numbers
FAR = 0.25  # outside the values that were fitted, as a share of their range


class FittedColumns:
    """A column is held as a number if any term does arithmetic with it. Otherwise a category is held as text."""

    def __init__(self, model: FittedModel) -> None:
        self.model = model
        self.of_environment = model.environment.names if model.environment else []

        factors = [factor for predictor in model.predictors for factor in factors_of(predictor)]
        self.numbers = {name for factor in factors for name in self._numbers_in(factor)}
        variables = {variable for predictor in model.predictors for variable in predictor.variables}
        self.numbers |= {name for one in variables if not one.is_column for name in self._operands(one.expression)}

        in_formulas = {name for one in model.predictors if not one.is_random for name in one.names}
        strata = {transition.strata.column for transition in model.transitions.values() if transition.strata}
        self.numbers |= {name for name in strata - in_formulas if _are_exact_numbers(self.cells(name))}
        self.texts = (in_formulas | strata) - self.numbers
        self.only_groups = [name for name in model.covariates if name not in in_formulas | strata]

    def cells(self, name: str) -> pd.Series:
        """As they were fitted."""
        environment = self.model.environment
        if environment and name in self.of_environment:
            return environment.table[name]
        return self.model.dataset.column(name)

    def compares_text(self, node: Node) -> bool:
        """As the fit reads `==` and `!=`: by labels, if either side is not numeric."""
        return node.op in ("==", "!=") and any(
            side.op == "text" or (side.op == "name" and not is_numeric(self.cells(side.value))) for side in node.args
        )

    def _numbers_in(self, factor: Factor) -> list[str]:
        return factor.variable.columns if factor.variable.is_column and factor.level is None else []

    def _operands(self, node: Node) -> Iterator[str]:
        if node.op == "name":
            yield node.value
        elif not self.compares_text(node):
            for arg in node.args:
                yield from self._operands(arg)

    def level(self, name: str, text: str) -> str | float:
        """As a token holds it."""
        return number_of(text) if name in self.numbers else text

    def properties(self, table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
        """Of these columns. One that only names groups, or keys the environment, keeps the type that it has."""
        tokens = pd.DataFrame(index=table.index)
        for name in names:
            cells = table[name]
            if name in self.numbers:
                tokens[property_name(name)] = pd.to_numeric(cells, errors="coerce").astype(float)
            elif name not in self.texts and _are_exact_numbers(cells):
                tokens[property_name(name)] = cells.astype(float)
            else:
                tokens[property_name(name)] = pd.Series(labelled(cells), table.index, dtype=object)
        return tokens

    def of_spells(self, names: list[str]) -> pd.DataFrame:
        """These columns as properties, with a row for each of the study's spells."""
        dataset = self.model.dataset
        sheet = pd.DataFrame({name: dataset.column(name).to_numpy() for name in names}, range(dataset.spells.size))
        return self.properties(sheet, names)

    def require_known(self, individuals: pd.DataFrame, names: list[str]) -> None:
        """Refuse a missing value in these columns, or a level that the fit never saw."""
        table = Table(dict(individuals.items()), len(individuals))
        for predictor in self.model.predictors:
            factors = [factor for factor in factors_of(predictor) if self._is_of_the_sheet(factor.variable)]
            Covariates(tuple(Column((factor,)) for factor in factors)).values(table)
        for transition in self.model.transitions.values():
            if transition.strata:
                transition.strata.positions(table)
        for name in names:
            require_filled(individuals[name])
            if name in self.numbers:
                as_numbers(individuals[name])

    def _is_of_the_sheet(self, variable: Variable) -> bool:
        return set(variable.columns).isdisjoint(self.of_environment)

    def warn_of_far_values(self, individuals: pd.DataFrame) -> None:
        """Of the columns in smooths and other terms that are not one straight line on the log hazard."""
        curved = [one for one in self.model.transitions.values() if any(one.beyond_plain_covariates())]
        names = {name for one in curved for name in one.names}.difference(self.of_environment)
        for name in sorted(self.numbers.intersection(individuals, names)):
            fitted = pd.to_numeric(self.cells(name), errors="coerce")
            far = far_outside(as_numbers(individuals[name]), float(fitted.min()), float(fitted.max()))
            if far is not None:
                warn(
                    f"Some individuals have {name} = {figure(far)}, far outside the values that were fitted "
                    f"({figure(fitted.min())} to {figure(fitted.max())}). Its effect is extrapolated there."
                )


def factors_of(predictor: Predictor) -> list[Factor]:
    """The numbers and the levels that it has effects for."""
    if isinstance(predictor, SmoothEffect):
        return [Factor(predictor.variable, None)]
    if isinstance(predictor, Covariates):
        of_columns = (factor for column in predictor.columns for factor in column.factors)
        return list(dict.fromkeys([*predictor.references, *of_columns]))
    return []


def far_outside(values: Array, low: float, high: float) -> float | None:
    """The value that lies farthest outside a range, if that is far."""
    beyond = np.nan_to_num(np.maximum(low - values, values - high), nan=0.0)
    return float(values[beyond.argmax()]) if beyond.max(initial=0.0) > FAR * (high - low) else None


def _are_exact_numbers(cells: pd.Series) -> bool:
    return cells.dtype.kind in "iuf" and not (cells.abs() >= LARGEST_EXACT).any()
