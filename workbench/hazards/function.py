"""A hazard from a Python function of age."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from workbench.common.arrays import Array
from workbench.common.errors import InputError, as_list, finite
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.quadrature import Growth, Integral, midpoint_masses, total_of
from workbench.hazards.numerics.table import WIDE

# A user's function of age. It may take arrays, or only single numbers.
AgeFunction: TypeAlias = Callable[[Array], ArrayLike] | Callable[[float], float]

# The ages at which a function is first looked at: closely over the usual time scales, and by doublings beyond them.
SEARCHED = 2.0 ** np.concatenate([np.arange(-200, -20), np.arange(-20, 30, 1 / 8), np.arange(30, 101)])
SURELY_FIRED = 36.0  # a cumulative hazard
NEGLIGIBLE_AGE = 1e-18  # below it, a formula may fail by rounding
NEGLIGIBLE_RATE = 1e-100


def from_function(rate_at: AgeFunction, breaks: Sequence[float] = ()) -> Hazard:
    """The hazard whose rate at age `t` is `rate_at(t)`. The function may take arrays, or only single numbers.

    It is integrated adaptively. A pulse shorter than about 1% of its age can be missed unless `breaks` lists its ends.
    """
    if not callable(rate_at):
        raise InputError(f"from_function needs a function of age, not {rate_at!r}.")
    hazard = FromFunction(rate_at, tuple(sorted(finite("Each break", age, 0) for age in as_list(breaks))))
    _ = hazard._integral  # a bad function is reported now, and not at first use
    return hazard


def call_on_ages(function: AgeFunction | float, t: Array) -> Array:
    """A user's function, or constant, at many ages. Arithmetic that fails gives NaN."""
    if not callable(function):
        return np.full(t.shape, finite("A constant", function))
    with np.errstate(all="ignore"):
        try:
            values = np.array(function(t), dtype=float)  # type: ignore[arg-type]  # only trying can tell
            if values.shape == t.shape:
                return values
        except (TypeError, ValueError, ArithmeticError, IndexError):
            pass
        return np.array([_call_on_age(function, age) for age in t.tolist()], dtype=float)


def _call_on_age(function: AgeFunction, age: float) -> float:
    try:
        return float(function(age))  # type: ignore[arg-type]
    except (ArithmeticError, ValueError):
        return math.nan


@dataclass(frozen=True, eq=False)
class FromFunction(Hazard):
    rate_at: AgeFunction
    breaks: tuple[float, ...]

    def _log_rates(self, t: Array) -> Array:
        rates = call_on_ages(self.rate_at, t)
        bad = ~(rates >= 0) & (t > NEGLIGIBLE_AGE)
        if bad.any():
            first = np.flatnonzero(bad)[t[bad].argmin()]
            raise InputError(
                f"The hazard function gives {rates[first]:g} at age {t[first]:g}. A rate is never negative or NaN."
            )
        return np.log(np.where(rates >= 0, rates, 0.0))[None]

    @cached_property
    def _integral(self) -> Integral:
        knots = np.unique([0.0, *self._ages_that_matter(), *self.breaks])
        integral = Integral(self._log_rates, midpoint_masses(self._log_rates), knots)

        log_masses = integral.panels.log_mass[:, 0]
        if log_masses[0] > 5 + log_masses[1:2].max(initial=0.0):  # the first panel dwarfs the second
            raise InputError("The hazard function grows too fast towards age 0 to be integrated from there.")
        return integral

    def _ages_that_matter(self) -> Array:
        """The searched ages, as far as a table could need them. A formula may overflow where no clock lives to see."""
        rates = call_on_ages(self.rate_at, SEARCHED)
        valid = np.isfinite(rates) & (rates >= 0)
        with np.errstate(over="ignore"):
            rough_cumulative = np.cumsum(np.where(valid, rates, 0.0) * np.diff(SEARCHED, prepend=0.0))

        has_died_away = np.isnan(rates) & (np.roll(rates, 1) < NEGLIGIBLE_RATE) & (rough_cumulative > 0)
        fails_harmlessly = ~valid & ((rough_cumulative > SURELY_FIRED) | has_died_away)
        needed = int(np.searchsorted(rough_cumulative, WIDE.highest)) + 1
        return SEARCHED[: np.flatnonzero(fails_harmlessly).min(initial=needed)]

    @cached_property
    def _growth(self) -> Growth:
        return Growth.of(self._integral, 0)

    def _log_hazard(self, t: Array) -> Array:
        end = self._growth.end
        return np.where(t > end, self._growth.log_rate(t), self._log_rates(np.minimum(t, end))[0])

    def _cumulative(self, t: Array) -> Array:
        return np.exp(self._integral.log_head(0, t)) + self._growth.gain(t)

    @cached_property
    def _total(self) -> float:
        return total_of(self._integral, 0)

    @property
    def _breaks(self) -> tuple[float, ...]:
        return self.breaks

    @property
    def _landmarks(self) -> Array:
        """About a thousand of the integral's edges, at most."""
        edges = self._integral.panels.low
        return edges[:: 1 + len(edges) // 1000]

    @property
    def _known_until(self) -> float:
        return self._growth.end if self._growth.log_step > -SURELY_FIRED else math.inf
