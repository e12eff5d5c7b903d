"""The uncertainty of parameters that may truly be 0: a flexible hazard's weights, a variance, a share that never fires.

They are fitted as squares. The square of a normal draw is too large on average, and wildly so where the estimate is
0. So the log-likelihood is taken as quadratic in the parameters themselves, u, around their estimates:

    log L = score (u - estimate) - (u - estimate)' information (u - estimate) / 2

The score is 0, but negative at an edge. Another study would add noise to it. A draw is that study's maximum among
the u that are not negative (Self and Liang 1987).

A flexible hazard's weights of 0 are held there, as they are in its standard errors. They could only rise, and there
may be many, so they would carry every draw to one side of the estimate.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.families import AT_EDGE, FLEXIBLE
from workbench.estimation.fitting.maximise import Objective, derivatives
from workbench.estimation.terms import Part

STEP = 0.05  # of the finite differences, in standard errors
FLATTEST = 1e-13  # of the curvatures over such steps


class Scales(NamedTuple):
    """Between a part's coordinates and u. For a share that never fires, u is -log(1 - share), which has no top."""

    squared: Array
    shares: Array
    weights: Array  # of flexible hazards

    @classmethod
    def of(cls, part: Part) -> Scales:
        squared, shares = part.squared_coordinates()
        weights = np.zeros(part.size, dtype=bool)
        for index, term in enumerate(part.terms):
            weights[part.span(index)] = term.family.name in FLEXIBLE
        return cls(squared, shares, weights & squared & ~shares)

    def values(self, point: Array) -> Array:
        return np.select([self.shares, self.squared], [np.log1p(point**2), point**2], point)

    def slopes(self, point: Array) -> Array:
        return np.select([self.shares, self.squared], [2 * point / (1 + point**2), 2 * point], 1.0)

    def point(self, values: Array) -> Array:
        point = values.copy()
        point[self.shares] = np.expm1(np.minimum(point[self.shares], 36))
        point[self.squared] = np.sqrt(np.maximum(point[self.squared], 0))
        return point


@dataclass(frozen=True)
class QuadraticLikelihood:
    """`score` and `root` are in units of `steps`; the information is `root.T @ root`."""

    scales: Scales
    point: Array
    steps: Array
    score: Array
    root: Array
    free: Array  # the coordinates that are not held

    @classmethod
    def around(cls, point: Array, scales: Scales, log_likelihood: Objective) -> QuadraticLikelihood | None:
        """None where `point` is impossible for the data, as a drawn one may be."""
        estimate = scales.values(point)
        errors = _rough_errors(point, log_likelihood)
        held = scales.weights & (np.abs(point) <= AT_EDGE * errors)
        outward = np.where(scales.squared, np.abs(point), point) + STEP * errors
        steps = scales.values(outward) - estimate

        def in_steps(moved: Array) -> float:
            return log_likelihood(scales.point(estimate + moved * steps))

        # Differences are taken one step inside an edge, and the score is carried back to it.
        inside = np.where(scales.squared, np.maximum(1 - estimate / steps, 0), 0)
        score, information = derivatives(in_steps, inside, in_steps(inside), np.ones(len(point)))
        if not np.isfinite(information).all():
            return None
        curvatures, axes = np.linalg.eigh(information)
        root = (axes * np.sqrt(np.maximum(np.abs(curvatures), FLATTEST))).T
        return cls(scales, point, steps, score + information @ inside, root, ~held)

    def noise(self, rng: np.random.Generator) -> Array:
        """Of the score of independent individuals, whose covariance is the information."""
        return self.root.T @ rng.standard_normal(len(self.point))

    def noise_behind(self, shift: Array) -> Array:
        """The noise in the score that would move the coordinates by `shift`, to first order."""
        return self.root.T @ self.root @ (self.scales.slopes(self.point) * shift / self.steps)

    def maximum(self, noise: Array) -> Array:
        """The coordinates that a study with this noise in its score would find."""
        from scipy.optimize import lsq_linear

        estimate = self.scales.values(self.point)
        target = np.linalg.solve(self.root.T, self.score + noise)
        sizes = np.linalg.norm(self.root, axis=0)
        lowest = np.where(self.scales.squared, -estimate / self.steps * sizes, -np.inf)
        columns, bounds = (self.root / sizes)[:, self.free], (lowest[self.free], np.inf)
        moved = np.zeros(len(estimate))
        if self.free.any():
            moved[self.free] = lsq_linear(columns, target, bounds, method="bvls", tol=1e-14).x / sizes[self.free]
        return self.scales.point(estimate + moved * self.steps)


def _rough_errors(point: Array, log_likelihood: Objective) -> Array:
    """Of each coordinate with the others held, and at most 1."""
    steps = 1e-3 * np.maximum(np.abs(point), 0.1)
    peak = log_likelihood(point)
    falls = np.array([2 * peak - log_likelihood(point + h) - log_likelihood(point - h) for h in np.diag(steps)])
    return 1 / np.sqrt(np.fmax(np.nan_to_num(falls, posinf=0) / steps**2, 1.0))
