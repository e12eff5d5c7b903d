"""From records to spells: put each individual's history in order, check it, and start its clocks."""

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, previous, starts_of_runs
from workbench.common.errors import listed
from workbench.common.text import counted
from workbench.observations.layouts.records import Ledger, Records
from workbench.observations.rounding import recording_unit
from workbench.observations.spells import CENSORED, Spells

ROUNDING = 1e-12  # times closer than this share of their size differ only by floating-point arithmetic
LAST_DIGITS = 1e-14  # and a spreadsheet, which keeps 15 digits, cannot tell apart those closer than this


def in_order(records: Records) -> Records:
    """Sort by individual and time. A row with no time stays behind the row above it."""
    if starts_of_runs(np.sort(records.individual)).all():
        return records
    records = records.take(np.argsort(records.individual, kind="stable"))
    start = pd.Series(np.where(np.isnan(records.entry), records.exit, records.entry))
    start = start.groupby(records.individual).ffill().fillna(-np.inf).to_numpy()
    return records.take(np.lexsort((records.exit, start, records.individual)))


def checked(records: Records, ledger: Ledger) -> Records:
    """Set aside ordered records whose times contradict each other."""
    ledger.reject(records, _before(records.exit, records.entry), "exit is before entry")
    outside = _before(records.last_seen, records.entry) | _before(records.exit, records.last_seen)
    ledger.reject(records, outside, "last_seen is not between entry and exit")
    return _without_overlaps(records, ledger)


def after_first(individual: Array, marked: Array) -> Array:
    """True for what follows an individual's first marked entry."""
    earlier: Array = np.cumsum(marked) - marked
    return earlier > carry_forward(earlier, starts_of_runs(individual))


def to_spells(records: Records, clock: str, ledger: Ledger) -> Spells:
    """Put each checked record on its own clock."""
    records = _join_events_at_censoring(records)
    origin = carry_forward(records.origin, starts_of_runs(records.individual))
    ledger.reject(records, ~np.isfinite(origin), "the origin is missing")
    if clock == "reset":
        zero = _arrivals(records, origin, ledger)
    else:
        zero = _own_entries(records, ledger) if clock == "spell" else origin
    ledger.reject(records, _before(records.entry, np.fmax(zero, origin)), "entry is before time zero")
    ledger.warn(
        records.row[
            (np.abs(records.origin - origin) > 0) & (records.origin != zero) & (records.origin != records.entry)
        ],
        "give another origin than the id's first row, whose origin was used. If each has its own, leave out id",
    )

    seen_to_begin = _takes_up(records) & (previous(records.outcome, CENSORED) != CENSORED)
    kept = records.usable
    late = _before(origin, records.entry)[kept]
    zero, origin, seen_to_begin, records = zero[kept], origin[kept], seen_to_begin[kept], records.take(kept)
    last_seen = np.where(np.isnan(records.last_seen), records.entry, records.last_seen)
    times, zero, origin = _without_offset(np.stack([records.entry, last_seen, records.exit]), zero, origin)
    entry, last_seen, end = on_clock(times, zero)
    ledger.reject(records, (entry == end) & (records.outcome == CENSORED), "it is censored with no time at risk")
    if clock != "spell":
        _reject_found_ended(records, (entry == end) & ~seen_to_begin, late, ledger)
    spells = Spells(
        records.individual,
        records.state,
        records.outcome,
        np.where(entry == end, np.nextafter(entry, 0), entry),  # at risk on (entry, exit], so for that instant
        last_seen,
        end,
        zero - origin,
        records.weight,
        records.row,
    )
    return spells.take(records.usable)


def _without_offset(times: Array, zero: Array, origin: Array) -> tuple[Array, Array, Array]:
    """The three again, counted from the origin if that is far away and they were recorded in steps, such as days.

    Fractions of a far origin, as in decimal years, lose digits that later sums need if they are to tie.
    """
    since = np.vstack([times, zero]) - origin
    far = np.abs(origin).max(initial=0) > 10 * since.max(initial=0)
    if far and (since % 1).any() and (step := recording_unit(on_clock(times, origin))):
        exact = step * np.round(since / step)
        if np.abs(exact - since).max() <= LAST_DIGITS * np.abs(origin).max():
            return exact[:3], exact[3], np.zeros(len(origin))
    return times, zero, origin


