"""The table of spells that every estimator reads."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from workbench.common.arrays import Array, previous, starts_of_runs

CENSORED = -1
CLOCKS = ("reset", "forward", "spell")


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

    @classmethod
    def unrelated(cls, state: Any, outcome: Array, entry: Any, exit: Array, weight: Any = 1.0) -> Spells:
        """Each of its own individual, with an exact end. One state, entry or weight may serve for all."""
        rows, zero = np.arange(len(exit)), np.zeros(len(exit))
        return cls(rows, 0 * rows + state, outcome, zero + entry, exit, exit, zero, zero + weight, rows)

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
