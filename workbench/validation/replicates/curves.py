"""The curves on which a study is compared with its model: each as the spells give it, and as it is expected."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, overlaps, ratio, scattered, step_values
from workbench.conversion.markov import exponentials, generators_of
from workbench.conversion.race import LONGEST_STEP, race
from workbench.estimation.curves import risk_sets
from workbench.estimation.designs.design import one_each
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.estimation.likelihoods.intervals import cell_edges
from workbench.observations.dataset import Dataset
from workbench.observations.spells import CENSORED, Spells
from workbench.observations.time_scales import dated_at, dated_when_found, turn_of_cycle
from workbench.validation.replicates.dates import EVENTS_BY, CalendarAxis
from workbench.validation.replicates.expected import expected_stays, in_batches

SURVIVAL, INCIDENCE, EVENTS, OCCUPANCY = "survival", "incidence", "events", "occupancy"
POOLED = "all"
COPIES = 4  # of an event between visits
STAY_TIMES, OCCUPANCY_TIMES = 50, 24  # quantiles at which curves are compared, beside half as many even times
FASTEST = 30.0  # moves per individual in one cell of time


class Key(NamedTuple):
    curve: str
    state: int
    outcome: int = CENSORED
    group: str = POOLED

    @property
    def is_on_the_calendar(self) -> bool:
        """Its `curve` is then the name of a `CalendarAxis`."""
        return self.curve.startswith(EVENTS_BY)

    @property
    def is_a_count(self) -> bool:
        """Of events. The others are probabilities."""
        return self.curve == EVENTS or self.is_on_the_calendar


class Compared(NamedTuple):
    seen: Array
    expected: Array


Curves = dict[Key, Compared]


class Grids(NamedTuple):
    """The times of comparison: in each state's stay, since the origin for occupancy, and on the calendar."""

    stays: dict[int, Array]
    since_origin: Array | None
    turn: float  # of the cycle
    labels: int  # how many states and outcomes there are
    calendar: dict[str, CalendarAxis]  # by the name of the curve

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        pilot: Spells,
        states: list[int],
        unit: float,
        occupancy: bool,
        calendar: dict[str, CalendarAxis],
    ) -> Grids:
        """Not the field's own event times, just after which its curves would stand apart from all the others'."""
        field = dated_when_found(dataset)
        stays = {
            state: _grid(field.exit[field.state == state].max(), pilot.exit[pilot.state == state], STAY_TIMES, unit)
            for state in states
        }
        since_origin = None
        if occupancy:
            since_origin = _grid((field.zero + field.exit).max(), pilot.zero + pilot.exit, OCCUPANCY_TIMES, unit)
        return cls(stays, since_origin, turn_of_cycle(dataset), len(dataset.labels), calendar)

    def times(self, key: Key) -> Array:
        if key.is_on_the_calendar:
            return self.calendar[key.curve].times
        if key.curve == OCCUPANCY and self.since_origin is not None:
            return self.since_origin
        return self.stays[key.state]


