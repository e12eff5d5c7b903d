"""The layout with a row for each sighting of an individual.

Throughout, `row` lists the positions of the sightings in use, by individual and time. `state` and `time` have a value
for every row of the sheet.
"""

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, ends_of_runs, previous, starts_of_runs
from workbench.common.errors import listed
from workbench.observations import words
from workbench.observations.files.cells import BLANK
from workbench.observations.layouts.records import Records, after_first
from workbench.observations.layouts.rows import LOST_SURVIVORS, Rows
from workbench.observations.spells import CENSORED

SEEN_ONCE = "the id has no other usable sighting"


def sighting_records(rows: Rows, covariates: pd.DataFrame) -> Records:
    state = rows.labels.read_column(rows.sheet, rows.roles["state"])
    time = rows.times("time", required=True)
    if rows.arguments.visits:
        return _between_visits(rows, state, time)
    return _between_changes(rows, state, time, covariates)


def _between_visits(rows: Rows, state: Array, time: Array) -> Records:
    """Each interval between visits is a record. A change of state lies somewhere within it."""
    rows.ledger.set_aside(state == CENSORED, "the state at this visit is not known")
    row = rows.usable_positions()
    row = row[np.lexsort((time[row], rows.individual[row]))]

    seen_twice = at_same_time(rows.individual[row], time[row])
    rows.ledger.set_aside(row[seen_twice], "one id is seen twice at one time (if they are two individuals, fix id)")
    row = _until_final(rows, row[~seen_twice], state)

    first = starts_of_runs(rows.individual[row])
    last = ends_of_runs(rows.individual[row])
    rows.ledger.set_aside(row[first & last], SEEN_ONCE)

    visit = row[~last]
    next_visit = np.roll(row, -1)[~last]
    unchanged = state[next_visit] == state[visit]
    outcome = np.where(unchanged, CENSORED, state[next_visit])
    last_seen = np.where(unchanged, time[next_visit], time[visit])
    return rows.records(visit, state[visit], outcome, time[visit], last_seen, time[next_visit])


def _between_changes(rows: Rows, state: Array, time: Array, covariates: pd.DataFrame) -> Records:
    """A stay starts at each change of state. A blank or censoring state ends the watch, until a later sighting."""
    row = rows.usable_positions()
    is_final = np.isin(state[row], rows.labels.final_codes())  # among sightings at one time, it comes last
    row = row[np.lexsort((is_final, time[row], rows.individual[row]))]

    instant_changes = at_same_time(rows.individual[row], time[row]) & starts_of_runs(state[row])
    rows.ledger.note_rows(row[instant_changes], "change the state at the time of the row above, and come after it")
    row = _until_final(rows, row, state)

    last = ends_of_runs(rows.individual[row])
    arrives = starts_of_runs(rows.individual[row]) | starts_of_runs(state[row])
    watched_on = ~last & (state[row] != CENSORED)
    rows.ledger.changing_covariates += _changing_within_stays(covariates.iloc[row], arrives, watched_on)
    rows.ledger.note_rows(
        row[~arrives & watched_on],
        "repeat the state before them, and were read as one stay with it, which has its first row's covariates",
    )

    arrival = row[arrives]
    return _stays(rows, arrival, state[arrival], start=time[arrival], last_sighting=time[row[last]])


def _stays(rows: Rows, row: Array, state: Array, start: Array, last_sighting: Array) -> Records:
    """From the row, state and time of each arrival. A last stay runs to the last sighting, or to the study's end."""
    first = starts_of_runs(rows.individual[row])
    last = ends_of_runs(rows.individual[row])
    outcome = np.where(last, CENSORED, np.roll(state, -1))
    stop = np.roll(start, -1)
    stop[last] = last_sighting

    at_risk = ~np.isin(state, rows.labels.closing_codes())
    can_be_left = first | np.isin(state, state[outcome != CENSORED])
    open_ended = last & at_risk & can_be_left
    stop = np.where(open_ended, np.fmax(stop, rows.study_end[row]), stop)

    empty = (stop == start) & (outcome == CENSORED)
    if (open_ended & first & empty).any():
        rows.ledger.advice.append(LOST_SURVIVORS)
    rows.ledger.set_aside(row[first & last & empty], SEEN_ONCE)
    if first.sum() > 1:  # one long record of one individual has to stop somewhere
        rows.warn_of_lost_last_stays(row[open_ended & ~first & empty])

    kept = at_risk & ~empty
    if rows.arguments.inspected:  # one that is found in a state has been at risk there since it arrived
        kept |= at_risk & can_be_left & ~first
    return rows.records(row[kept], state[kept], outcome[kept], start[kept], stop[kept], stop[kept])


def at_same_time(individual: Array, time: Array) -> Array:
    """True where an individual is seen again at the time of the sighting before."""
    return ~starts_of_runs(individual) & ~starts_of_runs(time)


def _changing_within_stays(covariates: pd.DataFrame, arrives: Array, watched_on: Array) -> list[str]:
    """A change counts only where time at risk follows it, and a blank cell is no change."""
    changing = []
    for name, cells in covariates.items():
        codes, _ = pd.factorize(cells)
        differs_from_arrival = (codes != BLANK) & (codes != carry_forward(codes, arrives))
        if (differs_from_arrival & watched_on).any():
            changing.append(str(name))
    return changing


def _until_final(rows: Rows, row: Array, state: Array) -> Array:
    """Drop the sightings that follow a final state; those that contradict it are set aside."""
    individual = rows.individual[row]
    seen_in = state[row]
    is_final = np.isin(seen_in, rows.labels.final_codes())
    after_final = after_first(individual, is_final)
    rows.ledger.set_aside(row[after_final & ~is_final], "it is seen in another state after a final one")
    rows.ledger.note_rows(row[after_final], "only repeat a final state")

    moves = ~starts_of_runs(individual) & starts_of_runs(seen_in) & (seen_in != CENSORED) & ~after_final
    states_left = np.unique(previous(seen_in, CENSORED)[moves])
    names = [rows.labels.names[code] for code in states_left if code != CENSORED]
    deaths = [name for name in names if words.says(words.DEATH, name)]
    if deaths:
        rows.ledger.warnings.append(
            f"Some are seen in another state after {listed(deaths)}. If it is for ever, list it in final."
        )
    return row[~after_final]
