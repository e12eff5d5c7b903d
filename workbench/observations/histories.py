"""From records to spells: put each individual's history in order, check it, and start its clocks."""

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, previous, starts_of_runs
from workbench.common.errors import listed
from workbench.common.text import counted
from workbench.observations.records import Ledger, Records
from workbench.observations.spells import CENSORED, Spells

ROUNDING = 1e-12  # times closer than this share of their size differ only by floating-point arithmetic


def in_order(records: Records) -> Records:
    """Sort by individual and time. A row with no time stays behind the row above it."""
    if starts_of_runs(np.sort(records.individual)).all():
        return records
    records = records.take(np.argsort(records.individual, kind="stable"))
    start = pd.Series(np.where(np.isnan(records.entry), records.exit, records.entry))
    start = start.groupby(records.individual).ffill().fillna(-np.inf).to_numpy()
    return records.take(np.lexsort((records.exit, start, records.individual)))


def chain_entries(records: Records, ledger: Ledger) -> Records:
    """With no column of entries, each spell starts where the last ended, and the first at the origin."""
    entry = np.where(starts_of_runs(records.individual), records.origin, previous(records.exit, np.nan))
    ledger.reject(records, np.isnan(entry), "the spell before it has no exit, so its start is unknown")
    return records._replace(entry=entry)


def merge_alternatives(records: Records, possible: Array, ledger: Ledger) -> Records:
    """Make one spell of rows that repeat it once for each `possible` outcome, which is -1 where none is named.

    Rows that are alike in that too are different spells, such as whole years that one animal survived.
    """
    fresh = starts_of_runs(records.individual) | starts_of_runs(records.exit) | starts_of_runs(records.state)
    fresh |= starts_of_runs(np.nan_to_num(records.entry, nan=np.inf))
    if fresh.all():
        return records
    alike = np.cumsum(fresh) - 1
    if (possible >= 0).all() or not _repeats_every_spell(records, alike):
        copy = pd.Series(possible).groupby([alike, possible]).cumcount().to_numpy()
        copy = np.where(possible >= 0, copy, len(copy) + np.arange(len(copy)))
        order = np.lexsort((copy, alike))
        records = records.take(order)
        fresh = starts_of_runs(alike[order]) | starts_of_runs(copy[order])
    if fresh.all():
        return records

    group = np.cumsum(fresh) - 1
    happened = records.outcome != CENSORED
    ledger.reject(records, (np.bincount(group, happened) > 1)[group], "several rows give this one spell an outcome")
    ledger.reject(records, (np.bincount(group, ~records.usable) > 0)[group], "another row of this spell is unusable")
    ledger.notes.append(
        f"{counted(int((~fresh).sum()), 'row')} repeat a spell for another possible outcome, and were merged with it."
    )
    return records.take(np.lexsort((~happened, group))[fresh])


def _repeats_every_spell(records: Records, alike: Array) -> bool:
    """Each state's spells have one number of rows, as where there is a row for each way out, and some are events."""
    sizes = np.bincount(alike)[alike]
    return bool(pd.Series(sizes).groupby(records.state).nunique().max() == 1) and bool(
        (records.outcome[sizes > 1] != CENSORED).any()
    )


def checked(records: Records, ledger: Ledger) -> Records:
    """Set aside ordered records whose times contradict each other."""
    ledger.reject(records, _before(records.exit, records.entry), "exit is before entry")
    outside = _before(records.last_seen, records.entry) | _before(records.exit, records.last_seen)
    ledger.reject(records, outside, "last_seen is not between entry and exit")
    return _without_overlaps(records, ledger)


def to_spells(records: Records, clock: str, ledger: Ledger) -> Spells:
    """Put each checked record on its own clock."""
    origin = carry_forward(records.origin, starts_of_runs(records.individual))
    ledger.reject(records, ~np.isfinite(origin), "the origin is missing")
    if clock == "reset":
        zero = _arrivals(records, origin, ledger)
    else:
        zero = _own_entries(records, ledger) if clock == "spell" else origin
    ledger.reject(records, _before(records.entry, np.fmax(zero, origin)), "entry is before time zero")

    zero, origin, records = zero[records.usable], origin[records.usable], records.take(records.usable)
    last_seen = np.where(np.isnan(records.last_seen), records.entry, records.last_seen)
    entry, last_seen, end = on_clock(np.stack([records.entry, last_seen, records.exit]), zero)
    ledger.reject(records, (entry == end) & (records.outcome == CENSORED), "it is censored with no time at risk")
    ledger.reject(records, (entry == end) & (entry > 0), "exit equals entry, so there is no time at risk")
    spells = Spells(
        records.individual,
        records.state,
        records.outcome,
        entry,
        last_seen,
        end,
        zero - origin,
        records.weight,
        records.row,
    )
    return spells.take(records.usable)


