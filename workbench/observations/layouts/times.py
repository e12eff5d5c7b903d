"""The time columns of a sheet, read together onto one time line in one unit."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, one_of
from workbench.observations.files.cells import folded, is_number
from workbench.observations.files.clock_times import clock_seconds
from workbench.observations.files.dates import DAY, ORDERS, Argument, duration, read_dates, written
from workbench.observations.files.sheets import Sheet
from workbench.observations.words import plain_words

SECONDS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY, "months": 30.4375 * DAY}
SECONDS["years"] = 365.25 * DAY
NUMBERS, DATES, DURATIONS = "numbers", "dates", "durations"
SAMPLE = 300


@dataclass(frozen=True)
class TimeLine:
    """`columns` holds NaN where a cell is missing or unreadable. Dates count from `epoch`, in seconds since 1970."""

    columns: dict[Any, Array]
    constants: dict[str, float]  # by the argument that gave each
    unit: str | None
    epoch: float | None = None

    @property
    def dated(self) -> bool:
        return self.epoch is not None


def read_times(
    sheet: Sheet,
    names: Sequence[Any],
    constants: Mapping[str, object],
    dates: str | None,
    unit: str | None,
    period: float | None,
) -> TimeLine:
    """Read the named columns, and the times given as arguments. Rows with an unreadable time are set aside."""
    columns = {name: sheet.column(name) for name in names}
    kinds = {kind for cells in columns.values() if (kind := _kind(cells))}
    kinds = kinds or {kind for time in constants.values() if (kind := _cell_kind(time))}  # every cell is blank
    dated = DATES in kinds or (dates is not None and bool(one_of("dates option", dates, [*ORDERS, "excel"])))
    kind = DATES if dated else DURATIONS if DURATIONS in kinds else NUMBERS
    columns |= {Argument(name): pd.Series([time], dtype=object, name=name) for name, time in constants.items()}
    if kind == NUMBERS:
        read, epoch, size = {name: sheet.numbers(cells) for name, cells in columns.items()}, None, 1.0
    else:
        unit = _unit_of_period(period) if period and not dated and not unit else _known_unit(unit)
        read = read_dates(columns, dates, sheet.ledger) if dated else {n: clock_seconds(c) for n, c in columns.items()}
        earliest = min(np.min(values, initial=np.inf, where=np.isfinite(values)) for values, _ in read.values())
        epoch, size = float(np.floor(earliest / DAY) * DAY) if dated and earliest < np.inf else None, SECONDS[unit]
    for name in names:
        _account(sheet, columns[name], *read[name], kind)

    values = {name: (seconds - (epoch or 0.0)) / size for name, (seconds, _) in read.items()}
    given = {name: float(values.pop(Argument(name))[0]) for name in constants}
    for name, time in given.items():
        if not np.isfinite(time):
            headers = listed(sheet.cells.columns, 30)
            excel = kind == NUMBERS and _cell_kind(constants[name]) == DATES
            raise InputError(
                f"{name}={constants[name]!r} is not a column ({headers}), nor a time like the sheet's {kind}."
                + (" If those are a spreadsheet's dates, give dates='excel'." if excel else "")
            )
    return TimeLine(values, given, unit, epoch)


def read_lengths(sheet: Sheet, name: Any, line: TimeLine) -> tuple[Array, TimeLine]:
    """A column of lengths of time in the line's unit, and the line, which has a unit if these settle it."""
    cells = sheet.column(name)
    if _kind(cells) == DURATIONS:
        if line.unit is None and line.columns:
            raise InputError(f"Column {name!r} is in hours and minutes, so give unit= for the times that are numbers.")
        unit = _known_unit(line.unit)
        seconds, unreadable = clock_seconds(cells)
        _account(sheet, cells, seconds, unreadable, DURATIONS)
        return seconds / SECONDS[unit], replace(line, unit=unit)
    if _kind(cells) == DATES:
        raise InputError(f"Column {name!r} holds dates, not lengths of time. Name it as exit.")
    lengths, unreadable = sheet.numbers(cells)
    _account(sheet, cells, lengths, unreadable, NUMBERS)
    if line.dated:
        named = [unit for unit in SECONDS if re.search(rf"\b{unit}?\b", plain_words(name))]
        if named and line.unit not in named:
            sheet.ledger.warnings.append(
                f"Column {name!r} was read in {line.unit}. If it is in {named[0]}, give unit={named[0]!r}."
            )
        else:
            sheet.ledger.notes.append(f"Column {name!r} was read in {line.unit}.")
    return lengths, line


def _known_unit(unit: str | None) -> str:
    return one_of("unit for dates", str(unit or "days").lower().removesuffix("s") + "s", SECONDS)


def _unit_of_period(period: float) -> str:
    """Beside times of day: the unit in which the period is one day."""
    for unit, size in SECONDS.items():
        if period * size == DAY:
            return unit
    raise InputError(f"The times are hours and minutes, so say what period={period:g} counts, as in unit='hours'.")


def _kind(cells: pd.Series) -> str | None:
    """What most of a column's filled cells are."""
    if cells.dtype.kind in "Mm":
        return DATES if cells.dtype.kind == "M" else DURATIONS
    sample = cells.iloc[:: 1 + len(cells) // SAMPLE].dropna()
    kinds = [kind for cell in sample if (kind := _cell_kind(cell))]
    return max(sorted(set(kinds)), key=kinds.count) if kinds else None


def _cell_kind(cell: Any) -> str | None:
    text = folded(cell)
    if isinstance(cell, datetime.date):
        return DATES
    if is_number(text) and not re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", text):
        return NUMBERS
    return DATES if written(text) else DURATIONS if np.isfinite(duration(cell)) else None


def _account(sheet: Sheet, cells: pd.Series, values: Array, unreadable: Array, kind: str) -> None:
    if not unreadable.any():
        return
    examples, rows = listed(pd.unique(cells[unreadable].astype(str).str[:40])[:3]), sheet.ledger.rows[unreadable]
    if unreadable.sum() > (~np.isnan(values)).sum():
        raise InputError(
            f"Column {cells.name!r} should hold times, but most of its filled cells are not {kind}: {examples} (rows "
            f"{listed(rows, 3)}). Name the right column, or correct it. The time columns must all be numbers, or all "
            "dates; name a length of time as duration."
        )
    sheet.ledger.set_aside(unreadable, f"{cells.name!r} holds text that is not a time, such as {examples}")
