"""The functions from which hazards and likelihoods are built, each with its first and second derivative."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from workbench.common.arrays import Array
from workbench.hazards.numerics.chain_rule import Differentiable, chain, function_of

HIGHEST_LOG = 300.0  # of a cumulative hazard. Nobody survives it, and the squares of its derivatives stay finite.
NEAR_ZERO = 0.05  # within which a quotient that is 0 / 0 at 0 is taken from its series
SERIES_TERMS = 14


def exp(x: Differentiable) -> Differentiable:
    value = np.exp(x.value)
    return function_of(x, value, value, value)


def log(x: Differentiable) -> Differentiable:
    slope = 1 / x.value
    return function_of(x, np.log(x.value), slope, -(slope**2))


def log1p(x: Differentiable) -> Differentiable:
    """log(1 + x)"""
    slope = 1 / (1 + x.value)
    return function_of(x, np.log1p(x.value), slope, -(slope**2))


def sinh(x: Differentiable) -> Differentiable:
    value = np.sinh(x.value)
    return function_of(x, value, np.cosh(x.value), value)


def log_gamma(x: Differentiable) -> Differentiable:
    trigamma = special.zeta(2, x.value)
    return function_of(x, special.gammaln(x.value), special.digamma(x.value), trigamma)


def stirling_error(x: Differentiable) -> Differentiable:
    """log Gamma(x) - [(x - 1/2) log x - x + log(2 pi) / 2], for one number x."""
    if x.value > 50:
        return x**-1.0 / 12 - x**-3.0 / 360 + x**-5.0 / 1260
    return log_gamma(x) - (x - 0.5) * log(x) + x - math.log(2 * math.pi) / 2


def clipped(x: Differentiable, low: float = -np.inf, high: float = np.inf) -> Differentiable:
    inside = (low <= x.value) & (x.value <= high)
    return x if inside.all() else chain(np.clip(x.value, low, high), [x], [inside])


def cumulative_from_log(log_cumulative_hazard: Differentiable) -> Differentiable:
    return exp(clipped(log_cumulative_hazard, high=HIGHEST_LOG))


def log_one_plus_exp(x: Differentiable) -> Differentiable:
    """log(1 + exp(x))"""
    slope = special.expit(x.value)
    return function_of(x, np.logaddexp(0.0, x.value), slope, slope * special.expit(-x.value))


def log_chance_of_event(cumulative_hazard: Differentiable) -> Differentiable:
    """log(1 - exp(-H))"""
    slope = 1 / np.expm1(cumulative_hazard.value)
    return function_of(cumulative_hazard, np.log(-np.expm1(-cumulative_hazard.value)), slope, -slope * (1 + slope))


def log_sum_exp(terms: Sequence[Differentiable]) -> Differentiable:
    """log(exp(a) + exp(b) + ...). The largest is taken out first, so that they cannot all underflow."""
    if len(terms) == 1:
        return terms[0]
    largest = np.max(np.broadcast_arrays(*(term.value for term in terms)), axis=0)
    return log(total([exp(term - largest) for term in terms])) + largest


def total(terms: Sequence[Differentiable]) -> Differentiable:
    if len(terms) == 1:
        return terms[0]
    return chain(sum((term.value for term in terms), 0.0), terms, [1.0] * len(terms))


def normal_cumulative_hazard(z: Differentiable) -> Differentiable:
    """H = -log(1 - Phi(z)). Its slope is the normal hazard h, and h' = h (h - z)."""
    hazard = math.sqrt(2 / math.pi) / special.erfcx(z.value / math.sqrt(2))
    return function_of(z, -special.log_ndtr(-z.value), hazard, hazard * (hazard - z.value))


class _Series:
    """A function's Taylor series at 0, for use where its closed form would lose its digits."""

    def __init__(self, coefficient: Callable[[int], float]) -> None:
        series = Polynomial([coefficient(power) for power in range(SERIES_TERMS)])
        self._coefficients = np.array([np.pad(series.deriv(order).coef, (0, order)) for order in range(3)])

    def patched(self, x: Differentiable, value: Array, first: Array, second: Array) -> Differentiable:
        results = [np.array(result) for result in (value, first, second)]
        near = np.abs(x.value) < NEAR_ZERO
        powers = np.vander(x.value[near], SERIES_TERMS, increasing=True)
        for result, from_series in zip(results, self._coefficients @ powers.T):
            result[near] = from_series
        return function_of(x, *results)


_LOG1P_RATIO = _Series(lambda n: (-1) ** n / (n + 1))
_EXP_REMAINDER = _Series(lambda n: 1 / math.factorial(n + 2))


def log1p_ratio(x: Differentiable) -> Differentiable:
    """log(1 + x) / x, which is 1 at 0."""
    value = np.log1p(x.value) / x.value
    first = (1 / (1 + x.value) - value) / x.value
    second = (-1 / (1 + x.value) ** 2 - 2 * first) / x.value
    return _LOG1P_RATIO.patched(x, value, first, second)


def exp_remainder(x: Differentiable) -> Differentiable:
    """(exp(x) - 1 - x) / x**2, which is 1/2 at 0."""
    rise, square = np.expm1(x.value), x.value**2
    value = (rise - x.value) / square
    first = (rise - 2 * x.value * value) / square
    second = (rise + 1 - 2 * value - 4 * x.value * first) / square
    return _EXP_REMAINDER.patched(x, value, first, second)


def log_mean_exp(x: Differentiable) -> Differentiable:
    """log[(exp(x) - 1) / x], the log of the mean of exp(u) for u between 0 and x.

    Near 0 it is x/2 + x**2/24 - x**4/2880 + ... Its slopes at x and at -x add up to 1.
    """
    size = np.maximum(np.abs(x.value), 1e-300)
    fall = -np.expm1(-size)
    value = np.maximum(x.value, 0) + np.log(fall / size)
    if not x.gradient:
        return Differentiable(value)

    near, square = size < 0.02, size * size
    slope_at_minus = np.where(near, 1 / 2 - size * (1 / 12 - square / 720), 1 / size - (1 - fall) / fall)
    first = np.where(x.value < 0, slope_at_minus, 1 - slope_at_minus)
    second = np.where(near, 1 / 12 - square / 240, 1 / square - (1 - fall) / fall**2)
    return function_of(x, value, first, second)


def with_share_that_never_fires(cumulative_hazard: Differentiable, odds: Differentiable) -> Differentiable:
    """The cumulative hazard of a population in which some never fire, with the odds o, and the rest have H.

    S = (o + exp(-H)) / (1 + o)
    """
    H, o = cumulative_hazard.value, odds.value
    fired = -np.expm1(-H) / (1 + o)
    log_left = np.logaddexp(np.log(o), -H)  # log(o + exp(-H))
    value = np.where(fired < 0.5, -np.log1p(-fired), np.log1p(o) - log_left)

    susceptible = np.exp(-H - log_left)  # among the survivors
    per_left = np.exp(-log_left)
    first = [susceptible, -fired * per_left]
    second = {
        (0, 0): -susceptible * o * per_left,
        (0, 1): -susceptible * per_left,
        (1, 1): fired * per_left * (per_left + 1 / (1 + o)),
    }
    return chain(value, [cumulative_hazard, odds], first, second)
