"""Numbers that are positions in a cycle, such as days of the year, and do not say which cycle."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, previous, starts_of_runs
from workbench.observations.files.cells import BLANK, Header, folded
from workbench.observations.layouts.common_columns import read_individuals
from workbench.observations.layouts.cycles import SAME_POINT, separate_cycles, split_by_period, split_by_year
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.rows import Rows
from workbench.observations.spells import CENSORED

DAYS_IN_YEAR = 365
LEAP = 366 / 365  # a leap day is still a day of the year
GAPS_IN_A_CYCLE = 200  # from the end of one cycle to the start of the next, a gap of 1/200, such as a day, is none
MOST = 0.8  # the share of individuals that must show a pattern, for the whole sheet to be read so


def unwrapped(rows: Rows, period: float) -> Rows:
    """Where no time is past the period, one that is lower than the time before it lies in the next cycle."""
    columns = dict(rows.time_line.columns)
    if not columns or not _within_one_cycle(np.concatenate(list(columns.values())), period):
        return rows

    has_stages = bool(rows.arguments.stages)
    only_exits = "exit" in rows.roles and "entry" not in rows.roles and not has_stages
    one_time_a_row = only_exits or "time" in rows.roles
    if one_time_a_row:
        columns |= _unwrapped_down_the_sheet(rows, period)
    columns = _unwrapped_along_rows(rows, columns, period)
    if has_stages and "entry" in rows.roles:
        columns[rows.roles["entry"]] = _entry_among_stages(rows, columns, period)

    latest = np.fmax.reduce(list(columns.values()))
    if one_time_a_row:
        latest = pd.Series(latest).groupby(rows.individual).transform("max").to_numpy()
    study_end = _not_before(rows.study_end, latest, period)
    return replace(rows, time_line=replace(rows.time_line, columns=columns), study_end=study_end)


def _within_one_cycle(times: Array, period: float) -> bool:
    times = times[np.isfinite(times)]
    return bool(((times >= 0) & (times <= period * LEAP * (1 + SAME_POINT))).all())


def _not_before(positions: Array, earliest: Array, period: float) -> Array:
    """The first times at these positions in the cycle that are not before `earliest`."""
    with np.errstate(invalid="ignore"):  # an infinite time stays so
        cycles_behind = np.fmax(earliest - positions, 0) / period
    # In floating point (t + 24) - t can be just over 24, which must not add a day.
    times = positions + period * np.ceil(cycles_behind - SAME_POINT)
    return np.where(times < earliest, earliest, times)


def _unwrapped_along_rows(rows: Rows, columns: Mapping[Header, Array], period: float) -> dict[Header, Array]:
    """The columns again, with each time of a row no earlier than those that it must follow."""
    arguments = rows.arguments
    if arguments.events:  # each follows the start, but they come in any order
        sequences = [[header] for header in arguments.event_time_columns]
    else:
        endings = [rows.roles[role] for role in ("last_seen", "exit") if role in rows.roles]
        sequences = [[*arguments.stage_columns, *endings]]

    if arguments.stages:  # the first stage may be before entry
        start = np.full(rows.size, np.nan)
    elif "entry" in rows.roles:
        start = columns[rows.roles["entry"]]
    else:
        start = rows.origin

    columns = dict(columns)
    wrapped = np.zeros(rows.size, bool)
    half_a_step = np.fmax(rows.rounding, 0) / 2  # a time that was rounded to just before entry is not a cycle later
    for sequence in sequences:
        latest = start - half_a_step
        for header in sequence:
            times = _not_before(columns[header], latest, period)
            wrapped |= times > columns[header]
            columns[header] = times
            latest = np.fmax(latest, times)
    rows.ledger.note_rows(wrapped, "end lower than they start, so they run on into the next cycle")
    return columns


def _entry_among_stages(rows: Rows, columns: Mapping[Header, Array], period: float) -> Array:
    """Watching began after the first stage if that puts it before the exit, and otherwise before the first stage."""
    reached = [columns[header] for header in rows.arguments.stage_columns]
    first_stage = np.fmin.reduce(reached)
    last_stage = np.fmax.reduce(reached)
    exit = columns[rows.roles["exit"]] if "exit" in rows.roles else np.full(rows.size, np.nan)
    latest_entry = np.where(np.isnan(exit), np.fmax(last_stage, first_stage + period / 2), exit)

    entry = _not_before(columns[rows.roles["entry"]], first_stage, period)
    return np.where(entry > latest_entry, entry - period, entry)


def _unwrapped_down_the_sheet(rows: Rows, period: float) -> dict[Header, Array]:
    """With one time to a row, only the order of an individual's rows can show where a cycle turns."""
    are_sightings = "time" in rows.roles
    header = rows.roles["time" if are_sightings else "exit"]
    times = rows.time_line.columns[header].copy()
    row = np.flatnonzero(np.isfinite(times) & (rows.individual != BLANK))
    row = row[np.argsort(rows.individual[row], kind="stable")]

    time_above = previous(times[row], np.nan)
    turns = times[row] < time_above
    if not are_sightings:  # a row that follows a whole cycle, unless it only repeats it for another outcome
        same_outcome = ~starts_of_runs(rows.possible_outcomes()[row])
        turns |= (time_above >= period) & same_outcome
    turns &= ~starts_of_runs(rows.individual[row])
    rows.ledger.warn_of_rows(
        row[turns],
        "come no later in the cycle than the id's row above, and were put in the next cycle. If the rows are not in "
        "order of time, that adds time at risk and makes hazards too low: sort them, or let the times run past period",
    )

    times[row] += period * pd.Series(turns).groupby(rows.individual[row]).cumsum().to_numpy()
    columns = {header: times}
    if "last_seen" in rows.roles:  # in the latest cycle that keeps it before the exit
        last_seen = columns.get(rows.roles["last_seen"], rows.time_line.columns[rows.roles["last_seen"]])
        cycles_behind = np.fmax(times - last_seen, 0) / period
        columns[rows.roles["last_seen"]] = last_seen + period * np.floor(cycles_behind + SAME_POINT)
    return columns


