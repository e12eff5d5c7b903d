"""`Rows`: a sheet as every layout sees it, with an individual, an origin and a weight for each row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.observations import words
from workbench.observations.arguments import ReaderArguments
from workbench.observations.files.cells import BLANK, Header, distinct_texts, folded, for_each_cell, label_text
from workbench.observations.files.ledger import Ledger
from workbench.observations.files.sheets import Sheet
from workbench.observations.layouts.fates import Labels, event_flags, label_texts
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.times import TimeLine
from workbench.observations.spells import CENSORED

DEFAULT_STATE = "alive"
DEFAULT_OUTCOME = "event"
TRANSITION_HEADERS = ("trans", "transition", "to", "to_name")  # as in mstate and flexsurv
MOSTLY_FILLED = 0.9

# What time counts from, where the user gave no origin.
TIME_0 = "time 0"
FIRST_ENTRY = "the first entry"

LOST_SURVIVORS = (
    "Rows with no exit and no fate may be survivors, and without them survival is too low: give the end of the "
    "study as end=."
)


@dataclass(frozen=True)
class Rows:
    """Each array but `ids` has a value for every row of the sheet. Reading a role sets aside the rows that lack it."""

    sheet: Sheet
    arguments: ReaderArguments
    roles: Mapping[str, Header]  # the column that plays each
    labels: Labels
    time_line: TimeLine
    time_zero: str  # what the origin is, in words
    ids: Array
    individual: Array  # a position in `ids`, or `BLANK`
    origin: Array
    weight: Array
    duration: Array  # NaN where none is given
    study_end: Array  # NaN where none is given
    rounding: Array  # the unit; NaN where none is given

    @property
    def size(self) -> int:
        return self.sheet.size

    @property
    def ledger(self) -> Ledger:
        return self.sheet.ledger

    @property
    def timed_from_first_entry(self) -> bool:
        """Each individual's origin is where its own record starts."""
        return self.time_zero == FIRST_ENTRY

    @property
    def cyclic(self) -> bool:
        """Times may be positions in a cycle, which do not put the rows in order."""
        return self.arguments.period is not None

    @property
    def has_study_end(self) -> Array:
        return ~np.isnan(self.study_end)

    def has_any(self, *roles: str) -> bool:
        return any(role in self.roles for role in roles)

    def usable_positions(self) -> Array:
        """Of the rows that are not set aside, and stand for someone."""
        return np.flatnonzero(self.ledger.usable & (self.weight != 0))

    def times(self, role: str, required: bool = False) -> Array:
        """NaN where a row has no finite time, or no column has the role."""
        if role not in self.roles:
            return np.full(self.size, np.nan)
        header = self.roles[role]
        times = self.time_line.columns[header]
        if required:
            self.ledger.set_aside(np.isnan(times), f"{header!r} is missing")
            self.ledger.set_aside(np.isinf(times), f"{header!r} is infinite")
        return finite_or_nan(times)

    def exits(self, start: Array) -> Array:
        """The exits, or `start` plus the durations."""
        if "duration" not in self.roles:
            return self.times("exit")
        negative = self.duration < 0
        self.ledger.set_aside(negative, f"{self.roles['duration']!r} is negative")
        return start + np.where(negative, np.nan, finite_or_nan(self.duration))

    def states(self) -> Array:
        if "state" not in self.roles:
            return np.full(self.size, self.labels.add(DEFAULT_STATE))
        codes = self.labels.read_column(self.sheet, self.roles["state"], as_states=True)
        self.ledger.set_aside(codes == CENSORED, f"{self.roles['state']!r} is missing")
        return codes

    def outcomes(self, censored: Array) -> Array:
        """Each row's outcome. Those in the mask `censored` need none."""
        if "outcome" in self.roles:
            codes = self.labels.read_column(self.sheet, self.roles["outcome"])
        else:
            codes = np.full(self.size, self.labels.outcome_code(DEFAULT_OUTCOME))
        if "event" not in self.roles:
            return np.where(censored, CENSORED, codes)

        flags = np.where(censored, 0, event_flags(self.sheet, self.roles["event"]))
        self.ledger.set_aside(np.isnan(flags), f"{self.roles['event']!r} is missing")
        happened = flags == 1

        if "outcome" in self.roles:
            nameless = happened & self._fate_is_blank()
            if nameless.any():
                codes[nameless] = self.labels.outcome_code(DEFAULT_OUTCOME)
                self.ledger.warn_of_rows(nameless, f"have an event but no outcome, which is called {DEFAULT_OUTCOME!r}")
        self.ledger.warn_of_rows(
            happened & (codes == CENSORED), "have an event, but a fate listed as censored; they are censored"
        )
        return np.where(happened, codes, CENSORED)

    def possible_outcomes(self) -> Array:
        """Which outcome each row is about, where `event` says whether it happened; `BLANK` if the sheet doesn't say."""
        headers = [header for header in self.sheet.cells.columns if folded(header) in TRANSITION_HEADERS]
        if "outcome" in self.roles:
            headers.insert(0, self.roles["outcome"])
        headers = [header for header in headers if header not in self.time_line.columns]
        if "event" not in self.roles or not headers:
            return np.full(self.size, BLANK)

        def codes_in(header: Header) -> Array:
            return distinct_texts(self.sheet.column(header), label_text)[0]

        for codes in map(codes_in, headers):
            if (codes != BLANK).sum() > MOSTLY_FILLED * len(codes):
                return codes
        return codes_in(headers[0])

    def still_watched(self, exits: Array) -> Array:
        """The rows with a blank exit and no fate, or a fate that says only that nothing had happened yet."""
        still_watched = np.isnan(exits)
        if "outcome" in self.roles:
            nothing_yet = self.fate_says(words.STILL_THERE) | self.fate_says(words.ONLY_CENSORED)
            no_fate = True if "event" in self.roles else self._fate_is_blank()  # the event column overrules a fate
            still_watched &= np.where(self.fate_is_censored(), nothing_yet, no_fate)
        if "event" in self.roles:
            still_watched &= event_flags(self.sheet, self.roles["event"]) != 1
        if still_watched.any():
            still_watched &= ~self._enters_again()
        return still_watched

    def _enters_again(self) -> Array:
        """The rows whose individual enters again later, as with a second tag, and so did not last until the end."""
        if self.cyclic or "entry" not in self.roles:
            return np.zeros(self.size, bool)
        entry = pd.Series(self.times("entry"))
        last_entry = entry.groupby(self.individual).transform("max")
        return (entry < last_entry).to_numpy()

    def require_exits(self, exits: Array, still_watched: Array, among: Array | bool = True, reason: str = "") -> None:
        """Set aside the rows that have no exit, unless they were still watched at a known end of the study."""
        lacking = among & np.isnan(exits) & ~(still_watched & self.has_study_end)
        if (lacking & still_watched & self.ledger.usable).any():
            self.ledger.advice.append(LOST_SURVIVORS)
        header = next((self.roles[role] for role in ("exit", "duration", "end") if role in self.roles), "exit")
        self.ledger.set_aside(lacking, reason or f"{header!r} is missing")

    def warn_of_lost_last_stays(self, positions: Array) -> None:
        """Of the rows whose last stay is open, those that no end of the study can close."""
        self.ledger.warn_of_rows(
            positions[~self.has_study_end[positions]],
            "do not say when watching ended, so their last stay is left out and that state looks too short. Give the "
            "end of the study as end=, or fill in when each was last seen",
        )

    def fate_says(self, pattern: re.Pattern[str]) -> Array:
        positions, texts = self._fate_texts
        return for_each_cell(np.array([words.says(pattern, text) for text in texts], bool), positions, False)

    def fate_is_censored(self) -> Array:
        """The rows whose outcome is one of those listed in `censored`."""
        positions, texts = self._fate_texts
        return for_each_cell(np.array([self.labels.is_censored(text) for text in texts], bool), positions, False)

    def _fate_is_blank(self) -> Array:
        positions, _ = self._fate_texts
        return positions == BLANK

    @cached_property
    def _fate_texts(self) -> tuple[Array, list[str]]:
        if "outcome" not in self.roles:
            return np.full(self.size, BLANK), []
        return label_texts(self.sheet, self.roles["outcome"])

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
        """Records, each with the individual, origin and weight of its `row`. Those of nobody are left out."""
        records = Records(
            individual=self.individual[row],
            state=state,
            outcome=outcome,
            entry=entry,
            last_seen=last_seen,
            exit=exit,
            origin=self.origin[row],
            weight=self.weight[row],
            row=row,
            usable=self.ledger.usable[row],
            arrival=np.full(len(row), np.nan) if arrival is None else arrival,
            moved_at=np.full(len(row), np.nan),
        )
        return records.where((records.weight != 0) & (records.individual != BLANK))


def finite_or_nan(times: Array) -> Array:
    return np.where(np.isfinite(times), times, np.nan)
