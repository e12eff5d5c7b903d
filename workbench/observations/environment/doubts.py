"""Values that can be used, but that look like slips. They are told only when a fit needs them."""

import re
from collections.abc import Iterator

import pandas as pd

from workbench.common.errors import listed

CODES_FOR_MISSING = (-99999, -9999, -999.9, -999, -99.99, -99.9, -99, 999.9, 9999, 9999.9, 99999)  # of weather stations
FAR_BEYOND = 2  # times the size of any other value
NUMBER_WITH_TEXT = re.compile(r"[<>~(+-]? ?\d[\d.,]*\D*")  # such as "12 mm", "<0.1" or "45%"


def value_doubts(column: pd.Series) -> Iterator[str]:
    if column.dtype.kind == "f":
        yield from _codes_for_missing(column)
    elif not isinstance(column.dtype, pd.CategoricalDtype):
        yield from _doubtful_categories(column)


def _codes_for_missing(column: pd.Series) -> Iterator[str]:
    is_code = column.isin(CODES_FOR_MISSING)
    largest_other = column[~is_code].abs().to_numpy().max(initial=0)
    codes = [code for code in column[is_code].unique() if abs(code) > FAR_BEYOND * largest_other]
    if codes:
        yield (
            f"In the environment, {column.name!r} is sometimes {codes[0]:g}, which was used as a number. If it marks "
            "a missing value, replace it."
        )


def _doubtful_categories(column: pd.Series) -> Iterator[str]:
    levels = pd.Series(sorted(map(str, column.unique())), dtype=object)
    like_numbers = [level for level in levels if NUMBER_WITH_TEXT.fullmatch(level)]
    if len(like_numbers) >= len(levels) / 2:
        yield (
            f"In the environment, {column.name!r} was read as categories, such as {listed(levels, 3)}. Remove the "
            "text if they are numbers, or make the column a pandas category if they are not."
        )

    alike = levels[levels.str.casefold().str.rstrip(".").duplicated(keep=False)]
    if len(alike):
        yield (
            f"In the environment's {column.name!r}, {listed(alike)} are nearly the same, and were kept apart. Correct "
            "them, or make the column a pandas category if they do differ."
        )
