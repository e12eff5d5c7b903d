"""The layouts with a row for each individual: a time for each stage, or a time and a status for each event.

Both become two tables, with a line for each row of the sheet: the states passed through, and when each was reached.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from workbench.common.arrays import Array, ends_of_runs, starts_of_runs
from workbench.observations import words
from workbench.observations.arguments import Label
from workbench.observations.files.cells import Header
from workbench.observations.layouts.fates import Labels, event_flags
from workbench.observations.layouts.records import Records, after_first, in_order
from workbench.observations.layouts.rows import Rows, finite_or_nan
from workbench.observations.spells import CENSORED


def stage_records(rows: Rows, stages: Mapping[Label, Header]) -> Records:
    """The stages come in the order given."""
    ledger = rows.ledger
    reached = _table_of_times(rows, list(stages.values()))
    filled = ~np.isnan(reached)
    ledger.set_aside(~_in_any_column(filled), "no stage has a time")
    before_an_earlier_stage = reached < np.fmax.accumulate(reached, axis=1)
    ledger.set_aside(_in_any_column(before_an_earlier_stage), "the stages are out of order")

    first_stage = np.fmin.reduce(reached, axis=1)
    exit = rows.exits(start=rows.times("entry") if "entry" in rows.roles else first_stage)
    still_watched = rows.still_watched(exit)
    if rows.has_any("outcome", "event"):
        fate = rows.outcomes(censored=still_watched & rows.has_study_end)
    else:
        fate = np.full(rows.size, CENSORED)

    codes = _stage_codes(rows.labels, list(stages))
    closes_watch = np.isin(codes, rows.labels.closing_codes())
    finished = filled[:, -1] | _in_any_column(filled[:, closes_watch])
    rows.require_exits(exit, still_watched, among=~finished)
    ledger.set_aside(np.isnan(exit) & (fate != CENSORED), "there is an outcome but no exit")
    ledger.set_aside(exit < np.fmax.reduce(reached, axis=1), "exit is before the last stage")

    # Any stage can come to an end or be lost from sight, so only a stage of life can be skipped.
    is_death = np.array([words.says(words.DEATH, stage) for stage in stages])
    skips = _has_gaps(filled[:, ~closes_watch & ~is_death])
    ledger.warn_of_rows(skips, "skip a stage, which was read as a direct move to the next")

    records = _stays(rows, np.broadcast_to(codes, reached.shape), reached, exit, fate, still_watched)
    if rows.timed_from_first_entry:
        return records._replace(origin=first_stage[records.row])
    return records


def _stage_codes(labels: Labels, stages: Sequence[Label]) -> Array:
    """A stage that is listed as censored ends the watch, unless the label is there for the column of outcomes."""
    codes = [labels.state_code(stages[0])]
    for stage in stages[1:]:
        codes.append(labels.state_code(stage) if labels.was_read(stage) else labels.outcome_code(stage))
    return np.array(codes)


def _has_gaps(filled: Array) -> Array:
    """The lines that have a blank between two filled cells."""
    filled_before = np.logical_or.accumulate(filled, axis=1)
    filled_after = np.logical_or.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
    return _in_any_column(~filled & filled_before & filled_after)


def event_records(rows: Rows, events: Mapping[Label, tuple[Header, Header]]) -> Records:
    """Each event that happened starts a state."""
    ledger = rows.ledger
    names = list(events)
    first_state = rows.states()
    times = _table_of_times(rows, rows.arguments.event_time_columns)
    flags = np.column_stack([event_flags(rows.sheet, status) for status in rows.arguments.event_status_columns])

    left_blank = np.isnan(flags) & np.isnan(times)
    flags[left_blank & rows.has_study_end[:, None]] = 0  # it had not happened by the end
    happened = flags == 1
    ledger.set_aside(_in_any_column(np.isnan(flags)), "a status is missing")
    ledger.set_aside(_in_any_column(happened & np.isnan(times)), "an event has no time")
    ledger.set_aside(_in_any_column(happened & (times < rows.origin[:, None])), "an event is before time zero")

    happened_at = np.where(happened, times, np.nan)
    censored_at = np.where(flags == 0, times, np.nan)
    exit = np.fmax.reduce(times, axis=1)
    censored_at_exit = np.fmax.reduce(censored_at, axis=1) == exit
    still_watched = _in_any_column(np.isnan(times)) & ~censored_at_exit
    rows.require_exits(exit, still_watched, reason="there is no time")
    ledger.set_aside(np.isnan(rows.origin), "the origin is missing")
    _doubt_shorter_watches(rows, names, censored_at, happened_at, exit)

    codes = np.array([rows.labels.outcome_code(name) for name in names])
    tie_order = _order_of_ties(rows.labels, happened_at, codes)
    states = np.column_stack([first_state, np.broadcast_to(codes[tie_order], times.shape)])
    reached = np.column_stack([rows.origin, happened_at[:, tie_order]])

    by_time = np.argsort(reached, axis=1, kind="stable")
    states = np.take_along_axis(states, by_time, axis=1)
    reached = np.take_along_axis(reached, by_time, axis=1)
    ledger.note_rows(
        _in_any_column(np.diff(reached[:, 1:], axis=1) == 0),
        "have two events at one time, with a stay of no length between. Such a tie is put in the order "
        + ", ".join(repr(names[position]) for position in tie_order),
    )
    return _stays(rows, states, reached, exit, np.full(rows.size, CENSORED), still_watched)


def _doubt_shorter_watches(rows: Rows, names: list[Label], censored_at: Array, happened_at: Array, exit: Array) -> None:
    """One event may be looked for only in the clinic, and another in a registry for longer.

    A time that is that of another event only says that this one could no longer happen.
    """
    for name, time in zip(names, censored_at.T):
        at_another_event = _in_any_column(happened_at == time[:, None])
        rows.ledger.warn_of_rows(
            (rows.origin < time) & (time < exit) & ~at_another_event,
            f"stop watching for {name!r} before their last time, and were taken to be free of it until then. If it "
            "could have happened unseen, its hazard is too low: censor their other events there too. If not, give it "
            "their last time",
        )


def _order_of_ties(labels: Labels, happened_at: Array, codes: Array) -> Array:
    """The events as they were given, but with those last that end a history, by name or in every row."""
    last_event_at = np.fmax.reduce(happened_at, axis=1)
    never_followed = ~(happened_at < last_event_at[:, None]).any(axis=0)
    is_death = np.array([code != CENSORED and words.says(words.DEATH, labels.names[code]) for code in codes])
    is_final = np.isin(codes, labels.final_codes())
    return np.lexsort((never_followed, is_death, is_final, codes == CENSORED))  # the last key counts most


def _in_any_column(table: Array) -> Array:
    return np.logical_or.reduce(table, axis=1)


def _table_of_times(rows: Rows, headers: Sequence[Header]) -> Array:
    return finite_or_nan(np.column_stack([rows.time_line.columns[header] for header in headers]))


def _stays(rows: Rows, states: Array, reached: Array, exit: Array, fate: Array, still_watched: Array) -> Records:
    """Each state lasts until the next is reached, and the last until `exit`, when it ends in `fate`."""
    ledger = rows.ledger
    entry = rows.times("entry", required=True)

    # From here on, the arrays have a value for each stay.
    row, column = _cells_that_start_a_stay(rows, states, reached)
    state = states[row, column]
    start = reached[row, column]
    first = starts_of_runs(row)
    last = ends_of_runs(row)
    stop = np.where(last, exit[row], np.roll(start, -1))
    outcome = np.where(last, fate[row], np.roll(state, -1))

    # Nobody is at risk in a final state, or after one.
    closes_watch = np.isin(state, rows.labels.closing_codes())
    at_risk = ~closes_watch & ~after_first(row, closes_watch)
    ledger.note_rows(row[~at_risk & (outcome != CENSORED)], "go on after a final state; that part is left out")
    rows.labels.only_after_final.update(outcome[~at_risk].tolist())

    # A last stay needs an end if it is in a state that can be left.
    can_be_left = first | np.isin(state, state[at_risk & (outcome != CENSORED)])
    needs_an_end = last & at_risk & can_be_left
    open_ended = needs_an_end & still_watched[row]
    stop = np.where(open_ended, np.fmax(stop, rows.study_end[row]), stop)
    rows.warn_of_lost_last_stays(row[open_ended & ~first])
    ledger.warn_of_rows(
        row[needs_an_end & ~first & ~open_ended & np.isnan(exit[row])],
        "were lost at no stated time, so their last stay is left out and that state looks too short. Fill in when each "
        "was last seen",
    )
    first_stay_never_ends = np.isin(np.arange(rows.size), row[first & at_risk & np.isnan(stop)])
    rows.require_exits(exit, still_watched, among=first_stay_never_ends)

    only_arrived = last & ~first & (outcome == CENSORED) & ~(stop > start)
    if rows.arguments.inspected:  # one that is found in a state has been at risk there since it arrived
        only_arrived &= ~(needs_an_end & (stop == start))
    over_before_entry = ~last & (stop <= entry[row]) & (start < entry[row])
    kept = at_risk & ~only_arrived & ~over_before_entry
    ledger.set_aside(np.setdiff1d(row, row[at_risk]), "it starts in a final state")
    ledger.set_aside(np.setdiff1d(row, row[kept]), "everything happened before entry")

    watched_from = np.fmax(start, entry[row])
    arrival = np.where(column == 0, np.nan, start)  # the first stage counts from the origin
    return in_order(
        rows.records(row[kept], state[kept], outcome[kept], watched_from[kept], stop[kept], stop[kept], arrival[kept])
    )


def _cells_that_start_a_stay(rows: Rows, states: Array, reached: Array) -> tuple[Array, Array]:
    """Their rows and columns. Stages that were given one name, such as two instars called larva, are one stay."""
    row, column = np.nonzero(~np.isnan(reached) & rows.ledger.usable[:, None])
    state = states[row, column]
    same_as_before = ~starts_of_runs(row) & ~starts_of_runs(state)
    pooled = same_as_before & np.isin(state, rows.labels.pooled_codes())
    return row[~pooled], column[~pooled]
