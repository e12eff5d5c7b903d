"""Any cumulative hazard as a monotone spline with a closed inverse, which is how the compiled engine reads it.

Each segment is Gregory and Delbourgo's rational quadratic: it matches level and slope at both ends, cannot
overshoot, and inverts by the quadratic formula. A flat segment is a span of zero hazard; one of no width is a jump.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.hazards.numerics.inversion import LADDER

if TYPE_CHECKING:
    from workbench.hazards.base import Hazard

RELATIVE_ERROR = 1e-9
AGE_ERROR = 1e-14  # relative; it governs where the hazard is infinite
MOST_KNOTS = 2_000_000
NOISY = 50_000  # segments that are rough at once
PROBES = np.array([[0.25], [0.5], [0.75]])


class Span(NamedTuple):
    """The cumulative hazards that a table resolves. Under a factor `c`, a clock fires where they are about `1 / c`."""

    lowest: float  # also the table's absolute error
    highest: float
    doublings: int  # of age, for which a heavy tail is followed


USUAL, WIDE = Span(1e-14, 1e9, 64), Span(1e-115, 1e115, len(LADDER))


class Table(NamedTuple):
    """Knots, and for the segment after each its end slopes as multiples of its mean slope."""

    ages: Array
    levels: Array
    first_slopes: Array
    last_slopes: Array


def rise(x: Array, first: Array, last: Array) -> Array:
    """The share of a segment's rise that is made in the share `x` of its width."""
    return (x * x + first * x * (1 - x)) / (1 + (first + last - 2) * x * (1 - x))


def raised(level: Any, amount: Any) -> Any:
    """`level + amount`, and never lost in rounding: a clock would then fire in a span where its hazard is 0."""
    return level + np.maximum(amount, 2e-15 * level)


@lru_cache(maxsize=32)  # a notebook builds the same hazards again and again
def tabulate(hazard: Hazard, span: Span = USUAL) -> Table:
    """Halve segments until the cumulative hazard is within the stated errors."""
    knots = _first_knots(hazard, span)
    kept, low, high = [knots], knots[:-1], knots[1:]
    with np.errstate(all="ignore"):
        while len(low):
            rough = _too_rough(hazard, low, high, span)
            low, high = low[rough], high[rough]
            if span != USUAL and len(low) > NOISY:
                # Far out, a numerical hazard is only as smooth as its own rounding, which no halving can follow.
                needed = _too_rough(hazard, low, high, USUAL) & (hazard.cumulative_hazard(low) < USUAL.highest)
                low, high = low[needed], high[needed]
            kept.append((low + high) / 2)
            low, high = np.concatenate([low, kept[-1]]), np.concatenate([kept[-1], high])
            if sum(map(len, kept)) > MOST_KNOTS:
                raise InputError(
                    f"{hazard!r} is too rough to tabulate. Run it with sampler='next_reaction'; or, unless it recurs, "
                    "give it as a Piecewise hazard. To shift a fitted season, change its transition's clock."
                )
        return _assemble(hazard, np.unique(np.concatenate(kept)))


def _first_knots(hazard: Hazard, span: Span) -> Array:
    """Powers of two over all the ages at which anything happens, and the hazard's own breaks."""
    levels, total = hazard.outline.ladder, hazard.outline.total

    def rung(level: float) -> int:
        return min(int(np.searchsorted(levels, min(level, total * (1 - 1e-14)))), len(LADDER) - 1)

    first = max(rung(span.lowest) - 1, 1)
    last = max(min(rung(span.highest), max(rung(1.0) + span.doublings, rung(40.0))), first)
    ladder = np.minimum(LADDER[first : last + 1], hazard.outline.reach)
    special = np.array(
        [*hazard.outline.breaks, *hazard.outline.fixed_times, *np.nextafter(hazard.outline.fixed_times, 0)]
    )
    return np.unique(np.concatenate([[0.0], ladder, special, hazard.outline.landmarks]))


def _slopes(hazard: Hazard, low: Array, high: Array, gain: Array) -> tuple[Array, Array]:
    rates = hazard.hazard(np.stack([np.nextafter(low, np.inf), np.nextafter(high, 0)]))
    first, last = np.clip(np.nan_to_num(rates * (high - low) / gain, nan=1.0), 1e-9, 1e6)
    return first, last


def _too_rough(hazard: Hazard, low: Array, high: Array, span: Span) -> Array:
    start, end = hazard.cumulative_hazard(np.stack([low, high]))
    truth = hazard.cumulative_hazard(low + PROBES * (high - low))
    error = np.abs(start + (end - start) * rise(PROBES, *_slopes(hazard, low, high, end - start)) - truth)
    rounding = 1e-15 * (end - start) * (high / (high - low))
    close = (error <= RELATIVE_ERROR * np.abs(truth) + span.lowest + rounding).all(axis=0) & np.isfinite(end)
    grain = np.where(start > 10, hazard.outline.grain, AGE_ERROR)
    return ~close & np.isfinite(start) & (high - low > grain * high) & (high > LADDER[1])


def _assemble(hazard: Hazard, ages: Array) -> Table:
    levels = np.fmax.accumulate(hazard.cumulative_hazard(ages))
    count = int(np.searchsorted(levels, np.inf)) + 1
    ages, levels = ages[:count], levels[:count]
    first, last = _slopes(hazard, ages[:-1], ages[1:], np.diff(levels))
    ages[:-1] = np.where(
        np.isin(ages[1:], hazard.outline.fixed_times) & (np.diff(ages) < 1e-15 * ages[1:]), ages[1:], ages[:-1]
    )
    far = min(max(ages[-1], 1.0) * 1e30, 1e305)
    tail = float(hazard.hazard(np.nextafter(ages[-1], np.inf))) if hazard.outline.total == np.inf else 0.0
    # A first segment of no width holds any jump at age 0; the last carries the final rate on.
    return Table(
        np.concatenate([[0.0], ages, [far]]),
        np.concatenate([[0.0], levels, [levels[-1] + np.nan_to_num(tail) * (far - ages[-1])]]),
        np.concatenate([[1.0], first, [1.0, 1.0]]),
        np.concatenate([[1.0], last, [1.0, 1.0]]),
    )
