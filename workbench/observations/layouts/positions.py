"""Numbers that are positions in a cycle, such as days of the year, and do not say which cycle."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, previous, starts_of_runs
from workbench.common.errors import as_list
from workbench.observations.files.cells import folded
from workbench.observations.files.sheets import Sheet
from workbench.observations.layouts.cycles import SAME_POINT, separate_cycles, split_by_period, split_by_year
from workbench.observations.layouts.histories import checked
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.rows import Rows, individuals
from workbench.observations.spells import CENSORED

LEAP = 366 / 365  # a leap day is still a day of the year


def within_one_cycle(times: Array, period: float) -> bool:
    times = times[np.isfinite(times)]
    return bool(((times >= 0) & (times <= period * LEAP * (1 + 1e-9))).all())


def unwrapped(rows: Rows, period: float, stages: Sequence[Any], events: Sequence[Any]) -> Rows:
    """Where no time is past the period, one that is lower than the time before it lies in the next cycle.

    `stages` and `events` are the columns of times in those layouts.
    """
    columns, roles = dict(rows.line.columns), rows.roles
    if not columns or not within_one_cycle(np.concatenate(list(columns.values())), period):
        return rows
    one_time_a_row = "time" in roles or ("exit" in roles and not (stages or "entry" in roles))
    if one_time_a_row:
        _unwrap_down_the_sheet(rows, columns, period)

    start = columns[roles["entry"]] if "entry" in roles else rows.origin
    ends = [roles[role] for role in ("last_seen", "exit") if role in roles]
    wrapped = np.zeros(rows.sheet.size, bool)
    for sequence in [[name] for name in events] or [[*stages, *ends]]:
        latest = np.full(rows.sheet.size, np.nan) if stages else start
        for name in sequence:
            later = _not_before(columns[name], latest, period)
            wrapped |= later > columns[name]
            columns[name], latest = later, np.fmax(latest, later)
    if stages and "entry" in roles:
        columns[roles["entry"]] = _entry_among_stages(columns, roles, stages, period)
    rows.ledger.note(wrapped, "end lower than they start, so they run on into the next cycle")

    latest = pd.Series(np.fmax.reduce(list(columns.values())))
    if one_time_a_row:
        latest = latest.groupby(rows.individual).transform("max")
    study_end = _not_before(rows.study_end, latest.to_numpy(), period)
    return replace(rows, line=replace(rows.line, columns=columns), study_end=study_end)


def _entry_among_stages(
    columns: Mapping[Any, Array], roles: Mapping[str, Any], stages: Sequence[Any], period: float
) -> Array:
    """Watching began after the first stage if that puts it before the exit, and otherwise before the first stage."""
    reached = [columns[name] for name in stages]
    first, last = np.fmin.reduce(reached), np.fmax.reduce(reached)
    exit = columns[roles["exit"]] if "exit" in roles else np.full(len(first), np.nan)
    latest = np.where(np.isnan(exit), np.fmax(last, first + period / 2), exit)
    entry = _not_before(columns[roles["entry"]], first, period)
    return np.where(entry > latest, entry - period, entry)


def _not_before(positions: Array, earliest: Array, period: float) -> Array:
    """The first times at these positions in the cycle that are not before `earliest`."""
    with np.errstate(invalid="ignore"):  # an infinite time stays so
        cycles_behind = np.fmax(earliest - positions, 0) / period
    # In floating point (t + 24) - t can be just over 24, which must not add a day.
    times = positions + period * np.ceil(cycles_behind - SAME_POINT)
    return np.where(times < earliest, earliest, times)


def _unwrap_down_the_sheet(rows: Rows, columns: dict[Any, Array], period: float) -> None:
    """With one time to a row, only the order of an individual's rows can show where a cycle turns."""
    sightings = "time" in rows.roles
    name = rows.roles["time" if sightings else "exit"]
    row = np.flatnonzero(np.isfinite(columns[name]) & (rows.individual >= 0))
    row = row[np.argsort(rows.individual[row], kind="stable")]
    times = columns[name][row]
    before = previous(times, np.nan)
    turns = times < before
    if not sightings:  # a row that follows a whole cycle, unless it only repeats it for another outcome
        turns |= (before >= period) & (rows.possible_outcomes()[row] == previous(rows.possible_outcomes()[row], -2))
    turns &= ~starts_of_runs(rows.individual[row])

    columns[name] = columns[name].copy()
    columns[name][row] += period * pd.Series(turns).groupby(rows.individual[row]).cumsum().to_numpy()
    if "last_seen" in rows.roles:
        seen = rows.roles["last_seen"]
        cycles_behind = np.fmax(columns[name] - columns[seen], 0) / period
        columns[seen] = columns[seen] + period * np.floor(cycles_behind + SAME_POINT)
    rows.ledger.warn(
        row[turns],
        "come no later in the cycle than the id's row above, and were put in the next cycle. If the rows are not in "
        "order of time, that adds time at risk and makes hazards too low: sort them, or let the times run past period",
    )


