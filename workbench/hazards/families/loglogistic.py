from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard


@dataclass(frozen=True)
class LogLogistic(Hazard, kind="loglogistic"):
    """Survival `1 / (1 + (t / scale) ** shape)`. The median is `scale`, and the tail is heavy."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        self._check_parameters("shape", "scale")

    def _log_hazard(self, t: Array) -> Array:
        ageing = special.xlogy(self.shape - 1, t) - (self.shape - 1) * math.log(self.scale)
        return math.log(self.shape) - math.log(self.scale) + ageing - self._cumulative(t)

    def _cumulative(self, t: Array) -> Array:
        return np.logaddexp(0.0, self.shape * (np.log(t) - math.log(self.scale)))

    def _inverse(self, h: Array) -> Array:
        return self.scale * np.exp((h + np.log(-np.expm1(-h))) / self.shape)

    @classmethod
    def _from_free(cls, free: Array, unit: float) -> LogLogistic:
        shape = math.exp(free[0])
        return cls(shape, unit * math.exp(-(free[1] + 0.5) / shape))
