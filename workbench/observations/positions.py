"""Numbers that are positions in a cycle, such as days of the year, and do not say which cycle."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, previous, starts_of_runs
from workbench.observations.records import Records
from workbench.observations.rows import Rows
from workbench.observations.sheets import Sheet
from workbench.observations.spells import CENSORED

LEAP = 366 / 365  # a leap day is still a day of the year


def within_one_cycle(times: Array, period: float) -> bool:
    times = times[np.isfinite(times)]
    return bool(((times >= 0) & (times <= period * LEAP * (1 + 1e-9))).all())


def unwrapped(rows: Rows, period: float, stages: Sequence[Any], events: Sequence[Any]) -> Rows:
    """Where no time is past the period, one that is lower than the time before it lies in the next cycle.

    `stages` and `events` are the columns of times in those layouts.
    """
    columns = dict(rows.line.columns)
    if not within_one_cycle(np.concatenate(list(columns.values())), period):
        return rows
    roles = rows.roles
    if "time" in roles or not (stages or events or "entry" in roles):
        _unwrap_down_the_sheet(rows, columns, period)
    if "time" in roles:
        return replace(rows, line=replace(rows.line, columns=columns))

    start = columns[roles["entry"]] if "entry" in roles else rows.origin
    ends = [roles[role] for role in ("last_seen", "exit") if role in roles]
    wrapped = np.zeros(rows.sheet.size, bool)
    for sequence in [[name] for name in events] or [[*stages, *ends]]:
        latest = np.full(rows.sheet.size, np.nan) if stages else start
        for name in sequence:
            turns = np.ceil(np.fmax(latest - columns[name], 0) / period)
            columns[name] = columns[name] + period * turns
            latest = np.fmax(latest, columns[name])
            wrapped |= turns > 0
    rows.tell(rows.ledger.notes, wrapped, "end lower than they start, so they run on into the next cycle")
    return replace(rows, line=replace(rows.line, columns=columns))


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
        columns[seen] = columns[seen] + period * np.floor(np.fmax(columns[name] - columns[seen], 0) / period)
    rows.tell(
        rows.ledger.warnings,
        row[turns],
        "come no later in the cycle than the id's row above, and were put in the next cycle. If the rows are not in "
        "order of time, that adds time at risk and makes hazards too low: sort them, or let the times run past period",
    )


def animals_of_years(sheet: Sheet, id_columns: Sequence[Any], records: Records, period: float) -> tuple[Any, Array]:
    """The part of an id that only counts cycles, as the year does in animal and year, and its values; or None.

    It is one whose next value takes up, at the start of the cycle, what the value before left at the end.
    """
    for name in id_columns if len(id_columns) > 1 else ():
        counter = sheet.numbers(sheet.column(name))[0]
        others = [sheet.column(other).astype(str).to_numpy()[records.row] for other in id_columns if other != name]
        animal = pd.MultiIndex.from_arrays(others).factorize()[0]
        order = np.lexsort((records.entry, counter[records.row], animal))
        ordered, count = records.take(order), counter[records.row][order]
        turns = ~starts_of_runs(animal[order]) & starts_of_runs(count)
        unbroken = (count == previous(count, np.nan) + 1) & (previous(ordered.outcome, 0) == CENSORED)
        unbroken &= ordered.entry + period - previous(ordered.exit, np.nan) <= period / 200
        if turns.any() and unbroken[turns].mean() >= 0.8:
            return name, counter
    return None, np.zeros(sheet.size)


def year_of_animal_years(records: Records, roles: Mapping[str, Any]) -> float | None:
    """The last day of the year, if ids overlap just as animal-years do: all but one of each id's rows reach it."""
    records = records.take(records.usable)
    last_day = records.exit.max(initial=0)
    if "entry" not in roles or not 365 <= last_day <= 366:
        return None
    overlaps = ~starts_of_runs(records.individual) & (records.entry < previous(records.exit, np.nan))
    overlapping = np.unique(records.individual[overlaps])
    if not len(overlapping):
        return None
    restarts = np.bincount(records.individual, records.entry <= 1)[overlapping]
    year_ends = np.bincount(records.individual, (records.exit >= 365) & (records.outcome == CENSORED))[overlapping]
    return 365.0 if np.mean((year_ends > 0) & (restarts > 0) & (restarts <= year_ends + 1)) >= 0.8 else None
