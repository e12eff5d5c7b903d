"""A file or a frame as named columns of cells, with the row numbers that its owner sees."""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, one_of, unknown
from workbench.common.files import read_bytes
from workbench.observations.files.cells import (
    ERRORS,
    MISSING,
    as_numbers,
    decimal_marks,
    distinct,
    factorized,
    folded,
    is_number,
    tidy,
)
from workbench.observations.files.dates import written
from workbench.observations.files.grids import HEAD_ROWS, Grid, column_letters
from workbench.observations.files.text_files import read_text
from workbench.observations.files.workbooks import SIGNATURES, read_workbook
from workbench.observations.layouts.records import Ledger

MOST_BYTES = 4 * 10**9
SUMMARY_ROW = re.compile(r"(grand )?(totals?|sum|mean|average|median):?")


@dataclass(frozen=True)
class Sheet:
    cells: pd.DataFrame
    name: str
    checksum: str
    ledger: Ledger
    decimal: str | None
    decimal_hint: str | None = None
    letters: Mapping[str, str] = field(default_factory=dict)  # each header's column, as a spreadsheet names it
    empty_rows: int = 0  # passed over; in a file, only those between others

    @property
    def size(self) -> int:
        return len(self.cells)

    def find(self, name: Any) -> Any:
        """The header that `name` means, whatever its case and spacing; None if there is none."""
        for same in (tidy, folded):
            found = [header for header in self.cells.columns if same(header) == same(name)]
            if len(found) > 1:
                raise InputError(f"{len(found)} columns are named {name!r}. Rename all but the one that you mean.")
            if found:
                return found[0]
        return None

    def column(self, name: Any) -> pd.Series:
        if (header := self.find(name)) is None:
            raise unknown("column", name, self.cells.columns)
        return self.cells[header]

    def numbers(self, cells: pd.Series) -> tuple[Array, Array]:
        return as_numbers(cells, self.decimal, self._usual_mark)

    def set_aside_errors(self, names: Sequence[Any]) -> None:
        """A cell that shows an error is not a blank: a blank fate would be censored, and a blank exit a survivor."""
        for cells in map(self.column, dict.fromkeys(names)):
            if cells.dtype.kind != "O":
                continue
            codes, values = factorized(cells)
            errors = [
                code for code, value in enumerate(values) if isinstance(value, str) and value.casefold() in ERRORS
            ]
            faulty = np.flatnonzero(np.isin(codes, errors))
            letter = self.letters.get(cells.name, "row ")
            shown = ", ".join(f"{letter}{self.ledger.rows[row]} is {cells.iloc[row]}" for row in faulty[:3])
            self.ledger.set_aside(faulty, f"{cells.name!r} has no value ({shown})")

    @contextlib.contextmanager
    def hinting_at_no_header(self) -> Iterator[None]:
        """Add the likely cause to an error, where the row taken for the header looks like data."""
        try:
            yield
        except InputError as error:
            names = list(map(folded, self.cells.columns))
            if not self.checksum or not any(is_number(name) or written(name) for name in names):
                raise
            raise InputError(
                f"{error} The row taken for the header, {listed(self.cells.columns, 5)}, may be data. If so, add a "
                "row of names above it."
            ) from None

    def covariates(self, used: Sequence[Any]) -> pd.DataFrame:
        """The other columns. They become numbers where every filled cell is one, which in a frame text is not."""
        others = self.cells.drop(columns=[self.find(name) for name in used])
        repeats = others.columns.to_series().groupby(level=0, sort=False).cumcount()
        others.columns = pd.Index([f"{name} ({count + 1})" if count else name for name, count in repeats.items()])
        return pd.DataFrame({name: self._typed(others[name]) for name in others}, others.index)

    def _typed(self, cells: pd.Series) -> Any:
        if not self.checksum:
            return self.numbers(cells)[0] if _holds_numbers(cells) else cells.array.copy()
        head = cells.iloc[:HEAD_ROWS]
        try:
            codes_like_007 = any(re.fullmatch(r"0\d+|\d{16,}", tidy(cell)) for cell in head)
            if not codes_like_007 and not self.numbers(head)[1].any():
                values, unreadable = self.numbers(cells)
                if not unreadable.any():
                    return (
                        values.astype(np.int64)
                        if np.array_equal(values, np.round(values.clip(-1e15, 1e15)))
                        else values
                    )
        except InputError:  # numbers in doubt stay text, and are queried only if the column is used
            pass
        codes, texts = distinct(cells)
        return np.array([*texts, None], dtype=object)[codes]

    @cached_property
    def _usual_mark(self) -> str | None:
        head = self.cells.iloc[:HEAD_ROWS].to_numpy(object).ravel()
        marks = decimal_marks(tidy(cell) for cell in head if isinstance(cell, str))
        return marks.pop() if len(marks) == 1 else self.decimal_hint


