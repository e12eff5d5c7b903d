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
from workbench.estimation.likelihoods.log_likelihood import LogLikelihood
from workbench.estimation.parameters import AT_EDGE, ROOT_OF_ODDS, Parameters

STEP = 0.05  # in standard errors
FLATTEST = 1e-13  # of the curvatures over such steps


class OwnScale(NamedTuple):
    """Between coordinates c and u. For a root, u = c**2. For a share that never fires, u = -log(1 - share)."""

    is_root: Array
    is_share: Array

    @classmethod
    def of(cls, parameters: Parameters) -> OwnScale:
        is_root = parameters.where(lambda block: block.link.is_root)
        return cls(is_root, parameters.where(lambda block: block.link == ROOT_OF_ODDS))

    def values(self, c: Array) -> Array:
        return np.select([self.is_share, self.is_root], [np.log1p(c**2), c**2], c)

    def slopes(self, c: Array) -> Array:
        """du/dc"""
        return np.select([self.is_share, self.is_root], [2 * c / (1 + c**2), 2 * c], 1.0)

    def bends(self, c: Array) -> Array:
        """d2u/dc2"""
        return np.select([self.is_share, self.is_root], [2 * (1 - c**2) / (1 + c**2) ** 2, 2.0], 0.0)

    def coordinates(self, u: Array) -> Array:
        c = u.copy()
        c[self.is_share] = np.expm1(np.minimum(c[self.is_share], 36))
        c[self.is_root] = np.sqrt(np.maximum(c[self.is_root], 0))
        return c


@dataclass(frozen=True)
class QuadraticLikelihood:
    """`score` and `factor` are in units of `steps` of u. The information is `factor.T @ factor`."""

    scale: OwnScale
    parameters: Parameters
    steps: Array
    score: Array
    factor: Array
    is_held: Array

    @classmethod
    def around(cls, parameters: Parameters, log_likelihood: LogLikelihood) -> QuadraticLikelihood | None:
        """None where the parameters are impossible for the data, as drawn ones may be."""
        scale = OwnScale.of(parameters)
        point = parameters.vector
        estimate = scale.values(point)

        # Rough errors: each with the other coordinates held, and at most 1.
        errors = 1 / np.sqrt(np.fmax(np.diag(log_likelihood.derivatives(parameters).information), 1.0))
        is_held = parameters.where(lambda block: block.is_flexible) & (np.abs(point) <= AT_EDGE * errors)
        steps = scale.values(np.where(scale.is_root, np.abs(point), point) + STEP * errors) - estimate

        # At an edge du/dc is 0. So derivatives are taken one step inside it, and the score is carried back.
        inward = np.where(scale.is_root, np.maximum(1 - estimate / steps, 0), 0)
        inside = scale.coordinates(estimate + inward * steps)
        found = log_likelihood.derivatives(parameters.at(inside))
        if not found.are_finite:
            return None

        # By the chain rule, dl/dc = dl/du u', and d2l/dc2 = d2l/du2 u'**2 + dl/du u''.
        per_step = steps / scale.slopes(inside)
        of_the_scale = np.diag(found.score / scale.slopes(inside) * scale.bends(inside))
        information = (found.information + of_the_scale) * np.outer(per_step, per_step)
        score = found.score * per_step + information @ inward

        curvatures, axes = np.linalg.eigh(information)
        factor = (axes * np.sqrt(np.maximum(np.abs(curvatures), FLATTEST))).T
        return cls(scale, parameters, steps, score, factor, is_held)

    def noise(self, rng: np.random.Generator) -> Array:
        """Of the score of independent individuals, whose covariance is the information."""
        return self.factor.T @ rng.standard_normal(len(self.parameters))

    def noise_behind(self, shift: Array) -> Array:
        """The noise in the score that would move the coordinates by `shift`, to first order."""
        return self.factor.T @ self.factor @ (self.scale.slopes(self.parameters.vector) * shift / self.steps)

    def maximum(self, noise: Array) -> Parameters:
        """What a study with this noise in its score would find. It is a least-squares problem with bounds."""
        from scipy.optimize import lsq_linear

        estimate = self.scale.values(self.parameters.vector)
        target = np.linalg.solve(self.factor.T, self.score + noise)
        sizes = np.linalg.norm(self.factor, axis=0)  # the solver is given columns of length 1
        lowest = np.where(self.scale.is_root, -estimate / self.steps * sizes, -np.inf)

        moves = ~self.is_held
        moved = np.zeros(len(estimate))
        if moves.any():
            columns = (self.factor / sizes)[:, moves]
            solution = lsq_linear(columns, target, (lowest[moves], np.inf), method="bvls", tol=1e-14)
            moved[moves] = solution.x / sizes[moves]
        return self.parameters.at(self.scale.coordinates(estimate + moved * self.steps))
