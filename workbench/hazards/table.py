"""Any cumulative hazard as a monotone spline with a closed inverse, which is how the compiled engine reads it.

Each segment is Gregory and Delbourgo's rational quadratic: it matches level and slope at both ends, cannot
overshoot, and inverts by the quadratic formula. A flat segment is a span of zero hazard; one of no width is a jump.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.hazards.inversion import LADDER

if TYPE_CHECKING:
    from workbench.hazards.base import Hazard

RELATIVE_ERROR = 1e-9
ABSOLUTE_ERROR = 1e-14
AGE_ERROR = 1e-14  # relative; it governs where the hazard is infinite
HIGHEST_LEVEL = 1e9
MOST_KNOTS = 2_000_000
PROBES = np.array([[0.25], [0.5], [0.75]])


class Table(NamedTuple):
    """Knots, and for the segment after each its end slopes as multiples of its mean slope."""

    ages: Array
    levels: Array
    first_slopes: Array
    last_slopes: Array


def rise(x: Array, first: Array, last: Array) -> Array:
    """The share of a segment's rise that is made in the share `x` of its width."""
    return (x * x + first * x * (1 - x)) / (1 + (first + last - 2) * x * (1 - x))


@lru_cache(maxsize=32)  # a notebook builds the same hazards again and again
def tabulate(hazard: Hazard) -> Table:
    """Halve segments until the cumulative hazard is within the stated errors."""
    knots = _first_knots(hazard)
    kept, low, high = [knots], knots[:-1], knots[1:]
    with np.errstate(all="ignore"):
        while len(low):
            rough = _too_rough(hazard, low, high)
            low, high = low[rough], high[rough]
            kept.append((low + high) / 2)
            low, high = np.concatenate([low, kept[-1]]), np.concatenate([kept[-1], high])
            if sum(map(len, kept)) > MOST_KNOTS:
                raise InputError(f"{hazard!r} is too rough to tabulate. Give it as a Piecewise hazard.")
        return _assemble(hazard, np.unique(np.concatenate(kept)))


def _first_knots(hazard: Hazard) -> Array:
    """Powers of two over all the ages at which anything happens, and the hazard's own breaks."""
    levels, total = hazard._ladder, hazard._total

    def rung(level: float) -> int:
        return min(int(np.searchsorted(levels, min(level, total * (1 - 1e-14)))), len(LADDER) - 1)

    first = max(rung(ABSOLUTE_ERROR) - 1, 1)
    last = max(min(rung(HIGHEST_LEVEL), max(rung(1.0) + 64, rung(40.0))), first)
    ladder = np.minimum(LADDER[first : last + 1], hazard._reach)
    special = np.array([*hazard._breaks, *hazard._atoms, *np.nextafter(hazard._atoms, 0)])
    return np.unique(np.concatenate([[0.0], ladder, special, hazard._landmarks]))


def _slopes(hazard: Hazard, low: Array, high: Array, gain: Array) -> tuple[Array, Array]:
    rates = hazard.hazard(np.stack([np.nextafter(low, np.inf), np.nextafter(high, 0)]))
    first, last = np.clip(np.nan_to_num(rates * (high - low) / gain, nan=1.0), 1e-9, 1e6)
    return first, last


def _too_rough(hazard: Hazard, low: Array, high: Array) -> Array:
    start, end = hazard.cumulative_hazard(np.stack([low, high]))
    truth = hazard.cumulative_hazard(low + PROBES * (high - low))
    error = np.abs(start + (end - start) * rise(PROBES, *_slopes(hazard, low, high, end - start)) - truth)
    rounding = 1e-15 * high * (end - start) / (high - low)
    close = (error <= RELATIVE_ERROR * truth + ABSOLUTE_ERROR + rounding).all(axis=0) & np.isfinite(end)
    grain = np.where(start > 10, hazard._grain, AGE_ERROR)
    return ~close & np.isfinite(start) & (high - low > grain * high) & (high > LADDER[1])


def _assemble(hazard: Hazard, ages: Array) -> Table:
    levels = np.fmax.accumulate(hazard.cumulative_hazard(ages))
    count = int(np.searchsorted(levels, np.inf)) + 1
    ages, levels = ages[:count], levels[:count]
    first, last = _slopes(hazard, ages[:-1], ages[1:], np.diff(levels))
    ages[:-1] = np.where(np.isin(ages[1:], hazard._atoms) & (np.diff(ages) < 1e-15 * ages[1:]), ages[1:], ages[:-1])
    far = min(max(ages[-1], 1.0) * 1e30, 1e305)
    tail = float(hazard.hazard(np.nextafter(ages[-1], np.inf))) if hazard.never == 0 else 0.0
    # A first segment of no width holds any jump at age 0; the last carries the final rate on.
    return Table(
        np.concatenate([[0.0], ages, [far]]),
        np.concatenate([[0.0], levels, [levels[-1] + np.nan_to_num(tail) * (far - ages[-1])]]),
        np.concatenate([[1.0], first, [1.0, 1.0]]),
        np.concatenate([[1.0], last, [1.0, 1.0]]),
    )
