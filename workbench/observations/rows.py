"""The rows of a sheet as every layout sees them: an individual, an origin, a weight, and the columns named."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import listed
from workbench.common.text import counted
from workbench.observations.cells import code_text, distinct, folded
from workbench.observations.fates import Labels, happened
from workbench.observations.records import Ledger, Records
from workbench.observations.sheets import Sheet
from workbench.observations.spells import CENSORED
from workbench.observations.times import TimeLine

TRANSITION_NAMES = ("trans", "transition", "to", "to_name")
FIRST_STATE, ONLY_OUTCOME = "alive", "event"


@dataclass(frozen=True)
class Rows:
    """What every layout has for each row. `roles` maps the reader's arguments to the columns that they name."""

    sheet: Sheet
    roles: Mapping[str, Any]
    labels: Labels
    line: TimeLine
    individual: Array
    origin: Array
    weight: Array

    @property
    def ledger(self) -> Ledger:
        return self.sheet.ledger

    def times(self, role: str, needed: Any = False) -> Array:
        """A role's times. Rows that lack one where it is `needed` are set aside."""
        if role not in self.roles:
            return np.full(self.sheet.size, np.nan)
        values = self.line.columns[self.roles[role]]
        self.ledger.set_aside(np.isnan(values) & needed, f"{self.roles[role]!r} is missing")
        self.ledger.set_aside(np.isinf(values) & needed, f"{self.roles[role]!r} is infinite")
        return np.where(np.isinf(values), np.nan, values)

    def states(self) -> Array:
        if "state" not in self.roles:
            return np.full(self.sheet.size, self.labels.state(FIRST_STATE))
        codes = self.labels.column(self.roles["state"], states=True)
        self.ledger.set_aside(codes == CENSORED, f"{self.roles['state']!r} is missing")
        return codes

    def outcomes(self) -> Array:
        named = "outcome" in self.roles
        codes = (
            self.labels.column(self.roles["outcome"])
            if named
            else np.full(self.sheet.size, self.labels.code(ONLY_OUTCOME))
        )
        if "event" not in self.roles:
            return codes
        flags = happened(self.sheet, self.roles["event"])
        self.ledger.set_aside(np.isnan(flags), f"{self.roles['event']!r} is missing")
        if named and (nameless := (flags == 1) & (distinct(self.sheet.column(self.roles["outcome"]))[0] < 0)).any():
            codes[nameless] = self.labels.code(ONLY_OUTCOME)
            self.tell(self.ledger.warnings, nameless, f"have an event but no outcome, which is called {ONLY_OUTCOME!r}")
        self.tell(
            self.ledger.warnings,
            (flags == 1) & (codes == CENSORED),
            "have an event, but a fate listed as censored; they are censored",
        )
        return np.where(flags == 1, codes, CENSORED)

    def possible_outcomes(self) -> Array:
        """Which outcome each row is about, where `event` says whether it happened; -1 where the sheet does not say."""
        names = [self.roles["outcome"]] if "outcome" in self.roles else []
        names += [name for name in self.sheet.cells.columns if folded(name) in TRANSITION_NAMES]
        names = [name for name in names if name not in self.line.columns]
        if "event" in self.roles:
            for name in names:
                if ((codes := distinct(self.sheet.column(name), code_text)[0]) >= 0).mean() > 0.9:
                    return codes
            if names:
                return distinct(self.sheet.column(names[0]), code_text)[0]
        return np.full(self.sheet.size, -1)

    def tell(self, messages: list[str], which: Array, what: str) -> None:
        """`which` is a mask over the rows, or a list of their positions."""
        told = np.unique(np.flatnonzero(which) if which.dtype == bool else which)
        if len(told := told[self.ledger.usable[told]]):
            messages.append(f"{counted(len(told), 'row')} ({listed(self.ledger.rows[told], 5)}) {what}.")

    def records(
        self,
        row: Array,
        state: Array,
        outcome: Array,
        entry: Array,
        last_seen: Array,
        exit: Array,
        arrival: Array | None = None,
    ) -> Records:
        usable = self.ledger.usable[row]
        records = Records(
            self.individual[row],
            state,
            outcome,
            entry,
            last_seen,
            exit,
            self.origin[row],
            self.weight[row],
            row,
            usable,
            np.full(len(row), np.nan) if arrival is None else arrival,
        )
        return records.take((records.weight != 0) & (records.individual >= 0))
