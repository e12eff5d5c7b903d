"""What the time in a set of observations measures, and which individual each spell belongs to."""

from enum import StrEnum

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of, starts_of_runs
from workbench.common.text import label
from workbench.observations.files.dates import ORDERS, written
from workbench.observations.layouts.cycles import new_years_day
from workbench.observations.observations import Observations
from workbench.observations.spells import CENSORED, Spells


class TimeScale(StrEnum):
    AGE = "age"  # since each individual's birth
    STAY = "stay"  # since its arrival in the state, or on the forward clock since it was first watched
    CALENDAR = "calendar"  # since one moment that all share
    CYCLE = "cycle"  # a position in a recurring period, such as the day of the year

    @property
    def is_shared(self) -> bool:
        """At any moment, the clock reads the same for every individual."""
        return self in (TimeScale.CALENDAR, TimeScale.CYCLE)


def time_scale_of(obs: Observations) -> TimeScale:
    """It follows from how the sheet was read."""
    if obs._year:
        return TimeScale.CYCLE
    if obs.clock == "spell" or (obs.clock == "reset" and has_later_stays(obs)):
        return TimeScale.STAY
    if "origin" in obs._columns:
        return TimeScale.AGE if origin_column(obs) else TimeScale.STAY
    if obs._options.get("origin") not in (None, 0, "0"):
        return TimeScale.CALENDAR
    # With no origin, numbers are ages. But where all were watched from 0, they are the time since watching began.
    enters_late = (obs._spells.entry[obs._spells.first] > 0).any()
    return TimeScale.AGE if enters_late else TimeScale.STAY


def time_zero_of(obs: Observations) -> str | None:
    """Where a calendar begins, as "2015-09-01" or a number, or a year, as "09-01". One day has one spelling."""
    if first_day := obs._options.get("year_starts"):
        return f"{new_years_day(str(first_day)):%m-%d}"
    if time_scale_of(obs) != TimeScale.CALENDAR:
        return None
    origin, order = obs._options["origin"], obs._options.get("dates")
    date = written(str(origin))
    if date and (date.order or order in ORDERS) and np.isfinite(seconds := date.value(str(order))):
        return str(np.datetime64(int(seconds), "s")).removesuffix("T00:00:00")
    return label(origin)


def origin_column(obs: Observations) -> str | None:
    """The column that gives each individual's time zero, unless that is its entry."""
    column = obs._columns.get("origin")
    return None if column == obs._columns.get("entry") else column


def has_later_stays(obs: Observations) -> bool:
    leads_on = any(outcome in obs.states for _, outcome in obs.transitions)
    return leads_on or bool(obs._spells.zero.any())


def individuals_of(obs: Observations) -> Array:
    """Each spell's individual. On a cycle the spells themselves number individual-years."""
    numbers = obs._spells.individual
    return pd.factorize(obs._ids)[0][numbers] if obs._year else numbers


def first_spells(obs: Observations) -> Spells:
    """The spell in which each individual was first watched."""
    return obs._spells.take(starts_of_runs(individuals_of(obs)))


def runs_into_next_cycle(spells: Spells, period: float) -> Array:
    """True for an event between visits that may lie in a later cycle. A leap year's extra day is not one."""
    return spells.between_visits & (spells.exit > period * 1.003)


def turn_of_cycle(obs: Observations) -> float:
    """When an interval between visits passes into the next cycle, if ever. For dates it is after 365 days."""
    if not obs._year:
        return np.inf
    return obs._year if "period" in obs._options else obs._year * 365 / 365.25


def dated_at(spells: Spells, times: Array, turn: float) -> Spells:
    """The spells with each event between visits put at a time. What lies past the cycle's turn starts again from 0."""
    dated = spells._replace(last_seen=times, exit=times)
    crosses = spells.between_visits & (times > turn)
    if not crosses.any():
        return dated
    last_cycle = np.where(crosses, np.ceil(times / turn) - 1, 0).astype(int)
    source, cycle = copies_of(last_cycle + 1)
    pieces, ends = dated.take(source), cycle == last_cycle[source]
    entry = np.maximum(pieces.entry - cycle * turn, 0.0)
    exit = np.where(ends, pieces.exit - cycle * turn, turn)
    pieces = pieces._replace(entry=entry, last_seen=exit, exit=exit, outcome=np.where(ends, pieces.outcome, CENSORED))
    return pieces.take(ends | (entry < exit))


def dated_when_found(obs: Observations) -> Spells:
    return dated_at(obs._spells, obs._spells.exit, turn_of_cycle(obs))


def whole_intervals(obs: Observations, spells: Spells) -> tuple[Spells, Array]:
    """The intervals between sightings, joined again where a cycle cut them; and where each one's first piece was.

    Nobody was seen as the cycle turned, so the state then is unknown.
    """
    if not (obs._year and obs._visits):
        return spells, np.arange(spells.size)
    first = np.flatnonzero(starts_of_runs(spells.row))
    exit = spells.entry[first] + np.add.reduceat(spells.exit - spells.entry, first)
    joined = spells.take(first)
    return joined._replace(exit=exit, last_seen=np.where(joined.ended, joined.last_seen, exit)), first
