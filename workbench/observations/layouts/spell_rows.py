"""The layout with a row for each spell, or for each spell and possible outcome."""

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, starts_of_runs
from workbench.common.text import counted
from workbench.observations import words
from workbench.observations.files.cells import BLANK
from workbench.observations.files.ledger import Ledger
from workbench.observations.layouts.records import Records, after_first, in_order
from workbench.observations.layouts.rows import Rows
from workbench.observations.spells import CENSORED


def spell_records(rows: Rows) -> Records:
    # Lengths with no entries can be placed in time only once each individual's rows are in line. Until then they
    # are held as exits.
    end_to_end = "duration" in rows.roles and "entry" not in rows.roles

    state = rows.states()
    entry = rows.times("entry", required=True)
    last_seen = rows.times("last_seen")
    exit = rows.exits(start=np.zeros(rows.size) if end_to_end else entry)
    still_watched = rows.still_watched(exit) & np.isnan(last_seen)
    outcome = rows.outcomes(censored=still_watched & rows.has_study_end)

    if "last_seen" in rows.roles:
        outcome, exit = _censored_when_last_seen(rows, outcome, last_seen, exit)
    rows.require_exits(exit, still_watched)
    if not end_to_end:
        exit = np.where(still_watched, rows.study_end, exit)

    records = rows.records(np.arange(rows.size), state, outcome, entry, last_seen, exit)
    records = records.by_individual() if end_to_end else in_order(records)
    if "event" in rows.roles and rows.has_any("outcome", "entry"):
        records = _merge_alternatives(records, rows.possible_outcomes()[records.row], rows.ledger)
    if end_to_end:
        records = _laid_end_to_end(records, np.where(still_watched, rows.study_end, np.nan)[records.row])

    interval_censored = records.ended & ("last_seen" in rows.roles)
    records = records._replace(last_seen=np.where(interval_censored, records.last_seen, records.exit))
    if "entry" not in rows.roles:
        records = _with_chained_entries(rows, records)

    _reject_after_final(rows, records)
    _doubt_life_after_death(rows, records)
    return records


def _censored_when_last_seen(rows: Rows, outcome: Array, last_seen: Array, exit: Array) -> tuple[Array, Array]:
    """Outcomes and exits. One that was never found again, or whose fate is unknown, was at risk until last seen."""
    never_found = np.isnan(exit) & ~np.isnan(last_seen)
    if rows.has_any("outcome", "event"):
        rows.ledger.warn_of_rows(
            never_found & (outcome != CENSORED), "have an outcome but no exit; they are censored at last_seen"
        )
    rows.ledger.warn_of_rows(
        never_found & (last_seen < rows.study_end),
        "have no exit, and were censored at last_seen, not at end. If they were watched until the end, hazards are "
        "too high: leave their last_seen blank",
    )

    ends_at_last_seen = never_found | _fate_unknown_at_exit(rows, outcome, last_seen, exit)
    return np.where(never_found, CENSORED, outcome), np.where(ends_at_last_seen, last_seen, exit)


def _fate_unknown_at_exit(rows: Rows, outcome: Array, last_seen: Array, exit: Array) -> Array:
    """Of the censored rows whose exit is after last_seen, those that were not found alive at exit."""
    censored = (outcome == CENSORED) & ~np.isnan(last_seen + exit) & rows.ledger.usable
    seen_earlier = censored & (last_seen < exit)
    unknown = seen_earlier & rows.fate_says(words.UNKNOWN_FATE)
    alive = seen_earlier & ~unknown & (rows.fate_says(words.STILL_THERE) | rows.fate_says(words.SUCCESS))
    unclear = seen_earlier & ~unknown & ~alive

    # Where no survivor was last seen at its exit, last_seen may be just the visit before, whatever was found.
    all_seen_earlier = (seen_earlier == censored).all()
    has_a_reason = rows.fate_is_censored() & ~rows.fate_says(words.ONLY_CENSORED)
    taken_as_alive = unclear & ~has_a_reason & all_seen_earlier
    taken_as_unknown = unclear & ~taken_as_alive
    if "event" not in rows.roles:  # then a blank fate is the usual way to mark a survivor
        alive |= taken_as_alive & ~rows.fate_is_censored()

    rows.ledger.note_rows(unknown, "have an unknown fate, and are censored at last_seen")
    rows.ledger.note_rows(alive, "are censored at exit, which is after last_seen")
    rows.ledger.warn_of_rows(
        taken_as_alive & ~alive,
        "were censored at exit, which is after last_seen. If their fate is unknown, hazards are too low: leave their "
        "exit blank. If they were alive at exit, make last_seen the same",
    )
    rows.ledger.warn_of_rows(
        taken_as_unknown,
        "were censored at last_seen, which is before exit, as for an unknown fate. If they were alive at exit, "
        "hazards are too high: make last_seen the same",
    )
    return unknown | taken_as_unknown


