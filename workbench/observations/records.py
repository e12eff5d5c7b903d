"""Spells as the sheet gives them, before checking, and the account of rows that cannot be used."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array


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
    reasons: list[str] = field(default_factory=list)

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
