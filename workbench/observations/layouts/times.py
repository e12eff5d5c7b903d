"""The time columns of a sheet, read together onto one time line in one unit."""

import datetime
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, one_of
from workbench.observations.files.cells import Header, folded
from workbench.observations.files.clock_times import parse_clock_times, seconds_in
from workbench.observations.files.date_columns import Argument, parse_dates
from workbench.observations.files.dates import ORDERS, written
from workbench.observations.files.decimals import Parsed, is_number
from workbench.observations.files.sheets import Sheet
from workbench.observations.units import DAY, SECONDS, plural
from workbench.observations.words import plain_words

CELLS_SAMPLED = 300  # to tell what kind of time a column holds
YEAR_MONTH_DAY = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")  # a number that is taken for a date
INSPECTED = Argument("inspected")


class TimeKind(StrEnum):
    NUMBERS = "numbers"
    DATES = "dates"
    DURATIONS = "durations"  # or times of day, such as 02:35


@dataclass(frozen=True)
class TimeLine:
    """All of a sheet's times, as numbers in one unit."""

    columns: dict[Header, Array]  # NaN where a cell is missing or unreadable
    constants: dict[str, float]  # by the argument that gave each
    unit: str | None
    epoch: float | None = None  # for dates: the midnight that they count from, in seconds since 1970
    inspections: Array = field(default_factory=lambda: np.zeros(0))  # the times given as `inspected`

    @property
    def dated(self) -> bool:
        return self.epoch is not None


def read_times(
    sheet: Sheet,
    names: Sequence[Header],
    constants: Mapping[str, object],
    dates: str | None,
    unit: str | None,
    period: float | None,
    inspected: Sequence[object] = (),
) -> TimeLine:
    """Read the named columns, and the times given as arguments. Rows with an unreadable time are set aside."""
    if dates is not None and not names and not constants:
        sheet.ledger.warnings.append("dates has no effect here: the only times are lengths.")
        dates = None

    columns = {name: sheet.column(name) for name in names}
    kind = _common_kind(columns.values(), constants.values(), dates)
    for argument, time in constants.items():  # as columns of one cell, so that they are read alike
        columns[Argument(argument)] = pd.Series([time], dtype=object, name=argument)
    if inspected:
        columns[INSPECTED] = pd.Series(inspected, dtype=object, name=INSPECTED.name)

    if kind == TimeKind.DURATIONS and period and not unit:
        unit = _unit_in_which_period_is_a_day(period)
    elif kind != TimeKind.NUMBERS:
        unit = _known_unit(unit)

    parsed = _parse(sheet, columns, kind, dates)
    for name in names:
        _set_aside_unreadable(sheet, columns[name], parsed[name], kind)

    times = {name: column.values for name, column in parsed.items()}
    on_the_sheet = [column for name, column in times.items() if name != INSPECTED]
    epoch = _first_midnight(on_the_sheet) if kind == TimeKind.DATES else None
    if kind != TimeKind.NUMBERS:
        times = {name: (seconds - (epoch or 0.0)) / SECONDS[str(unit)] for name, seconds in times.items()}

    constant_times = {}
    for argument, as_given in constants.items():
        constant_times[argument] = float(times.pop(Argument(argument))[0])
        if not np.isfinite(constant_times[argument]):
            raise _unreadable_constant(sheet, argument, as_given, kind)

    inspections = times.pop(INSPECTED, np.zeros(0))
    if not np.isfinite(inspections).all():
        raise _unreadable_inspection(sheet, inspected[int(np.argmin(np.isfinite(inspections)))], kind)
    return TimeLine(times, constant_times, unit, epoch, inspections)


def read_lengths(sheet: Sheet, name: Header, time_line: TimeLine) -> tuple[Array, TimeLine]:
    """A column of lengths of time in the line's unit, and the line, which has a unit if these settle it."""
    cells = sheet.column(name)
    kind = _kind_of_column(cells)
    if kind == TimeKind.DATES:
        raise InputError(f"Column {name!r} holds dates, not lengths of time. Name it as exit.")

    if kind == TimeKind.DURATIONS:
        if time_line.unit is None and time_line.columns:
            raise InputError(f"Column {name!r} is in hours and minutes, so give unit= for the times that are numbers.")
        unit = _known_unit(time_line.unit)
        seconds = parse_clock_times(cells)
        _set_aside_unreadable(sheet, cells, seconds, kind)
        return seconds.values / SECONDS[unit], replace(time_line, unit=unit)

    lengths = sheet.parse_numbers(cells)
    _set_aside_unreadable(sheet, cells, lengths, TimeKind.NUMBERS)
    if time_line.dated:
        _tell_unit_of_lengths(sheet, name, time_line.unit)
    return lengths.values, time_line


