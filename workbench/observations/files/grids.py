"""The cells of a file below its header row, and how that row is found."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.observations.files.cells import folded, is_number

HEAD_ROWS = 200  # searched for the header
MOST_CELLS, MOST_COLUMNS = 300_000_000, 20_000


class Grid(NamedTuple):
    names: Sequence[Any]
    columns: list[Array]
    first_row: int  # as a spreadsheet numbers it
    overlong: Sequence[int] = ()  # rows with more cells than the header
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    decimal_hint: str | None = None


def find_header(rows: Sequence[Sequence[Any]], wanted: Sequence[str]) -> tuple[int, int]:
    """The header's position, and how many of the `wanted` names it has.

    It is the first row that has the most of them and is about as wide as the table, which a title is not.
    """
    names = {folded(name) for name in wanted}
    filled = [[folded(cell) for cell in row if str(cell).strip()] for row in rows[:HEAD_ROWS]]
    widths = sorted(len(cells) for cells in filled if cells)
    if not widths:
        raise InputError("The file is empty. It needs a header row, and a row for each spell.")
    usual = widths[len(widths) * 3 // 4]

    def merit(cells: list[str]) -> tuple[int, bool, bool]:
        return len(names.intersection(cells)), len(cells) > usual * 0.7, bool(cells) and not all(map(is_number, cells))

    top = max(range(len(filled)), key=lambda index: merit(filled[index]))
    return top, merit(filled[top])[0]


def column_letters(index: int) -> str:
    """A spreadsheet's name for a column, counted from 0: A to Z, then AA."""
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def require_size(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"The sheet spans at least {rows:,} rows and {columns:,} columns. The limits are {MOST_CELLS:,} cells and "
            f"{MOST_COLUMNS:,} columns. Delete stray cells far from the table, or pass a DataFrame."
        )
