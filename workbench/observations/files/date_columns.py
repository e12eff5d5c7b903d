"""Columns of dates as seconds since 1970. Day against month is settled from all the columns together.

Pandas reads ISO dates. For the rest it would take the format from a column's first cell, which can fit either order.
"""

import datetime
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.observations.files.cells import MISSING_NUMBER, Header, folded, for_each_cell
from workbench.observations.files.dates import ORDERS, WrittenDate, written
from workbench.observations.files.decimals import Parsed
from workbench.observations.files.ledger import Ledger
from workbench.observations.units import DAY

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?")
OFFSET_FROM_UTC = re.compile(r":\d\d[^+-]*[+-][0:]*[1-9][\d:]*$")
EXCEL_DAY = re.compile(r"[1-6]\d{4}([.,]\d+)?")  # a spreadsheet's number for a day from 1927 to 2091
EXCEL_DAY_OF_1970 = 25569
CELLS_SAMPLED = 1000


class Argument(NamedTuple):
    """Stands among the headers for a time that was given as an argument."""

    name: str


def parse_dates(columns: Mapping[Header, pd.Series], order: str | None, ledger: Ledger) -> dict[Header, Parsed]:
    """In seconds since 1970. `order` is the user's, and counts only if it is one of `ORDERS`."""
    date_columns = {header: _DateColumn(cells) for header, cells in columns.items()}

    undecided = [date for column in date_columns.values() for date in column.undecided.values()]
    if order is None or order not in ORDERS:
        order = _order_that_fits(undecided)
    if undecided:
        ledger.notes.append(f"Dates such as {undecided[0].text} were read {order.replace('_', ' ')}.")
        _refuse_half_converted(date_columns.values(), undecided)

    ledger.has_zones |= any(True in column.zoned for column in date_columns.values())
    if _mixes_zoned_and_unzoned(date_columns):
        ledger.warnings.append("Some dates have a time zone and some have none. Those with none were taken as UTC.")
    return {header: column.parsed(order) for header, column in date_columns.items()}


def iso_has_zone(text: str) -> bool:
    time = text[len("2023-05-22") :]
    return time.endswith("Z") or "+" in time or "-" in time


class _DateColumn:
    """One column's distinct cells: those already read, and those that wait for the order of day and month."""

    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells
        self.codes, values = pd.factorize(cells)
        self.seconds = np.full(len(values), np.nan)
        self.filled = np.ones(len(values), bool)
        self.undecided: dict[int, WrittenDate] = {}  # by code
        self.zoned: set[bool] = set()  # has True if some date has a zone, and False if some has none
        self.converted_days: set[int] = set()  # the days of the month that a spreadsheet made into dates

        if isinstance(values, pd.DatetimeIndex):
            self.seconds = _seconds_since_1970(values)
            self.zoned.add(values.tz is not None)
            return

        self.converted_days = {value.day for value in values if isinstance(value, datetime.date)}
        texts = np.array([_as_text(value) for value in values], dtype=object)
        is_iso = np.array([bool(ISO_DATE.fullmatch(text)) for text in texts], dtype=bool)
        self._read_iso(np.flatnonzero(is_iso), texts[is_iso])
        for code in np.flatnonzero(~is_iso).tolist():
            self._read_other(code, texts[code])

    def parsed(self, order: str) -> Parsed:
        seconds = self.seconds.copy()
        seconds[list(self.undecided)] = [date.seconds(order) for date in self.undecided.values()]
        unreadable = self.filled & np.isnan(seconds)
        return Parsed(for_each_cell(seconds, self.codes, np.nan), for_each_cell(unreadable, self.codes, False))

    def has_times_of_day(self) -> bool:
        return bool((self.seconds % DAY).any())

    def has_local_times(self) -> bool:
        return any(OFFSET_FROM_UTC.search(str(cell)) for cell in self.cells.dropna().iloc[:CELLS_SAMPLED])

    def _read_iso(self, codes: Array, texts: Array) -> None:
        zoned = np.array([iso_has_zone(text) for text in texts], dtype=bool)
        for has_zone in set(zoned.tolist()):  # apart, since pandas lends one cell's zone to the next
            alike = zoned == has_zone
            moments = pd.to_datetime(texts[alike], format="ISO8601", utc=True, errors="coerce")
            self.seconds[codes[alike]] = _seconds_since_1970(moments)
            self.zoned.add(has_zone)

    def _read_other(self, code: int, text: str) -> None:
        if date := written(text.removesuffix(".0")):
            self.zoned.add(date.has_zone)
            if date.order:
                self.seconds[code] = date.seconds(date.order)
            else:
                self.undecided[code] = date
        elif EXCEL_DAY.fullmatch(text):
            days = float(text.replace(",", ".")) - EXCEL_DAY_OF_1970
            self.seconds[code] = np.round(days * DAY)
        elif folded(text) in ("inf", "+inf", "infinity"):
            self.seconds[code] = np.inf
        else:
            self.filled[code] = folded(text) not in MISSING_NUMBER


