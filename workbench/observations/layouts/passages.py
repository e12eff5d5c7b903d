"""The layouts with a row for each individual: a time for each stage, or a time and a status for each event."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from workbench.common.arrays import Array, ends_of_runs, starts_of_runs
from workbench.observations import words
from workbench.observations.layouts.fates import happened
from workbench.observations.layouts.histories import after_first, in_order
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.rows import Rows
from workbench.observations.spells import CENSORED


def stage_rows(rows: Rows, stages: Mapping[Hashable, Hashable]) -> Records:
    """The stages come in the order given."""
    reached = np.column_stack([rows.line.columns[column] for column in stages.values()])
    reached[np.isinf(reached)] = np.nan
    filled = ~np.isnan(reached)
    rows.ledger.set_aside(filled.sum(axis=1) == 0, "no stage has a time")
    rows.ledger.set_aside((reached < np.fmax.accumulate(reached, axis=1)).any(axis=1), "the stages are out of order")

    first_stage = np.fmin.reduce(reached, axis=1)
    end = rows.exits(start=rows.times("entry") if "entry" in rows.roles else first_stage)
    still_watched = rows.still_watched(end)
    fate = np.full(rows.sheet.size, CENSORED)
    if rows.roles.keys() & {"outcome", "event"}:
        fate = rows.outcomes(censored=still_watched & ~np.isnan(rows.study_end))

    # A stage that is listed as censored ends the watch, unless the label is there for the column of outcomes.
    codes = np.array(
        [
            rows.labels.place(stage) if index == 0 or rows.labels.seen(stage) else rows.labels.code(stage)
            for index, stage in enumerate(stages)
        ]
    )
    stopped = filled[:, np.isin(codes, [CENSORED, *rows.labels.final()])].any(axis=1)
    rows.require_exits(end, still_watched, needed=~filled[:, -1] & ~stopped)
    rows.ledger.set_aside(np.isnan(end) & (fate != CENSORED), "there is an outcome but no exit")
    rows.ledger.set_aside(end < np.fmax.reduce(reached, axis=1), "exit is before the last stage")

    # Any stage can come to an end or be lost from sight, so only a stage of life can be skipped.
    is_an_end = np.isin(codes, [CENSORED, *rows.labels.final()]) | [words.says(words.DEATH, stage) for stage in stages]
    of_life = filled[:, ~is_an_end]
    between = np.logical_or.accumulate(of_life, axis=1) & np.logical_or.accumulate(of_life[:, ::-1], axis=1)[:, ::-1]
    rows.ledger.warn(
        (between & ~of_life).any(axis=1),
        "skip a stage, which was read as a direct move to the next",
    )
    records = _passages(rows, np.broadcast_to(codes, reached.shape), reached, end, fate, still_watched)
    return records._replace(origin=first_stage[records.row]) if rows.starts_itself else records


def event_rows(rows: Rows, events: Mapping[Hashable, Sequence[Hashable]]) -> Records:
    """Each event that happened starts a state."""
    first = rows.states()
    times = np.column_stack([rows.line.columns[time] for time, _ in events.values()])
    times[np.isinf(times)] = np.nan
    flags = np.column_stack([happened(rows.sheet, status) for _, status in events.values()])
    flags[np.isnan(flags) & np.isnan(times) & ~np.isnan(rows.study_end)[:, None]] = 0
    rows.ledger.set_aside(np.isnan(flags).any(axis=1), "a status is missing")
    rows.ledger.set_aside(((flags == 1) & np.isnan(times)).any(axis=1), "an event has no time")
    rows.ledger.set_aside(((flags == 1) & (times < rows.origin[:, None])).any(axis=1), "an event is before time zero")

    end = np.fmax.reduce(times, axis=1)
    last_censored = np.fmax.reduce(np.where(flags == 0, times, np.nan), axis=1)
    still_watched = np.isnan(times).any(axis=1) & ~(last_censored == end)
    rows.require_exits(end, still_watched, reason="there is no time")
    rows.ledger.set_aside(np.isnan(rows.origin), "the origin is missing")

    reached = np.where(flags == 1, times, np.nan)
    _doubt_shorter_watches(rows, list(events), np.where(flags == 0, times, np.nan), reached, end)
    codes = np.array([rows.labels.code(name) for name in events])
    order = _order_of_ties(rows, reached, codes)
    reached = np.column_stack([rows.origin, reached[:, order]])
    states = np.column_stack([first, np.broadcast_to(codes[order], times.shape)])
    by_time = np.argsort(reached, axis=1, kind="stable")
    states = np.take_along_axis(states, by_time, axis=1)
    reached = np.take_along_axis(reached, by_time, axis=1)
    rows.ledger.note(
        (np.diff(reached[:, 1:], axis=1) == 0).any(axis=1),
        "have two events at one time, with a stay of no length between. Such a tie is put in the order "
        + ", ".join(repr(list(events)[index]) for index in order),
    )
    return _passages(rows, states, reached, end, np.full(rows.sheet.size, CENSORED), still_watched)


def _doubt_shorter_watches(rows: Rows, names: list[Hashable], censored_at: Array, reached: Array, end: Array) -> None:
    """One event may be looked for only in the clinic, and another in a registry for longer.

    A time that is that of another event only says that this one could no longer happen.
    """
    for name, time in zip(names, censored_at.T):
        stops_early = (rows.origin < time) & (time < end) & ~(reached == time[:, None]).any(axis=1)
        rows.ledger.warn(
            stops_early,
            f"stop watching for {name!r} before their last time, and were taken to be free of it until then. If it "
            "could have happened unseen, its hazard is too low: censor their other events there too. If not, give it "
            "their last time",
        )


def _order_of_ties(rows: Rows, reached: Array, codes: Array) -> Array:
    """The events as they were given, but with those last that end a history, by name or in every row."""
    followed = (reached < np.fmax.reduce(reached, axis=1)[:, None]).any(axis=0)
    deaths = [code != CENSORED and words.says(words.DEATH, rows.labels.names[code]) for code in codes]
    return np.lexsort((~followed, np.array(deaths), np.isin(codes, rows.labels.final()), codes == CENSORED))


def _passages(rows: Rows, states: Array, reached: Array, end: Array, fate: Array, still_watched: Array) -> Records:
    """Each stage lasts until the next, and the last until `end`. Stays that ended before entry were not watched."""
    entry = rows.times("entry", needed=True)
    row, column = np.nonzero(~np.isnan(reached) & rows.ledger.usable[:, None])
    repeats = ~starts_of_runs(row) & ~starts_of_runs(states[row, column])
    pooled = repeats & np.isin(states[row, column], rows.labels.pools())  # such as two instars, both called larva
    row, column = row[~pooled], column[~pooled]
    state, start = states[row, column], reached[row, column]
    first, last = starts_of_runs(row), ends_of_runs(row)
    stop = np.where(last, end[row], np.roll(start, -1))
    outcome = np.where(last, fate[row], np.roll(state, -1))

    closed = np.isin(state, [CENSORED, *rows.labels.final()])
    over = closed | after_first(row, closed)
    rows.ledger.note(row[over & (outcome != CENSORED)], "go on after a final state; that part is left out")
    rows.labels.forestalled.update(outcome[over].tolist())
    can_be_left = first | np.isin(state, state[(outcome != CENSORED) & ~over])
    open_ended = last & ~over & still_watched[row] & can_be_left
    stop = np.where(open_ended, np.fmax(stop, rows.study_end[row]), stop)
    rows.tell_of_lost_last_stays(row[open_ended & ~first & np.isnan(rows.study_end[row])])

    rows.ledger.warn(
        row[last & ~first & ~over & can_be_left & np.isnan(end[row]) & ~still_watched[row]],
        "were lost at no stated time, so their last stay is left out and that state looks too short. Fill in when each "
        "was last seen",
    )

    endless = np.isin(np.arange(len(end)), row[first & ~over & np.isnan(stop)])
    rows.require_exits(end, still_watched, needed=endless)

    arrived_only = last & ~first & (outcome == CENSORED) & ~(stop > start)
    before_entry = ~last & (stop <= entry[row]) & (start < entry[row])
    kept = ~over & ~arrived_only & ~before_entry
    rows.ledger.set_aside(np.setdiff1d(row, row[~over]), "it starts in a final state")
    rows.ledger.set_aside(np.setdiff1d(row, row[kept]), "everything happened before entry")
    arrival = np.where(column == 0, np.nan, start)  # the first stage counts from the origin
    columns = (row, state, outcome, np.fmax(start, entry[row]), stop, stop, arrival)
    return in_order(rows.records(*(values[kept] for values in columns)))
