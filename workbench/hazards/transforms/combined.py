"""Hazards made of several others: a mixture of them, or the first of them to fire.

The ages that reach these are already checked, so they go straight to the formulas of the components. The public
methods would check them again, which slows a single draw by a half.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.common.arrays import Array, log_sum
from workbench.common.errors import InputError, finite
from workbench.hazards.base import Hazard, require_hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.numerics.moments import mean_time
from workbench.hazards.transforms.periodic import Periodic

SUM_ERROR = 1e-6  # allowed in probabilities that should add up to 1


@dataclass(frozen=True)
class Combined(Hazard):
    hazards: Sequence[Hazard]

    def __post_init__(self) -> None:
        if not isinstance(self.hazards, Sequence) or not self.hazards:
            raise InputError(f"{type(self).__name__} needs a list of hazards, not {self.hazards!r}.")
        self._set(hazards=tuple(require_hazard("Each component", hazard) for hazard in self.hazards))

    @property
    def _breaks(self) -> tuple[float, ...]:
        return tuple(sorted({age for hazard in self.hazards for age in hazard.outline.breaks}))

    @property
    def _atoms(self) -> tuple[float, ...]:
        return tuple(sorted({age for hazard in self.hazards for age in hazard.outline.fixed_times}))

    @property
    def _landmarks(self) -> Array:
        return np.concatenate([hazard.outline.landmarks for hazard in self.hazards])

    @property
    def _known_until(self) -> float:
        return min(hazard.outline.known_until for hazard in self.hazards)


@dataclass(frozen=True)
class Mixture(Combined, kind="mixture"):
    """Each clock follows one of `hazards`, chosen with the probabilities `weights`, which add up to 1."""

    weights: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.shape(self.weights) != (len(self.hazards),):
            raise InputError(f"Mixture needs a weight for each of its {len(self.hazards)} hazards: {self.weights!r}.")
        weights = tuple(finite("Each weight of a Mixture", weight, 0) for weight in self.weights)
        if abs(sum(weights) - 1) > SUM_ERROR:
            raise InputError(f"The weights of a Mixture must sum to 1, not {sum(weights):.7g}.")
        self._set(weights=weights)

    def _log_hazard(self, t: Array) -> Array:
        return log_sum(log_parts_of_mixture(self, t))

    def _cumulative(self, t: Array) -> Array:
        return self._mixed(np.array([hazard._cumulative(t) for hazard in self.hazards]))

    def _mixed(self, cumulative: Array) -> Array:
        """H = -log(sum of chance exp(-H)), from a row for each component, in whichever form keeps more digits."""
        chances = _chances(self)
        fired = (chances * -np.expm1(-cumulative)).sum(axis=0)
        return np.where(fired < 0.5, -np.log1p(-fired), -log_sum(np.log(chances) - cumulative))

    @property
    def _total(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._mixed(np.array([[hazard.outline.total] for hazard in self.hazards]))[0])


def _chances(mixture: Mixture) -> Array:
    return np.array(mixture.weights)[:, None] / sum(mixture.weights)


def log_parts_of_mixture(mixture: Mixture, t: Array) -> Array:
    """Each component's part of the hazard: its own, times its share of the survivors."""
    log_alive = np.log(_chances(mixture)) - np.array([hazard._cumulative(t) for hazard in mixture.hazards])
    log_alive = log_alive - log_alive.max(axis=0)
    log_parts = log_alive - log_sum(log_alive) + log_hazards(mixture.hazards, t)

    # A component with no survivors has no part. But once all are spent, the hazard is infinite.
    log_parts[log_alive == -np.inf] = -np.inf
    log_parts[np.isnan(log_alive)] = np.inf
    return log_parts


def log_hazards(hazards: Sequence[Hazard], t: Array) -> Array:
    """A row for each hazard."""
    return np.array([hazard._log_hazard(t) for hazard in hazards])


@dataclass(frozen=True)
class Earliest(Combined, kind="earliest"):
    """The first of several independent clocks to fire: their hazards add."""

    @cached_property
    def mean(self) -> float:
        """The mean time of the first firing. It is infinite if none may fire."""
        return mean_time(self, period_of(self))

    def _log_hazard(self, t: Array) -> Array:
        return log_sum(log_hazards(self.hazards, t))

    def _cumulative(self, t: Array) -> Array:
        return np.sum([hazard._cumulative(t) for hazard in self.hazards], axis=0)

    @property
    def _total(self) -> float:
        return math.fsum(hazard.outline.total for hazard in self.hazards)


def period_of(hazard: Hazard) -> float | None:
    """The period with which a hazard recurs, or all of those in a race do. A constant one fits any period."""
    racing = hazard.hazards if isinstance(hazard, Earliest) else [hazard]
    periods = set()
    for clock in racing:
        if isinstance(clock, Periodic):
            periods.add(clock.amount)
        elif not isinstance(clock, Exponential):
            return None
    return periods.pop() if len(periods) == 1 else None
