"""Cells such as 02:35, which may be a time of day, hours and minutes, or a stopwatch's minutes and seconds.

Not `pandas.to_timedelta`, which cannot read 02:35 or 9:05 pm, and takes 0:02:35,5 for 475 seconds.
"""

import datetime
import re

import numpy as np
import pandas as pd

from workbench.observations.files.cells import MISSING_NUMBER, folded, for_each_cell
from workbench.observations.files.decimals import Parsed
from workbench.observations.units import DAY, HOUR, MINUTE

# A clock time at the end of a folded text.
CLOCK_TIME = re.compile(
    r"""
    (?:^|[ t,_]+)  # alone, or after a date
    (?P<hours>\d{1,4}) : (?P<minutes>[0-5]\d) (?: : (?P<seconds>[0-5]\d(?:[.,]\d+)?) )?
    [ ]? (?P<am_pm>[ap])? (?(am_pm)\.?m\.?)
    [ ]? (?P<zone> (?:z|utc|gmt)? (?: (?P<zone_sign>[+-]) (?P<zone_hours>\d\d?) :? (?P<zone_minutes>\d\d)? )? )
    $""",
    re.VERBOSE,
)
TWO_PARTS = re.compile(r"\d+:\d\d")
HEADER_SAYS_MINUTES = re.compile(r"(?<![a-z:])(m+|mins?|minutes)[:_](s+|secs?|seconds)\b")
HEADER_SAYS_HOURS = re.compile(r"(?<![a-z])(h+|hrs?|hours)[:_](m+|mins?|minutes)\b")
CELLS_SAMPLED = 1000


def seconds_since_midnight(time: re.Match[str]) -> float:
    """Of a match of `CLOCK_TIME`; in UTC, if it has a zone."""
    hours = int(time["hours"])
    if time["am_pm"]:
        hours %= 12
    if time["am_pm"] == "p":
        hours += 12

    minutes = 60 * hours + int(time["minutes"]) - _minutes_ahead_of_utc(time)
    seconds = float((time["seconds"] or "0").replace(",", "."))
    return 60 * minutes + seconds


def _minutes_ahead_of_utc(time: re.Match[str]) -> int:
    if not time["zone_sign"]:
        return 0
    minutes = 60 * int(time["zone_hours"]) + int(time["zone_minutes"] or 0)
    return minutes if time["zone_sign"] == "+" else -minutes


def seconds_in(cell: object) -> float:
    """The seconds in a cell such as 1:30:00, which is hours, minutes and seconds; NaN if it is no such time."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    time = CLOCK_TIME.fullmatch(folded(cell))
    return seconds_since_midnight(time) if time else np.nan


def parse_clock_times(cells: pd.Series) -> Parsed:
    """In seconds. Two parts are h:mm, unless the header says mm:ss."""
    codes, values = pd.factorize(cells)
    texts = [folded(value) for value in values]
    seconds = np.array([0.0 if text == "0" else seconds_in(value) for text, value in zip(texts, values)])
    if _is_a_stopwatch(cells):
        seconds /= [60 if TWO_PARTS.fullmatch(text) else 1 for text in texts]

    filled = np.array([text not in MISSING_NUMBER for text in texts], dtype=bool)
    return Parsed(for_each_cell(seconds, codes, np.nan), for_each_cell(filled & np.isnan(seconds), codes, False))


def may_be_minutes(cells: pd.Series, is_a_length: bool, unit: str | None) -> bool:
    """Whether what was read as hours and minutes could well be minutes and seconds."""
    if cells.dtype.kind in "biufM" or unit == "hours" or HEADER_SAYS_HOURS.search(folded(cells.name)):
        return False
    sample = cells.dropna().iloc[:CELLS_SAMPLED]
    seconds = parse_clock_times(sample).values
    has_two_parts = any(TWO_PARTS.fullmatch(folded(cell)) for cell in sample)

    if _is_a_stopwatch(cells):  # a spreadsheet turns a typed 02:35 into 02:35:00
        whole_minutes = not (seconds % MINUTE > 0).any()
        return not has_two_parts and whole_minutes and bool((seconds >= HOUR).any())
    return has_two_parts and (is_a_length or unit == "seconds" or bool((seconds > DAY).any()))


def _is_a_stopwatch(cells: pd.Series) -> bool:
    header = folded(cells.name)
    return bool(HEADER_SAYS_MINUTES.search(header)) and not HEADER_SAYS_HOURS.search(header)
