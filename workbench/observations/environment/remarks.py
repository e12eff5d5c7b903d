"""The rows of a file that are not lines of the series: units under the header, and totals and footnotes at the end.

Any other row that cannot be used is refused, since the line before it would silently hold in its place.
"""

from dataclasses import replace

import pandas as pd

from workbench.common.errors import InputError, listed
from workbench.observations.files.cells import Header, folded
from workbench.observations.files.dates import written
from workbench.observations.files.decimals import is_number
from workbench.observations.files.ledger import Ledger
from workbench.observations.files.sheets import Sheet


def without_remarks(sheet: Sheet, time_header: Header) -> Sheet:
    if not sheet.is_file:
        return sheet

    cells = sheet.cells.drop(index=_totals(sheet, time_header))
    warnings = list(sheet.ledger.warnings)
    if remarks := [*_units(cells, time_header), *_footnotes(cells)]:
        cells = cells.drop(index=remarks)
        warnings.append(f"Rows {listed(remarks, 5)} have no time, and were passed over as units or notes.")
    return replace(sheet, cells=cells, ledger=Ledger(cells.index.to_numpy(), warnings=warnings))


def _totals(sheet: Sheet, time_header: Header) -> list[int]:
    excluded = sheet.ledger.excluded()
    totals = []
    for row, reason in zip(excluded["row"], excluded["reason"]):
        if "total" not in reason:
            raise InputError(f"In row {row}, {reason}.")
        if not _is_number_or_date(sheet.cells.loc[row, time_header]):  # beside a time, "average" is a category
            totals.append(row)
    return totals


def _units(cells: pd.DataFrame, time_header: Header) -> list[int]:
    """The first row, if it has no number or date, and has text above a value that is a number."""
    if len(cells) < 2 or any(map(_is_number_or_date, cells.iloc[0])):
        return []
    values = cells.drop(columns=[time_header])
    has_unit = any(folded(above) and is_number(folded(below)) for above, below in zip(values.iloc[0], values.iloc[1]))
    return [int(cells.index[0])] if has_unit else []


def _footnotes(cells: pd.DataFrame) -> list[int]:
    """The last rows, as far as they have nothing but text in the first cell."""
    rows: list[int] = []
    for row in cells.index[::-1]:
        first, *others = cells.loc[row]
        if _is_number_or_date(first) or not others or any(map(folded, others)):
            break
        rows.insert(0, int(row))
    return rows


def _is_number_or_date(cell: object) -> bool:
    return is_number(folded(cell)) or written(cell) is not None
