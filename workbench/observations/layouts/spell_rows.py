"""The layout with a row for each spell, or for each spell and possible outcome."""

from __future__ import annotations

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, previous, starts_of_runs
from workbench.common.text import counted
from workbench.observations import words
from workbench.observations.layouts.histories import after_first, in_order
from workbench.observations.layouts.records import Ledger, Records
from workbench.observations.layouts.rows import Rows
from workbench.observations.spells import CENSORED


def spell_rows(rows: Rows) -> Records:
    state = rows.states()
    entry = rows.times("entry", needed=True)
    # Lengths with no entries can be placed in time only once each individual's rows are in line.
    end_to_end = "duration" in rows.roles and "entry" not in rows.roles
    end = rows.exits(start=np.zeros(rows.sheet.size) if end_to_end else entry)
    still_watched = rows.still_watched(end) & np.isnan(rows.times("last_seen"))
    outcome = rows.outcomes(censored=still_watched & ~np.isnan(rows.study_end))

    if "last_seen" in rows.roles:
        outcome, end = _censored_when_last_seen(rows, outcome, end)
    rows.require_exits(end, still_watched)
    if not end_to_end:
        end = np.where(still_watched, rows.study_end, end)

    row = np.arange(rows.sheet.size)
    records = rows.records(row, state, outcome, entry, rows.times("last_seen"), end)
    records = records.take(np.argsort(records.individual, kind="stable")) if end_to_end else in_order(records)
    if "event" in rows.roles and rows.roles.keys() & {"outcome", "entry"}:
        records = _merge_alternatives(records, rows.possible_outcomes()[records.row], rows.ledger)
    if end_to_end:
        records = _laid_end_to_end(records, np.where(still_watched, rows.study_end, np.nan)[records.row])
    exact = (records.outcome == CENSORED) | ("last_seen" not in rows.roles)
    records = records._replace(last_seen=np.where(exact, records.exit, records.last_seen))

    if "entry" not in rows.roles:
        records = _chain_entries(rows, records)
    _reject_after_final(rows, records)
    return records


def _censored_when_last_seen(rows: Rows, outcome: Array, end: Array) -> tuple[Array, Array]:
    """Outcomes and ends. One that was never found again, or whose fate is unknown, was at risk until last seen."""
    last_seen = rows.times("last_seen")
    unfound = np.isnan(end) & ~np.isnan(last_seen)
    if rows.roles.keys() & {"outcome", "event"}:
        rows.ledger.warn(
            unfound & (outcome != CENSORED),
            "have an outcome but no exit; they are censored at last_seen",
        )
    rows.ledger.warn(
        unfound & (last_seen < rows.study_end),
        "have no exit, and were censored at last_seen, not at end. If they were watched until the end, hazards are "
        "too high: leave their last_seen blank",
    )

    unknown = _unknown_fates(rows, outcome, last_seen, end)
    return np.where(unfound, CENSORED, outcome), np.where(unfound | unknown, last_seen, end)


def _unknown_fates(rows: Rows, outcome: Array, last_seen: Array, end: Array) -> Array:
    """Of the censored rows whose exit is after last_seen, those that were not found alive at exit."""
    censored = (outcome == CENSORED) & ~np.isnan(last_seen + end) & rows.ledger.usable
    unseen = censored & (last_seen < end)
    unknown = unseen & rows.fate_says(words.UNKNOWN_FATE)
    alive = unseen & ~unknown & (rows.fate_says(words.STILL_THERE) | rows.fate_says(words.SUCCESS))
    unclear = unseen & ~unknown & ~alive

    # Where no survivor was last seen at its exit, last_seen may be just the visit before, whatever was found.
    has_a_reason = rows.fate_is_censored() & ~rows.fate_says(words.ONLY_CENSORED)
    visit_before = unclear & ~has_a_reason & (unseen == censored).all()
    blank = visit_before & ~rows.fate_is_censored() & ("event" not in rows.roles)
    rows.ledger.note(unknown, "have an unknown fate, and are censored at last_seen")
    rows.ledger.note(alive | blank, "are censored at exit, which is after last_seen")
    rows.ledger.warn(
        visit_before & ~blank,
        "were censored at exit, which is after last_seen. If their fate is unknown, hazards are too low: leave their "
        "exit blank. If they were alive at exit, make last_seen the same",
    )
    rows.ledger.warn(
        unclear & ~visit_before,
        "were censored at last_seen, which is before exit, as for an unknown fate. If they were alive at exit, "
        "hazards are too high: make last_seen the same",
    )
    return unknown | (unclear & ~visit_before)


