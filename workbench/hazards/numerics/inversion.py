"""Inverting a cumulative hazard that has no closed inverse."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.common.arrays import Array

if TYPE_CHECKING:
    from workbench.hazards.base import Hazard

LADDER = np.concatenate([[0.0], 2.0 ** np.arange(-1000, 1001)])
NEWTON_STEPS = 12


def invert(hazard: Hazard, levels: Array) -> Array:
    """The first ages at which `levels` are reached, to rounding error: Newton's method inside a shrinking bracket."""
    rung = np.searchsorted(hazard.outline.ladder, levels)
    ages = np.where(rung == 0, 0.0, np.inf)
    for atom in hazard.outline.fixed_times:
        before, after = hazard.cumulative_hazard([np.nextafter(atom, -1), atom])
        inside = (levels > before) & (levels <= after)
        ages[inside], rung[inside] = atom, 0
    todo = np.flatnonzero((rung > 0) & (rung < len(LADDER)))
    low, high, goal = LADDER[rung[todo] - 1], LADDER[rung[todo]], levels[todo]
    guess = (low + high) / 2
    for step in range(NEWTON_STEPS + 64):
        if not len(todo):
            break
        excess, rate = hazard._cumulative(guess) - goal, np.exp(hazard._log_hazard(guess))
        low, high = np.where(excess >= 0, low, guess), np.where(excess >= 0, guess, high)
        newton = guess - excess / rate
        close = (np.abs(newton - guess) <= 1e-13 * guess) & np.isfinite(rate)
        done = close | (high - low <= 3e-16 * high)
        ages[todo] = np.where(close, newton, high)
        guess = np.where((newton > low) & (newton < high) & (step < NEWTON_STEPS), newton, (low + high) / 2)
        todo, low, high, goal, guess = (values[~done] for values in (todo, low, high, goal, guess))
    return ages
