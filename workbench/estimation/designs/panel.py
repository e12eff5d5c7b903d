"""A study of histories seen only at visits, repeated: from each sighting, the next is drawn afresh."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from workbench.common.arrays import Array, copies_of
from workbench.common.errors import InputError
from workbench.conversion.markov import exponentials, generators_of
from workbench.estimation.designs.design import Design, one_each
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.hazards.families.exponential import Exponential
from workbench.observations.dataset import Dataset
from workbench.observations.spells import CENSORED, Spells
from workbench.observations.time_scales import whole_intervals


class PanelDesign(Design):
    def __init__(self, dataset: Dataset, hazards: IndividualHazards, strata: Array, fitted: bool) -> None:
        if not all(isinstance(baseline, Exponential) for baseline in hazards.baselines.values()):
            raise InputError("Arrivals in these histories lie between visits, so only constant hazards can be checked.")
        self.intervals = one_each(dataset.spells)
        self.states = len(dataset.labels)

    @classmethod
    def as_replicated(cls, dataset: Dataset) -> Dataset:
        """A spell for each interval, on the time since the origin."""
        spells, _ = whole_intervals(dataset, dataset.spells)
        uneventful = np.zeros(spells.size, int)  # intervals before the last sighting
        if not dataset.visit_to_visit:  # those visits went unrecorded, so they are put in at the usual spacing
            spacing = float(np.median((spells.exit - spells.last_seen)[spells.between_visits]))
            uneventful = np.ceil((spells.last_seen - spells.entry) / spacing - 1e-9).astype(int)

        counts = np.maximum(uneventful + spells.between_visits, 1)
        source, step = copies_of(counts)
        pieces = spells.take(source)
        is_last = step == counts[source] - 1
        width = (pieces.last_seen - pieces.entry) / np.maximum(uneventful[source], 1)
        entry = pieces.zero + pieces.entry + step * width
        exit = pieces.zero + np.where(is_last, pieces.exit, pieces.entry + (step + 1) * width)
        found_in = np.where(is_last & pieces.ended, pieces.outcome, pieces.state)
        intervals = _sighted(pieces._replace(entry=entry, exit=exit, zero=np.zeros(pieces.size)), found_in)

        # Constant hazards have no seasons, so an interval may run on past the end of a cycle.
        of_cycles = "period", "year_starts"
        arguments = {name: value for name, value in dataset.reader_arguments.items() if name not in of_cycles}
        return replace(dataset, spells=intervals.take(exit > entry), visit_to_visit=True, reader_arguments=arguments)

    def replicates(self, hazards: IndividualHazards, count: int, rng: np.random.Generator) -> Iterator[Spells]:
        thresholds = np.cumsum(self._chances(self.intervals, hazards), axis=1)[:, :-1]
        for _ in range(count):
            found_in = (rng.random((self.intervals.size, 1)) > thresholds).sum(axis=1)
            yield _sighted(self.intervals, found_in)

    def expected(self, intervals: Spells, hazards: IndividualHazards) -> Spells:
        """Each interval with every sighting that could end it, weighted by its chance."""
        chances = self._chances(intervals, hazards)
        positions, found_in = np.nonzero(chances > 1e-9)
        weights = intervals.weight[positions] * chances[positions, found_in]
        return _sighted(intervals.take(positions), found_in)._replace(weight=weights)

    def _chances(self, intervals: Spells, hazards: IndividualHazards) -> Array:
        """Of each state at each interval's end: the row of exp(Q length) for the state at its start."""
        lengths = intervals.exit - intervals.entry
        risks = [risk[intervals.row] for risk in hazards.relative_risks.values()]
        records = np.column_stack([lengths, *risks]) if risks else lengths
        _, first, record = np.unique(records, axis=0, return_index=True, return_inverse=True)

        expected_moves = np.zeros((len(first), self.states, self.states))
        for pair, baseline in hazards.baselines.items():
            rates = baseline.hazard(0) * hazards.relative_risk(pair, intervals.row[first])
            expected_moves[:, *pair] = rates * lengths[first]
        return exponentials(generators_of(expected_moves))[record.ravel(), intervals.state]


def _sighted(intervals: Spells, found_in: Array) -> Spells:
    stayed = found_in == intervals.state
    last_seen = np.where(stayed, intervals.exit, intervals.entry)
    return intervals._replace(outcome=np.where(stayed, CENSORED, found_in), last_seen=last_seen)
