"""The hazard integrated over each clock's time at risk, and from it the likelihood of a path.

A clock fires at the rate `multiplier(t) * factor * seasons(date + t) * speed * pace(t) * h(age)`. Its own `factor`,
`speed` and `date` are constant within a piece of its time at risk. The multiplier is a step function: the factor that
its transition's tokens share, times the calendar.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, overlaps
from workbench.expressions.instants import NUDGE, TOGETHER
from workbench.hazards.base import Hazard
from workbench.model.calendar import Calendar
from workbench.model.terms.seasons import Cycle, seasonal_factor
from workbench.simulation.reference.clocks import MOST_SHORT, TINY, RunningClock
from workbench.simulation.reference.paces import Pace, SeasonalPace, pace_at
from workbench.simulation.reference.risk_log import RiskPiece
from workbench.simulation.reference.seasonal_means import mean_season
from workbench.simulation.results.multipliers import Multiplier, mean_between

WORK_OF_A_SEASON = 50  # to integrate it over a span, where a plain hazard takes 1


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
    arrives = _arrives_at_its_age(pieces)
    with np.errstate(all="ignore"):
        parts = [
            _of_one_kind([pieces[row] for row in rows], arrives[rows], shared, most_work) for rows in by_kind.values()
        ]
        empty = [np.zeros(0, dtype) for dtype in (int, float, float, bool, float, float, float, float)]
        found = Exposure._make(np.concatenate(columns) for columns in zip(empty, *parts))
        if not any(piece.draw for piece in pieces):
            return found
        in_order = np.argsort(np.concatenate(list(by_kind.values())))
        return _seen_from_outside(Exposure._make(column[in_order] for column in found), pieces)


def _arrives_at_its_age(pieces: Sequence[RiskPiece]) -> Array:
    """Whether each piece's clock has only just come to its first age, so that a fixed time there is still ahead."""
    arrives = np.zeros(len(pieces), bool)
    previous: dict[int, RiskPiece] = {}  # by spell
    for row, piece in enumerate(pieces):
        before = previous.get(piece.spell)
        previous[piece.spell] = piece
        if not piece.clock.hazard.outline.fixed_times:
            continue
        if before is None:
            arrives[row] = piece.clock.age(piece.start) == 0 and not piece.declared.has_fired
        else:
            arrives[row] = before.clock.was_ageing(before.stop)
    return arrives


class _Spans(NamedTuple):
    """Of time, each with its clock. They are pieces, or parts of pieces."""

    clocks: RunningClock[Array]
    seasons: Sequence[Cycle]
    dates: Array
    start: Array
    stop: Array

    def parts(self, rows: Array, start: Array, stop: Array) -> _Spans:
        return _Spans(self.clocks.take(rows), self.seasons, self.dates[rows], start, stop)

    def factor_at(self, times: Array) -> Array:
        return self.clocks.factor * seasonal_factor(self.seasons, self.dates + times)

    def speed_at(self, times: Array) -> Array:
        return self.clocks.speed * pace_at(self.clocks.pace, times)

    def jump_at(self, times: Array) -> Array:
        return jump_at(self.clocks.hazard, self.clocks.age(times), self.clocks.origin)

    def integral(self, lapses: Array) -> Array:
        """factor * mean season * (H(age just before the stop) - H(age just after the start))"""
        clocks = self.clocks
        rise = rise_between(clocks.hazard, clocks.age(self.start), clocks.age(self.stop), clocks.origin, lapses)
        if self.seasons:
            rise *= np.where(rise < np.inf, mean_season(clocks, self.seasons, self.dates, self.start, self.stop), 1.0)
        return np.where(clocks.factor > 0, clocks.factor * rise, 0.0)

    def jumps_within(self) -> Array:
        """The part of that integral that is finite jumps, each under the seasons of its own moment."""
        clocks = self.clocks
        jumps = _finite_jumps(clocks.hazard, clocks.age(self.start), clocks.age(self.stop), clocks.origin)
        total = np.zeros(len(self.start))
        for fixed_time, jump, is_within in jumps:
            if self.seasons and is_within.any():
                times = clocks.take(is_within).time_of_age(fixed_time, self.stop.max())
                total[is_within] += jump * seasonal_factor(self.seasons, self.dates[is_within] + times)
            else:
                total += jump * is_within
        return clocks.factor * total

    def jump_at_start(self, arrives: Array) -> Array:
        """A finite one that the clock has only just come to. It survived that if the span has any length."""
        jump = self.jump_at(self.start)
        is_survived = arrives & (self.stop > self.start * TOGETHER) & (jump < np.inf)
        return np.where(is_survived, self.factor_at(self.start) * jump, 0.0)


