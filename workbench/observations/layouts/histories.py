"""From checked records to spells: find when each stay's clock starts, and count its times from there."""

import numpy as np

from workbench.common.arrays import Array, carry_forward, previous, starts_of_runs
from workbench.common.text import counted
from workbench.observations.files.ledger import Ledger
from workbench.observations.layouts.records import Records
from workbench.observations.rounding import SPREADSHEET_ERROR, clearly_before, on_clock, recording_unit
from workbench.observations.spells import CENSORED, Spells

FAR_ORIGIN = 10  # times the longest time since an origin


def to_spells(records: Records, clock: str, ledger: Ledger) -> Spells:
    """Put each checked record on its own clock."""
    records = join_events_at_censoring(records)
    origin, clock_start = _origins_and_clock_starts(records, clock, ledger)
    seen_to_begin = takes_up(records) & (records.previous_outcome != CENSORED)
    enters_late = clearly_before(origin, records.entry)

    kept = records.usable
    origin = origin[kept]
    clock_start = clock_start[kept]
    seen_to_begin = seen_to_begin[kept]
    enters_late = enters_late[kept]
    records = records.where(kept)

    last_seen = np.where(np.isnan(records.last_seen), records.entry, records.last_seen)
    times = np.stack([records.entry, last_seen, records.exit])
    times, clock_start, origin = _without_far_origin(times, clock_start, origin)
    entry, last_seen, exit = on_clock(times, clock_start)

    no_length = entry == exit
    records.reject(no_length & ~records.ended, "it is censored with no time at risk", ledger)
    if clock != "spell":
        _reject_found_ended(records, no_length & ~seen_to_begin, enters_late, ledger)
    # A spell is at risk on (entry, exit], so one of no length needs its entry an instant earlier.
    entry[no_length] = np.nextafter(entry[no_length], 0)

    spells = Spells(
        individual=records.individual,
        state=records.state,
        outcome=records.outcome,
        entry=entry,
        last_seen=last_seen,
        exit=exit,
        zero=clock_start - origin,
        weight=records.weight,
        row=records.row,
    )
    return spells if records.usable.all() else spells.take(records.usable)


def _origins_and_clock_starts(records: Records, clock: str, ledger: Ledger) -> tuple[Array, Array]:
    """For each record, its individual's origin, and the time at which its own clock reads 0."""
    origin = carry_forward(records.origin, records.first)
    records.reject(~np.isfinite(origin), "the origin is missing", ledger)

    if clock == "reset":
        clock_start = _arrivals(records, origin, ledger)
    elif clock == "spell":
        _doubt_restarted_stays(records, ledger)
        clock_start = records.entry
    else:
        clock_start = origin
    records.reject(clearly_before(records.entry, np.fmax(clock_start, origin)), "entry is before time zero", ledger)

    differs_from_first = np.abs(records.origin - origin) > 0  # a blank does not
    is_own_start = (records.origin == clock_start) | (records.origin == records.entry)
    ledger.warn_of_rows(
        records.row[differs_from_first & ~is_own_start],
        "give another origin than the id's first row, whose origin was used. If each has its own, leave out id",
    )
    return origin, clock_start


def _arrivals(records: Records, origin: Array, ledger: Ledger) -> Array:
    """When each stay began. A stay that is censored and taken up again keeps its clock."""
    first = records.first
    is_stated = ~np.isnan(records.arrival)
    if first.all():
        return np.where(is_stated, records.arrival, origin)

    led_to = records.previous_outcome
    same_state = ~first & (previous(records.state, CENSORED) == records.state)
    follows_usable = ~first & previous(records.usable, False)
    continues = same_state & (led_to == CENSORED)
    recurs = same_state & (led_to != CENSORED) & ~np.isin(led_to, records.state)
    seen_to_arrive = follows_usable & ((led_to == records.state) | recurs)
    explained = continues | seen_to_arrive

    def tell(messages: list[str], which: Array, how: str) -> None:
        if which.any():
            messages.append(f"{ledger.count_and_cite(records.row[which], 'spell')} start {how}.")

    after_gap = explained & records.usable & clearly_before(records.previous_exit, records.entry)
    unexplained = ~explained & records.usable & follows_usable
    tell(ledger.notes, after_gap, "after a gap in watching, through which the clock of the stay runs on")
    tell(ledger.notes, recurs & seen_to_arrive, "after an outcome that is not a state; the clock restarts there")
    tell(ledger.warnings, unexplained, "in a state that the spell before did not lead to; the clock starts at entry")

    arrival = np.select(
        [is_stated, first, seen_to_arrive], [records.arrival, origin, records.previous_exit], default=records.entry
    )
    return carry_forward(arrival, ~continues)


