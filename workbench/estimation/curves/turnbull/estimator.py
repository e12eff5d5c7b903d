"""From spells to a table of expected counts, which the usual product-limit formulas then read.

The recorded times cut the time axis into cells. An event is dated at the end of its cell, the latest that the data
allow. On a cycle, an interval may run on into the next one. The cells are then laid end to end as often as it takes,
each with one hazard, and the counts of its copies are added up.
"""

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, previous
from workbench.estimation.curves.risk_sets import RiskTable, risk_table
from workbench.estimation.curves.turnbull.likelihood import Evaluation, IntervalLikelihood, Layout
from workbench.estimation.curves.turnbull.maximum import maximum, maximum_near
from workbench.observations.rounding import on_clock
from workbench.observations.spells import Spells

# As shares of the largest weight:
LEAST_WEIGHT = 1e-9
LEAST_EVENTS = 1e-11  # fewer are rounding error


def counts_of(spells: Spells, outcomes: list[int], turn: float) -> RiskTable:
    """The risk table of one state's spells: counted, or expected where events lie between visits."""
    if spells.between_visits.any():
        return Turnbull(spells, outcomes, turn).table
    return risk_table(spells, outcomes)


class Cells(NamedTuple):
    """Cell `k` is the span that ends at `times[k]`. In later cycles the numbering goes on.

    A spell is at risk from the cell `entry`. It ends in one of the cells from `start` up to, but not including, `stop`.
    """

    times: Array
    cycles: int
    entry: Array
    start: Array
    stop: Array


class Turnbull:
    """The estimate for one state's spells, as `table`. `turn` is the length of the cycle, or infinite."""

    def __init__(self, spells: Spells, outcomes: list[int], turn: float) -> None:
        self._cells = cells = _cells_of(spells, turn)
        self._outcome_count = len(outcomes)
        outcome_rows = np.full(spells.size, -1)
        for row, outcome in enumerate(outcomes):
            outcome_rows[spells.outcome == outcome] = row
        self._censored = outcome_rows < 0

        right_ends = _right_ends(cells, outcome_rows, len(outcomes))
        innermost = _innermost(right_ends, cells, outcome_rows)
        self._atom_cells, self._atom_outcomes = np.nonzero(np.tile(innermost, cells.cycles).T)
        atoms_before = np.append(0, np.cumsum(np.tile(innermost.sum(axis=0), cells.cycles)))
        self._layout = Layout(
            self._atom_outcomes,
            cells.cycles,
            outcome_rows,
            entry=atoms_before[cells.entry],
            start=atoms_before[cells.start],
            stop=atoms_before[cells.stop],
        )

        # Where the data cannot choose between atoms, an even start shares the hazard about evenly among them.
        even = np.full(innermost.sum(), 1 / (2 + right_ends.sum()))
        weights = _resolvable(spells.weight)
        self._estimate = maximum(IntervalLikelihood(self._layout, weights), even)
        self.table = self._expected_counts(self._estimate, weights)

    def reweighted(self, weights: Array) -> RiskTable:
        """The table that other weights on the same spells would give, for a bootstrap."""
        weights = _resolvable(weights)
        estimate = maximum_near(IntervalLikelihood(self._layout, weights), self._estimate.hazards)
        return self._expected_counts(estimate, weights)

    def _expected_counts(self, estimate: Evaluation, weights: Array) -> RiskTable:
        cells = self._cells
        size = cells.cycles * len(cells.times)
        events = np.zeros((self._outcome_count, size))
        events[self._atom_outcomes, self._atom_cells] = estimate.events
        total = events.sum(axis=0)

        entering = np.bincount(cells.entry, weights, size + 1)
        lost = np.bincount(cells.stop, weights * self._censored, size + 1)
        at_risk = np.cumsum(entering - lost)[:-1] - previous(np.cumsum(total), 0.0)
        at_risk = np.maximum(at_risk, total)

        at_risk = at_risk.reshape(cells.cycles, -1).sum(axis=0)
        events = events.reshape(self._outcome_count, cells.cycles, len(cells.times)).sum(axis=1)
        events[events <= LEAST_EVENTS * weights.max()] = 0.0
        return RiskTable(cells.times, np.maximum(at_risk, LEAST_WEIGHT * weights.max()), events)


def _resolvable(weights: Array) -> Array:
    """A drawn weight can be so small that rounding would leave its event with no chance at all."""
    return np.maximum(weights, LEAST_WEIGHT * weights.max())


def _cells_of(spells: Spells, turn: float) -> Cells:
    recorded = np.stack([spells.entry, spells.last_seen, spells.exit])
    cycle = np.maximum(np.ceil(recorded / turn - 1e-12) - 1, 0).astype(int)  # the turn itself ends a cycle
    cycles = int(cycle.max(initial=0)) + 1
    times = recorded
    if cycles > 1:
        # Each time within its own cycle, and the turn as the last of them.
        times = on_clock(np.append(recorded, turn)[None], np.append(cycle * turn, 0.0)[None])[0]
        recorded = times[:-1].reshape(cycle.shape)

    times = np.unique(times)
    if not (spells.exit == 0).any():
        times = times[times > 0]

    after_entry, after_last_seen, stop = cycle * len(times) + np.searchsorted(times, recorded, side="right")
    entry = np.where(spells.entry > 0, after_entry, 0)
    start = np.where(spells.between_visits, np.minimum(after_last_seen, stop - 1), stop - 1)
    return Cells(times, cycles, entry, start, stop)


def _right_ends(cells: Cells, outcome_rows: Array, outcome_count: int) -> Array:
    """By outcome and cell: to move an event later does no harm, until it meets an interval's end or a new entrant."""
    size = len(cells.times)
    ends = np.zeros((outcome_count, size), dtype=bool)
    ends[:, (cells.entry[cells.entry > 0] - 1) % size] = True
    for row in range(outcome_count):
        stops = cells.stop[outcome_rows == row]
        ends[row, (stops - 1) % size] = True
        if (stops > size).any():  # as the cycle turns, all enter anew
            ends[row, -1] = True
    return ends


def _innermost(right_ends: Array, cells: Cells, outcome_rows: Array) -> Array:
    """The right ends that come first after a left end: Turnbull's innermost intervals.

    To move an event earlier does no harm, until it meets an interval's start or someone's last sighting alive.
    """
    size = len(cells.times)
    innermost = np.zeros_like(right_ends)
    always = np.append(0, cells.stop[outcome_rows < 0])
    for row, is_end in enumerate(right_ends):
        left_ends = np.append(always, cells.start[outcome_rows == row]) % size
        ends = np.flatnonzero(is_end)
        following = np.searchsorted(ends, left_ends)
        innermost[row, ends[following[following < len(ends)]]] = True
    return innermost
