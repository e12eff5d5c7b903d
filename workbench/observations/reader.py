"""`read_observations`: from a sheet and the names of its columns to validated spells."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, starts_of_runs
from workbench.common.errors import InputError, as_list, one_of, positive, warn
from workbench.common.text import counted
from workbench.observations import layouts
from workbench.observations.cells import distinct, tidy
from workbench.observations.cycles import separate_cycles, split_by_period, split_by_year
from workbench.observations.fates import Labels
from workbench.observations.histories import checked, to_spells, warn_of_unknown_arrivals
from workbench.observations.observations import Observations, reasons_table
from workbench.observations.positions import LEAP, animals_of_years, unwrapped, within_one_cycle, year_of_animal_years
from workbench.observations.records import Records
from workbench.observations.roles import EXIT_NAMES, settle_roles
from workbench.observations.rows import Rows
from workbench.observations.sheets import Sheet, open_sheet
from workbench.observations.spells import CENSORED, CLOCKS, Spells
from workbench.observations.times import TimeLine, read_times


def read_observations(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    id: str | Sequence[str] | None = None,
    state: str | None = None,
    entry: str | None = None,
    exit: str | None = None,
    outcome: str | None = None,
    event: str | None = None,
    censored: Iterable[Any] = (),
    last_seen: str | None = None,
    origin: Any = None,
    weight: str | None = None,
    clock: str = "reset",
    strict: bool = False,
    fates: Mapping[Any, Any] | None = None,
    stages: Mapping[Any, str] | None = None,
    events: Mapping[Any, tuple[str, str]] | None = None,
    time: str | None = None,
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
        outcome: the cause or the next state. A blank, or one listed in `censored`, is censored.
        event: 1 if the outcome happened, 0 if the spell is censored.
        last_seen: the outcome came in `(last_seen, exit]`. With no finite exit, the spell is censored here.
        weight: how many individuals the row stands for.
    Time
        origin: time zero, as a column or a constant. Without it, 0 for numbers and the first entry for dates.
        clock: "reset" counts later spells from arrival in the state, "forward" counts all from the origin,
            and "spell" counts each from its own entry, as for repeated bouts.
        unit: what dates become ("seconds" to "years", by default "days"), or the name of the numbers' unit.
        year_starts: a day such as "06-01", which makes the time scale a recurring year.
        period: the same for numbers, which are then positions in a cycle of this length, such as days of the year.
    Other layouts
        stages: `{stage: column}`, where a row gives the time at which one individual reached each stage.
        events: `{event: (time column, status column)}`, where a row gives these for one individual.
        time: the time of a sighting, where a row gives id, time and state. `visits` then says whether changes are
            found only at visits (True) or seen as they happen (False); `final` lists states that are never left.
    The rest
        fates: `{old: new}` renames and pools states and outcomes.
        strict: raise an error, instead of setting aside the rows that cannot be used.
        dates: "day_first", "month_first", "year_first" or "excel", where the sheet itself does not settle it.
        decimal, encoding, sheet: the decimal mark, the text encoding, and a workbook's sheet (a name, or from 0).

    >>> nests = pd.DataFrame({"found": [0, 3, 5], "ended": [12, 25, 9], "fate": ["eaten", "hatched", "lost"]})
    >>> len(read_observations(nests, entry="found", exit="ended", outcome="fate", censored=["lost"]))
    3
    """
    censored, final = list(as_list(censored)), list(as_list(final))
    clock = one_of("clock", clock, CLOCKS)
    period = None if period is None else positive("period", period)
    options = {
        name: value for name, value in locals().items() if name != "source" and value is not None and value != []
    }
    given = {"state": state, "entry": entry, "exit": exit, "outcome": outcome, "event": event}
    given |= {"last_seen": last_seen, "weight": weight, "time": time}
    wanted = [*as_list(id), *filter(None, given.values()), *(() if exit or time else EXIT_NAMES)]
    wanted += [
        name
        for layout in (stages, events)
        if isinstance(layout, Mapping)
        for pair in layout.values()
        for name in as_list(pair)
    ]
    table = open_sheet(
        source, list(map(str, wanted)), sheet, encoding, decimal and one_of("decimal mark", decimal, ".,")
    )
    roles, constant = settle_roles(table, given, as_list(id), origin, stages, events, visits)
    timed = [roles[role] for role in ("origin", "entry", "last_seen", "exit", "time") if role in roles]
    timed += [*(stages or {}).values(), *(pair[0] for pair in (events or {}).values())]
    line = read_times(table, list(dict.fromkeys(timed)), constant, dates, unit)
    zero, scale = _origins(table, roles, line, constant, starts_itself=bool(stages or time))
    if period and (line.dated or year_starts):
        raise InputError("period is for times that are numbers. For dates, give year_starts alone, such as '01-01'.")
    individual, ids = _individuals(table, as_list(id))
    labels = Labels(table, censored, fates)
    rows = Rows(table, roles, labels, line, individual, zero, _weights(table, roles))
    if period:
        rows = unwrapped(rows, period, list((stages or {}).values()), [pair[0] for pair in (events or {}).values()])

    if time:
        records = layouts.sighting_rows(rows, bool(visits), as_list(final))
    elif stages:
        records = layouts.stage_rows(rows, stages)
    else:
        records = layouts.event_rows(rows, events) if events else layouts.spell_rows(rows)
    if scale == "the first entry":
        start = np.fmin(records.entry, records.arrival)
        records = records._replace(origin=carry_forward(start, starts_of_runs(records.individual)))
    if period:
        records, ids = _in_cycles(rows, records, ids, as_list(id), period)
        clock, scale = "forward", f"the start of each cycle of {period:g}"
    elif year_starts:
        records = checked(records, table.ledger)
        records, owners = split_by_year(records.take(records.usable), line, str(year_starts))
        ids, clock, scale = ids[owners], "forward", f"{year_starts} of each year"
    else:
        if scale == "time 0" and (year := year_of_animal_years(records, roles)):
            records, owners = separate_cycles(records, year, np.zeros(len(records.row)))
            ids = ids[owners]
            table.ledger.warnings.append(
                "Rows of one id start again from 0 after day 365, so each was read as a year of its own. Times were "
                f"still taken as ages, so a scenario would not repeat the seasons. Give period={year:g} if they are "
                "days of the year; if they are different individuals, fix id."
            )
        records = checked(records, table.ledger)
    spells = to_spells(records, clock, table.ledger)

    excluded = _account(table, spells, strict)
    if clock == "reset" and origin is None and scale == "time 0" and not events:
        warn_of_unknown_arrivals(spells, table.ledger)
    labels.review(spells.state, spells.outcome)
    for message in table.ledger.warnings:
        warn(message)
    spells, names = _compacted(spells, labels.names)
    # A part of an id, such as the brood, is a group too.
    used = [
        *(as_list(id) if len(as_list(id)) == 1 else ()),
        *timed,
        *roles.values(),
        *(pair[1] for pair in (events or {}).values()),
    ]
    columns = {
        **({"id": "+".join(map(str, as_list(id)))} if id is not None else {}),
        **roles,
        **(stages or events or {}),
    }
    return Observations(
        spells,
        names,
        ids,
        table.covariates([name for name in used if name != roles.get("origin")]),
        clock=clock,
        unit=line.unit,
        excluded=excluded,
        notes=(*table.ledger.notes, *table.ledger.warnings),
        _source=table.name,
        _checksum=table.checksum,
        _columns=columns,
        _scale=scale,
        _options=options,
        _visits=bool(visits),
        _calendar=_calendar_origins(records, len(ids)),
    )


