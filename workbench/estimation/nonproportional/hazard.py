"""`NonProportionalHazard`: one transition's hazard for each row, with strata, a speed, a calendar or a mixture.

A stay is cut into cells, in each of which the clock's speed s and the factor r on the hazard hold. Across a cell the
clock's age A, and the cumulative hazard H of those who can fire, rise by

    dA = s dt        dH = r [H0(A + dA) - H0(A)]

In a mixture, where the log odds of never firing are a, everyone's cumulative hazard is -log(1 + exp(-a - H)) plus a
constant.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of, previous, starts_of_runs
from workbench.conversion.race import LONGEST_STEP
from workbench.estimation.nonproportional.calendar_effects import CalendarEffect
from workbench.estimation.parameters import Role
from workbench.estimation.sample import NO_STRATUM, stay_keys
from workbench.hazards.base import Hazard
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import clock_zeros
from workbench.observations.spells import Spells

CELLS_AT_ONCE = 400_000
HIGHEST = 1e6 * LONGEST_STEP  # a cumulative baseline is kept finite, so that differences are
SEARCHED = (1 / 48, 1 / 12, 1 / 3, 1)  # shares of the way to its limit, within which a firing is sought in turn


class Past(NamedTuple):
    """By row: what the earlier rows of its stay have gathered."""

    until: Array  # the time at which the last of them ended
    age: Array
    cumulative_hazard: Array


class Cells(NamedTuple):
    """In order of spell and time. Piece 0 is the part of the past that is walked, and piece k ends at edge k."""

    spell: Array
    piece: Array
    low: Array
    high: Array

    def take(self, which: Array) -> Cells:
        return Cells(*(column[which] for column in self))

    def cut_at(self, cut: Array, times: Array) -> Cells:
        """`cut` gives the cell in which each time lies. Both ascend."""
        source, part = copies_of(np.bincount(cut, minlength=len(self.spell)) + 1)
        parts = self.take(source)
        follows_a_cut = np.flatnonzero(part > 0)
        times = np.clip(times, self.low[cut], self.high[cut])
        parts.low[follows_a_cut] = times
        parts.high[follows_a_cut - 1] = times
        return parts


class Walk(NamedTuple):
    """With a value for each cell."""

    cells: Cells
    speed: Array
    factor: Array
    age: Array  # A, as the cell begins
    baseline: Array  # H0(A), as it begins
    rise: Array  # dH


@dataclass(frozen=True, eq=False)
class NonProportionalHazard:
    """The methods take spells in `state` whose rows are the dataset's."""

    dataset: Dataset
    state: int
    baselines: Sequence[Hazard]  # by stratum
    strata: Array  # by row
    steady: Mapping[Role, Array]  # by row, the linear predictors that hold through a spell. Only a mixture has NEVER
    dated: Mapping[Role, Sequence[CalendarEffect]]
    remembers_earlier_rows: bool  # the past counts, and some stay's covariates change from row to row

    @property
    def follows_the_calendar(self) -> bool:
        return any(self.dated.values())

    def by_row(self) -> list[Array]:
        """All that it reads of the sheet, as numbers. They are NaN in rows that lack it."""
        of_calendar = [column for effect in self._effects for column in effect.by_row()]
        return [np.where(self.strata == NO_STRATUM, np.nan, self.strata), *self.steady.values(), *of_calendar]

    def exposures(self, spells: Spells, edges: Array) -> Array:
        """The hazard integrated from each row of `edges` to the next. They have a column for each spell."""
        exposures = np.zeros((len(edges) - 1, spells.size))
        for batch in self._batches(spells, edges):
            own = spells.take(batch)
            rises = _by_piece(self._walk(own, edges[:, batch], self._past), len(edges), own.size)
            if Role.NEVER in self.steady:
                log_odds = self._log_odds_at_start(own) + np.cumsum(rises, axis=0)
                exposures[:, batch] = -np.diff(np.logaddexp(0, -log_odds), axis=0)
            else:
                exposures[:, batch] = rises[1:]
        return exposures

    def due(self, spells: Spells, exposures: Array, limit: Array) -> Array:
        """When the hazard integrated from each entry reaches `exposures`. Infinite if that is after `limit`."""
        due = np.full(spells.size, np.inf)
        waiting = np.flatnonzero(limit >= spells.entry)
        for share in SEARCHED if self.follows_the_calendar else [1.0]:
            own = spells.take(waiting)
            edges = np.stack([own.entry, own.entry + share * (limit[waiting] - own.entry)])
            for batch in self._batches(own, edges):
                due[waiting[batch]] = self._due_within(own.take(batch), edges[:, batch], exposures[waiting[batch]])
            waiting = waiting[np.isinf(due[waiting])]
        return due

    def count_cells(self, spells: Spells, start: Array, end: Array) -> Array:
        """Into how many the calendar cuts each span. It measures the work of integrating."""
        counts = np.ones(spells.size, int)
        if self.follows_the_calendar:
            zeros = clock_zeros(self.dataset, spells)
            for effect in self._effects:
                counts += effect.count_changes(spells.row, zeros + start, zeros + end)
        return counts

    # Walking along each stay

    @property
    def _effects(self) -> list[CalendarEffect]:
        return [effect for effects in self.dated.values() for effect in effects]

    @property
    def _past_counts(self) -> bool:
        return Role.NEVER in self.steady or Role.SPEED in self.steady

    def _batches(self, spells: Spells, edges: Array) -> Iterator[Array]:
        start = self._past.until[spells.row] if self._past_counts else edges[0]
        cells = np.cumsum(self.count_cells(spells, start, edges[-1]) + len(edges))
        if spells.size:
            yield from np.split(np.arange(spells.size), np.flatnonzero(np.diff(cells // CELLS_AT_ONCE)) + 1)

    def _cells(self, spells: Spells, edges: Array, start: Array) -> Cells:
        low = np.vstack([start, edges[:-1]]).T
        is_walked = low < edges.T
        is_walked[:, 1] = True  # even with no length, since an event at time 0 lies in it
        spell, piece = np.nonzero(is_walked)
        cells = Cells(spell, piece, low[spell, piece], edges[piece, spell])

        for effect in self._effects:
            zeros = clock_zeros(self.dataset, spells)[cells.spell]
            cut, dates = effect.changes(spells.row[cells.spell], zeros + cells.low, zeros + cells.high)
            cells = cells.cut_at(cut, dates - zeros[cut])
        return cells

    def _walk(self, spells: Spells, edges: Array, past: Past) -> Walk:
        start = np.minimum(past.until[spells.row], edges[0]) if self._past_counts else edges[0]
        cells = self._cells(spells, edges, start)
        rows = spells.row[cells.spell]
        is_first = starts_of_runs(cells.spell)
        speed = np.exp(self._linear(Role.SPEED, spells, cells))
        factor = np.exp(self._linear(Role.HAZARD, spells, cells))

        age_before, age_after = cells.low, cells.high
        if Role.SPEED in self.steady:
            age_after = past.age[rows] + _running_sums(speed * (cells.high - cells.low), cells.spell)
            age_before = np.where(is_first, past.age[rows], previous(age_after, 0.0))

        # One who is watched from 0 is at risk of what happens at age 0.
        after = self._cumulative_baseline(rows, age_after)
        before = previous(after, 0.0)
        first_ages = age_before[is_first]
        before[is_first] = np.where(first_ages > 0, self._cumulative_baseline(rows[is_first], first_ages), 0.0)
        return Walk(cells, speed, factor, age_before, before, factor * np.maximum(after - before, 0.0))

    def _linear(self, role: Role, spells: Spells, cells: Cells) -> Array:
        rows = spells.row[cells.spell]
        total = self.steady[role][rows] if role in self.steady else np.zeros(len(rows))
        if effects := self.dated.get(role):
            middles = clock_zeros(self.dataset, spells)[cells.spell] + (cells.low + cells.high) / 2
            total = total + sum(effect.at(rows, middles) for effect in effects)
        return total

    def _by_stratum(self, rows: Array) -> Iterator[tuple[Hazard, Array | slice]]:
        """Each baseline, with the positions of the rows that have it."""
        if len(self.baselines) == 1:
            yield self.baselines[0], slice(None)
            return
        strata = self.strata[rows]
        order = np.argsort(strata, kind="stable")
        for positions in np.split(order, np.flatnonzero(starts_of_runs(strata[order])))[1:]:
            yield self.baselines[strata[positions[0]]], positions

    def _cumulative_baseline(self, rows: Array, ages: Array) -> Array:
        cumulative = np.zeros(len(rows))
        for baseline, here in self._by_stratum(rows):
            cumulative[here] = baseline.cumulative_hazard(ages[here])
        return np.minimum(cumulative, HIGHEST)

    def _log_odds_at_start(self, spells: Spells) -> Array:
        """a + H, where the walk begins."""
        return self.steady[Role.NEVER][spells.row] + self._past.cumulative_hazard[spells.row]

    @cached_property
    def _past(self) -> Past:
        """From the dataset's own spells. Time that was not watched has the covariates of the next row, as in a fit."""
        past = Past(*np.zeros((3, len(self.dataset.covariates))))
        if not self.remembers_earlier_rows:
            return past
        spells = self.dataset.spells.in_state(self.state)
        is_first = starts_of_runs(stay_keys(spells))
        stay = np.cumsum(is_first)
        past.until[spells.row] = np.where(is_first, 0.0, np.minimum(previous(spells.exit, 0.0), spells.entry))
        edges = np.stack([spells.entry, spells.exit])

        def of_earlier_rows(walk: Walk, amounts: Array) -> Array:
            by_spell = np.bincount(walk.cells.spell, amounts, spells.size)
            return np.where(is_first, 0.0, previous(_running_sums(by_spell, stay), 0.0))

        # The age gained in a row owes nothing to the past, but the hazard depends on the age reached.
        walk = self._walk(spells, edges, past)
        past.age[spells.row] = of_earlier_rows(walk, walk.speed * (walk.cells.high - walk.cells.low))
        walk = self._walk(spells, edges, past)
        past.cumulative_hazard[spells.row] = of_earlier_rows(walk, walk.rise)
        return past

    # Inverting

    def _due_within(self, spells: Spells, edges: Array, exposures: Array) -> Array:
        walk = self._walk(spells, edges, self._past)
        cells = walk.cells
        needed = exposures
        if Role.NEVER in self.steady:
            before_entry = _by_piece(walk, len(edges), spells.size)[0]
            needed = _among_those_who_fire(exposures, self._log_odds_at_start(spells) + before_entry)

        # The first cell by whose end enough has been gathered.
        rise = np.where(cells.piece > 0, walk.rise, 0.0)
        gathered = _running_sums(rise, cells.spell)
        gathered_before = np.where(starts_of_runs(cells.spell), 0.0, previous(gathered, 0.0))
        enough = np.flatnonzero((cells.piece > 0) & (gathered >= needed[cells.spell]))
        cell = enough[starts_of_runs(cells.spell[enough])]
        fires = cells.spell[cell]

        baseline_then = walk.baseline[cell] + (needed[fires] - gathered_before[cell]) / walk.factor[cell]
        age = np.zeros(len(cell))
        for baseline, here in self._by_stratum(spells.row[fires]):
            age[here] = baseline.inverse_cumulative_hazard(baseline_then[here])

        due = np.full(spells.size, np.inf)
        time = cells.low[cell] + (age - walk.age[cell]) / walk.speed[cell]
        due[fires] = np.clip(time, cells.low[cell], cells.high[cell])
        return due


def _among_those_who_fire(exposures: Array, log_odds: Array) -> Array:
    """The rise in H that gives everyone these exposures, from the log odds g of never firing. It may be infinite.

    exposure = log(1 + exp(-g)) - log(1 + exp(-g - rise))
    """
    left = np.maximum(np.logaddexp(0, -log_odds) - exposures, 0.0)
    with np.errstate(divide="ignore"):
        return -log_odds - left - np.log(-np.expm1(-left))


def _by_piece(walk: Walk, pieces: int, spells: int) -> Array:
    """dH, with a row for each piece and a column for each spell."""
    return np.bincount(walk.cells.piece * spells + walk.cells.spell, walk.rise, pieces * spells).reshape(pieces, spells)


def _running_sums(amounts: Array, groups: Array) -> Array:
    """Each group's by itself, so that a huge amount costs the others no digits."""
    return pd.Series(amounts).groupby(groups, sort=False).cumsum().to_numpy()
