"""`inspected=`: an event that is recorded at an inspection lies since the one before, and after entry."""

import numpy as np

from workbench.common.arrays import Array, previous, starts_of_runs
from workbench.common.errors import InputError, listed
from workbench.common.text import counted
from workbench.observations.layouts.cycles import SAME_POINT
from workbench.observations.layouts.histories import join_events_at_censoring
from workbench.observations.layouts.records import Records, checked
from workbench.observations.layouts.rows import Rows
from workbench.observations.recording.intervals import (
    begins_at_event,
    by_row,
    refuse_own_intervals_of_moves,
    tell_of_later_stays,
    with_intervals,
)
from workbench.observations.recording.rules import Inspected
from workbench.observations.rounding import clearly_before, on_clock
from workbench.observations.spells import CENSORED

MOST_INSPECTIONS = 50_000_000
NOTICEABLE_SHARE = 0.05  # of the stays in a state
MANY_EVENTS = 10  # so many that none in the next interval is no matter of chance


def as_inspected(rows: Rows, records: Records, ids: Array) -> tuple[Records, Inspected]:
    """The records, checked, with each event as an interval; and the rule that did it."""
    records = join_events_at_censoring(checked(records, rows.ledger))
    schedule = Inspected(np.zeros(rows.size, bool), _inspection_times(rows, records))

    # An event at the very start of watching has no interval, and is left to the rule for stays of no length.
    was_watched = clearly_before(records.entry, records.exit) | begins_at_event(records)
    events = records.ended & records.usable & was_watched

    by_schedule = schedule.interval(records.entry, records.exit).last_seen
    gives_last_seen = ~np.isnan(rows.times("last_seen")[records.row])
    has_own_interval = events & gives_last_seen & (np.abs(records.last_seen - by_schedule) > schedule.tolerance)
    refuse_own_intervals_of_moves(rows, records, has_own_interval, "inspected")
    rule = Inspected(by_row(rows, records, has_own_interval), schedule.times)

    was_found = events & ~has_own_interval
    _tell(rows, records, rule, was_found, has_own_interval)
    records = _censored_by_last_inspection(rows, records, rule)
    _doubt_times_between(rows, records, ids, rule, was_found)
    _doubt_idle_inspections(rows, records, rule, was_found)

    widened = with_intervals(records, was_found, lambda start: rule.interval(start, records.exit))
    tell_of_later_stays(rows, widened, starts_where="midway between the two inspections")
    _doubt_unseen_stays(rows, records, widened)
    return widened, rule


def _inspection_times(rows: Rows, records: Records) -> Array:
    """In order. Where they are all positions in a cycle, they recur in every cycle."""
    times = rows.time_line.inspections
    period = rows.arguments.period
    if period and times.min() >= 0 and times.max() <= period and records.usable.any():
        first_cycle = np.floor(records.entry[records.usable].min() / period) - 1
        last_cycle = np.ceil(records.exit[records.usable].max() / period) + 1
        if (last_cycle - first_cycle) * len(times) > MOST_INSPECTIONS:
            raise InputError(f"With period={period:g}, inspected would recur more than {MOST_INSPECTIONS:,} times.")
        times = np.add.outer(period * np.arange(first_cycle, last_cycle + 1), times).ravel()
        rows.ledger.notes.append("The inspections are positions in the cycle, so they recur in every cycle.")

    times = np.sort(times)
    return times[starts_of_runs(on_clock(times[None], times[:1])[0])]


def _tell(rows: Rows, records: Records, rule: Inspected, was_found: Array, has_own_interval: Array) -> None:
    ledger = rows.ledger
    if not was_found.any():
        ledger.warnings.append("inspected has no effect here: no event is dated by an inspection.")
        return

    at_no_inspection = was_found & ~rule.includes(records.exit)
    if at_no_inspection.sum() == was_found.sum():
        raise InputError(
            f"No event ({ledger.cite(records.row[was_found])}) is recorded at one of the times in inspected, which "
            f"are {listed(rows.arguments.inspected, 5)}. Give them as the sheet gives its times, and not as times "
            "since entry or origin. If each individual had visits of its own, name last_seen instead."
        )

    ledger.notes.append(
        f"The study looked {counted(len(np.unique(rows.time_line.inspections)), 'time')}, so each event lies since "
        "the inspection before it, and after entry."
    )
    ledger.note_rows(records.row[has_own_interval], "are dated by their own last_seen, and not by inspected")
    ledger.warn_of_rows(
        records.row[at_no_inspection],
        "have an event at a time that is not in inspected, and it was taken to lie since the inspection before. If "
        "the study looked then, add that time. If it was seen as it happened, it is dated too early: give it a "
        "last_seen equal to its exit",
    )


