"""The recurring year as a time scale: each individual-year starts again from the chosen day."""

import datetime

import numpy as np

from workbench.common.arrays import Array, copies_of, starts_of_runs
from workbench.common.errors import InputError
from workbench.observations.dates import DAY, written
from workbench.observations.records import Records
from workbench.observations.spells import CENSORED
from workbench.observations.times import SECONDS, TimeLine


def split_by_year(records: Records, line: TimeLine, first_day: str) -> tuple[Records, Array]:
    """Cut checked records at each new year. Each individual-year gets a number; the second result is its owner's."""
    starts = _new_years(records, line, first_day)
    first = np.searchsorted(starts, records.entry, side="right") - 1
    last = np.maximum(np.searchsorted(starts, records.exit) - 1, first)
    # An event between visits cannot be given to either year, so its interval runs on past the end of the first.
    vague = records.last_seen < records.exit
    last[vague] = np.searchsorted(starts, records.last_seen[vague], side="right") - 1
    source, later = copies_of(last - first + 1)
    year = first[source] + later
    pieces, ends = records.take(source), year == last[source]
    fresh = starts_of_runs(pieces.individual) | starts_of_runs(year)
    return pieces._replace(
        individual=np.cumsum(fresh) - 1,
        outcome=np.where(ends, pieces.outcome, CENSORED),
        entry=np.maximum(pieces.entry, starts[year]),
        last_seen=np.where(ends, pieces.last_seen, starts[year + 1]),
        exit=np.where(ends, pieces.exit, starts[year + 1]),
        origin=starts[year],
    ), pieces.individual[fresh]


def _new_years(records: Records, line: TimeLine, first_day: str) -> Array:
    date = written(f"2001-{first_day}") or written(f"{first_day} 2001")
    if date is not None and np.isnan(date.value("year_first")):
        date = written(f"{first_day} 2001") if any(map(str.isalpha, first_day)) else None
    if date is None or not date.order or np.isnan(date.value(date.order)):
        raise InputError(f"Give year_starts as month and day, such as '06-01' or '1 June', not {first_day!r}.")
    if line.epoch is None:
        raise InputError("year_starts needs dates, but the time columns hold numbers.")
    size, day = SECONDS[str(line.unit)], datetime.date(1970, 1, 1) + datetime.timedelta(seconds=date.value(date.order))
    low, high = (int(1970 + (line.epoch + t * size) / SECONDS["years"]) for t in (0, records.exit.max(initial=0)))
    days = np.array([f"{year:04}-{day:%m-%d}" for year in range(max(low - 2, 1), min(high + 3, 9999))], "datetime64[D]")
    return (days.astype(float) * DAY - line.epoch) / size
