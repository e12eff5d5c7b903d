from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.functions import exp, normal_cumulative_hazard


@dataclass(frozen=True)
class LogNormal(Hazard, kind="lognormal"):
    """The logarithm of the time is normal, with mean `mu` and standard deviation `sigma`."""

    mu: float
    sigma: float
    _signed = ("mu",)

    def __post_init__(self) -> None:
        self._check_parameters("mu", "sigma")

    def _log_hazard(self, t: Array) -> Array:
        log_t = np.log(t)
        z = (log_t - self.mu) / self.sigma
        below_median = -z * z / 2 - math.log(2 * math.pi) / 2 - special.log_ndtr(-z)
        above_median = math.log(2 / math.pi) / 2 - np.log(special.erfcx(z / math.sqrt(2)))
        return np.where(t > 0, np.where(z > 0, above_median, below_median) - log_t - math.log(self.sigma), -np.inf)

    def _cumulative(self, t: Array) -> Array:
        return np.abs(special.log_ndtr((self.mu - np.log(t)) / self.sigma))

    def _inverse(self, h: Array) -> Array:
        return np.exp(self.mu - self.sigma * special.ndtri_exp(-h))

    @classmethod
    def _from_free(cls, coordinates: Array, unit: float) -> LogNormal:
        log_sigma, location = coordinates
        sigma = math.exp(log_sigma)
        return cls(math.log(unit) + sigma * (location - 0.5), sigma)

    @staticmethod
    def _fitted_log_hazard(coordinates: Differentiable, log_time: Array) -> Differentiable:
        """h(t) = phi(z) / (sigma t S(t))"""
        log_sigma, _ = coordinates
        z = _standardised(coordinates, log_time)
        log_density = z**2 * -0.5 - log_sigma - (log_time + math.log(2 * math.pi) / 2)
        return log_density + normal_cumulative_hazard(z)

    @staticmethod
    def _fitted_cumulative(coordinates: Differentiable, log_time: Array) -> Differentiable:
        """S(t) = 1 - Phi(z)"""
        return normal_cumulative_hazard(_standardised(coordinates, log_time))


def _standardised(coordinates: Differentiable, log_time: Array) -> Differentiable:
    """z = (log t - mu) / sigma"""
    log_sigma, location = coordinates
    return exp(-log_sigma) * log_time - (location - 0.5)
