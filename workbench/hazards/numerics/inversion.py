"""Inverting a cumulative hazard that has no closed inverse."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.common.arrays import Array

if TYPE_CHECKING:
    from workbench.hazards.base import Hazard

LADDER = np.concatenate([[0.0], 2.0 ** np.arange(-1000, 1001)])  # ages that bracket any time scale
NEWTON_STEPS = 12
BISECTIONS = 64
# As shares of the age:
SMALLEST_STEP = 1e-13
NARROWEST_BRACKET = 3e-16


def invert(hazard: Hazard, targets: Array) -> Array:
    """The first ages at which the cumulative hazard reaches `targets`, to rounding error.

    It is Newton's method inside a shrinking bracket.
    """
    rung = np.searchsorted(hazard.outline.ladder, targets)
    ages = np.where(rung == 0, 0.0, np.inf)
    unsolved = (rung > 0) & (rung < len(LADDER))
    for fixed_time in hazard.outline.fixed_times:
        before, after = hazard.cumulative_hazard([np.nextafter(fixed_time, -1), fixed_time])
        in_jump = (targets > before) & (targets <= after)
        ages[in_jump] = fixed_time
        unsolved[in_jump] = False

    todo = np.flatnonzero(unsolved)
    low = LADDER[rung[todo] - 1]
    high = LADDER[rung[todo]]
    guess = (low + high) / 2
    for step in range(NEWTON_STEPS + BISECTIONS):
        if not len(todo):
            break
        # The ages are already checked. To check them again at every step slows a single draw by a half.
        excess = hazard._cumulative(guess) - targets[todo]
        low = np.where(excess >= 0, low, guess)
        high = np.where(excess >= 0, guess, high)

        rate = np.exp(hazard._log_hazard(guess))
        newton = guess - excess / rate
        converged = (np.abs(newton - guess) <= SMALLEST_STEP * guess) & np.isfinite(rate)
        ages[todo] = np.where(converged, newton, high)

        use_newton = (newton > low) & (newton < high) & (step < NEWTON_STEPS)
        guess = np.where(use_newton, newton, (low + high) / 2)
        going_on = ~(converged | (high - low <= NARROWEST_BRACKET * high))
        todo, low, high, guess = (values[going_on] for values in (todo, low, high, guess))
    return ages
