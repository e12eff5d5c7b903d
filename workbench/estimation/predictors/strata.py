"""`strata=`: each level of a column has a baseline of its own."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed
from workbench.estimation.predictors.tables import Table
from workbench.expressions.terms import Variable


class Strata(NamedTuple):
    column: str
    levels: tuple[str, ...]

    def name_of(self, stratum: int) -> str:
        return f"{self.column}={self.levels[stratum]}"

    def positions(self, table: Table) -> Array:
        """Of each line's level."""
        codes, found = table.labels(Variable.of_column(self.column))
        positions = pd.Index(self.levels).get_indexer(found)
        if (positions < 0).any():
            raise InputError(
                f"The fit never saw {self.column} = {listed(found[positions < 0])}. It has baselines for "
                f"{listed(self.levels)}."
            )
        return positions[codes]
