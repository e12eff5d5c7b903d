"""The hazard integrated over each clock's time at risk, and from it the likelihood of a path.

A clock fires at the rate `multiplier(t) * factor * seasons(date + t) * speed * pace(t) * h(age)`. Its own `factor`,
`speed` and `date` are constant within a piece of its time at risk. The multiplier is a step function: the factor that
its transition's tokens share, times the calendar.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, overlaps, ratio
from workbench.expressions.instants import NUDGE
from workbench.hazards.base import Hazard
from workbench.model.calendar import Calendar, seasons_until
from workbench.model.terms.seasons import seasonal_factor
from workbench.simulation.reference.clocks import TINY, RunningClock
from workbench.simulation.reference.paces import Pace, SeasonalPace, calendar_in
from workbench.simulation.reference.risk_log import RiskPiece
from workbench.simulation.reference.seasonal_means import mean_season

WORK_OF_A_SEASON = 50  # to integrate it over a span, where a plain hazard takes 1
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
    by_kind: dict[tuple[Hazard, Pace, Calendar | None], list[int]] = {}
    for row, piece in enumerate(pieces):
        by_kind.setdefault((piece.clock.hazard, piece.clock.pace, piece.declared.calendar), []).append(row)
    with np.errstate(all="ignore"):
        parts = [_of_one_kind([pieces[row] for row in rows], shared, most_work) for rows in by_kind.values()]
        empty = [np.zeros(0, dtype) for dtype in (int, float, float, bool, float, float, float, float)]
        found = Exposure._make(np.concatenate(columns) for columns in zip(empty, *parts))
        if not any(piece.draw for piece in pieces):
            return found
        in_order = np.argsort(np.concatenate(list(by_kind.values())))
        return _seen_from_outside(Exposure._make(column[in_order] for column in found), pieces)


def _of_one_kind(pieces: list[RiskPiece], shared: Sequence[tuple[float, float]], most_work: float) -> Exposure:
    """Of pieces that have one hazard, pace and calendar."""
    hazard, pace = pieces[0].clock.hazard, pieces[0].clock.pace
    declared = pieces[0].declared
    multiplier = _Multiplier(shared, declared.calendar)
    spell, start, stop, fired, lapses = np.transpose(
        [(piece.spell, piece.start, piece.stop, piece.fired, piece.declared.lapses) for piece in pieces]
    )
    origin, factor, speed = np.transpose([(p.clock.origin, p.clock.factor, p.clock.speed) for p in pieces])
    clocks = RunningClock(hazard, pace, origin, factor, speed)
    seasons = declared.terms.seasons if declared.terms else ()
    dates = np.array([piece.declared.terms.date if piece.declared.terms else 0.0 for piece in pieces])
    entry = clocks.age(start)
    exit = clocks.age(stop)

    # The pieces are cut at every `stride`-th change of the multiplier. With a constant hazard, its mean is exact.
    changes, values = multiplier.steps(until=stop.max())
    if clocks.is_constant and not seasons and (entry >= 0).all():
        stride = len(changes)
    else:
        work = (np.searchsorted(changes, stop) - np.searchsorted(changes, start)).sum()
        if seasons or isinstance(pace, SeasonalPace):
            work *= WORK_OF_A_SEASON
        stride = max(int(work / most_work), 1)

    # integral = the sum over the cut parts of multiplier * factor * (H(age at its end) - H(age at its start))
    integral = np.zeros(len(pieces))
    passed = np.zeros(len(pieces))
    for rows, step, low, high in overlaps(start, stop, changes[::stride]):
        parts = clocks.take(rows)
        mean = values[step] if stride == 1 else _mean_between(changes, values, low, high)
        scale = mean * factor[rows]
        first_age = parts.age(low)
        last_age = parts.age(high)
        is_new = (first_age == 0) & (low == start[rows]) & (speed[rows] > 0)  # so a fixed time of 0 is still ahead
        first_age = np.where(is_new, BEFORE_AGE_ZERO, first_age)
        rise = rise_between(hazard, first_age, last_age, origin[rows], lapses[rows] > 0)
        if seasons:
            rise *= np.where(rise < np.inf, mean_season(parts, seasons, dates[rows], low, high), 1.0)
        jumps = jumps_between(hazard, first_age, last_age, origin[rows])
        integral += np.bincount(rows, np.where(scale > 0, scale * rise, 0.0), len(pieces))
        passed += np.bincount(rows, scale * jumps, len(pieces))

    # A firing comes before the change that it causes, but after that of a calendar at the same instant.
    final_scale = multiplier.at(stop, just_after=start == stop) * factor * seasonal_factor(seasons, dates + stop)
    log_rate = np.log(final_scale * speed * _paces_at(pace, stop)) + hazard.log_hazard(exit)
    jump = np.where(final_scale > 0, final_scale * jump_at(hazard, exit, origin), 0.0)
    return Exposure(spell.astype(int), entry, exit, fired > 0, integral, log_rate, jump, passed)


def _seen_from_outside(if_able: Exposure, pieces: Sequence[RiskPiece]) -> Exposure:
    """Nobody sees which clocks never fire. `if_able` holds for those that can, and the pieces are in order of time.

        hazard seen = hazard / (1 + exp(g)),  where g = the log odds of never firing at the start + the hazard so far

    As g rises, its integral is the fall in log(1 + exp(-g)).
    """
    log_odds: dict[int, float] = {}  # so far, by draw
    at_start = np.full(len(pieces), -np.inf)
    for row, (piece, integral) in enumerate(zip(pieces, if_able.integral.tolist())):
        if piece.draw:
            at_start[row] = log_odds.get(piece.draw.number, piece.draw.log_odds)
            log_odds[piece.draw.number] = at_start[row] + integral
    can_surely_fire = at_start == -np.inf

    def seen(g: Array, gain: Array) -> Array:
        return np.where(can_surely_fire, gain, np.logaddexp(0, -g) - np.logaddexp(0, -g - gain))

    at_end = np.where(can_surely_fire, -np.inf, at_start + if_able.integral)
    integral = seen(at_start, if_able.integral)
    return if_able._replace(
        integral=integral,
        log_rate=np.where(at_end == np.inf, -np.inf, if_able.log_rate - np.logaddexp(0, at_end)),
        jump=seen(at_end, if_able.jump),
        passed=np.minimum(seen(at_start, if_able.passed), integral),
    )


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


def _paces_at(pace: Pace, times: Array) -> Array:
    calendar = calendar_in(pace)
    seasons = seasonal_factor(pace.cycles if isinstance(pace, SeasonalPace) else (), times)
    return seasons if calendar is None else seasons * _factors_at(calendar, times)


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
