"""`read_observations`: from a sheet and the names of its columns to validated spells."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward
from workbench.common.errors import InputError, as_list, warn
from workbench.common.text import counted
from workbench.observations.arguments import Label, ReaderArguments, Time
from workbench.observations.dataset import Dataset
from workbench.observations.doubts.clocks import doubt_bouts, doubt_clock_starts
from workbench.observations.doubts.events import (
    doubt_copied_fates,
    doubt_empty_rows,
    doubt_event_flag,
    doubt_survivor_counts,
)
from workbench.observations.doubts.idle_arguments import doubt_idle_arguments
from workbench.observations.doubts.labels import doubt_labels
from workbench.observations.doubts.times import (
    doubt_end,
    doubt_first_sightings,
    doubt_lengths,
    doubt_minutes,
    doubt_numbers,
)
from workbench.observations.doubts.unnamed_columns import doubt_unnamed_columns
from workbench.observations.files.cells import Header
from workbench.observations.files.sheets import Sheet
from workbench.observations.files.sources import open_sheet
from workbench.observations.layouts.common_columns import read_rows
from workbench.observations.layouts.fates import Labels
from workbench.observations.layouts.histories import to_spells
from workbench.observations.layouts.passages import event_records, stage_records
from workbench.observations.layouts.positions import on_time_scale, unwrapped, with_cycles_apart
from workbench.observations.layouts.records import Records, checked
from workbench.observations.layouts.roles import expected_headers
from workbench.observations.layouts.rows import Rows
from workbench.observations.layouts.sightings import sighting_records
from workbench.observations.layouts.spell_rows import spell_records
from workbench.observations.layouts.survivors import survivor_records
from workbench.observations.observations import Observations, reasons_table
from workbench.observations.recording.inspected import as_inspected
from workbench.observations.recording.rounded import as_rounded
from workbench.observations.recording.rules import Recording
from workbench.observations.spells import CENSORED, Spells

LabelKey = TypeVar("LabelKey", bound=Label)  # so that a dictionary with keys of any one type will do


def read_observations(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    id: str | Sequence[str] | None = None,
    state: str | None = None,
    entry: str | None = None,
    exit: str | None = None,
    duration: str | None = None,
    end: str | float | datetime.date | None = None,
    outcome: str | None = None,
    event: str | None = None,
    censored: Iterable[Label] = (),
    last_seen: str | None = None,
    rounding: str | float | None = None,
    inspected: Iterable[Time] | Time | None = None,
    origin: Time | None = None,
    weight: str | None = None,
    clock: str | None = None,
    strict: bool = False,
    fates: Mapping[LabelKey, Label] | None = None,
    stages: Mapping[LabelKey, str] | None = None,
    events: Mapping[LabelKey, tuple[str, str]] | None = None,
    time: str | None = None,
    survivors: str | None = None,
    visits: bool | None = None,
    final: Iterable[Label] = (),
    unit: str | None = None,
    year_starts: str | None = None,
    period: float | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Observations:
    """Read spells from a text file, a workbook or a DataFrame. Columns that are not named are kept as covariates.

    A spell is a stay of one individual in one state, at risk on `(entry, exit]`.

    Columns
        id: the individual; several columns may make it up. Without it each row is one.
        state: the state stayed in. Without it, "alive".
        entry: when watching began. Without it, the individual's previous exit, or else the origin.
        exit: when the spell ended, or was found ended.
        duration: how long the spell was watched, in place of `exit`.
        end: when the study ended, as a column or a time. A row with a blank exit and no fate is censored then.
        outcome: the cause or the next state. A blank, or one listed in `censored`, is censored.
        event: 1 if the outcome happened, 0 if the spell is censored.
        last_seen: the outcome came in `(last_seen, exit]`. With no exit or an unknown fate, it is censored here.
        weight: how many individuals the row stands for.
    Time
        origin: time zero, as a column or a constant. Without it, 0 for numbers; but the first entry for dates,
            stages and sightings.
        clock: "reset", the default, counts later spells from arrival in the state, "forward" counts all from the
            origin, and "spell" counts each from its own entry, as for repeated bouts.
        unit: what dates become ("seconds" to "years", by default "days"), or the name of the numbers' unit.
        year_starts: a day such as "06-01", which makes the time scale a recurring year.
        period: the same for numbers, which are then positions in a cycle of this length, such as days of the year.
    Times that heap
        rounding: a number or a column: event times were rounded to this unit, so each lies within half a unit, and
            after entry. Beside dates it is in `unit`.
        inspected: the times or dates on which the study looked: an event recorded at one lies since the one before.
    Other layouts
        stages: `{stage: column}`, where a row gives the time at which one individual reached each stage.
        events: `{event: (time column, status column)}`, where a row gives these for one individual.
        time: the time of a sighting, where a row gives id, time and state. `visits` then says whether changes are
            found only at visits (True) or seen as they happen (False).
        survivors: how many were still alive, where a row gives this for the cohort `id` at `time`.
    The rest
        final: states that are never left.
        fates: `{old: new}` renames and pools states and outcomes.
        strict: raise an error, instead of setting aside the rows that cannot be used.
        dates: "day_first", "month_first", "year_first" or "excel", where the sheet itself does not settle it.
        decimal, encoding, sheet: the decimal mark, the text encoding, and a workbook's sheet (a name, or from 0).

    >>> nests = pd.DataFrame({"found": [0, 3, 5], "ended": [12, 25, 9], "fate": ["eaten", "hatched", "lost"]})
    >>> len(read_observations(nests, entry="found", exit="ended", outcome="fate", censored=["lost"]))
    3
    """
    passed = dict(locals())
    del passed["source"]
    arguments = ReaderArguments.checked(passed)

    expected_labels = [str(label) for label in (*arguments.censored, *arguments.final, *as_list(fates))]
    opened = open_sheet(source, expected_headers(arguments), expected_labels, sheet, encoding, decimal)
    return Observations(_read_dataset(opened, arguments))


def _read_dataset(sheet: Sheet, arguments: ReaderArguments) -> Dataset:
    """Rows become records, and records become spells. After each step, what looks like a slip is noted."""
    ledger = sheet.ledger

    with sheet.hinting_at_no_header():
        rows = read_rows(sheet, arguments)
    doubt_numbers(rows)
    doubt_event_flag(rows)
    doubt_minutes(rows)

    used = _used_columns(rows)
    covariates = sheet.covariates(used)
    on_one_line = unwrapped(rows, arguments.period) if arguments.period else rows
    records, ids = _records(on_one_line, covariates)
    doubt_unnamed_columns(rows, records, used)
    doubt_empty_rows(rows, records)
    doubt_idle_arguments(rows)

    records, ids = with_cycles_apart(rows, records, ids)
    records, recording = _checked_as_recorded(on_one_line, records, ids)
    records, ids = on_time_scale(rows, records, ids)
    doubt_bouts(rows, records)

    clock, time_zero = _clock_and_time_zero(rows)
    spells = to_spells(records, clock, ledger)
    excluded = _report_excluded(sheet, spells, arguments.strict)
    doubt_clock_starts(rows, spells)
    doubt_labels(rows, spells)
    for message in ledger.warnings:
        warn(message)

    spells, labels = _with_labels_in_use(spells, rows.labels)
    return Dataset(
        spells,
        labels,
        ids,
        covariates,
        clock=clock,
        unit=rows.time_line.unit,
        excluded=excluded,
        notes=(*ledger.notes, *ledger.warnings),
        source=sheet.name,
        checksum=sheet.checksum,
        headers=_headers_by_role(rows),
        time_zero=time_zero,
        reader_arguments=arguments.given,
        visit_to_visit=bool(arguments.visits) and "survivors" not in rows.roles,
        origins=_origins_on_time_line(records, len(ids)),
        changing_covariates=tuple(ledger.changing_covariates),
        epoch=rows.time_line.epoch,
        in_utc=ledger.has_zones,
        recording=recording,
    )


def _used_columns(rows: Rows) -> list[Header]:
    """The columns that are not covariates. The origin is one too, as are a cohort and each part of an id."""
    arguments = rows.arguments
    used = [*rows.time_line.columns, *rows.roles.values(), *arguments.event_status_columns]
    if len(arguments.id_columns) == 1 and "survivors" not in rows.roles:
        used += arguments.id_columns
    return [header for header in used if header != rows.roles.get("origin")]


def _records(rows: Rows, covariates: pd.DataFrame) -> tuple[Records, Array]:
    """The rows as records, by their layout, and the ids of the records' individuals."""
    arguments = rows.arguments
    ids = rows.ids
    if arguments.stages:
        records = stage_records(rows, arguments.stages)
    elif arguments.events:
        records = event_records(rows, arguments.events)
    elif "survivors" in rows.roles:
        records, ids = survivor_records(rows, covariates)
    elif "time" in rows.roles:
        records = sighting_records(rows, covariates)
        doubt_first_sightings(rows)
    else:
        records = spell_records(rows)
        doubt_lengths(rows, records)
        doubt_survivor_counts(rows)
        doubt_copied_fates(rows, records)
    doubt_end(rows, records)

    if rows.timed_from_first_entry and not arguments.stages:  # those are timed from their first stage
        start = records.origin if arguments.events else records.entry
        records = records._replace(origin=carry_forward(start, records.first))
    return records, ids


