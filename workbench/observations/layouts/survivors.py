"""The layout with a row for each count of a cohort's survivors.

A cohort is split into groups: those that died between two counts, and those that outlived the last. Each group becomes
one individual, weighted by its size.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, copies_of, ends_of_runs, starts_of_runs
from workbench.common.errors import InputError
from workbench.observations import words
from workbench.observations.layouts.common_columns import read_counts
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.rows import Rows
from workbench.observations.layouts.sightings import at_same_time
from workbench.observations.spells import CENSORED

DEAD = "dead"


class Groups(NamedTuple):
    last_interval: Array  # the position of the count that begins it
    size: Array
    fate: Array


def survivor_records(rows: Rows, covariates: pd.DataFrame) -> tuple[Records, Array]:
    """Records, and an id for each group. A death lies between two counts, or with `visits=False` at the later one."""
    time = rows.times("time", required=True)
    state = rows.states()
    row, alive = _usable_counts(rows, time)

    # From here on, these have a value for each usable count.
    time = time[row]
    state = state[row]
    cohort = rows.individual[row]
    groups = _groups(cohort, alive, dead=rows.labels.outcome_code(DEAD))

    # Each group is watched from its cohort's first count, in one record for each run of unchanged covariates.
    first_count = starts_of_runs(cohort)
    starts_run = first_count | starts_of_runs(state) | _covariates_change(covariates.iloc[row], first_count)
    run = np.cumsum(starts_run) - 1
    first_run = carry_forward(run, first_count)[groups.last_interval]
    last_run = run[groups.last_interval]
    group, runs_passed = copies_of(last_run - first_run + 1)

    # The counts at which each record starts and stops.
    is_last = ends_of_runs(group)
    start = np.flatnonzero(starts_run)[first_run[group] + runs_passed]
    stop = np.where(is_last, groups.last_interval[group] + 1, np.roll(start, -1))

    outcome = np.where(is_last, groups.fate[group], CENSORED)
    last_seen = time[stop]
    if rows.arguments.visits is None or rows.arguments.visits:
        last_seen = np.where(outcome == CENSORED, time[stop], time[stop - 1])

    records = rows.records(row[start], state[start], outcome, time[start], last_seen, time[stop])
    weight = groups.size * rows.weight[row[groups.last_interval]]
    return records._replace(individual=group, weight=weight[group]), _group_ids(rows.ids, cohort[groups.last_interval])


def _groups(cohort: Array, alive: Array, dead: int) -> Groups:
    """In order of cohort and time."""
    is_last_count = ends_of_runs(cohort)
    before_deaths = np.flatnonzero(~is_last_count & (np.roll(alive, -1) < alive))
    with_survivors = np.flatnonzero(is_last_count & (alive > 0))

    last_interval = np.concatenate([before_deaths, with_survivors - 1])
    size = np.concatenate([alive[before_deaths] - alive[before_deaths + 1], alive[with_survivors]])
    fate = np.repeat([dead, CENSORED], [len(before_deaths), len(with_survivors)])
    order = np.argsort(last_interval, kind="stable")
    return Groups(last_interval[order], size[order], fate[order])


def _covariates_change(covariates: pd.DataFrame, first_count: Array) -> Array:
    """A cell left blank below a cohort's first row is no change."""
    changes = np.zeros(len(first_count), bool)
    for _, cells in covariates.items():
        filled = first_count | cells.notna().to_numpy()
        changes |= starts_of_runs(carry_forward(cells.astype(str).to_numpy(), filled))
    return changes


def _group_ids(cohort_ids: Array, cohort: Array) -> Array:
    """Such as "tank 1/3", for the third group of that cohort."""
    numbers = pd.Series(cohort).groupby(cohort).cumcount() + 1
    return np.array([f"{name}/{number}" for name, number in zip(cohort_ids[cohort], numbers)], dtype=object)


def _usable_counts(rows: Rows, time: Array) -> tuple[Array, Array]:
    """The usable rows, by cohort and time, and how many were alive at each."""
    header = rows.roles["survivors"]
    ledger = rows.ledger
    alive = read_counts(rows.sheet, header)
    row = rows.usable_positions()
    row = row[np.lexsort((time[row], rows.individual[row]))]

    counted_twice = at_same_time(rows.individual[row], time[row])
    if counted_twice.any():
        raise InputError(
            f"One cohort is counted twice at one time ({ledger.cite(row[counted_twice])}). Name as id all the "
            "columns that tell cohorts apart, such as the dose and the replicate."
        )
    if (alive[row] % 1 > 0).any() or words.says(words.SHARE, header):
        ledger.warnings.append(
            f"Column {header!r} looks like a share, but was read as a count, so that 100% is 100 individuals and 1.0 "
            "is one. Standard errors and tests are then wrong: give the numbers alive."
        )

    fewest_so_far = pd.Series(alive[row]).groupby(rows.individual[row]).cummin().to_numpy()
    rises = alive[row] > fewest_so_far
    if rises.any():
        ledger.advice.append("If it is the earlier count that is wrong, survival is too low.")
    ledger.set_aside(row[rises], "more are alive than at an earlier count")
    row = row[~rises]

    alone = starts_of_runs(rows.individual[row]) & ends_of_runs(rows.individual[row])
    ledger.set_aside(row[alone], "the cohort has no other usable count")
    row = row[~alone]
    return row, alive[row]