def _takes_up(records: Records) -> Array:
    """True where a record starts just as a usable one of the same individual ends."""
    unbroken = ~_before(previous(records.exit, np.nan), records.entry) & previous(records.usable, False)
    return ~starts_of_runs(records.individual) & unbroken


def _join_events_at_censoring(records: Records) -> Records:
    """An event at the very time that its stay was censored, and taken up again, ends that stay."""
    joins = _takes_up(records) & records.usable & ~starts_of_runs(records.state) & (records.entry == records.exit)
    joins &= (previous(records.outcome, 0) == CENSORED) & (records.outcome != CENSORED)
    joins &= previous(records.entry < records.exit, False)
    outcome = np.where(np.roll(joins, -1), np.roll(records.outcome, -1), records.outcome)
    return records._replace(outcome=outcome).take(~joins)


def _reject_found_ended(records: Records, at_entry: Array, late: Array, ledger: Ledger) -> None:
    """An event at the moment that watching began counts only if everyone was watched from the origin.

    Where some enter late, it was found already over, and the others that were over before being found are unknown.
    """
    first = starts_of_runs(records.individual)
    found_ended = at_entry & records.usable & (late | (first & late & records.usable).any())
    if found_ended.any():
        ledger.advice.append(
            f"With the rows that have no time at risk, {counted(records.weight[found_ended].sum(), 'event')} went "
            "uncounted. If they happened after watching began, hazards are too low: put each exit a little later."
        )
    ledger.reject(records, found_ended, "exit equals entry, so there is no time at risk")


def warn_of_bouts(records: Records, ledger: Ledger) -> None:
    """On the reset clock, an event that recurs is timed from the last one, through any gap in watching."""
    ended = previous(records.outcome, CENSORED)
    again = ~starts_of_runs(records.individual) & ~starts_of_runs(records.state) & (ended != CENSORED)
    again &= ~np.isin(ended, records.state) | (len(pd.unique(records.state)) == 1)
    ledger.warn(
        records.row[again & _before(previous(records.exit, np.nan), records.entry)],
        "start some time after the id's last event, and were timed from that event. If they are bouts, they look too "
        "long: give clock='spell'. If the time since the last event is meant, give clock='reset'",
    )


def warn_of_unknown_arrivals(spells: Spells, ledger: Ledger, settled_by: str) -> None:
    """One who enters late in a state that others are seen to reach probably did not reach it at time 0."""
    usual, reached = np.bincount(spells.state[spells.first]).argmax(), spells.outcome[spells.outcome != spells.state]
    late = spells.first & (spells.entry > 0) & (spells.zero == 0) & (spells.state != usual)
    if (late := late & np.isin(spells.state, reached)).any():
        ledger.warnings.append(
            f"{counted(int(late.sum()), 'first spell')} (rows {listed(ledger.rows[spells.row[late]], 5)}) enter late "
            "in a state that others move into, and were timed from 0, not from arrival there. Name the id, give the "
            f"arrival as origin, or use clock='forward'. If 0 is right, give {settled_by}."
        )


def warn_of_two_clocks(spells: Spells, ledger: Ledger) -> None:
    """One date as origin suggests a calendar, but the reset clock leaves it at each move."""
    on_the_calendar = spells.state[(spells.zero == 0) & (spells.entry > 0)]  # and not seen to arrive
    later = (spells.zero > 0) & np.isin(spells.state, on_the_calendar)
    if later.any():
        ledger.warnings.append(
            f"{counted(int(later.sum()), 'later stay')} (rows {listed(ledger.rows[spells.row[later]], 5)}) were timed "
            "from arrival, and first stays in the same state from the origin, so one hazard mixes the two. For the "
            "calendar throughout, give clock='forward'. If all did arrive at the origin, give clock='reset'."
        )


