"""The value of `rounding=`, for each row of a sheet."""

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, positive
from workbench.observations.files.cells import Header
from workbench.observations.files.sheets import Sheet

UNUSABLE = -1.0  # stands for a cell that is filled, but is no unit


def rounding_units(sheet: Sheet, header: Header | None, rounding: str | float | None) -> Array:
    """NaN where none is given. `header` is that of the column, if `rounding` names one."""
    if header is not None:
        return _of_column(sheet, header)
    if rounding is None:
        return np.full(sheet.size, np.nan)
    if isinstance(rounding, str):  # as from the command line
        rounding = _as_a_number(sheet, rounding)
    return np.full(sheet.size, positive("rounding", rounding))


def _of_column(sheet: Sheet, header: Header) -> Array:
    cells = sheet.column(header)
    if cells.dtype.kind not in "bmM":
        units, unreadable = sheet.parse_numbers(cells)
        units = np.where(unreadable | np.isinf(units) | (units < 0), UNUSABLE, units)
        if (units >= 0).any():
            return units
    raise InputError(
        f"Column {header!r} was named as rounding, but holds no number from 0 up. Give the step to which each time "
        "was rounded, in the unit of the times, such as 1 for whole days."
    )


def _as_a_number(sheet: Sheet, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"rounding={text!r} is not a column ({listed(sheet.cells.columns, 30)}), nor a number in the unit of the "
            "times, such as 1 for whole days."
        ) from None
