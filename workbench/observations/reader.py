"""`read_observations`: from a sheet and the names of its columns to validated spells."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, starts_of_runs
from workbench.common.errors import InputError, as_list, one_of, positive, warn
from workbench.common.text import counted
from workbench.observations import doubts
from workbench.observations.dataset import Dataset
from workbench.observations.files.sheets import Sheet, open_sheet
from workbench.observations.layouts.fates import Labels
from workbench.observations.layouts.histories import (
    to_spells,
    warn_of_bouts,
    warn_of_two_clocks,
    warn_of_unknown_arrivals,
)
from workbench.observations.layouts.passages import event_rows, stage_rows
from workbench.observations.layouts.positions import on_time_scale, unwrapped
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.roles import EXIT_NAMES, ROLES, settle_roles
from workbench.observations.layouts.rows import Rows, individuals
from workbench.observations.layouts.sightings import sighting_rows
from workbench.observations.layouts.spell_rows import spell_rows
from workbench.observations.layouts.survivors import survivor_rows
from workbench.observations.layouts.times import TimeLine, read_lengths, read_times
from workbench.observations.observations import Observations, reasons_table
from workbench.observations.spells import CENSORED, CLOCKS, Spells
from workbench.observations.unnamed import doubt_unnamed_columns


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
    censored: Iterable[Any] = (),
    last_seen: str | None = None,
    origin: Any = None,
    weight: str | None = None,
    clock: str | None = None,
    strict: bool = False,
    fates: Mapping[Any, Any] | None = None,
    stages: Mapping[Any, str] | None = None,
    events: Mapping[Any, tuple[str, str]] | None = None,
    time: str | None = None,
    survivors: str | None = None,
    visits: bool | None = None,
    final: Iterable[Any] = (),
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
    arguments = dict(locals(), censored=list(as_list(censored)), final=list(as_list(final)))
    options = _given(arguments)
    table = open_sheet(source, _headers(options), _fates(options), sheet, encoding, decimal)
    with table.hinting_at_no_header():
        rows, ids, scale = _rows(table, options)
    used = _used(rows, options)
    covariates = table.covariates(used)
    records, ids = _records(rows, ids, covariates, options)
    doubt_unnamed_columns(rows, records, used, options)
    doubts.doubt_empty_rows(rows, records)
    doubts.tell_of_idle_arguments(rows, options)

    ledger = table.ledger
    records, ids = on_time_scale(rows, records, ids, options)
    if period is not None or year_starts:
        clock = "forward"
        scale = f"{year_starts} of each year" if year_starts else f"the start of each cycle of {options['period']:g}"
    elif clock is None:
        warn_of_bouts(records, ledger)
    spells = to_spells(records, clock or "reset", ledger)

    excluded = _account(table, spells, strict)
    if clock in (None, "reset") and origin is None and scale == "time 0" and not events:
        warn_of_unknown_arrivals(spells, ledger, "origin=0")
    elif clock is None and not (events or stages) and doubts.origin_is_birth(rows, spells):
        warn_of_unknown_arrivals(spells, ledger, "clock='reset'")
    if clock is None and rows.line.constants.get("origin") is not None and origin not in (0, "0"):
        warn_of_two_clocks(spells, ledger)
    rows.labels.review(spells.state, spells.outcome, outcome is not None or state is not None, event is not None)
    for message in ledger.warnings:
        warn(message)
    spells, names = _compacted(spells, rows.labels)
    columns: dict[str, Any] = {"id": "+".join(map(str, as_list(id)))} if "id" in options else {}
    columns.update(rows.roles)
    columns.update(stages or events or {})
    dataset = Dataset(
        spells,
        names,
        ids,
        covariates,
        clock=clock or "reset",
        unit=rows.line.unit,
        excluded=excluded,
        notes=(*ledger.notes, *ledger.warnings),
        source=table.name,
        checksum=table.checksum,
        headers=columns,
        time_zero=scale,
        reader_arguments=options,
        visit_to_visit=bool(visits) and survivors is None,
        origins=_calendar_origins(records, len(ids)),
        changing_covariates=tuple(ledger.unread_changes),
    )
    return Observations(dataset)


def _given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that say something, with those checked that need no sheet."""
    options = {
        name: value
        for name, value in arguments.items()
        if name != "source" and value is not None and not (isinstance(value, list) and not value)
    }
    for name in (*ROLES, "origin", "end"):
        if isinstance(options.get(name), list | dict | set | np.ndarray | pd.Series):
            raise InputError(
                f"{name} takes one name or value, not a {type(options[name]).__name__}. Put values that differ by row "
                "in a column, and give its name."
            )
    options["clock"] = one_of("clock", options.get("clock", "reset"), CLOCKS)
    if "period" in options:
        options["period"] = positive("period", options["period"])
    if not options.get("year_starts"):
        options.pop("year_starts", None)
    return options


