"""The event table of any simulator, as observations."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, finite, listed, whole
from workbench.common.text import label
from workbench.observations.observations import Observations
from workbench.observations.reader import read_observations

HEADERS = {
    "time": ("time", "t"),
    "token": ("token", "id", "individual"),
    "source": ("source", "from"),
    "target": ("target", "to"),
}
REMOVED = "removed"


def from_events(
    events: pd.DataFrame, states: set[str], until: float | None, start: Mapping[str, int] | None
) -> Observations:
    """`states` are those that can be left. Every token is taken to start its first stay at time 0."""
    moves = _moves(events)
    last_moves = moves.drop_duplicates("token", keep="last")
    unfinished = last_moves[last_moves.target.isin(states)]
    if (until is None and len(unfinished)) or (until is not None and start is None):
        raise InputError(
            "The run was cut short, so those who had not moved count too. Give until, and start as {state: number of "
            "tokens}."
        )
    end = moves.time.max() if until is None else finite("until", until, moves.time.max())

    unfinished = unfinished[unfinished.time < end]
    censored = unfinished.assign(time=end, source=unfinished.target, target=None, n=1)
    parts = [moves.assign(n=1), censored, *_never_moved(moves, start or {}, end)]
    sheet = pd.concat([part for part in parts if len(part)], ignore_index=True)
    return read_observations(sheet, id="token", state="source", exit="time", outcome="target", weight="n", strict=True)


def _moves(events: pd.DataFrame) -> pd.DataFrame:
    """Under our own headers, in order of time."""
    headers = {str(name).strip().casefold(): name for name in events}
    columns = {}
    for role, spellings in HEADERS.items():
        found = [headers[spelling] for spelling in spellings if spelling in headers]
        if not found:
            raise InputError(
                f"An event table needs the columns {listed(HEADERS)}, and this has {listed(events.columns)}. For a "
                "table of spells, use read_observations first."
            )
        columns[role] = events[found[0]].to_numpy(object)

    moves = pd.DataFrame(columns)
    moves["time"] = pd.to_numeric(moves.time, errors="coerce")
    moves["token"] = pd.factorize(moves.token)[0]
    if moves.time.isna().any() or moves.source.isna().any() or (moves.token < 0).any():
        raise InputError(
            "Every event needs a time, a token and a source. Give births and the like as spells, through "
            "read_observations."
        )
    moves["source"] = moves.source.map(label)
    moves["target"] = moves.target.fillna(REMOVED).map(label)
    return moves.sort_values("time", kind="stable")


def _never_moved(moves: pd.DataFrame, start: Mapping[str, int], end: float) -> Iterator[pd.DataFrame]:
    """For each starting state, one censored row that counts those who are in no event."""
    first_sources = moves.drop_duplicates("token").source.value_counts()
    for index, (state, count) in enumerate(start.items()):
        moved = int(first_sources.get(label(state), 0))
        stayed = whole(f"The number that start in {state!r}", count, moved) - moved
        row = {"time": [end], "token": -1 - index, "source": label(state), "target": np.array([None]), "n": stayed}
        yield pd.DataFrame(row)
