"""Doubts about what a sheet's times mean: their zero, their unit, and whether they are moments or lengths."""

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import listed
from workbench.observations import words
from workbench.observations.files.clock_times import may_be_minutes
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.rows import TIME_0, Rows
from workbench.observations.units import SECONDS, plural

EXCEL_DAYS = (25_000, 60_000)  # a spreadsheet's numbers for the years 1968 to 2064
CALENDAR_YEARS = (1900, 2100)
SECONDS_SINCE_1970 = 5e8  # in 1985
LARGE_AGE = 1000
MANY_EXITS_BEFORE_ENTRY = 0.05  # as a share of the records


def doubt_numbers(rows: Rows) -> None:
    """Numbers may be calendar times, which are not ages, and which have a unit of their own."""
    if rows.time_zero == TIME_0 and not rows.cyclic and rows.arguments.clock != "spell":
        _doubt_ages(rows)
    else:
        _doubt_unit(rows)


def _doubt_ages(rows: Rows) -> None:
    times = _all_times(rows)
    if not len(times):
        return
    earliest = times.min()
    like_excel = EXCEL_DAYS[0] < earliest < EXCEL_DAYS[1]
    like_years = CALENDAR_YEARS[0] < earliest < CALENDAR_YEARS[1]
    far_from_zero = _far_from_zero(earliest, np.ptp(times), has_entries=rows.has_any("entry", "time"))
    if like_excel or like_years or far_from_zero or earliest > SECONDS_SINCE_1970:
        remedy = "dates='excel'" if like_excel else "origin='entry'"
        rows.ledger.warnings.append(
            f"The times start at {earliest:g}, and were read as ages since 0, so everyone looks old. If they are "
            f"calendar times, give {remedy}. If 0 is right, give origin=0."
        )


def _far_from_zero(earliest: float, spread: float, has_entries: bool) -> bool:
    """Ages at death can be much alike, but entries that are all as late point to another zero."""
    is_large = earliest > LARGE_AGE
    if not spread or not (is_large or has_entries):
        return False
    spreads_away = 5 if is_large and has_entries else 50
    return earliest > spreads_away * spread


def _doubt_unit(rows: Rows) -> None:
    """For numbers the unit is only a name. A spreadsheet's dates that have lost their format are days all the same."""
    unit = plural(rows.time_line.unit)
    if rows.time_line.dated or unit == "days" or unit not in SECONDS:
        return
    times = _all_times(rows)
    if len(times) and EXCEL_DAYS[0] < times.min() and times.max() < EXCEL_DAYS[1]:
        rows.ledger.warnings.append(
            f"Times such as {times.min():g} were read as {unit}. If they are a spreadsheet's dates, which count days, "
            f"every rate is in the wrong unit: give dates='excel'. If they are {unit}, leave out unit."
        )


def _all_times(rows: Rows) -> Array:
    times = np.concatenate([np.zeros(0), *rows.time_line.columns.values()])
    return times[np.isfinite(times)]


def doubt_minutes(rows: Rows) -> None:
    """A stopwatch's 02:35 looks like a clock's."""
    time_line = rows.time_line
    has_a_start = rows.has_any("entry", "origin", "time") or time_line.constants.get("origin")
    times_are_lengths = not (has_a_start or rows.cyclic or rows.timed_from_first_entry)

    is_a_length = {} if time_line.dated else dict.fromkeys(time_line.columns, times_are_lengths)
    if "duration" in rows.roles:
        is_a_length[rows.roles["duration"]] = True

    doubtful = [
        name for name in is_a_length if may_be_minutes(rows.sheet.column(name), is_a_length[name], time_line.unit)
    ]
    if doubtful:
        rows.ledger.warnings.append(
            f"{listed(doubtful)} was read as hours and minutes. If it is minutes and seconds, times are 60 times too "
            "long: write them as 0:02:35, or keep them as text with mm:ss in the header. If not, give unit='hours', or "
            "put h:mm in the header."
        )


def doubt_first_sightings(rows: Rows) -> None:
    """With no origin, sightings are timed from each individual's first, which ages should not be."""
    header = rows.roles["time"]
    if rows.arguments.origin is not None or rows.time_line.dated or rows.cyclic:
        return
    if not words.says(words.TIME_FROM_OWN_START, header):
        return
    first_sightings = pd.Series(rows.time_line.columns[header]).groupby(rows.individual).min()
    if first_sightings.max() > 0:
        rows.ledger.warnings.append(
            f"Time was counted from each individual's first sighting. If {header!r} is its age, all look too young: "
            "give origin=0. If not, give origin='entry'."
        )


def doubt_lengths(rows: Rows, records: Records) -> None:
    """A column of time watched gives stays that are too short if it is read as the exit."""
    header = rows.roles.get("exit")
    if header is None or rows.time_line.dated:
        return
    named_by_user = "exit" in rows.arguments.given
    if "entry" in rows.roles:
        doubtful = not named_by_user and bool((records.entry > 0).any())
    else:
        doubtful = "state" in rows.roles and not records.first.all()

    remedy = (
        f"If {header!r} is the length of time watched, stays are too short and hazards too high: give "
        f"duration={header!r}."
    )
    if doubtful and words.says(words.LENGTH, header):
        otherwise = "" if named_by_user else f" If not, give exit={header!r}."
        rows.ledger.warnings.append(f"Column {header!r} was read as the time of exit. {remedy}{otherwise}")
    elif (records.exit < records.entry).sum() > MANY_EXITS_BEFORE_ENTRY * records.size:
        rows.ledger.advice.append(remedy)


def doubt_end(rows: Rows, records: Records) -> None:
    """Those still watched are censored at the end of the study, so nobody should have been watched for longer."""
    if rows.arguments.end is None:
        return
    study_end = rows.study_end[records.row]
    rows.ledger.warn_of_rows(
        records.row[records.exit > study_end],
        "go on after end, and were kept whole. If the survivors were watched that long too, hazards are too high: "
        "give a later end",
    )

    header = rows.roles.get("exit", rows.roles.get("duration"))
    at_end = records.row[records.exit == study_end]
    if header is None or not len(at_end):
        return
    cells = rows.sheet.column(header).iloc[at_end]
    unknown = [cell for cell in cells.unique() if cell == "?" or words.says(words.UNKNOWN_FATE, cell)]
    rows.ledger.warn_of_rows(
        at_end[cells.isin(unknown).to_numpy()],
        f"say that {header!r} is not known, and were counted as watched until end. If they were lost sooner, "
        "survival is too high: fill in when each was last seen",
    )
