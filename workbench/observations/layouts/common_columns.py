"""`read_rows`: the columns that every layout shares, which are the times, the ids, the origin and the weights."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.common.text import counted
from workbench.observations.arguments import ReaderArguments
from workbench.observations.files.cells import BLANK, Header, distinct_texts, tidy
from workbench.observations.files.sheets import Sheet
from workbench.observations.layouts.fates import Labels
from workbench.observations.layouts.roles import settle_roles
from workbench.observations.layouts.rows import FIRST_ENTRY, TIME_0, Rows, finite_or_nan
from workbench.observations.layouts.times import TimeLine, read_lengths, read_times
from workbench.observations.recording.arguments import rounding_units

TIME_ROLES = ("origin", "entry", "last_seen", "exit", "time", "end")
ROUNDED_ID = re.compile(r"\d[.,]\d+[eE]\+\d\d")  # what a spreadsheet makes of a long tag number
IDS_SAMPLED = 1000


def read_rows(sheet: Sheet, arguments: ReaderArguments) -> Rows:
    roles, constants = settle_roles(sheet, arguments)
    time_columns = [roles[role] for role in TIME_ROLES if role in roles]
    time_columns = list(dict.fromkeys([*time_columns, *arguments.stage_columns, *arguments.event_time_columns]))
    sheet.set_aside_errors([*arguments.id_columns, *roles.values(), *time_columns, *arguments.event_status_columns])

    time_line = read_times(
        sheet, time_columns, constants, arguments.dates, arguments.unit, arguments.period, arguments.inspected
    )
    if arguments.period and (time_line.dated or arguments.year_starts):
        raise InputError("period is for times that are numbers. For dates, give year_starts alone, such as '01-01'.")

    if "duration" in roles:
        duration, time_line = read_lengths(sheet, roles["duration"], time_line)
    else:
        duration = np.full(sheet.size, np.nan)

    if "end" in roles:
        study_end = finite_or_nan(time_line.columns[roles["end"]])
    else:
        study_end = np.full(sheet.size, time_line.constants.get("end", np.nan))

    origin, time_zero = _origins(sheet.size, roles, time_line, arguments)

    if "survivors" in roles and not arguments.id_columns:
        individual = np.zeros(sheet.size, int)
        ids = np.array(["cohort"], dtype=object)
    else:
        individual, ids = read_individuals(sheet, arguments.id_columns)

    return Rows(
        sheet=sheet,
        arguments=arguments,
        roles=roles,
        labels=Labels(arguments.censored, arguments.fates, arguments.final),
        time_line=time_line,
        time_zero=time_zero,
        ids=ids,
        individual=individual,
        origin=origin,
        weight=_weights(sheet, roles["weight"]) if "weight" in roles else np.ones(sheet.size),
        duration=duration,
        study_end=study_end,
        rounding=rounding_units(sheet, roles.get("rounding"), arguments.rounding),
    )


def read_individuals(sheet: Sheet, id_columns: Sequence[Header]) -> tuple[Array, Array]:
    """Each row's individual, as a position in the array of ids; and that array. With no id, each row is one."""
    if not id_columns:
        return np.arange(sheet.size), sheet.ledger.row_numbers

    individual, ids = distinct_texts(sheet.column(id_columns[0]))
    for name in id_columns[1:]:
        individual, ids = _with_id_part(individual, ids, sheet.column(name))
    sheet.ledger.set_aside(individual == BLANK, "the id is missing")

    rounded = [text for text in ids[:IDS_SAMPLED] if ROUNDED_ID.fullmatch(tidy(text))]
    if rounded:
        sheet.ledger.warnings.append(
            f"Ids such as {rounded[0]} were rounded by a spreadsheet, so different ones may have merged."
        )
    return individual, np.array(ids, dtype=object)


def _with_id_part(individual: Array, ids: list[str], cells: pd.Series) -> tuple[Array, list[str]]:
    """The individuals told apart by one more column, with ids such as "brood/chick"."""
    part, part_texts = distinct_texts(cells)
    width = len(part_texts)
    known = (individual != BLANK) & (part != BLANK)
    pair = individual.astype(np.int64) * width + part

    finer = np.full(len(cells), BLANK)
    finer[known], pairs = pd.factorize(pair[known])
    return finer, [f"{ids[pair // width]}/{part_texts[pair % width]}" for pair in pairs]


def _origins(
    size: int, roles: Mapping[str, Header], time_line: TimeLine, arguments: ReaderArguments
) -> tuple[Array, str]:
    """Each row's time zero, and what it is in words."""
    if "origin" in roles:
        return finite_or_nan(time_line.columns[roles["origin"]]), repr(roles["origin"])
    if "origin" in time_line.constants:
        return np.full(size, time_line.constants["origin"]), str(arguments.origin)

    if "survivors" in roles:
        from_first_entry = time_line.dated or arguments.origin is not None  # here that can only be "entry"
    else:
        from_first_entry = arguments.has_any("stages", "time") or (time_line.dated and "entry" in roles)
    if from_first_entry:  # with no column of entries, the layout fills these in
        entries = time_line.columns[roles["entry"]] if "entry" in roles else np.full(size, np.nan)
        return entries, FIRST_ENTRY

    if time_line.dated:
        raise InputError("The times are dates, so they need a start. Name the column that has it as entry or origin.")
    return np.zeros(size), TIME_0


def _weights(sheet: Sheet, header: Header) -> Array:
    weights = read_counts(sheet, header)
    nobody = weights == 0
    if nobody.any():
        sheet.ledger.notes.append(f"Left out as standing for nobody: {counted(nobody.sum(), 'row')} of weight 0.")
        sheet.ledger.ignore(nobody)
    return weights


def read_counts(sheet: Sheet, header: Header) -> Array:
    """A column of numbers of individuals. Rows that have no such number are set aside."""
    counts = sheet.numbers(header)
    is_a_count = np.isfinite(counts) & (counts >= 0)
    sheet.ledger.set_aside(~is_a_count, f"{header!r} is not a number from 0 up")
    return counts
