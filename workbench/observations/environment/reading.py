"""`read_environment`: from a frame or a file to an `Environment` on the calendar of the observations."""

import os
import re

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, unknown, warn
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import clock_zeros, in_words
from workbench.observations.environment.columns import calendar_times, key_labels, values
from workbench.observations.environment.keys import how_keys_work, shared_column
from workbench.observations.environment.remarks import without_remarks
from workbench.observations.environment.series import Environment
from workbench.observations.files.cells import Header, folded, tidy
from workbench.observations.files.sheets import Sheet
from workbench.observations.files.sources import open_sheet

TIME = "time"
NO_HEADER = re.compile(r"column \d+|Unnamed: \d+")  # as our reader and pandas name such a column
LABELS_SAMPLED = 200  # of each covariate


def read_environment(source: object, dataset: Dataset) -> Environment:
    """`source` is a frame, or the path of a text file or a workbook. Its times are of the same kind as the sheet's."""
    if not (isinstance(source, str | os.PathLike | pd.DataFrame) or hasattr(source, "to_pandas")):
        raise InputError(
            "environment must be a DataFrame or the path of a file, with a column 'time' and others such as rain, "
            f"not a {type(source).__name__}."
        )
    clock_zeros(dataset, dataset.spells)  # refuses observations that have lost their calendar

    try:
        sheet = _open(source, dataset)
        with sheet.hinting_at_no_header():
            time_header = _time_header(sheet)
        sheet = without_remarks(sheet, time_header)
        environment = _read(sheet, time_header, dataset)
    except InputError as error:
        raise InputError(f"The environment cannot be read. {error}") from None

    for message in sheet.ledger.warnings:
        warn(f"In the environment: {message}")
    return environment


def _open(source: object, dataset: Dataset) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return open_sheet(_with_index_as_columns(source), [TIME], [], None, None, None)
    return open_sheet(source, [TIME], _accented_labels(dataset), None, None, None)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """`resample` and `groupby` leave the time and the keys in the index. A period counts from its start."""
    headers = set(map(folded, frame.columns))
    has_time = TIME in headers or TIME in map(folded, frame.index.names)

    frame = frame.copy()
    moved = False
    for position, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(position)
        if not has_time and isinstance(level, pd.DatetimeIndex | pd.PeriodIndex):
            name = TIME
            has_time = True
        if name is not None and folded(name) not in headers:
            frame[name] = level
            moved = True

    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.PeriodDtype):
            frame.isetitem(position, frame.iloc[:, position].dt.start_time.array)
    return frame.reset_index(drop=True) if moved else frame


def _accented_labels(dataset: Dataset) -> list[str]:
    """The sheet's own words, such as the names of sites, help to find the encoding of a file."""
    words = [*dataset.covariates.columns, *dataset.ids[:LABELS_SAMPLED]]
    for _, cells in dataset.covariates.items():
        if cells.dtype.kind == "O":
            words.extend(cells.astype(str).unique()[:LABELS_SAMPLED])
    return [word for word in words if isinstance(word, str) and not word.isascii()]


def _read(sheet: Sheet, time_header: Header, dataset: Dataset) -> Environment:
    if not sheet.size:
        raise InputError("It has no rows.")

    keys, value_headers = _keys_and_values(sheet, dataset)
    times = calendar_times(sheet, time_header, dataset)
    columns = {key: key_labels(sheet, header, dataset.column(key)) for key, header in keys.items()}
    table = pd.DataFrame(columns | {tidy(header): values(sheet, header, dataset) for header in value_headers})

    order = np.lexsort([times, *(pd.factorize(table[key], sort=True)[0] for key in reversed(keys))])
    in_order = Environment(tuple(keys), times[order], table.iloc[order].reset_index(drop=True))
    return _without_repeats(in_order, dataset, sheet.ledger.row_numbers[order])


def _time_header(sheet: Sheet) -> Header:
    header = sheet.find(TIME)
    if header is None:
        raise InputError(f"{unknown('column', TIME, sheet.cells.columns)} Name the column of dates or times 'time'.")
    return header


def _keys_and_values(sheet: Sheet, dataset: Dataset) -> tuple[dict[str, Header], list[Header]]:
    """The header of each key, by the sheet's name for it; and the headers of the values."""
    keys: dict[str, Header] = {}
    value_headers = []
    for header in sheet.cells.columns:
        if folded(header) == TIME or NO_HEADER.fullmatch(tidy(header)):
            continue
        key = shared_column(dataset, header)
        if key is None:
            value_headers.append(header)
        elif key in keys:
            raise InputError(f"Columns {keys[key]!r} and {header!r} both stand for the sheet's {key!r}. Rename one.")
        else:
            keys[key] = header

    if not value_headers:
        hint = f" {how_keys_work(list(keys))}" if keys else ""
        raise InputError(f"It has no column of values, such as rain, beside 'time'.{hint}")
    return keys, value_headers


def _without_repeats(environment: Environment, dataset: Dataset, row_numbers: Array) -> Environment:
    """A line may be given twice, if it says the same both times."""
    repeats = np.flatnonzero((np.diff(environment.series) == 0) & (np.diff(environment.times) == 0)) + 1
    if not len(repeats):
        return environment

    for name in environment.names:
        codes = pd.factorize(environment.table[name])[0]
        disagree = repeats[codes[repeats] != codes[repeats - 1]]
        if len(disagree):
            line = disagree[0]
            key = environment.key_of_line(line)
            raise InputError(
                f"Rows {listed(row_numbers[[line - 1, line]])} are both{key} at time "
                f"{in_words(dataset, environment.times[line])}, but disagree about {name!r}. Keep one of them. If "
                "they are for different places, a column that the sheet has too, such as site, must say which."
            )

    table = environment.table.drop(index=repeats).reset_index(drop=True)
    return Environment(environment.keys, np.delete(environment.times, repeats), table)
