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
LEAST_HEAD = -270.0
LEAST_TAIL = -1500.0
NARROW = 1e-8  # a panel this thin beside its position is not halved: rounding of the ages would swamp it
MOST_PANELS = 8000  # beyond two for each knot
UNBOUNDED_RATIO = 0.99  # of what one doubling of age adds to what the last did: from here, an integral has no limit

# The matrices take a function's values at the nodes to its series, and to the series of its integral.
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
        self._log_rates = log_rates
        self._log_masses = log_masses
        self._noise = noise
        most = MOST_PANELS + 2 * len(knots)
        with np.errstate(all="ignore"):
            panels = self._panels(knots[:-1], knots[1:])
            while True:
                in_order = np.argsort(panels.low)[:most]
                self.panels = Panels(*(column[in_order] for column in panels))
                self._sum_from_both_sides()
                rough = self._too_rough(both_ways)
                if not rough.any():
                    break
                panels = self._with_halved(rough)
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
        resolved = int((self._tails[:-1, row] > LEAST_TAIL).sum())
        return float(self.panels.low[max(resolved - 1, 0)])

    def _locate(self, row: int, t: Array) -> tuple[Array, Array]:
        """The panel of each age, and the share of that panel's mass which lies before it."""
        low, high = self.panels.low, self.panels.high
        panel = np.searchsorted(low, t, side="right") - 1
        x = np.minimum(2 * (t - low[panel]) / (high[panel] - low[panel]) - 1, 1.0)  # from -1 to 1 across the panel
        share = chebyshev.chebval(x, self.panels.series[:, row].T[:, panel], tensor=False)
        share = np.where(np.abs(x) == 1, (x + 1) / 2, np.clip(share, 0.0, 1.0))
        return panel, np.where(t < high[0], t / high[0], share)  # the first panel is a line, and `x` rounds small ages

    def _with_halved(self, rough: Array) -> Panels:
        low, high = self.panels.low[rough], self.panels.high[rough]
        middle = (low + high) / 2
        halves = self._panels(np.append(low, middle), np.append(middle, high))
        return Panels(*(np.concatenate([old[~rough], new]) for old, new in zip(self.panels, halves)))

    def _panels(self, low: Array, high: Array) -> Panels:
        # The end nodes lie just inside, since a function may jump at a panel's edge.
        width = high - low
        ages = np.clip(low + width * (NODES[:, None] + 1) / 2, np.nextafter(low, np.inf), np.nextafter(high, 0)).T
        logs = self._log_rates(ages.ravel()).reshape(-1, *ages.shape).swapaxes(0, 1)

        # By panel, function and node, as shares of the function's peak in the panel.
        log_peak = logs.max(axis=-1)
        values = np.nan_to_num(np.exp(logs - log_peak[..., None]))
        log_scale = log_peak + np.log(width / 2)[:, None]

        series = np.einsum("pfn,nk->pfk", values, TO_INTEGRAL)
        area = series.sum(axis=-1)
        log_mass = np.where(area > 0, log_scale + np.log(area), -np.inf)
        series = np.nan_to_num(series / area[..., None])

        # The last two terms of a series tell its error, unless rounding alone could explain them.
        error = np.abs(np.einsum("pfn,nk->pfk", values, TO_SERIES[:, -2:])).sum(axis=-1)
        rounding = 1e-14 * (np.abs(log_peak) + (high / width)[:, None])
        error = np.where(error > rounding, np.maximum(error, 1e-15), 1e-15)
        log_error = log_scale + np.log(error)
        log_error[log_error < log_sum(log_scale.T)[:, None] + np.log(self._noise)] = -np.inf
        log_error[log_peak == np.inf] = np.inf

        without_series = (low == 0) | (width < NARROW * high)
        if without_series.any():
            log_mass[without_series] = self._log_masses(low[without_series], high[without_series]).T
            log_error[without_series] = -np.inf
            series[without_series] = np.pad([0.5, 0.5], (0, series.shape[-1] - 2))  # a line from 0 to 1
        return Panels(low, high, log_mass, log_error, series)

    def _sum_from_both_sides(self) -> None:
        """The log of the integral before each edge, and after it."""
        masses = self.panels.log_mass
        nothing = np.full((1, masses.shape[1]), -np.inf)
        self._heads = np.logaddexp.accumulate(np.concatenate([nothing, masses]))
        self._tails = np.logaddexp.accumulate(np.concatenate([nothing, masses[::-1]]))[::-1]

    def _too_rough(self, both_ways: bool) -> Array:
        """True for each panel whose error is not small beside the integral that it adds to."""
        log_beside = np.maximum(self._heads[:-1], LEAST_HEAD)
        if both_ways:
            tails = np.maximum(self._tails[1:], LEAST_TAIL)
            if self.panels.high[-1] > 1e300:  # the floats ran out, and not the function
                tails[-1] = np.maximum(tails[-1], self.panels.log_mass[-1])
            # A tail is read through its logarithm, whose relative error is what counts.
            depth = np.abs(tails - self._tails[0].clip(LEAST_TAIL))
            log_beside = np.minimum(log_beside, tails + np.log1p(10 * depth))
        return (self.panels.log_error > log_beside + np.log(TOLERANCE)).any(axis=1)