def _checked_as_recorded(rows: Rows, records: Records, ids: Array) -> tuple[Records, Recording | None]:
    """Checked records, in which an event that was rounded or found at an inspection lies in an interval."""
    if rows.arguments.rounding is not None:
        return as_rounded(rows, records)
    if rows.arguments.inspected:
        return as_inspected(rows, records, ids)
    return checked(records, rows.ledger), None


def _clock_and_time_zero(rows: Rows) -> tuple[str, str]:
    """On a cycle all spells count from its start, whatever was asked for."""
    arguments = rows.arguments
    if arguments.year_starts:
        return "forward", f"{arguments.year_starts} of each year"
    if arguments.period:
        return "forward", f"the start of each cycle of {arguments.period:g}"
    return arguments.clock, rows.time_zero


def _report_excluded(sheet: Sheet, spells: Spells, strict: bool) -> pd.DataFrame:
    """The rows that were set aside. They draw a warning, or an error if `strict` or if nothing is left."""
    excluded = sheet.ledger.excluded()
    if spells.size and not len(excluded):
        return excluded

    counts = reasons_table(excluded).to_numpy()
    reasons = "; ".join(f"{count:,} where {reason} (rows {numbers})" for reason, count, numbers in counts)
    sentences = list(dict.fromkeys(sheet.ledger.advice))
    advice = "".join(f" {sentence}" for sentence in sentences)
    how_many = counted(len(excluded), "row")

    if not spells.size:
        reasons = reasons or "No row gives any time at risk"
        raise InputError(f"There is no usable row in {sheet.name}. {reasons}.{advice}")
    if strict:
        raise InputError(f"{how_many} cannot be used. {reasons}. Correct them, or drop strict.{advice}")
    warn(f"{how_many} of {sheet.size:,} set aside. {reasons}. Correct a row to have it counted.{advice}")
    sheet.ledger.notes.extend(sentences)
    return excluded


