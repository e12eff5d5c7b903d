from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard

TAIL_TERMS = 24


@dataclass(frozen=True)
class Gamma(Hazard, kind="gamma"):
    """The Gamma distribution's hazard. The mean time is `shape * scale`."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        self._check_parameters("shape", "scale")

    def _log_hazard(self, t: Array) -> Array:
        x = t / self.scale
        log_rate = self._log_density(x) + self._cumulative(t)
        far = self._is_far(x)
        if far.any():
            log_rate[far] = np.log(self._far_rate(x[far]))
        return log_rate - math.log(self.scale)

    def _cumulative(self, t: Array) -> Array:
        x = t / self.scale
        # SciPy's lower integral is much the quicker, and exact enough while survival is not small.
        levels = -np.log1p(-special.gammainc(self.shape, x))
        late = levels > 4
        if late.any():
            levels[late] = self._late_cumulative(x[late])
        return levels

    def _late_cumulative(self, x: Array) -> Array:
        levels = -np.log(special.gammaincc(self.shape, x))
        far = self._is_far(x)
        if far.any():
            levels[far] = np.log(self._far_rate(x[far])) - self._log_density(np.minimum(x[far], 1e308))
        return levels

    def _inverse(self, h: Array) -> Array:
        ages = np.empty(h.shape)
        early, far = h < 1, h > 500
        late = ~early & ~far
        ages[early] = self.scale * special.gammaincinv(self.shape, -np.expm1(-h[early]))
        ages[late] = self.scale * special.gammainccinv(self.shape, np.exp(-h[late]))
        if far.any():
            ages[far] = super()._inverse(h[far])
        return ages

    def _log_density(self, x: Array) -> Array:
        return special.xlogy(self.shape - 1, x) - x - special.gammaln(self.shape)

    def _is_far(self, x: Array) -> Array:
        return x > self.shape + 20 * math.sqrt(self.shape) + 100

    def _far_rate(self, x: Array) -> Array:
        """The hazard at unit scale by Legendre's continued fraction, where survival itself would underflow."""
        x = np.minimum(x, 1e308)
        fraction = np.zeros(x.shape)
        for term in range(TAIL_TERMS, 0, -1):
            fraction = term * (self.shape - term) / (x + 2 * term + 1 - self.shape + fraction)
        return (x + 1 - self.shape + fraction) / x

    @classmethod
    def _from_free(cls, free: Array, unit: float) -> Gamma:
        return cls(math.exp(free[0]), unit * math.exp(free[1] - free[0]))
