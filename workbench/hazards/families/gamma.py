from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.chain_rule import Differentiable, chain
from workbench.hazards.numerics.functions import exp, exp_remainder, stirling_error

TAIL_TERMS = 24
SHAPE_STEP = 2e-4  # in the log of the shape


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
        cumulative = -np.log1p(-special.gammainc(self.shape, x))
        tail = cumulative > 4
        if tail.any():
            cumulative[tail] = self._tail_cumulative(x[tail])
        return cumulative

    def _tail_cumulative(self, x: Array) -> Array:
        cumulative = -np.log(special.gammaincc(self.shape, x))
        far = self._is_far(x)
        if far.any():
            cumulative[far] = np.log(self._far_rate(x[far])) - self._log_density(np.minimum(x[far], 1e308))
        return cumulative

    def _inverse(self, h: Array) -> Array:
        ages = np.empty(h.shape)
        early = h < 1
        far = h > 500
        tail = ~early & ~far
        ages[early] = self.scale * special.gammaincinv(self.shape, -np.expm1(-h[early]))
        ages[tail] = self.scale * special.gammainccinv(self.shape, np.exp(-h[tail]))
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
    def _from_free(cls, coordinates: Array, unit: float) -> Gamma:
        log_shape, log_mean = coordinates
        return cls(math.exp(log_shape), unit * math.exp(log_mean - log_shape))

    @staticmethod
    def _fitted_log_hazard(coordinates: Differentiable, log_time: Array) -> Differentiable:
        """h(t) = f(t) / S(t)"""
        log_shape, log_mean = coordinates
        log_density = _log_density_of_log_time(log_shape, log_time - log_mean) - log_time
        return log_density + Gamma._fitted_cumulative(coordinates, log_time)

    @staticmethod
    def _fitted_cumulative(coordinates: Differentiable, log_time: Array) -> Differentiable:
        """H has no closed derivative in the shape, so that one is by differences. With r = t h(t), a the shape and
        y = log(t / mean), the others are

            dH / dy = r        dr / dy = r [r - a (exp(y) - 1)]
            dr / dlog a = r [a (log a - digamma(a)) - a (exp(y) - 1 - y) + dH / dlog a]
        """
        log_shape, log_mean = coordinates
        shape = math.exp(log_shape.value)
        log_relative_time = log_time - log_mean
        relative_time = np.exp(log_relative_time.value)

        def cumulative_at(shape: float) -> Array:
            return Gamma(shape, 1 / shape).cumulative_hazard(relative_time)

        cumulative = cumulative_at(shape)
        if not coordinates.gradient:
            return Differentiable(cumulative)

        above = cumulative_at(shape * math.exp(SHAPE_STEP))
        below = cumulative_at(shape * math.exp(-SHAPE_STEP))
        by_shape = (above - below) / (2 * SHAPE_STEP)

        y = log_relative_time.value
        log_density = _log_density_of_log_time(Differentiable(log_shape.value), Differentiable(y))
        r = np.exp(log_density.value + cumulative)
        of_digamma = 0.5 + 1 / (12 * shape) if shape > 1e4 else shape * (math.log(shape) - special.digamma(shape))
        second = {
            (0, 0): (above - 2 * cumulative + below) / SHAPE_STEP**2,
            (0, 1): r * (of_digamma - shape * (np.expm1(y) - y) + by_shape),
            (1, 1): r * (r - shape * np.expm1(y)),
        }
        return chain(cumulative, [log_shape, log_relative_time], [by_shape, r], second)


def _log_density_of_log_time(log_shape: Differentiable, y: Differentiable) -> Differentiable:
    """log[t f(t)] = a log a - log Gamma(a) + a (y - exp(y)), for the shape a, and y = log(t / mean).

    Its terms are of the size of a and nearly cancel, so it is written with Stirling's formula taken out:

        log(a / 2 pi) / 2  -  Stirling's error  -  a (exp(y) - 1 - y)
    """
    shape = exp(log_shape)
    at_the_mean = (log_shape - math.log(2 * math.pi)) / 2 - stirling_error(shape)
    return at_the_mean - shape * y**2 * exp_remainder(y)
