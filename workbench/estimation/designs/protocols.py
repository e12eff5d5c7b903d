"""The rounding or the inspections that the user stated, as a replicate needs them. Times are on the sheet's line.

The reader's own rules (`observations.recording.rules`) turn each recorded time into an interval, here as there.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, ratio, starts_of_runs
from workbench.estimation.designs.design import one_each
from workbench.observations.dataset import Dataset
from workbench.observations.recording.rules import Inspected, Interval, Recording, Rounded
from workbench.observations.spells import Spells
from workbench.observations.time_scales import individuals_of, turn_of_cycle


class Events(NamedTuple):
    """A replicate's events, before they are written down."""

    spells: Spells  # that they end
    time: Array
    true_start: Array  # of each spell
    recorded_start: Array
    end_first_stays: bool


class Protocol(ABC):
    """`origins`, `entries` and `is_carried_over` have a value for each start of a watch, as the design's `starts`."""

    def __init__(self, dataset: Dataset, recording: Recording, spells: Spells, starts_a_watch: Array) -> None:
        """`spells` are the dataset's, with the `zero` that the design gives them."""
        field = dataset.spells
        zeros = dataset.zeros_on_time_line(field)
        self.clock_resets = dataset.clock != "forward"
        self.field_exits = zeros + field.exit
        self.has_own_interval = field.ended & recording.has_own_interval[field.row]
        self.watched_to_the_end = np.zeros(field.size, bool)  # of the study, which is no dropout

        # The reader cuts a row where a cycle turns, though nobody looked then.
        same_row = ~starts_of_runs(field.row) & ~starts_of_runs(individuals_of(dataset))
        is_carried_over = field.first & same_row & (field.entry == 0) & ~np.roll(field.ended, 1)
        self.is_cut = np.roll(is_carried_over, -1)
        self.turn = turn_of_cycle(dataset) if is_carried_over.any() else np.inf

        start = one_each(field._replace(individual=np.arange(field.size)).take(starts_a_watch)).individual
        self.origins = (zeros - spells.zero)[start]
        self.entries = (zeros + field.entry)[start]
        self.is_carried_over = is_carried_over[start]

    @abstractmethod
    def with_events_dated(self, spells: Spells) -> Spells:
        """The field's spells, in which only the intervals that last_seen gave are left."""

    @abstractmethod
    def intervals(self, events: Events, rng: np.random.Generator) -> Interval:
        """What the reader would make of the time that the field would have written."""

    @abstractmethod
    def end_of_interval(self, times: Array, rows: Array) -> Array:
        """The latest event that would be recorded as one at each of these times is."""

    def last_looks(self, entry: Array, lost_at: Array, rng: np.random.Generator) -> Array:
        """When watching ends, for those who drop out at `lost_at`."""
        return lost_at


class RoundingProtocol(Protocol):
    def __init__(self, dataset: Dataset, rule: Rounded, spells: Spells, starts_a_watch: Array) -> None:
        super().__init__(dataset, rule, spells, starts_a_watch)
        self.rule = rule
        self.row_units = np.nan_to_num(rule.units)

        # An event with no unit was read as exact.
        dated = spells.take(spells.ended & ~self.has_own_interval)
        self.units_of_events = {
            pair: self.row_units[dated.row[(dated.state == pair[0]) & (dated.outcome == pair[1])]]
            for pair in dataset.pairs
        }
        seen = [units for units in self.units_of_events.values() if len(units)]
        self.goes_by_transition = not any(np.ptp(units) for units in seen)

    def with_events_dated(self, spells: Spells) -> Spells:
        middle = (spells.last_seen + spells.exit) / 2
        last_seen = np.where(self.has_own_interval, spells.last_seen, middle)
        return spells._replace(last_seen=last_seen, exit=np.where(self.has_own_interval, spells.exit, middle))

    def intervals(self, events: Events, rng: np.random.Generator) -> Interval:
        units = self._units(events.spells, rng)
        time = events.time
        steps_from = self.rule.steps_from[events.spells.row]
        if self.rule.of_lengths and not events.end_first_stays:
            steps_from = events.recorded_start
            time = events.recorded_start + (events.time - events.true_start)
        return self.rule.interval(events.recorded_start, _nearest_step(time, steps_from, units), units)

    def end_of_interval(self, times: Array, rows: Array) -> Array:
        units = self.row_units[rows]
        just_before = times - 1e-6 * units  # a time midway between two steps ends the earlier one's interval
        return _nearest_step(just_before, self.rule.steps_from[rows], units) + units / 2

    def _units(self, ended: Spells, rng: np.random.Generator) -> Array:
        """Each keeps its row's. It takes a like event's if it has none, or if the kind of event decides the unit."""
        units = self.rule.units[ended.row]
        borrows = np.isnan(units) | self.goes_by_transition
        for (state, outcome), of_events in self.units_of_events.items():
            here = borrows & (ended.state == state) & (ended.outcome == outcome)
            if len(of_events):
                units[here] = rng.choice(of_events, here.sum())
        return np.nan_to_num(units)


