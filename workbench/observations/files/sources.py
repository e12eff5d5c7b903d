"""`open_sheet`: a text file, a workbook or a frame, as a `Sheet`."""

import hashlib
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, one_of
from workbench.common.files import read_bytes
from workbench.observations.files.cells import END_OF_FILE, folded, tidy
from workbench.observations.files.grids import Grid, column_letters
from workbench.observations.files.ledger import Ledger
from workbench.observations.files.sheets import Sheet
from workbench.observations.files.text_files import read_text
from workbench.observations.files.workbooks import is_workbook, read_workbook

MOST_BYTES = 4 * 10**9
SUMMARY_WORD = re.compile(r"(grand )?(totals?|sum|mean|average|median):?")
MOST_SUMMARY_ROWS = 5
BLANK_CHARACTERS = " \t\N{NO-BREAK SPACE}" + END_OF_FILE


def open_sheet(
    source: object,
    expected_headers: Sequence[str],
    expected_labels: Sequence[str],
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> Sheet:
    """The user's names for columns help to find the header row. With the user's labels, they find the encoding."""
    decimal = one_of("decimal mark", decimal, ".,") if decimal else None

    if not isinstance(source, str | os.PathLike):
        opened = _sheet_of_frame(_as_pandas(source), expected_headers, decimal)
        for argument, value in (("sheet", sheet), ("encoding", encoding)):
            if value is not None:
                opened.ledger.warnings.append(f"{argument} has no effect here: it is for files, not DataFrames.")
        return opened

    content = read_bytes(source, MOST_BYTES)
    if is_workbook(content):
        grid = read_workbook(content, expected_headers, sheet)
        if encoding is not None:
            grid = grid._replace(warnings=[*grid.warnings, "encoding has no effect here: a workbook states its own."])
    elif sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheet {sheet!r}.")
    else:
        grid = read_text(content, expected_headers, expected_labels, encoding)
    return _sheet_of_grid(grid, Path(source).name, hashlib.sha256(content).hexdigest(), decimal)


def _as_pandas(source: object) -> pd.DataFrame:
    """A frame of pandas, or of another library such as Polars or Arrow."""
    if isinstance(source, pd.DataFrame):
        return source

    library = type(source).__module__.partition(".")[0]
    kind = f"{library} {type(source).__name__}".removeprefix("builtins ")
    if not hasattr(source, "to_pandas"):
        raise InputError(
            f"Give the path of a file or a pandas DataFrame, not a {kind}. Convert a table with its .to_pandas(), or "
            "with pandas.DataFrame()."
        )
    try:
        return pd.DataFrame(source.to_pandas())
    except ImportError as error:
        if not hasattr(source, "get_columns"):
            raise InputError(f"The {kind} could not be converted with .to_pandas(): {error}.") from None
        return pd.DataFrame({column.name: column.to_list() for column in source.get_columns()})  # Polars without Arrow


def _sheet_of_frame(frame: pd.DataFrame, expected_headers: Sequence[str], decimal: str | None) -> Sheet:
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis([" ".join(map(str, levels)).strip() for levels in frame.columns], axis=1)

    in_index = [name for name in frame.index.names if name in expected_headers and name not in frame.columns]
    cells = frame.assign(**{name: frame.index.get_level_values(name) for name in in_index})

    filled = cells.notna().any(axis=1).to_numpy()
    if not filled.all():
        cells = cells[filled]
    return Sheet(cells, "a DataFrame", "", Ledger(cells.index.to_numpy()), decimal, empty_rows=len(frame) - len(cells))


def _sheet_of_grid(grid: Grid, name: str, checksum: str, decimal: str | None) -> Sheet:
    cells = _filled_part(grid)
    ledger = Ledger(cells.index.to_numpy(), list(grid.notes), list(grid.warnings))
    overlong = cells.index.isin(grid.overlong_rows)
    ledger.set_aside(overlong, "there are more cells than in the header (put text with commas in quotes)")

    last_rows = np.arange(len(cells))[-MOST_SUMMARY_ROWS:]
    is_summary = [_is_a_summary(cells.iloc[row]) for row in last_rows]
    ledger.set_aside(last_rows[is_summary], "the row is a total or an average")

    letters = {tidy(header): column_letters(position) for position, header in enumerate(grid.headers)}
    empty_rows = int((np.diff(cells.index) - 1).sum())
    return Sheet(cells, name, checksum, ledger, decimal, grid.likely_mark, letters, empty_rows)


def _is_a_summary(row: pd.Series) -> bool:
    first_filled = next(filter(None, map(folded, row)), "")
    return bool(SUMMARY_WORD.fullmatch(first_filled))


def _filled_part(grid: Grid) -> pd.DataFrame:
    """Without its empty rows, and without empty columns that have no header."""
    all_rows = np.arange(len(grid.columns[0]))
    empty_so_far = all_rows
    for cells in grid.columns:
        is_blank = [not str(cell).strip(BLANK_CHARACTERS) for cell in cells[empty_so_far]]
        empty_so_far = empty_so_far[is_blank]
    rows = np.delete(all_rows, empty_so_far)

    columns = {}
    headers = []
    for position, (header, cells) in enumerate(zip(grid.headers, grid.columns)):
        if tidy(header) or any(map(tidy, cells)):
            columns[position] = cells[rows]
            headers.append(tidy(header) or f"column {position + 1}")
    return pd.DataFrame(columns, rows + grid.first_row, dtype=object).set_axis(headers, axis=1)
