"""Any cumulative hazard as a monotone spline with a closed inverse, which is how the compiled engine reads it.

Each segment is Gregory and Delbourgo's rational quadratic: it matches value and slope at both ends, cannot
overshoot, and inverts by the quadratic formula. A flat segment is a span of zero hazard; one of no width is a jump.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from workbench.common.arrays import Array, FloatOrArray
from workbench.common.errors import InputError
from workbench.hazards.numerics.inversion import LADDER

if TYPE_CHECKING:
    from workbench.hazards.base import Hazard

RELATIVE_ERROR = 1e-9
AGE_ERROR = 1e-14  # relative; it governs where the hazard is infinite
MOST_KNOTS = 2_000_000
NOISY = 50_000  # segments that are rough at once
PROBES = np.array([[0.25], [0.5], [0.75]])  # shares of a segment's width, at which its error is measured
LEAST_SLOPE = 1e-9
GREATEST_SLOPE = 1e6
ALL_BUT_FIRED = 40.0  # a cumulative hazard
FAR_TAIL = 1000.0  # a cumulative hazard, past which a table that grows too long is left less exact


class Span(NamedTuple):
    """The cumulative hazards that a table resolves. Under a factor `c`, a clock fires where they are about `1 / c`."""

    lowest: float  # also the table's absolute error
    highest: float
    doublings: int  # of age, for which a heavy tail is followed


USUAL = Span(1e-14, 1e9, 64)
WIDE = Span(1e-115, 1e115, len(LADDER))


class Table(NamedTuple):
    """Knots, and for the segment after each its end slopes as multiples of its mean slope."""

    ages: Array
    cumulative_hazards: Array
    first_slopes: Array
    last_slopes: Array


def rise(x: Array, first: Array, last: Array) -> Array:
    """The share of a segment's rise that is made in the share `x` of its width."""
    return (x * x + first * x * (1 - x)) / (1 + (first + last - 2) * x * (1 - x))


def raised(cumulative: FloatOrArray, amount: FloatOrArray | float) -> FloatOrArray:
    """Their sum, with `amount` never lost in rounding: a clock would then fire in a span where its hazard is 0."""
    return cumulative + np.maximum(amount, 2e-15 * cumulative)


@lru_cache(maxsize=32)  # a notebook builds the same hazards again and again
def tabulate(hazard: Hazard, span: Span = USUAL) -> Table:
    """Halve segments until the cumulative hazard is within the stated errors."""
    knots = _first_knots(hazard, span)
    kept = [knots]
    low, high = knots[:-1], knots[1:]
    with np.errstate(all="ignore"):
        while len(low):
            rough = _too_rough(hazard, low, high, span)
            low, high = low[rough], high[rough]
            if span != USUAL and len(low) > NOISY:
                # Far out, a numerical hazard is only as smooth as its own rounding, which no halving can follow.
                needed = _too_rough(hazard, low, high, USUAL) & (hazard.cumulative_hazard(low) < USUAL.highest)
                low, high = low[needed], high[needed]
            if sum(map(len, kept)) > MOST_KNOTS / 4:
                # A family's own formula may lose digits there too, as the usual one of the inverse Gaussian does.
                needed = hazard.cumulative_hazard(low) < FAR_TAIL
                low, high = low[needed], high[needed]

            middle = (low + high) / 2
            kept.append(middle)
            low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
            if sum(map(len, kept)) > MOST_KNOTS:
                raise InputError(
                    f"{hazard!r} is too rough to tabulate. Run it with sampler='next_reaction'; or, unless it recurs, "
                    "give it as a Piecewise hazard. To shift a fitted season, change its transition's clock."
                )
        return _assemble(hazard, np.unique(np.concatenate(kept)))


def _first_knots(hazard: Hazard, span: Span) -> Array:
    """Powers of two over all the ages at which anything happens, and the hazard's own breaks."""
    outline = hazard.outline

    def rung_at(cumulative: float) -> int:
        reachable = min(cumulative, outline.total * (1 - 1e-14))
        return min(int(np.searchsorted(outline.ladder, reachable)), len(LADDER) - 1)

    first = max(rung_at(span.lowest) - 1, 1)
    end_of_heavy_tail = max(rung_at(1.0) + span.doublings, rung_at(ALL_BUT_FIRED))
    last = max(min(rung_at(span.highest), end_of_heavy_tail), first)
    doublings = np.minimum(LADDER[first : last + 1], outline.reach)

    jumps = [*outline.fixed_times, *np.nextafter(outline.fixed_times, 0)]
    return np.unique(np.concatenate([[0.0], doublings, outline.breaks, jumps, outline.landmarks]))


def _end_slopes(hazard: Hazard, low: Array, high: Array, gain: Array) -> tuple[Array, Array]:
    """The hazard just inside each end of the segments, as a multiple of its mean there."""
    rates = hazard.hazard(np.stack([np.nextafter(low, np.inf), np.nextafter(high, 0)]))
    first, last = np.clip(np.nan_to_num(rates * (high - low) / gain, nan=1.0), LEAST_SLOPE, GREATEST_SLOPE)
    return first, last


def _too_rough(hazard: Hazard, low: Array, high: Array, span: Span) -> Array:
    """True for each segment that misses the cumulative hazard, and is wide enough to be halved."""
    width = high - low
    start, end = hazard.cumulative_hazard(np.stack([low, high]))
    gain = end - start
    truth = hazard.cumulative_hazard(low + PROBES * width)
    spline = start + gain * rise(PROBES, *_end_slopes(hazard, low, high, gain))

    rounding = 1e-15 * gain * (high / width)
    allowed = RELATIVE_ERROR * np.abs(truth) + span.lowest + rounding
    close = (np.abs(spline - truth) <= allowed).all(axis=0) & np.isfinite(end)

    grain = np.where(start > 10, hazard.outline.grain, AGE_ERROR)
    can_halve = np.isfinite(start) & (width > grain * high) & (high > LADDER[1])
    return ~close & can_halve


def _assemble(hazard: Hazard, ages: Array) -> Table:
    cumulative = np.fmax.accumulate(hazard.cumulative_hazard(ages))
    until_certain = int(np.searchsorted(cumulative, np.inf)) + 1
    ages = ages[:until_certain]
    cumulative = cumulative[:until_certain]
    first, last = _end_slopes(hazard, ages[:-1], ages[1:], np.diff(cumulative))

    # The sliver before a fixed time becomes a segment of no width.
    is_jump = np.isin(ages[1:], hazard.outline.fixed_times) & (np.diff(ages) < 1e-15 * ages[1:])
    ages[:-1] = np.where(is_jump, ages[1:], ages[:-1])

    final_rate = 0.0
    if hazard.outline.total == np.inf:
        final_rate = np.nan_to_num(float(hazard.hazard(np.nextafter(ages[-1], np.inf))))
    far_age = min(max(ages[-1], 1.0) * 1e30, 1e305)

    # A first segment of no width holds any jump at age 0; the last carries the final rate on.
    return Table(
        np.concatenate([[0.0], ages, [far_age]]),
        np.concatenate([[0.0], cumulative, [cumulative[-1] + final_rate * (far_age - ages[-1])]]),
        np.concatenate([[1.0], first, [1.0, 1.0]]),
        np.concatenate([[1.0], last, [1.0, 1.0]]),
    )
