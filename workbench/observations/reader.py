"""`read_observations`: from a sheet and the names of its columns to validated spells."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, one_of, warn
from workbench.common.text import counted, label
from workbench.observations.histories import chain_entries, in_order, merge_alternatives, to_spells
from workbench.observations.observations import Observations, reasons_table
from workbench.observations.records import Ledger, Records
from workbench.observations.sheets import open_sheet
from workbench.observations.spells import CENSORED

EXIT_NAMES = ("exit", "stop", "end", "time", "duration", "t")


def read_observations(
    source: Any,
    *,
    id: str | None = None,
    state: str | None = None,
    entry: str | None = None,
    exit: str | None = None,
    outcome: str | None = None,
    event: str | None = None,
    censored: Iterable[Any] = (),
    origin: Any = None,
    weight: str | None = None,
    clock: str = "reset",
    strict: bool = False,
) -> Observations:
    """Read spells from a CSV file or a DataFrame. The arguments name columns; the rest are kept as covariates."""
    sheet = open_sheet(source)
    ledger, size = Ledger(sheet.cells.index.to_numpy()), len(sheet.cells)
    exit = exit or next((name for name in EXIT_NAMES if name in sheet.cells), "exit")
    roles = {"id": id, "state": state, "entry": entry, "exit": exit, "outcome": outcome, "event": event}
    columns = {role: name for role, name in (roles | {"weight": weight}).items() if name is not None}

    def numbers(name: str | None, default: float) -> Array:
        if name is None:
            return np.full(size, default)
        cells = sheet.column(name)
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        ledger.set_aside(cells.isna().to_numpy(), f"{name!r} is missing")
        ledger.set_aside(~np.isfinite(values), f"{name!r} is not a number")
        return values

    def labels(name: str | None, default: str) -> pd.Series:
        return pd.Series([default] * size) if name is None else sheet.column(name).map(label, na_action="ignore")

    ends = labels(outcome, "event")
    ends = ends.mask(ends.isin([label(fate) for fate in censored]).to_numpy() | (numbers(event, 1) == 0))
    codes, names = pd.factorize(pd.concat([labels(state, "alive"), ends]))
    individual, ids = pd.factorize(sheet.column(id)) if id else (np.arange(size), ledger.rows)
    starts, stops = numbers(entry, np.nan), numbers(exit, np.nan)
    zero = numbers(origin, 0) if isinstance(origin, str) else numbers(None, origin or 0.0)
    weights = numbers(weight, 1.0)
    ledger.set_aside(weights <= 0, "the weight is not positive")
    ledger.set_aside((codes[:size] == CENSORED) | (individual < 0), "the state or the id is missing")
    records = in_order(
        Records(
            individual, codes[:size], codes[size:], starts, stops, stops, zero, weights, np.arange(size), ledger.usable
        )
    )
    records = merge_alternatives(records, ledger) if event else records
    records = records if entry else chain_entries(records, ledger)
    spells = to_spells(records, one_of("clock", clock, ["reset", "forward"]), ledger)
    excluded = ledger.excluded()
    reasons = listed(f"{count}: {why} (rows {rows})" for why, count, rows in reasons_table(excluded).to_numpy())
    if not spells.size or (strict and len(excluded)):
        raise InputError(f"{sheet.name} has no usable row, or rows that cannot be used. {reasons}")
    if len(excluded):
        warn(f"{counted(len(excluded), 'row')} set aside. {reasons}")
    others = sheet.cells.drop(columns=list(columns.values()))
    notes = (*ledger.notes, *ledger.warnings)
    return Observations(
        spells, tuple(names), np.asarray(ids), others, clock, None, excluded, notes, sheet.name, sheet.checksum, columns
    )
