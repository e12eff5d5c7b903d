"""A recurring cycle, such as the year, as a time scale: each individual-cycle starts again from 0.

Each individual-cycle is numbered as an individual. The functions here return the renumbered records, and for each new
number its owner, which is the number that the individual had before.
"""

import datetime
from collections import defaultdict, deque

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of, ends_of_runs, starts_of_runs
from workbench.common.errors import InputError
from workbench.observations.files.dates import EPOCH, written
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.times import TimeLine
from workbench.observations.spells import CENSORED
from workbench.observations.units import DAY, SECONDS, YEAR

MOST_PIECES = 50_000_000
SAME_POINT = 1e-9  # of a cycle


def split_by_year(records: Records, time_line: TimeLine, first_day: str) -> tuple[Records, Array]:
    """Cut checked records at each new year."""
    return _cut(records, _new_years(records, time_line, first_day))


def split_by_period(records: Records, period: float, start: float) -> tuple[Records, Array]:
    """As `split_by_year`, for numbers. Cycles begin at `start` and at each `period` before and after it."""
    if not records.size:
        return records, records.individual
    first_cycle = np.floor((records.entry.min() - start) / period) - 1
    last_cycle = np.ceil((records.exit.max() - start) / period) + 1
    cycles_watched = (records.exit - records.entry).sum() / period
    if max(last_cycle - first_cycle, cycles_watched) > MOST_PIECES:
        raise InputError(
            f"period={period:g} would cut the spells into more than {MOST_PIECES:,} pieces. Give it in the unit of "
            "the times."
        )
    return _cut(records, start + period * np.arange(first_cycle, last_cycle + 1))


def _cut(records: Records, cycle_starts: Array) -> tuple[Records, Array]:
    first_cycle, last_cycle = _cycles_spanned(records, cycle_starts)
    source, cycles_passed = copies_of(last_cycle - first_cycle + 1)
    pieces = records.take(source)

    cycle = first_cycle[source] + cycles_passed
    begins = cycle_starts[cycle]
    turns = cycle_starts[cycle + 1]
    is_last_piece = cycle == last_cycle[source]
    starts_individual_cycle = pieces.first | starts_of_runs(cycle)
    owners = pieces.individual[starts_individual_cycle]

    pieces = pieces._replace(
        individual=np.cumsum(starts_individual_cycle) - 1,
        outcome=np.where(is_last_piece, pieces.outcome, CENSORED),
        entry=np.maximum(pieces.entry, begins),
        last_seen=np.where(is_last_piece, np.maximum(pieces.last_seen, begins), turns),
        exit=np.where(is_last_piece, pieces.exit, turns),
        origin=begins,
    )
    return pieces, owners


def _cycles_spanned(records: Records, cycle_starts: Array) -> tuple[Array, Array]:
    """Each record's first and last cycle, as positions in `cycle_starts`."""
    tolerance = SAME_POINT * (cycle_starts[1] - cycle_starts[0])

    def cycle_just_after(times: Array) -> Array:
        return np.searchsorted(cycle_starts, times + tolerance, side="right") - 1

    first = cycle_just_after(records.entry)
    last = np.searchsorted(cycle_starts, records.exit - tolerance) - 1

    # A stay of no length at the turn of the cycle belongs with the spell that led to it.
    follows_on = ~records.first & (np.abs(records.previous_exit - records.entry) <= tolerance)
    first = np.where(follows_on, np.minimum(first, last), first)

    # An event between visits cannot be given to either cycle, so its interval runs on past the end of the first.
    interval_censored = records.last_seen < records.exit
    last[interval_censored] = cycle_just_after(records.last_seen[interval_censored])
    seen_only_at_entry = np.isnan(records.last_seen)
    return first, np.where(seen_only_at_entry, first, np.maximum(last, first))


def separate_cycles(records: Records, end_of_cycle: float, counter: Array) -> tuple[Records, Array]:
    """Number the individual-cycles of ordered records that give only positions in the cycle, and not which cycle.

    A record is in the same cycle as one that ends where it starts, in its state. An owner's cycles are in the order of
    `counter`, such as the year. Where that is the same, the one that it entered late comes first, then the whole ones,
    then the one that it left early.
    """
    chain = _chains(records, counter, SAME_POINT * end_of_cycle)
    by_chain = np.argsort(chain, kind="stable")
    heads = by_chain[starts_of_runs(chain[by_chain])]
    tails = by_chain[ends_of_runs(chain[by_chain])]
    first = records.take(heads)
    last = records.take(tails)

    left_early = last.ended | (last.exit < end_of_cycle)
    order = np.lexsort((first.row, left_early, -first.entry, counter[heads], first.individual))
    rank = np.argsort(order)
    return records._replace(individual=rank[chain]).by_individual(), first.individual[order]


def _chains(records: Records, counter: Array, step: float) -> Array:
    """For each record, the number of the unbroken chain of records that it is in.

    Times are matched to the nearest `step`, since an entry plus a duration is seldom exactly the next entry.
    """
    owners = pd.Series(counter).groupby([records.individual, counter], sort=False, dropna=False).ngroup().to_numpy()
    one_record_each = owners.max(initial=-1) == records.size - 1
    if one_record_each:
        return owners

    # A record's start and its end are each an owner, a state and a time.
    next_state = np.where(records.ended, records.outcome, records.state)
    starts = zip(owners.tolist(), records.state.tolist(), np.round(records.entry / step).tolist())
    ends = zip(owners.tolist(), next_state.tolist(), np.round(records.exit / step).tolist())

    chains_ending_at: defaultdict[tuple[int, int, float], deque[int]] = defaultdict(deque)
    chains = []
    chain_count = 0
    for start, end in zip(starts, ends):
        if waiting := chains_ending_at.get(start):
            chain = waiting.popleft()
        else:
            chain = chain_count
            chain_count += 1
        chains.append(chain)
        chains_ending_at[end].append(chain)
    return np.array(chains)


def new_years_day(first_day: str) -> datetime.date:
    """The day that `year_starts` names, in 2001."""
    for text in (f"2001-{first_day}", f"{first_day} 2001"):
        date = written(text)
        if date is not None and date.order and np.isfinite(date.seconds(date.order)):
            return EPOCH + datetime.timedelta(seconds=date.seconds(date.order))
    raise InputError(f"Give year_starts as month and day, such as '06-01' or '1 June', not {first_day!r}.")


def _new_years(records: Records, time_line: TimeLine, first_day: str) -> Array:
    """The start of each year on the time line, from before the first record until after the last."""
    day = new_years_day(first_day)
    if time_line.epoch is None:
        raise InputError("year_starts needs dates, but the time columns hold numbers.")
    unit_length = SECONDS[str(time_line.unit)]

    first_year = int(EPOCH.year + time_line.epoch / YEAR)
    last_year = int(EPOCH.year + (time_line.epoch + records.exit.max(initial=0) * unit_length) / YEAR)
    years = range(max(first_year - 2, datetime.MINYEAR), min(last_year + 3, datetime.MAXYEAR))
    days_since_1970 = np.array([f"{year:04}-{day:%m-%d}" for year in years], "datetime64[D]").astype(float)
    return (days_since_1970 * DAY - time_line.epoch) / unit_length
