from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard


@dataclass(frozen=True)
class Weibull(Hazard, kind="weibull"):
    """Cumulative hazard `(t / scale) ** shape`: the hazard falls with age for a shape below 1, and rises above it."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        self._check_parameters("shape", "scale")

    def _log_hazard(self, t: Array) -> Array:
        ageing = (self.shape - 1) * np.log(t / self.scale) if self.shape != 1 else np.zeros(t.shape)
        return math.log(self.shape) - math.log(self.scale) + ageing

    def _cumulative(self, t: Array) -> Array:
        return (t / self.scale) ** self.shape

    def _inverse(self, h: Array) -> Array:
        return self.scale * h ** (1 / self.shape)

    def _times(self, factor: float) -> Hazard:
        log_scale = math.log(self.scale) - math.log(factor) / self.shape
        return Weibull(self.shape, math.exp(log_scale)) if abs(log_scale) < 600 else super()._times(factor)

    @classmethod
    def _from_free(cls, free: Array, unit: float) -> Weibull:
        # The second coordinate is the log cumulative hazard at `unit`, in which the likelihood is nearly quadratic.
        shape = math.exp(free[0])
        return cls(shape, unit * math.exp(-free[1] / shape))
