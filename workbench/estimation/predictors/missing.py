"""Spells that lack a value which their formulas read are left out, and counted aloud."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, warn
from workbench.common.text import counted
from workbench.observations.dataset import Dataset

IS_MISSING = " is missing"


def complete_spells(dataset: Dataset, needs: Mapping[int, Sequence[str]]) -> tuple[Dataset, list[str]]:
    """Those that have the columns that their state `needs`; and the warning, if any were left out."""
    kept, reason = without_blanks(dataset, needs)
    if not reason:
        return dataset, []
    spells = dataset.spells
    rows = rows_left_out(dataset, kept)

    if lost := [transition for transition in dataset.transitions if transition not in kept.transitions]:
        raise InputError(
            f"Every event of {listed(lost)} is in a row where {reason}. Fill those cells, or do without the column."
        )
    events = counted(spells.weight @ spells.ended - kept.spells.weight @ kept.spells.ended, "event")
    warning = (
        f"{counted(len(rows), 'row')} of {len(np.unique(spells.row)):,}, with {events}, left out of the fit because "
        f"{reason} (rows {listed(rows, 5)}). Its AIC compares only with fits to the same rows. If a value is missing "
        "because of the individual's fate, the hazards are biased."
    )
    return kept, [warning]


def left_out_for_blanks(dataset: Dataset, names: Sequence[str]) -> dict[str, list[int]]:
    """The sheet's rows that `complete_spells` left out for want of these columns, by the reason."""
    rows: dict[str, list[int]] = {}
    for row, reason in zip(dataset.excluded["row"], dataset.excluded["reason"]):
        if reason.endswith(IS_MISSING) and any(repr(name) in reason for name in names):
            rows.setdefault(reason, []).append(row)
    return rows


def without_blanks(dataset: Dataset, needs: Mapping[int, Sequence[str]]) -> tuple[Dataset, str]:
    """With the other rows added to those excluded; and the reason, if there are any."""
    spells = dataset.spells
    lacks: dict[str, Array] = {}
    for state, names in needs.items():
        for name in names:
            is_missing = dataset.column(name).isna().to_numpy() & (spells.state == state)
            if is_missing.any():
                lacks[name] = lacks.get(name, False) | is_missing
    if not lacks:
        return dataset, ""

    dropped = np.any(list(lacks.values()), axis=0)
    rows = dataset.covariates.index[np.unique(spells.row[dropped])]
    reason = f"{' or '.join(map(repr, lacks))}{IS_MISSING}"
    excluded = pd.concat([dataset.excluded, pd.DataFrame({"row": rows, "reason": reason})], ignore_index=True)
    return replace(dataset, spells=spells.take(~dropped), excluded=excluded), reason


def rows_left_out(dataset: Dataset, kept: Dataset) -> list[int]:
    return [int(row) for row in kept.excluded.row.iloc[len(dataset.excluded) :]]


def with_unknown_values_filled(values: pd.DataFrame) -> pd.DataFrame:
    """They are by individual. A column that only some states read is unknown for those who never reached them."""
    if incomplete := [name for name in values if values[name].isna().any()]:
        warn(f"{listed(incomplete)} is unknown for some individuals. They are given the values of the others, in turn.")
    for name in incomplete:
        is_unknown = values[name].isna()
        values.loc[is_unknown, name] = np.resize(values[name].dropna().to_numpy(), is_unknown.sum())
    return values