def _in_cycles(
    rows: Rows, records: Records, ids: Array, id_columns: Sequence[Any], period: float
) -> tuple[Records, Array]:
    """Checked records, numbered by individual-cycle, and the id of each one's owner."""
    if "entry" in rows.roles and within_one_cycle(records.entry, period):
        counter, cycle = animals_of_years(rows.sheet, id_columns, records, period)
        if counter is not None:
            animal, ids = _individuals(rows.sheet, [name for name in id_columns if name != counter])
            rows.ledger.notes.append(f"Column {counter!r} counts the cycles, so the rest of the id is the individual.")
            records = records._replace(individual=animal[records.row])
        records, owners = separate_cycles(records, period / LEAP, cycle[records.row])
        ids = ids[owners]
    records = checked(records, rows.ledger)
    records, owners = split_by_period(records.take(records.usable), period, rows.line.constant or 0.0)
    return records, ids[owners]


def _calendar_origins(records: Records, count: int) -> Array:
    """Each individual's origin on the sheet's own time line."""
    origins, first = np.zeros(count), starts_of_runs(records.individual)
    origins[records.individual[first]] = records.origin[first]
    return origins


def _origins(
    sheet: Sheet, roles: Mapping[str, Any], line: TimeLine, constant: Any, starts_itself: bool
) -> tuple[Array, str]:
    """Each row's time zero, and its description."""
    if "origin" in roles:
        return line.columns[roles["origin"]], repr(roles["origin"])
    if line.constant is not None:
        return np.full(sheet.size, line.constant), str(constant)
    if starts_itself or (line.dated and "entry" in roles):
        return line.columns.get(roles.get("entry"), np.full(sheet.size, np.nan)), "the first entry"
    if line.dated:
        raise InputError("The times are dates, so they need a start. Name the column that has it as entry or origin.")
    earliest = min(np.fmin.reduce(values, initial=np.inf) for values in line.columns.values())
    if 1900 < earliest < 2100 or 25000 < earliest < 60000:
        remedy = "origin='entry'" if earliest < 2100 else "dates='excel'"
        sheet.ledger.warnings.append(
            f"The times start at {earliest:g}, and were read as ages since 0. If they are calendar times, give "
            f"{remedy}."
        )
    return np.zeros(sheet.size), "time 0"