def _holds_numbers(cells: pd.Series) -> bool:
    """Python's own numbers in a column of objects, with nothing else but marks for missing values."""
    if cells.dtype != object:
        return False
    filled = (cell for cell in cells.dropna() if not (isinstance(cell, str) and folded(cell) in MISSING))
    kinds = set(map(type, filled))
    return bool(kinds) and all(issubclass(kind, Real | Decimal) and kind is not bool for kind in kinds)


def _as_pandas(source: object) -> pd.DataFrame:
    """A frame of another library, such as Polars or Arrow."""
    kind = f"{type(source).__module__.partition('.')[0]} {type(source).__name__}".removeprefix("builtins ")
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


def _frame_sheet(source: pd.DataFrame, wanted: Sequence[str], decimal: str | None) -> Sheet:
    if isinstance(source.columns, pd.MultiIndex):
        source = source.set_axis([" ".join(map(str, name)).strip() for name in source.columns], axis=1)
    named = [name for name in source.index.names if name in wanted and name not in source.columns]
    frame = source.assign(**{name: source.index.get_level_values(name) for name in named})
    frame = frame[frame.notna().any(axis=1).to_numpy()]
    return Sheet(frame, "a DataFrame", "", Ledger(frame.index.to_numpy()), decimal, empty_rows=len(source) - len(frame))


def open_sheet(
    source: object,
    wanted: Sequence[str],
    labels: Sequence[str],
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> Sheet:
    """The user's names for columns, `wanted`, help to find the header; with the `labels`, to find the encoding."""
    decimal = one_of("decimal mark", decimal, ".,") if decimal else None
    if not isinstance(source, str | os.PathLike):
        table = _frame_sheet(source if isinstance(source, pd.DataFrame) else _as_pandas(source), wanted, decimal)
        for argument, value in (("sheet", sheet), ("encoding", encoding)):
            if value is not None:
                table.ledger.warnings.append(f"{argument} has no effect here: it is for files, not DataFrames.")
        return table

    content = read_bytes(source, MOST_BYTES)
    if content.startswith(SIGNATURES):
        grid = read_workbook(content, wanted, sheet)
        if encoding is not None:
            grid = grid._replace(warnings=[*grid.warnings, "encoding has no effect here: a workbook states its own."])
    elif sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheet {sheet!r}.")
    else:
        grid = read_text(content, wanted, labels, encoding)
    cells = _table(grid)
    ledger = Ledger(cells.index.to_numpy(), list(grid.notes), list(grid.warnings))
    ledger.set_aside(
        cells.index.isin(grid.overlong), "there are more cells than in the header (put text with commas in quotes)"
    )
    last = np.arange(len(cells))[-5:]
    summaries = [bool(SUMMARY_ROW.fullmatch(next(filter(None, map(folded, cells.iloc[row])), ""))) for row in last]
    ledger.set_aside(last[summaries], "the row is a total or an average")
    letters = {tidy(name): column_letters(index) for index, name in enumerate(grid.names)}
    checksum = hashlib.sha256(content).hexdigest()
    empty_rows = int((np.diff(cells.index) - 1).sum())
    return Sheet(cells, Path(source).name, checksum, ledger, decimal, grid.decimal_hint, letters, empty_rows)


def _table(grid: Grid) -> pd.DataFrame:
    """Without its empty rows, and without empty columns that have no name."""
    size = len(grid.columns[0])
    empty = np.arange(size)
    for cells in grid.columns:
        empty = empty[[not str(cell).strip(" \t\xa0\0\x1a") for cell in cells[empty]]]
    rows = np.delete(np.arange(size), empty)
    kept = [index for index, name in enumerate(grid.names) if tidy(name) or any(map(tidy, grid.columns[index]))]
    table = pd.DataFrame({index: grid.columns[index][rows] for index in kept}, rows + grid.first_row, dtype=object)
    return table.set_axis([tidy(grid.names[index]) or f"column {index + 1}" for index in kept], axis=1)