def _spans_of(pieces: list[RiskPiece]) -> _Spans:
    clock = pieces[0].clock
    declared = pieces[0].declared
    origin, factor, speed = np.transpose([(p.clock.origin, p.clock.factor, p.clock.speed) for p in pieces])
    return _Spans(
        clocks=RunningClock(clock.hazard, clock.pace, origin, factor, speed),
        seasons=declared.terms.seasons if declared.terms else (),
        dates=np.array([piece.declared.terms.date if piece.declared.terms else 0.0 for piece in pieces]),
        start=np.array([piece.start for piece in pieces]),
        stop=np.array([piece.stop for piece in pieces]),
    )


def _of_one_kind(
    pieces: list[RiskPiece], arrives: Array, shared: Sequence[tuple[float, float]], most_work: float
) -> Exposure:
    """Of pieces that have one hazard, pace and calendar."""
    spans = _spans_of(pieces)
    clocks, _, _, start, stop = spans
    spell, fired, lapses = np.transpose([(piece.spell, piece.fired, piece.declared.lapses) for piece in pieces])
    multiplier = Multiplier(shared, pieces[0].declared.calendar)
    changes, values = multiplier.steps(until=stop.max())
    stride = _stride(spans, changes, most_work)

    # The pieces are cut where the multiplier changes, and summed over those parts.
    integral = np.zeros(len(pieces))
    passed = np.zeros(len(pieces))
    for rows, step, low, high in overlaps(start, stop, changes[::stride]):
        parts = spans.parts(rows, low, high)
        mean = values[step] if stride == 1 else mean_between(changes, values, low, high)
        integral += np.bincount(rows, np.where(mean > 0, mean * parts.integral(lapses[rows] > 0), 0.0), len(pieces))
        if clocks.hazard.outline.fixed_times:
            is_first = low == start[rows]
            arrives_now = np.where(is_first, arrives[rows], parts.speed_at(low / TOGETHER) > 0)
            at_start = multiplier.at(low, just_after=is_first) * parts.jump_at_start(arrives_now)
            integral += np.bincount(rows, at_start, len(pieces))
            passed += np.bincount(rows, at_start + mean * parts.jumps_within(), len(pieces))

    # A firing comes before the change that it causes, but after that of a calendar at the same instant.
    final_factor = multiplier.at_firings(stop, just_after=start == stop) * spans.factor_at(stop)
    exit = clocks.age(stop)
    log_rate = np.log(final_factor * spans.speed_at(stop)) + clocks.hazard.log_hazard(exit)
    jump = np.where(final_factor > 0, final_factor * spans.jump_at(stop), 0.0)
    # One that was due at the very end of a bounded time still fires, though a tie has just stopped its clock.
    jump[_is_at_its_end(clocks.hazard, exit) & (clocks.speed == 0) & (fired > 0) & (final_factor > 0)] = np.inf
    return Exposure(spell.astype(int), clocks.age(start), exit, fired > 0, integral, log_rate, jump, passed)


