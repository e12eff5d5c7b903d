"""Hazards that are known by their density alone."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, log_sum
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.quadrature import NARROW, Integral

UNDERFLOW = 700  # the cumulative hazard at which survival is about the smallest float
FARTHEST_AGE = 1e290


class Masses(NamedTuple):
    """Where the probability of a distribution lies. It need not sum to 1."""

    integral: Integral  # of the density
    row: int  # that holds it
    log_beyond: float  # the integral's end
    log_at_fixed_times: Array

    @property
    def log_total(self) -> float:
        return float(log_sum(np.array([self.integral.log_total(self.row), self.log_beyond, *self.log_at_fixed_times])))


class ConstantTail(NamedTuple):
    """The age past which the rate is held, and the cumulative hazard and log rate there."""

    age: float
    cumulative_hazard: float
    log_rate: float


NO_TAIL = ConstantTail(math.inf, math.inf, math.inf)


class FromDensity(Hazard):
    """A complete distribution, given by a density that need not be normalised, and perhaps by fixed times.

    Where survival is below about exp(-1500), the hazard goes on at the rate that it has reached.
    """

    _grain = NARROW

    def _log_density(self, t: Array) -> Array:
        raise NotImplementedError

    @property
    def _masses(self) -> Masses:
        raise NotImplementedError

    @cached_property
    def _log_total_mass(self) -> float:
        return self._masses.log_total

    @cached_property
    def _tail(self) -> ConstantTail:
        age = self._masses.integral.last_resolved(self._masses.row)
        with np.errstate(all="ignore"):
            cumulative = float(self._integrated(np.array([age]))[0])
            log_rate = float(self._log_density(np.array([age]))[0]) + cumulative - self._log_total_mass
        if cumulative > UNDERFLOW or age > FARTHEST_AGE:
            return ConstantTail(age, cumulative, log_rate)
        return NO_TAIL

    def _integrated(self, t: Array) -> Array:
        """H = -log(1 - mass up to t) = -log(mass after t). Whichever mass is the smaller keeps more digits."""
        integral, row, log_beyond, log_at_fixed_times = self._masses
        passed = np.array(self.outline.fixed_times)[:, None] <= t
        fixed_before = np.where(passed, log_at_fixed_times[:, None], -np.inf)
        fixed_after = np.where(passed, -np.inf, log_at_fixed_times[:, None])

        log_head = log_sum(np.vstack([integral.log_head(row, t), fixed_before])) - self._log_total_mass
        log_tail = log_sum(np.vstack([integral.log_tail(row, t), fixed_after, np.full(t.shape, log_beyond)]))
        return np.where(log_head < -1, -np.log1p(-np.exp(log_head)), self._log_total_mass - log_tail)

    def _cumulative(self, t: Array) -> Array:
        tail = self._tail
        in_tail = tail.cumulative_hazard + np.exp(tail.log_rate) * (t - tail.age)
        return np.where(t > tail.age, in_tail, self._integrated(t))

    def _log_hazard(self, t: Array) -> Array:
        """log h = log density + H"""
        tail = self._tail
        cumulative = self._integrated(t)
        log_hazard = self._log_density(np.minimum(t, tail.age)) + cumulative - self._log_total_mass
        log_hazard = np.where(np.isinf(cumulative), np.inf, log_hazard)
        return np.where(t > tail.age, tail.log_rate, log_hazard)

    @property
    def _reach(self) -> float:
        return self._tail.age
