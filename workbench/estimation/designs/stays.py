"""A study of stays, repeated: the same entries and covariates, with dropout, rounding and visits as in the field."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, carry_forward, starts_of_runs
from workbench.estimation.designs.competing_risks import Fates, draw_fates
from workbench.estimation.designs.design import Design, one_each
from workbench.estimation.designs.notebooks import Notebook, ProtocolNotebook
from workbench.estimation.designs.placing import Placing
from workbench.estimation.designs.protocols import protocol_of
from workbench.estimation.designs.watching import UP, Dropout, Rounding, Visits
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.observations.dataset import Dataset
from workbench.observations.rounding import on_clock
from workbench.observations.spells import CENSORED, Spells
from workbench.observations.time_scales import individuals_of, turn_of_cycle

BATCH_SPELLS = 400_000
MOST_GROWTH = 20  # a replicate is cut off at this many times the study's spells; such a model fails anyway
MOST_STAYS = 20_000  # in one history
HORIZON = 3  # times the longest history. One who is never lost is watched for so long.


class Entrants(NamedTuple):
    """With a row for each replicate, and a column for each start of a watch in the field."""

    counts: Array  # how many enter in its place
    frailties: Array


class Batch(NamedTuple):
    """The individuals of several replicates. Each array has a value for every one."""

    start: Array  # of a watch in the field, which it repeats
    frailties: Array
    notebook: Notebook


class StayDesign(Design):
    """Each unbroken watch of an individual starts again as it did in the field, and then follows the model.

    Where covariates change between spells, what they would have been after other events is unknown. Each spell is
    then repeated by itself.
    """

    def __init__(self, dataset: Dataset, hazards: IndividualHazards, strata: Array, fitted: bool) -> None:
        spells = dataset.spells
        self.strata = strata
        self.clock_resets = dataset.clock != "forward"
        self.whole_histories = _keeps_its_covariates(spells, hazards, strata)
        self.starts_a_watch = ~spells.follows | (not self.whole_histories)
        self.some_start_again = bool((self.starts_a_watch & ~starts_of_runs(individuals_of(dataset))).any())
        if not self.whole_histories:
            spells = spells._replace(zero=np.zeros(spells.size))

        self.starts = one_each(spells.take(self.starts_a_watch))
        self.size = max(spells.size, self.starts.size)
        self.horizon = HORIZON * float((spells.zero + spells.exit).max())
        self.placing = Placing(dataset, hazards, spells, self.starts_a_watch)
        longest_interval = float((spells.exit - spells.last_seen).max())

        # What the user said of rounding or inspections is followed. The rest is estimated from the spells.
        self.protocol = protocol_of(dataset, spells, self.starts_a_watch)
        lost = np.append(self.starts_a_watch[1:], True) & ~spells.ended & ~self.placing.watched_to_the_end
        if self.protocol is None:
            self.rounding = Rounding.estimate(spells, hazards, fitted)
        else:
            self.rounding = Rounding(0.0, UP)
            spells = self.protocol.with_events_dated(spells)
            lost &= ~self.protocol.watched_to_the_end
        self.dropout = self._estimate_dropout(spells, lost, turn_of_cycle(dataset))
        self.recording_unit = self.rounding.unit
        self.leeway = max(self.rounding.unit, longest_interval)  # an event so long after a watch ends may be recorded

        self.visits = Visits.estimate(spells, len(dataset.labels)) if spells.between_visits.any() else None
        only_at_entry = (spells.last_seen == spells.entry)[spells.ended].all()
        has_only_visits = self.visits is not None and self.protocol is None
        self.inspected_once = has_only_visits and self.starts_a_watch.all() and only_at_entry

    def _estimate_dropout(self, spells: Spells, lost: Array, turn: float) -> dict[tuple[int, int], Dropout]:
        """By state and stratum."""
        # An interval that runs on into the next cycle would keep some from being cut off where the cycle turns.
        spells = spells._replace(exit=np.maximum(spells.last_seen, np.minimum(spells.exit, turn)))

        dropout = {}
        for state, stratum in itertools.product(np.unique(spells.state).tolist(), range(self.strata.max() + 1)):
            here = (spells.state == state) & (self.strata[spells.row] == stratum)
            if here.any():
                dropout[state, stratum] = Dropout.estimate(spells.take(here), lost[here])
        return dropout

    def entrants(self, hazards: IndividualHazards, replicates: int, rng: np.random.Generator) -> Entrants:
        shape = replicates, self.starts.size
        return Entrants(np.ones(shape, int), np.ones(shape))

    def replicates(self, hazards: IndividualHazards, count: int, rng: np.random.Generator) -> Iterator[Spells]:
        # Later watches exist only for those who lived, so they go with their groups' effects, which must then stay.
        if hazards.random_terms and not self.some_start_again:
            for _ in range(count):
                yield from self._batch(hazards.with_new_groups(rng), 1, rng)
            return
        at_once = max(1, BATCH_SPELLS // self.size)
        for done in range(0, count, at_once):
            yield from self._batch(hazards, min(at_once, count - done), rng)

    def for_refitting(self, spells: Spells) -> Spells:
        return self.placing.with_pasts(spells)

    def _batch(self, hazards: IndividualHazards, count: int, rng: np.random.Generator) -> Iterator[Spells]:
        """Several replicates are drawn as one large study, and then cut apart."""
        counts, frailties = self.entrants(hazards, count, rng)
        replicate, start = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), self.starts.size)
        starts = self.starts.take(start)._replace(individual=np.arange(len(start)))
        notebook = Notebook() if self.protocol is None else ProtocolNotebook(self.protocol, start, rng)
        most_spells = MOST_GROWTH * self.size * count
        batch = Batch(start, frailties[replicate, start], notebook)
        spells = self._histories(starts, hazards, batch, most_spells, rng)

        bounds = np.searchsorted(replicate[spells.individual], np.arange(count + 1))
        for low, high in itertools.pairwise(bounds):
            yield self.placing.placed(spells.take(slice(low, high)), start)

    def _histories(
        self, stays: Spells, hazards: IndividualHazards, batch: Batch, most_spells: int, rng: np.random.Generator
    ) -> Spells:
        """Everyone's first stay, then the second of those who moved to a watched state, and so on."""
        watched_states = [state for state, _ in self.dropout] if self.whole_histories else []
        rounds: list[Spells] = []
        while stays.size and most_spells > 0 and len(rounds) < MOST_STAYS:
            at_risk = self.placing.placed(batch.notebook.at_risk(stays), batch.start)
            longest_watch = self.placing.watched_until(self.horizon, batch.start[stays.individual]) - stays.zero
            fates = draw_fates(at_risk, hazards, batch.frailties[stays.individual], longest_watch + self.leeway, rng)
            recorded = self._recorded(stays, fates, batch, rng)
            rounds.append(batch.notebook.written_down(recorded))
            most_spells -= stays.size
            stays = self._next_stays(recorded.take(np.isin(recorded.outcome, watched_states)))

        spells = Spells(*(np.concatenate(columns) for columns in zip(*rounds)))
        spells = spells.take((spells.exit > spells.entry) | (spells.ended & (spells.exit == 0)))
        return spells.take(np.argsort(spells.individual, kind="stable"))

    def _next_stays(self, moved: Spells) -> Spells:
        if self.clock_resets:
            return moved._replace(state=moved.outcome, zero=moved.zero + moved.exit, entry=np.zeros(moved.size))
        return moved._replace(state=moved.outcome, entry=moved.exit)

    def _recorded(self, stays: Spells, fates: Fates, batch: Batch, rng: np.random.Generator) -> Spells:
        """What the field would have seen, by the dropout, rounding and visits that were estimated."""
        if self.inspected_once:  # so each one's only visit is known, whatever its fate
            seen = fates.time <= stays.exit
            last_seen = np.where(seen, stays.entry, stays.exit)
            return stays._replace(last_seen=last_seen, outcome=np.where(seen, fates.outcome, CENSORED))

        lost_at = batch.notebook.watched_until(stays, self._draw_dropout(stays, batch.start, rng))
        at_a_visit = np.zeros(stays.size, bool)
        if self.visits is not None:
            at_a_visit = rng.random(stays.size) < self.visits.shares[fates.outcome]
        time = np.where(at_a_visit, fates.time, self.rounding.apply(fates.time))
        seen = time <= lost_at + 1e-9 * np.abs(lost_at + stays.zero)
        exit = np.where(seen, time, lost_at)
        last_seen = exit.copy()

        if self.visits is not None:
            found = at_a_visit & seen
            last_seen[found], next_visit = self.visits.around(stays.entry[found], fates.time[found], rng)
            exit[found] = np.maximum(np.minimum(next_visit, lost_at[found]), fates.time[found])

        # The reader takes rounding errors off its times, so that those that should tie do.
        entry, last_seen, exit = on_clock(np.stack([stays.entry, last_seen, exit]), np.zeros(stays.size))
        outcome = np.where(seen, fates.outcome, CENSORED)
        return stays._replace(entry=entry, last_seen=last_seen, exit=exit, outcome=outcome)

    def _draw_dropout(self, stays: Spells, start: Array, rng: np.random.Generator) -> Array:
        """When watching would end, on each stay's own clock."""
        since_origin = np.full(stays.size, self.horizon)
        watched_from = stays.zero + stays.entry
        for (state, stratum), dropout in self.dropout.items():
            here = np.flatnonzero((stays.state == state) & (self.strata[stays.row] == stratum))
            since_origin[here] = np.minimum(dropout.draw(watched_from[here], rng), self.horizon)
        return self.placing.watched_until(since_origin, start[stays.individual]) - stays.zero


def _keeps_its_covariates(spells: Spells, hazards: IndividualHazards, strata: Array) -> bool:
    """Through each unbroken watch."""
    if hazards.remember_earlier_rows:
        return False
    rows_at_start = carry_forward(spells.row, ~spells.follows)
    columns = [*hazards.by_row(), strata]
    return all(np.array_equal(column[spells.row], column[rows_at_start]) for column in columns)
