"""A waiting time, and how its hazard is split among outcomes at each age.

Each of the three ways to state a kernel gives these two things in closed form. Every other view is an integral of
the shares: against the waiting hazard for an outcome's hazard, against the waiting density for its holding time.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from workbench.common.arrays import Array, log_sum
from workbench.common.errors import InputError
from workbench.conversion.ties import winning_chances
from workbench.hazards.base import Hazard
from workbench.hazards.function import call_on_ages
from workbench.hazards.numerics.integrated import knots_of
from workbench.hazards.numerics.moments import period_of
from workbench.hazards.numerics.quadrature import Integral
from workbench.hazards.transforms.combined import SUM_ERROR, Earliest, Mixture

HIGHEST_LEVEL = 1e6  # of the waiting time's cumulative hazard; past it, rounding swamps the shares
NEGLIGIBLE_SHARE = 1e-6  # of an infinite hazard at the end of a bounded support


@dataclass(frozen=True)
class Split:
    waiting: Hazard
    noise: ClassVar[float] = 0.0

    def log_rates(self, t: Array) -> Array:
        """A row of log hazards for each outcome."""
        raise NotImplementedError

    def atom_shares(self, age: float) -> Array:
        """Each outcome's share of those who leave at a fixed time."""
        raise NotImplementedError

    def log_shares(self, t: Array) -> Array:
        """NaN where nobody leaves. An infinite rate at age 0 is compared just after it."""
        rates = self.log_rates(np.maximum(t, 1e-290))
        return rates - log_sum(rates)

    def log_densities(self, t: Array) -> Array:
        level = self.waiting._cumulative(t)
        return np.where(np.isinf(level), -np.inf, self.log_rates(t) - level)

    @cached_property
    def size(self) -> int:
        with np.errstate(all="ignore"):
            return len(self.log_rates(np.ones(1)))

    @cached_property
    def period(self) -> float | None:
        """Of the hazards, where they recur and anyone lives to see that."""
        period = period_of(self.waiting)
        return period if period and 0 < self.waiting.cumulative_hazard(period) < 700 else None

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """For each fixed time, the log chance of reaching it, and a row of each outcome's chance from there."""
        reached, chances = (
            np.zeros(len(self.waiting.outline.fixed_times)),
            np.zeros((len(self.waiting.outline.fixed_times), self.size)),
        )
        for index, age in enumerate(self.waiting.outline.fixed_times):
            reached[index] = -self.waiting.cumulative_hazard(np.nextafter(age, -1))
            leaving = chance_at(self.waiting, age)
            if leaving > 0:
                chances[index] = leaving * self.atom_shares(age)
        return reached, chances

    @cached_property
    def hazard_integral(self) -> Integral:
        def log_masses(low: Array, high: Array) -> Array:
            _, log_rise, shares = self._across(low, high)
            ends = np.where(shares > np.log(NEGLIGIBLE_SHARE), np.inf, -np.inf)
            return np.where(log_rise == np.inf, ends, shares + log_rise)

        return Integral(self.log_rates, log_masses, knots_of(self.waiting, HIGHEST_LEVEL), noise=self.noise)

    @cached_property
    def density_integral(self) -> Integral:
        def log_masses(low: Array, high: Array) -> Array:
            level, log_rise, shares = self._across(low, high)
            return shares - level + np.where(log_rise < -40, log_rise, np.log(-np.expm1(-np.exp(log_rise))))

        knots = knots_of(self.waiting, 3000.0)
        if self.period:
            knots = np.append(knots[knots < self.period], self.period)
        integral = Integral(self.log_densities, log_masses, knots, both_ways=True, noise=self.noise)
        if np.ptp(self.waiting.survival([integral.end, knots[-1]])) > 1e-7:
            raise InputError(f"This kernel is too rough to integrate past time {integral.end:g}. Smooth its shares.")
        return integral

    @cached_property
    def log_beyond(self) -> Array:
        """Each outcome's chance after the end of `density_integral`, which only a cycle or a very heavy tail leaves.

        If a cycle is survived with the chance s, the later ones add s + s**2 + ... = s / (1 - s) times the first.
        """
        if self.period:
            first = np.array([self.density_integral.log_total(row) for row in range(self.size)])
            return first - np.log(np.expm1(self.waiting.cumulative_hazard(self.period)))
        with np.errstate(all="ignore"):
            end = np.array([self.density_integral.end])
            level = self.waiting._cumulative(end)
            rest = self.log_shares(end)[:, 0] - level + np.log(-np.expm1(level - self.waiting.outline.total))
            return np.where((rest < 0) & (self.waiting.outline.total - level > 1e-9), rest, -np.inf)

    def _across(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """The waiting level at the start of thin panels, its log rise across them, and the log shares within them."""
        before = np.where(np.isin(high, self.waiting.outline.fixed_times), np.nextafter(high, 0), high)
        level, shares = self.waiting._cumulative(low), self.log_shares((low + high) / 2)
        rise = np.nan_to_num(np.maximum(self.waiting._cumulative(before) - level, 0.0), posinf=np.inf)
        # A rise that the difference has rounded away is better taken from the rate.
        direct = self.waiting._log_hazard((low + high) / 2) + np.log(high - low)
        log_rise = np.where((rise <= 1e-9 * level) & (direct < np.inf), direct, np.log(rise))
        return level, log_rise, np.where(np.isnan(shares), -np.inf, shares)


def chance_at(hazard: Hazard, age: float) -> float:
    """The chance of firing at exactly `age`, for a clock that has reached it."""
    if age not in hazard.outline.fixed_times:
        return 0.0
    before, after = hazard.cumulative_hazard([np.nextafter(age, -1), age])
    return float(-np.expm1(before - after)) if np.isfinite(before) else 0.0


@dataclass(frozen=True)
class ByHoldingTimes(Split):
    """The last component of the mixture is those who never leave."""

    waiting: Mixture

    def log_rates(self, t: Array) -> Array:
        return self.waiting._log_parts(t)[:-1]

    def atom_shares(self, age: float) -> Array:
        pairs = list(zip(self.waiting.weights, self.waiting.hazards))[:-1]
        with np.errstate(divide="ignore"):
            logs = np.array(
                [np.log(p * chance_at(h, age)) - h.cumulative_hazard(np.nextafter(age, -1)) for p, h in pairs]
            )
        return np.exp(logs - log_sum(logs))


@dataclass(frozen=True)
class ByHazards(Split):
    waiting: Earliest

    def log_rates(self, t: Array) -> Array:
        return self.waiting._log_parts(t)

    def atom_shares(self, age: float) -> Array:
        chances = winning_chances(np.array([chance_at(hazard, age) for hazard in self.waiting.hazards]))
        return chances / chances.sum()


@dataclass(frozen=True)
class ByShares(Split):
    shares: tuple[Any, ...]
    noise = 1e-13  # a small share is often written as 1 minus a large one

    def log_rates(self, t: Array) -> Array:
        shares = self._shares(t)
        return np.where(shares > 0, np.log(shares) + self.waiting._log_hazard(t), -np.inf)

    def log_shares(self, t: Array) -> Array:
        return np.log(self._shares(t))

    def atom_shares(self, age: float) -> Array:
        return self._shares(np.array([age]))[:, 0]

    @cached_property
    def _span(self) -> Array:
        """The ages between which all but a negligible few leave."""
        total = self.waiting.outline.total
        levels = [1e-12 * min(total, 1.0), min(30.0, total * (1 - 1e-12))]
        return np.nan_to_num(self.waiting.inverse_cumulative_hazard(levels), posinf=1e300)

    def _shares(self, t: Array) -> Array:
        shares = np.array([call_on_ages(share, t) for share in self.shares])
        bad = ~((shares >= -SUM_ERROR).all(axis=0) & (np.abs(shares.sum(axis=0) - 1) <= SUM_ERROR))
        if bad.any():  # a share has no meaning at an age when nobody leaves, or at the single age of a pole
            idle = bad & ~np.isfinite(self.waiting.log_hazard(t)) & ~np.isin(t, self.waiting.outline.fixed_times)
            shares[:, idle], bad = 1.0, bad & ~idle
        inside = np.clip(t, *self._span)
        if (wrong := bad & (inside == t)).any():
            first = np.flatnonzero(wrong)[t[wrong].argmin()]
            raise InputError(
                f"At time {t[first]:g} the shares are {shares[:, first].round(6).tolist()}. "
                "At every time they must be from 0 up and sum to 1."
            )
        if bad.any():  # a formula may overflow where nobody is left to use it
            shares[:, bad] = self._shares(inside[bad])
        shares = np.maximum(shares, 0.0)
        return shares / shares.sum(axis=0)
