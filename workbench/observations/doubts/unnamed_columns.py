"""Columns that were given no role, though they look like one. Such an oversight would change every result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.common.arrays import Array, ends_of_runs
from workbench.common.errors import InputError
from workbench.observations import words
from workbench.observations.files.cells import Header, folded
from workbench.observations.files.ledger import Ledger
from workbench.observations.files.sheets import Sheet
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.roles import ROLES_UNUSED_BY
from workbench.observations.layouts.rows import Rows
from workbench.observations.layouts.times import read_times
from workbench.observations.units import SECONDS

USUAL_HEADERS = {
    "entry": ("entry", "entry_time", "start", "tstart", "start_time"),
    "outcome": ("outcome", "fate", "cause", "event", "status", "censored", "e"),
    "weight": ("weight", "weights", "count", "freq"),
}
# For a column to pass for late entries: the share of its times that lie within their histories, and after them.
LEAST_WITHIN = 0.1
MOST_AFTER = 0.05


def doubt_unnamed_columns(rows: Rows, records: Records, used: Sequence[Header]) -> None:
    """`used` are the columns that are not covariates."""
    taken = {folded(header) for header in [*used, *rows.roles.values()]}
    unnamed = [header for header in rows.sheet.unique_headers if folded(header) not in taken]

    for role in _open_roles(rows):
        candidates = [header for header in unnamed if folded(header) in USUAL_HEADERS[role]]
        if role == "entry":
            candidates += [header for header in unnamed if _holds_late_entries(rows, records, header)]
        if candidates:
            _tell(rows, role, header=max(candidates, key=lambda header: _is_a_frequency(rows.sheet, header)))


def _tell(rows: Rows, role: str, header: Header) -> None:
    messages = rows.ledger.warnings
    if role == "entry":
        consequence = "entry, so nobody enters late"
    elif role == "outcome" and rows.arguments.stages:
        consequence = "outcome or event, so all are censored in their last stage"
    elif role == "outcome":
        consequence = "outcome or event, so every spell ends in an event"
    else:
        consequence = "weight, so each row counts once"
        if not _is_a_frequency(rows.sheet, header):  # it may be a body weight, or an egg count
            messages = rows.ledger.notes
    messages.append(f"Column {header!r} was not named as {consequence}.")


def _open_roles(rows: Rows) -> list[str]:
    """Those that the layout could use, and no column fills."""
    closed = set(rows.roles)
    for layout, unused in ROLES_UNUSED_BY.items():
        if layout in rows.arguments.given:
            closed.update(unused)
    if rows.has_any("event", "last_seen"):
        closed.add("outcome")
    return [role for role in USUAL_HEADERS if role not in closed]


def _is_a_frequency(sheet: Sheet, header: Header) -> bool:
    """It counts rows, as `Freq` does in MARK and in R's tables. A radio's frequency is large, or no whole number."""
    if folded(header) != "freq" or not sheet.size:
        return False
    values = sheet.numbers(header)
    return bool((values % 1 == 0).all() and values.min() < 100 and values.max() > 1)


def _holds_late_entries(rows: Rows, records: Records, header: Header) -> bool:
    """A header such as `found` can mean much else, so its times must also lie within the histories."""
    if not words.says(words.FIRST_WATCHED, header):
        return False
    exits_are_ages = any(words.says(words.AGE, other) for other in rows.time_line.columns)
    if words.says(words.AGE, header) and not exits_are_ages:  # a covariate, where time counts from capture
        return False

    first = records.first
    times = _on_the_time_line(rows, header)[records.row[first]]
    filled = np.isfinite(times)
    is_a_flag = np.isin(times[filled], [0, 1]).all()
    if is_a_flag:
        return False

    last_exit = records.exit[ends_of_runs(records.individual)]
    within = (records.entry[first] < times) & (times < last_exit)
    after = times > last_exit
    return bool(within[filled].mean() > LEAST_WITHIN and after[filled].mean() < MOST_AFTER)


def _on_the_time_line(rows: Rows, header: Header) -> Array:
    """The column as it would be read if it were named; all NaN if it holds no such times."""
    actual = rows.time_line
    no_times = np.full(rows.size, np.nan)
    sheet = replace(rows.sheet, ledger=Ledger(rows.ledger.row_numbers))  # so that no row is set aside for it
    try:
        trial = read_times(
            sheet, [*actual.columns, header], {}, rows.arguments.dates, actual.unit, rows.arguments.period
        )
    except InputError:
        return no_times

    if trial.epoch is None or actual.epoch is None:
        return trial.columns[header] if trial.dated == actual.dated else no_times
    return trial.columns[header] + (trial.epoch - actual.epoch) / SECONDS[str(actual.unit)]
