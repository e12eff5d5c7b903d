"""Spells as the sheet gives them, before checking, and the account of rows that cannot be used."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import listed
from workbench.common.text import counted


class Records(NamedTuple):
    """Like `Spells`, but on the sheet's own time line, with NaN where a time is unusable."""

    individual: Array
    state: Array
    outcome: Array
    entry: Array
    last_seen: Array
    exit: Array
    origin: Array
    weight: Array
    row: Array
    usable: Array
    arrival: Array  # when the stay began, where the sheet says so itself; else NaN

    def take(self, which: Any) -> Records:
        return Records(*(column[which] for column in self))


@dataclass
class Ledger:
    """Keeps the first reason found against each row, and what the user should be told."""

    rows: Array  # the row numbers that the user sees
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)  # what the loss of the rows set aside does to the results
    reasons: list[str] = field(default_factory=list)
    unread_changes: list[str] = field(default_factory=list)  # covariates that change in a stay of one spell

    def __post_init__(self) -> None:
        self._reason = np.full(len(self.rows), -1, dtype=np.int16)
        self._ignored = np.zeros(len(self.rows), dtype=bool)

    @property
    def usable(self) -> Array:
        return self._reason < 0

    def set_aside(self, positions: Any, reason: str) -> None:
        """`positions` is a mask over the rows, or a list of their positions."""
        positions = np.flatnonzero(positions) if positions.dtype == bool else positions
        fresh = positions[self._reason[positions] < 0]
        if len(fresh):
            self._reason[fresh] = len(self.reasons)
            self.reasons.append(reason)

    def note(self, which: Array, what: str) -> None:
        """Say something of the rows in use among `which`, a mask over the rows or a list of their positions."""
        self.notes.extend(self._said(which, what))

    def warn(self, which: Array, what: str) -> None:
        """As `note`, for what may change an estimate."""
        self.warnings.extend(self._said(which, what))

    def _said(self, which: Array, what: str) -> list[str]:
        told = np.unique(np.flatnonzero(which) if which.dtype == bool else which)
        told = told[self.usable[told]]
        return [f"{counted(len(told), 'row')} ({listed(self.rows[told], 5)}) {what}."] if len(told) else []

    def ignore(self, which: Array) -> None:
        """These rows stand for nothing, so their faults are no loss."""
        self._ignored = which

    def reject(self, records: Records, faulty: Array, reason: str) -> None:
        """Set records aside. They stay in line, since their neighbours' clocks depend on them."""
        self.set_aside(records.row[faulty & records.usable], reason)
        records.usable[faulty] = False

    def excluded(self) -> pd.DataFrame:
        aside = ~self.usable & ~self._ignored
        reasons = np.array(self.reasons, dtype=object)[self._reason[aside]]
        return pd.DataFrame({"row": self.rows[aside], "reason": reasons})
