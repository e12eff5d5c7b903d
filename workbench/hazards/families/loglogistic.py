from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.functions import exp, log_one_plus_exp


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
    def _from_free(cls, coordinates: Array, unit: float) -> LogLogistic:
        log_shape, location = coordinates
        shape = math.exp(log_shape)
        return cls(shape, unit * math.exp(-(location + 0.5) / shape))

    @staticmethod
    def _fitted_log_hazard(coordinates: Differentiable, log_time: Array) -> Differentiable:
        """h(t) = (shape / t) odds / (1 + odds)"""
        log_shape, _ = coordinates
        return log_shape - log_time - log_one_plus_exp(-_log_odds(coordinates, log_time))

    @staticmethod
    def _fitted_cumulative(coordinates: Differentiable, log_time: Array) -> Differentiable:
        """H(t) = log(1 + odds)"""
        return log_one_plus_exp(_log_odds(coordinates, log_time))


def _log_odds(coordinates: Differentiable, log_time: Array) -> Differentiable:
    """Of having fired: the odds are (t / scale) ** shape."""
    log_shape, location = coordinates
    return exp(log_shape) * log_time + (location + 0.5)