def warn_of_unknown_arrivals(spells: Spells, ledger: Ledger) -> None:
    """One who enters late in a state that others are seen to reach probably did not reach it at time 0."""
    usual, reached = np.bincount(spells.state[spells.first]).argmax(), spells.outcome[spells.outcome != spells.state]
    late = spells.first & (spells.entry > 0) & (spells.zero == 0) & (spells.state != usual)
    if (late := late & np.isin(spells.state, reached)).any():
        ledger.warnings.append(
            f"{counted(int(late.sum()), 'first spell')} (rows {listed(ledger.rows[spells.row[late]], 5)}) enter late "
            "in a state that others move into, and were timed from 0, not from arrival there. Name the id, give the "
            "arrival as origin, or use clock='forward'. If 0 is right, give origin=0."
        )


def _before(early: Array, late: Array) -> Array:
    return early < late - ROUNDING * np.abs(late)


def _without_overlaps(records: Records, ledger: Ledger) -> Records:
    ends = pd.Series(np.where(records.usable, records.exit, -np.inf))
    watched_until = previous(ends.groupby(records.individual).cummax().to_numpy(), -np.inf)
    overlaps = ~starts_of_runs(records.individual) & _before(records.entry, watched_until)
    ledger.reject(
        records, overlaps, "it overlaps an earlier spell of the same id (if they are two individuals, fix id)"
    )
    return records.take(~overlaps)


def _own_entries(records: Records, ledger: Ledger) -> Array:
    goes_on = ~starts_of_runs(records.individual) & ~starts_of_runs(records.state) & records.usable
    goes_on &= (previous(records.outcome, 0) == CENSORED) & (previous(records.exit, np.nan) == records.entry)
    if goes_on.any():
        ledger.warnings.append(
            f"{counted(int(goes_on.sum()), 'spell')} (rows {listed(ledger.rows[records.row[goes_on]], 5)}) take up a "
            "censored stay with no gap, and clock='spell' times them from 0 again, so long stays look young. If they "
            "are one stay, use clock='reset'."
        )
    return records.entry


def _arrivals(records: Records, origin: Array, ledger: Ledger) -> Array:
    """When each stay began. A stay that is censored and taken up again keeps its clock."""
    first = starts_of_runs(records.individual)
    was_in, led_to = previous(records.state, CENSORED), previous(records.outcome, CENSORED)
    left_at = previous(records.exit, np.nan)
    continues = ~first & (was_in == records.state) & (led_to == CENSORED)
    recurs = (was_in == records.state) & (led_to != CENSORED) & ~np.isin(led_to, records.state)
    arrived = ~first & ((led_to == records.state) | recurs) & previous(records.usable, False)
    gaps = (continues | arrived) & _before(left_at, records.entry) & records.usable
    unexplained = ~first & ~continues & ~arrived & records.usable & previous(records.usable, False)
    for rows, tell, message in (
        (gaps, ledger.notes, "after a gap in watching, through which the clock of the stay runs on"),
        (recurs & arrived, ledger.notes, "after an outcome that is not a state; the clock restarts there"),
        (unexplained, ledger.warnings, "in a state that the spell before did not lead to; the clock starts at entry"),
    ):
        if rows.any():
            where = listed(ledger.rows[records.row[rows]], 5)
            tell.append(f"{counted(int(rows.sum()), 'spell')} (rows {where}) start {message}.")
    stated = ~np.isnan(records.arrival) & ~(first & (records.arrival == records.entry))
    return carry_forward(
        np.select([stated, first, arrived], [records.arrival, origin, left_at], records.entry), ~continues
    )


def on_clock(times: Array, zero: Array) -> Array:
    """`times - zero`, with the ties that floating-point arithmetic broke made whole again."""
    slack = ROUNDING * np.maximum(np.abs(times), np.abs(zero)).ravel()
    values = (times - zero).ravel()
    values[values <= slack] = 0.0
    order = np.argsort(values)
    ordered, slack = values[order], slack[order]
    apart = np.diff(ordered, prepend=-np.inf) > np.maximum(slack, previous(slack, 0.0))
    values[order] = carry_forward(ordered, apart)
    return np.maximum.accumulate(values.reshape(times.shape), axis=0)