def _with_labels_in_use(spells: Spells, labels: Labels) -> tuple[Spells, tuple[str, ...]]:
    """Only the labels in use: states in the order of their appearance, then fates in that of the alphabet."""
    states = pd.unique(spells.state).tolist()
    outcomes = {*pd.unique(spells.outcome).tolist(), *labels.only_after_final}
    fates = sorted(outcomes - {*states, CENSORED}, key=lambda code: labels.names[code].casefold())
    in_use = states + fates

    new_codes = np.full(len(labels.names), CENSORED)
    new_codes[in_use] = np.arange(len(in_use))
    return spells.recoded(new_codes), tuple(labels.names[code] for code in in_use)


def _headers_by_role(rows: Rows) -> Mapping[str, str]:
    """For showing what was read. Each stage and event counts as a role."""
    arguments = rows.arguments
    headers: dict[Label, Header] = {}
    if arguments.id is not None:
        headers["id"] = "+".join(map(str, arguments.id_columns))
    headers.update(rows.roles.items())
    headers.update(arguments.stages or arguments.events or {})
    return cast(Mapping[str, str], headers)  # they are shown as the user gave them, which is nearly always as text


def _origins_on_time_line(records: Records, individuals: int) -> Array:
    first = records.first
    origins = np.zeros(individuals)
    origins[records.individual[first]] = records.origin[first]
    return origins
