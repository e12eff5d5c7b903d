"""The hazard integrated over each clock's time at risk."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from workbench.common.arrays import Array, copies_of, ratio
from workbench.expressions.instants import NUDGE
from workbench.hazards.base import Hazard
from workbench.simulation.reference.clocks import paced
from workbench.simulation.results.watch import Piece

CHUNK = 2_000_000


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


def exposure(pieces: Sequence[Piece], shared: Sequence[tuple[float, float]], most_work: float = math.inf) -> Exposure:
    """Of one transition, whose hazard is also multiplied by the step function `shared`.

    It is exact unless pieces times steps exceed `most_work`; then runs of steps are replaced by their means.
    """
    kinds: dict[Any, list[Piece]] = {}
    for piece in pieces:
        kinds.setdefault((piece.clock.hazard, piece.clock.pace, piece.said.calendar), []).append(piece)
    with np.errstate(all="ignore"):
        parts = [_of_one_kind(own, shared, most_work) for own in kinds.values()]
    empty = [np.zeros(0, kind) for kind in (int, float, float, bool, float, float, float, float)]
    return Exposure(*map(np.concatenate, zip(empty, *parts)))


def _of_one_kind(pieces: list[Piece], shared: Sequence[tuple[float, float]], most_work: float) -> Exposure:
    table = [(p.spell, p.start, p.stop, p.clock.origin, p.clock.factor, p.fired, p.said.lapses) for p in pieces]
    spell, start, stop, origin, factor, fired, lapses = np.transpose(table)
    clock, hazard = pieces[0].clock, pieces[0].clock.hazard
    times, values = _multiplier(shared, pieces[0].said.calendar, stop.max())
    work = (np.searchsorted(times, stop) - np.searchsorted(times, start)).sum()
    stride = len(times) if clock.is_constant and (origin <= start).all() else max(int(work / most_work), 1)
    integral, passed = np.zeros((2, len(pieces)))
    for rows, step, low, high in overlaps(start, stop, times[::stride]):
        mean = values[step] if stride == 1 else _mean_between(times, values, low, high)
        rate, ages = mean * factor[rows], [paced(clock.pace, end) - origin[rows] for end in (low, high)]
        starts = np.where((ages[0] == 0) & (low == start[rows]), -1.0, ages[0])  # a fixed time of 0 is still ahead
        rise = rise_between(hazard, starts, ages[1], origin[rows], lapses[rows] > 0)
        integral += np.bincount(rows, np.where(rate > 0, rate * rise, 0.0), len(pieces))
        passed += np.bincount(rows, rate * jumps_between(hazard, starts, ages[1], origin[rows]), len(pieces))
    # A firing comes before the change that it causes, but after that of a calendar at the same instant.
    before = _multiplier_at(shared, pieces[0].said.calendar, stop, start == stop) * factor
    entry, exit = paced(clock.pace, start) - origin, paced(clock.pace, stop) - origin
    speed = 1.0 if clock.pace is None else _multiplier_at([], clock.pace, stop, start == stop)
    jump = np.where(before > 0, before * jump_at(hazard, exit, origin), 0.0)
    return Exposure(
        spell.astype(int),
        entry,
        exit,
        fired > 0,
        integral,
        np.log(before * speed) + hazard.log_hazard(exit),
        jump,
        passed,
    )


def _mean_between(times: Array, values: Array, low: Array, high: Array) -> Array:
    """Of the step function that takes `values` from `times`."""
    sums = np.append(0.0, np.cumsum(values[:-1] * np.diff(times)))

    def running(at: Array) -> Array:
        step = np.searchsorted(times, at, side="right") - 1
        return sums[step] + values[step] * (at - times[step])

    area = running(high) - running(low)
    # After a vast value, a difference of running sums is all rounding, so those spans are summed afresh.
    swamped = np.flatnonzero(area < 1e-6 * running(high))
    area[swamped] = 0.0
    for rows, step, start, stop in overlaps(low[swamped], high[swamped], times):
        area[swamped] += np.bincount(rows, values[step] * (stop - start), len(swamped))
    return ratio(area, high - low)


def rise_between(hazard: Hazard, low: Array, high: Array, origin: Any, lapses: Any) -> Array:
    """Of the cumulative hazard from just after `low` to just before `high`."""
    slack = NUDGE * (np.abs(high) + np.abs(origin)) if hazard.outline.is_abrupt else 0.0
    start, end = hazard.cumulative_hazard(low + slack), hazard.cumulative_hazard(np.maximum(high - slack, low + slack))
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(start), np.where(lapses | (high - low <= 2 * slack), 0.0, np.inf), end - start)


def jumps_between(hazard: Hazard, low: Array, high: Array, origin: Any) -> Array:
    """The finite jumps within that rise."""
    slack, total = NUDGE * (np.abs(high) + np.abs(origin)), np.zeros(len(low))
    for atom, jump in zip(hazard.outline.fixed_times, jump_at(hazard, np.array(hazard.outline.fixed_times), 0.0)):
        total += np.where((low + slack < atom) & (atom < high - slack) & (jump < np.inf), jump, 0.0)
    return total


def jump_at(hazard: Hazard, ages: Array, origin: Any) -> Array:
    """Infinite for a clock that is overdue."""
    if not hazard.outline.is_abrupt:
        return np.zeros(len(ages))
    slack = NUDGE * (np.abs(ages) + np.abs(origin)) + 1e-300
    before, after = hazard.cumulative_hazard(ages - slack), hazard.cumulative_hazard(ages + slack)
    with np.errstate(invalid="ignore"):
        fixed = (np.abs(ages[:, None] - np.array(hazard.outline.fixed_times)) <= slack[:, None]).any(axis=1)
        return np.where(np.isinf(after), np.inf, np.where(fixed, after - before, 0.0))


def _multiplier(shared: Sequence[tuple[float, float]], calendar: Any, end: float) -> tuple[Array, Array]:
    """The product of a step function and a calendar, as a step function."""
    times = np.unique([0.0, *(time for time, _ in shared), *(calendar._changes(end)[0] if calendar else ())])
    return times, _multiplier_at(shared, calendar, times, np.ones(len(times), bool))


def _multiplier_at(shared: Sequence[tuple[float, float]], calendar: Any, at: Array, after: Array) -> Array:
    times, values = np.transpose(shared or [(0.0, 1.0)])
    late, early = np.searchsorted(times, at, side="right") - 1, np.maximum(np.searchsorted(times, at) - 1, 0)
    found = values[np.where(after | (values[early] == 0), late, early)]
    if calendar is None:
        return found
    starts, factors = calendar._changes(at.max())
    return found * factors[np.searchsorted(starts, at, side="right") - 1]


def overlaps(start: Array, stop: Array, cuts: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Each piece cut at `cuts`, in chunks that memory can hold: its row, the step, and the two ends."""
    first = np.searchsorted(cuts, start, side="right") - 1
    counts, edges = np.maximum(np.searchsorted(cuts, stop) - first, 0), np.append(cuts, np.inf)
    for chunk in np.split(np.arange(len(start)), np.flatnonzero(np.diff(np.cumsum(counts) // CHUNK)) + 1):
        source, later = copies_of(counts[chunk])
        rows = chunk[source]
        step = first[rows] + later
        yield rows, step, np.maximum(start[rows], edges[step]), np.minimum(stop[rows], edges[step + 1])


def log_likelihood(found: Exposure) -> float:
    with np.errstate(divide="ignore"):
        at_firings = np.where(found.jump > 0, np.log(-np.expm1(-found.jump)), found.log_rate)[found.fired]
    return float(at_firings.sum() - found.integral.sum())
