"""The knots of `family="smooth"`. There are plenty, since the penalty decides how much of their freedom is used."""

from __future__ import annotations

import numpy as np

from workbench.common.arrays import Array
from workbench.observations.spells import Spells
from workbench.observations.time_scales import runs_into_next_cycle

FEWEST_PIECES, MOST_PIECES = 5, 24
EVENTS_PER_PIECE = 5
BY_EVENTS, BY_AGE, BY_LOG_AGE = 0.55, 0.3, 0.15  # the shares of the knots


def smooth_knots(spells: Spells, has_event: Array, period: float | None, accelerated: bool) -> tuple[float, ...]:
    """Most lie evenly among the events, so they crowd at a sharp onset. The rest lie evenly in age, and in its log."""
    events = spells.take(has_event)
    times = (events.last_seen + events.exit) / 2
    start = float(spells.entry.min())
    end = float(spells.exit.max())
    if period and runs_into_next_cycle(spells, period).any():
        start, end = 0.0, period
        times = times % period
    if accelerated:  # a fast clock reads more than any age that was watched
        start, end = 0.0, 2 * end

    # Each time counts once, since knots that crowded at a heap of events would make a spike of it.
    distinct = np.unique(times)
    inside = distinct[(start < distinct) & (distinct < end)]
    earliest = inside[0] if len(inside) else end / 2
    ages = np.unique([start, *inside, *np.geomspace(earliest, end, 50)[:-1], end])
    by_events = np.interp(ages, [start, *inside, end], np.linspace(0, 1, len(inside) + 2))
    by_age = (ages - start) / (end - start)
    by_log_age = np.log(np.maximum(ages, earliest) / earliest) / np.log(end / earliest)
    shares = BY_EVENTS * by_events + BY_AGE * by_age + BY_LOG_AGE * by_log_age

    pieces = int(np.clip(events.weight.sum() / EVENTS_PER_PIECE, FEWEST_PIECES, MOST_PIECES))
    knots = np.interp(np.linspace(0, 1, pieces + 1), shares, ages)
    return _no_closer_than(knots, _resolution(distinct, events))


def _resolution(distinct: Array, events: Spells) -> float:
    """Where times were rounded or found at visits, a curve with closer knots would follow the rounding."""
    are_tied = len(distinct) < events.weight.sum() / 2
    return float(np.diff(distinct).min()) if are_tied and len(distinct) > 1 else 0.0


def _no_closer_than(knots: Array, least: float) -> tuple[float, ...]:
    kept = [float(knots[0])]
    for knot in knots[1:-1].tolist():
        if min(knot - kept[-1], knots[-1] - knot) > least:
            kept.append(knot)
    return (*kept, float(knots[-1]))
