"""The curves on which a study is compared with its model: each as the spells give it, and as the law expects it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, ratio, scattered, step_values
from workbench.conversion.markov import exponentials, generators_of
from workbench.conversion.race import race
from workbench.estimation.curves import risk_sets
from workbench.estimation.designs.design import one_each
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.estimation.likelihoods.intervals import cell_edges
from workbench.observations.dataset import Dataset
from workbench.observations.spells import CENSORED, Spells
from workbench.observations.time_scales import dated_at, dated_when_found, turn_of_cycle
from workbench.simulation.results.exposure import overlaps

SURVIVAL, INCIDENCE, EVENTS, OCCUPANCY = "survival", "incidence", "events", "occupancy"
POOLED = "all"
COPIES = 4  # of an event between visits


class Key(NamedTuple):
    curve: str
    state: int
    outcome: int = CENSORED
    group: str = POOLED


Pairs = dict[Key, tuple[Array, Array]]


class Grids(NamedTuple):
    """The times of comparison: in each state's stay, and since the origin where occupancy is compared."""

    stays: dict[int, Array]
    since_origin: Array | None
    turn: float  # of the cycle

    @classmethod
    def of(cls, dataset: Dataset, pilot: Spells, states: list[int], unit: float, occupancy: bool) -> Grids:
        """Not the field's own event times, just after which its curves would stand apart from all the others'."""
        field = dated_when_found(dataset)

        def grid(observed: Array, simulated: Array, size: int) -> Array:
            times = np.linspace(0, observed.max(), size // 2 + 1)[1:]
            if len(simulated := simulated[simulated <= observed.max()]):
                times = np.append(times, np.quantile(simulated, np.linspace(0.005, 0.995, size)))
            return np.unique(np.maximum(np.round(times / unit), 1) * unit if unit else times[times > 0]) * (1 + 1e-9)

        stays = {
            state: grid(field.exit[field.state == state], pilot.exit[pilot.state == state], 50) for state in states
        }
        since_origin = grid(field.zero + field.exit, pilot.zero + pilot.exit, 24) if occupancy else None
        return cls(stays, since_origin, turn_of_cycle(dataset))

    def times(self, key: Key) -> Array:
        return self.since_origin if key.curve == OCCUPANCY and self.since_origin is not None else self.stays[key.state]


def compare(spells: Spells, law: IndividualHazards, grids: Grids, groups: Mapping[str, Array], labels: int) -> Pairs:
    """`groups` marks each group's rows."""
    spells, pairs = completed(spells, law, grids.turn), Pairs()
    for group, members in groups.items():
        own = spells.take(members[spells.row])
        for state, times in grids.stays.items():
            here, outcomes = own.in_state(state), law.outcomes(state)
            survival, incidence, _ = law.stay_curves(state, here, times, hold=True)
            events = [law.expected_events((state, outcome), here, times) for outcome in outcomes]
            for key, seen, expected in zip(
                stay_keys(state, outcomes, group), stay_curves(here, outcomes, times), [survival, *incidence, *events]
            ):
                pairs[key] = seen, expected
        if grids.since_origin is not None and group == POOLED:
            seen, expected = (
                shares_from(own, moves, grids.since_origin) for moves in _moves(own, law, grids.since_origin, labels)
            )
            pairs |= {Key(OCCUPANCY, state): (seen[state], expected[state]) for state in range(labels)}
    return pairs


def stay_keys(state: int, outcomes: list[int], group: str) -> list[Key]:
    return [
        Key(SURVIVAL, state, group=group),
        *(Key(curve, state, outcome, group) for curve in (INCIDENCE, EVENTS) for outcome in outcomes),
    ]


def stay_curves(spells: Spells, outcomes: list[int], times: Array) -> Array:
    """Survival, then each outcome's incidence, then its running count of events."""
    table = risk_sets.risk_table(spells, outcomes)
    rows = np.vstack(
        [1 - risk_sets.survival(table).value, risk_sets.incidences(table).value, np.cumsum(table.events, axis=1)]
    )
    curves = step_values(table.times, rows, times)
    curves[0] = 1 - curves[0]
    return curves


def completed(spells: Spells, law: IndividualHazards, turn: float) -> Spells:
    """Each event between visits is spread over its interval as the law expects, so only the visits can disagree."""
    if not spells.between_visits.any():
        return spells
    parts, vague = [spells.take(~spells.between_visits)], one_each(spells.take(spells.between_visits))
    for state in np.unique(vague.state).tolist():
        here, outcomes = vague.in_state(state), law.outcomes(state)
        edges = cell_edges(here.last_seen, here.exit, competing=True).T
        steps = np.array(
            [
                np.diff(law.cumulative_baseline((state, o), edges)) * law.relative_risk((state, o), here.row)[:, None]
                for o in outcomes
            ]
        )
        chances = (
            race(np.minimum(steps, 700))[1][np.searchsorted(outcomes, here.outcome), np.arange(here.size)] + 1e-200
        )
        below = np.cumsum(np.pad(chances, ((0, 0), (1, 0))), axis=1)
        rows = np.repeat(np.arange(here.size), COPIES)
        # Staggered quantiles, so that spells with one interval fill it evenly between them.
        shares = np.minimum((np.arange(len(rows)) % COPIES + scattered(rows + 1)) / COPIES, 1 - 1e-6)
        times = np.interp(
            2 * rows + shares, (below / below[:, -1:] + 2 * np.arange(here.size)[:, None]).ravel(), edges.ravel()
        )
        copies = here.take(rows)
        times = np.maximum(times, np.nextafter(copies.entry, np.inf))
        parts.append(dated_at(copies._replace(weight=copies.weight / COPIES), times, turn))
    return Spells(*(np.concatenate(columns) for columns in zip(*parts)))


def counted_moves(spells: Spells, times: Array, labels: int) -> Array:
    """By cell of time since the origin, source and target."""
    moves, ended = np.zeros((len(times) + 1, labels, labels)), spells.take(spells.ended)
    np.add.at(moves, (np.searchsorted(times, ended.zero + ended.exit), ended.state, ended.outcome), ended.weight)
    return moves[:-1]


def _moves(spells: Spells, law: IndividualHazards, times: Array, labels: int) -> tuple[Array, Array]:
    expected = np.zeros((len(times) + 1, labels, labels))
    for piece, cell, low, high in _pieces(spells, times):
        for pair in law.baselines:
            here = piece.state == pair[0]
            exposure = law.exposure(pair, (low - piece.zero)[here], (high - piece.zero)[here], piece.row[here])
            expected[:, *pair] += np.bincount(cell[here], piece.weight[here] * exposure, len(expected))
    return counted_moves(spells, times, labels), expected[:-1]


def _pieces(spells: Spells, times: Array) -> Iterator[tuple[Spells, Array, Array, Array]]:
    for rows, cell, low, high in overlaps(spells.zero + spells.entry, spells.zero + spells.exit, np.append(0.0, times)):
        yield spells.take(rows), cell, low, high


def shares_from(spells: Spells, moves: Array, times: Array) -> Array:
    """The share in each state, from each cell's moves per time at risk. It starts as the first spells do."""
    labels, watched = moves.shape[-1], np.zeros((len(times) + 1, moves.shape[-1]))
    for piece, cell, low, high in _pieces(spells, times):
        np.add.at(watched, (cell, piece.state), piece.weight * (high - low))
    rates = np.minimum(ratio(moves * np.diff(times, prepend=0.0)[:, None, None], watched[:-1, :, None]), 30.0)
    start = spells.zero + spells.entry
    early = spells.take((start <= times[np.searchsorted(times[:-1], start.min(initial=0.0))]) & spells.first)
    initial = ratio(np.bincount(early.state, early.weight, labels), early.weight.sum())
    steps = exponentials(generators_of(rates))
    return np.transpose(list(itertools.accumulate(steps, np.matmul, initial=initial))[1:])
