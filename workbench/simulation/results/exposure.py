"""The hazard integrated over each clock's time at risk, and from it the likelihood of a path.

A clock fires at the rate `multiplier(t) * factor * pace(t) * h(age)`. Its own `factor` is constant within a piece of
its time at risk. The multiplier is a step function: the factor that its transition's tokens share, times the calendar.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, copies_of, ratio
from workbench.expressions.instants import NUDGE
from workbench.hazards.base import Hazard
from workbench.model.calendar import Calendar, seasons_until
from workbench.simulation.reference.clocks import TINY, paced
from workbench.simulation.reference.risk_log import RiskPiece

MOST_OVERLAPS = 2_000_000  # worked on at once
BEFORE_AGE_ZERO = -1.0


class Exposure(NamedTuple):
    """By piece. A firing at a fixed time has a `jump` of the cumulative hazard in place of a rate."""

    spell: Array
    entry: Array
    exit: Array
    fired: Array
    integral: Array  # up to just before the piece's end
    log_rate: Array  # at its end
    jump: Array  # at its end
    passed: Array  # the part of `integral` that is jumps


def log_likelihood(pieces: Exposure) -> float:
    """The sum over firings of log(rate), less the sum over all pieces of the integrated hazard.

    A firing at a fixed time has the chance 1 - exp(-jump) in place of a rate.
    """
    with np.errstate(divide="ignore"):
        at_ends = np.where(pieces.jump > 0, np.log(-np.expm1(-pieces.jump)), pieces.log_rate)
    return float(at_ends[pieces.fired].sum() - pieces.integral.sum())


def exposure(
    pieces: Sequence[RiskPiece], shared: Sequence[tuple[float, float]], most_work: float = math.inf
) -> Exposure:
    """Of one transition, whose hazard is also multiplied by the step function `shared`.

    It is exact unless pieces times steps exceed `most_work`; then runs of steps are replaced by their means.
    """
    by_kind: dict[tuple[Hazard, Calendar | None, Calendar | None], list[RiskPiece]] = {}
    for piece in pieces:
        by_kind.setdefault((piece.clock.hazard, piece.clock.pace, piece.declared.calendar), []).append(piece)
    with np.errstate(all="ignore"):
        parts = [_of_one_kind(alike, shared, most_work) for alike in by_kind.values()]
    empty = [np.zeros(0, dtype) for dtype in (int, float, float, bool, float, float, float, float)]
    return Exposure._make(np.concatenate(columns) for columns in zip(empty, *parts))


def _of_one_kind(pieces: list[RiskPiece], shared: Sequence[tuple[float, float]], most_work: float) -> Exposure:
    """Of pieces that have one hazard, pace and calendar."""
    clock = pieces[0].clock
    hazard = clock.hazard
    multiplier = _Multiplier(shared, pieces[0].declared.calendar)
    table = [(p.spell, p.start, p.stop, p.clock.origin, p.clock.factor, p.fired, p.declared.lapses) for p in pieces]
    spell, start, stop, origin, factor, fired, lapses = np.transpose(table)

    # The pieces are cut at every `stride`-th change of the multiplier. With a constant hazard, its mean is exact.
    changes, values = multiplier.steps(until=stop.max())
    if clock.is_constant and (origin <= start).all():
        stride = len(changes)
    else:
        work = (np.searchsorted(changes, stop) - np.searchsorted(changes, start)).sum()
        stride = max(int(work / most_work), 1)

    # integral = the sum over the cut parts of multiplier * factor * (H(age at its end) - H(age at its start))
    integral = np.zeros(len(pieces))
    passed = np.zeros(len(pieces))
    for rows, step, low, high in overlaps(start, stop, changes[::stride]):
        mean = values[step] if stride == 1 else _mean_between(changes, values, low, high)
        scale = mean * factor[rows]
        first_age = paced(clock.pace, low) - origin[rows]
        last_age = paced(clock.pace, high) - origin[rows]
        is_new = (first_age == 0) & (low == start[rows])  # so a fixed time of 0 is still ahead
        first_age = np.where(is_new, BEFORE_AGE_ZERO, first_age)
        rise = rise_between(hazard, first_age, last_age, origin[rows], lapses[rows] > 0)
        jumps = jumps_between(hazard, first_age, last_age, origin[rows])
        integral += np.bincount(rows, np.where(scale > 0, scale * rise, 0.0), len(pieces))
        passed += np.bincount(rows, scale * jumps, len(pieces))

    # A firing comes before the change that it causes, but after that of a calendar at the same instant.
    final_scale = multiplier.at(stop, just_after=start == stop) * factor
    speed = 1.0 if clock.pace is None else _factors_at(clock.pace, stop)
    entry = paced(clock.pace, start) - origin
    exit = paced(clock.pace, stop) - origin
    log_rate = np.log(final_scale * speed) + hazard.log_hazard(exit)
    jump = np.where(final_scale > 0, final_scale * jump_at(hazard, exit, origin), 0.0)
    return Exposure(spell.astype(int), entry, exit, fired > 0, integral, log_rate, jump, passed)


# The cumulative hazard, H, between ages that rounding may have put on the wrong side of a fixed time


def _rounding(ages: Array, origin: float | Array) -> Array:
    """How far off an age may be, as the difference of two times."""
    return NUDGE * (np.abs(ages) + np.abs(origin))


def rise_between(hazard: Hazard, low: Array, high: Array, origin: float | Array, lapses: bool | Array) -> Array:
    """Of H from just after the age `low` to just before `high`. It is infinite for a clock that waits while overdue."""
    rounding = _rounding(high, origin) if hazard.outline.is_abrupt else 0.0
    at_low = hazard.cumulative_hazard(low + rounding)
    at_high = hazard.cumulative_hazard(np.maximum(high - rounding, low + rounding))
    with np.errstate(invalid="ignore"):
        is_instant = high - low <= 2 * rounding
        if_overdue = np.where(lapses | is_instant, 0.0, np.inf)
        return np.where(np.isinf(at_low), if_overdue, at_high - at_low)


def jumps_between(hazard: Hazard, low: Array, high: Array, origin: float | Array) -> Array:
    """The finite jumps within that rise."""
    rounding = _rounding(high, origin)
    fixed_times = hazard.outline.fixed_times
    total = np.zeros(len(low))
    for fixed_time, jump in zip(fixed_times, jump_at(hazard, np.array(fixed_times), 0.0)):
        is_within = (low + rounding < fixed_time) & (fixed_time < high - rounding)
        total += np.where(is_within & (jump < np.inf), jump, 0.0)
    return total


def jump_at(hazard: Hazard, ages: Array, origin: float | Array) -> Array:
    """Of H. Infinite for a clock that is overdue."""
    if not hazard.outline.is_abrupt:
        return np.zeros(len(ages))
    rounding = _rounding(ages, origin) + TINY
    before = hazard.cumulative_hazard(ages - rounding)
    after = hazard.cumulative_hazard(ages + rounding)
    with np.errstate(invalid="ignore"):
        distances = np.abs(ages[:, None] - np.array(hazard.outline.fixed_times))
        is_fixed_time = (distances <= rounding[:, None]).any(axis=1)
        return np.where(np.isinf(after), np.inf, np.where(is_fixed_time, after - before, 0.0))


# Step functions of time


class _Multiplier(NamedTuple):
    """The product of a step function, given as each value with its start, and a calendar."""

    shared: Sequence[tuple[float, float]]
    calendar: Calendar | None

    def steps(self, until: float) -> tuple[Array, Array]:
        """The times at which it changes, and its value from each."""
        starts = [0.0, *(time for time, _ in self.shared)]
        if self.calendar:
            starts.extend(seasons_until(self.calendar, until)[0])
        changes = np.unique(starts)
        return changes, self.at(changes, just_after=np.ones(len(changes), bool))

    def at(self, times: Array, just_after: Array) -> Array:
        """Where the shared factor changes at that very time, its earlier value is taken unless that is 0."""
        starts, values = np.transpose(self.shared or [(0.0, 1.0)])
        after = np.searchsorted(starts, times, side="right") - 1
        before = np.maximum(np.searchsorted(starts, times) - 1, 0)
        shared = values[np.where(just_after | (values[before] == 0), after, before)]
        return shared if self.calendar is None else shared * _factors_at(self.calendar, times)


def _factors_at(calendar: Calendar, times: Array) -> Array:
    starts, factors = seasons_until(calendar, times.max())
    return factors[np.searchsorted(starts, times, side="right") - 1]


def _mean_between(starts: Array, values: Array, low: Array, high: Array) -> Array:
    """Of the step function that takes `values` from `starts`."""
    areas = np.append(0.0, np.cumsum(values[:-1] * np.diff(starts)))

    def area_to(times: Array) -> Array:
        step = np.searchsorted(starts, times, side="right") - 1
        return areas[step] + values[step] * (times - starts[step])

    area = area_to(high) - area_to(low)
    # After a vast value, a difference of running sums is all rounding, so those spans are summed afresh.
    swamped = np.flatnonzero(area < 1e-6 * area_to(high))
    area[swamped] = 0.0
    for rows, step, start, stop in overlaps(low[swamped], high[swamped], starts):
        area[swamped] += np.bincount(rows, values[step] * (stop - start), len(swamped))
    return ratio(area, high - low)


def overlaps(start: Array, stop: Array, cuts: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Spans cut into parts at `cuts`, in chunks that memory can hold.

    For each part it gives the row of its span, the number of the last cut at or before it, and its two ends.
    """
    first_cut = np.searchsorted(cuts, start, side="right") - 1
    parts = np.maximum(np.searchsorted(cuts, stop) - first_cut, 0)
    edges = np.append(cuts, np.inf)
    chunk_starts = np.flatnonzero(np.diff(np.cumsum(parts) // MOST_OVERLAPS)) + 1
    for chunk in np.split(np.arange(len(start)), chunk_starts):
        span, part = copies_of(parts[chunk])
        rows = chunk[span]
        cut = first_cut[rows] + part
        yield rows, cut, np.maximum(start[rows], edges[cut]), np.minimum(stop[rows], edges[cut + 1])
