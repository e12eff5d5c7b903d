"""Running integrals of positive functions, kept in logs so that both tails hold their relative accuracy.

Each panel is a Chebyshev series. Panels are halved until their error is small beside the integral that they add to.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from workbench.common.arrays import Array, log_sum

TOLERANCE = 1e-10
# Logs of the smallest integrals, from the left and from the right, that are resolved.
LEAST_HEAD, LEAST_TAIL = -270.0, -1500.0
NARROW = 1e-8  # a panel this thin beside its position is not halved: rounding of the ages would swamp it
MOST_PANELS = 8000  # beyond two for each knot

NODES = chebyshev.chebpts2(17)
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1)).T
TO_INTEGRAL = chebyshev.chebint(TO_SERIES, lbnd=-1, axis=1)

LogRates = Callable[[Array], Array]  # ages to a row for each function
LogMasses = Callable[[Array, Array], Array]  # the ends of panels to a row of integrals for each function


class Panels(NamedTuple):
    """The first axis runs over panels, the second over functions."""

    low: Array
    high: Array
    log_mass: Array
    log_error: Array
    series: Array  # of the share of the panel's mass that lies to the left


class Integral:
    """Integrals of `exp(log_rates)` between 0 and the last of `knots`.

    `log_masses` serves for panels that no series can resolve: the first, and very narrow ones, where a function
    may be infinite. With `both_ways`, the integral from the right is accurate too. Past `MOST_PANELS` the range
    is cut short; `end` says how far it reaches. `noise` is each function's rounding error, as a share of their sum.
    """

    def __init__(
        self, log_rates: LogRates, log_masses: LogMasses, knots: Array, both_ways: bool = False, noise: float = 0.0
    ) -> None:
        self._log_rates, self._log_masses, self._noise = log_rates, log_masses, noise
        most = MOST_PANELS + 2 * len(knots)
        with np.errstate(all="ignore"):
            panels = self._panels(knots[:-1], knots[1:])
            while True:
                self.panels = Panels(*(column[np.argsort(panels.low)[:most]] for column in panels))
                rough = self._accumulate(both_ways)
                if not rough.any():
                    break
                low, high = self.panels.low[rough], self.panels.high[rough]
                halves = self._panels(np.append(low, (low + high) / 2), np.append((low + high) / 2, high))
                panels = Panels(*(np.concatenate([old[~rough], new]) for old, new in zip(self.panels, halves)))
        self.end = float(self.panels.high[-1])
        del self._log_rates, self._log_masses  # so that a finished integral can be pickled

    def log_total(self, row: int) -> float:
        return float(self._heads[-1, row])

    def log_head(self, row: int, t: Array) -> Array:
        """From 0 to `t`."""
        panel, share = self._locate(row, t)
        inside = np.where(share > 0, self.panels.log_mass[panel, row] + np.log(share), -np.inf)
        return np.logaddexp(self._heads[panel, row], inside)

    def log_tail(self, row: int, t: Array) -> Array:
        """From `t` to the end."""
        panel, share = self._locate(row, t)
        return np.logaddexp(self._tails[panel + 1, row], self.panels.log_mass[panel, row] + np.log1p(-share))

    def last_resolved(self, row: int) -> float:
        """The last edge from which the integral to the right is accurate and positive."""
        return float(self.panels.low[max(int((self._tails[:-1, row] > LEAST_TAIL).sum()) - 1, 0)])

    def _locate(self, row: int, t: Array) -> tuple[Array, Array]:
        low, high = self.panels.low, self.panels.high
        panel = np.searchsorted(low, t, side="right") - 1
        x = np.minimum(2 * (t - low[panel]) / (high[panel] - low[panel]) - 1, 1.0)
        share = chebyshev.chebval(x, self.panels.series[:, row].T[:, panel], tensor=False)
        share = np.where(np.abs(x) == 1, (x + 1) / 2, np.clip(share, 0.0, 1.0))
        return panel, np.where(t < high[0], t / high[0], share)  # the first panel is a line, and `x` rounds small ages

    def _panels(self, low: Array, high: Array) -> Panels:
        width = high - low
        # The end nodes lie just inside, since a function may jump at a panel's edge.
        ages = np.clip(low + width * (NODES[:, None] + 1) / 2, np.nextafter(low, np.inf), np.nextafter(high, 0)).T
        logs = self._log_rates(ages.ravel()).reshape(-1, *ages.shape).swapaxes(0, 1)
        peak = logs.max(axis=-1)
        values = np.nan_to_num(np.exp(logs - peak[..., None]))
        series = np.einsum("pfn,nk->pfk", values, TO_INTEGRAL)
        area, scale = series.sum(axis=-1), peak + np.log(width / 2)[:, None]
        noise = 1e-14 * (np.abs(peak) + (high / width)[:, None])
        error = np.abs(np.einsum("pfn,nk->pfk", values, TO_SERIES[:, -2:])).sum(axis=-1)
        log_mass = np.where(area > 0, scale + np.log(area), -np.inf)
        log_error = np.where(error > noise, scale + np.log(np.maximum(error, 1e-15)), scale + np.log(1e-15))
        log_error[log_error < log_sum(scale.T)[:, None] + np.log(self._noise)] = -np.inf
        log_error[peak == np.inf] = np.inf
        series = np.nan_to_num(series / area[..., None])
        if (plain := (low == 0) | (width < NARROW * high)).any():
            log_mass[plain], log_error[plain] = self._log_masses(low[plain], high[plain]).T, -np.inf
            series[plain] = np.pad([0.5, 0.5], (0, series.shape[-1] - 2))
        return Panels(low, high, log_mass, log_error, series)

    def _accumulate(self, both_ways: bool) -> Array:
        """Sum the panels from each side, and say which are too rough."""
        masses = self.panels.log_mass
        nothing = np.full((1, masses.shape[1]), -np.inf)
        self._heads = np.logaddexp.accumulate(np.concatenate([nothing, masses]))
        self._tails = np.logaddexp.accumulate(np.concatenate([nothing, masses[::-1]]))[::-1]
        beside = np.maximum(self._heads[:-1], LEAST_HEAD)
        if both_ways:
            # A tail is read through its logarithm, whose relative error is what counts.
            tails = np.maximum(self._tails[1:], LEAST_TAIL)
            tails[-1] = np.maximum(tails[-1], np.where(self.panels.high[-1] > 1e300, masses[-1], -np.inf))
            beside = np.minimum(beside, tails + np.log1p(10 * np.abs(tails - self._tails[0].clip(LEAST_TAIL))))
        return (self.panels.log_error > beside + np.log(TOLERANCE)).any(axis=1)


def midpoint_masses(log_rates: LogRates) -> LogMasses:
    """For functions known only by their values: the midpoint rule, and a power law in the panel that starts at 0."""

    def log_masses(low: Array, high: Array) -> Array:
        middle, end = log_rates((low + high) / 2), log_rates(high)
        power = np.nan_to_num((end - middle) / np.log(2), posinf=0, neginf=0)
        return np.where(low == 0, end - np.log(np.maximum(power + 1, 0.0)), middle) + np.log(high - low)

    return log_masses


class Growth(NamedTuple):
    """An integral past the end of its panels, where each doubling of age adds `ratio` times what the last did."""

    end: float
    log_step: float
    ratio: float

    @classmethod
    def of(cls, integral: Integral, row: int) -> Growth:
        with np.errstate(all="ignore"):
            ages = integral.end * np.array([0.25, 0.5, 1.0])
            heads, tails = integral.log_head(row, ages), integral.log_tail(row, ages)
            # Whichever side is the smaller gives the differences without cancellation.
            sums = tails if tails[0] < heads[0] else heads
            larger, smaller = np.maximum(sums[:-1], sums[1:]), np.minimum(sums[:-1], sums[1:])
            before, last = larger + np.log(-np.expm1(smaller - larger))
            ratio = np.exp(last - before)
        return cls(integral.end, float(last), float(ratio)) if 0 < ratio < np.inf else cls(integral.end, -np.inf, 0.5)

    @property
    def log_rest(self) -> float:
        """The log of all that is still to come. A ratio this near 1 is taken as growth without bound."""
        return self.log_step + np.log(self.ratio / (1 - self.ratio)) if self.ratio < 0.99 else np.inf

    def gain(self, t: Array) -> Array:
        octaves, ratio = np.log2(np.maximum(t, self.end)) - np.log2(self.end), self._steady_ratio
        summed = octaves if ratio == 1 else np.expm1(octaves * np.log(ratio)) * ratio / (ratio - 1)
        return np.exp(self.log_step) * summed

    def log_rate(self, t: Array) -> Array:
        ratio = self._steady_ratio
        slope = 1.0 if ratio == 1 else np.log(ratio) * ratio / (ratio - 1)
        return self.log_step + np.log(slope / np.log(2)) - np.log(t) + (np.log2(t) - np.log2(self.end)) * np.log(ratio)

    @property
    def _steady_ratio(self) -> float:
        return 1.0 if 0.99 <= self.ratio <= 1 else self.ratio


def total_of(integral: Integral, row: int) -> float:
    """The integral to infinity."""
    with np.errstate(all="ignore"):
        return float(np.exp(log_sum(np.array([integral.log_total(row), Growth.of(integral, row).log_rest]))))