def _before(early: Array, late: Array) -> Array:
    return early < late - _slack(np.abs(late), np.concatenate([early, late]))


def _slack(size: Array, times: Array) -> Array:
    """How far apart two of the `times`, of this size, can be by floating-point arithmetic alone.

    Times that are huge beside their spread, such as milliseconds since 1970, need nearly all their digits.
    """
    times = times[np.isfinite(times)]
    if (times == np.floor(times)).all():  # whole numbers are exact
        return np.zeros_like(size)
    return np.clip(100 * ROUNDING * np.ptp(times), LAST_DIGITS * size, ROUNDING * size)


def _without_overlaps(records: Records, ledger: Ledger) -> Records:
    ends = pd.Series(np.where(records.usable, records.exit, -np.inf))
    watched_until = previous(ends.groupby(records.individual).cummax().to_numpy(), -np.inf)
    overlaps = ~starts_of_runs(records.individual) & _before(records.entry, watched_until)
    ledger.reject(
        records, overlaps, "it overlaps an earlier spell of the same id (if they are two individuals, fix id)"
    )
    return records.take(~overlaps)


def _own_entries(records: Records, ledger: Ledger) -> Array:
    goes_on = _takes_up(records) & ~starts_of_runs(records.state) & records.usable
    goes_on &= previous(records.outcome, 0) == CENSORED
    if goes_on.any():
        ledger.warnings.append(
            f"{counted(int(goes_on.sum()), 'spell')} (rows {listed(ledger.rows[records.row[goes_on]], 5)}) take up a "
            "censored stay with no gap, and clock='spell' times them from 0 again, so long stays look young. If they "
            "are one stay, use clock='reset'."
        )
    return records.entry


def _arrivals(records: Records, origin: Array, ledger: Ledger) -> Array:
    """When each stay began. A stay that is censored and taken up again keeps its clock."""
    first = starts_of_runs(records.individual)
    was_in, led_to = previous(records.state, CENSORED), previous(records.outcome, CENSORED)
    left_at = previous(records.exit, np.nan)
    continues = ~first & (was_in == records.state) & (led_to == CENSORED)
    recurs = (was_in == records.state) & (led_to != CENSORED) & ~np.isin(led_to, records.state)
    arrived = ~first & ((led_to == records.state) | recurs) & previous(records.usable, False)
    gaps = (continues | arrived) & _before(left_at, records.entry) & records.usable
    unexplained = ~first & ~continues & ~arrived & records.usable & previous(records.usable, False)
    for rows, tell, message in (
        (gaps, ledger.notes, "after a gap in watching, through which the clock of the stay runs on"),
        (recurs & arrived, ledger.notes, "after an outcome that is not a state; the clock restarts there"),
        (unexplained, ledger.warnings, "in a state that the spell before did not lead to; the clock starts at entry"),
    ):
        if rows.any():
            where = listed(ledger.rows[records.row[rows]], 5)
            tell.append(f"{counted(int(rows.sum()), 'spell')} (rows {where}) start {message}.")
    stated = ~np.isnan(records.arrival)
    return carry_forward(
        np.select([stated, first, arrived], [records.arrival, origin, left_at], records.entry), ~continues
    )


def on_clock(times: Array, zero: Array) -> Array:
    """`times - zero`, with the ties that floating-point arithmetic broke made whole again."""
    values = (times - zero).ravel()
    slack = _slack(np.maximum(np.abs(times), np.abs(zero)).ravel(), values)
    values[values <= slack] = 0.0
    order = np.argsort(values)
    ordered, slack = values[order], slack[order]
    apart = np.diff(ordered, prepend=-np.inf) > np.maximum(slack, previous(slack, 0.0))
    values[order] = carry_forward(ordered, apart)
    return np.maximum.accumulate(values.reshape(times.shape), axis=0)