def _doubt_restarted_stays(records: Records, ledger: Ledger) -> None:
    resumes = _resumes_censored_stay(records)
    if resumes.any():
        ledger.warnings.append(
            f"{ledger.count_and_cite(records.row[resumes], 'spell')} take up a censored stay with no gap, and "
            "clock='spell' times them from 0 again, so long stays look young. If they are one stay, use clock='reset'."
        )


def takes_up(records: Records) -> Array:
    """True where a record starts just as a usable one of the same individual ends."""
    later = ~records.first
    if not later.any():
        return later
    no_gap = ~clearly_before(records.previous_exit, records.entry)
    return later & no_gap & previous(records.usable, False)


def _resumes_censored_stay(records: Records) -> Array:
    same_state = ~starts_of_runs(records.state)
    return records.usable & takes_up(records) & same_state & (records.previous_outcome == CENSORED)


def events_at_censoring(records: Records) -> Array:
    """True for an event at the very time that its stay was censored, and taken up again."""
    instant_event = records.ended & (records.entry == records.exit)
    if not instant_event.any():
        return instant_event
    return instant_event & _resumes_censored_stay(records) & previous(records.entry < records.exit, False)


def join_events_at_censoring(records: Records) -> Records:
    """Each such event ends the record before it."""
    joins = events_at_censoring(records)
    if not joins.any():
        return records
    next_joins = np.roll(joins, -1)
    outcome = np.where(next_joins, np.roll(records.outcome, -1), records.outcome)
    return records._replace(outcome=outcome).where(~joins)


def _without_far_origin(times: Array, clock_start: Array, origin: Array) -> tuple[Array, Array, Array]:
    """The three again, counted from the origin if that is far away and they were recorded in steps, such as days.

    Fractions of a far origin, as in decimal years, lose digits that later sums need if they are to tie.
    """
    unchanged = times, clock_start, origin
    if not origin.any():
        return unchanged

    since_origin = np.vstack([times, clock_start]) - origin
    farthest = np.abs(origin).max()
    is_far = farthest > FAR_ORIGIN * since_origin.max(initial=0)
    if not (is_far and (since_origin % 1).any()):  # whole numbers lose nothing
        return unchanged

    step = recording_unit(on_clock(times, origin))
    if step:
        on_steps = step * np.round(since_origin / step)
        if np.abs(on_steps - since_origin).max() <= SPREADSHEET_ERROR * farthest:
            return on_steps[:-1], on_steps[-1], np.zeros(len(origin))
    return unchanged


def _reject_found_ended(records: Records, ends_at_entry: Array, enters_late: Array, ledger: Ledger) -> None:
    """An event at the moment that watching began counts only if everyone was watched from the origin.

    Where some enter late, it was found already over, and the others that were over before being found are unknown.
    """
    anyone_enters_late = (records.first & enters_late & records.usable).any()
    found_ended = ends_at_entry & records.usable & (enters_late | anyone_enters_late)
    if found_ended.any():
        ledger.advice.append(
            f"With the rows that have no time at risk, {counted(records.weight[found_ended].sum(), 'event')} went "
            "uncounted. If they happened after watching began, hazards are too low: give rounding= if times were "
            "rounded, or else put each exit a little later."
        )
    records.reject(found_ended, "exit equals entry, so there is no time at risk", ledger)
