"""Columns that were given no part, though they look like one. Such an oversight would change every result."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.common.arrays import Array, ends_of_runs, starts_of_runs
from workbench.common.errors import InputError
from workbench.observations import words
from workbench.observations.files.cells import folded
from workbench.observations.files.sheets import Sheet
from workbench.observations.layouts.records import Ledger, Records
from workbench.observations.layouts.roles import UNUSED_BY
from workbench.observations.layouts.rows import Rows
from workbench.observations.layouts.times import SECONDS, read_times

LOOK_ALIKES = {
    "entry": ("entry", "entry_time", "start", "tstart", "start_time"),
    "outcome": ("outcome", "fate", "cause", "event", "status", "censored", "e"),
    "weight": ("weight", "weights", "count", "freq"),
}
EFFECTS = {"entry": "nobody enters late", "outcome": "every spell ends in an event", "weight": "each row counts once"}


def doubt_unnamed_columns(rows: Rows, records: Records, used: list[Any], options: Mapping[str, Any]) -> None:
    """`used` are the columns that have a part, and `options` the arguments that were given."""
    sheet = rows.sheet
    taken = {folded(name) for name in [*used, *rows.roles.values()]}
    unnamed = [header for header in sheet.cells.columns.drop_duplicates(keep=False) if folded(header) not in taken]

    for role in _open_roles(rows, options):
        found = [header for header in unnamed if folded(header) in LOOK_ALIKES[role]]
        if role == "entry":
            found += [header for header in unnamed if _holds_late_entries(rows, records, header, options)]
        if not found:
            continue
        header = max(found, key=lambda header: _counts_rows(sheet, header))
        may_be_a_trait = role == "weight" and not _counts_rows(sheet, header)  # a body weight, or an egg count
        messages = sheet.ledger.notes if may_be_a_trait else sheet.ledger.warnings
        argument = "outcome or event" if role == "outcome" else role
        effect = "all are censored in their last stage" if role == "outcome" and "stages" in options else EFFECTS[role]
        messages.append(f"Column {header!r} was not named as {argument}, so {effect}.")


def _open_roles(rows: Rows, options: Mapping[str, Any]) -> list[str]:
    """Those that the layout could use, and no column fills."""
    closed = {*rows.roles, *(role for layout in UNUSED_BY if layout in options for role in UNUSED_BY[layout])}
    if rows.roles.keys() & {"event", "last_seen"}:
        closed.add("outcome")
    return [role for role in LOOK_ALIKES if role not in closed]


def _counts_rows(sheet: Sheet, header: Hashable) -> bool:
    """As `Freq` does in MARK and in R's tables. A radio's frequency is no whole number."""
    if folded(header) != "freq":
        return False
    values = sheet.numbers(sheet.column(header))[0]
    return bool((values % 1 == 0).all() and values.min() < 100 and values.max() > 1)


def _holds_late_entries(rows: Rows, records: Records, header: Hashable, options: Mapping[str, Any]) -> bool:
    """A header such as `found` can mean much else, so its times must also lie within the histories."""
    if not words.says(words.FIRST_WATCHED, header):
        return False
    exits_are_ages = any(words.says(words.AGE, name) for name in rows.line.columns)
    if words.says(words.AGE, header) and not exits_are_ages:  # a covariate, where time counts from capture
        return False

    first, last = starts_of_runs(records.individual), ends_of_runs(records.individual)
    times = _on_the_time_line(rows, header, options)[records.row[first]]
    filled = np.isfinite(times)
    if np.isin(times[filled], [0, 1]).all():
        return False
    within = (records.entry[first] < times) & (times < records.exit[last])
    after = times > records.exit[last]
    return bool(within[filled].mean() > 0.1 and after[filled].mean() < 0.05)


def _on_the_time_line(rows: Rows, header: Hashable, options: Mapping[str, Any]) -> Array:
    """The column as it would be read if it were named; all NaN if it holds no such times."""
    line, no_times = rows.line, np.full(rows.sheet.size, np.nan)
    trial = replace(rows.sheet, ledger=Ledger(rows.ledger.rows))  # so that no row is set aside for it
    try:
        read = read_times(trial, [*line.columns, header], {}, options.get("dates"), line.unit, options.get("period"))
    except InputError:
        return no_times
    if read.epoch is None or line.epoch is None:
        return read.columns[header] if read.epoch == line.epoch else no_times
    return read.columns[header] + (read.epoch - line.epoch) / SECONDS[str(line.unit)]