def on_time_scale(rows: Rows, records: Records, ids: Array, options: Mapping[str, Any]) -> tuple[Records, Array]:
    """Checked records, and their individuals' ids. On a recurring cycle, each individual-cycle is an individual."""
    period, ledger = options.get("period"), rows.ledger
    if period and "entry" in rows.roles and within_one_cycle(rows.times("entry"), period):
        id_columns = as_list(options.get("id"))
        counter, cycle = _counter_of_cycles(rows.sheet, id_columns, records, period)
        if counter is not None:
            animal, ids = individuals(rows.sheet, [name for name in id_columns if name != counter])
            records = records._replace(individual=animal[records.row])
            ledger.notes.append(f"Column {counter!r} counts the cycles, so the rest of the id is the individual.")
        records, owners = separate_cycles(records, period / LEAP, cycle[records.row])
        ids = ids[owners]
    elif not options.keys() & {"period", "year_starts", "origin"} and _has_days_of_the_year(rows, records):
        records, ids = _animal_years(rows, records, ids)

    records = checked(records, ledger)
    if period:
        records, owners = split_by_period(records.take(records.usable), period, rows.line.constants.get("origin", 0.0))
    elif "year_starts" in options:
        records, owners = split_by_year(records.take(records.usable), rows.line, str(options["year_starts"]))
    else:
        return records, ids
    return records, ids[owners]


def _counter_of_cycles(sheet: Sheet, id_columns: Sequence[Any], records: Records, period: float) -> tuple[Any, Array]:
    """The part of an id that only counts cycles, as the year does in animal and year, and its values; or None.

    It is one whose next value takes up, at the start of the cycle, what the value before left at the end.
    """
    for name in id_columns if len(id_columns) > 1 else ():
        counter = sheet.numbers(sheet.column(name))[0]
        animal = individuals(sheet, [other for other in id_columns if other != name])[0][records.row]
        order = np.lexsort((records.entry, counter[records.row], animal))
        ordered, count = records.take(order), counter[records.row][order]
        turns = ~starts_of_runs(animal[order]) & starts_of_runs(count)
        unbroken = (count == previous(count, np.nan) + 1) & (previous(ordered.outcome, 0) == CENSORED)
        unbroken &= ordered.entry + period - previous(ordered.exit, np.nan) <= period / 200
        if turns.any() and unbroken[turns].mean() >= 0.8:
            return name, counter
    return None, np.zeros(sheet.size)


def _has_days_of_the_year(rows: Rows, records: Records) -> bool:
    last_day = records.exit[records.usable].max(initial=0)
    return "entry" in rows.roles and not rows.line.dated and 365 <= last_day <= 366


def _animal_years(rows: Rows, records: Records, ids: Array) -> tuple[Records, Array]:
    """Keep apart the rows of one id that overlap just as animal-years do: each restart follows a year survived."""
    usable = records.take(records.usable)
    overlaps = ~starts_of_runs(usable.individual) & (usable.entry < previous(usable.exit, np.nan))
    overlapping = np.unique(usable.individual[overlaps])
    restarts = np.bincount(usable.individual, usable.entry <= 1)[overlapping]
    survived = np.bincount(usable.individual, (usable.exit >= 365) & (usable.outcome == CENSORED))[overlapping]
    remedy = "Times were taken as ages, so scenarios will not repeat the seasons. For days of the year give period=365"

    if len(overlapping) and np.mean((survived > 0) & (restarts > 0) & (restarts <= survived + 1)) >= 0.8:
        rows.ledger.warnings.append(
            f"Rows of one id start again from 0 after day 365, so each was read as a year of its own. {remedy}; if "
            "they are different individuals, fix id."
        )
        records, owners = separate_cycles(records, 365, np.zeros(len(records.row)))
        return records, ids[owners]
    if any(folded(name) == "year" for name in rows.sheet.cells.columns) and (usable.entry > 1).any():
        rows.ledger.notes.append(f"The rows look like animal-years. {remedy}.")
    return records, ids
