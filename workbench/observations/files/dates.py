"""Dates and clock times in the ways that people write them, as seconds since 1970."""

import datetime
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.observations.files.cells import MISSING_NUMBER, folded
from workbench.observations.layouts.records import Ledger

DAY = 86400.0
EXCEL_1970 = 25569
ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}  # where year, month and day stand
MONTHS = [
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
]
ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?")
CLOCK = re.compile(
    r"(?:^|[ t,_]+)(?P<h>\d{1,4}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[ap])?(?(half)\.?m\.?)"
    r" ?(?P<zone>(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?)$"
)
OFFSET_FROM_UTC = re.compile(r":\d\d[^+-]*[+-][0:]*[1-9][\d:]*$")
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")


class Argument(NamedTuple):
    """Stands among the names of columns for a time that was given as an argument."""

    name: str


class Written(NamedTuple):
    """A date whose numbers are not yet known to be day, month and year."""

    text: str
    numbers: tuple[str, ...]
    order: str | None  # where the writing itself settles it
    seconds: float
    zoned: bool

    def value(self, order: str) -> float:
        year, month, day = (self.numbers[index] for index in ORDERS[self.order or order])
        if len(year) not in (2, 4) or len(day) > 2:
            return np.nan
        latest = datetime.date.today().year + 1
        full = int(year) if len(year) == 4 else latest - (latest - int(year)) % 100
        try:
            return (datetime.date(full, int(month), int(day)) - datetime.date(1970, 1, 1)).days * DAY + self.seconds
        except ValueError:
            return np.nan


def written(cell: Any) -> Written | None:
    text = folded(cell)
    clock = CLOCK.search(text)
    day = WEEKDAY.sub("", text[: clock.start()] if clock else text)
    seconds, zoned = (_seconds(clock), bool(clock["zone"])) if clock else (0.0, False)
    if not re.fullmatch(r"[a-z\d ,./-]+", day) or (clock and int(clock["h"]) > 24):
        return None
    if re.fullmatch(r"(19|20)\d{6}", day):
        return Written(text, (day[:4], day[4:6], day[6:]), "year_first", seconds, zoned)
    parts = [part for part in re.findall(r"[a-z]+|\d+", day, re.ASCII) if part not in ("st", "nd", "rd", "th", "of")]
    words = [part for part in parts if part.isalpha()]
    if len(parts) != 3 or len(words) > 1:
        return None
    order = "year_first" if len(parts[0]) == 4 and parts[0].isdigit() else None
    if words:
        month = [number for number, name in enumerate(MONTHS, 1) if len(words[0]) > 2 and name.startswith(words[0])]
        if not month or parts[2] == words[0]:
            return None
        order = order or ("month_first" if parts[0] == words[0] else "day_first")
        parts[parts.index(words[0])] = str(month[0])
    return Written(text, tuple(parts), order, seconds, zoned)


def duration(cell: Any) -> float:
    """Seconds in a cell such as 1:30:00, which is hours, minutes and seconds."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    clock = CLOCK.fullmatch(folded(cell))
    return _seconds(clock) if clock else np.nan


def _seconds(clock: re.Match[str]) -> float:
    hours = int(clock["h"]) % 12 + 12 * (clock["half"] == "p") if clock["half"] else int(clock["h"])
    offset = (int(clock["zh"]) * 60 + int(clock["zm"] or 0)) * int(clock["sign"] + "1") if clock["sign"] else 0
    return (hours * 60 + int(clock["m"]) - offset) * 60 + float((clock["s"] or "0").replace(",", "."))


class DateColumn:
    """One column's distinct cells: those already read, and those that wait for the order of day and month."""

    def __init__(self, cells: pd.Series) -> None:
        self.codes, values = pd.factorize(cells)
        self.open: dict[int, Written] = {}
        self.zones: set[bool] = set()
        self.excel_days: set[int] = set()
        if isinstance(values, pd.DatetimeIndex):
            self.seconds, self.filled = _since_1970(values), np.ones(len(values), bool)
            self.zones.add(values.tz is not None)
            return
        texts = np.array([v.isoformat() if isinstance(v, datetime.date) else str(v).strip() for v in values], object)
        self.excel_days = {value.day for value in values if isinstance(value, datetime.date)}
        self.seconds, self.filled = np.full(len(texts), np.nan), np.ones(len(texts), bool)
        iso = np.array([bool(ISO.fullmatch(text)) for text in texts], dtype=bool)
        zoned = np.array([text[-1] == "Z" or "+" in text or "-" in text[10:] for text in texts[iso]], dtype=bool)
        for has_zone in set(zoned.tolist()):  # apart, since pandas lends one cell's zone to the next
            which = np.flatnonzero(iso)[zoned == has_zone]
            self.seconds[which] = _since_1970(pd.to_datetime(texts[which], format="ISO8601", utc=True, errors="coerce"))
            self.zones.add(has_zone)
        for index in np.flatnonzero(~iso).tolist():
            self._read(index, texts[index])

    def _read(self, index: int, text: str) -> None:
        if date := written(text.removesuffix(".0")):
            self.zones.add(date.zoned)
            if date.order:
                self.seconds[index] = date.value(date.order)
            else:
                self.open[index] = date
        elif re.fullmatch(r"[1-6]\d{4}([.,]\d+)?", text):
            self.seconds[index] = np.round((float(text.replace(",", ".")) - EXCEL_1970) * DAY)
        elif folded(text) in ("inf", "+inf", "infinity"):
            self.seconds[index] = np.inf
        else:
            self.filled[index] = folded(text) not in MISSING_NUMBER

    def values(self, order: str) -> tuple[Array, Array]:
        """Seconds, and a mask of the filled cells that are not dates."""
        seconds = self.seconds.copy()
        seconds[list(self.open)] = [date.value(order) for date in self.open.values()]
        return np.append(seconds, np.nan)[self.codes], np.append(self.filled & np.isnan(seconds), False)[self.codes]


