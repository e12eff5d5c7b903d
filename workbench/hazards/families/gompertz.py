from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard


@dataclass(frozen=True)
class Gompertz(Hazard, kind="gompertz"):
    """Hazard `rate * exp(shape * t)`. With a negative shape it dies away, and may never fire."""

    shape: float
    rate: float
    _signed = ("shape",)

    def __post_init__(self) -> None:
        self._check_parameters("shape", "rate")

    def _log_hazard(self, t: Array) -> Array:
        return math.log(self.rate) + self.shape * t

    def _cumulative(self, t: Array) -> Array:
        return self.rate * (np.expm1(self.shape * t) / self.shape if self.shape else t)

    def _inverse(self, h: Array) -> Array:
        return np.log1p(np.maximum(h * self.shape / self.rate, -1)) / self.shape if self.shape else h / self.rate

    def _times(self, factor: float) -> Hazard:
        return Gompertz(self.shape, self.rate * factor)

    @property
    def _total(self) -> float:
        return math.inf if self.shape >= 0 else -self.rate / self.shape

    @classmethod
    def _from_free(cls, free: Array, unit: float) -> Gompertz:
        slope = math.sinh(free[0])
        return cls(slope / unit, math.exp(free[1] - slope) / unit)
