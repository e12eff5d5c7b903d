"""Hazards that are sure to have fired by a known age. Past that age the hazard is infinite."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.common.arrays import Array, ratio
from workbench.common.errors import InputError, finite
from workbench.hazards.base import Hazard


@dataclass(frozen=True)
class Uniform(Hazard, kind="uniform"):
    """Every time between `low` and `high` is equally likely."""

    low: float
    high: float

    def __post_init__(self) -> None:
        self._set(low=finite("The low of Uniform", self.low, 0), high=finite("The high of Uniform", self.high))
        if self.low >= self.high:
            raise InputError(f"Uniform needs low < high, not {self.low:g} and {self.high:g}. For one time, use Fixed.")

    def _log_hazard(self, t: Array) -> Array:
        return np.where(t < self.low, -np.inf, -np.log(np.maximum(self.high - t, 0.0)))

    def _cumulative(self, t: Array) -> Array:
        t = np.clip(t, self.low, self.high)
        return np.log1p((t - self.low) / (self.high - t))

    def _inverse(self, h: Array) -> Array:
        return self.low - (self.high - self.low) * np.expm1(-h)

    @property
    def _breaks(self) -> tuple[float, ...]:
        return self.low, self.high


@dataclass(frozen=True)
class Triangular(Hazard, kind="triangular"):
    """The density rises in a line from `low` to `mode`, and falls in a line to `high`."""

    low: float
    mode: float
    high: float

    def __post_init__(self) -> None:
        self._set(**{end: finite(f"The {end} of Triangular", getattr(self, end), 0) for end in ("low", "mode", "high")})
        if not self.low <= self.mode <= self.high or self.low == self.high:
            raise InputError(f"Triangular needs low <= mode <= high and low < high, not {self!r}.")

    @property
    def _areas(self) -> tuple[float, float]:
        """What the squared distance from each end is divided by, to give the chance of lying beyond it."""
        width = self.high - self.low
        return width * (self.mode - self.low), width * (self.high - self.mode)

    def _log_hazard(self, t: Array) -> Array:
        rising = np.log(ratio(2 * np.maximum(t - self.low, 0.0), self._areas[0])) + self._cumulative(t)
        return np.where(t < self.mode, rising, np.log(2 / np.maximum(self.high - t, 0.0)))

    def _cumulative(self, t: Array) -> Array:
        t = np.clip(t, self.low, self.high)
        rising = -np.log1p(-ratio((t - self.low) ** 2, self._areas[0]))
        falling = self._at_mode + 2 * np.log1p((t - self.mode) / (self.high - t))
        return np.abs(np.where(t <= self.mode, rising, falling))

    def _inverse(self, h: Array) -> Array:
        rising = self.low + np.sqrt(-np.expm1(-h) * self._areas[0])
        falling = self.mode - (self.high - self.mode) * np.expm1((self._at_mode - h) / 2)
        return np.where(h <= self._at_mode, rising, falling)

    @property
    def _at_mode(self) -> float:
        """The cumulative hazard there."""
        return np.log1p(np.divide(self.mode - self.low, self.high - self.mode))

    @property
    def _breaks(self) -> tuple[float, ...]:
        return self.low, self.mode, self.high


@dataclass(frozen=True)
class Fixed(Hazard, kind="fixed"):
    """Fires at exactly `time`. It has no density."""

    time: float

    def __post_init__(self) -> None:
        self._set(time=finite("The time of Fixed", self.time, 0))

    def _log_hazard(self, t: Array) -> Array:
        return np.where(t < self.time, -np.inf, np.inf)

    def _cumulative(self, t: Array) -> Array:
        return np.where(t < self.time, 0.0, np.inf)

    def _inverse(self, h: Array) -> Array:
        return np.full(h.shape, self.time)

    @property
    def _atoms(self) -> tuple[float, ...]:
        return (self.time,)
