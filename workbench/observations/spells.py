"""The table of spells that every estimator reads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, previous, starts_of_runs

CENSORED = -1
CLOCKS = ("reset", "forward", "spell")


class Spells(NamedTuple):
    """One entry for each spell, ordered by individual and then by time.

    States and outcomes are positions in one list of labels. A spell is at risk on `(entry, exit]` of its own
    clock, and its outcome came in `(last_seen, exit]`, or at `exit` where the two are equal.
    """

    individual: Array  # position among the ids
    state: Array
    outcome: Array  # or `CENSORED`
    entry: Array
    last_seen: Array
    exit: Array
    zero: Array  # the time since the individual's origin at which this spell's clock reads 0
    weight: Array  # how many individuals it stands for
    row: Array  # position in the table of covariates

    @classmethod
    def unrelated(
        cls, state: Array | int, outcome: Array, entry: Array | float, exit: Array, weight: Array | float = 1.0
    ) -> Spells:
        """Each of its own individual, with an exact end. One state, entry or weight may serve for all."""
        positions = np.arange(len(exit))
        zeros = np.zeros(len(exit))
        return cls(
            individual=positions,
            state=np.zeros_like(positions) + state,
            outcome=outcome,
            entry=zeros + entry,
            last_seen=exit,
            exit=exit,
            zero=zeros,
            weight=zeros + weight,
            row=positions,
        )

    @property
    def size(self) -> int:
        return len(self.exit)

    @property
    def ended(self) -> Array:
        """True where the outcome happened, and false where the spell is censored."""
        return self.outcome != CENSORED

    @property
    def between_visits(self) -> Array:
        """True where the outcome is interval-censored."""
        return self.last_seen < self.exit

    @property
    def first(self) -> Array:
        """True for each individual's first spell."""
        return starts_of_runs(self.individual)

    @property
    def reached_before(self) -> Array:
        """Where the spell before left its individual: in its outcome, or if it was censored, in its state."""
        return previous(np.where(self.ended, self.outcome, self.state), CENSORED)

    @property
    def follows(self) -> Array:
        """True where a spell takes up, with no gap in watching, where the one before left off."""
        previous_exit = previous(self.zero + self.exit, np.nan)
        start = self.zero + self.entry
        no_gap = np.isclose(previous_exit, start, rtol=1e-9, atol=0)
        no_gap |= previous(self.between_visits, False) & (start < previous_exit)  # after a rounded or inspected move
        return ~self.first & (self.reached_before == self.state) & no_gap

    def take(self, which: Array | slice | list[int]) -> Spells:
        return Spells(*(column[which] for column in self))

    def recoded(self, new_codes: Array) -> Spells:
        """For another list of labels, in which the old label `i` has the position `new_codes[i]`."""
        codes = np.append(new_codes, CENSORED)  # CENSORED is the last position
        return self._replace(state=codes[self.state], outcome=codes[self.outcome])

    def in_state(self, state: int) -> Spells:
        here = self.state == state
        return self if here.all() else self.take(here)

    def pooled(self) -> Spells:
        """One weighted spell for each distinct record, in an order that does not depend on the sheet's."""
        keys = np.stack([self.exit, self.last_seen, self.entry, self.outcome, self.state])
        order = np.lexsort(keys)
        starts = np.flatnonzero(np.diff(keys[:, order], prepend=np.nan).any(axis=0))  # of each run of equal records
        return self.take(order[starts])._replace(weight=np.add.reduceat(self.weight[order], starts))
