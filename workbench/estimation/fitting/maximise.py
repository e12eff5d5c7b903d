"""The one fitter: Newton's method, judged by the score. It tells a true maximum from a slope that only flattens.

    step = information^-1 score          score' step = twice what is left to gain

It climbs the penalised log-likelihood, at the smoothing that the parameters carry.

SciPy's trust-region method is as quick, but often stops at a lower peak of a flexible hazard (benchmarks/fitting.py).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.likelihoods.log_likelihood import Derivatives, LogLikelihood
from workbench.estimation.parameters import ROOT_OF_ODDS, Block, Parameters

MOST_ITERATIONS = 100
MOST_SHORTENINGS = 25  # of a step that does not climb, each to a third
LONGEST_STEP = 2.0  # or half the way from 0, if that is longer
SHORT_STEP = 3e-3
FARTHEST = 1e3
# Of never firing. In a long tail, terms of the size of 1 / odds cancel in the derivatives, and rounding would be left.
LEAST_ROOT_OF_ODDS = 2e-7
SLIGHT = 0.01  # a curvature: that of a standard error of 10


class Objective:
    """The penalised log-likelihood, as a function of the coordinates that climb. The rest stay as in `start`."""

    def __init__(
        self, log_likelihood: LogLikelihood, start: Parameters, climbing: Parameters, least_root: float
    ) -> None:
        self.log_likelihood = log_likelihood
        self.start = start
        self.climbing = climbing
        self.evaluations = 0
        self.least_sizes = np.where(climbing.where(lambda block: block.link == ROOT_OF_ODDS), least_root, 0.0)

    def __call__(self, point: Array) -> Derivatives:
        self.evaluations += 1
        return self.log_likelihood.derivatives(self.parameters_at(point), self.climbing.blocks)

    def parameters_at(self, point: Array) -> Parameters:
        return self.start.updated(self.climbing.at(point))

    def stepped(self, point: Array, step: Array) -> Array:
        reached = point + step
        least = np.minimum(self.least_sizes, np.abs(point))
        return np.copysign(np.maximum(np.abs(reached), least), reached)


class Maximum(NamedTuple):
    parameters: Parameters
    log_likelihood: float  # without the penalty
    information: Array  # of the blocks that moved, with the penalty
    found: bool  # the score is 0, and the likelihood falls away in every direction

    @property
    def covariance(self) -> Array:
        """All blocks must have been moving."""
        eased = self.parameters.precisions - self.parameters.precisions_for_errors
        return np.linalg.inv(self.information - np.diag(eased))


def maximise(
    log_likelihood: LogLikelihood, start: Parameters, events: float, moving: Sequence[Block] | None = None
) -> Maximum:
    """Climb from `start` in the `moving` blocks, by default all. `events` sets the size that information should have.

    A likelihood with no maximum still levels off, so a small gain proves nothing. The step must shrink too.
    """
    climbing = start if moving is None else start.of(moving)
    objective = Objective(log_likelihood, start, climbing, LEAST_ROOT_OF_ODDS)
    maximum = _newton(objective, events)

    # Under a frailty or covariates those terms do not cancel, and the maximum may lie nearer still to 0.
    reached = maximum.parameters.of(climbing.blocks)
    if not maximum.found and (np.abs(reached.vector) <= objective.least_sizes).any():
        return _newton(Objective(log_likelihood, maximum.parameters, reached, 0.0), events)
    return maximum


def _newton(objective: Objective, events: float) -> Maximum:
    flattest = _flattest(events)
    negligible = 1e-7 * max(1.0, events / 1e3) * min(events, 1.0)

    point = objective.climbing.vector
    here = objective(point)
    found = not len(point)
    for _ in range(MOST_ITERATIONS):
        if found or not here.are_finite or np.abs(point).max() > FARTHEST:
            break
        step, curvatures, axes = _newton_step(here, flattest)
        has_settled = here.score @ step < negligible and np.abs(step).max() < SHORT_STEP

        # The root of a weight has no slope at 0, even where the weight should be higher. Step off such a saddle.
        is_saddle = has_settled and curvatures[0] < -flattest
        if has_settled and not is_saddle:
            point, here = _last_step(objective, point, here, step)
            found = _falls_away(objective, point, here, flattest)
            break

        climbed = _climb(objective, point, here, 0.3 * axes[:, 0] if is_saddle else step)
        if climbed is None:
            break
        point, here = climbed

    parameters = objective.parameters_at(point)
    return Maximum(parameters, here.value + parameters.penalty, here.information, found)


def nearby_maximum(
    log_likelihood: LogLikelihood,
    start: Parameters,
    events: float,
    moving: Sequence[Block] | None = None,
    most_evaluations: float = np.inf,
) -> Parameters:
    """The maximum for data much like those that gave `start`, to a tenth of a standard error or better.

    Where these data have no maximum, the point at which the climb levelled off serves as well. The climb also stops
    once it has used `most_evaluations`.
    """
    climbing = start if moving is None else start.of(moving)
    if not len(climbing):
        return start
    objective = Objective(log_likelihood, start, climbing, LEAST_ROOT_OF_ODDS)

    point = climbing.vector
    here = objective(point)
    for _ in range(MOST_ITERATIONS):
        if not here.are_finite or objective.evaluations >= most_evaluations:
            break
        step, *_ = _newton_step(here, _flattest(events))
        if here.score @ step < 0.01:
            if np.abs(step).max() < 0.05:
                point = objective.stepped(point, step)
            break
        climbed = _climb(objective, point, here, step)
        if climbed is None:
            break
        point, here = climbed
    return objective.parameters_at(point)


def flattest_direction(maximum: Maximum) -> Parameters:
    """How far each coordinate moves along the axis of least information. All blocks must have been moving."""
    _, axes = np.linalg.eigh(np.nan_to_num(maximum.information, posinf=0, neginf=0))
    return maximum.parameters.at(np.abs(axes[:, 0]))


def _flattest(events: float) -> float:
    """The least information that counts as any, in coordinates of order one."""
    return 1e-5 * min(events, 1.0) + 1e-7 * events


def _newton_step(here: Derivatives, flattest: float) -> tuple[Array, Array, Array]:
    """With the information's eigenvalues and axes. Taking each as positive makes the step climb everywhere."""
    curvatures, axes = np.linalg.eigh(here.information)
    along_axes = axes.T @ here.score / np.maximum(np.abs(curvatures), flattest / 100)
    return axes @ along_axes, curvatures, axes


