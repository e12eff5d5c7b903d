"""The columns of an environment, from cells to calendar times, keys and values."""

from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import clock_zeros, in_words, seconds_in_unit
from workbench.observations.environment.keys import how_keys_work, labels_of
from workbench.observations.files.cells import Header, distinct_texts, for_each_cell, tidy
from workbench.observations.files.date_columns import EXCEL_DAY
from workbench.observations.files.decimals import Parsed
from workbench.observations.files.ledger import Ledger
from workbench.observations.files.sheets import Sheet
from workbench.observations.layouts.times import TimeLine, read_times
from workbench.observations.units import SECONDS, plural


def calendar_times(sheet: Sheet, header: Header, dataset: Dataset) -> Array:
    cells = sheet.cells[header]
    time_line = _time_line(sheet, header, dataset)
    times = time_line.columns[header]

    unusable = ~np.isfinite(times)
    if unusable.any():
        texts = cells[unusable].astype(str).str[:40].unique()
        raise InputError(
            f"Column {header!r} is blank or is not a time in {sheet.ledger.cite(unusable)}: {listed(texts, 3)}. "
            "Correct those rows, or remove them."
        )
    _require_same_kind(time_line, dataset, example=str(cells.iloc[0]))
    if time_line.epoch is None:
        return times

    if sheet.ledger.has_zones and not dataset.in_utc:
        sheet.ledger.warnings.append(
            "Its dates have a time zone, and were moved to UTC, but the sheet's have none. If those are local times, "
            "remove the zone here."
        )
    if dataset.in_utc and not sheet.ledger.has_zones:
        sheet.ledger.warnings.append(
            "Its dates have no time zone, but the sheet's have, so they were taken as UTC. Give them their zone."
        )
    return time_line.epoch / seconds_in_unit(dataset) + times


def _time_line(sheet: Sheet, header: Header, dataset: Dataset) -> TimeLine:
    """Dates are read in the order that was given for the sheet, unless they cannot be in that order."""
    dates = None if dataset.epoch is None else dataset.reader_arguments.get("dates")
    unit = dataset.unit if plural(dataset.unit) in SECONDS else None

    may_be_excel_days = all(EXCEL_DAY.fullmatch(tidy(cell)) for cell in sheet.cells[header])
    if may_be_excel_days and dataset.epoch is not None and dates != "excel":
        return _excel_days_or_numbers(sheet, header, dataset)

    if dates is not None:
        trial = replace(sheet, ledger=Ledger(sheet.ledger.row_numbers))
        try:
            time_line = read_times(trial, [header], {}, str(dates), unit, None)
        except InputError:
            pass  # reading them by themselves either succeeds or says what is wrong
        else:
            if trial.ledger.usable.all():
                sheet.ledger.warnings.extend(trial.ledger.warnings)
                return time_line

    try:
        return read_times(sheet, [header], {}, None, unit, None)
    except InputError as error:
        if "dates=" not in str(error):
            raise
        raise InputError(f"{error} Give that to read_observations, or write these dates as 2024-05-31.") from None


def _excel_days_or_numbers(sheet: Sheet, header: Header, dataset: Dataset) -> TimeLine:
    """A date that has lost its format is a number such as 44324. It is taken for one if that puts it in the study."""
    as_dates = read_times(sheet, [header], {}, "excel", dataset.unit, None)
    times = (as_dates.epoch or 0.0) / seconds_in_unit(dataset) + as_dates.columns[header]
    zeros = clock_zeros(dataset, dataset.spells)
    first_entry = (zeros + dataset.spells.entry).min()
    last_exit = (zeros + dataset.spells.exit).max()
    if times.max() < first_entry or last_exit < times.min():
        return read_times(sheet, [header], {}, None, dataset.unit, None)

    sheet.ledger.warnings.append(
        f"Its times are numbers, which were read as a spreadsheet's dates: {tidy(sheet.cells[header].iloc[0])} is "
        f"{in_words(dataset, times[0])}."
    )
    return as_dates


def _require_same_kind(time_line: TimeLine, dataset: Dataset, example: str) -> None:
    if dataset.epoch is not None:
        if not time_line.dated:
            raise InputError(
                f"The sheet's times are dates, but these, such as {example!r}, are not. Give each line its date, "
                "with any time of day in the same column."
            )
    elif time_line.dated:
        raise InputError(
            f"The sheet's times are numbers, but these, such as {example!r}, are dates. Give numbers that count from "
            "the same day as the sheet's, or give the sheet dates."
        )
    elif time_line.unit in SECONDS and plural(dataset.unit) not in SECONDS:
        raise InputError(
            f"The sheet's times are numbers, but these, such as {example!r}, are hours and minutes. Give numbers, or "
            "give read_observations the sheet's unit, as in unit='hours'."
        )


def key_labels(sheet: Sheet, header: Header, in_sheet: pd.Series) -> Array:
    """Where the sheet's column was read as numbers so is this one, in order that 07 and 1,50 find 7 and 1.5."""
    cells = sheet.column(header)
    labels = labels_of(cells)
    if in_sheet.dtype.kind in "iuf" and cells.dtype.kind == "O":
        numbers = sheet.numbers(header)
        is_exact = np.abs(numbers) < 2**53
        labels = np.where(is_exact, labels_of(pd.Series(numbers)), labels)

    is_blank = pd.isna(labels)
    if is_blank.any():
        rows = sheet.ledger.cite(is_blank)
        raise InputError(f"Column {header!r} is blank in {rows}. Fill those cells. {how_keys_work([str(header)])}")
    return labels


def values(sheet: Sheet, header: Header, dataset: Dataset) -> Array | pd.Categorical:
    """Numbers, or text for categories. A pandas category stays one, since its order names the reference level."""
    cells = sheet.column(header)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return pd.Categorical(cells).copy()

    if cells.dtype.kind not in "mM":
        numbers, is_text = _numbers(sheet, cells, dataset)
        if not is_text.any():
            return numbers
        if is_text.sum() <= np.isfinite(numbers).sum():
            raise InputError(
                f"Column {header!r} holds numbers, but also text such as {listed(cells[is_text].unique(), 3)} "
                f"({sheet.ledger.cite(is_text)}). Correct those cells or leave them blank. If the column holds "
                "categories, make it a pandas category."
            )

    codes, texts = distinct_texts(cells)
    return for_each_cell(np.array(texts, dtype=object), codes, None)


def _numbers(sheet: Sheet, cells: pd.Series, dataset: Dataset) -> Parsed:
    """The decimal mark that was given for the sheet settles what these cells leave in doubt."""
    try:
        return sheet.parse_numbers(cells)
    except InputError as error:
        mark = dataset.reader_arguments.get("decimal")
        if mark is not None:
            return replace(sheet, declared_mark=str(mark)).parse_numbers(cells)
        if "decimal=" in str(error):
            raise InputError(f"{error} Give that to read_observations.") from None
        raise
