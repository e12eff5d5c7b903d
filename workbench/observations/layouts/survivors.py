"""The layout with a row for each count of a cohort's survivors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, copies_of, ends_of_runs, starts_of_runs
from workbench.common.errors import InputError, listed
from workbench.observations import words
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.rows import Rows
from workbench.observations.spells import CENSORED

DEAD = "dead"


def survivor_rows(rows: Rows, ids: Array, covariates: pd.DataFrame, visits: bool) -> tuple[Records, Array]:
    """Records, and an id for each group: those of a cohort that died between two counts, or outlived the last.

    With `visits` a death lies between the counts; without, it happened at the later one.
    """
    time = rows.times("time", needed=True)
    state = rows.states()
    row, alive = _counts(rows, time)
    cohort, time = rows.individual[row], time[row]
    first, last = starts_of_runs(cohort), ends_of_runs(cohort)

    # A group is known by the count that began its last interval.
    died, outlived = np.flatnonzero(~last & (np.roll(alive, -1) < alive)), np.flatnonzero(last & (alive > 0)) - 1
    interval = np.concatenate([died, outlived])
    size = np.concatenate([alive[died] - alive[died + 1], alive[outlived + 1]])
    fate = np.repeat([rows.labels.code(DEAD), CENSORED], [len(died), len(outlived)])
    order = np.argsort(interval, kind="stable")
    interval, size, fate = interval[order], size[order], fate[order]

    # Each group is watched from its cohort's first count, in one spell for each run of unchanged covariates.
    # A cell left blank below the first row is no change.
    changes = first | starts_of_runs(state[row])
    for _, cells in covariates.iloc[row].items():
        filled = first | cells.notna().to_numpy()
        changes |= starts_of_runs(carry_forward(cells.astype(str).to_numpy(), filled))
    run_starts, run = np.flatnonzero(changes), np.cumsum(changes) - 1
    first_run = carry_forward(run, first)[interval]
    group, later = copies_of(run[interval] - first_run + 1)
    start, ends = run_starts[first_run[group] + later], ends_of_runs(group)
    stop = np.where(ends, interval[group] + 1, np.roll(start, -1))

    outcome = np.where(ends, fate[group], CENSORED)
    last_seen = np.where((outcome != CENSORED) & visits, time[stop - 1], time[stop])
    records = rows.records(row[start], state[row[start]], outcome, time[start], last_seen, time[stop])
    number = pd.Series(interval).groupby(cohort[interval]).cumcount() + 1
    names = np.array([f"{name}/{count}" for name, count in zip(ids[cohort[interval]], number)], dtype=object)
    return records._replace(individual=group, weight=size[group] * rows.weight[row[interval[group]]]), names


def _counts(rows: Rows, time: Array) -> tuple[Array, Array]:
    """The usable rows, by cohort and time, and how many were alive at each."""
    name, ledger = rows.roles["survivors"], rows.ledger
    alive = rows.sheet.numbers(rows.sheet.column(name))[0]
    ledger.set_aside(~((alive >= 0) & (alive < np.inf)), f"{name!r} is not a number from 0 up")
    row = np.flatnonzero(ledger.usable & (rows.weight != 0))
    row = row[np.lexsort((time[row], rows.individual[row]))]
    twice = ~starts_of_runs(rows.individual[row]) & ~starts_of_runs(time[row])
    if twice.any():
        raise InputError(
            f"One cohort is counted twice at one time (rows {listed(ledger.rows[row[twice]], 5)}). Name as id all the "
            "columns that tell cohorts apart, such as the dose and the replicate."
        )
    if (alive[row] % 1 > 0).any() or words.says(words.SHARE, name):
        ledger.warnings.append(
            f"Column {name!r} looks like a share, but was read as a count, so that 100% is 100 individuals and 1.0 is "
            "one. Standard errors and tests are then wrong: give the numbers alive."
        )

    fewest = pd.Series(alive[row]).groupby(rows.individual[row]).cummin().to_numpy()
    if (alive[row] > fewest).any():
        ledger.advice.append("If it is the earlier count that is wrong, survival is too low.")
    ledger.set_aside(row[alive[row] > fewest], "more are alive than at an earlier count")
    row = row[alive[row] == fewest]
    alone = starts_of_runs(rows.individual[row]) & ends_of_runs(rows.individual[row])
    ledger.set_aside(row[alone], "the cohort has no other usable count")
    return row[~alone], alive[row[~alone]]
