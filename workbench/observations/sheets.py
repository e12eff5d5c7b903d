"""A file or a frame as named columns of cells, with the row numbers that its owner sees."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, unknown
from workbench.common.files import read_bytes
from workbench.observations.cells import as_numbers, decimal_marks, distinct, folded, tidy
from workbench.observations.grids import HEAD_ROWS, Grid
from workbench.observations.records import Ledger
from workbench.observations.text_files import read_text
from workbench.observations.workbooks import SIGNATURES, read_workbook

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

    def covariates(self, used: Sequence[Any]) -> pd.DataFrame:
        """The other columns. Those of a file become numbers where every filled cell is one."""
        others = self.cells.drop(columns=[self.find(name) for name in used])
        repeats = others.columns.to_series().groupby(level=0, sort=False).cumcount()
        others.columns = pd.Index([f"{name} ({count + 1})" if count else name for name, count in repeats.items()])
        return pd.DataFrame({name: self._typed(others[name]) for name in others}, others.index)

    def _typed(self, cells: pd.Series) -> Any:
        if not self.checksum:
            return cells.array.copy()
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


def open_sheet(source: Any, wanted: Sequence[str], sheet: Any, encoding: str | None, decimal: str | None) -> Sheet:
    """`wanted` holds column names that the user gave, which help to find the header."""
    if isinstance(source, pd.DataFrame):
        named = [name for name in source.index.names if name in wanted and name not in source.columns]
        frame = source.assign(**{name: source.index.get_level_values(name) for name in named})
        frame = frame[frame.notna().any(axis=1).to_numpy()]
        return Sheet(frame, "a DataFrame", "", Ledger(frame.index.to_numpy()), decimal)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give the path of a file or a pandas DataFrame, not a {type(source).__name__}.")
    content = read_bytes(source, MOST_BYTES)
    if content.startswith(SIGNATURES):
        grid = read_workbook(content, wanted, sheet)
    elif sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheet {sheet!r}.")
    else:
        grid = read_text(content, wanted, encoding)
    cells = _table(grid)
    ledger = Ledger(cells.index.to_numpy(), list(grid.notes), list(grid.warnings))
    ledger.set_aside(
        cells.index.isin(grid.overlong), "there are more cells than in the header (put text with commas in quotes)"
    )
    last = np.arange(len(cells))[-5:]
    summaries = [bool(SUMMARY_ROW.fullmatch(next(filter(None, map(folded, cells.iloc[row])), ""))) for row in last]
    ledger.set_aside(last[summaries], "the row is a total or an average")
    return Sheet(cells, Path(source).name, hashlib.sha256(content).hexdigest(), ledger, decimal, grid.decimal_hint)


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