def _as_text(cell: object) -> str:
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell).strip()


def _seconds_since_1970(moments: pd.DatetimeIndex) -> Array:
    universal = moments if moments.tz is None else moments.tz_convert(None)
    return (universal.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")


def _order_that_fits(dates: list[WrittenDate]) -> str:
    """The one order under which all the dates exist. Misprints that exist under none have no say."""
    readings = {order: np.array([date.seconds(order) for date in dates]) for order in ORDERS}
    exists = np.isfinite(list(readings.values())).any(axis=0)
    if not exists.any():
        return "day_first"

    def first_example(mask: Array) -> str:
        return dates[int(np.argmax(exists & mask))].text

    possible = [order for order in ORDERS if np.isfinite(readings[order][exists]).all()]
    if not possible:
        raise InputError(
            f"The dates mix conventions: {first_example(np.isnan(readings['month_first']))} cannot be month first, "
            f"and {first_example(np.isnan(readings['day_first']))} cannot be day first. "
            f"{_remedy(['day_first', 'month_first'])}"
        )

    # Nearly any 22/05/23 could be year first. That is a real rival only if it makes the study shorter.
    others = [order for order in possible if order != "year_first"]
    if "year_first" in possible and others:
        study_length = {order: np.ptp(readings[order][exists]) for order in possible}
        if any(study_length[order] <= study_length["year_first"] for order in others):
            possible = others

    chosen = readings[possible[0]]
    if all(np.array_equal(readings[order], chosen, equal_nan=True) for order in possible):
        return possible[0]
    raise InputError(
        "The dates are ambiguous: nothing shows which is the day and which the month in "
        f"{first_example(chosen != readings[possible[1]])}. {_remedy(possible)}"
    )


def _remedy(orders: list[str]) -> str:
    options = " or ".join(f"dates={order!r}" for order in orders)
    return f"Settle it with {options}."


def _refuse_half_converted(columns: Collection[_DateColumn], left_as_text: list[WrittenDate]) -> None:
    """A spreadsheet that expects the other order makes dates of the days up to 12, and leaves the rest as text."""
    converted_days = {day for column in columns for day in column.converted_days}
    if len(converted_days) < 2 or max(converted_days) > 12:
        return
    if all(max(map(int, date.numbers[:2])) > 12 for date in left_as_text):
        raise InputError(
            f"The spreadsheet converted only the dates that it could read either way, and left {left_as_text[0].text} "
            "as text, so it has probably swapped day and month in them. Read the original text file instead."
        )


def _mixes_zoned_and_unzoned(columns: Mapping[Header, _DateColumn]) -> bool:
    zoned: set[bool] = set()
    for header, column in columns.items():
        # A day that is given as an argument does not claim to be right to the hour.
        if not isinstance(header, Argument) or column.has_times_of_day():
            zoned |= column.zoned

    # But an origin shifts every local time.
    origin = columns.get(Argument("origin"))
    if origin is not None and any(column.has_local_times() for column in columns.values()):
        zoned |= origin.zoned
    return len(zoned) > 1
