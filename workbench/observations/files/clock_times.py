"""Cells such as 02:35, which may be a time of day, hours and minutes, or a stopwatch's minutes and seconds."""

import re

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.observations.files.cells import MISSING_NUMBER, folded
from workbench.observations.files.dates import duration

TWO_PARTS = re.compile(r"\d+:\d\d")
SAYS_MINUTES = re.compile(r"(?<![a-z:])(m+|mins?|minutes)[:_](s+|secs?|seconds)\b")
SAYS_HOURS = re.compile(r"(?<![a-z])(h+|hrs?|hours)[:_](m+|mins?|minutes)\b")


def clock_seconds(cells: pd.Series) -> tuple[Array, Array]:
    """Seconds, and a mask of the filled cells that are no time. Two parts are h:mm, unless the header says mm:ss."""
    codes, values = pd.factorize(cells)
    seconds = np.array([0.0 if folded(value) == "0" else duration(value) for value in values] + [np.nan])
    if _is_a_stopwatch(cells):
        seconds[:-1] /= [60 if TWO_PARTS.fullmatch(folded(value)) else 1 for value in values]
    filled = np.array([folded(value) not in MISSING_NUMBER for value in values] + [False])
    return seconds[codes], (filled & np.isnan(seconds))[codes]


def may_be_minutes(cells: pd.Series, is_a_length: bool, unit: str | None) -> bool:
    """Whether what was read as hours and minutes could well be minutes and seconds."""
    if cells.dtype.kind in "biufM" or unit == "hours" or SAYS_HOURS.search(folded(cells.name)):
        return False
    sample = cells.dropna().iloc[:1000]
    seconds = clock_seconds(sample)[0]
    two_parts = any(TWO_PARTS.fullmatch(folded(cell)) for cell in sample)
    if _is_a_stopwatch(cells):  # a spreadsheet turns a typed 02:35 into 02:35:00
        return not two_parts and bool((seconds >= 3600).any() and not (seconds % 60 > 0).any())
    return two_parts and (is_a_length or unit == "seconds" or bool((seconds > 24 * 3600).any()))


def _is_a_stopwatch(cells: pd.Series) -> bool:
    header = folded(cells.name)
    return bool(SAYS_MINUTES.search(header)) and not SAYS_HOURS.search(header)
