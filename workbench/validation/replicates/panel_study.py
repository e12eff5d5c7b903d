"""The study of histories seen only at visits, repeated: from each sighting, the next is drawn afresh."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from workbench.common.arrays import Array, copies_of
from workbench.common.errors import InputError
from workbench.conversion.markov import exponentials, generators_of
from workbench.estimation.designs.stays import one_each
from workbench.estimation.individual_hazards import Law
from workbench.hazards.families.exponential import Exponential
from workbench.observations.dataset import Dataset
from workbench.observations.spells import CENSORED, Spells
from workbench.observations.time_scales import whole_intervals
from workbench.validation.replicates.summaries import (
    OCCUPANCY,
    POOLED,
    Grids,
    Key,
    Pairs,
    counted_moves,
    shares_from,
    stay_curves,
    stay_keys,
)


def visit_by_visit(dataset: Dataset) -> Dataset:
    """A spell for each interval, on the time since the origin. Unrecorded visits are put in at the usual spacing."""
    spells = whole_intervals(dataset, dataset.spells)[0]
    gap = float(np.median((spells.exit - spells.last_seen)[spells.between_visits]))
    quiet = (
        np.zeros(spells.size, int)
        if dataset.visit_to_visit
        else np.ceil((spells.last_seen - spells.entry) / gap - 1e-9).astype(int)
    )
    counts = np.maximum(quiet + spells.between_visits, 1)
    source, step = copies_of(counts)
    parts = spells.take(source)
    width, last = (parts.last_seen - parts.entry) / np.maximum(quiet[source], 1), step == counts[source] - 1
    entry = parts.zero + parts.entry + step * width
    exit = parts.zero + np.where(last, parts.exit, parts.entry + (step + 1) * width)
    parts = _found(
        parts._replace(entry=entry, exit=exit, zero=0 * entry), np.where(last & parts.ended, parts.outcome, parts.state)
    )
    # Constant hazards have no seasons, so an interval may run on past the end of a cycle.
    options = {name: value for name, value in dataset.reader_arguments.items() if name not in ("period", "year_starts")}
    return replace(dataset, spells=parts.take(parts.exit > parts.entry), visit_to_visit=True, reader_arguments=options)


def _found(spells: Spells, states: Array) -> Spells:
    stayed = states == spells.state
    return spells._replace(
        outcome=np.where(stayed, CENSORED, states), last_seen=np.where(stayed, spells.exit, spells.entry)
    )


class PanelStudy:
    """Moves are dated at the visit that finds them, in the field's curves and in the expected ones alike."""

    def __init__(self, spells: Spells, law: Law, labels: int) -> None:
        if not all(isinstance(hazard, Exponential) for hazard in law.hazards.values()):
            raise InputError("Arrivals in these histories lie between visits, so only constant hazards can be checked.")
        self.starts, self.labels = one_each(spells), labels

    def replicates(self, law: Law, count: int, rng: np.random.Generator) -> Iterator[Spells]:
        below = np.cumsum(self._chances(self.starts, law), axis=1)[:, :-1]
        for _ in range(count):
            yield _found(self.starts, (rng.random((self.starts.size, 1)) > below).sum(axis=1))

    def compare(self, spells: Spells, law: Law, grids: Grids, groups: Mapping[str, Array], labels: int) -> Pairs:
        chances = self._chances(spells, law)
        rows, states = np.nonzero(chances > 1e-9)
        expected = _found(spells.take(rows), states)._replace(weight=spells.weight[rows] * chances[rows, states])
        pairs = Pairs()
        for group, members in groups.items():
            both = [one.take(members[one.row]) for one in (spells, expected)]
            for state, times in grids.stays.items():
                outcomes = [end for end in range(labels) if end != state]
                curves = zip(
                    stay_keys(state, outcomes, group),
                    *(stay_curves(one.in_state(state), outcomes, times) for one in both),
                )
                pairs |= {
                    key: (seen, due) for key, seen, due in curves if key.outcome in (CENSORED, *law.outcomes(state))
                }
            if grids.since_origin is not None and group == POOLED:
                seen, due = (
                    shares_from(spells, counted_moves(one, grids.since_origin, labels), grids.since_origin)
                    for one in both
                )
                pairs |= {Key(OCCUPANCY, state): (seen[state], due[state]) for state in range(labels)}
        return pairs

    def _chances(self, spells: Spells, law: Law) -> Array:
        """Of each state at each spell's exit."""
        table = np.column_stack([spells.exit - spells.entry, *(risks[spells.row] for risks in law.risks.values())])
        _, first, slot = np.unique(table if law.risks else table[:, 0], True, True, axis=0)
        rates = np.zeros((len(first), self.labels, self.labels))
        for pair, hazard in law.hazards.items():
            rates[:, *pair] = hazard.hazard(0) * law.risk(pair, spells.row[first]) * table[first, 0]
        return exponentials(generators_of(rates))[slot.ravel(), spells.state]
