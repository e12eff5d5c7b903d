"""`Effects`: what plain covariates do to one transition's hazard, in the covariates' own units."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.estimation.predictors.covariates import Covariates
from workbench.estimation.predictors.tables import Table


class Coefficient(NamedTuple):
    """The log hazard ratio for one unit of a numeric covariate, or for one `level` of a categorical one."""

    covariate: str
    level: str | None
    value: float


@dataclass(frozen=True, eq=False)
class Effects:
    predictor: Covariates
    standardised: Array

    @property
    def covariates(self) -> list[str]:
        return self.predictor.names

    def is_categorical(self, covariate: str) -> bool:
        return any(variable.name == covariate for variable, _ in self.predictor.references)

    @property
    def coefficients(self) -> list[Coefficient]:
        """The reference levels come first, at 0, so that a level that the fit never saw can be told from them."""
        references = [Coefficient(variable.name, level, 0.0) for variable, level in self.predictor.references]
        values = self.predictor.per_unit(self.standardised)
        factors = [factor for column in self.predictor.columns for factor in column.factors]
        return references + [Coefficient(one.variable.name, one.level, value) for one, value in zip(factors, values)]

    def require_known(self, table: Mapping[str, pd.Series]) -> None:
        """Refuse a missing value, or a level that the fit never saw."""
        self.predictor.values(Table(table, 0))

    def relative_risks(self, table: Mapping[str, pd.Series], size: int) -> Array:
        """exp(x b) for each of `size` rows: the factor on the baseline, which is the hazard at x = 0."""
        values = np.reshape(self.predictor.values(Table(table, size)), (len(self.standardised), size))
        return np.exp(self.predictor.per_unit(self.standardised) @ values)
