"""Recorded events become intervals, and the stays that follow them begin within those.

The time of a move is both the end of one stay and the start of the next. The end is fitted as an interval. The start
is put at one time within it, since the next stay then has a likelihood of its own in any family. That leaves the
start's error, of variance width^2 / 12, in the length of the next stay.
"""

from collections.abc import Callable

import numpy as np

from workbench.common.arrays import Array, previous
from workbench.common.errors import InputError
from workbench.observations.layouts.histories import takes_up
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.rows import Rows
from workbench.observations.recording.rules import Interval
from workbench.observations.spells import CENSORED

NOTICEABLE_VARIANCE = 0.05  # of the lengths of stays. A Weibull's shape is then off by some 3%
FEWEST_STAYS = 20  # from which to judge that variance


def begins_at_event(records: Records) -> Array:
    """True where a record starts at the recorded time of the event before it."""
    return takes_up(records) & (records.previous_outcome != CENSORED)


def with_intervals(records: Records, which: Array, interval_from: Callable[[Array], Interval]) -> Records:
    """Make intervals of the events in the mask `which`. `interval_from` gives them from each record's start."""
    after_interval = begins_at_event(records) & previous(which, False)

    # Each start bounds the next interval, so several events at one recorded time are settled one after another.
    start = records.entry
    while True:
        interval = interval_from(start)
        next_start = np.where(after_interval, previous(interval.moved_at, np.nan), records.entry)
        if np.array_equal(next_start, start, equal_nan=True):
            break
        start = next_start

    moved_at = np.where(which, interval.moved_at, np.nan)
    arrives_at_event = ~records.first & previous(which, False) & (records.arrival == records.previous_exit)
    earliest = np.where(after_interval, start, -np.inf)
    return records._replace(
        entry=start,
        last_seen=np.where(which, interval.last_seen, np.maximum(records.last_seen, earliest)),
        exit=np.where(which, interval.exit, np.maximum(records.exit, earliest)),
        origin=np.where(records.origin == records.entry, start, records.origin),
        arrival=np.where(arrives_at_event, previous(moved_at, np.nan), records.arrival),
        moved_at=moved_at,
    )


def by_row(rows: Rows, records: Records, marked: Array) -> Array:
    """A mask over the records, as one over the sheet's rows."""
    return np.isin(np.arange(rows.size), records.row[marked])


def refuse_own_intervals_of_moves(rows: Rows, records: Records, has_own_interval: Array, argument: str) -> None:
    """Moves that only last_seen dates are fitted as a panel, which has no place for the other events' intervals."""
    can_be_left = records.state[records.ended & records.usable]
    is_exact = records.last_seen == records.exit
    unseen_moves = has_own_interval & ~is_exact & np.isin(records.outcome, can_be_left)
    if unseen_moves.any():
        raise InputError(
            f"{argument} cannot be combined with last_seen where that dates a move into a state that can be left "
            f"({rows.ledger.cite(records.row[unseen_moves])}). Leave out one of the two."
        )


def tell_of_later_stays(rows: Rows, records: Records, starts_where: str) -> None:
    """Of records with intervals: note how later stays were started, and warn where that widens their spread."""
    after_interval = ~records.first & records.usable & (records.entry == previous(records.moved_at, np.nan))
    if not after_interval.any():
        return
    rows.ledger.notes.append(f"A stay that follows such an event is taken to begin {starts_where}.")

    width_before = previous(records.exit - records.last_seen, np.nan)
    lengths = np.where(np.isnan(records.moved_at), records.exit, records.moved_at) - records.entry
    for state in np.unique(records.state[after_interval]):
        here = after_interval & records.ended & (records.state == state)
        weights = records.weight[here]
        if max(weights.sum(), len(weights)) < FEWEST_STAYS:
            continue
        mean_length = np.average(lengths[here], weights=weights)
        of_lengths = np.average((lengths[here] - mean_length) ** 2, weights=weights)
        of_starts = np.average(width_before[here] ** 2 / 12, weights=weights)
        if of_starts > NOTICEABLE_VARIANCE * of_lengths:
            rows.ledger.warnings.append(
                f"Stays in {rows.labels.names[state]!r} were taken to begin {starts_where}, and the doubt in that "
                "is large beside the spread of their lengths. The shape and the level of their hazards may be "
                "off by several percent, or more if most last only a step or two. Only finer times would settle it."
            )
