"""The rows of a sheet as every layout sees them: an individual, an origin, a weight, and the columns named."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.observations import words
from workbench.observations.files.cells import code_text, distinct, folded, tidy
from workbench.observations.files.sheets import Sheet
from workbench.observations.layouts.fates import Labels, happened
from workbench.observations.layouts.records import Ledger, Records
from workbench.observations.layouts.times import TimeLine
from workbench.observations.spells import CENSORED

LOST_SURVIVORS = (
    "Rows with no exit and no fate may be survivors, and without them survival is too low: give the end of the "
    "study as end=."
)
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
    durations: Array
    study_end: Array  # NaN where none is given
    starts_itself: bool  # each individual's origin is where its own record starts
    cyclic: bool  # times may be positions in a cycle, which do not put the rows in order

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

    def outcomes(self, censored: Array) -> Array:
        """Each row's outcome. Those in the mask `censored` need none."""
        named = "outcome" in self.roles
        codes = (
            self.labels.column(self.roles["outcome"])
            if named
            else np.full(self.sheet.size, self.labels.code(ONLY_OUTCOME))
        )
        if "event" not in self.roles:
            return np.where(censored, CENSORED, codes)
        flags = np.where(censored, 0, happened(self.sheet, self.roles["event"]))
        self.ledger.set_aside(np.isnan(flags), f"{self.roles['event']!r} is missing")
        if named and (nameless := (flags == 1) & (self._fates[0] < 0)).any():
            codes[nameless] = self.labels.code(ONLY_OUTCOME)
            self.ledger.warn(nameless, f"have an event but no outcome, which is called {ONLY_OUTCOME!r}")
        self.ledger.warn(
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
                codes = distinct(self.sheet.column(name), code_text)[0]
                if (codes >= 0).sum() > 0.9 * len(codes):
                    return codes
            if names:
                return distinct(self.sheet.column(names[0]), code_text)[0]
        return np.full(self.sheet.size, -1)

    def exits(self, start: Array) -> Array:
        """The exits, or `start` plus the durations."""
        if "duration" not in self.roles:
            return self.times("exit")
        self.ledger.set_aside(self.durations < 0, f"{self.roles['duration']!r} is negative")
        return start + np.where(np.isfinite(self.durations) & (self.durations >= 0), self.durations, np.nan)

    def still_watched(self, exits: Array) -> Array:
        """The rows with a blank exit and no fate, or a fate that says only that nothing had happened yet."""
        no_fate = np.ones(self.sheet.size, bool)
        if "outcome" in self.roles:
            nothing_yet = self.fate_says(words.STILL_THERE) | self.fate_says(words.ONLY_CENSORED)
            no_fate = np.where(self.fate_is_censored(), nothing_yet, (self._fates[0] < 0) | ("event" in self.roles))
        if "event" in self.roles:
            no_fate &= happened(self.sheet, self.roles["event"]) != 1
        return np.isnan(exits) & no_fate & ~self._watched_again()

    def _watched_again(self) -> Array:
        """The rows whose individual enters again later, as with a second tag, and so did not last until the end."""
        if self.cyclic or "entry" not in self.roles:
            return np.zeros(self.sheet.size, bool)
        entry = pd.Series(self.times("entry"))
        return (entry < entry.groupby(self.individual).transform("max")).to_numpy()

    def require_exits(self, exits: Array, still_watched: Array, needed: Array | bool = True, reason: str = "") -> None:
        """Set aside the rows that have no exit, unless they were still watched at a known end of the study."""
        lacking = np.isnan(exits) & needed & ~(still_watched & ~np.isnan(self.study_end))
        if (lacking & still_watched & self.ledger.usable).any():
            self.ledger.advice.append(LOST_SURVIVORS)
        name = next((self.roles[role] for role in ("exit", "duration", "end") if role in self.roles), "exit")
        self.ledger.set_aside(lacking, reason or f"{name!r} is missing")

    def tell_of_lost_last_stays(self, which: Array) -> None:
        self.ledger.warn(
            which,
            "do not say when watching ended, so their last stay is left out and that state looks too short. Give the "
            "end of the study as end=, or fill in when each was last seen",
        )

    def fate_says(self, pattern: re.Pattern[str]) -> Array:
        codes, texts = self._fates
        return np.array([*(words.says(pattern, text) for text in texts), False])[codes]

    def fate_is_censored(self) -> Array:
        """The rows whose outcome is one of those listed in `censored`."""
        codes, texts = self._fates
        return np.array([*map(self.labels.is_censored, texts), False])[codes]

    @cached_property
    def _fates(self) -> tuple[Array, list[str]]:
        if "outcome" not in self.roles:
            return np.full(self.sheet.size, -1), []
        return self.labels.texts(self.roles["outcome"])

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


def individuals(sheet: Sheet, columns: Sequence[Any]) -> tuple[Array, Array]:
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