def _nearest_step(times: Array, steps_from: Array, units: Array) -> Array:
    return np.where(units > 0, steps_from + units * np.round(ratio(times - steps_from, units)), times)


class InspectionProtocol(Protocol):
    def __init__(self, dataset: Dataset, rule: Inspected, spells: Spells, starts_a_watch: Array) -> None:
        super().__init__(dataset, rule, spells, starts_a_watch)
        self.end = max(rule.times[-1], self.field_exits.max())  # an event may show that the study looked later
        looked_later = self.end > rule.times[-1] + rule.tolerance
        self.rule = Inspected(rule.has_own_interval, np.append(rule.times, self.end)) if looked_later else rule
        self.watched_to_the_end = self.field_exits >= self.end - rule.tolerance

        lost = np.append(starts_a_watch[1:], True) & ~spells.ended & ~self.is_cut & ~self.watched_to_the_end
        at_inspection = lost & rule.includes(self.field_exits)
        self.share_lost_at_inspection = float(ratio(spells.weight[at_inspection].sum(), spells.weight[lost].sum()))

        # By outcome: of the events that have no interval from last_seen, those that it says were seen as they happened.
        seen_at_once = self.has_own_interval & ~spells.between_visits
        others = spells.ended & ~(self.has_own_interval & spells.between_visits)
        self.shares_exact = ratio(
            np.bincount(spells.outcome[seen_at_once], spells.weight[seen_at_once], len(dataset.labels)),
            np.bincount(spells.outcome[others], spells.weight[others], len(dataset.labels)),
        )

    def with_events_dated(self, spells: Spells) -> Spells:
        return spells._replace(last_seen=np.where(self.has_own_interval, spells.last_seen, spells.exit))

    def intervals(self, events: Events, rng: np.random.Generator) -> Interval:
        found_at = np.minimum(self.rule.at_or_after(events.time + self.rule.tolerance), self.end)
        found = self.rule.interval(events.recorded_start, np.maximum(found_at, events.recorded_start))
        is_exact = rng.random(len(found_at)) < self.shares_exact[events.spells.outcome]
        exact_time = np.maximum(events.time, events.recorded_start)
        return Interval(*(np.where(is_exact, exact_time, time) for time in found))

    def end_of_interval(self, times: Array, rows: Array) -> Array:
        return np.minimum(self.rule.at_or_after(times), self.end)

    def last_looks(self, entry: Array, lost_at: Array, rng: np.random.Generator) -> Array:
        """Dropout is drawn in time since the origin, so it must be moved to one of the individual's inspections."""
        before = self.rule.before(lost_at)
        after = self.rule.at_or_after(lost_at)
        before_is_nearer = (lost_at - before < after - lost_at) & (before > entry + self.rule.tolerance)
        nearest = np.where(before_is_nearer, before, after)
        at_inspection = rng.random(len(lost_at)) < self.share_lost_at_inspection
        return np.minimum(np.where(at_inspection, nearest, lost_at), self.end)


def protocol_of(dataset: Dataset, spells: Spells, starts_a_watch: Array) -> Protocol | None:
    if isinstance(dataset.recording, Rounded):
        return RoundingProtocol(dataset, dataset.recording, spells, starts_a_watch)
    if isinstance(dataset.recording, Inspected):
        return InspectionProtocol(dataset, dataset.recording, spells, starts_a_watch)
    return None
