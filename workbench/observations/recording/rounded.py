"""`rounding=`: each event lies within half a unit of its recorded time, and after entry.

A censored time is kept as recorded: it is exact, or rounding moved it later as often as earlier.
"""

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward
from workbench.common.text import figure
from workbench.observations.layouts.histories import events_at_censoring, join_events_at_censoring
from workbench.observations.layouts.records import Records, checked
from workbench.observations.layouts.rows import Rows
from workbench.observations.recording.arguments import UNUSABLE
from workbench.observations.recording.intervals import (
    by_row,
    refuse_own_intervals_of_moves,
    tell_of_later_stays,
    with_intervals,
)
from workbench.observations.recording.rules import Rounded
from workbench.observations.units import DAY, SECONDS

NEAR_A_STEP = 0.1  # of a unit. Months and years are not all of one length
FEW_OFF_STEP = 0.1  # a share of the events
MOST_IN_HALF_A_STEP = 0.6  # of a whole step's cumulative hazard, with room for a hazard that curves upward
SIGMAS = 3
FEWEST_EVENTS = 30  # from which to judge their steps
FEWEST_TIMES = 4


def as_rounded(rows: Rows, records: Records) -> tuple[Records, Rounded]:
    """The records, checked, with each rounded event as an interval; and the rule that did it."""
    units = _units_of_events(rows, records)
    records = _checked(rows, records, units)

    joins = np.flatnonzero(events_at_censoring(records))
    units[records.row[joins - 1]] = units[records.row[joins]]  # the event brings its unit to the row that it ends
    records = join_events_at_censoring(records)

    events = records.ended & records.usable
    has_own_interval = events & (records.last_seen != records.exit)
    refuse_own_intervals_of_moves(rows, records, has_own_interval, "rounding")

    unit = units[records.row]
    is_rounded = events & ~has_own_interval & (unit > 0)
    _tell(rows, records, unit, is_rounded, has_own_interval)
    _doubt_last_step(rows, records, unit, is_rounded)
    _doubt_coarser_steps(rows, records, unit, is_rounded)
    _doubt_dates_beside_clock_times(rows, records, unit, is_rounded)
    rule = Rounded(
        by_row(rows, records, has_own_interval),
        units=np.where(units == UNUSABLE, np.nan, units),
        steps_from=_steps_from(rows, records, unit, is_rounded),
        of_lengths="duration" in rows.roles and not rows.arguments.stages,
    )

    widened = with_intervals(records, is_rounded, lambda start: rule.interval(start, records.exit, unit))
    if not rule.of_lengths:  # a length has no error from its start
        tell_of_later_stays(rows, widened, starts_where="at the recorded time")
    return widened, rule


def _units_of_events(rows: Rows, records: Records) -> Array:
    """For each row, the unit of the event that ends its spell. Among sightings, that stands in a later row."""
    units = rows.rounding.copy()
    if not {"time", "rounding"} <= rows.roles.keys():
        return units
    by_sighting = pd.Series(units).groupby([rows.individual, rows.times("time")]).max()
    ended = records.take(records.ended)
    units[ended.row] = by_sighting.reindex(pd.MultiIndex.from_arrays([rows.individual[ended.row], ended.exit]))
    return units


def _checked(rows: Rows, records: Records, units: Array) -> Records:
    """An event soon after entry may have been rounded to a time before it."""
    unit = units[records.row]
    is_dated = records.ended & (records.last_seen == records.exit)
    reason = f"{rows.roles.get('rounding')!r} is not a number from 0 up"
    records.reject(is_dated & (unit == UNUSABLE), reason, rows.ledger)
    return checked(records, rows.ledger, may_precede_entry=is_dated & (records.entry < records.exit + unit / 2))


def _tell(rows: Rows, records: Records, unit: Array, is_rounded: Array, has_own_interval: Array) -> None:
    ledger = rows.ledger
    if not is_rounded.any():
        ledger.warnings.append("rounding has no effect here: no event has a rounded time.")
        return

    header = rows.roles.get("rounding")
    step = f"the nearest {figure(unit[is_rounded][0])}" if header is None else f"the steps in {header!r}"
    if rows.time_line.unit:
        step += f", in {rows.time_line.unit}"
    ledger.notes.append(
        f"Event times were rounded to {step}, so each lies within half a step, and after entry. Entries and censored "
        "times are as recorded."
    )
    ledger.note_rows(records.row[has_own_interval], "lie between last_seen and exit, which rounding does not change")
    ledger.warn_of_rows(
        records.row[records.ended & ~has_own_interval & np.isnan(unit)],
        f"have an event but no {header!r}, and their times were taken as exact. Fill it in, with 0 for an exact time",
    )


