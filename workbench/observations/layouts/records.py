"""`Records`: spells as the sheet gives them, and how they are put in order and checked."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, previous, starts_of_runs
from workbench.observations.files.ledger import Ledger
from workbench.observations.rounding import clearly_before
from workbench.observations.spells import CENSORED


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
    row: Array  # position in the sheet
    usable: Array  # the only column that is changed in place
    arrival: Array  # when the stay began, where the sheet says so itself; else NaN
    moved_at: Array  # when the next stay begins, after a rounded or inspected event; else NaN

    @property
    def size(self) -> int:
        return len(self.row)

    @property
    def first(self) -> Array:
        """True for each individual's first record."""
        return starts_of_runs(self.individual)

    @property
    def ended(self) -> Array:
        return self.outcome != CENSORED

    @property
    def previous_exit(self) -> Array:
        """When the record before gave way to this one."""
        return previous(np.where(np.isnan(self.moved_at), self.exit, self.moved_at), np.nan)

    @property
    def previous_outcome(self) -> Array:
        return previous(self.outcome, CENSORED)

    def take(self, positions: Array) -> Records:
        return Records(*(column[positions] for column in self))

    def where(self, kept: Array) -> Records:
        """As `take`, for a mask, but with no copy if all are kept."""
        return self if kept.all() else self.take(kept)

    def by_individual(self) -> Records:
        """Each individual's records together, in the order that they had."""
        return self.take(np.argsort(self.individual, kind="stable"))

    def reject(self, faulty: Array, reason: str, ledger: Ledger) -> None:
        """Set records aside. They stay in line, since their neighbours' clocks depend on them."""
        ledger.set_aside(self.row[faulty & self.usable], reason)
        self.usable[faulty] = False


def in_order(records: Records) -> Records:
    """Sort by individual and time. A row with no time stays behind the row above it."""
    one_record_each = starts_of_runs(np.sort(records.individual)).all()
    if one_record_each:
        return records

    records = records.by_individual()
    start = pd.Series(np.where(np.isnan(records.entry), records.exit, records.entry))
    start = start.groupby(records.individual).ffill().fillna(-np.inf).to_numpy()
    return records.take(np.lexsort((records.exit, start, records.individual)))


def checked(records: Records, ledger: Ledger, may_precede_entry: Array | bool = False) -> Records:
    """Set aside ordered records whose times contradict each other. The mask marks those that rounding explains."""
    earliest = np.where(may_precede_entry, records.exit, records.entry)
    records.reject(clearly_before(records.exit, earliest), "exit is before entry", ledger)
    outside = clearly_before(records.last_seen, earliest) | clearly_before(records.exit, records.last_seen)
    records.reject(outside, "last_seen is not between entry and exit", ledger)
    return _without_overlaps(records, ledger)


def _without_overlaps(records: Records, ledger: Ledger) -> Records:
    if records.first.all():
        return records
    exits = pd.Series(np.where(records.usable, records.exit, -np.inf))
    watched_until = previous(exits.groupby(records.individual).cummax().to_numpy(), -np.inf)
    overlaps = ~records.first & clearly_before(records.entry, watched_until)
    records.reject(
        overlaps, "it overlaps an earlier spell of the same id (if they are two individuals, fix id)", ledger
    )
    return records.where(~overlaps)


def after_first(individual: Array, marked: Array) -> Array:
    """True for what follows an individual's first marked entry."""
    if not marked.any():
        return np.zeros(len(marked), bool)
    marks_above: Array = np.cumsum(marked) - marked
    return marks_above > carry_forward(marks_above, starts_of_runs(individual))
