from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.functions import cumulative_from_log, exp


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
    def _from_free(cls, coordinates: Array, unit: float) -> Weibull:
        # The likelihood is more nearly quadratic in the log cumulative hazard at `unit` than in the log scale.
        log_shape, log_cumulative = coordinates
        shape = math.exp(log_shape)
        return cls(shape, unit * math.exp(-log_cumulative / shape))

    @staticmethod
    def _fitted_log_hazard(coordinates: Differentiable, log_time: Array) -> Differentiable:
        """h(t) = H(1) shape t ** (shape - 1)"""
        log_shape, log_cumulative = coordinates
        return log_cumulative + log_shape + (exp(log_shape) - 1) * log_time

    @staticmethod
    def _fitted_cumulative(coordinates: Differentiable, log_time: Array) -> Differentiable:
        """H(t) = H(1) t ** shape"""
        log_shape, log_cumulative = coordinates
        return cumulative_from_log(log_cumulative + exp(log_shape) * log_time)
