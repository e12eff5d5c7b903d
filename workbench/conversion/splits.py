"""A waiting time, and how its hazard is split among outcomes at each age.

Each of the three ways to state a kernel gives these two things in closed form. Every other view is an integral of
the shares: against the waiting hazard for an outcome's hazard, against the waiting density for its holding time.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from workbench.common.arrays import Array, log_sum
from workbench.common.errors import InputError
from workbench.conversion.ties import winning_chances
from workbench.hazards.base import Hazard
from workbench.hazards.function import AgeFunction, call_on_ages
from workbench.hazards.numerics.knots import knots_of
from workbench.hazards.numerics.quadrature import Integral
from workbench.hazards.transforms.combined import (
    SUM_ERROR,
    Earliest,
    Mixture,
    log_hazards,
    log_parts_of_mixture,
    period_of,
)

# Cumulative hazards of the waiting time:
HAZARDS_FOLLOWED_TO = 1e6  # past it, rounding swamps the shares
DENSITIES_FOLLOWED_TO = 3000.0
UNDERFLOW = 700

NEGLIGIBLE_SHARE = 1e-6  # of an infinite hazard at the end of a bounded support
NEGLIGIBLE_SURVIVAL = 1e-7
JUST_AFTER_ZERO = 1e-290


class Jumps(NamedTuple):
    """What happens at each fixed time of the waiting time."""

    log_reached: Array
    chances: Array  # of leaving then, for one who has reached it: a column for each outcome


@dataclass(frozen=True)
class Split:
    """A subclass gives `log_rates` and `shares_at_fixed_time`. The rest follows from them."""

    waiting: Hazard
    noise: ClassVar[float] = 0.0  # the rounding error of each share

    def log_rates(self, t: Array) -> Array:
        """A row of log hazards for each outcome."""
        raise NotImplementedError

    def shares_at_fixed_time(self, age: float) -> Array:
        """Each outcome's share of those who leave at a fixed time."""
        raise NotImplementedError

    def log_shares(self, t: Array) -> Array:
        """NaN where nobody leaves. An infinite rate at age 0 is compared just after it."""
        rates = self.log_rates(np.maximum(t, JUST_AFTER_ZERO))
        return rates - log_sum(rates)

    def log_densities(self, t: Array) -> Array:
        """log q_j = log h_j - H"""
        cumulative = self.waiting.cumulative_hazard(t)
        return np.where(np.isinf(cumulative), -np.inf, self.log_rates(t) - cumulative)

    @cached_property
    def size(self) -> int:
        """The number of outcomes."""
        with np.errstate(all="ignore"):
            return len(self.log_rates(np.ones(1)))

    @cached_property
    def period(self) -> float | None:
        """Of the hazards, where they recur and anyone lives to see that."""
        period = period_of(self.waiting)
        return period if period and 0 < self.waiting.cumulative_hazard(period) < UNDERFLOW else None

    @cached_property
    def jumps(self) -> Jumps:
        ages = self.waiting.outline.fixed_times
        log_reached = np.zeros(len(ages))
        chances = np.zeros((len(ages), self.size))
        for index, age in enumerate(ages):
            log_reached[index] = -self.waiting.cumulative_hazard(np.nextafter(age, -1))
            leaving = chance_at(self.waiting, age)
            if leaving > 0:
                chances[index] = leaving * self.shares_at_fixed_time(age)
        return Jumps(log_reached, chances)

    @cached_property
    def hazard_integral(self) -> Integral:
        """Each outcome's cumulative hazard, apart from its jumps."""

        def log_masses(low: Array, high: Array) -> Array:
            _, log_rise, log_shares = self._across(low, high)
            at_a_pole = np.where(log_shares > np.log(NEGLIGIBLE_SHARE), np.inf, -np.inf)
            return np.where(log_rise == np.inf, at_a_pole, log_shares + log_rise)

        return Integral(self.log_rates, log_masses, knots_of(self.waiting, HAZARDS_FOLLOWED_TO), noise=self.noise)

    @cached_property
    def density_integral(self) -> Integral:
        """Each outcome's cumulative incidence, apart from its jumps."""

        def log_masses(low: Array, high: Array) -> Array:
            cumulative, log_rise, log_shares = self._across(low, high)
            # 1 - exp(-rise), which for a tiny rise is the rise itself
            log_leaving = np.where(log_rise < -40, log_rise, np.log(-np.expm1(-np.exp(log_rise))))
            return log_shares - cumulative + log_leaving

        knots = knots_of(self.waiting, DENSITIES_FOLLOWED_TO)
        if self.period:
            knots = np.append(knots[knots < self.period], self.period)
        integral = Integral(self.log_densities, log_masses, knots, both_ways=True, noise=self.noise)
        if np.ptp(self.waiting.survival([integral.end, knots[-1]])) > NEGLIGIBLE_SURVIVAL:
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

        # Those who have yet to leave are shared out as at the end.
        with np.errstate(all="ignore"):
            end = np.array([self.density_integral.end])
            cumulative = self.waiting.cumulative_hazard(end)
            still_to_come = self.waiting.outline.total - cumulative
            log_chances = self.log_shares(end)[:, 0] - cumulative + np.log(-np.expm1(-still_to_come))
            return np.where((log_chances < 0) & (still_to_come > 1e-9), log_chances, -np.inf)

    def _across(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """For thin panels: the cumulative hazard at the start, its log rise, and the log shares within."""
        middle = (low + high) / 2
        before_any_jump = np.where(np.isin(high, self.waiting.outline.fixed_times), np.nextafter(high, 0), high)
        cumulative = self.waiting.cumulative_hazard(low)
        rise = self.waiting.cumulative_hazard(before_any_jump) - cumulative
        rise = np.nan_to_num(np.maximum(rise, 0.0), posinf=np.inf)

        # A rise that the difference has rounded away is better taken from the rate.
        from_rate = self.waiting.log_hazard(middle) + np.log(high - low)
        log_rise = np.where((rise <= 1e-9 * cumulative) & (from_rate < np.inf), from_rate, np.log(rise))

        log_shares = self.log_shares(middle)
        return cumulative, log_rise, np.where(np.isnan(log_shares), -np.inf, log_shares)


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

    @property
    def given(self) -> list[tuple[float, Hazard]]:
        """Each outcome's probability and holding time, as they were stated."""
        return list(zip(self.waiting.weights, self.waiting.hazards))[:-1]

    def log_rates(self, t: Array) -> Array:
        return log_parts_of_mixture(self.waiting, t)[:-1]

    def shares_at_fixed_time(self, age: float) -> Array:
        logs = np.empty(len(self.given))
        for row, (probability, holding) in enumerate(self.given):
            log_reached = -holding.cumulative_hazard(np.nextafter(age, -1))
            with np.errstate(divide="ignore"):
                logs[row] = np.log(probability * chance_at(holding, age)) + log_reached
        return np.exp(logs - log_sum(logs))


@dataclass(frozen=True)
class ByHazards(Split):
    waiting: Earliest

    def log_rates(self, t: Array) -> Array:
        return log_hazards(self.waiting.hazards, t)

    def shares_at_fixed_time(self, age: float) -> Array:
        chances = winning_chances(np.array([chance_at(hazard, age) for hazard in self.waiting.hazards]))
        return chances / chances.sum()


@dataclass(frozen=True)
class ByShares(Split):
    shares: tuple[AgeFunction | float, ...]
    noise = 1e-13  # a small share is often written as 1 minus a large one

    def log_rates(self, t: Array) -> Array:
        shares = self._shares(t)
        return np.where(shares > 0, np.log(shares) + self.waiting.log_hazard(t), -np.inf)

    def log_shares(self, t: Array) -> Array:
        return np.log(self._shares(t))

    def shares_at_fixed_time(self, age: float) -> Array:
        return self._shares(np.array([age]))[:, 0]

    @cached_property
    def _span(self) -> Array:
        """The ages between which all but a negligible few leave."""
        total = self.waiting.outline.total
        first = 1e-12 * min(total, 1.0)
        last = min(30.0, total * (1 - 1e-12))
        return np.nan_to_num(self.waiting.inverse_cumulative_hazard([first, last]), posinf=1e300)

    def _shares(self, t: Array) -> Array:
        shares = np.array([call_on_ages(share, t) for share in self.shares])
        bad = ~((shares >= -SUM_ERROR).all(axis=0) & (np.abs(shares.sum(axis=0) - 1) <= SUM_ERROR))
        if bad.any():  # a share has no meaning at an age when nobody leaves, or at the single age of a pole
            idle = bad & ~np.isfinite(self.waiting.log_hazard(t)) & ~np.isin(t, self.waiting.outline.fixed_times)
            shares[:, idle] = 1.0
            bad &= ~idle

        inside = np.clip(t, *self._span)
        wrong = bad & (inside == t)
        if wrong.any():
            first = np.flatnonzero(wrong)[t[wrong].argmin()]
            raise InputError(
                f"At time {t[first]:g} the shares are {shares[:, first].round(6).tolist()}. "
                "At every time they must be from 0 up and sum to 1."
            )
        if bad.any():  # a formula may overflow where nobody is left to use it
            shares[:, bad] = self._shares(inside[bad])

        shares = np.maximum(shares, 0.0)
        return shares / shares.sum(axis=0)
