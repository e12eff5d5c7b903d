"""Newton's method for a log-likelihood, which tells a true maximum from a slope that only flattens."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array

Objective = Callable[[Array], float]

STEP = 3e-4  # of the finite differences, in coordinates of order one
MOST_ITERATIONS = 80
FARTHEST = 60.0


class Maximum(NamedTuple):
    point: Array
    value: float
    information: Array  # minus the Hessian
    found: bool

    @property
    def covariance(self) -> Array:
        return np.linalg.inv(self.information)


def maximise(objective: Objective, start: Array, events: float) -> Maximum:
    """Climb from `start`. Coordinates must be unit-free; `events` sets the size that curvature should have.

    A likelihood with no maximum still levels off, so a small gain proves nothing. The step must shrink too.
    """
    point, value = start.astype(float), objective(start)
    information = np.eye(len(start)) * events
    radius, flattest = 2.0, 1e-5 * min(events, 1.0) + 1e-7 * events
    for _ in range(MOST_ITERATIONS if np.isfinite(value) else 0):
        gradient, information = derivatives(objective, point, value, _steps(information, events))
        if not np.isfinite(information).all():
            break
        curvatures, axes = np.linalg.eigh(information)
        step = axes @ (axes.T @ gradient / np.maximum(np.abs(curvatures), flattest / 100))
        if gradient @ step < 1e-7 * max(1.0, events / 1e3) * min(events, 1.0) and np.abs(step).max() < 3e-3:
            # The root of a weight has no slope at 0, even where the weight should be higher. Step off such a saddle.
            is_saddle = curvatures[0] < -flattest
            if is_saddle and (climbed := _climb(objective, point, value, 0.3 * axes[:, 0])):
                point, value = climbed
                continue
            return Maximum(point + step, value + gradient @ step / 2, information, curvatures[0] > flattest)
        climbed = _climb(objective, point, value, step * min(1.0, radius / np.abs(step).max()))
        if climbed is None or np.abs(point).max() > FARTHEST:
            break
        point, value = climbed
    return Maximum(point, value, information, False)


def polish(objective: Objective, near: Maximum, events: float) -> Array:
    """The maximum for data much like those that gave `near`, by BFGS from its curvature: far fewer evaluations.

    Where these data have no maximum, the point at which the climb levelled off serves as well.
    """
    point, value = near.point, objective(near.point)
    steps, covariance = _steps(near.information, events), near.covariance
    last, bias = None, steps * np.diag(near.information) / 2
    for _ in range(MOST_ITERATIONS):
        # One-sided differences, less the error that the known curvature puts in them.
        gradient = (np.array([objective(point + shift) for shift in np.diag(steps)]) - value) / steps + bias
        if not np.isfinite(gradient).all():
            break
        if last is not None and (bend := (point - last[0]) @ (last[1] - gradient)) > 0:
            mix = np.eye(len(point)) - np.outer(point - last[0], last[1] - gradient) / bend
            covariance = mix @ covariance @ mix.T + np.outer(point - last[0], point - last[0]) / bend
        step, last = covariance @ gradient, (point, gradient)
        if gradient @ step < 0.01:
            return point + step if np.abs(step).max() < 0.05 else point
        climbed = _climb(objective, point, value, step * min(1.0, 2.0 / np.abs(step).max()))
        if climbed is None:
            break
        point, value = climbed
    return point


def derivatives(objective: Objective, point: Array, value: float, steps: Array) -> tuple[Array, Array]:
    """The gradient and minus the Hessian, by central differences that share their evaluations."""
    shifts = np.diag(steps)
    up, down = (np.array([objective(point + sign * shift) for shift in shifts]) for sign in (1, -1))
    with np.errstate(invalid="ignore"):
        bend = 2 * value - up - down
        information = np.diag(bend)
        for i, j in zip(*np.triu_indices(len(point), 1)):
            both = 2 * value - objective(point + shifts[i] + shifts[j]) - objective(point - shifts[i] - shifts[j])
            information[i, j] = information[j, i] = (both - bend[i] - bend[j]) / 2
        return (up - down) / (2 * steps), information / np.outer(steps, steps)


def _steps(information: Array, events: float) -> Array:
    """Shorter along a coordinate to which the likelihood is very sensitive, longer along a dull one."""
    return STEP / np.sqrt(np.clip(np.abs(np.diag(information)) / events, 0.01, 1e8))


def _climb(objective: Objective, point: Array, value: float, step: Array) -> tuple[Array, float] | None:
    for _ in range(25):
        higher = objective(point + step)
        if higher > value:
            return point + step, higher
        step = step / 3
    return None