def _laid_end_to_end(records: Records, study_end: Array) -> Records:
    """Turn lengths, held as exits, into times. `study_end` is NaN except where a spell runs until then."""
    origin = carry_forward(records.origin, records.first)
    elapsed = pd.Series(records.exit).groupby(records.individual).cumsum(skipna=False).to_numpy()
    return records._replace(exit=np.where(np.isnan(study_end), origin + elapsed, study_end))


def _with_chained_entries(rows: Rows, records: Records) -> Records:
    """With no column of entries, each spell starts where the last ended, and the first at the origin."""
    first = records.first
    if not rows.has_any("state", "duration"):  # no overlap can show that an id is shared
        rows.ledger.warn_of_rows(
            records.row[~first & (records.previous_outcome != CENSORED)],
            "come after an event of the same id, and were timed from it, as for an event that recurs. If each row is "
            "an individual, leave out id; if the times are the lengths of bouts, name them as duration",
        )
    entry = np.where(first, records.origin, records.previous_exit)
    records.reject(first & np.isnan(entry), "the origin is missing", rows.ledger)
    records.reject(np.isnan(entry), "the spell before it has no exit, so its start is unknown", rows.ledger)
    return records._replace(entry=entry)


def _reject_after_final(rows: Rows, records: Records) -> None:
    final = rows.labels.final_codes()
    too_late = after_first(records.individual, np.isin(records.outcome, final)) | np.isin(records.state, final)
    records.reject(too_late, "it comes after a final state was reached", rows.ledger)


def _doubt_life_after_death(rows: Rows, records: Records) -> None:
    if not rows.has_any("entry", "state", "duration"):  # chaining the entries has warned of it
        return
    deaths = [code for code, name in enumerate(rows.labels.names) if words.says(words.DEATH, name)]
    died = np.isin(records.outcome, deaths) & records.usable
    lives_on = after_first(records.individual, died) & ~np.isin(records.state, deaths)
    rows.ledger.warn_of_rows(
        records.row[lives_on & (records.entry >= records.previous_exit)],
        "come after the death of the same id, and were counted as more of its life. If they are other "
        "individuals, fix id; to leave them out, list the death in final",
    )


def _merge_alternatives(records: Records, possible_outcome: Array, ledger: Ledger) -> Records:
    """Make one spell of rows that repeat it once for each possible outcome, which is `BLANK` where none is named."""
    starts_spell = records.first | starts_of_runs(records.state) | starts_of_runs(records.exit)
    starts_spell |= starts_of_runs(np.nan_to_num(records.entry, nan=np.inf))  # two blank entries are alike
    if starts_spell.all():
        return records

    look_alike = np.cumsum(starts_spell) - 1
    if (possible_outcome != BLANK).all() or not _repeats_every_spell(records, look_alike):
        records, starts_spell = _apart_by_possible_outcome(records, look_alike, possible_outcome)
    if starts_spell.all():
        return records

    spell = np.cumsum(starts_spell) - 1
    events_in_spell = np.bincount(spell, records.ended)[spell]
    records.reject(events_in_spell > 1, "several rows give this one spell an outcome", ledger)
    unusable_in_spell = np.bincount(spell, ~records.usable)[spell]
    records.reject(unusable_in_spell > 0, "another row of this spell is unusable", ledger)

    merged = counted((~starts_spell).sum(), "row")
    ledger.notes.append(f"{merged} repeat a spell for another possible outcome, and were merged with it.")
    event_first = np.lexsort((~records.ended, spell))
    return records.take(event_first[starts_spell])


def _apart_by_possible_outcome(records: Records, look_alike: Array, possible_outcome: Array) -> tuple[Records, Array]:
    """The records in a new order, and a mask of those that start a spell.

    Rows that are alike in their possible outcome too are different spells, such as whole years that one animal
    survived. So is each row that names none.
    """
    repetition = pd.Series(possible_outcome).groupby([look_alike, possible_outcome]).cumcount().to_numpy()
    unlike_any_other = records.size + np.arange(records.size)
    repetition = np.where(possible_outcome == BLANK, unlike_any_other, repetition)

    order = np.lexsort((repetition, look_alike))
    return records.take(order), starts_of_runs(look_alike[order]) | starts_of_runs(repetition[order])


def _repeats_every_spell(records: Records, look_alike: Array) -> bool:
    """Each state's spells have one number of rows, as where there is a row for each way out, and some are events."""
    row_count = np.bincount(look_alike)[look_alike]
    one_count_for_each_state = pd.Series(row_count).groupby(records.state).nunique().max() == 1
    return bool(one_count_for_each_state and records.ended[row_count > 1].any())
