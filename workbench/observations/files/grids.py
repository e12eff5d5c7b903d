"""The cells of a file below its header row, and how that row is found."""

from collections.abc import Sequence
from typing import NamedTuple

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.observations.files.cells import folded
from workbench.observations.files.decimals import is_number

HEAD_ROWS = 200  # searched for the header
HEADER_WIDTH = 0.7  # a header row fills more than this share of the table's width, and a title less
MOST_CELLS = 300_000_000
MOST_COLUMNS = 20_000


class Grid(NamedTuple):
    """What a text file and a workbook both become. Rows are numbered as a spreadsheet does, from 1."""

    headers: Sequence[object]
    columns: list[Array]
    first_row: int  # the number of the row below the header
    overlong_rows: Sequence[int] = ()  # those with more cells than the header
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    likely_mark: str | None = None  # the decimal mark that the separator suggests


class HeaderRow(NamedTuple):
    position: int  # from 0
    matches: int  # how many of the expected headers it has


def find_header(rows: Sequence[Sequence[object]], expected_headers: Sequence[str]) -> HeaderRow:
    """The first row that has the most of the expected headers and is about as wide as the table."""
    expected = {folded(name) for name in expected_headers}
    filled = [_filled_cells(row) for row in rows[:HEAD_ROWS]]
    widths = sorted(len(cells) for cells in filled if cells)
    if not widths:
        raise InputError("The file is empty. It needs a header row, and a row for each spell.")
    table_width = widths[len(widths) * 3 // 4]  # the upper quartile, since rows may have blanks

    def merit(position: int) -> tuple[int, bool, bool]:
        cells = filled[position]
        is_wide = len(cells) > table_width * HEADER_WIDTH
        has_text = not all(map(is_number, cells))
        return len(expected.intersection(cells)), is_wide, has_text

    best = max(range(len(filled)), key=merit)
    return HeaderRow(best, len(expected.intersection(filled[best])))


def _filled_cells(row: Sequence[object]) -> list[str]:
    return [folded(cell) for cell in row if str(cell).strip()]


def column_letters(position: int) -> str:
    """A spreadsheet's name for a column, counted from 0: A to Z, then AA."""
    rounds, letter = divmod(position, 26)
    prefix = column_letters(rounds - 1) if rounds else ""
    return prefix + chr(ord("A") + letter)


def require_size(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"The sheet spans at least {rows:,} rows and {columns:,} columns. The limits are {MOST_CELLS:,} cells and "
            f"{MOST_COLUMNS:,} columns. Delete stray cells far from the table, or pass a DataFrame."
        )
