from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.functions import cumulative_from_log, log_mean_exp, sinh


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
    def _from_free(cls, coordinates: Array, unit: float) -> Gompertz:
        ageing, log_hazard_at_unit = coordinates
        shape = math.sinh(ageing)
        return cls(shape / unit, math.exp(log_hazard_at_unit - shape) / unit)

    @staticmethod
    def _fitted_log_hazard(coordinates: Differentiable, log_time: Array) -> Differentiable:
        """h(t) = h(1) exp(shape (t - 1))"""
        ageing, log_hazard_at_unit = coordinates
        return log_hazard_at_unit + sinh(ageing) * np.expm1(log_time)

    @staticmethod
    def _fitted_cumulative(coordinates: Differentiable, log_time: Array) -> Differentiable:
        """H(t) = rate t [exp(shape t) - 1] / (shape t)"""
        ageing, log_hazard_at_unit = coordinates
        shape = sinh(ageing)
        log_rate = log_hazard_at_unit - shape
        return cumulative_from_log(log_rate + log_time + log_mean_exp(shape * np.exp(log_time)))