def midpoint_masses(log_rates: LogRates) -> LogMasses:
    """For functions known only by their values: the midpoint rule, and a power law in the panel that starts at 0."""

    def log_masses(low: Array, high: Array) -> Array:
        at_middle = log_rates((low + high) / 2)
        at_end = log_rates(high)
        # The mean of t^p from 0 is its last value over p + 1.
        power = np.nan_to_num((at_end - at_middle) / np.log(2), posinf=0, neginf=0)
        log_mean = np.where(low == 0, at_end - np.log(np.maximum(power + 1, 0.0)), at_middle)
        return log_mean + np.log(high - low)

    return log_masses


class Growth(NamedTuple):
    """An integral past the end of its panels, where each doubling of age adds `ratio` times what the last did."""

    end: float
    log_step: float  # what the last doubling before the end added
    ratio: float

    @classmethod
    def of(cls, integral: Integral, row: int) -> Growth:
        with np.errstate(all="ignore"):
            ages = integral.end * np.array([0.25, 0.5, 1.0])
            heads = integral.log_head(row, ages)
            tails = integral.log_tail(row, ages)

            # Whichever side is the smaller gives the differences without cancellation.
            sums = tails if tails[0] < heads[0] else heads
            larger = np.maximum(sums[:-1], sums[1:])
            smaller = np.minimum(sums[:-1], sums[1:])
            before, last = larger + np.log(-np.expm1(smaller - larger))
            ratio = np.exp(last - before)
        if 0 < ratio < np.inf:
            return cls(integral.end, float(last), float(ratio))
        return cls.none_after(integral.end)

    @classmethod
    def none_after(cls, end: float) -> Growth:
        return cls(end, -np.inf, 0.5)

    @property
    def log_rest(self) -> float:
        """The log of all that is still to come: step r / (1 - r)."""
        if self.ratio >= UNBOUNDED_RATIO:
            return np.inf
        return self.log_step + np.log(self.ratio / (1 - self.ratio))

    def gain(self, t: Array) -> Array:
        """What is added from the end to `t`. After n doublings it is step r (r^n - 1) / (r - 1)."""
        doublings = np.log2(np.maximum(t, self.end)) - np.log2(self.end)
        ratio = self._steady_ratio
        steps = doublings if ratio == 1 else np.expm1(doublings * np.log(ratio)) * ratio / (ratio - 1)
        return np.exp(self.log_step) * steps

    def log_rate(self, t: Array) -> Array:
        """The log of the derivative of `gain`."""
        doublings = np.log2(t) - np.log2(self.end)
        ratio = self._steady_ratio
        steps_per_doubling = 1.0 if ratio == 1 else np.log(ratio) * ratio / (ratio - 1)
        return self.log_step + np.log(steps_per_doubling / np.log(2)) - np.log(t) + doublings * np.log(ratio)

    @property
    def _steady_ratio(self) -> float:
        return 1.0 if UNBOUNDED_RATIO <= self.ratio <= 1 else self.ratio


def total_of(integral: Integral, row: int) -> float:
    """The integral to infinity."""
    with np.errstate(all="ignore"):
        return float(np.exp(log_sum(np.array([integral.log_total(row), Growth.of(integral, row).log_rest]))))
