"""A recurring cycle, such as the year, as a time scale: each individual-cycle starts again from 0."""

import datetime
from collections import defaultdict, deque

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of, ends_of_runs, previous, starts_of_runs
from workbench.common.errors import InputError
from workbench.observations.files.dates import DAY, written
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.times import SECONDS, TimeLine
from workbench.observations.spells import CENSORED

MOST_PIECES = 50_000_000
SAME_POINT = 1e-9  # of a cycle


def split_by_year(records: Records, line: TimeLine, first_day: str) -> tuple[Records, Array]:
    """Cut checked records at each new year. Each individual-year gets a number; the second result is its owner's."""
    return _cut(records, _new_years(records, line, first_day))


def split_by_period(records: Records, period: float, start: float) -> tuple[Records, Array]:
    """As `split_by_year`, for numbers. Cycles begin at `start` and at each `period` before and after it."""
    if not len(records.exit):
        return records, records.individual
    first = np.floor((records.entry.min() - start) / period) - 1
    last = np.ceil((records.exit.max() - start) / period) + 1
    if max(last - first, (records.exit - records.entry).sum() / period) > MOST_PIECES:
        raise InputError(
            f"period={period:g} would cut the spells into more than {MOST_PIECES:,} pieces. Give it in the unit of "
            "the times."
        )
    return _cut(records, start + period * np.arange(first, last + 1))


def _cut(records: Records, starts: Array) -> tuple[Records, Array]:
    slack = SAME_POINT * (starts[1] - starts[0])
    first = np.searchsorted(starts, records.entry + slack, side="right") - 1
    last = np.searchsorted(starts, records.exit - slack) - 1
    # A stay of no length at the turn of the cycle belongs with the spell that led to it.
    led_to = ~starts_of_runs(records.individual) & (np.abs(previous(records.exit, np.nan) - records.entry) <= slack)
    first = np.where(led_to, np.minimum(first, last), first)
    # An event between visits cannot be given to either cycle, so its interval runs on past the end of the first.
    interval_censored = records.last_seen < records.exit
    last[interval_censored] = np.searchsorted(starts, records.last_seen[interval_censored] + slack, side="right") - 1
    last = np.where(np.isnan(records.last_seen), first, np.maximum(last, first))

    source, later = copies_of(last - first + 1)
    cycle = first[source] + later
    pieces = records.take(source)
    ends = cycle == last[source]
    fresh = starts_of_runs(pieces.individual) | starts_of_runs(cycle)
    return pieces._replace(
        individual=np.cumsum(fresh) - 1,
        outcome=np.where(ends, pieces.outcome, CENSORED),
        entry=np.maximum(pieces.entry, starts[cycle]),
        last_seen=np.where(ends, np.maximum(pieces.last_seen, starts[cycle]), starts[cycle + 1]),
        exit=np.where(ends, pieces.exit, starts[cycle + 1]),
        origin=starts[cycle],
    ), pieces.individual[fresh]


def separate_cycles(records: Records, end_of_cycle: float, counter: Array) -> tuple[Records, Array]:
    """Number the individual-cycles of ordered records that give only positions in the cycle, and not which cycle.

    A record is in the same cycle as one that ends where it starts, in its state. The second result is each
    individual-cycle's owner. An owner's cycles are in the order of `counter`, such as the year. Where that is the
    same, the one that it entered late comes first, then the whole ones, then the one that it left early.
    """
    cycle = _chains(records, counter, SAME_POINT * end_of_cycle)
    by_cycle = np.argsort(cycle, kind="stable")
    heads = by_cycle[starts_of_runs(cycle[by_cycle])]
    first = records.take(heads)
    last = records.take(by_cycle[ends_of_runs(cycle[by_cycle])])

    left_early = (last.outcome != CENSORED) | (last.exit < end_of_cycle)
    order = np.lexsort((first.row, left_early, -first.entry, counter[heads], first.individual))
    numbered = records._replace(individual=np.argsort(order)[cycle])
    return numbered.take(np.argsort(numbered.individual, kind="stable")), first.individual[order]


def _chains(records: Records, counter: Array, step: float) -> Array:
    """Times are matched to the nearest `step`, since an entry plus a duration is seldom exactly the next entry."""
    owner = pd.Series(counter).groupby([records.individual, counter], sort=False, dropna=False).ngroup().to_numpy()
    if owner.max(initial=-1) == len(owner) - 1:
        return owner
    reached = np.where(records.outcome == CENSORED, records.state, records.outcome)
    columns = (owner, records.state, np.round(records.entry / step), reached, np.round(records.exit / step))
    open_ends: defaultdict[tuple[int, int, float], deque[int]] = defaultdict(deque)
    chains, count = [], 0
    for individual, state, entry, next_state, exit in zip(*(column.tolist() for column in columns)):
        if waiting := open_ends.get((individual, state, entry)):
            chains.append(waiting.popleft())
        else:
            chains.append(count)
            count += 1
        open_ends[individual, next_state, exit].append(chains[-1])
    return np.array(chains)


def new_years_day(first_day: str) -> datetime.date:
    """The day that `year_starts` names, in 2001."""
    date = written(f"2001-{first_day}") or written(f"{first_day} 2001")
    if date is not None and np.isnan(date.value("year_first")):
        date = written(f"{first_day} 2001") if any(map(str.isalpha, first_day)) else None
    if date is None or not date.order or np.isnan(date.value(date.order)):
        raise InputError(f"Give year_starts as month and day, such as '06-01' or '1 June', not {first_day!r}.")
    return datetime.date(1970, 1, 1) + datetime.timedelta(seconds=date.value(date.order))


def _new_years(records: Records, line: TimeLine, first_day: str) -> Array:
    day = new_years_day(first_day)
    if line.epoch is None:
        raise InputError("year_starts needs dates, but the time columns hold numbers.")
    size = SECONDS[str(line.unit)]
    low, high = (int(1970 + (line.epoch + t * size) / SECONDS["years"]) for t in (0, records.exit.max(initial=0)))
    days = np.array([f"{year:04}-{day:%m-%d}" for year in range(max(low - 2, 1), min(high + 3, 9999))], "datetime64[D]")
    return (days.astype(float) * DAY - line.epoch) / size
