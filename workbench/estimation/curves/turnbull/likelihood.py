"""The likelihood of events between visits, as a function of one discrete hazard for each atom.

An atom is an outcome at a time at which it may have probability. Atoms are met in order, and those of one time take
turns, so each hazard h is free between 0 and 1. With S the chance of reaching an atom, its mass is S h, and

    log L = sum over events of w log(mass of the outcome in the interval / S at the interval's start)
          + sum over atoms of (weight seen to survive it) log(1 - h)

Derivatives are in the jumps of the cumulative hazard, -log(1 - h). With one outcome, log L is concave in those.
"""

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, previous

LOG_RANGE = 300.0  # a survival within exp(-300) and exp(300) can be squared
LEAST_CHANCE = 1e-18


class Layout:
    """Where each spell lies among the atoms, whose copies in all the cycles are numbered in a row.

    A spell is at risk from the atom `entry`. It ends at an atom of its outcome from `start` up to, but not including,
    `stop`. If it is censored, its outcome is negative and it survives them.
    """

    def __init__(
        self, atom_outcomes: Array, cycles: int, outcomes: Array, entry: Array, start: Array, stop: Array
    ) -> None:
        self.cycles = cycles
        self.size = len(atom_outcomes)
        self.entry = entry
        self.survived_until = np.where(outcomes < 0, stop, start)

        self.events = np.flatnonzero(outcomes >= 0)
        self.start = start[self.events]
        self.stop = stop[self.events]
        # True where an interval runs on to the next atom.
        self.bridged = _sums_from_right(self.tally(self.stop - 1) - self.tally(self.start))[1:] > 0

        # Running sums are taken in a grid with a row for each outcome. These are flat positions in it.
        self.grid_shape = (atom_outcomes.max(initial=0) + 1, self.size + 1)
        self.slot_count = self.grid_shape[0] * self.grid_shape[1]
        self.atom_slots = atom_outcomes * (self.size + 1) + np.arange(self.size)
        self.by_outcome = np.argsort(self.atom_slots[: self.size // cycles])  # the atoms of one cycle
        row_starts = outcomes[self.events] * (self.size + 1)
        self.start_slots = row_starts + self.start
        self.stop_slots = row_starts + self.stop

    def tally(self, positions: Array, weights: Array | None = None) -> Array:
        return np.bincount(positions, weights, self.size + 1)

    def within_intervals(self, by_atom: Array) -> Array:
        """For each event, the sum over the atoms at which it may lie. Summed from the right, where masses are small."""
        grid = np.zeros(self.grid_shape)
        grid.ravel()[self.atom_slots] = by_atom
        later = _sums_from_right(grid).ravel()
        return later[self.start_slots] - later[self.stop_slots]

    def over_intervals(self, by_event: Array) -> Array:
        """For each atom, the sum over the events that may lie there."""
        changes = np.bincount(self.start_slots, by_event, self.slot_count)
        changes -= np.bincount(self.stop_slots, by_event, self.slot_count)
        return changes.reshape(self.grid_shape).cumsum(axis=1).ravel()[self.atom_slots]

    def counted_before(self, atoms: Array) -> Array:
        """For each slot, how many of these atoms have an earlier one."""
        return np.bincount(self.atom_slots[atoms] + 1, minlength=self.slot_count).cumsum()

    def impossible_without(self, has_hazard: Array) -> Array:
        """True for each event that can lie at none of the atoms that have a hazard."""
        return self.within_intervals(self.in_every_cycle(has_hazard)) == 0

    def in_every_cycle(self, values: Array) -> Array:
        return values if self.cycles == 1 else np.concatenate([values] * self.cycles)

    def over_cycles(self, values: Array) -> Array:
        return values if self.cycles == 1 else values.reshape(self.cycles, self.size // self.cycles).sum(axis=0)


class Evaluation(NamedTuple):
    """The likelihood at some hazards, with the sums that its derivatives are made of."""

    log_likelihood: float
    # For each atom of one cycle:
    hazards: Array
    score: Array
    at_risk: Array  # expected
    # For each atom of every cycle:
    survival_before: Array
    survival_after: Array
    events_per_mass: Array
    events: Array  # expected
    # For each event:
    chances: Array


class IntervalLikelihood:
    def __init__(self, layout: Layout, weights: Array) -> None:
        self.layout = layout
        self.total_weight = float(weights.sum())
        self.event_weights = weights[layout.events]

        net_leaving = layout.tally(layout.survived_until, weights) - layout.tally(layout.entry, weights)
        self._seen_to_survive = np.maximum(_sums_from_right(net_leaving)[1:], 0.0)
        self._starting = layout.tally(layout.start, self.event_weights)[:-1]

    def at(self, hazards: Array) -> Evaluation:
        """Every event must have a positive hazard somewhere in its interval."""
        layout = self.layout
        repeated = layout.in_every_cycle(hazards)
        jumps = -np.log1p(-repeated)

        # Only ratios of survivals within an interval matter, so the scale is chosen to keep clear of underflow.
        fallen = previous(np.cumsum(jumps * layout.bridged), 0.0)
        log_before = np.maximum(min(fallen.max(initial=0.0) / 2, LOG_RANGE) - fallen, -LOG_RANGE)
        before = np.exp(log_before)
        masses = before * repeated
        after = before * (1 - repeated)

        # A mass far below those that follow it is lost in their sum.
        chances = np.maximum(layout.within_intervals(masses), LEAST_CHANCE * before[layout.start])
        log_likelihood = (
            self.event_weights @ np.log(chances) - self._starting @ log_before - self._seen_to_survive @ jumps
        )

        # Each event is shared among the atoms of its interval as their masses are.
        events_per_mass = np.maximum(layout.over_intervals(self.event_weights / chances), 0.0)
        events = masses * events_per_mass
        unseen_survivors = _sums_from_right(np.append(events - self._starting, 0.0))[1:]
        survivors = self._seen_to_survive + np.maximum(unseen_survivors, 0.0)

        # score = events (1 - h) / h - survivors, in a form that holds at h = 0 too
        score = layout.over_cycles(after * events_per_mass - survivors)
        at_risk = layout.over_cycles(events + survivors)
        return Evaluation(log_likelihood, hazards, score, at_risk, before, after, events_per_mass, events, chances)


def _sums_from_right(values: Array) -> Array:
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]
