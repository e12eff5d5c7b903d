"""Doubts about the reset clock, which is the default: it may not time stays from where the user means."""

import numpy as np
import pandas as pd

from workbench.common.arrays import previous, starts_of_runs
from workbench.observations import words
from workbench.observations.files.ledger import Ledger
from workbench.observations.layouts.records import Records
from workbench.observations.layouts.rows import TIME_0, Rows
from workbench.observations.rounding import clearly_before
from workbench.observations.spells import CENSORED, Spells


def doubt_bouts(rows: Rows, records: Records) -> None:
    """An event that recurs is timed from the last one, through any gap in watching."""
    if rows.arguments.clock_was_chosen or rows.arguments.has_any("period", "year_starts") or records.first.all():
        return
    last_event = records.previous_outcome
    back_after_event = ~records.first & ~starts_of_runs(records.state) & (last_event != CENSORED)
    if len(pd.unique(records.state)) > 1:  # then an outcome that is a state is a move
        back_after_event &= ~np.isin(last_event, records.state)

    rows.ledger.warn_of_rows(
        records.row[back_after_event & clearly_before(records.previous_exit, records.entry)],
        "start some time after the id's last event, and were timed from that event. If they are bouts, they look too "
        "long: give clock='spell'. If the time since the last event is meant, give clock='reset'",
    )


def doubt_clock_starts(rows: Rows, spells: Spells) -> None:
    """A first stay is timed from the origin, and later ones from arrival. The two may not go together."""
    arguments = rows.arguments
    if arguments.clock != "reset" or arguments.has_any("period", "year_starts"):
        return
    by_default = not arguments.clock_was_chosen

    if arguments.origin is None and rows.time_zero == TIME_0 and not arguments.events:
        _doubt_unknown_arrivals(spells, rows.ledger, settled_by="origin=0")
    elif by_default and not arguments.has_any("events", "stages") and _origin_is_birth(rows, spells):
        _doubt_unknown_arrivals(spells, rows.ledger, settled_by="clock='reset'")

    if by_default and "origin" in rows.time_line.constants and arguments.origin not in (0, "0"):
        _doubt_calendar(spells, rows.ledger)


def _origin_is_birth(rows: Rows, spells: Spells) -> bool:
    """The column of origins says so, or stays the same when an individual moves; else it may give each arrival."""
    if "origin" not in rows.roles:
        return False
    moves = ~spells.first & starts_of_runs(spells.state)
    if not moves.any():
        return words.says(words.BIRTH, rows.roles["origin"])
    origins = rows.origin[spells.row]
    return bool((origins == previous(origins, np.nan))[moves].all())


def _doubt_unknown_arrivals(spells: Spells, ledger: Ledger, settled_by: str) -> None:
    """One who enters late in a state that others are seen to reach probably did not reach it at time 0."""
    enters_late = spells.first & (spells.entry > 0) & (spells.zero == 0)
    if not enters_late.any():
        return
    usual_first_state = np.bincount(spells.state[spells.first]).argmax()
    reached = spells.outcome[spells.outcome != spells.state]
    doubtful = enters_late & (spells.state != usual_first_state) & np.isin(spells.state, reached)
    if doubtful.any():
        ledger.warnings.append(
            f"{ledger.count_and_cite(spells.row[doubtful], 'first spell')} enter late in a state that others move "
            "into, and were timed from 0, not from arrival there. Name the id, give the arrival as origin, or use "
            f"clock='forward'. If 0 is right, give {settled_by}."
        )


def _doubt_calendar(spells: Spells, ledger: Ledger) -> None:
    """One date as origin suggests a calendar, but the reset clock leaves it at each move."""
    states_entered_late = spells.state[(spells.zero == 0) & (spells.entry > 0)]
    timed_from_arrival = (spells.zero > 0) & np.isin(spells.state, states_entered_late)
    if timed_from_arrival.any():
        ledger.warnings.append(
            f"{ledger.count_and_cite(spells.row[timed_from_arrival], 'later stay')} were timed from arrival, and "
            "first stays in the same state from the origin, so one hazard mixes the two. For the calendar throughout, "
            "give clock='forward'. If all did arrive at the origin, give clock='reset'."
        )
