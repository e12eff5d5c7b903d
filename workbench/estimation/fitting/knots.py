"""The sets of knots that a flexible family is tried with."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, as_list, finite, listed
from workbench.observations.spells import Spells
from workbench.observations.time_scales import runs_into_next_cycle

# The knots tried for a flexible family, as quantiles of the event times: even ones, and ones that resolve the ends.
CUTS = [(), (0.5,), (1 / 3, 2 / 3), (0.1, 0.5), (0.1, 0.5, 0.9), (0.2, 0.4, 0.6, 0.8), (0.05, 0.2, 0.5, 0.8, 0.95)]
CUTS += [(0.03, 0.1, 0.25, 0.5, 0.75, 0.85, 0.9, 0.97)]
EVENTS_PER_PIECE = 4
JUST_BEFORE = 1e-6  # the first event, as a share of its time


def knot_sets(
    family: str, spells: Spells, has_event: Array, given: Sequence[float] | None, period: float | None
) -> list[tuple[float, ...]]:
    """The user's inner knots, or sets of several sizes at quantiles of the event times."""
    events = spells.take(has_event)
    start = float(spells.entry.min())
    end = float(spells.exit.max())
    if period and runs_into_next_cycle(spells, period).any():
        start, end = 0.0, period
        events = events._replace(exit=np.where(events.exit > period, events.exit % period, events.exit))
    inner_sets = _at_quantiles(events, start, end) if given is None else [_checked(given, start, end)]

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
    for shares in CUTS:
        if shares and (len(shares) + 1) * EVENTS_PER_PIECE > events.weight.sum():
            continue
        cuts = np.quantile(events.exit, np.array(shares), method="inverted_cdf", weights=events.weight)
        inner = [cut for cut in np.unique(cuts).tolist() if start < cut < events.exit.max()]
        sets.append(inner)
        if inner and sets_in_late:
            sets.append([onset, *inner])
    return sets
