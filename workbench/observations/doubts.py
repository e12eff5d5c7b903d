"""Signs that a sheet means something other than the arguments say, and arguments that can have no effect."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, previous, starts_of_runs
from workbench.common.errors import InputError, listed
from workbench.observations import words
from workbench.observations.files.clock_times import may_be_minutes
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.rows import Rows
from workbench.observations.layouts.times import SECONDS
from workbench.observations.spells import CENSORED, Spells

EXCEL_DAYS = (25_000, 60_000)  # a spreadsheet's numbers for the years 1968 to 2064


def doubt_ages(rows: Rows) -> None:
    """Numbers are read as ages since 0, which calendar times are not."""
    times = _all_times(rows)
    if not len(times):
        return
    earliest, spread = times.min(), np.ptp(times)
    # Ages at death can be much alike, but entries that are all as late point to another zero.
    if rows.roles.keys() & {"entry", "time"}:
        far_from_zero = earliest > (5 if earliest > 1000 else 50) * spread > 0
    else:
        far_from_zero = earliest > 1000 and earliest > 50 * spread > 0
    excel = EXCEL_DAYS[0] < earliest < EXCEL_DAYS[1]
    if 1900 < earliest < 2100 or excel or earliest > 5e8 or far_from_zero:
        remedy = "dates='excel'" if excel else "origin='entry'"
        rows.ledger.warnings.append(
            f"The times start at {earliest:g}, and were read as ages since 0, so everyone looks old. If they are "
            f"calendar times, give {remedy}. If 0 is right, give origin=0."
        )


def doubt_unit(rows: Rows) -> None:
    """For numbers the unit is only a name. A spreadsheet's dates that have lost their format are days all the same."""
    unit, times = str(rows.line.unit).lower().removesuffix("s") + "s", _all_times(rows)
    if rows.line.dated or unit == "days" or unit not in SECONDS or not len(times):
        return
    if EXCEL_DAYS[0] < times.min() and times.max() < EXCEL_DAYS[1]:
        rows.ledger.warnings.append(
            f"Times such as {times.min():g} were read as {unit}. If they are a spreadsheet's dates, which count days, "
            f"every rate is in the wrong unit: give dates='excel'. If they are {unit}, leave out unit."
        )


def doubt_minutes(rows: Rows) -> None:
    """A stopwatch's 02:35 looks like a clock's."""
    timed_from_zero = (
        not rows.cyclic
        and not rows.roles.keys() & {"entry", "origin", "time"}
        and not rows.line.constants.get("origin")
    )
    are_lengths = dict.fromkeys(
        [] if rows.line.dated else rows.line.columns, timed_from_zero and not rows.starts_itself
    )
    if "duration" in rows.roles:
        are_lengths[rows.roles["duration"]] = True
    unit = rows.line.unit
    if doubtful := [
        name for name, length in are_lengths.items() if may_be_minutes(rows.sheet.column(name), length, unit)
    ]:
        rows.ledger.warnings.append(
            f"{listed(doubtful)} was read as hours and minutes. If it is minutes and seconds, times are 60 times too "
            "long: write them as 0:02:35, or keep them as text with mm:ss in the header. If not, give unit='hours', or "
            "put h:mm in the header."
        )


def origin_is_birth(rows: Rows, spells: Spells) -> bool:
    """The column of origins says so, or stays the same when an individual moves; else it may give each arrival."""
    if "origin" not in rows.roles:
        return False
    origins = rows.origin[spells.row]
    kept_at_a_move = (origins == previous(origins, np.nan))[~spells.first & starts_of_runs(spells.state)]
    return bool(kept_at_a_move.all()) if len(kept_at_a_move) else words.says(words.BIRTH, rows.roles["origin"])


def doubt_first_sightings(rows: Rows) -> None:
    """Sightings are timed from each individual's first, which ages should not be."""
    name = rows.roles["time"]
    if not rows.starts_itself or rows.line.dated or rows.cyclic or not words.says(words.TIME_FROM_OWN_START, name):
        return
    if pd.Series(rows.line.columns[name]).groupby(rows.individual).min().max() > 0:
        rows.ledger.warnings.append(
            f"Time was counted from each individual's first sighting. If {name!r} is its age, all look too young: "
            "give origin=0. If not, give origin='entry'."
        )


def doubt_copied_fates(rows: Rows, records: Records) -> None:
    """A merge of tables can put an individual's last fate on every one of its rows."""
    goes_on = ~starts_of_runs(records.individual) & (previous(records.exit, np.nan) == records.entry)
    repeated = records.outcome[goes_on]
    never_changes = (repeated == previous(records.outcome, CENSORED)[goes_on]).all()
    events = goes_on & (records.outcome != CENSORED) & ~np.isin(records.outcome, records.state)
    if never_changes and len(np.unique(repeated)) > 1 and len(np.unique(records.individual[events])) >= 5:
        rows.ledger.warn(
            records.row[events],
            "repeat the fate of the id's row before, and each was counted as another event. If that is the id's last "
            "fate, copied to all its rows, hazards are far too high: leave it blank on all but the last",
        )


def _all_times(rows: Rows) -> Array:
    times = np.concatenate([np.zeros(0), *rows.line.columns.values()])
    return times[np.isfinite(times)]


