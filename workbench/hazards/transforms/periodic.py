"""A hazard that recurs with the seasons."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, positive
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.moments import mean_time
from workbench.hazards.transforms.modified import Transformed

MOST_BREAKS = 30_000
MOST_PERIODS = 500
ALL_BUT_FIRED = 25.0  # a cumulative hazard
NEARLY = 0.99  # of a period: a hazard known for 365 days is known for the year


class Periodic(Transformed, kind="periodic"):
    """The first `amount` of the base, over and over: what a fit on a recurring year means in later years."""

    @cached_property
    def mean(self) -> float:
        """The mean firing time, with no competitor. It is infinite if the clock may never fire."""
        return mean_time(self, self.amount)

    def _checked(self, what: str) -> float:
        if self.base.outline.is_abrupt:
            raise InputError(f"{self.base!r} has a fixed or bounded time, so it cannot recur.")
        return positive(what, self.amount)

    @cached_property
    def _per_period(self) -> float:
        return float(self.base.cumulative_hazard(self.amount))

    def _log_hazard(self, t: Array) -> Array:
        return self.base._log_hazard(t % self.amount)

    def _cumulative(self, t: Array) -> Array:
        periods, within = np.divmod(t, self.amount)
        return periods * self._per_period + self.base._cumulative(within)

    def _inverse(self, h: Array) -> Array:
        periods = np.ceil(h / self._per_period) - 1
        within = np.fmin(np.maximum(h - periods * self._per_period, 1e-300), self._per_period)
        return periods * self.amount + np.minimum(self.base.inverse_cumulative_hazard(within), self.amount)

    def _times(self, factor: float) -> Hazard:
        return Periodic(self.base.proportional(factor), self.amount)

    @property
    def _total(self) -> float:
        return math.inf if self._per_period else 0.0

    @cached_property
    def _breaks(self) -> tuple[float, ...]:
        """Those of the periods that anyone lives to see."""
        own = np.array([*(age for age in self.base.outline.breaks if age < self.amount), self.amount])
        lived = ALL_BUT_FIRED / max(self._per_period, ALL_BUT_FIRED / MOST_PERIODS)
        periods = math.ceil(min(lived, MOST_BREAKS / len(own)))
        return tuple((np.arange(periods)[:, None] * self.amount + own).ravel().tolist())

    @property
    def _landmarks(self) -> Array:
        return self.outline.quantiles

    @property
    def _known_until(self) -> float:
        known_until = self.base.outline.known_until
        return known_until if known_until < NEARLY * self.amount else math.inf

    @property
    def _reach(self) -> float:
        return math.inf

    def __repr__(self) -> str:
        return f"{self.base!r}, recurring every {self.amount:g}"
