"""Each layout of a sheet as records: a row per spell, a row per individual, or a row per sighting."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from workbench.common.arrays import Array, ends_of_runs, previous, starts_of_runs
from workbench.common.errors import listed
from workbench.observations.fates import happened
from workbench.observations.histories import chain_entries, in_order, merge_alternatives
from workbench.observations.records import Records
from workbench.observations.rows import Rows
from workbench.observations.spells import CENSORED


def spell_rows(rows: Rows) -> Records:
    """A row per spell, or per spell and possible outcome."""
    state, outcome, entry = rows.states(), rows.outcomes(), rows.times("entry", needed=True)
    end = last_seen = rows.times("exit", needed="last_seen" not in rows.roles)
    if "last_seen" in rows.roles:
        unfound = np.isnan(end)
        last_seen = rows.times("last_seen", needed=unfound)
        if "outcome" in rows.roles or "event" in rows.roles:
            rows.tell(
                rows.ledger.warnings,
                unfound & (outcome != CENSORED),
                "have an outcome but no exit; they are censored at last_seen",
            )
        rows.tell(
            rows.ledger.notes,
            (outcome == CENSORED) & (last_seen < end),
            "are censored at exit, which is after last_seen",
        )
        outcome, end = np.where(unfound, CENSORED, outcome), np.where(unfound, last_seen, end)
        last_seen = np.where(outcome == CENSORED, end, last_seen)
    records = in_order(rows.records(np.arange(rows.sheet.size), state, outcome, entry, last_seen, end))
    if "event" in rows.roles and rows.roles.keys() & {"outcome", "entry"}:
        records = merge_alternatives(records, rows.possible_outcomes()[records.row], rows.ledger)
    if "entry" in rows.roles:
        return records
    if "state" not in rows.roles:  # with no entries no overlap can show that an id is shared
        again = ~starts_of_runs(records.individual) & (previous(records.outcome, CENSORED) != CENSORED)
        rows.tell(
            rows.ledger.warnings,
            records.row[again],
            "come after an event of the same id, and were timed from it, as for an event that recurs. If each row is "
            "an individual, leave out id",
        )
    return chain_entries(records, rows.ledger)


def stage_rows(rows: Rows, stages: Mapping[Any, Any]) -> Records:
    """A row per individual, with the time at which it reached each stage, in the order given."""
    codes = np.array([rows.labels.state(stage) for stage in stages])
    reached = np.column_stack([rows.line.columns[column] for column in stages.values()])
    reached[np.isinf(reached)] = np.nan
    filled = ~np.isnan(reached)
    rows.ledger.set_aside(filled.sum(axis=1) == 0, "no stage has a time")
    rows.ledger.set_aside((reached < np.fmax.accumulate(reached, axis=1)).any(axis=1), "the stages are out of order")
    between = np.logical_or.accumulate(filled, axis=1) & np.logical_or.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
    rows.tell(
        rows.ledger.warnings,
        (between & ~filled).any(axis=1),
        "skip a stage, which was read as a direct move to the next",
    )
    end = rows.times("exit", needed=~filled[:, -1])
    named = "outcome" in rows.roles or "event" in rows.roles
    fate = rows.outcomes() if named else np.full(rows.sheet.size, CENSORED)
    rows.ledger.set_aside(np.isnan(end) & (fate != CENSORED), "there is an outcome but no exit")
    rows.ledger.set_aside(end < np.fmax.reduce(reached, axis=1), "exit is before the last stage")
    return _passages(rows, np.broadcast_to(codes, reached.shape), reached, end, fate, np.isnan(end))


def event_rows(rows: Rows, events: Mapping[Any, Sequence[Any]]) -> Records:
    """A row per individual, with a time and a status for each event. Each event that happened starts a state."""
    first = rows.states()
    times = np.column_stack([rows.line.columns[time] for time, _ in events.values()])
    flags = np.column_stack([happened(rows.sheet, status) for _, status in events.values()])
    rows.ledger.set_aside(np.isnan(flags).any(axis=1), "a status is missing")
    rows.ledger.set_aside(((flags == 1) & ~np.isfinite(times)).any(axis=1), "an event has no time")
    end = np.fmax.reduce(np.where(np.isfinite(times), times, np.nan), axis=1)
    rows.ledger.set_aside(np.isnan(end), "there is no time")
    rows.ledger.set_aside(((flags == 1) & (times < rows.origin[:, None])).any(axis=1), "an event is before time zero")
    reached = np.column_stack([rows.origin, np.where(flags == 1, times, np.nan)])
    codes = np.column_stack([first, np.broadcast_to([rows.labels.state(name) for name in events], times.shape)])
    order = np.argsort(reached, axis=1, kind="stable")
    codes, reached = (np.take_along_axis(table, order, axis=1) for table in (codes, reached))
    return _passages(rows, codes, reached, end, np.full(rows.sheet.size, CENSORED), ~np.isfinite(times).all(axis=1))


def _passages(rows: Rows, states: Array, reached: Array, end: Array, fate: Array, blank_end: Array) -> Records:
    """Each stage lasts until the next, and the last until `end`. Stays that ended before entry were not watched."""
    watched = rows.times("entry", needed=True)
    row, column = np.nonzero(~np.isnan(reached) & rows.ledger.usable[:, None])
    state, start = states[row, column], reached[row, column]
    first, last = starts_of_runs(row), ends_of_runs(row)
    stop, outcome = np.where(last, end[row], np.roll(start, -1)), np.where(last, fate[row], np.roll(state, -1))
    arrived_only = last & ~first & (outcome == CENSORED) & ~(stop > start)
    kept = ~arrived_only & ~(~last & (stop <= watched[row]) & (start < watched[row]))
    rows.ledger.set_aside(np.setdiff1d(row, row[kept]), "everything happened before entry")
    cut_short = arrived_only & blank_end[row] & np.isin(state, state[outcome != CENSORED])
    rows.tell(
        rows.ledger.warnings,
        row[cut_short],
        "do not say when watching ended, so their last stay is left out and that state looks too short. Fill in when "
        "each was last seen",
    )
    columns = (row, state, outcome, np.fmax(start, watched[row]), stop, stop, start)
    return in_order(rows.records(*(column[kept] for column in columns)))


def sighting_rows(rows: Rows, visits: bool, final: Sequence[Any]) -> Records:
    """A row per sighting. A blank or censoring state ends the watch, and a later sighting resumes it."""
    state, time, ledger = rows.labels.column(rows.roles["state"]), rows.times("time", needed=True), rows.ledger
    if visits:
        ledger.set_aside(state == CENSORED, "the state at this visit is not known")
    row = np.flatnonzero(ledger.usable & (rows.weight != 0))
    row = row[np.lexsort((time[row], rows.individual[row]))]
    if visits:
        twice = ~starts_of_runs(rows.individual[row]) & ~starts_of_runs(time[row])
        ledger.set_aside(row[twice], "one id is seen twice at one time (if they are two individuals, fix id)")
        row = row[~twice]
    row = _until_final(rows, row, state, [rows.labels.state(name) for name in final])
    first = starts_of_runs(rows.individual[row])
    last = ends_of_runs(rows.individual[row])
    ledger.set_aside(row[first & last], "the id has no other usable sighting")
    if not visits:
        row = row[first | last | starts_of_runs(state[row])]
    row, then = (side[~starts_of_runs(rows.individual[row])[1:]] for side in (row[:-1], row[1:]))
    row, then = row[state[row] != CENSORED], then[state[row] != CENSORED]
    outcome = np.where(state[then] == state[row], CENSORED, state[then])
    last_seen = np.where(outcome == CENSORED, time[then], time[row]) if visits else time[then]
    records = rows.records(row, state[row], outcome, time[row], last_seen, time[then])
    return records.take((records.exit > records.entry) | (records.outcome != CENSORED))


def _until_final(rows: Rows, row: Array, state: Array, final: list[int]) -> Array:
    """Drop the sightings that follow a final state; those that contradict it are set aside."""
    first, here = starts_of_runs(rows.individual[row]), state[row]
    ended: Array = np.cumsum(np.isin(here, final)) - np.isin(here, final)
    after = ended > np.maximum.accumulate(np.where(first, ended, 0))
    rows.ledger.set_aside(row[after & ~np.isin(here, final)], "it is seen in another state after a final one")
    rows.tell(rows.ledger.notes, row[after], "only repeat a final state")
    left = np.unique(previous(here, CENSORED)[~first & ~after & starts_of_runs(here) & (here != CENSORED)])
    names = [rows.labels.names[code] for code in left if code != CENSORED]
    if risen := [name for name in names if re.search(r"\b(dead|died|death|killed)\b", name.casefold())]:
        rows.ledger.warnings.append(
            f"Some are seen in another state after {listed(risen)}. If it is for ever, list it in final."
        )
    return row[~after]