def _since_1970(moments: pd.DatetimeIndex) -> Array:
    universal = moments if moments.tz is None else moments.tz_convert(None)
    return (universal.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")


def read_dates(columns: Mapping[Any, pd.Series], order: str | None, ledger: Ledger) -> dict[Any, tuple[Array, Array]]:
    read = {name: DateColumn(cells) for name, cells in columns.items()}
    waiting = [date for column in read.values() for date in column.open.values()]
    if waiting:
        order = order if order in ORDERS else _settled_order(waiting)
        ledger.notes.append(f"Dates such as {waiting[0].text} were read {order.replace('_', ' ')}.")
        converted = set().union(*(column.excel_days for column in read.values()))
        if len(converted) > 1 and max(converted) <= 12 and all(max(map(int, d.numbers[:2])) > 12 for d in waiting):
            raise InputError(
                f"The spreadsheet converted only the dates that it could read either way, and left {waiting[0].text} "
                "as text, so it has probably swapped day and month in them. Read the original text file instead."
            )
    # A day given as an argument does not claim to be right to the hour. But an origin shifts every local time.
    timed = [column for name, column in read.items() if not isinstance(name, Argument) or (column.seconds % DAY).any()]
    if Argument("origin") in read and any(map(_has_local_times, columns.values())):
        timed.append(read[Argument("origin")])
    if len(set().union(*(column.zones for column in timed))) > 1:
        ledger.warnings.append("Some dates have a time zone and some have none. Those with none were taken as UTC.")
    return {name: column.values(order if order in ORDERS else "day_first") for name, column in read.items()}


def _has_local_times(cells: pd.Series) -> bool:
    return any(OFFSET_FROM_UTC.search(str(cell)) for cell in cells.dropna().iloc[:1000])


def _settled_order(dates: list[Written]) -> str:
    """The one order under which all the dates exist. Misprints that exist under none have no say."""
    readings = {order: np.array([date.value(order) for date in dates]) for order in ORDERS}
    real = np.isfinite(list(readings.values())).any(axis=0)
    possible = [order for order, values in readings.items() if np.isfinite(values[real]).all()]
    if not real.any():
        return "day_first"
    if "year_first" in possible and len(possible) > 1:
        # Nearly any 22/05/23 could be year first. That is a real rival only if it makes the study shorter.
        spans = {order: np.ptp(readings[order][real]) for order in possible}
        possible = [
            order
            for order in possible
            if order != "year_first" or spans[order] < min(map(spans.__getitem__, possible[:-1]))
        ]
    if possible and all(np.array_equal(readings[o], readings[possible[0]], equal_nan=True) for o in possible):
        return possible[0]
    remedy = "Settle it with " + " or ".join(f"dates={order!r}" for order in possible or list(ORDERS)[:2]) + "."
    if possible:
        example = dates[int(np.argmax(real & (readings[possible[0]] != readings[possible[1]])))].text
        raise InputError(
            f"The dates are ambiguous: nothing shows which is the day and which the month in {example}. {remedy}"
        )
    day, month = (
        dates[int(np.argmax(real & np.isnan(readings[order])))].text for order in ("month_first", "day_first")
    )
    raise InputError(
        f"The dates mix conventions: {day} cannot be month first, and {month} cannot be day first. {remedy}"
    )
