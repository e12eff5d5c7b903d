"""Hazards made of several others: a mixture of them, or the first of them to fire."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.common.arrays import Array, log_sum
from workbench.common.errors import InputError, finite
from workbench.hazards.base import Hazard, require_hazard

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

    @property
    def _chances(self) -> Array:
        return np.array(self.weights)[:, None] / sum(self.weights)

    def _log_parts(self, t: Array) -> Array:
        """Each component's part of the hazard: its own, times its share of the survivors."""
        alive = np.log(self._chances) - np.array([hazard._cumulative(t) for hazard in self.hazards])
        alive = alive - alive.max(axis=0)
        rates = np.array([hazard._log_hazard(t) for hazard in self.hazards])
        return np.where(alive > -np.inf, alive - log_sum(alive) + rates, np.where(np.isnan(alive), np.inf, -np.inf))

    def _log_hazard(self, t: Array) -> Array:
        return log_sum(self._log_parts(t))

    def _cumulative(self, t: Array) -> Array:
        return self._mixed(np.array([hazard._cumulative(t) for hazard in self.hazards]))

    def _mixed(self, levels: Array) -> Array:
        fired = (self._chances * -np.expm1(-levels)).sum(axis=0)
        return np.where(fired < 0.5, -np.log1p(-fired), -log_sum(np.log(self._chances) - levels))

    @property
    def _total(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._mixed(np.array([[hazard.outline.total] for hazard in self.hazards]))[0])


@dataclass(frozen=True)
class Earliest(Combined, kind="earliest"):
    """The first of several independent clocks to fire: their hazards add."""

    def _log_parts(self, t: Array) -> Array:
        return np.array([hazard._log_hazard(t) for hazard in self.hazards])

    def _log_hazard(self, t: Array) -> Array:
        return log_sum(self._log_parts(t))

    def _cumulative(self, t: Array) -> Array:
        return np.sum([hazard._cumulative(t) for hazard in self.hazards], axis=0)

    @property
    def _total(self) -> float:
        return math.fsum(hazard.outline.total for hazard in self.hazards)
