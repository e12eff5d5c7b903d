"""The sets of knots that a flexible family is tried with."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.common.arrays import Array, previous
from workbench.common.errors import InputError, as_list, finite, listed, quietly
from workbench.estimation.curves.turnbull.estimator import Turnbull
from workbench.observations.spells import CENSORED, Spells
from workbench.observations.time_scales import runs_into_next_cycle

# The knots tried for a flexible family, as quantiles of the event times: even ones, and ones that resolve the ends.
CUTS = [(), (0.5,), (1 / 3, 2 / 3), (0.1, 0.5), (0.1, 0.5, 0.9), (0.2, 0.4, 0.6, 0.8), (0.05, 0.2, 0.5, 0.8, 0.95)]
CUTS += [(0.03, 0.1, 0.25, 0.5, 0.75, 0.85, 0.9, 0.97)]
EVENTS_PER_PIECE = 4
JUST_BEFORE = 1e-6  # the first event, as a share of its time
STRAYS = 0.03  # the share of the events that may come before an onset
SHARP_RISE = 0.02  # the gap between a spline's two knots at an onset, as a share of the time that the events take
MOST_RECORDS = 2000  # of events, and again of other spells, from which Turnbull's estimate is taken


def knot_sets(
    family: str, spells: Spells, has_event: Array, given: Sequence[float] | None, period: float | None
) -> list[tuple[float, ...]]:
    """The user's inner knots, or sets of several sizes at quantiles of the event times."""
    events = spells.take(has_event)
    start = float(spells.entry.min())
    end = float(spells.exit.max())
    turn = np.inf
    if period and runs_into_next_cycle(spells, period).any():
        start, end, turn = 0.0, period, period

    if given is None:
        found_at = np.where(events.exit > turn, events.exit % turn, events.exit)
        inner_sets = _at_quantiles(events._replace(exit=found_at), start, end)
        if events.between_visits.any():
            inner_sets += _at_onset_between_visits(family, spells, has_event, start, end, turn)
    else:
        inner_sets = [_checked(given, start, end)]

    if family == "spline":
        sets = [(start, *inner, end) for inner in inner_sets]
    else:
        if given is None:
            inner_sets = [inner for inner in inner_sets if not _has_a_sliver(inner)]
        # An event at the end of a piece belongs to that piece.
        sets = [(0.0, *(knot * (1 + 1e-12) for knot in inner)) for inner in inner_sets]
    return list(dict.fromkeys(sets))


def _has_a_sliver(inner: list[float]) -> bool:
    """Where many events tie at the onset, a quantile lies there too. A piece between the two would be a spike."""
    return len(inner) > 1 and inner[1] < inner[0] * (1 + 2 * JUST_BEFORE)


def _checked(given: Sequence[float], start: float, end: float) -> list[float]:
    inner = sorted({finite("Each knot", knot, 0) for knot in as_list(given)} - {0.0})
    if outside := [knot for knot in inner if not start < knot < end]:
        raise InputError(f"Knots must lie within the times watched, {start:g} to {end:g}, unlike {listed(outside)}.")
    return inner


def _at_quantiles(events: Spells, start: float, end: float) -> list[list[float]]:
    # A hazard that sets in late, such as hatching, needs a knot there in order to be 0 before.
    onset = float(events.last_seen.min()) * (1 - JUST_BEFORE)
    sets_in_late = onset - start > (end - onset) / 10

    sets = []
    for shares in _affordable_cuts(events.weight.sum()):
        inner = [cut for cut in _quantiles(events.exit, events.weight, shares) if start < cut < events.exit.max()]
        sets.append(inner)
        if inner and sets_in_late:
            sets.append([onset, *inner])
    return sets


def _at_onset_between_visits(
    family: str, spells: Spells, has_event: Array, start: float, end: float, turn: float
) -> list[list[float]]:
    """Sets that begin at a late onset, which the visits hide.

    An event is found after it happens, so quantiles of the exits fall after the onset. One long interval puts the
    earliest `last_seen` far before it. Turnbull's estimate puts events only where the intervals together need them.
    """
    earliest, latest, counts = _turnbull_spans(spells, has_event, turn)
    (onset_of_most,) = _quantiles(earliest, counts, (STRAYS,))
    (nearly_over,) = _quantiles(latest, counts, (1 - STRAYS,))

    sets = []
    for onset in sorted({float(earliest[0]), onset_of_most}):
        sets_in_late = onset - start > (nearly_over - onset) / 10
        if not (sets_in_late and onset < end):
            continue
        since = earliest >= onset
        for shares in _affordable_cuts(spells.weight[has_event].sum()):
            cuts = _quantiles(latest[since], counts[since], shares)
            inner = [onset, *(cut for cut in cuts if cut < min(latest[-1], end))]
            sets.append(inner)
            if family == "spline":  # it is smooth, so it needs two knots close together to rise sharply from 0
                sets.append([onset - SHARP_RISE * (nearly_over - onset), *inner])
    return sets


def _turnbull_spans(spells: Spells, has_event: Array, turn: float) -> tuple[Array, Array, Array]:
    """The spans `(earliest, latest]` in which Turnbull's estimate puts the events, and how many it puts in each."""
    events = _thinned(spells.take(has_event))
    # The rest show when the event had not yet come. Another fate counts as censored at the visit before it.
    others = spells.take(~has_event & (spells.last_seen > spells.entry))
    others = _thinned(others._replace(exit=others.last_seen, outcome=np.full(others.size, CENSORED)))
    together = Spells(*map(np.concatenate, zip(events, others)))

    with quietly():  # a rough estimate will do
        table = Turnbull(together, [int(events.outcome[0])], turn).table
    is_exact = np.isin(table.times, events.exit[~events.between_visits])
    earliest = np.where(is_exact, table.times * (1 - JUST_BEFORE), previous(table.times, 0.0))
    (counts,) = table.events
    return earliest[counts > 0], table.times[counts > 0], counts[counts > 0]


def _thinned(spells: Spells) -> Spells:
    """At most `MOST_RECORDS`, evenly spread and of the same total weight, whatever the order of the sheet."""
    distinct = spells.pooled() if spells.size else spells
    if distinct.size <= MOST_RECORDS:
        return distinct
    each = distinct.weight.sum() / MOST_RECORDS
    chosen = np.searchsorted(np.cumsum(distinct.weight), (np.arange(MOST_RECORDS) + 0.5) * each)
    return distinct.take(chosen)._replace(weight=np.full(MOST_RECORDS, each))


def _affordable_cuts(events: float) -> list[tuple[float, ...]]:
    """Those that leave enough events to each piece."""
    return [shares for shares in CUTS if not shares or (len(shares) + 1) * EVENTS_PER_PIECE <= events]


def _quantiles(times: Array, weights: Array, shares: tuple[float, ...]) -> list[float]:
    """The distinct ones."""
    quantiles = np.quantile(times, np.array(shares), method="inverted_cdf", weights=weights)
    return list(map(float, np.unique(quantiles)))
