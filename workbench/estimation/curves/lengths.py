"""How long stays last, by a survival curve: its restricted mean and its quantiles, as in R's survival package.

Turnbull's curve says only between which two recorded times it falls. Dating each fall at the later one would make every
length too long, so here it falls evenly between them, as in a life table.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from workbench.common.arrays import Z95, Array, previous, ratio
from workbench.observations.spells import Spells

SAME_LEVEL = 1.5e-8  # a curve this near a level lies at it
COARSE = 0.5  # of all stays: where more end between two visits, it matters much how they are spread
UNWATCHED = 0.1  # of the time to the last exit: a first entry after this leaves too much unknown


class UnseenFalls(NamedTuple):
    """Where Turnbull's curve falls, in the study or in any bootstrap sample of it."""

    positions: Array  # among the curve's times, at which the falls are complete
    begins: Array  # the recorded time before each, or its own time if an event was dated exactly then
    resampled: Array  # their sizes, with a row for each sample

    @classmethod
    def of(cls, spells: Spells, start: float, times: Array, resampled_curves: Array) -> UnseenFalls:
        falls = -np.diff(resampled_curves, prepend=1.0)
        positions = np.flatnonzero(falls.any(axis=0))
        is_dated = np.isin(times, spells.exit[spells.ended & ~spells.between_visits])
        begins = np.where(is_dated, times, previous(times, start))
        return cls(positions, begins[positions], falls[:, positions])


class Watching(NamedTuple):
    """What a survival curve's lengths need, beside its steps."""

    start: float  # when it is 1
    first_entry: float
    unseen: UnseenFalls | None  # of Turnbull's curve


@dataclass(frozen=True, eq=False)
class Lengths:
    """Of the stays of one curve. Each answer has rows of estimate, error, lower limit and upper limit."""

    times: Array
    survival: Array
    se: Array
    lower: Array
    upper: Array
    watching: Watching

    def restricted_means(self, horizons: Array) -> Array:
        """start + the area under S from start to the horizon. The interval is for the logit of the mean of S."""
        start = self.watching.start
        areas, errors = np.transpose([self._area(horizon) for horizon in horizons])
        spans = horizons - start

        share = np.clip(ratio(areas, spans), 0.0, 1.0)
        reach = Z95 * ratio(errors, areas * (1 - share))
        lower = spans * special.expit(special.logit(share) - reach)
        upper = spans * special.expit(special.logit(share) + reach)
        return np.array([start + areas, errors, start + lower, start + upper])

    def _area(self, horizon: float) -> tuple[float, float]:
        """With its standard error. It is the whole span, less what each fall takes away."""
        start, _, unseen = self.watching
        if self.survival[-1] == 0:
            horizon = min(horizon, self.times[-1])
        lost_by_one = _time_lost(self._begins, self.times, horizon)
        area = horizon - start - float(self._falls @ lost_by_one)
        if unseen is None:
            return area, self._greenwood_error(horizon)
        return area, float(np.std(unseen.resampled @ lost_by_one[unseen.positions], ddof=1))

    def _greenwood_error(self, horizon: float) -> float:
        """With A the area from each time to the horizon,  var = sum of A^2 d / (n (n - d))."""
        widths = np.diff(np.minimum(self.times, horizon), append=horizon)
        area_after = np.cumsum((self.survival * widths)[::-1])[::-1]
        greenwood_terms = np.diff(ratio(self.se, self.survival) ** 2, prepend=0.0)
        return float(np.sqrt(area_after**2 @ greenwood_terms))

    def quantiles(self, shares: Array) -> Array:
        """When the curve, and each edge of its band, reaches 1 - share. The error is (upper - lower) / 2z."""
        estimate, lower, upper = np.transpose([self._quantile(1 - share) for share in shares])
        return np.array([estimate, (upper - lower) / (2 * Z95), lower, upper])

    def _quantile(self, level: float) -> tuple[float, float, float]:
        if level == 1:
            return (self.watching.start,) * 3

        # A log-log band has no edges at 0. But an even fall to 0 passes every level on its way.
        has_band = (self.survival > 0) | (self._begins < self.times)
        estimate = self._time_at(self.survival, level)
        lower = self._time_at(np.where(has_band, self.lower, np.nan), level)
        upper = self._time_at(np.where(has_band, self.upper, np.nan), level)

        # Under late entry the band may narrow again, and R's rule then put a lower limit after the estimate.
        if lower > estimate:
            lower = self._time_at(np.minimum.accumulate(self.lower), level)
        return estimate, lower, upper

    def _time_at(self, curve: Array, level: float) -> float:
        """Midway between reaching the level and leaving it. One that ends at the level leaves it at its last time."""
        reaches = self._fall_to(curve, curve <= level + SAME_LEVEL, level)
        leaves = self._fall_to(curve, curve < level - SAME_LEVEL, level)
        return (reaches + (self.times[-1] if np.isnan(leaves) else leaves)) / 2

    def _fall_to(self, curve: Array, is_low: Array, level: float) -> float:
        """When the curve falls to the highest of its low steps, which is the first unless it rises again."""
        if not is_low.any():
            return np.nan
        step = int(np.where(is_low, curve, -np.inf).argmax())
        before = curve[step - 1] if step else 1.0
        part = min((before - level) / (before - curve[step]), 1.0) if before > max(level, curve[step]) else 0.0
        return float(self.times[step] - (1 - part) * (self.times[step] - self._begins[step]))

    @property
    def _falls(self) -> Array:
        return -np.diff(self.survival, prepend=1.0)

    @property
    def _begins(self) -> Array:
        """When each fall begins."""
        begins = self.times.copy()
        if unseen := self.watching.unseen:
            begins[unseen.positions] = unseen.begins
        return begins

    # What the answers assume

    def doubts(self, latest: float) -> Iterator[str]:
        """Of answers that read the curve up to the time `latest`."""
        start, first_entry, _ = self.watching
        if first_entry - start > UNWATCHED * (self.times[-1] - start):
            yield (
                f"nobody was watched before {first_entry:g}, so all are taken to have survived until then. To say "
                f"so, give start={first_entry:g} in kaplan_meier."
            )
        is_coarse = (self._falls > COARSE) & (self._begins < np.minimum(self.times, latest))
        for begin, end in zip(self._begins[is_coarse], self.times[is_coarse]):
            yield (
                f"most stays end unseen between {begin:g} and {end:g}. They are taken to end evenly over that span, "
                "and the interval does not allow for another pattern."
            )

    def doubts_of_means(self, horizons: Array) -> Iterator[str]:
        yield from self.doubts(horizons.max())
        too_late = horizons[horizons > self.times[-1] * (1 + SAME_LEVEL)]
        if len(too_late) and self.survival[-1] > 0:
            yield (
                f"the last observation is at {self.times[-1]:g}, where survival is still {self.survival[-1]:.3g}. "
                f"The mean up to {too_late.max():g} takes it to stay there, so it may be too "
                "long. Give an earlier time, or fit a model."
            )


def _time_lost(begins: Array, ends: Array, horizon: float) -> Array:
    """The mean time from an event until the horizon, for events spread evenly from each of `begins` to its end."""
    within = np.clip(horizon - begins, 0.0, ends - begins)
    return ratio(within**2, 2 * (ends - begins)) + np.maximum(horizon - ends, 0.0)
