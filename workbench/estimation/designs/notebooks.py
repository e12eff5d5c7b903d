"""What is written down of a replicate's stays. A history goes on from the true time of a move, whatever is written."""

from __future__ import annotations

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.designs.protocols import Events, Protocol
from workbench.observations.rounding import on_clock
from workbench.observations.spells import Spells


class Notebook:
    """Where the user stated no rounding or inspections, it takes down each stay as it is given.

    Its methods are called in this order, for everyone's first stay, then for the second stays, and so on.
    """

    def at_risk(self, stays: Spells) -> Spells:
        """The stays, from when they can first end."""
        return stays

    def watched_until(self, stays: Spells, lost_at: Array) -> Array:
        """The time of the last event that would be recorded, on each stay's own clock."""
        return lost_at

    def written_down(self, stays: Spells) -> Spells:
        return stays


class ProtocolNotebook(Notebook):
    """It rounds or inspects on the sheet's time line. Each array has a value for every individual of the replicates."""

    def __init__(self, protocol: Protocol, start: Array, rng: np.random.Generator) -> None:
        """`start` says which of the field's starts each individual repeats."""
        self.protocol = protocol
        self.rng = rng
        self.origins = protocol.origins[start]
        self.recorded_start = protocol.entries[start]  # of its present stay
        self.is_carried_over = protocol.is_carried_over[start]
        self.are_first_stays = True

    def at_risk(self, stays: Spells) -> Spells:
        """An event in the interval that spans a cycle's turn belongs to the earlier cycle, so the later has none."""
        if not self.are_first_stays:
            return stays
        zero = self._clock_zeros(stays)
        survived_to = self.protocol.end_of_interval(zero + stays.entry, stays.row) - zero
        return stays._replace(entry=np.where(self.is_carried_over, np.maximum(survived_to, stays.entry), stays.entry))

    def watched_until(self, stays: Spells, lost_at: Array) -> Array:
        zero = self._clock_zeros(stays)
        until = self.protocol.last_looks(zero + stays.entry, zero + lost_at, self.rng)

        reaches_turn = lost_at >= self.protocol.turn * (1 - 1e-9)
        turn = zero[reaches_turn] + self.protocol.turn
        until[reaches_turn] = self.protocol.end_of_interval(turn, stays.row[reaches_turn])
        return np.maximum(until - zero, stays.entry)

    def written_down(self, stays: Spells) -> Spells:
        zero = self._clock_zeros(stays)
        start = self.recorded_start[stays.individual]
        last_seen = zero + stays.last_seen
        exit = zero + stays.exit
        moved_at = exit.copy()

        dated = stays.ended & ~stays.between_visits
        true_start = zero + stays.entry
        events = Events(stays.take(dated), exit[dated], true_start[dated], start[dated], self.are_first_stays)
        last_seen[dated], exit[dated], moved_at[dated] = self.protocol.intervals(events, self.rng)

        turn = zero + self.protocol.turn
        exit = np.where(stays.ended, exit, np.minimum(exit, turn))
        last_seen = np.where(stays.ended, last_seen, exit)

        if self.protocol.clock_resets and not self.are_first_stays:
            zero = start
        entry, last_seen, exit = on_clock(np.maximum(np.stack([start, last_seen, exit]), start), zero)
        since_origin = zero - self.origins[stays.individual]
        written = stays._replace(entry=entry, last_seen=last_seen, exit=exit, zero=since_origin)

        self.recorded_start[stays.individual] = moved_at
        self.are_first_stays = False
        return written.take(start < turn)  # the next cycle has starts of its own

    def _clock_zeros(self, stays: Spells) -> Array:
        return self.origins[stays.individual] + stays.zero