def _tell_unit_of_lengths(sheet: Sheet, name: Header, unit: str | None) -> None:
    in_header = [other for other in SECONDS if re.search(rf"\b{other}?\b", plain_words(name))]
    if in_header and unit not in in_header:
        sheet.ledger.warnings.append(
            f"Column {name!r} was read in {unit}. If it is in {in_header[0]}, give unit={in_header[0]!r}."
        )
    else:
        sheet.ledger.notes.append(f"Column {name!r} was read in {unit}.")


def _parse(
    sheet: Sheet, columns: Mapping[Header, pd.Series], kind: TimeKind, dates: str | None
) -> dict[Header, Parsed]:
    """Numbers stay as they are. Dates and durations become seconds."""
    if kind == TimeKind.DATES:
        return parse_dates(columns, dates, sheet.ledger)
    if kind == TimeKind.DURATIONS:
        return {name: parse_clock_times(cells) for name, cells in columns.items()}
    return {name: sheet.parse_numbers(cells) for name, cells in columns.items()}


def _first_midnight(columns: Collection[Array]) -> float | None:
    """The start of the earliest day, if there is any date."""
    earliest = min(np.min(seconds, initial=np.inf, where=np.isfinite(seconds)) for seconds in columns)
    return float(np.floor(earliest / DAY) * DAY) if earliest < np.inf else None


def _known_unit(unit: str | None) -> str:
    return one_of("unit for dates", plural(unit or "days"), SECONDS)


def _unit_in_which_period_is_a_day(period: float) -> str:
    for unit, seconds in SECONDS.items():
        if period * seconds == DAY:
            return unit
    raise InputError(f"The times are hours and minutes, so say what period={period:g} counts, as in unit='hours'.")


def _common_kind(columns: Collection[pd.Series], constants: Collection[object], dates: str | None) -> TimeKind:
    kinds = {_kind_of_column(cells) for cells in columns} - {None}
    if not kinds:  # every cell is blank
        kinds = {_kind_of_cell(time) for time in constants}

    if TimeKind.DATES in kinds:
        return TimeKind.DATES
    if dates is not None:
        one_of("dates option", dates, [*ORDERS, "excel"])
        return TimeKind.DATES
    return TimeKind.DURATIONS if TimeKind.DURATIONS in kinds else TimeKind.NUMBERS


def _kind_of_column(cells: pd.Series) -> TimeKind | None:
    """What most of its filled cells are."""
    if cells.dtype.kind == "M":
        return TimeKind.DATES
    if cells.dtype.kind == "m":
        return TimeKind.DURATIONS
    sample = cells.iloc[:: 1 + len(cells) // CELLS_SAMPLED].dropna()
    if cells.dtype.kind in "iuf" and len(sample) and sample.abs().max() < 1e7:  # fewer digits than 20240131 has
        return TimeKind.NUMBERS
    kinds = [kind for kind in map(_kind_of_cell, sample) if kind is not None]
    return max(sorted(set(kinds)), key=kinds.count, default=None)


def _kind_of_cell(cell: object) -> TimeKind | None:
    if isinstance(cell, datetime.date):
        return TimeKind.DATES
    text = folded(cell)
    if is_number(text) and not YEAR_MONTH_DAY.fullmatch(text):
        return TimeKind.NUMBERS
    if written(text):
        return TimeKind.DATES
    return TimeKind.DURATIONS if np.isfinite(seconds_in(cell)) else None


def _set_aside_unreadable(sheet: Sheet, cells: pd.Series, parsed: Parsed, kind: TimeKind) -> None:
    unreadable = parsed.unreadable
    if not unreadable.any():
        return
    texts = cells[unreadable].astype(str).str[:40]
    examples = listed(pd.unique(texts)[:3])
    if unreadable.sum() > (~np.isnan(parsed.values)).sum():
        raise InputError(
            f"Column {cells.name!r} should hold times, but most of its filled cells are not {kind}: {examples} "
            f"({sheet.ledger.cite(unreadable, most=3)}). Name the right column, or correct it. The time columns must "
            "all be numbers, or all dates; name a length of time as duration."
        )
    sheet.ledger.set_aside(unreadable, f"{cells.name!r} holds text that is not a time, such as {examples}")


def _unreadable_inspection(sheet: Sheet, time: object, kind: TimeKind) -> InputError:
    if isinstance(time, str) and sheet.find(time) is not None:
        return InputError(
            f"inspected takes the times themselves, and {time!r} is a column. If that holds each individual's visit "
            "before its event, name it as last_seen."
        )
    advice = " If those are a spreadsheet's dates, give dates='excel'." if kind == TimeKind.NUMBERS else ""
    return InputError(f"inspected holds {time!r}, which is not a time like the sheet's {kind}.{advice}")


def _unreadable_constant(sheet: Sheet, argument: str, time: object, kind: TimeKind) -> InputError:
    headers = listed(sheet.cells.columns, 30)
    message = f"{argument}={time!r} is not a column ({headers}), nor a time like the sheet's {kind}."
    if kind == TimeKind.NUMBERS and _kind_of_cell(time) == TimeKind.DATES:
        message += " If those are a spreadsheet's dates, give dates='excel'."
    return InputError(message)
