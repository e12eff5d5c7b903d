"""The layout with a row for each sighting of an individual."""

from __future__ import annotations

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, ends_of_runs, previous, starts_of_runs
from workbench.common.errors import listed
from workbench.observations import words
from workbench.observations.layouts.histories import after_first
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.rows import LOST_SURVIVORS, Rows
from workbench.observations.spells import CENSORED


def sighting_rows(rows: Rows, covariates: pd.DataFrame, visits: bool) -> Records:
    """A blank or censoring state ends the watch, and a later sighting resumes it."""
    state = rows.labels.column(rows.roles["state"])
    time = rows.times("time", needed=True)
    if visits:
        rows.ledger.set_aside(state == CENSORED, "the state at this visit is not known")
    row = np.flatnonzero(rows.ledger.usable & (rows.weight != 0))
    ends_history = np.isin(state[row], rows.labels.final()) & (not visits)
    row = row[np.lexsort((ends_history, time[row], rows.individual[row]))]
    twice = ~starts_of_runs(rows.individual[row]) & ~starts_of_runs(time[row])
    if visits:
        rows.ledger.set_aside(row[twice], "one id is seen twice at one time (if they are two individuals, fix id)")
        row = row[~twice]
    else:
        changes = row[twice & starts_of_runs(state[row])]
        rows.ledger.note(changes, "change the state at the time of the row above, and come after it")

    row = _until_final(rows, row, state)
    if visits:
        return _between_visits(rows, row, state, time)
    rows.ledger.unread_changes += _changing_within_stays(covariates.iloc[row], rows.individual[row], state[row])
    return _between_changes(rows, row, state, time)


def _changing_within_stays(covariates: pd.DataFrame, individual: Array, state: Array) -> list[str]:
    """A blank cell is no change, and no time passes after an individual's last sighting."""
    arrives = starts_of_runs(individual) | starts_of_runs(state)
    goes_on = ~ends_of_runs(individual) & (state != CENSORED)
    codes = {str(name): pd.factorize(cells)[0] for name, cells in covariates.items()}
    return [
        name for name, code in codes.items() if (goes_on & (code >= 0) & (code != carry_forward(code, arrives))).any()
    ]


def _between_visits(rows: Rows, row: Array, state: Array, time: Array) -> Records:
    last = ends_of_runs(rows.individual[row])
    rows.ledger.set_aside(row[starts_of_runs(rows.individual[row]) & last], "the id has no other usable sighting")
    row, then = row[~last], np.roll(row, -1)[~last]
    outcome = np.where(state[then] == state[row], CENSORED, state[then])
    last_seen = np.where(outcome == CENSORED, time[then], time[row])
    return rows.records(row, state[row], outcome, time[row], last_seen, time[then])


def _between_changes(rows: Rows, row: Array, state: Array, time: Array) -> Records:
    """A stay starts at each change of state. The last runs to the last sighting, or to the end of the study."""
    first, last = starts_of_runs(rows.individual[row]), ends_of_runs(rows.individual[row])
    arrives = first | starts_of_runs(state[row])
    rows.ledger.note(
        row[~arrives & ~last & (state[row] != CENSORED)],
        "repeat the state before them, and were read as one stay with it, which has its first row's covariates",
    )
    last_sighting = time[row][last]
    row = row[arrives]
    first, last = starts_of_runs(rows.individual[row]), ends_of_runs(rows.individual[row])
    outcome = np.where(last, CENSORED, np.roll(state[row], -1))
    stop = np.roll(time[row], -1)
    stop[last] = last_sighting

    watched = ~np.isin(state[row], [CENSORED, *rows.labels.final()])
    open_ended = last & watched & (first | np.isin(state[row], state[row][outcome != CENSORED]))
    stop = np.where(open_ended, np.fmax(stop, rows.study_end[row]), stop)
    empty = (stop == time[row]) & (outcome == CENSORED)
    if (open_ended & first & empty).any():
        rows.ledger.advice.append(LOST_SURVIVORS)
    rows.ledger.set_aside(row[first & last & empty], "the id has no other usable sighting")
    if first.sum() > 1:  # one long record of one individual has to stop somewhere
        rows.tell_of_lost_last_stays(row[open_ended & ~first & empty & np.isnan(rows.study_end[row])])

    kept = watched & ~empty
    row, stop = row[kept], stop[kept]
    return rows.records(row, state[row], outcome[kept], time[row], stop, stop)


def _until_final(rows: Rows, row: Array, state: Array) -> Array:
    """Drop the sightings that follow a final state; those that contradict it are set aside."""
    first, here = starts_of_runs(rows.individual[row]), state[row]
    final = np.isin(here, rows.labels.final())
    after = after_first(rows.individual[row], final)
    rows.ledger.set_aside(row[after & ~final], "it is seen in another state after a final one")
    rows.ledger.note(row[after], "only repeat a final state")
    left = np.unique(previous(here, CENSORED)[~first & ~after & starts_of_runs(here) & (here != CENSORED)])
    names = [rows.labels.names[code] for code in left if code != CENSORED]
    if risen := [name for name in names if words.says(words.DEATH, name)]:
        rows.ledger.warnings.append(
            f"Some are seen in another state after {listed(risen)}. If it is for ever, list it in final."
        )
    return row[~after]