def _climb(objective: Objective, point: Array, here: Derivatives, step: Array) -> tuple[Array, Derivatives] | None:
    """Newton's step can overshoot, so it is shortened until the likelihood rises."""
    longest = max(LONGEST_STEP, np.abs(point).max() / 2)
    step = step * min(1.0, longest / np.abs(step).max())
    for _ in range(MOST_SHORTENINGS):
        reached = objective.stepped(point, step)
        there = objective(reached)
        if there.value > here.value and there.are_finite:
            return reached, there
        step = step / 3
    return None


def _falls_away(objective: Objective, point: Array, here: Derivatives, flattest: float) -> bool:
    """In every direction. A slight curvature may be only rounding, so there the likelihood itself is tried."""
    curvatures, axes = np.linalg.eigh(here.information)
    least = curvatures[0]
    if not flattest < least < SLIGHT:
        return bool(least > flattest)
    promised = least * LONGEST_STEP**2 / 2
    falls = [here.value - objective(point + side * LONGEST_STEP * axes[:, 0]).value for side in (1, -1)]
    return bool(min(falls) > promised / 1000)


def _last_step(objective: Objective, point: Array, here: Derivatives, step: Array) -> tuple[Array, Derivatives]:
    """It may gain less than rounding loses, so it is not asked to climb."""
    reached = objective.stepped(point, step)
    there = objective(reached)
    return (reached, there) if there.are_finite else (point, here)