def _grid(end: float, simulated: Array, count: int, unit: float) -> Array:
    times = np.linspace(0, end, count // 2 + 1)[1:]
    simulated = simulated[simulated <= end]
    if len(simulated):
        times = np.append(times, np.quantile(simulated, np.linspace(0.005, 0.995, count)))
    if unit:
        times = np.maximum(np.round(times / unit), 1) * unit
    return np.unique(times[times > 0]) * (1 + 1e-9)  # just after any event that is rounded to one of them


def compare_stays(spells: Spells, hazards: IndividualHazards, grids: Grids, groups: Mapping[str, Array]) -> Curves:
    """`groups` marks each group's rows."""
    spells = completed(spells, hazards, grids.turn)
    of_states = {
        state: expected_stays(hazards, state, spells.in_state(state), times, groups, hold=True)
        for state, times in grids.stays.items()
    }
    curves = Curves()
    for group, members in groups.items():
        own = spells.take(members[spells.row])
        for state, times in grids.stays.items():
            here = own.in_state(state)
            outcomes = hazards.outcomes(state)
            of_model, events = of_states[state][group]
            expected = [of_model.survival, *of_model.incidence, *events]
            seen = stay_curves(here, outcomes, times)
            curves.update(zip(stay_keys(state, outcomes, group), map(Compared, seen, expected)))

        if grids.since_origin is not None and group == POOLED:
            seen_moves = counted_moves(own, grids.since_origin, grids.labels)
            expected_moves = _expected_moves(own, hazards, grids.since_origin, grids.labels)
            curves |= occupancy_curves(own, seen_moves, expected_moves, grids.since_origin)

    for name, axis in grids.calendar.items():
        for pair in hazards.baselines:
            if pair[0] in grids.stays:
                curves[Key(name, *pair)] = Compared(*axis.running_counts(spells.in_state(pair[0]), hazards, pair))
    return curves


def stay_keys(state: int, outcomes: list[int], group: str) -> list[Key]:
    """In the order of `stay_curves`."""
    incidences = [Key(INCIDENCE, state, outcome, group) for outcome in outcomes]
    events = [Key(EVENTS, state, outcome, group) for outcome in outcomes]
    return [Key(SURVIVAL, state, group=group), *incidences, *events]


def stay_curves(spells: Spells, outcomes: list[int], times: Array) -> Array:
    """Survival, then each outcome's incidence, then its running count of events."""
    table = risk_sets.risk_table(spells, outcomes)
    survival = step_values(table.times, risk_sets.survival(table).value, times, before=1.0)
    rising = np.vstack([risk_sets.incidences(table).value, np.cumsum(table.events, axis=1)])
    return np.vstack([survival, step_values(table.times, rising, times)])


def completed(spells: Spells, hazards: IndividualHazards, turn: float) -> Spells:
    """Each event between visits is spread over its interval as the model expects, so only the visits can disagree."""
    if not spells.between_visits.any():
        return spells
    parts = [spells.take(~spells.between_visits)]
    interval_censored = one_each(spells.take(spells.between_visits))
    for state in np.unique(interval_censored.state).tolist():
        here = interval_censored.in_state(state)
        copies = here.take(np.repeat(np.arange(here.size), COPIES))
        times = np.maximum(_times_within(here, hazards, state), np.nextafter(copies.entry, np.inf))
        parts.append(dated_at(copies._replace(weight=copies.weight / COPIES), times, turn))
    return Spells(*(np.concatenate(columns) for columns in zip(*parts)))


def _times_within(intervals: Spells, hazards: IndividualHazards, state: int) -> Array:
    """For each interval, `COPIES` quantiles of the time of its event, given its outcome."""
    outcomes = hazards.outcomes(state)
    edges = cell_edges(intervals.last_seen, intervals.exit, competing=True).T
    increments = [hazards.exposures((state, outcome), intervals, edges.T).T for outcome in outcomes]
    _, by_outcome = race(np.minimum(increments, LONGEST_STEP))
    each = np.arange(intervals.size)
    chances = by_outcome[np.searchsorted(outcomes, intervals.outcome), each] + 1e-200
    running = np.cumsum(np.pad(chances, ((0, 0), (1, 0))), axis=1)
    distribution = running / running[:, -1:]

    # The quantiles are staggered, so that spells with one interval fill it evenly between them.
    interval, copy = np.divmod(np.arange(intervals.size * COPIES), COPIES)
    shares = np.minimum((copy + scattered(interval + 1)) / COPIES, 1 - 1e-6)
    # Each interval's distribution is lifted above the one before, so that one interpolation serves all.
    return np.interp(2 * interval + shares, (distribution + 2 * each[:, None]).ravel(), edges.ravel())


def counted_moves(spells: Spells, times: Array, labels: int) -> Array:
    """By cell of time since the origin, source and target."""
    ended = spells.take(spells.ended)
    moves = np.zeros((len(times) + 1, labels, labels))
    np.add.at(moves, (np.searchsorted(times, ended.zero + ended.exit), ended.state, ended.outcome), ended.weight)
    return moves[:-1]


def _expected_moves(spells: Spells, hazards: IndividualHazards, times: Array, labels: int) -> Array:
    moves = np.zeros((len(times) + 1, labels, labels))
    proportional = [pair for pair in hazards.baselines if pair not in hazards.nonproportional]
    for pieces, cell, low, high in _cut_at(spells, times):
        pieces = pieces._replace(entry=low - pieces.zero, exit=high - pieces.zero)
        for pair in proportional:
            here = pieces.state == pair[0]
            exposure = hazards.exposure(pair, pieces.take(here))
            moves[:, *pair] += np.bincount(cell[here], pieces.weight[here] * exposure, len(moves))

    for pair in hazards.nonproportional:  # each spell is taken whole, so that its past is integrated only once
        for own in in_batches(spells.in_state(pair[0]), len(times)):
            edges = np.clip(np.append(0.0, times)[:, None] - own.zero, own.entry, own.exit)
            moves[:-1, *pair] += hazards.exposures(pair, own, edges) @ own.weight
    return moves[:-1]


def _cut_at(spells: Spells, times: Array) -> Iterator[tuple[Spells, Array, Array, Array]]:
    """Batches of pieces, each with its cell, and its start and end since the origin."""
    cuts = np.append(0.0, times)
    for positions, cell, low, high in overlaps(spells.zero + spells.entry, spells.zero + spells.exit, cuts):
        yield spells.take(positions), cell, low, high


def occupancy_curves(spells: Spells, seen_moves: Array, expected_moves: Array, times: Array) -> Curves:
    """The share in each state, from each cell's moves per time at risk. It starts as the first spells do.

    shares after a cell = shares before it  exp(Q),   where Q[i, j] = width  moves from i to j / time at risk in i
    """
    labels = seen_moves.shape[-1]
    time_at_risk = np.zeros((len(times) + 1, labels))
    for pieces, cell, low, high in _cut_at(spells, times):
        np.add.at(time_at_risk, (cell, pieces.state), pieces.weight * (high - low))
    widths = np.diff(times, prepend=0.0)

    start = spells.zero + spells.entry
    end_of_first_cell = times[np.searchsorted(times[:-1], start.min(initial=0.0))]
    earliest = spells.take(spells.first & (start <= end_of_first_cell))
    initial = ratio(np.bincount(earliest.state, earliest.weight, labels), earliest.weight.sum())

    def shares(moves: Array) -> Array:
        per_individual = np.minimum(ratio(moves * widths[:, None, None], time_at_risk[:-1, :, None]), FASTEST)
        steps = exponentials(generators_of(per_individual))
        return np.transpose(list(itertools.accumulate(steps, np.matmul, initial=initial))[1:])

    by_state = map(Compared, shares(seen_moves), shares(expected_moves))
    return {Key(OCCUPANCY, state): compared for state, compared in enumerate(by_state)}
