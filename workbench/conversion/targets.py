"""Reparameterising: the proportional factors that bring a kernel to target probabilities or a target mean stay."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, finite, listed, positive

if TYPE_CHECKING:
    from workbench.conversion.kernel import Kernel

TOLERANCE = 1e-8
FARTHEST = np.log(1e12)


def solve_factors(
    kernel: Kernel, targets: dict[Any, float], mean_stay: float | None, vary: list[Any]
) -> dict[Any, float]:
    """Gauss-Newton on the log factors. Its shortest steps leave alone whatever the targets do not fix."""
    _check(kernel, targets, mean_stay, vary)
    goals = np.array([*targets.values(), *([] if mean_stay is None else [mean_stay])])

    def misses(logs: Array) -> Array:
        trial = kernel.proportional(dict(zip(vary, np.exp(logs))))
        reached = [trial.probabilities[name] for name in targets]
        return np.log(np.maximum(reached + ([] if mean_stay is None else [trial.waiting_time.mean]), 1e-300) / goals)

    logs = np.zeros(len(vary))
    miss = misses(logs)
    for _ in range(60):
        if np.abs(miss).max() < TOLERANCE:
            return dict(zip(vary, np.exp(logs).tolist()))
        slopes = np.array([misses(logs + shift) - miss for shift in 1e-4 * np.eye(len(vary))]).T / 1e-4
        if not np.isfinite(slopes).all():
            break
        step = np.linalg.lstsq(slopes, -miss, rcond=1e-6)[0]
        step *= 2 / max(np.abs(step).max(), 2)
        tried = ((logs + step / 3**k, misses(logs + step / 3**k)) for k in range(5))
        better = next(((at, new) for at, new in tried if new @ new < (miss @ miss) * (1 - 1e-7)), None)
        if better is None or np.abs(logs).max() > FARTHEST:
            break
        logs, miss = better
    raise _unreachable([*(f"{name!r}" for name in targets), "the mean stay"], goals, miss, vary, logs)


def _check(kernel: Kernel, targets: dict[Any, float], mean_stay: float | None, vary: list[Any]) -> None:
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


def _unreachable(names: list[str], goals: Array, miss: Array, vary: list[Any], logs: Array) -> InputError:
    closest = "; ".join(f"{name} {goal * np.exp(m):.4g} for {goal:.4g}" for name, goal, m in zip(names, goals, miss))
    limits = [f"{name!r} towards {'infinity' if log > 0 else '0'}" for name, log in zip(vary, logs) if abs(log) > 6]
    why = (
        f"even with the factor on {' and '.join(limits)}"
        if limits
        else "since these hazards cannot move the targets independently. Vary more hazards, or set fewer targets"
    )
    return InputError(f"No factors on {listed(vary)} reach the targets. The closest is: {closest}, {why}.")
