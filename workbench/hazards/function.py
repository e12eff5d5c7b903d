"""A hazard from a Python function of age."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, as_list, finite
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.quadrature import Growth, Integral, midpoint_masses, total_of
from workbench.hazards.numerics.table import WIDE

SEARCHED = 2.0 ** np.concatenate([np.arange(-200, -20), np.arange(-20, 30, 1 / 8), np.arange(30, 101)])
SURELY_FIRED = 36.0


def from_function(rate_at: Callable[[Any], Any], breaks: Sequence[float] = ()) -> Hazard:
    """The hazard whose rate at age `t` is `rate_at(t)`. The function may take arrays, or only single numbers.

    It is integrated adaptively. A pulse shorter than about 1% of its age can be missed unless `breaks` lists its ends.
    """
    if not callable(rate_at):
        raise InputError(f"from_function needs a function of age, not {rate_at!r}.")
    hazard = FromFunction(rate_at, tuple(sorted(finite("Each break", age, 0) for age in as_list(breaks))))
    _ = hazard._integral  # a bad function is reported now, and not at first use
    return hazard


def call_on_ages(function: Any, t: Array) -> Array:
    """A user's function, or constant, at many ages. Arithmetic that fails gives NaN."""
    if not callable(function):
        return np.full(t.shape, finite("A constant", function))
    with np.errstate(all="ignore"):
        try:
            values = np.array(function(t), dtype=float)
            if values.shape == t.shape:
                return values
        except (TypeError, ValueError, ArithmeticError, IndexError):
            pass
        return np.array([_call_on_age(function, age) for age in t.tolist()], dtype=float)


def _call_on_age(function: Callable[[float], Any], age: float) -> float:
    try:
        return float(function(age))
    except (ArithmeticError, ValueError):
        return math.nan


@dataclass(frozen=True, eq=False)
class FromFunction(Hazard):
    rate_at: Callable[[Any], Any]
    breaks: tuple[float, ...]

    def _log_rates(self, t: Array) -> Array:
        rates = call_on_ages(self.rate_at, t)
        if (bad := ~(rates >= 0) & (t > 1e-18)).any():
            first = np.flatnonzero(bad)[t[bad].argmin()]
            raise InputError(
                f"The hazard function gives {rates[first]:g} at age {t[first]:g}. A rate is never negative or NaN."
            )
        return np.log(np.where(rates >= 0, rates, 0.0))[None]

    @cached_property
    def _integral(self) -> Integral:
        rates = call_on_ages(self.rate_at, SEARCHED)
        valid = np.isfinite(rates) & (rates >= 0)
        with np.errstate(over="ignore"):
            rough = np.cumsum(np.where(valid, rates, 0.0) * np.diff(SEARCHED, prepend=0.0))
        # A formula may overflow at ages that no clock lives to see.
        spent = ~valid & ((rough > SURELY_FIRED) | (np.roll(rates, 1) < 1e-100) & np.isnan(rates) & (rough > 0))
        last = min(np.append(np.flatnonzero(spent) - 1, np.searchsorted(rough, WIDE.highest)))
        knots = np.unique([0.0, *SEARCHED[: last + 1], *self.breaks])
        integral = Integral(self._log_rates, midpoint_masses(self._log_rates), knots)
        first, following = integral.panels.log_mass[0, 0], integral.panels.log_mass[1:2, 0].max(initial=-np.inf)
        if first > 5 + max(following, 0.0):
            raise InputError("The hazard function grows too fast towards age 0 to be integrated from there.")
        return integral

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
        edges = self._integral.panels.low
        return edges[:: 1 + len(edges) // 1000]

    @property
    def _known_until(self) -> float:
        return self._growth.end if self._growth.log_step > -SURELY_FIRED else math.inf