def _headers(options: Mapping[str, Any]) -> list[str]:
    """The names of columns that the sheet should have."""
    names = [*as_list(options.get("id")), *(options[role] for role in ROLES if role in options)]
    for layout in (options.get("stages"), options.get("events")):
        if isinstance(layout, Mapping):
            names += [name for columns in layout.values() for name in as_list(columns)]
    names += [options[role] for role in ("origin", "end") if isinstance(options.get(role), str)]
    if not options.keys() & {"exit", "duration", "time"}:
        names += EXIT_NAMES
    return list(map(str, names))


def _fates(options: Mapping[str, Any]) -> list[str]:
    """The labels that the sheet's cells should have."""
    return [str(label) for name in ("censored", "final", "fates") for label in as_list(options.get(name))]


def _rows(sheet: Sheet, options: Mapping[str, Any]) -> tuple[Rows, Array, str]:
    """The rows, the ids of their individuals, and a description of time zero."""
    roles, constants = settle_roles(sheet, {role: options[role] for role in ROLES if role in options}, options)
    id_columns, statuses = as_list(options.get("id")), [pair[1] for pair in options.get("events", {}).values()]
    timed = [roles[role] for role in ("origin", "entry", "last_seen", "exit", "time", "end") if role in roles]
    timed += [*options.get("stages", {}).values(), *(pair[0] for pair in options.get("events", {}).values())]
    sheet.set_aside_errors([*id_columns, *roles.values(), *timed, *statuses])

    line = read_times(
        sheet, list(dict.fromkeys(timed)), constants, options.get("dates"), options.get("unit"), options.get("period")
    )
    if "period" in options and (line.dated or "year_starts" in options):
        raise InputError("period is for times that are numbers. For dates, give year_starts alone, such as '01-01'.")
    durations = np.full(sheet.size, np.nan)
    if "duration" in roles:
        durations, line = read_lengths(sheet, roles["duration"], line)
    study_end = line.columns[roles["end"]] if "end" in roles else np.full(sheet.size, line.constants.get("end", np.nan))

    origin, scale = _origins(sheet, roles, line, options)
    individual, ids = individuals(sheet, id_columns)
    if "survivors" in roles and not id_columns:
        individual, ids = np.zeros(sheet.size, int), np.array(["cohort"], dtype=object)
    rows = Rows(
        sheet,
        roles,
        Labels(sheet, options.get("censored"), options.get("fates"), options.get("final")),
        line,
        individual,
        origin,
        _weights(sheet, roles),
        durations,
        np.where(np.isfinite(study_end), study_end, np.nan),
        starts_itself=scale == "the first entry",
        cyclic="period" in options,
    )
    if scale == "time 0" and "period" not in options and options["clock"] != "spell":
        doubts.doubt_ages(rows)
    else:
        doubts.doubt_unit(rows)
    doubts.doubt_flag(rows)
    doubts.doubt_minutes(rows)
    return rows, ids, scale


def _records(rows: Rows, ids: Array, covariates: pd.DataFrame, options: Mapping[str, Any]) -> tuple[Records, Array]:
    """The rows as records, by their layout, and the ids of the records' individuals."""
    stages, events = options.get("stages", {}), options.get("events", {})
    if "period" in options:
        rows = unwrapped(rows, options["period"], list(stages.values()), [pair[0] for pair in events.values()])

    if stages:
        records = stage_rows(rows, stages)
    elif "survivors" in options:
        records, ids = survivor_rows(rows, ids, covariates, bool(options.get("visits", True)))
    elif "time" in options:
        records = sighting_rows(rows, covariates, options["visits"])
        if "origin" not in options:
            doubts.doubt_first_sightings(rows)
    elif events:
        records = event_rows(rows, events)
    else:
        records = spell_rows(rows)
        doubts.doubt_lengths(rows, records, named="exit" in options)
        doubts.doubt_counts(rows)
        doubts.doubt_copied_fates(rows, records)
    doubts.doubt_end(rows, records)

    if rows.starts_itself and not stages:  # these start at their first stage
        start = records.origin if events else records.entry
        records = records._replace(origin=carry_forward(start, starts_of_runs(records.individual)))
    return records, ids


