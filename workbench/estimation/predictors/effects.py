"""`Effects`: what the covariates do to one transition's hazard, in the covariates' own units."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, finite, listed
from workbench.estimation.predictors.covariates import Covariates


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
        return covariate in dict(self.predictor.references)

    @property
    def coefficients(self) -> list[Coefficient]:
        """The reference levels come first, at 0, so that a level that the fit never saw can be told from them."""
        references = [Coefficient(name, level, 0.0) for name, level in self.predictor.references]
        values = self.predictor.per_unit(self.standardised)
        return references + [
            Coefficient(c.covariate, c.level, value) for c, value in zip(self.predictor.columns, values)
        ]

    def require_known(self, table: Mapping[str, pd.Series]) -> None:
        """Refuse a missing value, or a level that the fit never saw."""
        self.predictor.values(table)

    def relative_risks(self, table: Mapping[str, pd.Series], size: int) -> Array:
        """exp(x b) for each of `size` rows: the factor on the baseline, which is the hazard at x = 0."""
        values = np.reshape(self.predictor.values(table), (len(self.standardised), size))
        return np.exp(self.predictor.per_unit(self.standardised) @ values)

    def relative_risk_at(self, at: Mapping[str, object]) -> float:
        """The same for one individual."""
        if missing := [name for name in self.covariates if name not in at]:
            raise InputError(f"The hazards depend on {listed(missing)}. Give a value for each, as at={{name: value}}.")
        table = {name: pd.Series([at[name]], name=name) for name in self.covariates}
        return finite("The relative risk", float(self.relative_risks(table, 1)[0]))