def _individuals(sheet: Sheet, columns: Sequence[Any]) -> tuple[Array, Array]:
    """Each row's individual, as a position in the array of ids."""
    if not columns:
        return np.arange(sheet.size), sheet.ledger.rows
    codes, texts = distinct(sheet.column(columns[0]))
    for name in columns[1:]:
        more, others = distinct(sheet.column(name))
        known, both = (codes >= 0) & (more >= 0), codes.astype(np.int64) * len(others) + more
        codes = np.full(sheet.size, -1)
        codes[known], pairs = pd.factorize(both[known])
        texts = [f"{texts[pair // len(others)]}/{others[pair % len(others)]}" for pair in pairs]
    sheet.ledger.set_aside(codes < 0, "the id is missing")
    if rounded := [text for text in texts[:1000] if re.fullmatch(r"\d[.,]\d+[eE]\+\d\d", tidy(text))]:
        sheet.ledger.warnings.append(
            f"Ids such as {rounded[0]} were rounded by a spreadsheet, so different ones may have merged."
        )
    return codes, np.array(texts, dtype=object)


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
    if not spells.size:
        raise InputError(f"There is no usable row in {sheet.name}. {reasons or 'No row gives any time at risk'}.")
    if len(excluded) and strict:
        raise InputError(f"{counted(len(excluded), 'row')} cannot be used. {reasons}. Correct them, or drop strict.")
    if len(excluded):
        warn(
            f"{counted(len(excluded), 'row')} of {sheet.size:,} set aside. {reasons}. Correct a row to have it counted."
        )
    return excluded


def _compacted(spells: Spells, names: Sequence[str]) -> tuple[Spells, tuple[str, ...]]:
    """Only the labels in use: states in the order of their appearance, then fates in that of the alphabet."""
    states = pd.unique(spells.state).tolist()
    fates = sorted(
        set(pd.unique(spells.outcome).tolist()) - {*states, CENSORED}, key=lambda code: names[code].casefold()
    )
    codes = np.full(len(names) + 1, CENSORED)
    codes[states + fates] = np.arange(len(states + fates))
    return spells._replace(state=codes[spells.state], outcome=codes[spells.outcome]), tuple(
        names[code] for code in states + fates
    )
