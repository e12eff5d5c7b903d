"""What the time in a set of observations measures, and which individual each spell belongs to."""

from enum import StrEnum

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of, previous, starts_of_runs
from workbench.common.text import label
from workbench.observations.dataset import Dataset
from workbench.observations.files.dates import ORDERS, written
from workbench.observations.layouts.cycles import new_years_day
from workbench.observations.recording.rules import Rounded
from workbench.observations.rounding import on_clock
from workbench.observations.spells import CENSORED, Spells

LONGEST_CYCLE = 1.003  # in periods: a leap year, beside one of 365 days


class TimeScale(StrEnum):
    AGE = "age"  # since each individual's birth
    STAY = "stay"  # since its arrival in the state, or on the forward clock since it was first watched
    CALENDAR = "calendar"  # since one moment that all share
    CYCLE = "cycle"  # a position in a recurring period, such as the day of the year

    @property
    def is_shared(self) -> bool:
        """At any moment, the clock reads the same for every individual."""
        return self in (TimeScale.CALENDAR, TimeScale.CYCLE)


def time_scale_of(dataset: Dataset) -> TimeScale:
    """It follows from how the sheet was read."""
    if dataset.period:
        return TimeScale.CYCLE
    if dataset.clock == "spell" or (dataset.clock == "reset" and has_later_stays(dataset)):
        return TimeScale.STAY
    if "origin" in dataset.headers:
        return TimeScale.AGE if origin_column(dataset) else TimeScale.STAY
    if dataset.reader_arguments.get("origin") not in (None, 0, "0"):
        return TimeScale.CALENDAR
    # With no origin, numbers are ages. But where all were watched from 0, they are the time since watching began.
    enters_late = (dataset.spells.entry[dataset.spells.first] > 0).any()
    return TimeScale.AGE if enters_late else TimeScale.STAY


def time_zero_of(dataset: Dataset) -> str | None:
    """Where a calendar begins, as "2015-09-01" or a number, or a year, as "09-01". One day has one spelling."""
    if first_day := dataset.reader_arguments.get("year_starts"):
        return f"{new_years_day(str(first_day)):%m-%d}"
    if time_scale_of(dataset) != TimeScale.CALENDAR:
        return None

    origin = dataset.reader_arguments["origin"]
    date = written(str(origin))
    order = str(dataset.reader_arguments.get("dates"))
    if date and (date.order or order in ORDERS):
        seconds = date.seconds(order)
        if np.isfinite(seconds):
            return str(np.datetime64(int(seconds), "s")).removesuffix("T00:00:00")
    return label(origin)


def origin_column(dataset: Dataset) -> str | None:
    """The column that gives each individual's time zero, unless that is its entry."""
    column = dataset.headers.get("origin")
    return None if column == dataset.headers.get("entry") else column


def has_later_stays(dataset: Dataset) -> bool:
    """Some outcome is a state that was watched, or some clock starts after the origin."""
    leads_on = any(outcome in dataset.states for _, outcome in dataset.transitions)
    return leads_on or bool(dataset.spells.zero.any())


def individuals_of(dataset: Dataset) -> Array:
    """Each spell's individual. On a cycle the spells themselves number individual-years."""
    numbers = dataset.spells.individual
    return pd.factorize(dataset.ids)[0][numbers] if dataset.period else numbers


def first_spells(dataset: Dataset) -> Spells:
    """The spell in which each individual was first watched."""
    return dataset.spells.take(starts_of_runs(individuals_of(dataset)))


def runs_into_next_cycle(spells: Spells, period: float) -> Array:
    """True for an event between visits that may lie in a later cycle. A leap year's extra day is not one."""
    return spells.between_visits & (spells.exit > period * LONGEST_CYCLE)


def turn_of_cycle(dataset: Dataset) -> float:
    """When an interval between visits passes into the next cycle, if ever. For dates it is after 365 days."""
    if not dataset.period:
        return np.inf
    if "period" in dataset.reader_arguments:
        return dataset.period
    return dataset.period * 365 / 365.25


def dated_at(spells: Spells, times: Array, turn: float) -> Spells:
    """The spells with each event between visits put at a time. What lies past the cycle's turn starts again from 0."""
    dated = spells._replace(last_seen=times, exit=times)
    crosses = spells.between_visits & (times > turn)
    if not crosses.any():
        return dated

    last_cycle = np.where(crosses, np.ceil(times / turn) - 1, 0).astype(int)
    source, cycle = copies_of(last_cycle + 1)
    pieces = dated.take(source)
    is_last_piece = cycle == last_cycle[source]

    entry = np.maximum(pieces.entry - cycle * turn, 0.0)
    exit = np.where(is_last_piece, pieces.exit - cycle * turn, turn)
    outcome = np.where(is_last_piece, pieces.outcome, CENSORED)
    pieces = pieces._replace(entry=entry, last_seen=exit, exit=exit, outcome=outcome)
    return pieces.take(is_last_piece | (entry < exit))


def dated_when_found(dataset: Dataset) -> Spells:
    """The spells with each event between visits put at the later visit, and each rounded one at its recorded time."""
    spells = dataset.spells
    recording = dataset.recording
    if recording is None:
        return dated_at(spells, spells.exit, turn_of_cycle(dataset))

    times = spells.exit
    if isinstance(recording, Rounded):
        is_rounded = spells.between_visits & ~recording.has_own_interval[spells.row]
        times = np.where(is_rounded, np.maximum(times - recording.units[spells.row] / 2, spells.entry), times)
        at_late_entry = is_rounded & (times == spells.entry) & (spells.entry > 0) & ~spells.follows
        times = np.where(at_late_entry, (spells.entry + spells.exit) / 2, times)  # or it would not have been at risk

    # A stay that began midway between two inspections is watched from the later one.
    found_at = previous(spells.zero + times, 0.0) - spells.zero
    entry = np.where(spells.follows & previous(spells.between_visits, False), found_at, spells.entry)
    entry, times = on_clock(np.stack([np.clip(entry, spells.entry, times), times]), np.zeros(spells.size))
    kept = spells.ended | (entry < times)
    return dated_at(spells._replace(entry=entry).take(kept), times[kept], turn_of_cycle(dataset))


def whole_intervals(dataset: Dataset, spells: Spells) -> tuple[Spells, Array]:
    """The intervals between sightings, joined again where a cycle cut them; and where each one's first piece was.

    Nobody was seen as the cycle turned, so the state then is unknown.
    """
    if not (dataset.period and dataset.visit_to_visit):
        return spells, np.arange(spells.size)
    first_pieces = np.flatnonzero(starts_of_runs(spells.row))
    joined = spells.take(first_pieces)
    exit = joined.entry + np.add.reduceat(spells.exit - spells.entry, first_pieces)
    last_seen = np.where(joined.ended, joined.last_seen, exit)
    return joined._replace(exit=exit, last_seen=last_seen), first_pieces
