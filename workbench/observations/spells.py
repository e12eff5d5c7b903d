"""The table of spells that every estimator reads."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from workbench.common.arrays import Array, previous, starts_of_runs

CENSORED = -1


class Spells(NamedTuple):
    """One entry for each spell, ordered by individual and then by time.

    States and outcomes are positions in one list of labels. A spell is at risk on `(entry, exit]` of its own
    clock, and its outcome came in `(last_seen, exit]`, or at `exit` where the two are equal.
    """

    individual: Array
    state: Array
    outcome: Array
    entry: Array
    last_seen: Array
    exit: Array
    zero: Array  # the time since the individual's origin at which this spell's clock reads 0
    weight: Array
    row: Array  # position in the table of covariates

    @property
    def size(self) -> int:
        return len(self.exit)

    @property
    def ended(self) -> Array:
        return self.outcome != CENSORED

    @property
    def between_visits(self) -> Array:
        return self.last_seen < self.exit

    @property
    def first(self) -> Array:
        """True for each individual's first spell."""
        return starts_of_runs(self.individual)

    @property
    def follows(self) -> Array:
        """True where a spell takes up, with no gap in watching, where the one before left off."""
        reached = previous(np.where(self.ended, self.outcome, self.state), CENSORED)
        unbroken = np.isclose(previous(self.zero + self.exit, np.nan), self.zero + self.entry, rtol=1e-9, atol=0)
        return ~self.first & (reached == self.state) & unbroken

    def take(self, which: Any) -> Spells:
        return Spells(*(column[which] for column in self))

    def in_state(self, state: int) -> Spells:
        here = self.state == state
        return self if here.all() else self.take(here)

    def pooled(self) -> Spells:
        """One weighted spell for each distinct record, in an order that does not depend on the sheet's."""
        keys = np.stack([self.exit, self.last_seen, self.entry, self.outcome, self.state])
        order = np.lexsort(keys)
        fresh = np.flatnonzero(np.diff(keys[:, order], prepend=np.nan).any(axis=0))
        return self.take(order[fresh])._replace(weight=np.add.reduceat(self.weight[order], fresh))


def recording_unit(times: Array) -> float:
    """The step to which times were rounded, such as a day or a tenth of one; 0 if they were not.

    A few finer times, such as a half day put in to break a tie, do not change it.
    """
    values, counts = np.unique(times[times > 0], return_counts=True)
    if not len(values):
        return 0.0
    ranked = np.sort(counts)[::-1]
    usual = values[counts >= ranked[np.searchsorted(np.cumsum(ranked), 0.9 * ranked.sum())]]
    values = usual if len(usual) >= 4 else values
    smallest = np.diff(values, prepend=0.0).min()
    for parts in range(1, 13):
        if values[-1] * parts > 1e6 * smallest:
            break
        unit = values[-1] / round(values[-1] / smallest * parts)
        if np.abs(values / unit - np.round(values / unit)).max() < 1e-5:
            return float(unit) * _coarser(np.round(times[times > 0] / unit))
    return 0.0


def _coarser(steps: Array) -> int:
    """The number of steps to which far more of the times are rounded than chance would give."""
    for multiple in (10, 4, 2):
        rounded = steps[steps % multiple == 0]
        if len(steps) >= 50 and len(rounded) >= 0.85 * len(steps) and len(np.unique(rounded)) >= 6:
            return multiple
    return 1
