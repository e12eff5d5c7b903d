"""Reparameterising: the proportional factors that bring a kernel to target probabilities or a target mean stay."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, finite, listed, positive
from workbench.conversion.stay import Outcome, Stay

TOLERANCE = 1e-8  # relative, in each target
MOST_STEPS = 60
MOST_SHORTENINGS = 5  # of one step, each to a third
LEAST_PROGRESS = 1e-7  # as a share of the squared misses

# In the logs of the factors:
DIFFERENCE = 1e-4
LONGEST_STEP = 2
EXTREME = 6
FARTHEST = np.log(1e12)


def solve_factors(
    kernel: Stay[Outcome], targets: dict[Outcome, float], mean_stay: float | None, vary: list[Outcome]
) -> dict[Outcome, float]:
    """Gauss-Newton on the log factors. Its shortest steps leave alone whatever the targets do not fix."""
    _check(kernel, targets, mean_stay, vary)
    goals = np.array(list(targets.values()))
    if mean_stay is not None:
        goals = np.append(goals, mean_stay)

    def misses_at(log_factors: Array) -> Array:
        """The log of what is reached over what is wanted."""
        trial = kernel.proportional(dict(zip(vary, np.exp(log_factors))))
        reached = [trial.probabilities[name] for name in targets]
        if mean_stay is not None:
            reached.append(trial.waiting_time.mean)
        return np.log(np.maximum(reached, 1e-300) / goals)

    log_factors = np.zeros(len(vary))
    misses = misses_at(log_factors)
    for _ in range(MOST_STEPS):
        if np.abs(misses).max() < TOLERANCE:
            return dict(zip(vary, np.exp(log_factors).tolist()))
        better = _gauss_newton_step(misses_at, log_factors, misses)
        if better is None or np.abs(log_factors).max() > FARTHEST:
            break
        log_factors, misses = better
    raise _unreachable([*map(repr, targets), "the mean stay"], goals, misses, vary, log_factors)


def _gauss_newton_step(
    misses_at: Callable[[Array], Array], log_factors: Array, misses: Array
) -> tuple[Array, Array] | None:
    """Better log factors with their misses, if there are any."""
    shifts = DIFFERENCE * np.eye(len(log_factors))
    jacobian = np.array([misses_at(log_factors + shift) - misses for shift in shifts]).T / DIFFERENCE
    if not np.isfinite(jacobian).all():
        return None
    step = np.linalg.lstsq(jacobian, -misses, rcond=1e-6)[0]
    step *= LONGEST_STEP / max(np.abs(step).max(), LONGEST_STEP)

    for shortenings in range(MOST_SHORTENINGS):
        trial = log_factors + step / 3**shortenings
        trial_misses = misses_at(trial)
        if trial_misses @ trial_misses < (misses @ misses) * (1 - LEAST_PROGRESS):
            return trial, trial_misses
    return None


def _check(kernel: Stay[Outcome], targets: dict[Outcome, float], mean_stay: float | None, vary: list[Outcome]) -> None:
    if not vary or (not targets and mean_stay is None):
        raise InputError("Give a target, as probabilities={outcome: chance} or mean_stay=, and a hazard to vary.")
    for name, chance in targets.items():
        if not finite(f"The target probability of {name!r}", chance, 0, 1):
            raise InputError(f"Only a factor of 0 takes {name!r} to probability 0. Use proportional({{{name!r}: 0}}).")
        if not kernel.probabilities[name]:
            raise InputError(f"{name!r} never happens in this kernel, and no factor on a hazard can change that.")

    total = sum(targets.values())
    if total > 1 + 1e-9:
        raise InputError(f"The target probabilities sum to {total:.10g}, which is more than 1.")
    if len(targets) == len(kernel.outcomes) and total < 1 - 1e-9 and not kernel.waiting_time.never:
        raise InputError(f"The targets sum to {total:.10g}, but everyone leaves this state whatever the factors.")
    if mean_stay is not None and positive("mean_stay", mean_stay) and kernel.waiting_time.never:
        raise InputError("Some never leave this state whatever the factors, so its mean stay is infinite.")


def _unreachable(names: list[str], goals: Array, misses: Array, vary: list[Outcome], log_factors: Array) -> InputError:
    reached = goals * np.exp(misses)
    closest = "; ".join(f"{name} {value:.4g} for {goal:.4g}" for name, value, goal in zip(names, reached, goals))

    limits = []
    for name, log_factor in zip(vary, log_factors):
        if abs(log_factor) > EXTREME:
            limits.append(f"{name!r} towards {'infinity' if log_factor > 0 else '0'}")
    if limits:
        why = f"even with the factor on {' and '.join(limits)}"
    else:
        why = "since these hazards cannot move the targets independently. Vary more hazards, or set fewer targets"
    return InputError(f"No factors on {listed(vary)} reach the targets. The closest is: {closest}, {why}.")
