from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.hazards.base import Hazard
from workbench.hazards.numerics import splines

LOWEST_LOG = -600.0  # of a hazard that can still be held as a number


@dataclass(frozen=True)
class Smooth(Hazard, kind="smooth"):
    """The log of the hazard is a cubic B-spline with these coefficients. It is constant outside its knots."""

    knots: Sequence[float]
    coefficients: Sequence[float]

    def __post_init__(self) -> None:
        knots = np.array(self.knots, float)
        coefficients = np.array(self.coefficients, float)
        increasing = knots.ndim == 1 and len(knots) > 1 and knots[0] >= 0 and (np.diff(knots) > 0).all()
        if not increasing or coefficients.shape != (len(knots) + 2,) or not np.isfinite([*knots, *coefficients]).all():
            raise InputError(
                "A smooth hazard needs two or more increasing knots from 0 up, and two more coefficients, all finite."
            )
        self._set(knots=tuple(knots.tolist()), coefficients=tuple(coefficients.tolist()))

    def __repr__(self) -> str:
        return f"Smooth({len(self.knots)} knots from {self.knots[0]:g} to {self.knots[-1]:g})"

    @cached_property
    def _spline(self) -> Callable[[Array], Array]:
        from scipy.interpolate import BSpline

        return BSpline(splines.padded(self.knots), self.coefficients, splines.DEGREE)

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """Their starts, and the cumulative hazard at each."""
        starts = splines.steps_of(self.knots)
        return starts, np.append(0.0, np.cumsum(self._integral(starts[:-1], starts[1:])))

    def _integral(self, low: Array, high: Array) -> Array:
        nodes, weights = splines.gauss_rule(low, high)
        return (weights * np.exp(self._log_hazard(nodes))).sum(axis=1)

    def _log_hazard(self, t: Array) -> Array:
        return np.maximum(self._spline(np.clip(t, self.knots[0], self.knots[-1])), LOWEST_LOG)

    def _cumulative(self, t: Array) -> Array:
        starts, at_starts = self._steps
        step = np.searchsorted(starts, t, side="right") - 1
        return at_starts[step] + self._integral(starts[step], t)

    def _times(self, factor: float) -> Hazard:
        return Smooth(self.knots, [coefficient + math.log(factor) for coefficient in self.coefficients])

    @property
    def _breaks(self) -> tuple[float, ...]:
        return tuple(knot for knot in self.knots if knot)

    @property
    def _known_until(self) -> float:
        return self.knots[-1]
