"""Cells as numbers, with a point or a comma as the decimal mark."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.observations.files.cells import MISSING_NUMBER, Header, factorized, folded, for_each_cell


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    whole_part = rf"\d+|[1-9]\d{{0,2}}([{thousands} ']\d{{3}})+"
    return re.compile(rf"[+-]?({whole_part})?(\{mark}\d*)?(e[+-]?\d+)?", re.IGNORECASE)


# A number, for each decimal mark.
NUMBER = {".": _number_pattern(".", thousands=","), ",": _number_pattern(",", thousands=".")}


class Parsed(NamedTuple):
    """A column that was read as numbers or as times."""

    values: Array  # NaN where there is none
    unreadable: Array  # true for the cells that are filled with something else


def is_number(text: str) -> bool:
    return bool(_possible_marks(text)) and _has_digit(text)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some text can only be using as its decimal mark."""
    marks = set()
    for text in texts:
        possible = _possible_marks(text)
        if len(possible) == 1 and _has_digit(text):
            marks.add(possible[0])
    return marks


def parse_numbers(cells: pd.Series, declared_mark: str | None, usual_mark: str | None) -> Parsed:
    """`declared_mark` is the user's decimal mark, and `usual_mark` the one that the rest of the sheet suggests."""
    if cells.dtype.kind in "biuf":
        return Parsed(cells.to_numpy(float, na_value=np.nan, copy=True), np.zeros(len(cells), bool))

    codes, values = factorized(cells.astype(object))
    numbers = np.array(pd.to_numeric(pd.Series(values, dtype=object), errors="coerce"), dtype=float)

    # Pandas takes every point as a decimal mark. Where commas are about, all text has to be read again.
    read_again = np.isnan(numbers)
    has_commas = "," in (declared_mark, usual_mark) or any(map(_has_comma, values[read_again]))
    if has_commas:
        read_again |= np.array([isinstance(value, str) for value in values], dtype=bool)
    texts = [folded(value).replace("\N{MINUS SIGN}", "-") for value in values[read_again]]

    if declared_mark:
        marks = declared_mark
    elif has_commas:
        marks = _marks_of_column(cells.name, texts, usual_mark)
    else:
        marks = "."
    numbers[read_again] = [_number(text, marks) for text in texts]

    unreadable = np.isnan(numbers)
    unreadable[read_again] &= np.array([text not in MISSING_NUMBER for text in texts], dtype=bool)
    return Parsed(for_each_cell(numbers, codes, np.nan), for_each_cell(unreadable, codes, False))


def _marks_of_column(header: Header, texts: list[str], usual_mark: str | None) -> str:
    """The decimal mark; or both, where a column mixes them and no cell could mean thousands."""
    marks = decimal_marks(texts)
    ambiguous = next(filter(_may_be_thousands, texts), None)
    if ambiguous is None:
        return "".join(sorted(marks)) or "."
    if len(marks) == 1:
        return marks.pop()
    if not marks and usual_mark and (usual_mark in ambiguous or usual_mark == "."):
        return usual_mark
    raise InputError(
        f"In column {header!r}, {ambiguous!r} could be a decimal or a number of thousands. "
        "Settle it with decimal=',' or decimal='.'."
    )


def _number(text: str, marks: str) -> float:
    if text.lstrip("+") in ("inf", "infinity", "\N{INFINITY}"):
        return np.inf
    mantissa = text.partition("e")[0]
    for mark in marks:
        if NUMBER[mark].fullmatch(text) and _has_digit(mantissa):
            ungrouped = re.sub(rf"[^\de+\-{mark}]", "", text)
            return float(ungrouped.replace(",", "."))
    return np.nan


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(text)]


def _may_be_thousands(text: str) -> bool:
    """As 1,234 and 1.234 may."""
    return ("." in text or "," in text) and len(_possible_marks(text)) == len(NUMBER)


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _has_comma(cell: object) -> bool:
    return isinstance(cell, str) and "," in cell
