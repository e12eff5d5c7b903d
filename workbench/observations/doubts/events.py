"""Doubts about which rows are events, and which are survivors."""

import numpy as np

from workbench.common.arrays import Array, previous
from workbench.common.errors import InputError
from workbench.observations import words
from workbench.observations.files.cells import Header
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.rows import Rows

FEWEST_WITH_COPIED_FATES = 5  # individuals
FEWEST_COUNTS = 3  # in a cohort, on average


def doubt_event_flag(rows: Rows) -> None:
    """In a column called `censored` or `alive`, 1 probably means that there was no event."""
    header = rows.roles.get("event")
    if header is not None and words.says(words.NO_EVENT_FLAG, header):
        rows.ledger.warnings.append(
            f"In column {header!r}, 1 was read as an event. If it means the opposite, events and survivors are "
            f"swapped: give outcome={header!r} and censored=[1]."
        )


def doubt_copied_fates(rows: Rows, records: Records) -> None:
    """A merge of tables can put an individual's last fate on every one of its rows."""
    follows_on = ~records.first & (records.previous_exit == records.entry)
    later_fates = records.outcome[follows_on]
    never_changes = (later_fates == records.previous_outcome[follows_on]).all()
    differs_between_individuals = len(np.unique(later_fates)) > 1
    if not (never_changes and differs_between_individuals):
        return

    repeated_events = follows_on & records.ended & ~np.isin(records.outcome, records.state)
    if len(np.unique(records.individual[repeated_events])) >= FEWEST_WITH_COPIED_FATES:
        rows.ledger.warn_of_rows(
            records.row[repeated_events],
            "repeat the fate of the id's row before, and each was counted as another event. If that is the id's last "
            "fate, copied to all its rows, hazards are far too high: leave it blank on all but the last",
        )


def doubt_survivor_counts(rows: Rows) -> None:
    """The weights, or any other column where every row counts as an event, may hold the number still alive."""
    every_row_is_an_event = not rows.has_any("outcome", "event", "last_seen")
    for header in rows.sheet.unique_headers:
        is_weight = header == rows.roles.get("weight")
        is_covariate = header not in rows.roles.values()
        named_so = words.says(words.COUNT_OF_SURVIVORS, header)
        is_candidate = (is_weight and named_so) or (every_row_is_an_event and (is_weight or is_covariate))
        if is_candidate and _may_count_survivors(rows, header, named_so):
            effect = "they were all counted as leaving at each time" if is_weight else "each row was read as one death"
            rows.ledger.warnings.append(
                f"Column {header!r} looks like a count of survivors, but {effect}, so survival is far too low. If it "
                f"is one, give survivors={header!r}, with time= and, for several cohorts, id=."
            )
            return


def _may_count_survivors(rows: Rows, header: Header, named_so: bool) -> bool:
    """Without a telling name, the times must run up from 0 in each cohort, while the column counts down."""
    time = rows.times("exit")
    starts_cohort = ~(time > previous(time, np.nan))
    counted_from_zero = len(time) >= FEWEST_COUNTS * starts_cohort.sum() and (time[starts_cohort] == 0).all()
    if not (named_so or counted_from_zero):
        return False

    try:
        counts = rows.sheet.parse_numbers(rows.sheet.cells[header]).values
    except InputError:
        return False
    is_more_than_a_flag = np.fmax.reduce(counts, initial=0) > 1
    return is_more_than_a_flag and (named_so or _counts_down(counts, starts_cohort))


def _counts_down(counts: Array, starts_cohort: Array) -> bool:
    steps = np.diff(counts)[~starts_cohort[1:]]
    has_fractions = (counts % 1 > 0).any()
    return bool((steps < 0).any() and not (steps > 0).any() and not has_fractions)


def doubt_empty_rows(rows: Rows, records: Records) -> None:
    """Where a sheet has only exits and fates, a survivor's row is empty, and is passed over like any empty row."""
    endings = [rows.roles[role] for role in ("exit", "duration", "outcome") if role in rows.roles]
    has_only_endings = rows.sheet.cells.columns.isin(endings).all()
    expects_survivors = rows.sheet.empty_rows or np.isfinite(rows.study_end).any()
    if has_only_endings and expects_survivors and records.ended.all():
        rows.ledger.warnings.append(
            "Nobody is censored, and empty rows are passed over. If they are survivors, survival is too low: add a "
            "column that numbers the individuals, and give end=."
        )
