"""The contract of a predictor: named columns X, whose X b is added to the log hazard, speed or odds of never firing."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Container
from dataclasses import dataclass
from typing import ClassVar

from workbench.common.arrays import Array
from workbench.estimation.parameters import Block, Reported, Role
from workbench.estimation.predictors.tables import Table
from workbench.expressions.terms import Variable
from workbench.hazards.numerics.columns import Columns, Matrix
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import clock_zeros
from workbench.observations.environment.series import Environment
from workbench.observations.spells import Spells


@dataclass(frozen=True, kw_only=True)
class Predictor(ABC):
    """A subclass is a frozen dataclass. It scales its columns so that coefficients of about 1 are large."""

    role: Role = Role.HAZARD
    environment: Environment | None = None  # if it reads one

    is_random: ClassVar[bool] = False  # its coefficients are integrated out, and its one parameter is their spread

    @property
    @abstractmethod
    def name(self) -> str:
        """Unique among a transition's predictors of one role."""

    @property
    @abstractmethod
    def variables(self) -> tuple[Variable, ...]: ...

    @abstractmethod
    def block(self, name: str) -> Block:
        """Its parameters."""

    @abstractmethod
    def basis(self, table: Table) -> Matrix:
        """With a row for each line of the table. X is this, times any `contrasts`."""

    @property
    def contrasts(self) -> Array | None:
        return None

    def reported(self, coefficients: Array) -> list[Reported]:
        """Those of its parameters that a summary shows, in the user's units."""
        return []

    def offset(self, coefficients: Array) -> float:
        """Where the columns are centred: X b at the centre, less X b where the covariates are 0."""
        return 0.0

    @property
    def cycle(self) -> tuple[float, float] | None:
        """If it changes smoothly with the calendar: a time at which it has a knot, and the time between knots."""
        return None

    # What follows from those

    @property
    def names(self) -> list[str]:
        """Of the columns that it reads."""
        return list(dict.fromkeys(name for variable in self.variables for name in variable.columns))

    @property
    def follows_the_calendar(self) -> bool:
        return self.environment is not None or self.cycle is not None

    def changes_despite(self, held: Container[str]) -> bool:
        """It follows the calendar, even with these columns held."""
        of_environment = self.environment.names if self.environment else []
        return self.cycle is not None or any(name in of_environment and name not in held for name in self.names)

    def table_at_exits(self, dataset: Dataset, spells: Spells) -> Table:
        """What it reads, as each spell ends."""
        zeros = clock_zeros(dataset, spells) if self.follows_the_calendar else 0.0
        return Table.of_moments(dataset, self.names, spells.row, zeros + spells.exit, self.environment)

    def columns_at(self, table: Table, block: str = "") -> Columns:
        return Columns(block, self.basis(table), self.contrasts)
