"""`Sheet`: named columns of cells, with the row numbers that their owner sees."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, unknown
from workbench.observations.files.cells import (
    ERRORS,
    MISSING,
    Header,
    distinct_texts,
    factorized,
    folded,
    for_each_cell,
    tidy,
)
from workbench.observations.files.dates import written
from workbench.observations.files.decimals import Parsed, decimal_marks, is_number, parse_numbers
from workbench.observations.files.grids import HEAD_ROWS
from workbench.observations.files.ledger import Ledger

CODE_OF_DIGITS = re.compile(r"0\d+|\d{16,}")  # as a number, it would lose its leading zeros or its last digits
LARGEST_EXACT_INTEGER = 1e15


@dataclass(frozen=True)
class Sheet:
    """A file or a frame. The user's `name` for a column may differ from its header in case and spacing."""

    cells: pd.DataFrame
    name: str  # for messages
    checksum: str  # of a file; empty for a frame
    ledger: Ledger
    declared_mark: str | None  # the decimal mark, if the user gave it
    likely_mark: str | None = None  # the one that the file's separator suggests
    letters: Mapping[str, str] = field(default_factory=dict)  # each header's column, as a spreadsheet names it
    empty_rows: int = 0  # passed over; in a file, only those between others

    @property
    def size(self) -> int:
        return len(self.cells)

    @property
    def is_file(self) -> bool:
        return bool(self.checksum)

    @property
    def unique_headers(self) -> pd.Index:
        """Without those that several columns share."""
        return self.cells.columns.drop_duplicates(keep=False)

    def find(self, name: object) -> Header | None:
        """The header that `name` means, if there is one."""
        for spelling in (tidy, folded):
            found = [header for header in self.cells.columns if spelling(header) == spelling(name)]
            if len(found) > 1:
                raise InputError(f"{len(found)} columns are named {name!r}. Rename all but the one that you mean.")
            if found:
                return found[0]
        return None

    def column(self, name: object) -> pd.Series:
        header = self.find(name)
        if header is None:
            raise unknown("column", name, self.cells.columns)
        return self.cells[header]

    def numbers(self, name: object) -> Array:
        """A column as numbers, with NaN for every cell that is not one."""
        return self.parse_numbers(self.column(name)).values

    def parse_numbers(self, cells: pd.Series) -> Parsed:
        return parse_numbers(cells, self.declared_mark, self._usual_mark)

    def set_aside_errors(self, names: Sequence[Header]) -> None:
        """A cell that shows an error is not a blank: a blank fate would be censored, and a blank exit a survivor."""
        for name in dict.fromkeys(names):
            cells = self.column(name)
            if cells.dtype.kind != "O":
                continue
            codes, values = factorized(cells)
            error_codes = [code for code, value in enumerate(values) if _is_error(value)]
            faulty = np.flatnonzero(np.isin(codes, error_codes))

            letter = self.letters.get(cells.name, "row ")
            examples = [f"{letter}{self.ledger.row_numbers[row]} is {cells.iloc[row]}" for row in faulty[:3]]
            self.ledger.set_aside(faulty, f"{cells.name!r} has no value ({', '.join(examples)})")

    @contextlib.contextmanager
    def hinting_at_no_header(self) -> Iterator[None]:
        """Add the likely cause to an error, where the row taken for the header looks like data."""
        try:
            yield
        except InputError as error:
            headers = map(folded, self.cells.columns)
            looks_like_data = any(is_number(header) or written(header) for header in headers)
            if not (self.is_file and looks_like_data):
                raise
            raise InputError(
                f"{error} The row taken for the header, {listed(self.cells.columns, 5)}, may be data. If so, add a "
                "row of names above it."
            ) from None

    def covariates(self, used: Sequence[Header]) -> pd.DataFrame:
        """The columns that are not `used`. A header that repeats is numbered, as in "mass (2)"."""
        others = self.cells.drop(columns=[self.find(name) for name in used])
        repeats = others.columns.to_series().groupby(level=0, sort=False).cumcount()
        others.columns = pd.Index([f"{name} ({count + 1})" if count else name for name, count in repeats.items()])

        typed = self._covariate_of_file if self.is_file else self._covariate_of_frame
        return pd.DataFrame({name: typed(others[name]) for name in others}, others.index)

    def _covariate_of_frame(self, cells: pd.Series) -> Array | ExtensionArray:
        """A frame has types of its own, so its text stays text."""
        if _holds_numbers_as_objects(cells):
            return self.parse_numbers(cells).values
        return cells.array.copy()

    def _covariate_of_file(self, cells: pd.Series) -> Array:
        """Numbers where every filled cell is one, and otherwise text."""
        numbers = self._numbers_throughout(cells)
        if numbers is None:
            codes, texts = distinct_texts(cells)
            return for_each_cell(np.array(texts, dtype=object), codes, None)

        whole = np.round(numbers.clip(-LARGEST_EXACT_INTEGER, LARGEST_EXACT_INTEGER))
        return numbers.astype(np.int64) if np.array_equal(numbers, whole) else numbers

    def _numbers_throughout(self, cells: pd.Series) -> Array | None:
        head = cells.iloc[:HEAD_ROWS]
        if any(CODE_OF_DIGITS.fullmatch(tidy(cell)) for cell in head):
            return None
        try:
            if self.parse_numbers(head).unreadable.any():  # spares reading a long column of text
                return None
            numbers, unreadable = self.parse_numbers(cells)
        except InputError:  # numbers in doubt stay text, and are queried only if the column is used
            return None
        return None if unreadable.any() else numbers

    @cached_property
    def _usual_mark(self) -> str | None:
        """The decimal mark that the first rows suggest."""
        head = self.cells.iloc[:HEAD_ROWS].to_numpy(object).ravel()
        marks = decimal_marks(tidy(cell) for cell in head if isinstance(cell, str))
        return marks.pop() if len(marks) == 1 else self.likely_mark


def _is_error(cell: object) -> bool:
    return isinstance(cell, str) and cell.casefold() in ERRORS


def _holds_numbers_as_objects(cells: pd.Series) -> bool:
    """Python's own numbers in a column of objects, with nothing else but marks for missing values."""
    if cells.dtype != object:
        return False
    filled = (cell for cell in cells.dropna() if not (isinstance(cell, str) and folded(cell) in MISSING))
    kinds = set(map(type, filled))
    return bool(kinds) and all(issubclass(kind, Real | Decimal) and kind is not bool for kind in kinds)