def _censored_by_last_inspection(rows: Rows, records: Records, rule: Inspected) -> Records:
    """No event could be found after the last inspection, so time at risk after it would only lower the hazards."""
    last = rule.times[-1]
    too_late = records.usable & (records.exit > last + rule.tolerance)
    if (too_late & records.ended).any():  # so the study did look later
        return records

    never_inspected = too_late & (records.entry >= last) & ~begins_at_event(records)
    records.reject(never_inspected, "it enters after the last inspection", rows.ledger)
    rows.ledger.warn_of_rows(
        records.row[too_late],
        "are censored after the last inspection, and were censored at it, since no later event could have been "
        "found. If the study looked again, add that time to inspected",
    )
    exit = np.where(too_late & records.usable, last, records.exit)
    return records._replace(exit=exit, last_seen=np.where(too_late, exit, records.last_seen))


def _doubt_times_between(rows: Rows, records: Records, ids: Array, rule: Inspected, was_found: Array) -> None:
    """A row that is censored between inspections says that its individual was there when nobody looked."""
    resumes = _resumes_censored_row(rows, records, ids)
    is_lost = ~records.ended & ~np.roll(resumes, -1)
    rows.ledger.warn_of_rows(
        records.row[is_lost & ~rule.includes(records.exit)],
        "are censored at a time that is not in inspected, and were counted as at risk until then. If an event since "
        "the inspection before would have gone unrecorded, hazards are too low: censor them at that inspection",
    )
    starts_since_inspection = records.entry > rule.before(records.exit) + rule.tolerance
    rows.ledger.warn_of_rows(
        records.row[was_found & resumes & starts_since_inspection],
        "take up a censored row between two inspections, and their event was taken to lie after that. If it may have "
        "come sooner, it is dated too late: start the row at the inspection before",
    )


def _doubt_idle_inspections(rows: Rows, records: Records, rule: Inspected, was_found: Array) -> None:
    """Where nobody looked, nothing is found, and the next inspection finds the events of both intervals.

    So it shows as an inspection with no event, at which both its neighbours with events lead one to expect many.
    """
    position = np.searchsorted(rule.times, records.exit[was_found] - rule.tolerance)
    found = np.bincount(position, records.weight[was_found], len(rule.times))[: len(rule.times)]
    busy = np.flatnonzero(found)
    if len(busy) < 2:
        return
    earlier, later = busy[1:-1], busy[2:]  # how long the first one's events took is unknown
    rate_before = found[earlier] / (rule.times[earlier] - rule.times[busy[:-2]])
    rate_after = found[later] / (rule.times[later] - rule.times[earlier])
    expected = np.minimum(rate_before, rate_after) * (rule.times[later - 1] - rule.times[earlier])
    if idle := int((later - earlier - 1)[expected >= MANY_EVENTS].sum()):
        rows.ledger.warnings.append(
            f"At {idle:,} of the times in inspected no event was found, though many were before and after. If the "
            "study did not look then, the next events are dated too late: leave those times out."
        )


def _resumes_censored_row(rows: Rows, records: Records, ids: Array) -> Array:
    """As where a covariate changes, or where an animal has a row for each year."""
    gap = records.entry - records.previous_exit
    if period := rows.arguments.period:
        gap = gap - period * np.round(gap / period)
    no_gap = np.abs(gap) <= SAME_POINT * np.abs(records.previous_exit)
    return ~starts_of_runs(ids[records.individual]) & (records.previous_outcome == CENSORED) & no_gap


def _doubt_unseen_stays(rows: Rows, recorded: Records, widened: Records) -> None:
    """A stay that begins and ends between two inspections may pass for a direct move, or for none.

    Of the stays in a state, the share that so end by one outcome is about its hazard times half the gap.
    """
    arrives = begins_at_event(recorded) & recorded.usable & ~np.isnan(previous(widened.moved_at, np.nan))
    if (arrives & recorded.ended & (recorded.entry == recorded.exit)).any():  # so the sheet does record such stays
        return

    came_from = previous(recorded.state, CENSORED)
    half_gap = recorded.entry - widened.entry
    stays = widened.where(widened.usable)
    transitions = set(zip(stays.state[stays.ended].tolist(), stays.outcome[stays.ended].tolist()))

    doubtful = set()
    for state, outcome in transitions:
        hidden_from = [outcome, *(other for other, reached in transitions if reached == outcome and other != state)]
        may_hide = arrives & (recorded.state == state) & np.isin(came_from, hidden_from)
        if may_hide.any():
            here = stays.take(stays.state == state)
            hazard = here.weight[here.outcome == outcome].sum() / (here.weight @ (here.exit - here.entry))
            if hazard * half_gap[may_hide].mean() > NOTICEABLE_SHARE:
                doubtful.add(rows.labels.names[state])
    if doubtful:
        rows.ledger.warnings.append(
            f"Every move was taken to be in the sheet, but a stay in {listed(sorted(doubtful))} could begin and end "
            "between two inspections. If such stays were missed, the hazards into and out of it are too low: give a "
            "row for each sighting, with visits=True in place of inspected."
        )