def _doubt_last_step(rows: Rows, records: Records, unit: Array, is_rounded: Array) -> None:
    """Where watching stops at a step, the events recorded at it come from only the half before it.

    So its cumulative hazard, H[0] = log(1 + events / survivors), should be half of what the two steps before it lead
    one to expect, 2 H[1] - H[2]. If it is more, the survivors were watched through the whole step.
    """
    if not is_rounded.any() or np.ptp(unit[is_rounded]):
        return
    step = unit[is_rounded][0]
    origin = carry_forward(records.origin, records.first)
    watched = records.usable & np.isfinite(origin) & (is_rounded | ~records.ended)
    weight = records.weight[watched]
    ended = records.ended[watched]
    entry = (records.entry - origin)[watched] / step
    exit = np.round((records.exit - origin)[watched] / step)
    if not len(exit):
        return

    hazards, variances = np.zeros(3), np.zeros(3)
    for steps_before in range(3):
        time = exit.max() - steps_before
        at_risk = (entry <= time - 0.5) & (exit >= time)
        events = weight[at_risk & ended & (exit == time)].sum()
        survivors = weight[at_risk].sum() - events
        if survivors < 1:
            return
        hazards[steps_before] = np.log1p(events / survivors)
        variances[steps_before] = max(events, 1) / (survivors * (survivors + events))

    contrast = np.array([1, -2 * MOST_IN_HALF_A_STEP, MOST_IN_HALF_A_STEP])
    hazards[2] = min(hazards[2], hazards[1])  # a falling hazard levels off, so its fall is not carried on
    if contrast @ hazards > SIGMAS * np.sqrt(contrast**2 @ variances):
        rows.ledger.warnings.append(
            "The last censored times were kept as recorded, but the events at that time are too many for the half "
            "step before it. If watching went on through that whole step, the last hazards are too high: censor the "
            f"survivors {figure(step / 2)} later."
        )


def _doubt_coarser_steps(rows: Rows, records: Records, unit: Array, is_rounded: Array) -> None:
    """Times that all lie on every fifth step, say, were rounded to five steps. A slip of the unit looks the same."""
    events = records.take(is_rounded)
    if max(events.weight.sum(), events.size) < FEWEST_EVENTS or np.ptp(unit[is_rounded]):
        return
    step = unit[is_rounded][0]
    origin = carry_forward(records.origin, records.first)[is_rounded]

    for times in events.exit, events.exit - np.nan_to_num(origin):
        steps = (times - times.min()) / step
        whole_steps = np.unique(np.round(steps).astype(np.int64))
        if len(whole_steps) < FEWEST_TIMES or np.abs(steps - np.round(steps)).max() > NEAR_A_STEP:
            continue
        multiple = np.gcd.reduce(whole_steps)
        if multiple > 1:
            rows.ledger.warnings.append(
                f"The events were taken to be rounded to {figure(step)}, but they all lie on steps of "
                f"{figure(multiple * step)}. If those are the steps, the hazards have the wrong shape: give "
                f"rounding={multiple * step:.10g}, or inspected= if each event was found at the next visit."
            )
            return


def _doubt_dates_beside_clock_times(rows: Rows, records: Records, unit: Array, is_rounded: Array) -> None:
    """A date alone is read as its first moment. That cancels out of a length only if the start is a date alone too."""
    epoch = rows.time_line.epoch
    if epoch is None or not is_rounded.any():
        return
    unit_in_days = SECONDS[str(rows.time_line.unit)] / DAY

    def has_time_of_day(times: Array) -> Array:
        days = epoch / DAY + times * unit_in_days
        return np.abs(days - np.round(days)) * DAY > 1

    origin = carry_forward(records.origin, records.first)[is_rounded]
    to_the_day = np.allclose(unit[is_rounded] * unit_in_days, 1, rtol=NEAR_A_STEP)
    if to_the_day and has_time_of_day(origin).any() and not has_time_of_day(records.exit[is_rounded]).any():
        rows.ledger.warnings.append(
            "Events have only a date, and were taken to lie within half a day of the midnight at which it begins, "
            "but the starts have times of day. If an event may have come at any hour of its date, it is dated half "
            "a day too early: write it as 12:00 on that date."
        )


def _steps_from(rows: Rows, records: Records, unit: Array, is_rounded: Array) -> Array:
    """For each row, a time on its steps. What was rounded may be the sheet's time, the age or the time watched."""
    if not is_rounded.any():
        return np.zeros(rows.size)
    events = records.take(is_rounded)

    def of_each_row(times: Array) -> Array:
        first_of_row = pd.Series(times).groupby(records.row).first()
        return np.nan_to_num(first_of_row.reindex(range(rows.size)).to_numpy(float))

    def off_step(steps_from: Array) -> Array:
        steps = (events.exit - steps_from[events.row]) / unit[is_rounded]
        return np.abs(steps - np.round(steps))

    commonest_time = pd.Series(events.exit).mode()[0]  # as for weeks that are counted from a Monday
    candidates = [
        np.zeros(rows.size),
        of_each_row(records.origin),
        of_each_row(records.entry),
        np.full(rows.size, commonest_time),
    ]
    best = min(candidates, key=lambda steps_from: round(off_step(steps_from).mean(), 6))

    is_off = off_step(best) > NEAR_A_STEP
    if is_off.mean() <= FEW_OFF_STEP:
        return best
    rows.ledger.warn_of_rows(
        events.row[is_off],
        "have a time that is not a whole number of the steps given as rounding, and were still taken to lie within "
        "half a step. If their times are finer than that, hazards look too sharply peaked: give rounding in the unit "
        "of the times, or as a column",
    )
    return of_each_row(records.exit)
