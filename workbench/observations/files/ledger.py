"""The account of a sheet's rows: which were set aside and why, and what the user should be told."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import listed
from workbench.common.text import counted

NO_REASON = -1
MOST_ROWS_CITED = 5


@dataclass
class Ledger:
    """Keeps the first reason found against each row. `which` is always a mask over the rows, or their positions."""

    row_numbers: Array  # as the user sees them
    notes: list[str] = field(default_factory=list)  # remarks that change no estimate
    warnings: list[str] = field(default_factory=list)  # assumptions that may
    advice: list[str] = field(default_factory=list)  # what the loss of the rows set aside does to the results
    changing_covariates: list[str] = field(default_factory=list)  # those that change in a stay of one spell
    has_zones: bool = False  # some date has a time zone, so that times are in UTC

    def __post_init__(self) -> None:
        self._reasons: list[str] = []
        self._reason_of_row = np.full(len(self.row_numbers), NO_REASON, dtype=np.int16)
        self._ignored = np.zeros(len(self.row_numbers), dtype=bool)

    @property
    def usable(self) -> Array:
        return self._reason_of_row == NO_REASON

    def set_aside(self, which: Array, reason: str) -> None:
        positions = _positions(which)
        newly_unusable = positions[self._reason_of_row[positions] == NO_REASON]
        if len(newly_unusable):
            self._reason_of_row[newly_unusable] = len(self._reasons)
            self._reasons.append(reason)

    def ignore(self, mask: Array) -> None:
        """These rows stand for nothing, so their faults are no loss."""
        self._ignored = mask

    def excluded(self) -> pd.DataFrame:
        """The number of each row that was set aside, and the reason."""
        aside = ~self.usable & ~self._ignored
        reasons = np.array(self._reasons, dtype=object)[self._reason_of_row[aside]]
        return pd.DataFrame({"row": self.row_numbers[aside], "reason": reasons})

    def note_rows(self, which: Array, remark: str) -> None:
        """Say something of the usable rows among `which`. `remark` completes "3 rows (2, 5, 9) ..."."""
        self._tell(self.notes, which, remark)

    def warn_of_rows(self, which: Array, remark: str) -> None:
        """As `note_rows`, for what may change an estimate."""
        self._tell(self.warnings, which, remark)

    def cite(self, which: Array, most: int = MOST_ROWS_CITED) -> str:
        """Such as "rows 2, 5, 9"."""
        return f"rows {listed(self.row_numbers[which], most)}"

    def count_and_cite(self, positions: Array, noun: str) -> str:
        """Such as "3 spells (rows 2, 5, 9)"."""
        return f"{counted(len(positions), noun)} ({self.cite(positions)})"

    def _tell(self, messages: list[str], which: Array, remark: str) -> None:
        positions = np.unique(_positions(which))
        positions = positions[self._reason_of_row[positions] == NO_REASON]
        if len(positions):
            numbers = listed(self.row_numbers[positions], MOST_ROWS_CITED)
            messages.append(f"{counted(len(positions), 'row')} ({numbers}) {remark}.")


def _positions(which: Array) -> Array:
    return np.flatnonzero(which) if which.dtype == bool else which
