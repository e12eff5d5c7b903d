from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import finite
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.functions import exp


@dataclass(frozen=True)
class Exponential(Hazard, kind="exponential"):
    """A constant hazard. The mean time is `1 / rate`; a rate of 0 never fires."""

    rate: float

    def __post_init__(self) -> None:
        self._set(rate=finite("The rate of Exponential", self.rate, low=0))

    def _log_hazard(self, t: Array) -> Array:
        return np.full(t.shape, np.log(self.rate))

    def _cumulative(self, t: Array) -> Array:
        return self.rate * t

    def _inverse(self, h: Array) -> Array:
        return h / self.rate

    def _times(self, factor: float) -> Hazard:
        return Exponential(self.rate * factor)

    @property
    def _total(self) -> float:
        return math.inf if self.rate else 0.0

    @classmethod
    def _from_free(cls, coordinates: Array, unit: float) -> Exponential:
        (log_rate,) = coordinates
        return cls(math.exp(log_rate) / unit)

    @staticmethod
    def _fitted_log_hazard(coordinates: Differentiable, log_time: Array) -> Differentiable:
        (log_rate,) = coordinates
        return log_rate + np.zeros(log_time.shape)

    @staticmethod
    def _fitted_cumulative(coordinates: Differentiable, log_time: Array) -> Differentiable:
        (log_rate,) = coordinates
        return exp(log_rate) * np.exp(log_time)
