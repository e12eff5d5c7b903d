"""The contract of a predictor: named columns X, whose X b is added to the log hazard."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from workbench.common.arrays import Array
from workbench.estimation.parameters import Reported
from workbench.observations.dataset import Dataset


class Predictor(ABC):
    """A subclass is a frozen dataclass. It scales its columns so that coefficients of about 1 are large."""

    name: ClassVar[str]  # of its block of coefficients

    @property
    @abstractmethod
    def column_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def matrix(self, dataset: Dataset, used: Array) -> Array:
        """X, for each row of the covariate table. Only the spells in `used` need have values; the rest may be NaN."""

    @abstractmethod
    def reported(self, coefficients: Array) -> list[Reported]:
        """The coefficients in the user's units."""

    @property
    def penalty(self) -> Array | None:
        """S, where b'Sb / 2 is taken off the log-likelihood."""
        return None

    def offset(self, coefficients: Array) -> float:
        """Where the columns are centred: the log of the factor from the reported baseline to the hazard at X = 0."""
        return 0.0