def _used(rows: Rows, options: Mapping[str, Any]) -> list[Any]:
    """The columns that are not covariates. A part of an id, such as the brood, is a group too; so is a cohort."""
    ids = as_list(options.get("id"))
    used = [*rows.line.columns, *rows.roles.values(), *(pair[1] for pair in options.get("events", {}).values())]
    if len(ids) == 1 and "survivors" not in options:
        used += ids
    return [name for name in used if name != rows.roles.get("origin")]


def _calendar_origins(records: Records, count: int) -> Array:
    """Each individual's origin on the sheet's own time line."""
    origins, first = np.zeros(count), starts_of_runs(records.individual)
    origins[records.individual[first]] = records.origin[first]
    return origins


def _origins(sheet: Sheet, roles: Mapping[str, Any], line: TimeLine, options: Mapping[str, Any]) -> tuple[Array, str]:
    """Each row's time zero, and its description."""
    if "origin" in roles:
        origins = line.columns[roles["origin"]]
        return np.where(np.isfinite(origins), origins, np.nan), repr(roles["origin"])
    if "origin" in line.constants:
        return np.full(sheet.size, line.constants["origin"]), str(options["origin"])
    if "survivors" in options:
        starts_itself = line.dated or "origin" in options
    else:
        starts_itself = bool(options.keys() & {"stages", "time"}) or (line.dated and "entry" in roles)
    if starts_itself:
        return line.columns.get(roles.get("entry"), np.full(sheet.size, np.nan)), "the first entry"
    if line.dated:
        raise InputError("The times are dates, so they need a start. Name the column that has it as entry or origin.")
    return np.zeros(sheet.size), "time 0"


def _weights(sheet: Sheet, roles: Mapping[str, Any]) -> Array:
    if "weight" not in roles:
        return np.ones(sheet.size)
    weights = sheet.numbers(sheet.column(roles["weight"]))[0]
    sheet.ledger.set_aside(~((weights >= 0) & (weights < np.inf)), f"{roles['weight']!r} is not a number from 0 up")
    if empty := int((weights == 0).sum()):
        sheet.ledger.notes.append(f"Left out as standing for nobody: {counted(empty, 'row')} of weight 0.")
        sheet.ledger.ignore(weights == 0)
    return weights


def _account(sheet: Sheet, spells: Spells, strict: bool) -> pd.DataFrame:
    excluded = sheet.ledger.excluded()
    reasons = "; ".join(
        f"{count:,} where {why} (rows {rows})" for why, count, rows in reasons_table(excluded).to_numpy()
    )
    advice = "".join(f" {sentence}" for sentence in dict.fromkeys(sheet.ledger.advice))
    if not spells.size:
        raise InputError(
            f"There is no usable row in {sheet.name}. {reasons or 'No row gives any time at risk'}.{advice}"
        )
    if len(excluded) and strict:
        raise InputError(
            f"{counted(len(excluded), 'row')} cannot be used. {reasons}. Correct them, or drop strict.{advice}"
        )
    if len(excluded):
        warn(
            f"{counted(len(excluded), 'row')} of {sheet.size:,} set aside. {reasons}. Correct a row to have it "
            f"counted.{advice}"
        )
        sheet.ledger.notes.extend(dict.fromkeys(sheet.ledger.advice))
    return excluded


def _compacted(spells: Spells, labels: Labels) -> tuple[Spells, tuple[str, ...]]:
    """Only the labels in use: states in the order of their appearance, then fates in that of the alphabet."""
    names, states = labels.names, pd.unique(spells.state).tolist()
    outcomes = {*pd.unique(spells.outcome).tolist(), *labels.forestalled}
    fates = sorted(outcomes - {*states, CENSORED}, key=lambda code: names[code].casefold())
    codes = np.full(len(names) + 1, CENSORED)
    codes[states + fates] = np.arange(len(states + fates))
    return spells._replace(state=codes[spells.state], outcome=codes[spells.outcome]), tuple(
        names[code] for code in states + fates
    )