def doubt_lengths(rows: Rows, records: Records, named: bool) -> None:
    """A column of time watched gives stays that are too short if it is read as the exit. `named`: by the user."""
    name = rows.roles.get("exit")
    if name is None or rows.line.dated:
        return
    remedy = (
        f"If {name!r} is the length of time watched, stays are too short and hazards too high: give duration={name!r}."
    )
    if "entry" in rows.roles:
        doubtful = not named and bool((records.entry > 0).any())
    else:
        doubtful = not starts_of_runs(records.individual).all() and "state" in rows.roles
    if doubtful and words.says(words.LENGTH, name):
        settled = "" if named else f" If not, give exit={name!r}."
        rows.ledger.warnings.append(f"Column {name!r} was read as the time of exit. {remedy}{settled}")
    elif (records.exit < records.entry).sum() > 0.05 * len(records.exit):
        rows.ledger.advice.append(remedy)


def doubt_counts(rows: Rows) -> None:
    """Where every row counts as an event, a column may hold the number still alive."""
    every_row_an_event = not rows.roles.keys() & {"outcome", "event", "last_seen"}
    for name in rows.sheet.cells.columns.drop_duplicates(keep=False):
        weight = name == rows.roles.get("weight")
        if not weight and (name in rows.roles.values() or not every_row_an_event):
            continue
        by_name = words.says(words.COUNT_OF_SURVIVORS, name)
        if (by_name or every_row_an_event) and _counts_down(rows, name, by_name):
            effect = "they were all counted as leaving at each time" if weight else "each row was read as one death"
            rows.ledger.warnings.append(
                f"Column {name!r} looks like a count of survivors, but {effect}, so survival is far too low. If it is "
                f"one, give survivors={name!r}, with time= and, for several cohorts, id=."
            )
            return


def _counts_down(rows: Rows, name: object, by_name: bool) -> bool:
    time = rows.times("exit")
    restarts = ~(time > previous(time, np.nan))
    from_zero = len(time) >= 3 * restarts.sum() and bool((time[restarts] == 0).all())
    if not (by_name or from_zero):
        return False
    try:
        counts: Array = rows.sheet.numbers(rows.sheet.cells[name])[0]
    except InputError:
        return False
    steps = np.diff(counts)[~restarts[1:]]
    falls = bool((steps < 0).any() and not (steps > 0).any() and not (counts % 1 > 0).any())
    return np.fmax.reduce(counts, initial=0) > 1 and (by_name or falls)


def doubt_flag(rows: Rows) -> None:
    if "event" in rows.roles and words.says(words.NO_EVENT_FLAG, name := rows.roles["event"]):
        rows.ledger.warnings.append(
            f"In column {name!r}, 1 was read as an event. If it means the opposite, events and survivors are swapped: "
            f"give outcome={name!r} and censored=[1]."
        )


def doubt_end(rows: Rows, records: Records) -> None:
    rows.ledger.warn(
        records.row[records.exit > rows.study_end[records.row]],
        "go on after end, and were kept whole. If the survivors were watched that long too, hazards are too high: "
        "give a later end",
    )
    name = rows.roles.get("exit", rows.roles.get("duration"))
    if name is not None and len(at_end := records.row[records.exit == rows.study_end[records.row]]):
        cells = rows.sheet.column(name).iloc[at_end]
        unknown = [cell for cell in cells.unique() if cell == "?" or words.says(words.UNKNOWN_FATE, cell)]
        rows.ledger.warn(
            at_end[cells.isin(unknown).to_numpy()],
            f"say that {name!r} is not known, and were counted as watched until end. If they were lost sooner, "
            "survival is too high: fill in when each was last seen",
        )


def doubt_empty_rows(rows: Rows, records: Records) -> None:
    """Where a sheet has only exits and fates, a survivor's row is empty, and is passed over like any empty row."""
    ends = [rows.roles[role] for role in ("exit", "duration", "outcome") if role in rows.roles]
    if not rows.sheet.cells.columns.isin(ends).all() or (records.outcome == CENSORED).any():
        return
    if rows.sheet.empty_rows or np.isfinite(rows.study_end).any():
        rows.ledger.warnings.append(
            "Nobody is censored, and empty rows are passed over. If they are survivors, survival is too low: add a "
            "column that numbers the individuals, and give end=."
        )


def tell_of_idle_arguments(rows: Rows, options: Mapping[str, object]) -> None:
    """`options` holds the arguments that were given."""
    cycle = next((name for name in ("period", "year_starts") if name in options), None)
    reasons = {}
    if cycle and options["clock"] == "spell":
        reasons["clock='spell'"] = f"with {cycle}, time counts from the start of each cycle"
    starts_watch = not (rows.roles.keys() & {"entry", "time"} or "stages" in options)
    starts_cycle = cycle == "period" and "origin" not in rows.roles and options.get("origin") != "entry"
    if cycle and "origin" in options and not starts_watch and not starts_cycle:
        reasons["origin"] = f"with {cycle}, time counts from the start of each cycle"
    if "end" in options and (options.get("visits") or "survivors" in options):
        reasons["end"] = "nothing is known after the last visit, so each is censored there"
    rows.ledger.warnings.extend(f"{argument} has no effect here: {why}." for argument, why in reasons.items())
