"""One date, in the ways that people write it.

Not dateutil or pandas, which guess day and month cell by cell, make a date of "March", and read UTC+2 as UTC-2.
"""

import datetime
import re
from typing import NamedTuple

import numpy as np

from workbench.observations.files.cells import folded
from workbench.observations.files.clock_times import CLOCK_TIME, seconds_since_midnight
from workbench.observations.units import DAY

EPOCH = datetime.date(1970, 1, 1)
# Where the year, the month and the day stand among a date's three numbers.
ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}
MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
DATE_CHARACTERS = re.compile(r"[a-z\d ,./-]+")
EIGHT_DIGITS = re.compile(r"(19|20)\d{6}")  # as in 20230522
WORD_OR_NUMBER = re.compile(r"[a-z]+|\d+", re.ASCII)
FILLER_WORDS = ("st", "nd", "rd", "th", "of")


class WrittenDate(NamedTuple):
    """A date whose three numbers may not yet be known to be day, month and year."""

    text: str
    numbers: tuple[str, ...]
    order: str | None  # one of `ORDERS`, where the writing itself settles it
    time_of_day: float  # in seconds
    has_zone: bool

    def seconds(self, order: str) -> float:
        """Since 1970, or NaN if there is no such date. `order` is used only if the date has none of its own."""
        year, month, day = (self.numbers[position] for position in ORDERS[self.order or order])
        if len(year) not in (2, 4) or len(day) > 2:
            return np.nan
        try:
            date = datetime.date(_full_year(year), int(month), int(day))
        except ValueError:
            return np.nan
        return (date - EPOCH).days * DAY + self.time_of_day


def written(cell: object) -> WrittenDate | None:
    """The date that is written in a cell, if it has the form of one."""
    text = folded(cell)
    time = CLOCK_TIME.search(text)
    if time and int(time["hours"]) > 24:
        return None

    before_time = text[: time.start()] if time else text
    date = _numbers_and_order(WEEKDAY.sub("", before_time))
    if date is None:
        return None
    numbers, order = date
    if time is None:
        return WrittenDate(text, numbers, order, time_of_day=0.0, has_zone=False)
    return WrittenDate(text, numbers, order, seconds_since_midnight(time), has_zone=bool(time["zone"]))


def _numbers_and_order(text: str) -> tuple[tuple[str, ...], str | None] | None:
    """A date's three numbers, and their order if a long year or a month's name shows it."""
    if not DATE_CHARACTERS.fullmatch(text):
        return None
    if EIGHT_DIGITS.fullmatch(text):
        return (text[:4], text[4:6], text[6:]), "year_first"

    parts = [part for part in WORD_OR_NUMBER.findall(text) if part not in FILLER_WORDS]
    words = [part for part in parts if part.isalpha()]
    if len(parts) != 3 or len(words) > 1:
        return None
    starts_with_year = len(parts[0]) == 4 and parts[0].isdigit()
    if not words:
        return tuple(parts), ("year_first" if starts_with_year else None)

    month = _month_number(words[0])
    position = parts.index(words[0])
    if month is None or position == 2:
        return None
    parts[position] = str(month)
    if starts_with_year:
        return tuple(parts), "year_first"
    return tuple(parts), ("month_first" if position == 0 else "day_first")


def _month_number(word: str) -> int | None:
    """Of an English month, given by at least its first three letters."""
    for number, name in enumerate(MONTHS, 1):
        if len(word) >= 3 and name.startswith(word):
            return number
    return None


def _full_year(year: str) -> int:
    """A two-digit year is the latest that is not after next year."""
    if len(year) == 4:
        return int(year)
    next_year = datetime.date.today().year + 1
    return next_year - (next_year - int(year)) % 100
