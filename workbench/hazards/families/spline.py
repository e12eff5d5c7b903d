from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.hazards.base import Hazard

DEGREE = 2


@dataclass(frozen=True)
class Spline(Hazard, kind="spline"):
    """A quadratic B-spline with weights from 0 up, so never negative. It is constant outside its knots."""

    knots: Sequence[float]
    weights: Sequence[float]

    def __post_init__(self) -> None:
        knots = tuple(map(float, self.knots))
        weights = tuple(map(float, self.weights))
        increasing = len(knots) > 1 and all(a < b for a, b in itertools.pairwise(knots))
        if not increasing or len(weights) != len(knots) + 1 or not all(0 <= v < math.inf for v in knots + weights):
            raise InputError(
                "A spline needs two or more increasing knots and one more weight, all finite and from 0 up."
            )
        self._set(knots=knots, weights=weights)

    @cached_property
    def _pieces(self) -> tuple[Array, Array, Array]:
        """Each piece's start, its polynomial in the time since then, and the cumulative hazard at its start."""
        starts = np.array([0.0, *self.knots])
        powers = _polynomials(tuple(self.knots)) @ np.array(self.weights)
        return starts, powers, np.concatenate([[0.0], np.cumsum(_area(powers[:, :-1], np.diff(starts)))])

    def _located(self, t: Array) -> tuple[Array, Array, Array]:
        starts, powers, at_starts = self._pieces
        piece = np.searchsorted(starts, t, side="right") - 1
        return powers.take(piece, axis=1), t - starts.take(piece), at_starts.take(piece)

    def _log_hazard(self, t: Array) -> Array:
        (constant, slope, bend), since, _ = self._located(t)
        return np.log(np.maximum(constant + since * (slope + since * bend), 0.0))

    def _cumulative(self, t: Array) -> Array:
        powers, since, at_start = self._located(t)
        return at_start + _area(powers, since)

    def _times(self, factor: float) -> Hazard:
        return Spline(self.knots, [weight * factor for weight in self.weights])

    @property
    def _total(self) -> float:
        return math.inf if self.weights[-1] else float(self._pieces[2][-1])

    @property
    def _breaks(self) -> tuple[float, ...]:
        return tuple(knot for knot in self.knots if knot)

    @property
    def _known_until(self) -> float:
        return self.knots[-1]


def _area(powers: Array, since: Array) -> Array:
    """The integral of a + b t + c t**2 from 0 to `since`."""
    return since * (powers[0] + since * (powers[1] / 2 + since * powers[2] / 3))


@lru_cache(maxsize=64)
def _polynomials(knots: tuple[float, ...]) -> Array:
    """By power, piece and weight."""
    from scipy.interpolate import BSpline

    size = len(knots) + 1
    basis = BSpline([knots[0]] * DEGREE + list(knots) + [knots[-1]] * DEGREE, np.eye(size), DEGREE)
    powers = np.zeros((DEGREE + 1, size, size))
    powers[:, 1:-1] = [basis(knots[:-1], power) / math.factorial(power) for power in range(DEGREE + 1)]
    powers[0, 0, 0] = powers[0, -1, -1] = 1.0
    return powers