def _laid_end_to_end(records: Records, study_end: Array) -> Records:
    """Turn lengths, held as exits, into times. `study_end` is NaN except where a spell runs until then."""
    origin = carry_forward(records.origin, starts_of_runs(records.individual))
    elapsed = pd.Series(records.exit).groupby(records.individual).cumsum(skipna=False).to_numpy()
    return records._replace(exit=np.where(np.isnan(study_end), origin + elapsed, study_end))


def _chain_entries(rows: Rows, records: Records) -> Records:
    """With no column of entries, each spell starts where the last ended, and the first at the origin."""
    first = starts_of_runs(records.individual)
    if "state" not in rows.roles and "duration" not in rows.roles:  # no overlap can show that an id is shared
        rows.ledger.warn(
            records.row[~first & (previous(records.outcome, CENSORED) != CENSORED)],
            "come after an event of the same id, and were timed from it, as for an event that recurs. If each row is "
            "an individual, leave out id; if the times are the lengths of bouts, name them as duration",
        )
    entry = np.where(first, records.origin, previous(records.exit, np.nan))
    rows.ledger.reject(records, first & np.isnan(entry), "the origin is missing")
    rows.ledger.reject(records, np.isnan(entry), "the spell before it has no exit, so its start is unknown")
    return records._replace(entry=entry)


def _reject_after_final(rows: Rows, records: Records) -> None:
    final = rows.labels.final()
    after = after_first(records.individual, np.isin(records.outcome, final)) | np.isin(records.state, final)
    rows.ledger.reject(records, after, "it comes after a final state was reached")

    deaths = [code for code, name in enumerate(rows.labels.names) if words.says(words.DEATH, name)]
    if rows.roles.keys() & {"entry", "state", "duration"}:
        died = np.isin(records.outcome, deaths) & records.usable
        risen = after_first(records.individual, died) & ~np.isin(records.state, deaths)
        rows.ledger.warn(
            records.row[risen & (records.entry >= previous(records.exit, np.nan))],
            "come after the death of the same id, and were counted as more of its life. If they are other "
            "individuals, fix id; to leave them out, list the death in final",
        )


def _merge_alternatives(records: Records, possible: Array, ledger: Ledger) -> Records:
    """Make one spell of rows that repeat it once for each `possible` outcome, which is -1 where none is named.

    Rows that are alike in that too are different spells, such as whole years that one animal survived.
    """
    fresh = starts_of_runs(records.individual) | starts_of_runs(records.exit) | starts_of_runs(records.state)
    fresh |= starts_of_runs(np.nan_to_num(records.entry, nan=np.inf))
    if fresh.all():
        return records
    alike = np.cumsum(fresh) - 1
    if (possible >= 0).all() or not _repeats_every_spell(records, alike):
        copy = pd.Series(possible).groupby([alike, possible]).cumcount().to_numpy()
        copy = np.where(possible >= 0, copy, len(copy) + np.arange(len(copy)))
        order = np.lexsort((copy, alike))
        records = records.take(order)
        fresh = starts_of_runs(alike[order]) | starts_of_runs(copy[order])
    if fresh.all():
        return records

    group = np.cumsum(fresh) - 1
    happened = records.outcome != CENSORED
    ledger.reject(records, (np.bincount(group, happened) > 1)[group], "several rows give this one spell an outcome")
    ledger.reject(records, (np.bincount(group, ~records.usable) > 0)[group], "another row of this spell is unusable")
    ledger.notes.append(
        f"{counted(int((~fresh).sum()), 'row')} repeat a spell for another possible outcome, and were merged with it."
    )
    return records.take(np.lexsort((~happened, group))[fresh])


def _repeats_every_spell(records: Records, alike: Array) -> bool:
    """Each state's spells have one number of rows, as where there is a row for each way out, and some are events."""
    sizes = np.bincount(alike)[alike]
    return bool(pd.Series(sizes).groupby(records.state).nunique().max() == 1) and bool(
        (records.outcome[sizes > 1] != CENSORED).any()
    )