def _stride(spans: _Spans, changes: Array, most_work: float) -> int:
    """How many steps of the multiplier are replaced by their mean. With a constant hazard, that is exact."""
    clocks, seasons, _, start, stop = spans
    if clocks.is_constant and not seasons and (clocks.age(start) >= 0).all():
        return len(changes)
    work = (np.searchsorted(changes, stop) - np.searchsorted(changes, start)).sum()
    if seasons or isinstance(clocks.pace, SeasonalPace):
        work *= WORK_OF_A_SEASON
    return max(int(work / most_work), 1)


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

    # One that never fires can outlive a certain fixed time, which is then seen as a finite jump.
    ends_with_a_jump = np.array([piece.clock.hazard.outline.end == math.inf for piece in pieces])
    passed = np.where(~can_surely_fire & ends_with_a_jump & np.isinf(if_able.integral), np.inf, if_able.passed)
    return if_able._replace(
        integral=integral,
        log_rate=np.where(at_end == np.inf, -np.inf, if_able.log_rate - np.logaddexp(0, at_end)),
        jump=seen(at_end, if_able.jump),
        passed=np.minimum(seen(at_start, passed), integral),
    )


# The cumulative hazard, H, between ages that rounding may have put on the wrong side of a fixed time


def _rounding(ages: Array, origin: float | Array) -> Array:
    """How far off an age may be, as the difference of two times."""
    return NUDGE * (np.abs(ages) + np.abs(origin))


def _is_at_its_end(hazard: Hazard, ages: Array) -> Array:
    """So near the end of a bounded time that a sampler may take it as over."""
    return ages >= hazard.outline.end * (1 - MOST_SHORT)


def rise_between(hazard: Hazard, low: Array, high: Array, origin: float | Array, lapses: bool | Array) -> Array:
    """Of H from just after the age `low` to just before `high`. It is infinite for a clock that waits while overdue."""
    rounding = _rounding(high, origin) if hazard.outline.is_abrupt else 0.0
    at_low = hazard.cumulative_hazard(low + rounding)
    at_high = hazard.cumulative_hazard(np.maximum(high - rounding, low + rounding))
    with np.errstate(invalid="ignore"):
        is_instant = high - low <= 2 * rounding
        if_overdue = np.where(lapses | is_instant, 0.0, np.inf)
        has_lapsed = lapses & np.isinf(at_high) & _is_at_its_end(hazard, low)
        return np.where(np.isinf(at_low) | has_lapsed, if_overdue, at_high - at_low)


def jumps_between(hazard: Hazard, low: Array, high: Array, origin: float | Array) -> Array:
    """The finite jumps within that rise."""
    jumps = _finite_jumps(hazard, low, high, origin)
    return sum((jump * is_within for _, jump, is_within in jumps), np.zeros(len(low)))


def _finite_jumps(
    hazard: Hazard, low: Array, high: Array, origin: float | Array
) -> Iterator[tuple[float, float, Array]]:
    """Each one's age and size, and which spans of age have it within them."""
    rounding = _rounding(high, origin)
    fixed_times = hazard.outline.fixed_times
    for fixed_time, jump in zip(fixed_times, jump_at(hazard, np.array(fixed_times), 0.0)):
        if jump < np.inf:
            yield fixed_time, jump, (low + rounding < fixed_time) & (fixed_time < high - rounding)


def jump_at(hazard: Hazard, ages: Array, origin: float | Array) -> Array:
    """Of H. Infinite for a clock that is overdue."""
    if not hazard.outline.is_abrupt:
        return np.zeros(len(ages))
    rounding = _rounding(ages, origin) + TINY
    before = hazard.cumulative_hazard(ages - rounding)
    after = hazard.cumulative_hazard(ages + rounding)
    fixed_times = np.sort(hazard.outline.fixed_times)
    is_fixed_time = fixed_times.searchsorted(ages - rounding) < fixed_times.searchsorted(ages + rounding, "right")
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(after), np.inf, np.where(is_fixed_time, after - before, 0.0))
