from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard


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
        early = -z * z / 2 - math.log(2 * math.pi) / 2 - special.log_ndtr(-z)
        late = math.log(2 / math.pi) / 2 - np.log(special.erfcx(z / math.sqrt(2)))
        return np.where(t > 0, np.where(z > 0, late, early) - log_t - math.log(self.sigma), -np.inf)

    def _cumulative(self, t: Array) -> Array:
        return np.abs(special.log_ndtr((self.mu - np.log(t)) / self.sigma))

    def _inverse(self, h: Array) -> Array:
        return np.exp(self.mu - self.sigma * special.ndtri_exp(-h))

    @classmethod
    def _from_free(cls, free: Array, unit: float) -> LogNormal:
        sigma = math.exp(free[0])
        return cls(math.log(unit) + sigma * (free[1] - 0.5), sigma)