def with_cycles_apart(rows: Rows, records: Records, ids: Array) -> tuple[Records, Array]:
    """The records and their individuals' ids. Where an id's rows start again in each cycle, each is an individual."""
    period = rows.arguments.period
    if period and "entry" in rows.roles and _within_one_cycle(rows.times("entry"), period):
        return _individual_cycles(rows, records, ids, period)
    if _may_be_days_of_the_year(rows, records):
        return _animal_years(rows, records, ids)
    return records, ids


def on_time_scale(rows: Rows, records: Records, ids: Array) -> tuple[Records, Array]:
    """Checked records, cut where a recurring cycle turns, and their ids. Each individual-cycle is an individual."""
    period = rows.arguments.period
    year_starts = rows.arguments.year_starts
    if period:
        start = rows.time_line.constants.get("origin", 0.0)
        records, owners = split_by_period(records.where(records.usable), period, start)
    elif year_starts:
        records, owners = split_by_year(records.where(records.usable), rows.time_line, str(year_starts))
    else:
        return records, ids
    return records, ids[owners]


def _individual_cycles(rows: Rows, records: Records, ids: Array, period: float) -> tuple[Records, Array]:
    """Keep apart the cycles of each id, where every entry is a position in the cycle."""
    id_columns = rows.arguments.id_columns
    counter = np.zeros(rows.size)
    for name in id_columns:
        others = [other for other in id_columns if other != name]
        if len(id_columns) > 1 and _counts_cycles(rows, records, name, others, period):
            counter = rows.sheet.numbers(name)
            animal, ids = read_individuals(rows.sheet, others)
            records = records._replace(individual=animal[records.row])
            rows.ledger.notes.append(f"Column {name!r} counts the cycles, so the rest of the id is the individual.")
            break

    records, owners = separate_cycles(records, period / LEAP, counter[records.row])
    return records, ids[owners]


def _counts_cycles(rows: Rows, records: Records, name: Header, others: Sequence[Header], period: float) -> bool:
    """Whether one part of an id only counts cycles, as the year does in animal and year.

    It does if its next value takes up, at the start of the cycle, what the value before left at the end.
    """
    counter = rows.sheet.numbers(name)[records.row]
    animal, _ = read_individuals(rows.sheet, others)
    records = records._replace(individual=animal[records.row])
    order = np.lexsort((records.entry, counter, records.individual))
    records = records.take(order)
    counter = counter[order]

    turns = ~records.first & starts_of_runs(counter)
    is_next_cycle = counter == previous(counter, np.nan) + 1
    gap = records.entry + period - records.previous_exit
    takes_up = is_next_cycle & (records.previous_outcome == CENSORED) & (gap <= period / GAPS_IN_A_CYCLE)
    return bool(turns.any() and takes_up[turns].mean() >= MOST)


def _may_be_days_of_the_year(rows: Rows, records: Records) -> bool:
    if rows.arguments.has_any("period", "year_starts", "origin") or "entry" not in rows.roles or rows.time_line.dated:
        return False
    last_day = records.exit[records.usable].max(initial=0)
    return DAYS_IN_YEAR <= last_day <= DAYS_IN_YEAR + 1


def _animal_years(rows: Rows, records: Records, ids: Array) -> tuple[Records, Array]:
    """Without `period`, still keep apart the rows of one id that are years of its life."""
    usable = records.where(records.usable)
    remedy = "Times were taken as ages, so scenarios will not repeat the seasons. For days of the year give period=365"

    if _overlap_as_years_do(usable):
        rows.ledger.warnings.append(
            f"Rows of one id start again from 0 after day 365, so each was read as a year of its own. {remedy}; if "
            "they are different individuals, fix id."
        )
        records, owners = separate_cycles(records, DAYS_IN_YEAR, np.zeros(records.size))
        return records, ids[owners]

    has_year_column = any(folded(header) == "year" for header in rows.sheet.cells.columns)
    if has_year_column and (usable.entry > 1).any():
        rows.ledger.notes.append(f"The rows look like animal-years. {remedy}.")
    return records, ids


def _overlap_as_years_do(records: Records) -> bool:
    """In most of the individuals whose records overlap, each new start from day 0 or 1 follows a year survived."""
    overlaps = ~records.first & (records.entry < records.previous_exit)
    overlapping = np.unique(records.individual[overlaps])
    if not len(overlapping):
        return False

    survives_year = (records.exit >= DAYS_IN_YEAR) & ~records.ended
    years_survived = np.bincount(records.individual, survives_year)[overlapping]
    new_starts = np.bincount(records.individual, records.entry <= 1)[overlapping]
    fits = (years_survived > 0) & (new_starts > 0) & (new_starts <= years_survived + 1)
    return bool(fits.mean() >= MOST)
